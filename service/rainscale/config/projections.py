"""The tables that name climate-model runs to downscale."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import model_validator

from rainscale.config.sources import ForecastConfig


class ProjectionConfig(ForecastConfig):
    """A continuous source, read as [forecast] is, and with its predictors."""

    kind: Literal["continuous"] = "continuous"
    # The years over which it is adjusted to the training climate. Default: the training years.
    common_years: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _always_continuous(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and "predictors" in values:
            raise ValueError("a projection has the predictors of [forecast]. Remove the key")
        return {"kind": "continuous", **values} if isinstance(values, Mapping) else values
