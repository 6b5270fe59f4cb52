"""Backoff for storage faults that may pass. Nothing else is tried twice."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import tenacity

from rainscale.core.logs import log
from rainscale.errors import InputError, StorageUnavailableError

T = TypeVar("T")

VARIABLE = "RAINSCALE_RETRY_SECONDS"
DEFAULT_SECONDS = 120
_limit: ContextVar[int | None] = ContextVar("retry_seconds", default=None)


@contextmanager
def impatient(seconds: int) -> Iterator[None]:
    """Give up sooner inside this block, for when someone is waiting for the answer."""
    token = _limit.set(seconds)
    try:
        yield
    finally:
        _limit.reset(token)


def _seconds() -> int:
    text = os.environ.get(VARIABLE) or str(DEFAULT_SECONDS)
    if not text.isdecimal():
        raise InputError(f"{VARIABLE} is {text!r}. Set it to a whole number of seconds.")
    return min(int(text), _limit.get() or int(text))


def with_retries(url: str, request: Callable[[], T]) -> T:
    # The first try is outside tenacity, whose set-up would slow the listing of a folder.
    try:
        return request()
    except StorageUnavailableError as error:
        seconds = _seconds()
        if not seconds:
            raise
        log.warning("Storage did not answer; trying again", url=url, cause=str(error))
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(StorageUnavailableError),
        wait=tenacity.wait_exponential(0.25, max=8) + tenacity.wait_random(0, 0.25),
        stop=tenacity.stop_after_delay(seconds),
        reraise=True,
    )
    return retrying(request)
