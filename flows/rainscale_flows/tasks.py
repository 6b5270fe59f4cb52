"""The one Prefect task: a start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from rainscale.config import Config
from rainscale.errors import RainscaleError
from rainscale.operations.service.poll import Job, carry_out
from rainscale.operations.service.summary import Result

_AMISS = ("failed", "held")


class FailedStartError(RainscaleError):
    """Marks the task run as failed, and still carries every method's result."""

    def __init__(self, results: list[Result]) -> None:
        super().__init__(results)
        self.results = results

    def __str__(self) -> str:
        return " ".join(f"{r.method}: {r.cause}" for r in self.results if r.state in _AMISS)


def publish(config: Config, job: Job) -> list[Result]:
    results = carry_out(config, job)
    if any(result.state in _AMISS for result in results):
        raise FailedStartError(results)
    return results


def as_task(function: Any) -> Task[Any, list[Result]]:
    # The store says what is done, so Prefect must not; and storage retries on its own.
    return Task(
        function,
        name="publish-start",
        task_run_name="{job.init}",
        cache_policy=NO_CACHE,
        persist_result=False,
    )


def results_of(state: State[Any]) -> list[Result]:
    try:
        return state.result()
    except FailedStartError as error:
        return error.results


def publish_here(config: Config, jobs: Sequence[Job]) -> Iterator[list[Result]]:
    """One start at a time, since each uses every core or the whole GPU."""
    task = as_task(publish)
    for job, following in zip_longest(jobs, [job.init for job in jobs[1:]]):
        yield results_of(task(config, replace(job, following=following), return_state=True))
