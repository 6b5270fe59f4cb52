"""Compiled kernels, and the one pool of threads that runs them.

Kernels are serial and release the GIL. Running them on our own pool, not numba's, lets them be
called from several threads at once and keeps a worker to its share of the cores.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# The netCDF and HDF5 libraries crash when two threads enter them. Hold this around every call.
NETCDF_LOCK = threading.RLock()

# Everything but the assumption that no value is NaN or infinite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_POOL_NAME = "rainscale-kernel"
_unregistered: list[Callable[..., Any]] = []
_compile_lock = threading.Lock()
_thread_limit: int | None = None


def kernel(function: F) -> F:
    """Compile with numba on first use, so that importing a module stays quick."""
    compiled: list[Callable[..., Any]] = []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with _compile_lock:
            if not compiled:
                compiled.append(_compile(function))
        return compiled[0](*arguments)

    return cast(F, call)


def kernel_helper(function: F) -> F:
    """Let kernels call this function."""
    _unregistered.append(function)
    return function


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba
    from numba.extending import register_jitable

    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy"}
    while _unregistered:
        register_jitable(forceinline=True, **options)(_unregistered.pop())
    return numba.njit(nogil=True, cache=True, **options)(function)


def limit_threads(count: int | None) -> None:
    """Keep this process to `count` threads of work. None means every core that it may use."""
    global _thread_limit
    _thread_limit = count


def thread_count() -> int:
    if _thread_limit:
        return _thread_limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process too, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME)


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    work = list(items)
    nested = threading.current_thread().name.startswith(_POOL_NAME)
    if nested or len(work) < 2 or thread_count() == 1:
        return [function(item) for item in work]
    return list(_pool(thread_count(), os.getpid()).map(function, work))


def spans(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `total`."""
    return [slice(first, min(first + size, total)) for first in range(0, total, size)]
