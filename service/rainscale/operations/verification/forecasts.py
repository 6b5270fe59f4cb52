"""Supplies the forecasts to score: those published, or else new ones made in memory."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from rainscale.config import Config
from rainscale.core.fields import Block, Field
from rainscale.core.parallel import parallel_map, spans, thread_count
from rainscale.core.places import Places
from rainscale.core.target import Target
from rainscale.core.variables import RAIN
from rainscale.errors import InputError, NotArrivedError, RainscaleError
from rainscale.ingest import open_forecasts
from rainscale.methods.base import Method
from rainscale.operations.fit import LeftOutFits
from rainscale.operations.lookup.models import current_model, load_method
from rainscale.operations.lookup.starts import select_starts
from rainscale.operations.service.published import publications
from rainscale.publish.netcdf import MAX_MM, as_published, unpack
from rainscale.publish.reader import PublishedForecast
from rainscale.storage import open_store
from rainscale.verify.tally import Candidate

_VALUES_IN_CACHE = 1 << 19


@dataclass(frozen=True)
class Scope:
    methods: tuple[str, ...]
    years: tuple[int, ...]
    cross_validate: bool
    fresh: bool
    minutes: float | None


@dataclass(frozen=True)
class Task:
    """One method's forecast of one start."""

    method: str
    init: date
    published: bool


def tasks_for(config: Config, scope: Scope) -> list[Task]:
    """In order of start. A published start counts even if its raw files have gone."""
    store, anew = open_store(config.store), scope.fresh or scope.cross_validate
    published = {
        method: set() if anew else {i for i in publications(store, method) if i.year in scope.years}
        for method in scope.methods
    }
    in_store = set().union(*published.values())
    raw: set[date] = set()
    with suppress(*((InputError, NotArrivedError) if in_store else ())):
        raw = set(select_starts(open_forecasts(config.forecast), scope.years))
    return [
        Task(method, init, init in published[method])
        for init in sorted(raw | in_store)
        for method in scope.methods
        if init in raw or init in published[method]
    ]


@dataclass(frozen=True, eq=False)
class PendingForecast:
    """It costs little until `load` is called."""

    method: str
    init: date
    days: np.ndarray
    targets: Mapping[str, Target]
    model: str
    # The published run, if it is one.
    run: str | None
    in_training: bool
    members: int
    blocks: Callable[[], Iterable[Block]]

    def load(self, samples: Mapping[str, np.ndarray]) -> tuple[Candidate, dict[str, np.ndarray]]:
        """All of the rain, and these variables at these cells, as (member, day, cell)."""
        target, outer = self.targets[RAIN], (self.members, self.days.size)
        rain = np.empty((*outer, target.cells.size), np.float32)
        sampled = {name: np.empty((*outer, cells.size), "f4") for name, cells in samples.items()}
        for block in self.blocks():
            if block.variable == RAIN:
                if not block.values.max() <= MAX_MM:
                    raise RainscaleError(
                        f"The {self.method} forecast of {self.init} has values that are not finite "
                        f"or are above {MAX_MM:.0f} mm, so cannot be scored. Check the input, or "
                        "fit it again."
                    )
                place = functools.partial(self._place, block, rain[block.where])
                parallel_map(place, range(len(block.values)))
            elif block.variable in samples:
                sampled[block.variable][block.where] = block.values[..., samples[block.variable]]
        sampled[RAIN] = rain.take(samples[RAIN], axis=-1)
        source = "published" if self.run else "downscaled"
        return Candidate(self.init, self.days, target, rain, self.model, source), sampled  # type: ignore[arg-type]

    def _place(self, block: Block, rain: np.ndarray, member: int) -> None:
        rain[member] = block.values[member] if self.run else as_published(block.values[member])


class Forecasts:
    def __init__(self, config: Config, scope: Scope, places: Places) -> None:
        self._config, self._scope, self._places = config, scope, places
        archive = open_forecasts(config.forecast)
        self._read = functools.lru_cache(1)(lambda init: archive.read(init, places))
        self._method = functools.lru_cache(len(scope.methods))(self._load)
        if scope.cross_validate:
            self._fits = LeftOutFits(config, scope.methods, scope.years, (), scope.minutes)
            self._read = functools.lru_cache(1)(self._fits.ensemble)

    def open(self, task: Task) -> PendingForecast:
        if task.published:
            return self._published(task.method, task.init)
        left_out = task.init.year if self._scope.cross_validate else None
        method, ensemble = self._method(task.method, left_out), self._read(task.init)
        return PendingForecast(
            task.method,
            task.init,
            ensemble.days,
            method.targets,
            f"without {left_out}" if left_out else method.model.record.id,
            None,
            method.model.saw(ensemble.days),
            method.members(ensemble),
            functools.partial(method.apply, ensemble),
        )

    def _load(self, method: str, left_out: int | None) -> Method[Any]:
        config = self._config
        model = self._fits.model(method, left_out) if left_out else current_model(config, method)
        return load_method(config, model)

    def _published(self, method: str, init: date) -> PendingForecast:
        forecast = PublishedForecast.open(self._config.store, method, init)
        if not forecast.places.matches(self._places):
            raise InputError(
                f"The published {method} forecast of {init} has {forecast.places}, but the "
                f"observations have {self._places}. Restore [observations] and [domain] in "
                f"{self._config.origin}, or use --fresh."
            )
        manifest = forecast.manifest
        return PendingForecast(
            method,
            init,
            forecast.days,
            forecast.targets,
            manifest.model,
            manifest.run,
            manifest.in_training_years,
            forecast.members,
            functools.partial(_members, forecast),
        )


def _members(forecast: PublishedForecast) -> Iterator[Block]:
    """Each member is read once, as many at a time as there are cores, and unpacked in parts."""
    targets = forecast.targets
    every = [(member, name) for name in forecast.variables for member in range(forecast.members)]
    for part in spans(len(every), min(thread_count(), 4)):
        packed = parallel_map(lambda which: forecast.packed(*which), every[part])
        for (member, name), values in zip(every[part], packed, strict=True):
            for days in spans(len(values), max(1, _VALUES_IN_CACHE // values[0].size)):
                block = unpack(targets[name].gather(values[days]), name)
                yield Block(member, days.start, block[None], name)


def raw_rain(config: Config, places: Places, init: date, days: np.ndarray) -> Field | None:
    """The coarse rain of a start, if the archive still has it for these days."""
    with suppress(InputError, NotArrivedError):
        ensemble = open_forecasts(config.forecast).read_variables(init, places, ())
        if np.array_equal(ensemble.days[: days.size], days):
            return ensemble.rain
    return None
