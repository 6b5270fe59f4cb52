"""Writes known rain in the forms that centres use, with xarray and ecCodes."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import xarray as xr

from rainscale.config.sources import DomainConfig, ForecastConfig, ObservationsConfig
from rainscale.core.grid import Grid
from rainscale.ingest import open_forecasts, open_observations

INIT = date(2001, 2, 1)
LAT, LON = np.array([40.0, 41.0, 42.5, 44.0]), np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
AREA = Grid(LAT, LON)
LAT_NOTES = {"standard_name": "latitude", "units": "degrees_north"}
LON_NOTES = {"standard_name": "longitude", "units": "degrees_east"}


def rain(*shape, seed=0):
    """Millimetres in quarters, dry about half of the time."""
    random = np.random.default_rng(seed)
    return np.round(4 * random.gamma(0.8, 8, shape) * (random.random(shape) < 0.55)) / 4


def days_from(first, count):
    return np.datetime64(first, "D") + np.arange(count)


def dataset(values, first=INIT, *, name="pr", hours=24, lat=LAT, lon=LON, **attributes):
    """(time, lat, lon), or (member, time, lat, lon), at even steps from `first`."""
    times = np.datetime64(first, "m") + np.arange(values.shape[-3]) * int(60 * hours)
    coordinates = {
        "time": times.astype("datetime64[s]"),
        "lat": ("lat", lat, LAT_NOTES),
        "lon": ("lon", lon, LON_NOTES),
    }
    if values.ndim == 4:
        coordinates["number"] = np.arange(len(values))
    dimensions = ("number", "time", "lat", "lon")[-values.ndim :]
    return xr.Dataset({name: (dimensions, values, {"units": "mm/day", **attributes})}, coordinates)


def with_bounds(data, before_hours, after_hours):
    offsets = (60 * np.array([-before_hours, after_hours])).astype("timedelta64[m]")
    data = data.assign(time_bnds=(("time", "nv"), data.time.values[:, None] + offsets))
    data.time.attrs["bounds"] = "time_bnds"
    data.time.encoding.update(units="hours since 1970-01-01", dtype="f8")
    return data


def in_calendar(data, calendar, origin):
    notes = {"units": f"days since {origin}", "calendar": calendar}
    return data.assign_coords(time=("time", np.arange(data.time.size) + 0.5, notes))


def save(data, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    data.to_netcdf(path, engine="netcdf4", **options)
    return path


def packing(values):
    low, high = np.nanmin(values), np.nanmax(values)
    scale = (high - low) / 65_000 or 1.0
    return {
        "dtype": "i2",
        "scale_factor": scale,
        "add_offset": (low + high) / 2,
        "_FillValue": -32767,
    }


def forecasts(path, members=1, days=10, **settings):
    return open_forecasts(ForecastConfig(path=str(path), members=members, days=days, **settings))


def observations(path, domain=None, **settings):
    config = ObservationsConfig(path=str(path), **settings)
    return open_observations(config, DomainConfig(**domain or {}))


def write_grib(path, fields, *, edition, lat=LAT, lon=LON, south_first=False):
    """`fields` are (keys, map) pairs, each map on ascending, evenly spaced `lat` and `lon`."""
    import eccodes

    rows = lat if south_first else lat[::-1]
    with path.open("wb") as file:
        for keys, values in fields:
            kind = "pl" if "level" in keys else "sfc"
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_{kind}_grib{edition}")
            ensemble = {"productDefinitionTemplateNumber": 1 if "level" in keys else 11}
            settings = {
                **(ensemble if edition == 2 else {"localDefinitionNumber": 1}),
                "Nj": lat.size,
                "Ni": lon.size,
                "jScansPositively": int(south_first),
                "latitudeOfFirstGridPointInDegrees": rows[0],
                "latitudeOfLastGridPointInDegrees": rows[-1],
                "longitudeOfFirstGridPointInDegrees": lon[0] % 360,
                "longitudeOfLastGridPointInDegrees": lon[-1] % 360,
                "jDirectionIncrementInDegrees": lat[1] - lat[0],
                "iDirectionIncrementInDegrees": lon[1] - lon[0],
                "dataTime": 0,
                "bitsPerValue": 24,
                **keys,
            }
            for key, value in settings.items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, (values if south_first else values[::-1]).ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def grib_totals(values, init=INIT, hours=24, edition=1):
    """Messages of the running total of (member, step, lat, lon) mm."""
    for member, totals in enumerate(values.cumsum(1) / 1000):
        for step, total in enumerate(totals, 1):
            end = step * hours
            when = {"stepRange": f"0-{end}"} if edition == 2 else {"step": end}
            keys = {"paramId": 228, "dataDate": int(f"{init:%Y%m%d}"), "number": member}
            yield keys | when, total


@dataclass(frozen=True)
class Form:
    """One way of writing a forecast as NetCDF."""

    kind: str
    hours: int
    stamp: str
    bounds: bool
    layout: str
    order: tuple[int, ...]
    flip_lat: bool
    flip_lon: bool
    lon_360: bool
    narrow_coordinates: bool
    by_metadata: bool
    packed: bool
    storage: str

    UNITS = {  # noqa: RUF012
        "flux": ("kg m-2 s-1", 1 / 86_400),
        "mm a second": ("mm s-1", 1 / 86_400),
        "mm a day": ("mm/day", 1),
        "mm": ("mm", 1),
        "kg": ("kg m**-2", 1),
        "m": ("m", 1e-3),
        "running m": ("m", 1e-3),
        "running kg": ("kg m-2", 1),
    }

    def write(self, path, daily):
        """`daily` is (member, day, lat, lon) mm, from `INIT`."""
        per_day, running = 24 // self.hours, self.kind.startswith("running")
        shares = np.random.default_rng(1).dirichlet(np.ones(per_day), daily.shape)
        values = np.moveaxis(daily[..., None] * shares, -1, 2)
        values = values.reshape(len(daily), -1, *daily.shape[2:])
        units, factor = self.UNITS[self.kind]
        is_rate = self.kind in ("flux", "mm a second", "mm a day")
        values = factor * (values.cumsum(1) if running else values * (per_day if is_rate else 1))

        stamp = "end" if running else self.stamp
        ends = self.hours * np.arange(1.0, values.shape[1] + 1)
        leads = ends - self.hours * {"start": 1, "middle": 0.5, "end": 0}[stamp]
        edges = np.stack([0 * ends if running else ends - self.hours, ends], 1)
        # Nothing else could tell a day stamped at its end from the next day.
        bounds = self.bounds or (stamp == "end" and not running and self.layout == "time")
        data = self._dataset(values, units, leads, edges if bounds else None)

        name = "field" if self.by_metadata else "precip"
        y, x = ("y", "x") if self.by_metadata else ("latitude", "longitude")
        data = data.rename({"rain": name, "lat": y, "lon": x})
        data = data.transpose(*(data[name].dims[i] for i in self.order if i < data[name].ndim), ...)
        encoding = packing(values) if self.packed else {"dtype": "f4"}
        if self.storage in ("deflate", "shuffle", "chunks", "checksum"):
            encoding["chunksizes"] = [min(3, size) for size in data[name].shape]
            encoding["zlib"] = self.storage in ("deflate", "shuffle")
            encoding["shuffle"] = self.storage == "shuffle"
            encoding["fletcher32"] = self.storage == "checksum"
        classic = self.storage.startswith("NETCDF3")
        unlimited = data[name].dims[:1] if self.storage == "NETCDF3_64BIT" and not bounds else ()
        options = {"format": self.storage if classic else "NETCDF4", "unlimited_dims": unlimited}
        return save(data, path, encoding={name: encoding}, **options)

    def _dataset(self, values, units, leads, edges):
        since = {"units": f"hours since {INIT} 00:00:00"}
        step = "time" if self.layout == "time" else "step"
        standard = {"standard_name": "precipitation_amount"} if self.by_metadata else {}
        axis = np.float32 if self.narrow_coordinates else np.float64
        data = xr.Dataset(
            {"rain": (("number", step, "lat", "lon"), values, {"units": units, **standard})},
            {
                "number": np.arange(len(values), dtype="i4"),
                step: (step, leads, since if step == "time" else {"units": "hours"}),
                "lat": ("lat", LAT.astype(axis), LAT_NOTES if self.by_metadata else {}),
                "lon": ("lon", LON.astype(axis), LON_NOTES if self.by_metadata else {}),
            },
        )
        if self.layout == "scalar start":
            notes = since | {"standard_name": "forecast_reference_time"}
            data = data.assign_coords(time=((), 0.0, notes), valid_time=("step", leads, since))
        elif self.layout == "start dimension":
            data = data.expand_dims(forecast_reference_time=[0.0])
            data.forecast_reference_time.attrs.update(since)
        if edges is not None:
            data["edges"] = ((step, "nv"), edges)
            data["valid_time" if "valid_time" in data.coords else step].attrs["bounds"] = "edges"
        if self.lon_360:
            data = data.assign_coords(lon=data.lon.copy(data=data.lon.values % 360)).sortby("lon")
        flips = {"lat": self.flip_lat, "lon": self.flip_lon}
        return data.isel({name: slice(None, None, -1) for name, flip in flips.items() if flip})
