"""What every method, statistical or neural, looks like."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np
from pydantic import Field

from rainscale.config import RuntimeConfig
from rainscale.config.section import Section
from rainscale.config.sources import MAX_MEMBERS
from rainscale.core.fields import Block, Ensemble
from rainscale.core.parallel import spans
from rainscale.core.periods import DayRange
from rainscale.core.target import Target
from rainscale.core.variables import PRODUCTS, RAIN
from rainscale.methods.amounts import Amounts
from rainscale.methods.fitting.training_set import TrainingSet
from rainscale.methods.model import Fitted, Model, conform
from rainscale.stats.power_normal import PowerNormal
from rainscale.stats.smooth_noise import SmoothNoise

_DEFAULT_MEMBERS = 11
# Up to 32 MiB, malloc reuses a block's memory, where the system would clear new pages.
_BLOCK_VALUES = 8_000_000


class MethodSettings(Section):
    seed: int = Field(0, ge=0)


class DrawSettings(MethodSettings):
    members: int | None = Field(None, ge=1, le=MAX_MEMBERS)

    def count(self, ensemble: Ensemble) -> int:
        return self.members or (ensemble.members if ensemble.members > 1 else _DEFAULT_MEMBERS)


# The settings that take effect when a model is applied. All others are fixed when it is fitted.
RUN_TIME_SETTINGS = {"seed", "members"}


@dataclass(eq=False)
class Carry:
    """What one piece of a continuous series hands on to the next."""

    # Streams of noise, and a sequence model's memory, by the first member that each is for.
    noise: dict[int, SmoothNoise] = field(default_factory=dict)
    memory: dict[int, np.ndarray] = field(default_factory=dict)
    next_day: np.datetime64 | None = None


@dataclass(frozen=True, eq=False)
class Forecast:
    """One start, downscaled. The blocks are made as they are taken."""

    blocks: Iterator[Block]
    # By variable, each cell's calibrated distribution for each standard period.
    totals: dict[str, dict[DayRange, PowerNormal]] = field(default_factory=dict)
    # By variable, a way to draw another number of members at only some cells.
    redraw: dict[str, Callable[[np.ndarray, int], Iterator[Block]]] = field(default_factory=dict)


S = TypeVar("S", bound=MethodSettings)


class Method(ABC, Generic[S]):
    Settings: ClassVar[type[MethodSettings]] = MethodSettings
    # Whether it turns one continuous series into one, and so can downscale a projection.
    projects: ClassVar[bool] = True
    # Whether it also downscales temperature and radiation.
    any_variable: ClassVar[bool] = True
    provider = "none"
    precision = "fp32"

    def __init__(
        self, model: Model, settings: S, runtime: RuntimeConfig, amounts: Amounts | None = None
    ) -> None:
        self.amounts = amounts or Amounts()
        self.model, self.settings, self.runtime = model, settings, runtime
        self.target = model.target
        self.prepare()

    @classmethod
    def fit(cls, name: str, settings: S, training: TrainingSet) -> Fitted:
        return Fitted()

    @abstractmethod
    def prepare(self) -> None:
        """Build, once, whatever is the same for every start."""

    @abstractmethod
    def downscale(self, ensemble: Ensemble, carry: Carry) -> Iterator[Block]: ...

    def members(self, ensemble: Ensemble) -> int:
        return ensemble.members

    @property
    def targets(self) -> dict[str, Target]:
        """Each variable that it gives, rain first, with the cells that its blocks hold."""
        return {RAIN: self.target}

    def conformed(self, ensemble: Ensemble) -> Ensemble:
        return conform(ensemble, self.model.sources)

    def forecast(self, ensemble: Ensemble) -> Forecast:
        return Forecast(self.apply(ensemble))

    def apply(self, ensemble: Ensemble, carry: Carry | None = None) -> Iterator[Block]:
        """Downscale one start. Consecutive pieces of a series share one `carry`."""
        return self.downscale(self.conformed(ensemble), carry or Carry())

    def whole(
        self, ensemble: Ensemble, carry: Carry | None = None, variable: str = RAIN
    ) -> np.ndarray:
        """One variable of `apply` as one (member, day, cell) array."""
        shape = (self.members(ensemble), ensemble.days.size, self.targets[variable].cells.size)
        rain = np.empty(shape, np.float32)
        for block in self.apply(ensemble, carry):
            if block.variable == variable:
                rain[block.where] = block.values
        return rain

    def leads(self, ensemble: Ensemble) -> np.ndarray:
        return ensemble.leads * (not self.model.record.continuous)

    def seed(self, ensemble: Ensemble) -> list[int]:
        # Each variable has its own noise, and rain's is the same with or without the others.
        variable = list(PRODUCTS).index(self.amounts.variable)
        return [self.settings.seed, ensemble.init.toordinal(), *[7, 7, variable] * (variable > 0)]


def day_spans(days: np.ndarray, members: int, target: Target) -> list[slice]:
    """Stretches of days whose rain, for this many members, is a block of modest size."""
    return spans(days.size, max(2, _BLOCK_VALUES // (members * target.places.size) // 2 * 2))
