"""The variables that ingest knows: their names, their units and their plausible values."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Literal

from rainscale.config.sources import Reading
from rainscale.core.fields import RAIN
from rainscale.errors import InputError

GRAVITY = 9.80665


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]
    standard_names: tuple[str, ...] = ()
    units: str = ""
    # The lowest and highest believable daily values.
    plausible: tuple[float, float] = (-float("inf"), float("inf"))
    # Other forms, each as the units that equal one of `units`.
    equivalents: tuple[str, ...] = ()
    # The same for amounts, each as what one of `units` adds up to in a day.
    amounts: tuple[str, ...] = ()
    daily: Literal["mean", "maximum", "minimum"] = "mean"
    on_levels: bool = False


def _known(names: str, standard_names: str, units: str, low: float, high: float) -> Quantity:
    return Quantity(tuple(names.split()), tuple(standard_names.split()), units, (low, high))


_AS_GEOPOTENTIAL = (f"{GRAVITY} m2 s-2",)
_ON_LEVELS = (
    replace(
        _known("zg z gh hgt", "geopotential_height geopotential", "m", -1_500, 90_000),
        equivalents=_AS_GEOPOTENTIAL,
    ),
    _known("ta t air", "air_temperature", "K", 140, 345),
    _known("hus q shum", "specific_humidity", "kg kg-1", -0.002, 0.06),
    _known("hur r rhum", "relative_humidity", "%", -20, 200),
    _known("ua u uwnd", "eastward_wind", "m s-1", -200, 200),
    _known("va v vwnd", "northward_wind", "m s-1", -200, 200),
    _known("wap w omega", "lagrangian_tendency_of_air_pressure", "Pa s-1", -50, 50),
)
_SINGLE_LEVEL = (
    replace(
        _known(
            "pr tp precip precipitation rain rainfall daily_rain rr prcp accum_prcp prate tprate "
            "mtpr avg_tprate precipitation_amount",
            "precipitation_flux precipitation_amount lwe_thickness_of_precipitation_amount "
            "lwe_precipitation_rate rainfall_flux rainfall_amount rainfall_rate "
            "thickness_of_rainfall_amount",
            "mm day-1",
            0,
            5_000,
        ),
        equivalents=("kg m-2 day-1",),
        amounts=("mm", "kg m-2"),
    ),
    _known(
        "psl msl slp mslp prmsl",
        "air_pressure_at_mean_sea_level air_pressure_at_sea_level",
        "Pa",
        80_000,
        115_000,
    ),
    _known("ps sp", "surface_air_pressure", "Pa", 25_000, 115_000),
    _known("tas t2m", "air_temperature", "K", 170, 340),
    replace(_known("tasmax mx2t24 mx2t tmax", "air_temperature", "K", 170, 345), daily="maximum"),
    replace(_known("tasmin mn2t24 mn2t tmin", "air_temperature", "K", 170, 340), daily="minimum"),
    _known("huss sh2", "", "kg kg-1", -0.002, 0.06),
    _known("uas u10", "", "m s-1", -100, 100),
    _known("vas v10", "", "m s-1", -100, 100),
    _known("prw tcwv", "atmosphere_mass_content_of_water_vapor", "kg m-2", -1, 150),
    replace(
        _known("rsds ssrd dswrf", "surface_downwelling_shortwave_flux_in_air", "W m-2", -5, 600),
        amounts=("86400 J m-2",),
    ),
    replace(
        _known(
            "orog elevation elev topog topo altitude height dem z hgt",
            "surface_altitude surface_geopotential height_above_mean_sea_level",
            "m",
            -11_500,
            9_000,
        ),
        equivalents=_AS_GEOPOTENTIAL,
    ),
    _known("sftlf lsm lnd_mask land_mask mask", "land_area_fraction land_binary_mask", "1", 0, 1),
)
QUANTITIES = {
    **{quantity.names[0]: replace(quantity, on_levels=True) for quantity in _ON_LEVELS},
    **{quantity.names[0]: quantity for quantity in _SINGLE_LEVEL},
}
ELEVATION, LAND = "orog", "sftlf"

# Spellings that UDUNITS rejects, or reads as something else.
_SPELLINGS = (
    (r"\s*of water( equivalent)?", ""),
    (r"^(gpm|geopotential met(er|re)s?)$", "m"),
    (r"^(mb|millibars?)$", "hPa"),
    (r"^(c|deg(rees?)?[ _.]?c(elsius)?|celsius)$", "degC"),
    (r"^(\(0 ?- ?1\)|fraction)$", "1"),
    (r"^mm\b", "mm"),
    (r"^kg\b", "kg"),
)


@dataclass(frozen=True)
class Request:
    """A variable as the configuration names it, such as `pr` or `zg850`."""

    key: str
    reading: Reading
    # For messages: the table that overrides the files. Empty for flags, None if nothing does.
    table: str | None = ""

    @functools.cached_property
    def _parts(self) -> tuple[Quantity, float | None]:
        base, level = self.key, None
        if (match := re.fullmatch(r"(.*[A-Za-z])_?([0-9]{1,4})", self.key)) and not any(
            self.key in quantity.names for quantity in QUANTITIES.values()
        ):
            base, level = match[1], float(match[2])
        known = (q for q in QUANTITIES.values() if base in q.names and q.on_levels == bool(level))
        return next(known, Quantity((base,))), level

    @property
    def quantity(self) -> Quantity:
        return self._parts[0]

    @property
    def level(self) -> float | None:
        """In hPa."""
        return self._parts[1]

    @property
    def is_rain(self) -> bool:
        return self.key == RAIN

    @property
    def names(self) -> tuple[str, ...]:
        """What `{variable}` may stand for, the likeliest first."""
        names = (self.reading.name, self.key, *self.quantity.names)
        return tuple(dict.fromkeys(name for name in names if name))

    def mend(self, key: str) -> str:
        """How to override `key`."""
        if self.table is None:
            return f"change its {key} in the file"
        if self.table:
            return f"set `{key}` in [{self.table}]"
        return f"pass --{'variable' if key == 'name' else key}"


@dataclass(frozen=True)
class Conversion:
    """`scale * value + offset` is in canonical units; for an amount, if it took a day to gather."""

    scale: float = 1.0
    offset: float = 0.0
    amount: bool = False


def conversion_for(request: Request, declared: str, name: str, url: str) -> Conversion:
    quantity, units = request.quantity, request.reading.units or declared
    if not quantity.units:
        return Conversion()
    if not units:
        raise InputError(f"{url}: {name} has no units. To give them, {request.mend('units')}.")
    forms = (quantity.units, *quantity.equivalents, *quantity.amounts)
    for form in forms:
        if line := linear_map(units, form):
            amount = form in quantity.amounts
            if request.reading.accumulation == "rate" and amount:
                raise InputError(
                    f"{url}: {name} is in {units!r}, which is an amount and not a rate. "
                    f"Remove the accumulation setting, or {request.mend('units')}."
                )
            return Conversion(*line, amount=amount)
    raise InputError(
        f"{url}: {name} has the units {units!r}, which cannot be converted to {quantity.units}. "
        f"If the file is mislabelled, {request.mend('units')}."
    )


@functools.lru_cache(256)
def linear_map(units: str, target: str) -> tuple[float, float] | None:
    """The scale and offset that take `units` to `target`, if any do."""
    import cf_units

    for pattern, spelling in _SPELLINGS:
        units = re.sub(pattern, spelling, units, flags=re.IGNORECASE)
    try:
        with cf_units.suppress_errors():
            source, wanted = cf_units.Unit(units), cf_units.Unit(target)
            # UDUNITS also converts a unit to its reciprocal.
            if not source.is_convertible(wanted) or not (source / wanted).is_dimensionless():
                return None
            offset = source.convert(0.0, wanted)
            return source.convert(1.0, wanted) - offset, offset
    except ValueError:
        return None
