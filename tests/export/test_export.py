import io
import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rainscale.config import read_config
from rainscale.core.grid import Grid
from rainscale.errors import InputError
from rainscale.export.plot import other_years
from rainscale.operations.export import export
from rainscale.storage import open_store
from rainscale.storage.folder import FolderStore
from tests.support.command import rainscale
from tests.support.crops import DAYS, GRID, INIT, Farm, read_tidy
from tests.support.published import publish_values


def test_the_tidy_table_needs_no_history_and_no_observations(farm, tmp_path):
    result = farm.export("csv", tmp_path, ["Wagga,-35.2,147.5", "Far,-32.14,151.86"], plots=True)
    table = read_tidy(result)
    for name, rain in (("Wagga", farm.wagga), ("Far", farm.rain[:, :, 39, 59])):
        found = table[table.site == name].pivot(columns="member", values="rain")
        assert list(found.index) == list(DAYS)
        np.testing.assert_allclose(found.T, rain, atol=1e-4)
    assert table.tmax.isna().all() and set(table.rain_source) == {"forecast"}
    assert (tmp_path / "out" / result.sites[1].plot).read_bytes().startswith(b"\x89PNG")


def test_a_coastal_site_takes_the_nearest_land_and_says_so(farm, tmp_path, capsys):
    result = farm.export("csv", tmp_path, ["Jetty,-35,152.1"])
    cell = result.sites[0].cell
    assert (cell.lat, cell.lon, cell.distance_km, cell.moved) == (-35, 151.9, 18.2, True)
    np.testing.assert_allclose(read_tidy(result).rain, farm.rain[:, :, 10, 59].ravel(), atol=1e-4)
    assert "18.2 km from the site" in capsys.readouterr().err
    with pytest.raises(InputError, match="within 10 km of 'Jetty'"):
        farm.export("csv", tmp_path, ["Jetty,-35,152.1"], max_distance_km=10)


@pytest.mark.parametrize(
    ("format", "row", "options", "message"),
    [
        ("csv", "North,35.2,147.5", {}, "outside the forecast.*'North'"),
        ("csv", "Edge,-35,145.94", {}, "outside the forecast.*'Edge'"),
        ("apsim", "Bare,-35,147", {}, "needs radiation.*tmax.*'Bare'.*history column"),
        ("apsim", "Lost,-35,147,nowhere.met", {}, "nowhere.met is not a file"),
        ("csv", "Bare,-35,147", {"history_from": "2011-01-01"}, "'Bare' has no history"),
        ("csv", "B,-35,147", {"history_from": "1999-01-01"}, "1999-01-01 to 2003-12-31"),
        ("csv", "B,-35,147", {"map_to_gauge": True}, "--map-to-gauge needs the observations"),
        ("apsm", "B,-35,147", {}, "Did you mean 'apsim'"),
        ("csv", "B,-35,147", {"cap_rain": float("nan")}, "--cap-rain"),
    ],
)
def test_one_bad_site_or_option_writes_nothing(farm, tmp_path, format, row, options, message):
    with pytest.raises(InputError, match=message):
        farm.export(format, tmp_path, ["Good,-35.2,147.5,{history}", row], **options)
    assert not (tmp_path / "out").exists()


def test_a_missing_variable_is_estimated_only_when_asked(farm, tmp_path):
    history = farm.history.drop(columns=["wind", "vp"])
    with pytest.raises(InputError, match=r"needs vp.*wind.*own.csv.*--estimate-missing"):
        farm.export("pcse", tmp_path, history=history)
    result = farm.export("pcse", tmp_path, history=history, estimate_missing=True)
    path = tmp_path / "out" / result.sites[0].files[0]
    table = pd.read_csv(path, skiprows=8)
    assert "Estimated: wind as 2 m/s" in path.read_text() and set(table.WIND) == {2}
    np.testing.assert_allclose(table.VAP[:99], farm.history.vp["2010":][:99] / 10, atol=0.015)


def test_aquacrop_takes_the_history_et0_or_says_what_it_estimated(farm, tmp_path):
    temperatures = farm.history[["rain", "tmax", "tmin"]]
    result = farm.export("aquacrop", tmp_path, history=temperatures.assign(et0=3.25))
    path = tmp_path / "out" / result.sites[0].files[0]
    assert set(pd.read_csv(path, sep="\t").ReferenceET) == {3.25}
    result = farm.export("aquacrop", tmp_path, history=temperatures)
    assert [each.split()[1] for each in result.sites[0].warnings] == ["radiation", "vp", "wind"]
    assert pd.read_csv(path, sep="\t").ReferenceET.between(0.3, 10).all()


def test_short_gaps_are_filled_and_marked(farm, tmp_path):
    history = farm.history[:"2011-11-27"].drop(pd.date_range("2011-03-01", "2011-03-04"))
    history.loc["2011-06-01", ["tmax", "tmin"]] = np.nan, 30
    result = farm.export("csv", tmp_path, history=history)
    table = read_tidy(result).query("member == 2")
    assert list(table.index) == list(pd.date_range("2010-01-01", DAYS[-1]))
    assert table.notna().all().all() and (table.tmax > table.tmin).all()
    assert (table.rain_source == "resampled").sum() == 7
    assert table.other_source["2011-06-01"] == "resampled+observed+computed"
    assert "on 2011-03-01 to 2011-03-04, 2011-11-28 to 2011-11-30" in result.sites[0].warnings[0]


@pytest.mark.parametrize(
    ("gap", "first_day"),
    [(("2011-02-01", "2011-03-31"), date(2011, 4, 1)), (("2009-01-01", "2012-12-31"), INIT)],
)
def test_a_long_gap_is_not_invented(farm, tmp_path, gap, first_day):
    history = farm.history.drop(pd.date_range(*gap))
    (site,) = farm.export("apsim", tmp_path, history=history).sites
    assert site.first_day == first_day
    assert f"to {min(gap[1], '2011-11-30')}, so the files" in site.warnings[0]


def test_days_between_the_start_and_a_late_first_day_are_resampled_not_observed(tmp_path):
    farm = Farm.build(tmp_path, first_day=date(2011, 12, 21))
    history = farm.history.copy()
    history.loc["2011-12-01":"2012-03-29", "rain"] = 777
    table = read_tidy(farm.export("csv", tmp_path, history=history)).query("member == 1")
    assert set(table.rain_source["2011-12-01":"2011-12-20"]) == {"resampled"}
    np.testing.assert_allclose(table.rain["2011-12-21":], farm.wagga[0], atol=1e-4)
    assert table.rain.max() < 777


def test_a_site_does_not_depend_on_the_others_but_does_on_the_seed(farm, tmp_path):
    def text(rows=None, **options):
        name = farm.export("apsim", tmp_path, rows, **options).sites[-1].files[0]
        return (tmp_path / "out" / name).read_text()

    assert text() == text(["A,-34,147,{history}", "Wagga,-35.2,147.5,{history}"]) != text(seed=1)


def test_a_domain_across_180_degrees(tmp_path):
    farm = Farm.build(tmp_path)
    grid = Grid(GRID.lat, GRID.lon + 32)
    publish_values(tmp_path / "store", "qm", INIT, grid, farm.rain)
    result = farm.export("csv", tmp_path, ["Taveuni,-35,-179.5"])
    assert result.sites[0].cell.lon == -179.5
    np.testing.assert_allclose(read_tidy(result).rain, farm.rain[:, :, 10, 25].ravel(), atol=1e-4)


def test_only_the_chunks_of_the_sites_are_read(farm, tmp_path, monkeypatch):
    fetched = []

    class Counting(io.FileIO):
        def readinto(self, buffer):
            fetched.append(super().readinto(buffer))
            return fetched[-1]

    monkeypatch.setattr(FolderStore, "open", lambda self, key: Counting(self.root / key))
    farm.export("csv", tmp_path, ["Corner,-32.2,146.1"])
    stored = sum(path.stat().st_size for path in (farm.folder / "store").rglob("*.nc"))
    assert 0 < sum(fetched) < stored / 4


def test_the_climatology_leaves_out_the_forecast_year_and_years_with_gaps(farm):
    rain = farm.history.rain.copy()
    rain["2006-01-01":"2006-01-31"] = np.nan
    held, days = (each.to_numpy().astype("datetime64[D]") for each in (rain.index, DAYS[:80]))
    expected = [rain[f"{year}-12-01" :][:80] for year in (2004, 2006, 2007, 2008, 2009, 2010)]
    np.testing.assert_array_equal(other_years(held, rain.to_numpy(), days), expected)


def test_everything_may_be_on_s3(farm, tmp_path, s3_url):
    bucket = open_store(s3_url)
    publish_values(f"{s3_url}/store", "qm", INIT, GRID, farm.rain)
    bucket.write("in/sites.csv", b"name,lat,lon,history\nWagga,-35.2,147.5,../history.csv")
    bucket.write("history.csv", farm.folder / "history.csv")
    config = read_config(farm.folder / "rainscale.toml").model_copy(
        update={"store": f"{s3_url}/store"}
    )
    export(config, INIT, "qm", f"{s3_url}/in/sites.csv", "apsim", f"{s3_url}/out", plots=False)
    name = farm.export("apsim", tmp_path).sites[0].files[2]
    assert bucket.read(f"out/{name}") == (tmp_path / "out" / name).read_bytes()


def test_the_command(farm, tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text(f"name,lat,lon,history\nWagga,-35.2,147.5,{farm.folder / 'history.csv'}")
    common = [
        "export",
        "--method",
        "qm",
        "--sites",
        sites,
        "--format",
        "dssat",
        "-o",
        tmp_path / "o",
    ]
    options = ["--history-from", "2011-10-01", "--no-plots", "--json"]
    printed = json.loads(rainscale(*common, "--init", INIT, *options, cwd=farm.folder).stdout)
    assert printed["sites"][0]["files"] == ["WA011102.WTH", "WA021102.WTH", "WA031102.WTH"]
    folder = Path(printed.pop("output"))
    assert json.loads((folder / printed["index"]).read_text()) == printed
    failed = rainscale(*common, "--init", "2011-12-02", status=2, cwd=farm.folder)
    assert "not published for 2011-12-02" in failed.stderr
