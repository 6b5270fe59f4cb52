"""The tables that say where the input is and how to read it."""

from pydantic import Field

from rainscale.config.section import Location, Section


class ForecastConfig(Section):
    path: Location
    members: int = Field(ge=1)
    days: int = Field(ge=1)
    predictors: tuple[str, ...] = ()


class ObservationsConfig(Section):
    path: Location
    day_shift: int = 0


class DomainConfig(Section):
    lat: tuple[float, float] | None = None
    lon: tuple[float, float] | None = None
    elevation: Location | None = None
