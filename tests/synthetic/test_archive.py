import tomllib
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rainscale.synthetic import FULL, TINY, config_text, write_archive, write_sites, write_start

SPEC = replace(TINY, starts=((2, 1), (5, 9), (8, 17), (12, 1)))


def forecast(folder, init, variable="pr", member="e01"):
    name = f"raw/{variable}/daily/{member}/da_{variable}_{init:%Y%m%d}_{member}.nc"
    return xr.load_dataset(folder / name)[variable]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    write_archive(folder, SPEC)
    return folder


@pytest.fixture(scope="module")
def observed(folder):
    months = [xr.load_dataset(path).pr for path in sorted((folder / "observations").iterdir())]
    return xr.concat(months, "time") * 86400


@pytest.fixture(scope="module")
def area_means(folder, observed):
    """Observed rain, and the ensemble mean's rain and height, each as (start, lead)."""
    rows = []
    for init in SPEC.inits:
        rain, height = (
            forecast(folder, init, name, "emn").interp(lat=observed.lat, lon=observed.lon)
            for name in ("pr", "zg")
        )
        fields = observed.sel(time=rain.time), rain * 86400, height.sel(z1_p_level=850)
        rows.append([field.mean(["lat", "lon"]).values for field in fields])
    return np.array(rows).transpose(1, 0, 2)


def test_the_layout_matches_the_configuration(folder, observed):
    tables = tomllib.loads(config_text(SPEC))
    path = tables["forecast"]["path"].format(variable="zg", member="e03", init="20041201")
    height = xr.load_dataset(folder / path)
    assert height.zg.dims == ("time", "z1_p_level", "lat", "lon")
    assert "Synthetic" in height.title
    assert pd.DatetimeIndex(observed.time).equals(
        pd.date_range("2000-01-01 12:00", "2005-01-31 12:00")
    )
    elevation = xr.load_dataset(folder / tables["domain"]["elevation"]).orog
    np.testing.assert_array_equal(elevation > 0, observed[0].notnull())


def test_the_observations_behave_like_rain(folder, observed):
    land = observed.stack(cell=["lat", "lon"]).dropna("cell")
    assert 0.6 < land.cell.size / observed[0].size < 0.9
    assert 0.15 < (land >= 1).mean() < 0.4 and (land == 0).mean() > 0.5 and land.max() > 60
    by_season = land.groupby("time.season").mean(...)
    assert by_season.sel(season="JJA") > 1.3 * by_season.sel(season="DJF")
    assert xr.corr(observed, observed.shift(lon=1)) > 0.8
    assert xr.corr(observed.mean("time"), xr.load_dataset(folder / "orog.nc").orog) > 0.7
    west, east = (observed.isel(lon=column).mean("lat") for column in (0, 20))
    assert xr.corr(west.shift(time=1), east) > xr.corr(west.shift(time=-1), east) + 0.1


def test_the_model_is_biased_and_its_skill_fades(area_means):
    truth, rain, height = area_means

    def skill(values, leads):
        return np.corrcoef(values[:, leads].ravel(), truth[:, leads].ravel())[0, 1]

    assert skill(rain, slice(3)) > 0.6 > 0.35 > skill(rain, slice(25, None))
    assert skill(height, slice(3)) < -0.6
    assert rain.mean() < 0.8 * truth.mean()
    assert (rain > 0.1).mean() > (truth > 0.1).mean() + 0.15


def test_a_start_written_alone_is_the_same_and_another_seed_differs(folder, tmp_path):
    init = date(2002, 5, 9)
    write_start(tmp_path, SPEC, init)
    xr.testing.assert_identical(forecast(tmp_path, init), forecast(folder, init))
    assert not forecast(folder, init).equals(forecast(folder, init, member="e02"))
    write_start(tmp_path, replace(SPEC, seed=1), init)
    assert not forecast(tmp_path, init).equals(forecast(folder, init))


@pytest.mark.parametrize("deflate", [False, True])
def test_global_files_hold_the_same_weather_as_cropped_ones(tmp_path, deflate):
    spec, init = replace(FULL, members=1, days=3, deflate=deflate), date(2012, 2, 28)
    write_start(tmp_path / "globe", spec, init)
    write_start(tmp_path / "crop", replace(spec, global_files=False), init)
    for name, tolerance in (("pr", 1e-8), ("zg", 0.13)):
        globe, crop = (forecast(tmp_path / each, init, name) for each in ("globe", "crop"))
        assert globe.shape[-2:] == (324, 432) and globe.notnull().all()
        assert (globe.lat[0], globe.lon[0]) == pytest.approx((-89.7222, 0.41667), abs=1e-4)
        np.testing.assert_allclose(globe.sel(lat=crop.lat, lon=crop.lon), crop, atol=tolerance)
    assert not (tmp_path / "globe/raw/pr/daily/emn").exists()


def test_sites_are_on_land_and_record_their_cell(tmp_path, observed):
    write_sites(tmp_path, SPEC)
    sites = pd.read_csv(tmp_path / "sites.csv")
    assert len(sites) == 3
    for site in sites.itertuples():
        history = pd.read_csv(tmp_path / site.history, comment="#", index_col="date")
        cell = observed.sel(lat=site.lat, lon=site.lon, method="nearest", tolerance=1e-3)
        np.testing.assert_allclose(history["rain (mm)"]["2000-01-01":], cell, atol=0.07)
        assert len(history) > 15 * 365
