"""Local workers that die at the worst moments."""

import multiprocessing
import os
import random
import signal
import socket
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from contextlib import closing

import pytest

from cases.errors import InputError
from sampling.engine.workers import ordered_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="relies on fork and POSIX signals")
MEGABYTE = 1 << 20


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def is_first(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


@pytest.mark.parametrize("bytes_sent", [0, 3, 8, MEGABYTE])
@pytest.mark.parametrize("leaves_a_child", [False, True])
def test_a_worker_dies_while_it_sends(tmp_path, bytes_sent, leaves_a_child):
    def send_a_part(line, message):
        socket.SocketType.sendall(line, message[:bytes_sent])
        if leaves_a_child and not os.fork():  # the child keeps the socket open until the test has its answers
            os.closerange(0, 3)
            for _ in range(600):
                if not (tmp_path / "done").exists():
                    time.sleep(0.1)
        die()

    def job(task):
        if task == 3 and is_first(tmp_path / "died"):
            socket.socket.sendall = send_a_part
        return bytes([task]) * 2 * MEGABYTE

    assert list(ordered_map(job, range(8), 2)) == [bytes([task]) * 2 * MEGABYTE for task in range(8)]
    (tmp_path / "done").touch()
    assert (tmp_path / "died").exists()


def test_workers_die_at_random_instants(tmp_path):
    def job(task):
        if task[0] % 6 == 0 and is_first(tmp_path / str(task[0])):
            threading.Timer(random.Random(task[0]).uniform(0, 0.004), die).start()
        return task[::-1]

    tasks = [bytes([number]) + bytes(MEGABYTE) for number in range(60)]
    assert list(ordered_map(job, tasks, 3)) == [task[::-1] for task in tasks]


def test_a_task_that_kills_every_worker_ends_the_run():
    with pytest.raises(BrokenExecutor, match="died on the same batch"):
        list(ordered_map(lambda task: die() if task == 2 else task, range(5), 2))
    assert not multiprocessing.active_children()


def test_an_error_comes_in_its_turn_with_its_own_type():
    def job(task):
        if task == 2:
            raise InputError("bad state")
        return task

    results = ordered_map(job, range(9), 2)
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(InputError, match="bad state"):
        next(results)


def test_stopping_early_ends_the_work_that_is_not_wanted():
    with closing(ordered_map(lambda task: time.sleep(3600 * task), range(9), 2)) as results:
        assert next(results) is None
    assert not multiprocessing.active_children()
