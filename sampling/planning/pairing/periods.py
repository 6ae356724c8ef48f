"""The trial of the sequential method: a sample is a period, and each component has its own history in it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from opf_rel.compiled import Ints
from sampling.engine.protocol import Run
from sampling.planning.pairing.trials import Observed, Sampled
from sampling.states.problem import SOLVER_FAILURE, Problem
from sampling.states.streams import PLANNING, stream

_BATCH_S, _FIRST_S, _LONGEST_S = 0.5, 1.0, 120.0  # to measure one system, at the nominal speed
_COLUMNS = {"eens": "energy_mwh", "lole": "lost_h", "lole_days": "peak_days", "lolf": "events"}


class Periods(Sampled):
    def __init__(self, problem: Problem, run: Run, key: int) -> None:
        super().__init__(run)
        self._seed = int(stream(run.seed, PLANNING, key).integers(1 << 62))
        self.sample_s = problem.timeline.period_h * problem.model.seconds_per_state / 20
        self._size = int(np.clip(_BATCH_S / self.sample_s, 2, 1 << 14))
        self.first_samples = int(np.clip(_FIRST_S / self.sample_s, 20, 2000))
        self.most_samples = int(float(f"{np.clip(_LONGEST_S / self.sample_s, 100, 1e6):.0e}"))

    def grow(self, samples: int) -> None:
        list(self._new_batches(samples, self._size))

    def _task(self, problem: Problem, batch: int, rows: Ints | slice) -> Ints:
        return np.arange([0, *self._ends][batch], self._ends[batch])[rows]

    def _observer(self, problem: Problem, in_full: bool) -> Callable[[Any], Observed]:
        return partial(_observe_periods, problem, self._seed, self.run.frequency)


def _observe_periods(problem: Problem, seed: int, has_frequency: bool, periods: Ints) -> Observed:
    from sampling.methods.sequential.periods import simulate_periods

    table = simulate_periods(problem, seed, periods, hourly=True)
    seen = {name: table[column].to_numpy(float) for name, column in _COLUMNS.items()}
    if not has_frequency:
        del seen["lolf"]
    unsolved = problem.take_account().event_counts().get(SOLVER_FAILURE, 0)
    return seen | {"lolf_variance": 0.0, "buses": None, "unsolved": unsolved}
