"""Exports that also read the observations, or the model's own temperatures and radiation."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rainscale.errors import InputError, NotArrivedError
from tests.support.crops import CONFIG, DAYS, GRID, INIT, Farm, random_rain, read_tidy
from tests.support.published import publish_values

TABLES = "".join(f"[forecast.variables.{name}]\n" for name in ("tasmax", "tasmin", "rsds"))
LAT = ("lat", np.arange(-38.0, -29), {"units": "degrees_north"})
LON = ("lon", np.arange(144.0, 156), {"units": "degrees_east"})


def write_model_start(folder, init, warmth):
    """A model that is 5 degrees too cold, too steady and too dull. Returns its tmax at Wagga."""
    random = np.random.default_rng(init.year)
    days = pd.date_range(init, periods=DAYS.size)
    summer = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365)[:, None, None]
    noise = random.standard_normal((3, 3, days.size, 9, 12))
    tmax = 16.5 + 8 * summer + warmth + 2 * noise[0]
    for name, values, units in (
        ("pr", np.abs(noise[1]), "mm/day"),
        ("tasmax", tmax + 273.15, "K"),
        ("tasmin", tmax + 265 + noise[1], "K"),
        ("rsds", 150 + 50 * summer + 25 * noise[2], "W m-2"),
    ):
        variable = (("realization", "time", "lat", "lon"), values, {"units": units})
        coordinates = {"realization": [1, 2, 3], "time": days, "lat": LAT, "lon": LON}
        xr.Dataset({name: variable}, coordinates).to_netcdf(folder / f"{name}_{init:%Y%m%d}.nc")
    return tmax[:, :, 3, 3]


@pytest.fixture(scope="module")
def modelled(tmp_path_factory):
    """Four members published from three, in a season that the model has 1.5 degrees warm."""
    farm = Farm.build(tmp_path_factory.mktemp("modelled"), random_rain(members=4))
    (farm.folder / "rainscale.toml").write_text(CONFIG + TABLES)
    (farm.folder / "raw").mkdir()
    for year in range(2003, 2011):
        write_model_start(farm.folder / "raw", date(year, 12, 1), 0)
    write_model_start(farm.folder / "raw", date(2010, 6, 1), 20)
    return farm, write_model_start(farm.folder / "raw", INIT, 1.5)


def by_member(result, name):
    return read_tidy(result).pivot(columns="member", values=name).loc[DAYS].to_numpy().T


def test_the_model_variables_are_corrected_to_the_history_and_keep_their_anomaly(
    modelled, tmp_path
):
    farm, raw = modelled
    result = farm.export("csv", tmp_path, ["Wagga,-35.2,147.3,{history}"])
    past = farm.history[:"2011-11-30"]
    normal = past[past.index.day_of_year.isin(DAYS.day_of_year)]
    tmax = by_member(result, "tmax")
    assert 1.3 < tmax.mean() - normal.tmax.mean() < 2.7
    assert tmax.std() == pytest.approx(normal.tmax.std(), rel=0.15)
    assert by_member(result, "radiation").mean() == pytest.approx(normal.radiation.mean(), rel=0.05)
    for published, source in enumerate([0, 1, 2, 0]):
        assert np.corrcoef(tmax[published], raw[source])[0, 1] > 0.95
    assert (by_member(result, "tmin") < tmax).all()
    notes = " ".join(result.sites[0].notes)
    assert "climate from 9 starts" in notes and "Resampled: vp, wind on" in notes


def test_with_no_history_the_model_variables_go_uncorrected_and_say_so(modelled, tmp_path):
    farm, raw = modelled
    rows = ["Wagga,-35.2,147.3"]
    np.testing.assert_allclose(
        by_member(farm.export("csv", tmp_path, rows), "tmax")[:3], raw, atol=0.051
    )
    assert "tmax, not corrected" in farm.export("dssat", tmp_path, rows).sites[0].warnings[0]
    with pytest.raises(InputError, match="APSIM needs tav and amp"):
        farm.export("apsim", tmp_path, rows)


def test_a_configured_variable_that_is_absent_is_an_error(modelled, tmp_path):
    farm = Farm(tmp_path / "copy", None, None)
    shutil.copytree(modelled[0].folder, farm.folder)
    (farm.folder / "raw" / "rsds_20111201.nc").unlink()
    with pytest.raises(NotArrivedError, match="rsds"):
        farm.export("apsim", tmp_path)
    assert farm.export("apsim-patch", tmp_path).members == 4


def test_rain_is_mapped_to_a_gauge_that_catches_twice_the_cell(tmp_path):
    farm = Farm.build(tmp_path)
    cell = farm.history.rain.to_numpy("f4")
    observed = np.ones((cell.size, 12, 20), "f4")
    observed[:, 8, 15] = cell
    coordinates = {
        "time": farm.history.index.to_numpy(),
        "lat": ("lat", GRID.lat[:12], LAT[2]),
        "lon": ("lon", GRID.lon[:20], LON[2]),
    }
    (tmp_path / "observations").mkdir()
    variable = (("time", "lat", "lon"), observed, {"units": "mm/day"})
    xr.Dataset({"pr": variable}, coordinates).to_netcdf(tmp_path / "observations" / "all.nc")
    farm.rain[:, :, 8, 15] = [farm.history.rain[f"{y}-12-01" :][:100] for y in (2005, 2006, 2007)]
    publish_values(tmp_path / "store2", "qm", INIT, GRID, farm.rain)
    (tmp_path / "rainscale.toml").write_text(CONFIG.replace('"store"', '"store2"'))
    history = farm.history.assign(rain=2 * farm.history.rain)
    result = farm.export("csv", tmp_path, history=history, map_to_gauge=True, plots=True)
    np.testing.assert_allclose(by_member(result, "rain"), 2 * farm.wagga, rtol=0.1, atol=1.1)
    with pytest.raises(InputError, match="lack cells of the published forecast"):
        farm.export("csv", tmp_path, ["Far,-33,150,{history}"], map_to_gauge=True)
    with pytest.raises(InputError, match="'Bare' has no gauge record"):
        farm.export("csv", tmp_path, ["Bare,-35.2,147.5"], map_to_gauge=True)


def test_a_site_with_no_elevation_takes_that_of_its_cell(tmp_path):
    farm = Farm.build(tmp_path)
    variable = (("lat", "lon"), np.full((9, 12), 480.0), {"units": "m"})
    xr.Dataset({"orog": variable}, {"lat": LAT, "lon": LON}).to_netcdf(tmp_path / "orog.nc")
    (tmp_path / "rainscale.toml").write_text(CONFIG + '[domain]\nelevation = "orog.nc"')
    result = farm.export("pcse", tmp_path, ["Wagga,-35.2,147.5,{history}"])
    assert "Elevation = 480;" in (tmp_path / "out" / result.sites[0].files[0]).read_text()
