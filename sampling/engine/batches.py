"""The loop of every sampling method: merge batches in order until the error is small enough."""

import itertools
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from sampling.engine.progress import progress_bar
from sampling.engine.protocol import Findings, Run
from sampling.engine.stopping import Goal
from sampling.engine.workers import ordered_map
from sampling.results.accumulator import CROSSINGS, LOST, MW, SYSTEM, Sums
from sampling.results.history import HISTORY_COLUMNS
from sampling.results.indices import sampled_indices
from sampling.results.weighted_states import Ledger, Rows
from sampling.states.frequency import why_no_frequency
from sampling.states.problem import Account, Problem

_CHECKPOINT_EVERY_S = 10.0


class Task(NamedTuple):
    batch: int
    size: int
    first: int = 0  # how many samples came before


class Batch(NamedTuple):
    """What a worker sends back. The rows' weights are sums, not yet divided by the number of samples."""

    sums: Sums
    rows: Rows
    account: Account
    tables: dict[str, pd.DataFrame]
    early_history: Sequence[tuple[float, ...]] = ()
    arrays: Mapping[str, np.ndarray] = {}  # for a method that merges its own batches


class Job(Protocol):
    first_size: int
    largest_size: int
    default_max_samples: int
    most_weight: float

    def __call__(self, task: Task) -> Batch: ...


def run_batches(
    problem: Problem, run: Run, job: Job, least_samples: int = 0, merged: "Merged | None" = None
) -> Findings:
    merged = merged or Merged.starting(problem, run)

    def is_enough() -> bool:
        return (
            run.samples is None and merged.sums.samples >= least_samples and merged.goal.is_met(merged.sums)
        )

    most = run.samples or run.max_samples or merged.sums.samples + job.default_max_samples
    stop = f"The cap of {most:,} samples was reached (max_samples)"
    tasks = _tasks(job, merged.batches, merged.sums.samples, most)
    if is_enough():
        tasks = iter(())
    next_checkpoint = time.monotonic()
    is_cut_short = False
    try:
        with (
            closing(ordered_map(job, tasks, run.workers)) as batches,
            progress_bar("Sampling", most, "samples", run.progress) as bar,
        ):
            for batch in batches:
                with _ctrl_c_held():
                    merged.add(batch)
                if merged.sums.samples >= most or is_enough():
                    break
                if run.is_out_of_time:
                    stop, is_cut_short = "The time limit was reached", True
                    break
                bar.total = run.samples or int(
                    min(max(merged.goal.samples_needed(merged.sums), least_samples), most)
                )
                bar.update(merged.sums.samples - bar.n)
                if run.keep and (started := time.monotonic()) >= next_checkpoint:
                    run.keep(merged.findings(job, "The run had not ended", is_cut_short=True))
                    # A large study takes long to write: spend at most a tenth of the time on it.
                    next_checkpoint = started + max(_CHECKPOINT_EVERY_S, 10 * (time.monotonic() - started))
    except KeyboardInterrupt:
        if not merged.sums.samples:
            raise
        stop, is_cut_short = "The run was interrupted", True
    return merged.findings(job, stop, is_cut_short)


def _tasks(job: Job, first_batch: int, done: int, most: int) -> Iterator[Task]:
    """Batches double in size, so that an easy study ends soon and a hard one has little overhead."""
    for batch in itertools.count(first_batch):
        if done >= most:
            return
        size = min(job.first_size << min(batch, 30), job.largest_size, most - done)
        yield Task(batch, size, done)
        done += size


@dataclass
class Merged:
    problem: Problem
    run: Run
    sums: Sums
    ledger: Ledger
    account: Account
    batches: int = 0
    history: list[tuple[float, ...]] = field(default_factory=list)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    saved: dict[str, np.ndarray] = field(default_factory=dict)  # what the method needs to go on

    def __post_init__(self) -> None:
        self.goal = Goal(self.problem, self.run)

    @classmethod
    def starting(cls, problem: Problem, run: Run) -> "Merged":
        ledger = Ledger(problem.words, problem.buses)
        merged = cls(problem, run, Sums.zero(problem.buses), ledger, problem.take_account())
        if (earlier := run.earlier) and earlier.sums and earlier.rows:
            merged.add(Batch(earlier.sums, earlier.rows, earlier.account, earlier.tables))
            merged.batches, merged.history = earlier.batches, list(earlier.history.itertuples(index=False))
        return merged

    def add(self, batch: Batch) -> None:
        for name, table in batch.tables.items():  # their index numbers the samples
            self.tables.setdefault(name, []).append(table.set_axis(table.index + self.sums.samples))
        self.sums += batch.sums
        self.ledger.add(batch.rows)
        self.account.merge(batch.account)
        self.batches += 1
        mean, stderr = self.sums.mean[:, SYSTEM], self.sums.stderr[:, SYSTEM]
        self.history += batch.early_history
        self.history.append((self.sums.samples, mean[LOST], stderr[LOST], mean[MW], stderr[MW]))

    def findings(self, job: Job, stop: str, is_cut_short: bool) -> Findings:
        sums, run = self.sums, self.run
        no_frequency = why_no_frequency(self.problem, run.frequency)
        hangs_on_failures = np.any(sums.unsolved / sums.samples > sums.stderr[:CROSSINGS, SYSTEM])
        return Findings(
            indices=sampled_indices(self.problem, sums, job.most_weight, has_frequency=not no_frequency),
            rows=self.ledger.rows(),
            samples=sums.samples,
            account=self.account,
            converged=self.goal.is_met(sums)
            and not (is_cut_short or hangs_on_failures or self.goal.objection(sums)),
            notes=(no_frequency,) if no_frequency else (),
            warnings=self.goal.warnings(sums, stop, is_cut_short),
            history=pd.DataFrame(self.history, columns=HISTORY_COLUMNS),
            tables={name: pd.concat(parts) for name, parts in self.tables.items()},
            sums=sums,
            batches=self.batches,
            arrays=self.saved,
        )


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Put Ctrl-C off until the block ends, so that no batch is left half merged."""
    handler: Callable | int | None = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[tuple] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        handler(*held[0])
