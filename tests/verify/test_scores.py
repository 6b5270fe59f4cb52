"""Each score against an independent implementation."""

import itertools

import numpy as np
import pytest
import scores
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from rainscale.verify import scores as ours
from rainscale.verify.scores.fields import Spectrum, spectral_distance
from rainscale.verify.scores.sums import scores_by_day_and_cell
from tests.support.showers import coastal_target, showers


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=1e-5)


def labelled(forecast, observed):
    dimensions = ["day", "cell"]
    return (
        xr.DataArray(forecast.astype(float), dims=["member", *dimensions]),
        xr.DataArray(observed.astype(float), dims=dimensions),
    )


@pytest.fixture
def pair():
    observed = showers(40, 900, seed=1).round(1)
    forecast = (showers(11, 40, 900) + 0.4 * observed * (showers(11, 40, 900, seed=2) > 0)).round(1)
    observed[3:9, 100:300] = np.nan
    return forecast, observed


@pytest.mark.parametrize("members", [2, 11, 55, 128, 242])
@pytest.mark.parametrize("method", ["ecdf", "fair"])
def test_crps_agrees_with_scores(members, method):
    forecast, observed = showers(members, 3, 200), showers(3, 200, seed=1)
    forecast[2:][showers(members - 2, 3, 200, seed=2) > 10] = np.nan
    forecast[:, 0, 0] = observed[1, 1] = np.nan
    expected = scores.probability.crps_for_ensemble(
        *labelled(forecast, observed), "member", method=method, preserve_dims="all"
    )
    close(ours.crps(forecast, observed, fair=method == "fair"), expected)


def test_a_missing_member_is_not_counted():
    assert ours.crps([1, 3, np.nan], 2, fair=True) == 0
    assert ours.crps([1, 3, np.nan], 2) == 0.5


def test_one_member_has_its_error_as_crps_and_no_fair_crps():
    assert ours.crps([5], 2) == 3
    assert np.isnan(ours.crps([5], 2, fair=True))


def test_mismatched_shapes_are_refused():
    with pytest.raises(ValueError, match="not members"):
        ours.crps(np.zeros((3, 4, 5)), np.zeros((5, 4)))


@given(st.lists(st.integers(0, 300), min_size=1, max_size=140), st.integers(0, 300))
def test_crps_is_the_area_between_the_distributions(members, observed):
    levels = np.arange(301)
    area = np.square((np.array(members)[:, None] <= levels).mean(0) - (observed <= levels)).sum()
    assert ours.crps(members, observed) == pytest.approx(area, abs=1e-4)


def test_errors_and_correlations_agree_with_scores(pair):
    sums, (x, y) = ours.ensemble_scores(*pair), labelled(*pair)
    mean, continuous = x.mean("member"), scores.continuous
    close(sums.crps(), scores.probability.crps_for_ensemble(x, y, "member"))
    close(sums.fair_crps(), scores.probability.crps_for_ensemble(x, y, "member", method="fair"))
    close(sums.mae(), continuous.mae(x, y))
    close(sums.rmse(), continuous.rmse(x, y))
    close(sums.mae_of_mean(), continuous.mae(mean, y))
    close(sums.rmse_of_mean(), continuous.rmse(mean, y))
    close(sums.bias(), continuous.additive_bias(x, y))
    close(sums.share_of_observed(), continuous.multiplicative_bias(x, y))
    close(sums.correlation(), continuous.correlation.pearsonr(x, y.broadcast_like(x)))
    close(sums.correlation_of_mean(), continuous.correlation.pearsonr(mean, y))
    close(sums.spread(), np.sqrt(x.var("member", ddof=1).where(y.notnull()).mean()))


def test_events_agree_with_scores(pair):
    sums, (x, y) = ours.ensemble_scores(*pair), labelled(*pair)
    table = scores.categorical.ThresholdEventOperator().make_contingency_manager(
        x, y.broadcast_like(x), event_threshold=0.1
    )
    close(sums.pod(), table.probability_of_detection())
    close(sums.far(), table.false_alarm_ratio())
    close(sums.threat_score(), table.threat_score())
    for threshold in (0.1, 1, 10):
        expected = scores.probability.brier_score_for_ensemble(
            x, y, "member", threshold, fair_correction=False
        )
        close(sums.brier(threshold=threshold), expected)


def test_rank_histogram_agrees_with_scores(pair):
    counts = ours.rank_histogram(*pair)
    close(counts / counts.sum(), scores.probability.rank_histogram(*labelled(*pair), "member"))


def test_reliability_counts_events_by_chance(pair):
    forecast, observed = pair[0][:10], pair[1]
    reached = np.where(np.isnan(observed), -1, (forecast >= 1).sum(0))
    points, chances, events = ours.reliability(forecast, observed, threshold=1)
    assert points.tolist() == [(reached == k).sum() for k in range(11)]
    assert events.tolist() == [(observed[reached == k] >= 1).sum() for k in range(11)]
    close(chances, points * np.arange(11) / 10)


def test_an_ideal_ensemble_has_an_adjusted_spread_of_its_error():
    sums = ours.ensemble_scores(showers(5, 200_000), showers(200_000, seed=1))
    assert sums.adjusted_spread_over_error() == pytest.approx(1, abs=0.01)
    assert sums.spread_over_error() == pytest.approx(np.sqrt(5 / 6), abs=0.01)


@pytest.mark.parametrize("cells", [1, 900, 20_000, 40_000])
def test_sums_by_day_and_cell_are_those_of_each_slice(cells):
    forecast, observed = showers(3, 40, cells), showers(40, cells, seed=1)
    by_day, by_cell = scores_by_day_and_cell(forecast, observed)
    pointwise = ours.crps(forecast, observed).astype(float)
    close(by_day.crps(), pointwise.mean(1))
    close(by_cell.crps(), pointwise.mean(0))


def test_a_dry_cell_gives_no_infinity():
    sums = ours.ensemble_scores(np.zeros((3, 9)), np.zeros(9))
    undefined = [sums.correlation(), sums.psnr(peak=100), sums.share_of_observed(), sums.far()]
    assert sums.crps() == 0
    assert np.isnan(undefined).all()


def test_maps_agree_with_scikit_image():
    observed = 9 * gaussian_filter(showers(30, 41, seed=1), 1)
    forecast = observed + showers(2, 30, 41)
    truth = observed.astype(float)
    expected = [structural_similarity(truth, x, data_range=100) for x in forecast.astype(float)]
    close(ours.ssim(forecast, observed, peak=100), expected)
    close(
        ours.ensemble_scores(forecast[:1], observed).psnr(peak=100),
        peak_signal_noise_ratio(observed, forecast[0], data_range=100),
    )
    close(
        ours.field_correlation(forecast, observed),
        [np.corrcoef(x.ravel(), observed.ravel())[0, 1] for x in forecast],
    )


def test_the_sea_does_not_count_in_map_scores():
    forecast, observed = showers(1, 20, 30), showers(20, 30, seed=1)
    coastal = np.where(np.arange(30) < 12, np.nan, observed)
    land = forecast[..., 12:], observed[:, 12:]
    close(ours.ssim(forecast, coastal, peak=50), ours.ssim(*land, peak=50))
    close(ours.field_correlation(forecast, coastal), ours.field_correlation(*land))
    assert np.isnan(ours.ssim(forecast[:, :4], observed[:4], peak=50))


def test_the_spectrum_finds_a_wave_and_the_level_of_noise():
    target = coastal_target(64, 80)
    spectrum = Spectrum(target)
    wave = np.where(target.mask, np.sin(np.arange(64) * 2 * np.pi / 8)[:, None], np.nan)
    peak = spectrum.wavelengths_km[spectrum.power(wave[None]).argmax()]
    assert peak == pytest.approx(8 * 11.12, rel=0.12)
    noise = np.where(target.mask, np.random.default_rng(0).normal(5, 2, (200, 64, 80)), np.nan)
    cell_km2 = 11.12**2 * np.cos(np.radians(31.85))
    np.testing.assert_allclose(spectrum.power(noise)[2:], 4 * cell_km2, rtol=0.12)
    distance = spectral_distance(spectrum.power(10 * noise), spectrum.power(noise))
    assert distance == pytest.approx(20)


@given(st.lists(st.sampled_from([0, 0.9, 1, 7, np.nan]), min_size=1, max_size=40))
def test_dry_spells_are_runs_of_dry_days(series):
    runs = [len(list(run)) for dry, run in itertools.groupby(series, lambda mm: mm < 1) if dry]
    assert ours.dry_spells(np.array(series)) == (sum(runs), len(runs))


def test_totals_take_whole_periods_only():
    rain = np.arange(8.0)[:, None]
    rain[4] = np.nan
    np.testing.assert_array_equal(ours.period_totals(rain, days=3), [[3], [np.nan]])
