"""Downscales one start and publishes it."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date

from rainscale.config import Config
from rainscale.core.dates import as_date
from rainscale.core.logs import log
from rainscale.core.parallel import limit_threads
from rainscale.errors import HeldError, NotArrivedError, RainscaleError, StorageError
from rainscale.methods.neural.runtime import choose_provider
from rainscale.operations.lookup.forecasts import OtherDomainError
from rainscale.operations.lookup.models import chosen_methods
from rainscale.operations.lookup.starts import newest_complete_start
from rainscale.operations.publishing.start import Outcome, Republish, Start, inputs_digest
from rainscale.operations.service.failures import clear_failure, record_failure
from rainscale.operations.service.notify import Notifier
from rainscale.operations.service.summary import Result
from rainscale.publish.manifest import Publisher


def run(
    config: Config,
    init: date | str | None = None,
    methods: Iterable[str] | None = None,
    *,
    force: bool = False,
    accept: bool = False,
) -> list[Outcome]:
    """Downscale and publish one start, by default the newest complete one.

    A forecast that is up to date is left alone unless `force` is set. `accept` publishes a start
    that would be held. If a method fails, the others are still published, and then the first error
    is raised.
    """
    names = chosen_methods(config, methods)
    if config.runtime.device == "cuda":
        choose_provider("cuda")
    start = as_date(init) if init else newest_complete_start(config)
    with Notifier(config, names) as notifier:
        republish: Republish = "always" if force else "model"
        outcomes = publish_start(config, start, names, republish=republish, accept=accept)
        for outcome in outcomes:
            if outcome.state != "failed":
                notifier.result(Result.of(outcome))
    errors = list({str(o.error): o.error for o in outcomes if o.error}.values())
    for error in errors[1:]:
        log.error(str(error))
    if errors:
        raise errors[0]
    return outcomes


def publish_start(
    config: Config,
    init: date,
    methods: Sequence[str],
    *,
    models: Mapping[str, str] | None = None,
    republish: Republish = "model",
    accept: bool = False,
    by: Publisher = "run",
    following: date | None = None,
) -> list[Outcome]:
    """Publish each method that is not up to date. An error is an outcome, and stops no other.

    `models` names a stored model to use in place of the current one. The `following` start is
    read meanwhile.
    """
    limit_threads(config.runtime.threads)
    start, outcomes = Start(config, init, by, accept, following), []
    for method in methods:
        try:
            outcome = start.publish(method, (models or {}).get(method), republish)
            clear_failure(start.store, method, init)
        except RainscaleError as error:
            held = isinstance(error, HeldError)
            outcome = Outcome(method, init, "held" if held else "failed", error=error)
            # Another domain's forecast has not failed, as its own configuration sees it.
            if not isinstance(error, NotArrivedError | OtherDomainError):
                with suppress(StorageError):
                    record_failure(start.store, method, init, error, inputs_digest(start.files))
        outcomes.append(outcome)
    return outcomes
