"""Scores a year's starts, in this process or on a worker."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from rainscale.config import Config
from rainscale.core.dates import format_years, parse_years, year_of
from rainscale.core.logs import log
from rainscale.core.stopwatch import Stopwatch
from rainscale.core.target import Target
from rainscale.core.variables import RAIN
from rainscale.core.version import SOFTWARE
from rainscale.errors import InputError, StorageError
from rainscale.ingest import observed_variables
from rainscale.operations.service.workers import kept
from rainscale.operations.verification.forecasts import Forecasts, PendingForecast, Scope, Task
from rainscale.operations.verification.sites import site_cells, sites_to_verify
from rainscale.storage import open_store
from rainscale.storage.records import digest
from rainscale.verify.kept import keep_tally, kept_tally
from rainscale.verify.periods.history import PeriodHistory
from rainscale.verify.record import Record
from rainscale.verify.reference import Reference, ReferenceRule
from rainscale.verify.tally import Tally

# Methods fitted on different years may cover different cells, and each set has its reference.
_REFERENCES_KEPT = 3


@dataclass(eq=False)
class Scored:
    """Keeps the starts that a model saw in training apart from those that it did not."""

    # By method, and whether in training.
    tallies: dict[tuple[str, bool], Tally] = field(default_factory=dict)
    seen: defaultdict[str, list[date]] = field(default_factory=lambda: defaultdict(list))
    unobserved: set[date] = field(default_factory=set)

    def add(self, key: tuple[str, bool], tally: Tally) -> None:
        if self.tallies.setdefault(key, tally) is not tally:
            self.tallies[key].merge(tally)

    def merge(self, other: "Scored") -> None:
        for key, tally in other.tallies.items():
            self.add(key, tally)
        for method, starts in other.seen.items():
            self.seen[method] += starts
        self.unobserved |= other.unobserved


@dataclass(frozen=True)
class Job:
    # Names the verification, so that a worker keeps its references and models for no other.
    identity: str
    scope: Scope
    tasks: Sequence[Task]
    # Whether to score the starts that were seen in training, or the others.
    in_training: bool


def score_job(config: Config, job: Job) -> Scored:
    return scorer_for(config, job.identity, job.scope).score(job)


def scorer_for(config: Config, identity: str, scope: Scope) -> "Scorer":
    return kept(identity, lambda: Scorer(config, scope))


class Scorer:
    def __init__(self, config: Config, scope: Scope) -> None:
        self._config, self._store = config, open_store(config.store)
        observations = observed_variables(config.observations, config.domain)
        self._records = {name: Record(each) for name, each in observations.items()}
        self.rain, self.sites = self._records[RAIN], sites_to_verify(config.verify)
        self._forecasts = Forecasts(config, scope, self.rain.places)
        self._references: dict[bytes, tuple[Reference, dict[str, PeriodHistory]]] = {}
        held = np.unique(year_of(self.rain.days)).tolist()
        chosen = parse_years(config.verify.reference_years or held)
        self.reference_years = [year for year in held if year in chosen]
        if not self.reference_years:
            raise InputError(
                f"{config.origin}: verify.reference_years is {format_years(chosen)}, but the "
                f"observations are of {format_years(held)}. Choose years among those."
            )
        years = tuple(self.reference_years)
        self._rule = ReferenceRule(config.verify.window_days, config.forecast.days, years)

    def score(self, job: Job) -> Scored:
        scored = Scored()
        for task in job.tasks:
            pending = self._forecasts.open(task)
            if pending.in_training != job.in_training:
                scored.seen[task.method].append(task.init)
            elif tally := self._tally(pending):
                scored.add((task.method, pending.in_training), tally)
            else:
                scored.unobserved.add(task.init)
        return scored

    def _tally(self, pending: PendingForecast) -> Tally | None:
        method, init = pending.method, pending.init
        tally, clock = Tally(self.rain.places, self._config.verify.peak_mm), Stopwatch()
        identity = self._identity(pending) if pending.run else ""
        if identity and kept_tally(self._store, method, init, identity, tally):
            log.info("Already scored", method=method, init=str(init))
            return tally
        reference, histories = self._reference(pending.targets)
        truth = reference.truth(pending.days)
        clock.lap("reference")
        if np.isnan(truth.observed).all():
            return None
        forecast, sampled = pending.load({name: own.cells for name, own in histories.items()})
        clock.lap("read")
        for name, own in histories.items():
            tally.add_periods(name, init, own.target, own.score(init, pending.days, sampled[name]))
        tally.add(forecast, truth, reference.sites)
        if identity:
            try:
                keep_tally(self._store, method, identity, tally)
            except StorageError as error:
                log.warning("This start will be scored again next time", cause=str(error))
        clock.lap("score")
        log.info("Scored", method=method, init=str(init), source=forecast.source, **clock.report())
        return tally

    def _identity(self, pending: PendingForecast) -> str:
        days, window = pending.days, self._rule.window_days
        around = np.arange(days[0] - window, days[-1] + window + 1)
        checksums = {}
        for name, record in self._records.items():
            others = self._rule.other_years(around, record.days)
            checksums[name] = record.checksum(np.union1d(days, others[~np.isnat(others)]))
        settings = self._config.verify.model_dump(include={"window_days", "peak_mm"})
        return digest(pending.run, checksums, settings, repr(self.sites), SOFTWARE)

    def _reference(
        self, targets: Mapping[str, Target]
    ) -> tuple[Reference, dict[str, PeriodHistory]]:
        targets = {name: target for name, target in targets.items() if name in self._records}
        key = b"".join(name.encode() + target.mask.tobytes() for name, target in targets.items())
        if key not in self._references:
            if len(self._references) == _REFERENCES_KEPT:
                del self._references[next(iter(self._references))]
            cells = site_cells(targets[RAIN], self.sites, str(self._config.verify.sites))
            self._references[key] = (
                Reference(self.rain, targets[RAIN], self._rule, cells),
                {n: PeriodHistory(self._records[n], n, t, self._rule) for n, t in targets.items()},
            )
        return self._references[key]
