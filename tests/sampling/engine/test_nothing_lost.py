"""Workers that die, runs that are killed, and files that are damaged."""

import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from eventful import eventful_system, exact_indices
from exact_indices import assert_holds, ring

import bayesnet_rel as br
from bayesnet_rel.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def assert_same(one, other):
    assert (one.indices, one.samples, one.evaluations) == (other.indices, other.samples, other.evaluations)
    pd.testing.assert_frame_equal(one.dataset(), other.dataset(), check_exact=True)


def killing_model(marker):
    """The first worker to use it dies. The class is local, as one in a notebook is."""
    parent = os.getpid()

    class Killing:
        def curtail(self, down, load=1.0):
            if os.getpid() != parent and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return down[:, :3] * 2.0

    return Killing()


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_threads_and_spawned_processes_give_the_same_result(rbts):
    alone = br.assess(rbts, "crude", samples=150_000)
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with executor:
            assert_same(br.assess(rbts, "crude", samples=150_000, workers=executor), alone)


@needs_signals
def test_a_killed_local_worker_changes_nothing(tmp_path):
    settings = {"method": "crude", "model": killing_model(tmp_path / "killed"), "samples": 5000}
    assert_same(br.assess(ring(), workers=2, **settings), br.assess(ring(), **settings))
    assert (tmp_path / "killed").exists()


@needs_signals
def test_a_dask_cluster_gives_the_same_result_even_when_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    dask, contact = Path(sys.executable).with_name("dask"), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        for command in (["scheduler", "--port", "0"], worker, worker):
            arguments = [dask, *command, *local, "--scheduler-file", contact]
            process = stack.enter_context(
                subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        client = stack.enter_context(distributed.Client(scheduler_file=str(contact), timeout=240))
        client.wait_for_workers(2, timeout=240)
        settings = {"method": "crude", "model": killing_model(tmp_path / "killed"), "samples": 5000}
        assert_same(
            br.assess(ring(), workers=client.get_executor(), **settings), br.assess(ring(), **settings)
        )
        assert (tmp_path / "killed").exists()

        command = ["analyze", "rbts", "--json", "--scheduler", client.scheduler.address]
        printed = json.loads(CliRunner().invoke(main, command).stdout)
        assert printed["indices"]["edns"]["value"] == br.assess(br.load_case("rbts")).edns.value


@needs_signals
def test_a_killed_run_resumes_to_the_same_result(rbts, tmp_path):
    checkpoint, samples = tmp_path / "run", 2_000_000
    script = f"from bayesnet_rel import *; assess(load_case('rbts'), samples={samples}, checkpoint='run')"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=environment) as process:
        wait_for(checkpoint.exists)
        process.kill()
    partial = br.load_study(checkpoint)
    assert partial.samples < samples
    assert not partial.converged
    assert_same(br.assess(rbts, samples=samples, checkpoint=checkpoint), br.assess(rbts, samples=samples))
    assert br.load_study(checkpoint).converged


def test_a_checkpoint_of_another_study_is_left_alone(rbts, tmp_path):
    checkpoint = tmp_path / "run.study"
    br.assess(rbts, "crude", samples=500, checkpoint=checkpoint)
    before = checkpoint.read_bytes()
    for name, change in (("load", 0.9), ("seed", 1), ("shedding", "priority")):
        with pytest.raises(br.InputError, match="holds a study with another"):
            br.assess(rbts, "crude", samples=500, checkpoint=checkpoint, **{name: change})
    assert checkpoint.read_bytes() == before


@pytest.fixture
def terminal_sigint():
    """A process that a shell starts in the background inherits an ignored Ctrl-C."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_gives_the_estimate_so_far(terminal_sigint):
    class Interrupted:
        batches = 0

        def propose(self, system, size, rng):
            self.batches += 1
            if self.batches == 3:
                signal.raise_signal(signal.SIGINT)
            return rng.random((size, 6)) < 0.05, np.ones(size)

    with pytest.warns(br.ReliabilityWarning, match="interrupted"):
        study = br.assess(ring(), Interrupted(), cov=1e-4)
    assert not study.converged
    assert_holds(study.lolp, br.assess(ring(), "enumeration").lolp.value)


@pytest.mark.parametrize("method", ["importance", "sequential", "enumeration"])
def test_a_time_limit_gives_the_estimate_so_far(rts24, method):
    with pytest.warns(br.ReliabilityWarning, match="time limit"):
        study = br.assess(rts24, method, cov=1e-4, max_samples=200_000, time_limit_s=1e-6)
    assert not study.converged
    assert_holds(study.lolp, 0.084647)


def test_a_saved_study_goes_on_to_a_tighter_error(rbts, tmp_path):
    br.assess(rbts, cov=0.05).save(tmp_path / "rough.study")
    assert_same(br.load_study(tmp_path / "rough.study").refine(cov=0.003), br.assess(rbts, cov=0.003))


def test_the_first_format_still_opens_whole(saved_files):
    study = br.load_study(saved_files / "ring-v1.study")
    assert (study.method, study.model, study.shedding, study.samples) == ("importance", "dc", "nearest", 1000)
    assert study.system.components == ring().components
    table = study.dataset()
    assert table["weight"] @ table["LOL"] == pytest.approx(study.lolp.value)
    exact = br.assess(ring(), "enumeration", load=[0.8, 1.1])
    for name, estimate in study.refine(cov=0.01).indices.items():
        assert_holds(estimate, exact.indices[name].value)


def test_damaged_foreign_and_newer_files_are_refused(saved_files, tmp_path):
    whole, path = (saved_files / "ring-v1.study").read_bytes(), tmp_path / "bad.study"
    for content in (b"", b"bus,pd_mw\n", *(whole[:end] for end in range(10, len(whole), 997))):
        path.write_bytes(content)
        with pytest.raises(br.InputError, match=r"bad\.study"):
            br.load_study(path)
    with zipfile.ZipFile(saved_files / "ring-v1.study") as old, zipfile.ZipFile(path, "w") as new:
        new.writestr("header.json", json.dumps(json.loads(old.read("header.json")) | {"version": 99}))
    with pytest.raises(br.InputError, match="newer"):
        br.load_study(path)
    with pytest.raises(br.InputError, match="study"):
        br.load_network(saved_files / "ring-v1.study")


def test_a_flipped_byte_is_refused_or_harmless(saved_files, tmp_path):
    whole, path = (saved_files / "ring-v1.study").read_bytes(), tmp_path / "bad.study"
    original, refused = br.load_study(saved_files / "ring-v1.study"), 0
    for position in np.random.default_rng(0).integers(len(whole), size=40):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0x55]) + whole[position + 1 :])
        try:
            assert_same(br.load_study(path), original)
        except br.InputError:
            refused += 1
    assert refused > 20


def test_a_full_disk_leaves_the_earlier_file_whole(saved_files, tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "kept.study"
    path.write_bytes(earlier := (saved_files / "ring-v1.study").read_bytes())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        br.assess(ring()).save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [earlier]


def test_the_second_format_opens_whole(saved_files):
    study = br.load_study(saved_files / "eventful-v2.study")
    assert study.lolp.value == pytest.approx(0.15793165235381074)
    assert study.system.events.names == eventful_system().events.names and "weather" in study.dataset()
    assert_holds(study.refine(cov=0.02).lolp, exact_indices()["lolp"])
    years = br.load_study(saved_files / "eventful-sequential-v2.study")
    assert [years.eens.value, years.loss_days.value, years.cvar(0.9).value] == pytest.approx(
        [9.687, 0.2, 81.3]
    )
    assert years.refine(samples=400).samples == 400 and "battery empty" in years.dataset()
