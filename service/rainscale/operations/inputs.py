"""Looks at single input files, through the same code that `run` reads them with."""

import tempfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import netCDF4
import numpy as np

from rainscale.config.sources import Accumulation, Reading, Stamp
from rainscale.core.fields import RAIN
from rainscale.core.logs import progress
from rainscale.core.parallel import NETCDF_LOCK
from rainscale.core.version import SOFTWARE
from rainscale.errors import InputError, StorageError
from rainscale.ingest.containers.base import nothing_to_wait_for
from rainscale.ingest.describe import FileSummary, describe_file
from rainscale.ingest.single import Contents, rain_in
from rainscale.publish.netcdf import TIME_UNITS, write_grid
from rainscale.storage import is_remote, locate

FORMAT = 1
_VALUES_IN_A_CHUNK = 1 << 16


@dataclass(frozen=True)
class Converted:
    path: str
    init: date | None
    members: int
    days: int
    first_day: date
    last_day: date
    mean_mm_per_day: float


def inspect_file(path: str | Path) -> FileSummary:
    """How a file is understood: its variables, units, members, days, grid and calendar."""
    return describe_file(str(path))


def convert_file(
    path: str | Path,
    output: str | Path,
    *,
    init: date | None = None,
    variable: str | None = None,
    units: str | None = None,
    accumulation: Accumulation | None = None,
    stamp: Stamp | None = None,
    day_start_hour: int = 0,
) -> Converted:
    """Write a file's rain as `pr(realization, time, lat, lon)` in mm per day, on its own grid."""
    store, key = locate(output)
    if _identity(path) == _identity(output):
        raise InputError(f"{output} is the file to be read. Give the output another name.")
    if not is_remote(str(output)) and Path(output).is_dir():
        raise InputError(f"{output} is a folder. Give the output a name such as rain.nc.")
    reading = Reading(name=variable, units=units, accumulation=accumulation, stamp=stamp)
    with nothing_to_wait_for(), tempfile.TemporaryDirectory(prefix="rainscale-") as folder:
        rain = rain_in(str(path), reading, init, day_start_hour)
        draft = Path(folder) / "rain.nc"
        try:
            mean = _write(draft, rain)
        except (OSError, RuntimeError) as error:
            raise StorageError(
                f"Cannot write {draft}: {error}. Free some space, or point TMPDIR at a larger disk."
            ) from error
        store.write(key, draft)
    first, last = rain.days[[0, -1]].tolist()
    return Converted(store.url(key), rain.init, len(rain.labels), rain.days.size, first, last, mean)


def _identity(location: str | Path) -> str | Path:
    return str(location) if is_remote(str(location)) else Path(location).resolve()


def _write(path: Path, rain: Contents) -> float:
    """Returns the mean of the values written."""
    total, count = 0.0, 0
    with NETCDF_LOCK:
        dataset = netCDF4.Dataset(path, "w")
        variable = _lay_out(dataset, rain)
    try:
        with progress("Converting", len(rain.labels) * rain.days.size) as advance:
            for member, days, values in rain.blocks():
                with NETCDF_LOCK:
                    variable[member, days] = values
                total += float(np.nansum(values, dtype=np.float64))
                count += np.count_nonzero(~np.isnan(values))
                advance(len(values))
    finally:
        with NETCDF_LOCK:
            dataset.close()
    return total / int(count)


def _lay_out(dataset: netCDF4.Dataset, rain: Contents) -> netCDF4.Variable:
    dataset.Conventions = "CF-1.11"
    dataset.title = "Daily rainfall as rainscale reads it"
    dataset.history = f"Converted by {SOFTWARE}"
    dataset.rainscale_format = np.int32(FORMAT)
    for name, size in (("realization", len(rain.labels)), ("time", rain.days.size), ("bnds", 2)):
        dataset.createDimension(name, size)
    days = rain.days.astype(np.float64)
    clock = {"units": TIME_UNITS, "calendar": "standard", "units_metadata": "leap_seconds: none"}
    coordinates = {
        "realization": (np.arange(1, len(rain.labels) + 1, dtype=np.int32), {"units": "1"}),
        "time": (days, clock | {"axis": "T", "bounds": "time_bnds"}),
    }
    if rain.init:
        start = np.array(rain.init, "datetime64[D]").astype(np.float64)
        coordinates["forecast_reference_time"] = (start, clock)
    for name, (values, attributes) in coordinates.items():
        coordinate = dataset.createVariable(name, values.dtype, (name,) * values.ndim)
        coordinate.setncatts({"standard_name": name, "long_name": name, **attributes})
        coordinate[...] = values
    dataset.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = days[:, None] + [0, 1]
    write_grid(dataset, rain.grid)
    depth = min(max(1, _VALUES_IN_A_CHUNK // rain.grid.size), days.size)
    variable = dataset.createVariable(
        RAIN,
        "f4",
        ("realization", "time", "lat", "lon"),
        compression="zlib",
        complevel=1,
        chunksizes=(1, depth, *rain.grid.shape),
        fill_value=np.float32(np.nan),
    )
    variable.standard_name = "lwe_precipitation_rate"
    variable.long_name = "daily rainfall"
    variable.units = "mm day-1"
    variable.cell_methods = "time: mean"
    variable.grid_mapping = "crs"
    if rain.init:
        variable.coordinates = "forecast_reference_time"
    return variable
