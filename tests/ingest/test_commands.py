"""`init`, `inspect` and `convert`, and the configuration that points at the input."""

import codecs
import json
import os
import re
import resource
import struct

import netCDF4
import numpy as np
import pytest
import xarray as xr

from rainscale.config import read_config
from rainscale.config.presets import PRESETS, preset_text, write_preset
from rainscale.errors import InputError
from rainscale.ingest import open_forecasts
from rainscale.operations.inputs import convert_file
from tests.support.command import rainscale
from tests.support.inputs import AREA, INIT, dataset, rain, save

TRUTH = rain(3, 10, 4, 5)
TABLES = 'store = "s"\n[observations]\npath = "o.nc"\n[forecast]\n'


@pytest.mark.parametrize("name", [None, *PRESETS])
def test_a_preset_loads_with_and_without_its_commented_keys(tmp_path, name):
    path = tmp_path / "rainscale.toml"
    write_preset(path, name)
    assert read_config(path).forecast.days > 200
    path.write_text(re.sub(r"(?m)^# (\w+ = |\[)", r"\1", preset_text(name)))
    assert read_config(path).forecast.variable("pr").accumulation == "since_start"


def test_init_never_overwrites(tmp_path):
    rainscale("init", "--preset", "seas5", cwd=tmp_path)
    assert "already exists" in rainscale("init", cwd=tmp_path, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [preset_text("seas5")]
    with pytest.raises(InputError, match="Did you mean 'access-s2'"):
        write_preset(tmp_path / "other.toml", "access_s2")


def test_a_configuration_from_windows_with_spaces_and_accents(tmp_path):
    folder = tmp_path / "Mes données"
    save(dataset(TRUTH), folder / "été 2001" / "pluie 20010201.nc")
    text = TABLES + 'path = "été 2001/pluie {init}.nc"\nmembers = 3\ndays = 10\n'
    (folder / "r.toml").write_bytes(codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode())
    ensemble = open_forecasts(read_config(folder / "r.toml").forecast).read(INIT, AREA)
    np.testing.assert_array_equal(ensemble.rain.values, TRUTH)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('path = "{date}.nc"\nmembers = 1\ndays = 1', r"forecast.path: \{date\} is not known"),
        ('path = "{init:%Q}.nc"\nmembers = 1\ndays = 1', "may use only %Y"),
        ('path = "a.nc"\ndays = 1', "forecast.members: this key is required"),
        ('path = "a.nc"\nmembers = 5000\ndays = 1', "forecast.members"),
        ('path = "{init}.nc"\nkind = "continuous"', "a continuous source has no"),
        ('path = "a.nc"\nkind = "continuous"\npredictors = ["pr"]', "leave out 'pr'"),
        ('path = "a.nc"\nkind = "continuous"\nvariables.pr.unit = "m"', "Did you mean 'units'"),
        ('path = "a.nc"\nkind = "continuous"\n[domain]\nlat = [112, 154]', "swapped"),
    ],
)
def test_faults_in_the_tables_are_named(tmp_path, keys, message):
    (tmp_path / "r.toml").write_text(TABLES + keys)
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "r.toml")


def test_inspect_and_convert(tmp_path):
    totals = dataset(TRUTH.cumsum(1) / 1000, "2001-02-02", name="tp", units="m")
    path = save(totals, tmp_path / "in" / "prévision 20010201.nc")
    text = rainscale("inspect", path).stdout
    assert "m, a running total since the start" in text
    assert "10, 2001-02-01 to 2001-02-10" in text
    (summary,) = json.loads(rainscale("inspect", path, "--json").stdout)
    assert summary["variables"][0].items() >= {"read_as": "pr", "members": 3, "days": 10}.items()
    rainscale("convert", path, "-o", tmp_path / "out.nc", "--init", "2001-02-01")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc").pr, TRUTH, atol=1e-4)
    assert list(path.parent.iterdir()) == [path]

    again = convert_file(tmp_path / "out.nc", tmp_path / "again.nc")
    assert (again.init, again.first_day, again.days) == (INIT, INIT, 10)
    with pytest.raises(InputError, match="is the file to be read"):
        convert_file(path, path.parent / "." / path.name)


def test_convert_shows_an_incomplete_day_as_missing(tmp_path):
    steps = rain(16, 4, 5)
    data = dataset(steps, "2001-02-01T06", hours=6, units="mm").drop_isel(time=5)
    convert_file(save(data, tmp_path / "in.nc"), tmp_path / "out.nc")
    expected = steps.reshape(1, 4, 4, 4, 5).sum(2)
    expected[:, 1] = np.nan
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc").pr, expected)


def declare(path, shape, file_format="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, size in zip(("number", "time", "lat", "lon"), shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size) / (100 if "l" in name else 1)
        file["time"].units = "days since 2001-02-01"
        file.createVariable("pr", "f4", tuple(file.dimensions), zlib=True).units = "mm/day"


def declare_classic(path):
    save(dataset(TRUTH[0]), path, format="NETCDF3_64BIT", unlimited_dims=["time"])
    content = path.read_bytes()
    content = content.replace(b"lat\0" + struct.pack(">i", 4), b"lat\0" + struct.pack(">i", 5000))
    path.write_bytes(content[:4] + struct.pack(">i", 5_000_000) + content[8:])


def with_a_missing_member(path):
    save(dataset(TRUTH).where(lambda data: data.number != 1), path)


BAD_FILES = {
    "is empty": lambda path: path.touch(),
    "is incomplete": lambda path: os.truncate(save(dataset(TRUTH), path), 5000),
    "bytes that it declares": lambda p: os.truncate(
        save(dataset(TRUTH), p, format="NETCDF3_CLASSIC"), 3000
    ),
    "neither NetCDF nor GRIB. It looks like a web page": lambda p: p.write_text("<html>Log in"),
    "duplicate time steps": lambda p: save(dataset(TRUTH).isel(time=[0, 1, 1, 2]), p),
    "missing days: 2001-02-03": lambda p: save(dataset(TRUTH).drop_isel(time=2), p),
    "missing days: 2001-02-04": lambda p: save(dataset(TRUTH[0]).drop_isel(time=3), p),
    "monthly values": lambda p: save(dataset(TRUTH, hours=24 * 30), p),
    "member 1 is all missing": with_a_missing_member,
    "1,096,500,000,000 bytes in one variable, over": lambda p: declare(p, (51, 215, 5000, 5000)),
    "bytes in one variable, over the limit": declare_classic,
    "declares 40,000,000,000 bytes of data": lambda p: declare(p, (10, 1000, 1000, 1000)),
    "2,000 members, over the limit of 1,000": lambda p: declare(p, (2000, 2, 2, 2)),
    "300,000 days, over the limit": lambda p: declare(p, (1, 300_000, 2, 2)),
    "does not exist": lambda path: None,
    "is a folder": lambda path: path.mkdir(),
}


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_gets_one_message(tmp_path, message):
    BAD_FILES[message](tmp_path / "bad.nc")
    with pytest.raises(InputError, match=rf"bad\.nc.*{re.escape(message)}"):
        convert_file(tmp_path / "bad.nc", tmp_path / "out.nc")
    assert not (tmp_path / "out.nc").exists()


@pytest.mark.parametrize("message", [m for m in BAD_FILES if re.search("000 bytes|all miss", m)])
def test_so_does_the_command_under_a_memory_cap(tmp_path, message):
    BAD_FILES[message](tmp_path / "bad.nc")
    arguments = ("convert", tmp_path / "bad.nc", "-o", tmp_path / "out.nc")
    (line,) = rainscale(*arguments, status=2, preexec_fn=cap_memory).stderr.splitlines()
    assert message in line
