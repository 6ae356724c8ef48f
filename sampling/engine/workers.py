"""Run numbered tasks here, in local processes or on any executor, and take the results in order."""

import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from cases.errors import InputError, whole_number

Task = TypeVar("Task")
Result = TypeVar("Result")
Workers = int | Executor

_TASKS_AHEAD = 2  # for each worker, so that none waits while a result is merged
_MOST_RESTARTS = 3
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
    crew = _Crew(job, workers)
    waiting: deque[list[Any]] = deque()
    tasks = iter(tasks)
    try:
        while True:
            room = _TASKS_AHEAD * crew.size() - len(waiting)
            waiting.extend([task, crew.submit(task)] for task in itertools.islice(tasks, max(room, 0)))
            if not waiting:
                return
            crew.await_first(waiting)
            yield waiting.popleft()[1].result()[0]
    finally:
        crew.dismiss(future for _, future in waiting)


class _Crew:
    """Workers that keep the job. A new one answers None, and then gets the task again with the job."""

    def __init__(self, job: Callable[[Any], Any], workers: Workers) -> None:
        try:
            self._pickled = cloudpickle.dumps(job)  # by value, for classes from a notebook
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The model or method cannot be sent to workers ({error}). Use workers=1, or let it open its "
                "files and solvers on first use."
            ) from error
        self._key, self._workers = uuid.uuid4().hex, workers
        self._restarts = 0
        self._executor = self._start()

    def size(self) -> int:
        if isinstance(self._workers, int):
            return self._workers
        client = getattr(self._executor, "_client", None)  # Executor has no public way to say
        threads = sum(client.nthreads().values()) if client else getattr(self._executor, "_max_workers", 0)
        return threads or os.cpu_count() or 1

    def submit(self, task: object, with_job: bool = False) -> Future:
        try:
            return self._executor.submit(_perform, self._key, self._pickled if with_job else None, task)
        except BrokenExecutor as error:
            failed: Future = Future()
            failed.set_exception(error)
            return failed

    def await_first(self, waiting: deque[list[Any]]) -> None:
        """Wait until the first task has its result, meanwhile sending again those that came back undone."""
        while True:
            running = [future for _, future in waiting if not future.done()]
            try:
                undone = [entry for entry in waiting if entry[1] not in running and entry[1].result() is None]
            except BrokenExecutor:
                if not isinstance(self._workers, int) or self._restarts == _MOST_RESTARTS:
                    raise
                self.dismiss([])
                self._restarts, self._executor, undone = self._restarts + 1, self._start(), list(waiting)
            for entry in undone:
                entry[1] = self.submit(entry[0], with_job=True)
            if not undone:
                if waiting[0][1] not in running:
                    return
                wait(running, return_when="FIRST_COMPLETED")

    def dismiss(self, futures: Iterable[Future]) -> None:
        if isinstance(self._workers, int):
            # What they are still working on is not wanted. Letting them finish keeps the pool's pipes whole.
            self._executor.shutdown(wait=False, cancel_futures=True)
        else:
            for future in futures:
                future.cancel()

    def _start(self) -> Executor:
        if not isinstance(self._workers, int):
            return self._workers
        # Forking starts at once and needs no `if __name__ == "__main__"`, but is safe only on Linux.
        chosen = multiprocessing.get_start_method(allow_none=True)
        context = multiprocessing.get_context(chosen or ("fork" if sys.platform == "linux" else "spawn"))
        return ProcessPoolExecutor(self._workers, context, initializer=_prepare_process)


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which has the results
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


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
