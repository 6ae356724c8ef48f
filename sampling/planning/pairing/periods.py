"""The trial of the sequential method: a sample is a period, and each component has its own history in it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import hstack

from opf_rel.compiled import Ints
from sampling.engine.protocol import Run
from sampling.methods.sequential.periods import outcomes
from sampling.methods.sequential.simulation import Simulator
from sampling.planning.pairing.trials import Observed, Parts, Sampled
from sampling.states.problem import SOLVER_FAILURE, Problem
from sampling.states.streams import PLANNING, stream

_BATCH_S, _FIRST_S, _LONGEST_S = 0.5, 0.25, 60.0  # to measure one system, at the nominal speed
_COLUMNS = {"eens": "energy_mwh", "lole": "lost_h", "lole_days": "peak_days", "lolf": "events"}


class Periods(Sampled):
    """`hourly` is that of `Sequential`, and must be the same for systems with stores and without."""

    def __init__(self, problem: Problem, hourly: bool | None, run: Run, key: int) -> None:
        super().__init__(run)
        self._seed, self._hourly = int(stream(run.seed, PLANNING, key).integers(1 << 62)), hourly
        self.sample_s, most_at_once = Simulator(problem, self._seed, hourly).size
        self._size = int(min(_BATCH_S / self.sample_s + 1, most_at_once))
        self.first_samples = int(np.clip(_FIRST_S / self.sample_s, 20, 10_000))
        self.most_samples = int(float(f"{np.clip(_LONGEST_S / self.sample_s, 100, 1e6):.0e}"))

    def grow(self, samples: int) -> None:
        list(self._new_batches(samples, self._size))

    def _tasks(self, problem: Problem, parts: Parts) -> Iterable[Ints]:
        """A few periods from each of many batches go together."""
        starts = [0, *self._ends]
        periods = [np.arange(starts[batch], starts[batch + 1])[rows] for batch, rows in parts]
        if isinstance(parts[0][1], slice):
            return periods
        return np.array_split(np.concatenate(periods), -(-sum(map(len, periods)) // self._size))

    def _observer(self, problem: Problem, in_full: bool) -> Callable[[Any], Observed]:
        return _Observer(problem, self._seed, self._hourly, in_full, self.run.frequency)


@dataclass
class _Observer:
    problem: Problem
    seed: int
    hourly: bool | None
    by_bus: bool
    has_frequency: bool

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.problem, self.seed, self.hourly)

    def __call__(self, periods: Ints) -> Observed:
        problem, found = self.problem, outcomes(self._simulator, self._simulator.run(periods))
        seen: Observed = {name: found.periods[column].to_numpy(float) for name, column in _COLUMNS.items()}
        if not (self.has_frequency and np.isfinite(problem.repair_rate_per_h).all()):
            del seen["lolf"]
        if self.by_bus:
            lost, shed_mw, _ = found.quantities
            seen["buses"] = hstack([lost[:, :-1], shed_mw[:, :-1]], format="csr") * problem.timeline.period_h
        unsolved = problem.take_account().event_counts().get(SOLVER_FAILURE, 0)
        return seen | {"lolf_variance": 0.0, "unsolved": unsolved}
