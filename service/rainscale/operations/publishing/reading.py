"""Reads a start's input on another thread, and the next start's while this one is written."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from typing import NamedTuple

from rainscale.core.places import Places
from rainscale.ingest import ForecastArchive, Received
from rainscale.operations.publishing.admission import member_digests
from rainscale.storage import Entry


class Reading(NamedTuple):
    # As listed before they were read.
    files: Sequence[Entry]
    received: Received
    member_digests: list[str]


# At most one, by what was asked for.
_ahead: dict[tuple[str, date, str], Future[Reading]] = {}


def read_soon(
    archive: ForecastArchive, init: date, places: Places, files: Sequence[Entry]
) -> Future[Reading]:
    """What was read ahead will do only if it went well, and is of these very files."""
    early = _ahead.pop(_key(archive, init, places), None)
    if early and not early.exception() and early.result().files == files:
        return early
    return _begin(archive, init, places, files)


def read_ahead(archive: ForecastArchive, init: date, places: Places) -> None:
    if (key := _key(archive, init, places)) not in _ahead:
        _ahead.clear()
        _ahead[key] = _begin(archive, init, places)


def _key(archive: ForecastArchive, init: date, places: Places) -> tuple[str, date, str]:
    return archive.config.model_dump_json(), init, str(places)


def _begin(
    archive: ForecastArchive, init: date, places: Places, files: Sequence[Entry] = ()
) -> Future[Reading]:
    def read() -> Reading:
        listed, received = files or archive.files(init), archive.receive(init, places)
        return Reading(listed, received, member_digests(received.ensemble))

    thread = ThreadPoolExecutor(1)
    reading = thread.submit(read)
    thread.shutdown(wait=False)
    return reading
