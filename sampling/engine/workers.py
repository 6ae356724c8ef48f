"""Run numbered tasks here, in local processes or on any executor, and take the results in order."""

import itertools
import multiprocessing
import os
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, wait
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from cases.errors import InputError, whole_number
from sampling.engine.processes import local_map

Task = TypeVar("Task")
Result = TypeVar("Result")
Workers = int | Executor

_TASKS_AHEAD = 2  # for each worker, so that none waits while a result is merged
_RECOUNT_S = 1.0  # counting a cluster's workers is a round trip to its scheduler
_JOBS_KEPT = 2
_here = threading.local()  # a job works in its own arrays, so threads may not share one


def checked_workers(workers: object) -> Workers:
    return workers if isinstance(workers, Executor) else whole_number("workers", workers)


def ordered_map(
    job: Callable[[Task], Result], tasks: Iterable[Task], workers: Workers = 1
) -> Generator[Result, None, None]:
    """`job(task)` for each task, in order. `job` is sent to each worker once. Close it to stop early."""
    workers = checked_workers(workers)
    if workers == 1:
        yield from map(job, tasks)
        return
    try:
        pickled_job = cloudpickle.dumps(job)  # by value, for classes from a notebook
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The model or method cannot be sent to workers ({error}). Use workers=1, or let it open its "
            "files and solvers on first use."
        ) from error
    if isinstance(workers, int):
        yield from local_map(pickled_job, tasks, workers)
    else:
        yield from _ExecutorMap(pickled_job, workers).results(tasks)


class _ExecutorMap:
    """The workers keep the job. A new one answers None, and then gets the task again with the job."""

    def __init__(self, pickled_job: bytes, executor: Executor) -> None:
        self._pickled_job, self._executor, self._key = pickled_job, executor, uuid.uuid4().hex
        self._waiting: deque[list[Any]] = deque()  # [task, future]

    def results(self, tasks: Iterable[Any]) -> Generator[Any, None, None]:
        tasks, waiting, recount_at = iter(tasks), self._waiting, -float("inf")
        try:
            while True:
                if time.monotonic() >= recount_at:
                    size, recount_at = self._size(), time.monotonic() + _RECOUNT_S
                room = max(_TASKS_AHEAD * size - len(waiting), 0)
                waiting.extend([task, self._submit(task)] for task in itertools.islice(tasks, room))
                if not waiting:
                    return
                self._await_first()
                yield waiting.popleft()[1].result()[0]
        finally:
            for _, future in waiting:
                future.cancel()

    def _size(self) -> int:
        client = getattr(self._executor, "_client", None)  # Executor has no public way to say
        threads = sum(client.nthreads().values()) if client else getattr(self._executor, "_max_workers", 0)
        return threads or os.cpu_count() or 1

    def _submit(self, task: object, with_job: bool = False) -> Future:
        return self._executor.submit(_perform, self._key, self._pickled_job if with_job else None, task)

    def _await_first(self) -> None:
        """Wait until the first task has its result, meanwhile sending again those that came back undone."""
        while True:
            running = {future for _, future in self._waiting if not future.done()}
            undone = [each for each in self._waiting if each[1] not in running and each[1].result() is None]
            for entry in undone:
                entry[1] = self._submit(entry[0], with_job=True)
            if not undone:
                if self._waiting[0][1] not in running:
                    return
                wait(running, return_when="FIRST_COMPLETED")


def _perform(key: str, pickled_job: bytes | None, task: object) -> tuple[Any] | None:
    jobs = vars(_here).setdefault("jobs", {})
    if key not in jobs:
        if pickled_job is None:
            return None
        while len(jobs) >= _JOBS_KEPT:
            del jobs[next(iter(jobs))]
        jobs[key] = pickle.loads(pickled_job)
        if multiprocessing.parent_process():
            threadpool_limits(1)  # the workers have the cores already
    return (jobs[key](task),)
