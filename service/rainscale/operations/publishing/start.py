"""Publishes one start's methods: whether each needs it, then its files, then its manifest."""

import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, Literal

from rainscale.config import Config
from rainscale.config.sources import ForecastConfig
from rainscale.core.logs import log
from rainscale.core.parallel import limit_threads
from rainscale.core.places import Places
from rainscale.core.stopwatch import Stopwatch
from rainscale.core.version import SOFTWARE
from rainscale.errors import ConflictError, NotArrivedError, RainscaleError
from rainscale.ingest import open_forecasts
from rainscale.methods.base import Method
from rainscale.operations.lookup.forecasts import OtherDomainError
from rainscale.operations.lookup.models import (
    current_id,
    load_method,
    require_match,
    run_settings,
    stored_model,
)
from rainscale.operations.lookup.seen import Seen
from rainscale.operations.publishing.admission import Admitted, admit
from rainscale.operations.publishing.products import product_settings
from rainscale.operations.publishing.reading import Reading, read_ahead, read_soon
from rainscale.operations.publishing.run_files import write_run
from rainscale.publish.latest import advance_latest
from rainscale.publish.manifest import (
    FORMAT,
    Manifest,
    Publisher,
    forecast_folder,
    manifest_key,
    read_issued,
)
from rainscale.publish.publisher import WRITING_MARKER, is_whole, with_free_run_id
from rainscale.publish.records import read_replaceable
from rainscale.storage import Entry, is_remote, open_store
from rainscale.storage.records import digest, write_record

# What outdates a forecast: changed input values, those or another model or settings, or anything.
Republish = Literal["inputs", "model", "always"]

_FEW_PLACES, _FEW_BYTES = 16, 1 << 24

# The last model that each method used. A backfill worker so loads each once.
_loaded: dict[str, tuple[str, Method[Any]]] = {}
_loading = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    method: str
    init: date
    state: Literal["published", "unchanged", "withdrawn", "held", "failed"]
    manifest: Manifest | None = None
    error: RainscaleError | None = None


def _name(path: str) -> str:
    return path.replace("\\", "/").rpartition("/")[2]


def inputs_digest(files: Sequence[Entry]) -> str:
    """By name and not by folder, so that hosts that mount the archive elsewhere agree."""
    return digest(sorted((_name(file.key), file.size, file.version) for file in files))


def reading_of(source: ForecastConfig) -> dict[str, Any]:
    """The keys that change how files are read, without those that only say where they are."""
    places: Any = {"path": True, "cache": True, "variables": {"__all__": {"path"}}}
    return source.model_dump(exclude=places, exclude_defaults=True)


class Start:
    """One start's input, read once for all methods."""

    def __init__(
        self, config: Config, init: date, by: Publisher, accept: bool, following: date | None
    ) -> None:
        self.config, self.init = config, init
        self._by, self._accept, self._following = by, accept, following
        self.store, self.archive = open_store(config.store), open_forecasts(config.forecast)
        self.files: list[Entry] = []
        self._readings: dict[str, Future[Reading]] = {}

    def publish(self, name: str, model_id: str | None, republish: Republish) -> Outcome:
        config, init, clock = self.config, self.init, Stopwatch()
        self.files = self.files or self.archive.files(init)
        model_id = model_id or current_id(config, name)
        settings = digest(
            run_settings(config, name),
            reading_of(config.forecast),
            config.runtime.precision,
            *product_settings(config),
        )
        if republish == "always":
            previous, version = read_replaceable(
                self.store, manifest_key(name, init), Manifest, FORMAT
            )
        else:
            previous, version = read_issued(self.store, name, init)
        if previous and republish != "always":
            seen = Seen(config, name)
            if fault := not previous.withdrawn and seen.other_domain(init, previous.model):
                raise OtherDomainError(config.store, name, init, fault)
            if republish == "inputs" or (previous.model, previous.settings_digest) == (
                model_id,
                settings,
            ):
                if self._stands(previous, seen, model_id, settings):
                    return self._leave(previous)
                if not previous.input_values and self._has_model(previous):
                    # The files may only have been touched, and its own model then changes nothing.
                    model_id = previous.model
        self.store.require_conditions()
        clock.lap("lookup")
        method = self._method(name, model_id, settings)
        clock.lap("model")
        _, received, values = self._read(method.model.target.places).result()
        self._use_spare_threads(method.model.target.places)
        clock.lap("read")
        accept = self._accept or bool(previous and previous.accepted and _within(values, previous))
        admitted = admit(config, method.model, received, accept=accept)
        clock.lap("checks")
        manifest = self._write_run(method, admitted, values, settings, previous, clock)
        if inputs_digest(self.archive.files(init)) != manifest.inputs_digest:
            raise NotArrivedError(
                f"The files of {init} changed while they were read, so nothing was published. "
                "Run again once they have all arrived."
            )
        outcome = self._commit(manifest, version)
        advance_latest(self.store, name, init)
        self.store.delete(f"{forecast_folder(name, init)}/{manifest.run}/{WRITING_MARKER}")
        for warning in manifest.diagnostics.get("warnings", []):
            log.warning(warning, method=name, init=str(init))
        clock.lap("commit")
        log.info(outcome.state.capitalize(), method=name, init=str(init), **clock.report())
        return outcome

    def _stands(self, issued: Manifest, seen: Seen, model_id: str, settings: str) -> bool:
        """Whether it is whole, and the input holds no value that it was not made from."""
        init, inputs = self.init, inputs_digest(self.files)
        folder = forecast_folder(issued.method, init)
        if not is_whole(self.store, folder, issued.run, issued.files):
            return False
        if inputs == issued.inputs_digest or seen.same_values(init, issued.run, inputs):
            return True
        try:
            if issued.input_values or issued.withdrawn:
                self.archive.check(init)
                places = self._method(issued.method, model_id, settings).model.target.places
                same = not issued.input_values or _within(
                    self._read(places).result().member_digests, issued
                )
            else:
                # The first release kept no digests of values, so only a purge can be told.
                names, made = set(map(_name, issued.inputs)), issued.created.timestamp()
                same = len(self.files) < len(issued.inputs) and all(
                    _name(file.key) in names and file.modified <= made for file in self.files
                )
                self.archive.check(init)
        except NotArrivedError:
            # Members were purged, or a correction is arriving. Its next file brings another look.
            same = True
        if same and inputs_digest(self.archive.files(init)) == inputs:
            seen.mark_same_values(init, issued.run, inputs)
        return same

    def _leave(self, issued: Manifest) -> Outcome:
        if issued.withdrawn:
            log.warning(
                f"It stays withdrawn: {issued.withdrawn.reason}. `rainscale run --force` publishes "
                "it again.",
                method=issued.method,
                init=str(self.init),
            )
            return Outcome(issued.method, self.init, "withdrawn", issued)
        # A run killed just after its manifest has not done this yet.
        advance_latest(self.store, issued.method, self.init)
        return Outcome(issued.method, self.init, "unchanged", issued)

    def _has_model(self, issued: Manifest) -> bool:
        return bool(self.store.stat(f"models/{issued.method}/{issued.model}/model.json"))

    def _method(self, name: str, model_id: str, settings: str) -> Method[Any]:
        key = digest(model_id, settings, self.config.runtime.model_dump())
        with _loading:
            if _loaded.get(name, ("",))[0] != key:
                _loaded.pop(name, None)
                model = stored_model(self.config, name, model_id)
                log.info("Loaded model", method=name, model=model_id)
                # The input is read while the network's session is built.
                self._read(model.target.places)
                _loaded[name] = key, load_method(self.config, model)
            else:
                require_match(self.config, _loaded[name][1].model)
            return _loaded[name][1]

    def _read(self, places: Places) -> Future[Reading]:
        if str(places) not in self._readings:
            self._readings[str(places)] = read_soon(self.archive, self.init, places, self.files)
        return self._readings[str(places)]

    def _use_spare_threads(self, places: Places) -> None:
        """A small start is all Python, where threads only take turns, and that slows it."""
        size, source = sum(file.size for file in self.files), self.config.forecast
        if places.size <= _FEW_PLACES and size <= _FEW_BYTES and not is_remote(source.path):
            limit_threads(1)
        elif self._following:
            read_ahead(open_forecasts(source), self._following, places)

    def _write_run(
        self,
        method: Method[Any],
        admitted: Admitted,
        values: list[str],
        settings: str,
        previous: Manifest | None,
        clock: Stopwatch,
    ) -> Manifest:
        model, init, days = method.model, self.init, admitted.ensemble.days
        name = model.record.method
        made_from: dict[str, Any] = {
            "input_values": values,
            "model": model.record.id,
            "settings_digest": settings,
            "provider": method.provider,
            "software": SOFTWARE,
            "accepted": admitted.accepted,
        }

        def write(run_id: str) -> Manifest:
            self.store.write(f"{forecast_folder(name, init)}/{run_id}/{WRITING_MARKER}", b"")
            written = write_run(self.config, self.store, method, admitted, run_id, clock)
            return Manifest(
                method=name,
                init=init,
                run=run_id,
                precision=method.precision,
                first_day=days[0].item(),
                days=days.size,
                in_training_years=model.saw(days),
                inputs=[file.key for file in self.files],
                inputs_digest=inputs_digest(self.files),
                published_by=self._by,
                created=datetime.now(UTC),
                **made_from,
                **vars(written),
            )

        again = previous and not previous.withdrawn
        again = again and previous and previous.model_dump(include=set(made_from)) == made_from
        # A superseded run's folder is never taken up again, since `prune` may be emptying it.
        identity = (made_from, previous and previous.created)
        return with_free_run_id(identity, write, previous.run if previous and again else None)

    def _commit(self, manifest: Manifest, version: str) -> Outcome:
        key = manifest_key(manifest.method, self.init)
        try:
            write_record(self.store, key, manifest, expect=version)
        except ConflictError:
            winner = read_issued(self.store, manifest.method, self.init)[0]
            identity = {"input_values", "model", "settings_digest", "withdrawn"}
            if not winner or winner.model_dump(include=identity) != manifest.model_dump(
                include=identity
            ):
                raise ConflictError(
                    f"Another process withdrew {self.store.url(key)}, or wrote it from other "
                    "inputs or another model, while this run was working. Run again to replace it."
                ) from None
            # A write that is retried after its answer was lost meets itself.
            if winner.created != manifest.created:
                return Outcome(manifest.method, self.init, "unchanged", winner)
        return Outcome(manifest.method, self.init, "published", manifest)


def _within(values: Sequence[str], issued: Manifest) -> bool:
    return Counter(values) <= Counter(issued.input_values)
