"""Local worker processes, any of which may die at any instant.

Each has a socket of its own. The standard process pool shares one pipe and one lock among its workers, so
one that dies while it sends a result leaves the caller waiting for ever.
"""

import itertools
import multiprocessing
import os
import pickle
import queue
import selectors
import signal
import socket
import struct
import sys
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

_TASKS_AHEAD = 3  # for each worker: one in work, one to follow it, and one that waits for its turn to merge
_MOST_DEATHS = 5  # on one task, before the task is taken to be the cause
_PATIENCE_S = 0.5  # of silence, before asking whether the other side still lives
_LENGTH = struct.Struct("!Q")


def local_map(pickled_job: bytes, tasks: Iterable[Any], count: int) -> Generator[Any, None, None]:
    """The job's result for each task, in order, from up to `count` processes."""
    crew, numbered, taken = _Crew(pickled_job, count), enumerate(tasks), 0
    try:
        for turn in itertools.count():
            room = turn + _TASKS_AHEAD * count - taken
            fresh = [(n, cloudpickle.dumps(task)) for n, task in itertools.islice(numbered, room)]
            crew.unsent += fresh
            taken += len(fresh)
            if turn == taken:
                return
            result, error = pickle.loads(crew.answer(turn, is_ending=len(fresh) < room))
            if error:
                raise error
            yield result
    finally:
        for worker in crew.workers:
            worker.end()


class _Worker:
    """The caller's end of one process. `tasks` are those that it has not yet answered."""

    def __init__(self, pickled_job: bytes) -> None:
        # Forking starts at once and needs no `if __name__ == "__main__"`, but is safe only on Linux.
        chosen = multiprocessing.get_start_method(allow_none=True)
        context: Any = multiprocessing.get_context(chosen or ("fork" if sys.platform == "linux" else "spawn"))
        self.tasks: deque[tuple[int, bytes]] = deque()
        self.line, its_end = socket.socketpair()
        self.line.settimeout(_PATIENCE_S)
        with its_end:
            self.process = context.Process(target=_serve, args=(its_end,), daemon=True)
            self.process.start()
        self.send(pickled_job)

    def send(self, message: bytes) -> None:
        with suppress(EOFError, ConnectionError):  # its death is dealt with where its answer is awaited
            _send(self.line, message, self.process.is_alive)

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.line.close()


class _Crew:
    def __init__(self, pickled_job: bytes, count: int) -> None:
        self.workers: list[_Worker] = []
        self.unsent: deque[tuple[int, bytes]] = deque()
        self._pickled_job, self._count = pickled_job, count
        self._answers: dict[int, bytearray] = {}
        self._deaths: Counter[int] = Counter()

    def answer(self, number: int, is_ending: bool) -> bytearray:
        """Wait for one task's answer, keeping every worker busy meanwhile and afterwards."""
        while True:
            self._hand_out(is_ending)
            self._collect(0 if number in self._answers else _PATIENCE_S)
            if number in self._answers:
                self._hand_out(is_ending)
                return self._answers.pop(number)

    def _hand_out(self, is_ending: bool) -> None:
        while self.unsent:
            if len(self.workers) < self._count and all(worker.tasks for worker in self.workers):
                self.workers.append(_Worker(self._pickled_job))
            worker = min(self.workers, key=lambda each: len(each.tasks))
            # The last few tasks go to whoever is free first, and do not queue behind a long one.
            if len(worker.tasks) >= (1 if is_ending and len(self.unsent) < self._count else 2):
                return
            worker.tasks.append(self.unsent.popleft())
            worker.send(worker.tasks[-1][1])

    def _collect(self, timeout_s: float) -> None:
        if not (busy := [worker for worker in self.workers if worker.tasks]):
            return
        with selectors.DefaultSelector() as selector:
            for worker in busy:
                selector.register(worker.line, selectors.EVENT_READ, worker)
            ready = [key.data for key, _ in selector.select(timeout_s)]
        for worker in busy:
            if worker in ready or not worker.process.is_alive():
                try:
                    message = _receive(worker.line, worker.process.is_alive)
                except (EOFError, ConnectionError):
                    self._bury(worker)
                else:
                    self._answers[worker.tasks.popleft()[0]] = message

    def _bury(self, worker: _Worker) -> None:
        self.workers.remove(worker)
        worker.end()
        self.unsent = deque(sorted([*worker.tasks, *self.unsent]))
        self._deaths[number := worker.tasks[0][0]] += 1
        if self._deaths[number] == _MOST_DEATHS:
            raise BrokenProcessPool(
                f"{_MOST_DEATHS} workers in turn died on the same batch, the last with exit code "
                f"{worker.process.exitcode}. If memory ran out, use fewer workers. One worker shows any "
                "other fault."
            )


def _send(line: socket.socket, message: bytes, is_alive: Callable[[], bool]) -> None:
    for part in (_LENGTH.pack(len(message)), message):
        _move(line.send, memoryview(part), is_alive)


def _receive(line: socket.socket, is_alive: Callable[[], bool]) -> bytearray:
    _move(line.recv_into, memoryview(length := bytearray(_LENGTH.size)), is_alive)
    _move(line.recv_into, memoryview(message := bytearray(*_LENGTH.unpack(length))), is_alive)
    return message


def _move(step: Callable[[memoryview], int], rest: memoryview, is_alive: Callable[[], bool]) -> None:
    """A dead process's socket stays open if a child of its own has inherited it, so silence is checked."""
    while rest:
        try:
            moved = step(rest)
        except TimeoutError:
            if is_alive():
                continue
            moved = 0
        if not moved:
            raise EOFError
        rest = rest[moved:]


def _serve(line: socket.socket) -> None:
    """A worker's life. Threads do its talking, so that it computes while the caller is busy merging."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, which has the results
    multiprocessing.current_process().daemon = False  # so that a user's model may start processes
    line.setblocking(True)  # a whole answer then leaves in one call, which does not wait for the GIL
    inbox: queue.SimpleQueue[bytearray] = queue.SimpleQueue()
    outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    _repeat(lambda: inbox.put(_receive(line, lambda: True)))
    _repeat(lambda: line.sendall(outbox.get()))
    parent = os.getppid()
    _repeat(lambda: time.sleep(1) if os.getppid() == parent else os._exit(1))
    pickled_job, job = inbox.get(), None
    while True:
        task = inbox.get()
        try:
            if job is None:
                job = pickle.loads(pickled_job)
                threadpool_limits(1)  # the workers have the cores already
            answer = cloudpickle.dumps((job(pickle.loads(task)), None))
        except BaseException as error:
            answer = _pickled_failure(error)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()  # a worker is ended without notice
        outbox.put(_LENGTH.pack(len(answer)) + answer)


def _repeat(step: Callable[[], object]) -> None:
    def for_ever() -> None:
        try:
            while True:
                step()
        finally:
            os._exit(1)

    threading.Thread(target=for_ever, daemon=True).start()


def _pickled_failure(error: BaseException) -> bytes:
    trace = "In a worker:\n" + "".join(traceback.format_exception(error))
    error.add_note(trace)
    try:
        pickle.loads(answer := cloudpickle.dumps((None, error)))
    except Exception:
        answer = pickle.dumps((None, RuntimeError(trace)))
    return answer
