"""Writes observations as BARRA-R2 does: a packed file for each month."""

from pathlib import Path

import numpy as np

from rainscale.synthetic.files import RAIN_FLUX, SECONDS_IN_DAY, add_days, new_file
from rainscale.synthetic.spec import ArchiveSpec
from rainscale.synthetic.world import Terrain, days_of, observed_rain

FOLDER = "observations"
ELEVATION = "orog.nc"
_FILL = np.int16(-32767)
_FLUX_PER_STEP = 2.0**-22


def write_month(folder: Path, spec: ArchiveSpec, terrain: Terrain, month: np.datetime64) -> None:
    rain = observed_rain(spec, spec.grid, terrain, month)
    packed = np.rint(rain / (SECONDS_IN_DAY * _FLUX_PER_STEP)).astype(np.int16)
    if spec.sea_mask:
        packed[:, ~terrain.land] = _FILL
    stamp = str(month).replace("-", "")
    name = f"pr_AUS-11_ERA5_historical_hres_SYNTHETIC_BARRA-R2_v1_day_{stamp}-{stamp}.nc"
    title = "observations in the layout of BARRA-R2"
    with new_file(folder / FOLDER / name, title, spec.grid, "f8") as file:
        add_days(file, days_of(month), np.datetime64("1949-12-01"), "proleptic_gregorian")
        variable = file.createVariable(
            "pr",
            "i2",
            ("time", "lat", "lon"),
            fill_value=_FILL,
            zlib=spec.deflate,
            complevel=1,
            chunksizes=(1, *spec.shape) if spec.deflate else None,
        )
        packing = {"scale_factor": _FLUX_PER_STEP, "add_offset": 0.0}
        variable.setncatts({**RAIN_FLUX, **packing, "cell_methods": "time: mean"})
        variable.set_auto_maskandscale(False)
        variable[:] = packed


def write_elevation(folder: Path, spec: ArchiveSpec, terrain: Terrain) -> None:
    with new_file(folder / ELEVATION, "elevation", spec.grid, "f8") as file:
        variable = file.createVariable("orog", "f4", ("lat", "lon"))
        variable.setncatts({"standard_name": "surface_altitude", "units": "m"})
        variable[:] = terrain.elevation
