"""Writes starts as ACCESS-S does: a file for each variable and member."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import h5py
import numpy as np
from isal import isal_zlib

from rainscale.core.grid import Grid
from rainscale.core.parallel import NETCDF_LOCK, parallel_map
from rainscale.synthetic.files import RAIN_FLUX, SECONDS_IN_DAY, add_axis, add_days, new_file
from rainscale.synthetic.spec import ArchiveSpec
from rainscale.synthetic.world import SYSTEMS, CoarseModel, winter

PATH = "raw/{variable}/daily/{member}/da_{variable}_{init}_{member}.nc"
GLOBE = Grid(-90 + (np.arange(324) + 0.5) * 5 / 9, (np.arange(432) + 0.5) * 5 / 6)
_FILL = np.float32(-1.0737418e9)
_MARGIN_CELLS = 5
_ATTRIBUTES = {"pr": RAIN_FLUX, "zg": {"standard_name": "geopotential_height", "units": "m"}}


@dataclass(frozen=True)
class _Coverage:
    """The model runs on `simulated`. A global file repeats that patch, which makes it quick."""

    simulated: Grid
    written: Grid
    # The position in the patch of each row and column of the file.
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, spec: ArchiveSpec) -> "_Coverage":
        patch, positions = [], []
        for axis, target in ((GLOBE.lat, spec.grid.lat), (GLOBE.lon, spec.grid.lon)):
            step = axis[1] - axis[0]
            first, last = np.rint((target[[0, -1]] - axis[0]) / step).astype(int)
            if spec.global_files:
                count = round(SYSTEMS.period / step)
                first = (first + last - count) // 2
                positions.append((np.arange(axis.size) - first) % count)
            else:
                first, count = first - _MARGIN_CELLS, last - first + 1 + 2 * _MARGIN_CELLS
                positions.append(np.arange(count))
            patch.append(axis[0] + step * (first + np.arange(count)))
        return cls(Grid(*patch), GLOBE if spec.global_files else Grid(*patch), *positions)

    def spread(self, patch: np.ndarray) -> np.ndarray:
        return patch.take(self.columns, -1).take(self.rows, -2)


def write_start(folder: Path, spec: ArchiveSpec, init: date) -> None:
    """Write every member of one start, on any date. It adds no observations."""
    coverage = _Coverage.of(spec)
    model = CoarseModel(spec, coverage.simulated, init)

    def write(member: str, rain: np.ndarray, anomaly: np.ndarray) -> None:
        fields = {"pr": rain / SECONDS_IN_DAY}
        if spec.levels:
            fields["zg"] = _heights(anomaly, spec.levels, coverage.simulated, model.days)
        for variable, values in fields.items():
            name = PATH.format(variable=variable, member=member, init=f"{init:%Y%m%d}")
            _write_file(Path(folder) / name, variable, values, model.days, coverage, spec)

    mean = np.zeros((2, spec.days, *coverage.simulated.shape), np.float32)
    for number in range(1, spec.members + 1):
        member = model.member(number)
        write(f"e{number:02}", *member)
        if spec.ensemble_mean:
            mean += np.stack(member) / spec.members
    if spec.ensemble_mean:
        write("emn", *mean)


def _heights(
    anomaly: np.ndarray, levels: Sequence[int], grid: Grid, days: np.ndarray
) -> np.ndarray:
    """(day, level, lat, lon) in m: a standard atmosphere, lower towards the pole and in winter."""
    standard = (44331 * (1 - (np.array(levels) / 1013.25) ** 0.1903)).astype("f4")[:, None, None]
    climate = 130 - 3 * np.abs(grid.lat[:, None]).astype("f4") - 15 * winter(days)[:, None, None]
    heights = standard + (anomaly + climate)[:, None] * (0.75 + standard / 6000)
    # Eighths of a metre are exact in binary, so the files deflate well.
    return np.rint(heights * 8) / 8


def _write_file(
    path: Path,
    name: str,
    values: np.ndarray,
    days: np.ndarray,
    coverage: _Coverage,
    spec: ArchiveSpec,
) -> None:
    with new_file(path, "forecast in the layout of ACCESS-S", coverage.written, "f4") as file:
        add_days(file, days, days[0], "gregorian")
        dimensions = ["time", "lat", "lon"]
        if values.ndim == 4:
            dimensions.insert(1, "z1_p_level")
            levels = np.array(spec.levels, np.float32)
            add_axis(file, "z1_p_level", levels, units="hPa", positive="down")
        one_map = (*[1] * (values.ndim - 2), *coverage.written.shape)
        variable = file.createVariable(
            name,
            "f4",
            dimensions,
            fill_value=_FILL,
            zlib=spec.deflate,
            complevel=1,
            chunksizes=one_map if spec.deflate else None,
        )
        variable.setncatts(
            {**_ATTRIBUTES[name], "missing_value": _FILL, "cell_methods": "time0: mean"}
        )
        if not spec.global_files:
            variable[:] = values
        elif not spec.deflate:
            for day, patch in enumerate(values):
                variable[day] = coverage.spread(patch)
    if spec.global_files and spec.deflate:
        _write_deflated_maps(path, name, values, coverage)


def _write_deflated_maps(path: Path, name: str, values: np.ndarray, coverage: _Coverage) -> None:
    """Shuffles and deflates each chunk here, many times faster than the NetCDF library does."""

    def deflate(position: tuple[int, ...]) -> bytes:
        planes = np.moveaxis(values[position].astype("<f4")[..., None].view(np.uint8), -1, 0)
        return isal_zlib.compress(coverage.spread(planes).data, 1)

    positions = list(np.ndindex(values.shape[:-2]))
    chunks = parallel_map(deflate, positions)
    with NETCDF_LOCK, h5py.File(path, "r+") as file:
        variable = file[name].id
        for position, chunk in zip(positions, chunks, strict=True):
            variable.write_direct_chunk((*position, 0, 0), chunk)
