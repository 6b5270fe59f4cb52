"""Fits the correlations of the noise to those of rain, allowing for dry days."""

import numpy as np

from rainscale.core.dates import season_of
from rainscale.core.fields import RAIN
from rainscale.core.parallel import spans
from rainscale.methods.climates import coarse_forecast_climate, member_scores, observed_climate
from rainscale.methods.noise import MEMORIES, WIDTHS, Correlation
from rainscale.methods.tables import censored_variance, mean_dry_score, thin
from rainscale.methods.training import TrainingSet

_MAX_LAG = 45
_RAW_STARTS = 24
_RAW_MEMBERS = 8
# Ranking 3 to 25 members keeps about this share of a correlation, so the noise needs more.
_KEPT_BY_RANKING = 0.93


def observed_correlation(training: TrainingSet) -> Correlation:
    target, tables = training.target, training.derive(observed_climate)
    uncensor = _censoring_curve(tables.dry_score[season_of(training.days[::11], len(tables.roots))])

    def scores(days: np.ndarray) -> np.ndarray:
        return tables.censored_scores(days, training.observed(days))

    maps = target.scatter(scores(thin(training.days, 160)))
    distances = np.array([1, 2, 3, 5, 8, 12, 20, 32, 50, 80])
    in_space = [
        _correlate((maps[:, d:], maps[:, :-d]), (maps[:, :, d:], maps[:, :, :-d]))
        for d in distances
    ]
    space = _mixture(
        np.exp(-((distances[:, None] / (2 * WIDTHS)) ** 2)), np.interp(in_space, *uncensor)
    )

    days, cells = training.days[-10_000:], thin(np.arange(target.cells.size), 400)
    offsets = (days - days[0]).astype(np.int64)
    series = np.full((offsets[-1] + 1, cells.size), np.nan, np.float32)
    for part in spans(days.size, 128):
        series[offsets[part]] = scores(days[part])[:, cells]
    return Correlation(space, _memory_shares(series, uncensor, _KEPT_BY_RANKING))


def raw_memory(training: TrainingSet) -> np.ndarray:
    """How the raw members' departures from their mean persist, as shares of `MEMORIES`.

    They sum to less than 1, by the variance that dry days hide.
    """
    climate = training.derive(coarse_forecast_climate)
    cells = thin(np.arange(training.sources[RAIN].size), 64)
    dry_scores = climate[-1].dry_score[climate[-1].covered == 1]
    pieces = []
    for position in thin(np.arange(len(training.starts)), _RAW_STARTS):
        start = training.starts[position]
        ensemble = training.ensemble(start.init).part(slice(0, _RAW_MEMBERS), slice(None))
        scores = member_scores(climate, ensemble, start.leads)
        scores = scores.reshape(*scores.shape[:2], -1)[:, :, cells]
        piece = np.full((len(scores) + _MAX_LAG, _RAW_MEMBERS, cells.size), np.nan, np.float32)
        piece[: len(scores), : ensemble.members] = scores - scores.mean(axis=1, keepdims=True)
        pieces.append(piece)
    shares = _memory_shares(np.concatenate(pieces), _censoring_curve(dry_scores))
    return shares * censored_variance(dry_scores).mean()


def _memory_shares(
    series: np.ndarray, uncensor: tuple[np.ndarray, np.ndarray], kept: float = 1.0
) -> np.ndarray:
    lags = np.arange(1, _MAX_LAG + 1)
    seen = [_correlate((series[lag:], series[:-lag])) / kept for lag in lags]
    return _mixture(MEMORIES ** lags[:, None], np.interp(seen, *uncensor))


def _correlate(*pairs: tuple[np.ndarray, np.ndarray]) -> float:
    """About zero, the mean of scores. NaN if there are no pairs."""
    sums = np.zeros(3)
    for first, second in pairs:
        both = np.isfinite(first + second)
        x, y = first[both], second[both]
        sums += [np.sum(x * y), np.sum(x * x), np.sum(y * y)]
    return float(sums[0] / np.sqrt(sums[1] * sums[2])) if sums[1] * sums[2] > 0 else np.nan


def _censoring_curve(dry_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation seen in censored scores, beside the true one that gives it."""
    random = np.random.default_rng(0)
    dry_score = np.minimum(random.choice(dry_scores.ravel(), 50_000), 2.5)
    if_dry = mean_dry_score(dry_score)
    first, other = random.standard_normal((2, dry_score.size))
    true = np.linspace(0, 1, 21)
    censored = [
        np.where(values < dry_score, if_dry, values)
        for values in (r * first + np.sqrt(1 - r * r) * other for r in true)
    ]
    seen = np.array([_correlate((values, censored[-1])) for values in censored])
    # Mirrored, so that sampling noise around zero still averages to zero.
    seen = (seen - seen[0]) / (1 - seen[0])
    return np.concatenate([-seen[:0:-1], seen]), np.concatenate([-true[:0:-1], true])


def _mixture(parts: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Non-negative shares, summing to 1, whose correlations are nearest those wanted."""
    from scipy.optimize import nnls

    known = np.isfinite(wanted)
    count = parts.shape[1]
    shares = nnls(np.vstack([parts[known], np.full(count, 100.0)]), [*wanted[known], 100.0])[0]
    shares[shares < 0.002] = 0
    return shares / shares.sum()
