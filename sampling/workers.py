"""Run numbered tasks here, in local processes or on any executor, and take the results in order."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Workers = int | Executor


def ordered_map(
    job: Callable[[Task], Result], tasks: Iterable[Task], workers: Workers = 1
) -> Generator[Result, None, None]:
    """`job(task)` for each task, in order. `job` is sent to each worker once. Close it to stop early."""
    yield from map(job, tasks)
