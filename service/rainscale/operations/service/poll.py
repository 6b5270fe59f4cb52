"""Finds the starts that need work and publishes one: the path that watch and backfill share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime

from rainscale.config import Config
from rainscale.core.logs import log
from rainscale.errors import RainscaleError
from rainscale.ingest import open_forecasts
from rainscale.operations.lookup.seen import Seen
from rainscale.operations.publishing.start import Republish, inputs_digest
from rainscale.operations.run import publish_start
from rainscale.operations.service.failures import read_failures, record_failure
from rainscale.operations.service.overdue import overdue_starts
from rainscale.operations.service.published import Publication, issued
from rainscale.operations.service.summary import Result, Summary
from rainscale.publish.latest import mend_latest
from rainscale.publish.manifest import Publisher
from rainscale.storage import Entry, open_store


@dataclass(frozen=True)
class Job:
    """One start, and the methods that it still needs."""

    init: date
    methods: tuple[str, ...]
    inputs_digest: str
    republish: Republish = "inputs"
    by: Publisher = "watch"
    # Stored models to use in place of the current ones.
    models: Mapping[str, str] = field(default_factory=dict)
    # The start that this process will be given next, if that is known.
    following: date | None = None


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    listing: dict[date, list[Entry]]
    # By method and start, withdrawn forecasts too.
    published: dict[str, dict[date, Publication]]
    up_to_date: int


def fetch_first(config: Config) -> tuple[list[Result], RainscaleError | None]:
    """The newest start if it is due and not to be had yet, and any fault, to be raised last."""
    if config.fetch is None:
        return [], None
    from rainscale.operations.fetch import fetch_what_is_due

    try:
        waiting = [each for each in fetch_what_is_due(config) if each.state == "waiting"]
    except RainscaleError as error:
        return [], error
    causes = {max(each.starts): each.cause for each in waiting if each.starts}
    return [
        Result(method=method, init=init, state="waiting", cause=causes[init])
        for init in sorted(causes)[-1:]
        for method in config.methods
    ], None


def plan(
    config: Config,
    methods: Sequence[str],
    wanted: Callable[[date], bool],
    republish: Republish = "inputs",
    by: Publisher = "watch",
) -> Plan:
    """The work, newest start first, from listings alone: no forecast file is opened."""
    store = open_store(config.store)
    listing = open_forecasts(config.forecast).listing()
    if not listing:
        log.warning(f"No file fits {config.forecast.path} yet. If one should, mend forecast.path.")
    listing = {init: entries for init, entries in listing.items() if wanted(init)}
    published = {method: issued(store, method, save=True) for method in methods}
    failed = {method: read_failures(store, method) for method in methods}
    for method, found in published.items():
        if found:
            standing = [init for init, publication in found.items() if not publication.withdrawn]
            mend_latest(store, method, max(standing, default=None))
    seen = {method: Seen(config, method, save=True) for method in methods}

    def up_to_date(method: str, init: date, inputs: str) -> bool:
        found = published[method].get(init)
        if not found or republish == "model" or init in failed[method]:
            return False
        same = found.inputs_digest == inputs or seen[method].same_values(init, found.run, inputs)
        return same and bool(found.withdrawn or not seen[method].other_domain(init, found.model))

    jobs = []
    for init in sorted(listing, reverse=True):
        inputs = inputs_digest(listing[init])
        if needed := tuple(method for method in methods if not up_to_date(method, init, inputs)):
            jobs.append(Job(init, needed, inputs, republish, by))
    unchanged = len(listing) * len(methods) - sum(len(job.methods) for job in jobs)
    return Plan(jobs, listing, published, unchanged)


def carry_out(config: Config, job: Job) -> list[Result]:
    """Publish one start. Whatever goes wrong becomes a result, so that the others go on."""
    try:
        outcomes = publish_start(
            config,
            job.init,
            job.methods,
            models=job.models,
            republish=job.republish,
            by=job.by,
            following=job.following,
        )
    except Exception as error:
        if len(job.methods) > 1:
            alone = (replace(job, methods=(method,)) for method in job.methods)
            return [result for single in alone for result in carry_out(config, single)]
        log.error("Unexpected error", init=str(job.init), method=job.methods[0], exc_info=error)
        return give_up(config, job, f"Unexpected {type(error).__name__}: {error}")
    return [Result.of(outcome) for outcome in outcomes]


def give_up(config: Config, job: Job, cause: str) -> list[Result]:
    """Record a failure that `publish_start` could not."""
    store = open_store(config.store)
    for method in job.methods:
        record_failure(store, method, job.init, RainscaleError(cause), job.inputs_digest)
    return [Result(method=m, init=job.init, state="failed", cause=cause) for m in job.methods]


def find_overdue(config: Config, work: Plan, summary: Summary) -> dict[date, str]:
    published = {init for starts in work.published.values() for init in starts}
    missing = {result.init: result.cause for result in summary.waiting}
    overdue = overdue_starts(config.watch, work.listing, published, missing, datetime.now(UTC))
    return {init: f"{why} {missing.get(init) or ''}".strip() for init, why in overdue.items()}
