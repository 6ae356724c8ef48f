"""One batch of non-sequential sampling: draw states, solve the distinct ones, and sum up."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats
from opf_rel.states import taken
from sampling.engine.batches import Batch, Task
from sampling.engine.protocol import Run
from sampling.results.accumulator import CROSSINGS, Sums
from sampling.results.history import within_batch
from sampling.results.weighted_states import Rows
from sampling.states.frequency import crossing_rates, why_no_frequency
from sampling.states.problem import Problem, with_total
from sampling.states.state_index import StateIndex
from sampling.states.streams import SAMPLES, stream

_FIRST_BATCH_S, _LARGEST_BATCH_S, _WHOLE_RUN_S = 0.04, 0.8, 3600.0  # at the model's nominal speed
_MOST_STATE_BYTES = 500_000_000
_QUICK_S = 1e-5


class Drawn(NamedTuple):
    """The distinct states of a batch, with the number of their draws and those draws' weights."""

    states: StateIndex
    draws: Floats
    weight: Floats
    weight_sq: Floats
    largest_weight: Floats

    @classmethod
    def weighing(cls, states: StateIndex, draws: Floats, each_weight: Floats) -> "Drawn":
        return cls(states, draws, draws * each_weight, draws * each_weight**2, each_weight)


class Proposal(Protocol):
    """A distribution to draw states and hours from."""

    @property
    def most_weight(self) -> float: ...

    def draw(self, problem: Problem, size: int, rng: np.random.Generator) -> Drawn: ...


class SnapshotJob:
    """Batch sizes follow the model's nominal speed, never a measured one, so that a seed fixes the result."""

    def __init__(self, problem: Problem, run: Run, proposal: Proposal) -> None:
        self._problem, self._proposal, self._seed = problem, proposal, run.seed
        self._has_frequency = not why_no_frequency(problem, run.frequency)
        cost_s = problem.model.seconds_per_state
        self.repairs_tried = 8.0 if cost_s < _QUICK_S else 1.0
        self.first_size = int(np.clip(_FIRST_BATCH_S / cost_s, 256, 1 << 15))
        self.largest_size = int(np.clip(_LARGEST_BATCH_S / cost_s, 256, 1 << 19))
        affordable = min(_WHOLE_RUN_S / cost_s, _MOST_STATE_BYTES / (8 * problem.words))
        self.default_max_samples = int(float(f"{np.clip(affordable, 1e4, 1e7):.0e}"))
        self.most_weight = proposal.most_weight

    def __call__(self, task: Task) -> Batch:
        problem, rng = self._problem, stream(self._seed, SAMPLES, task.batch)
        drawn = self._proposal.draw(problem, task.size, rng)
        states, hour = drawn.states.since(0)
        shed_mw, unsolved = problem.solve(states, hour)
        totals_mw = with_total(shed_mw)
        crossings, crossings_weight_sq = csr_array(totals_mw.shape), drawn.weight_sq
        if self._has_frequency:
            crossings, is_sampled, variance = crossing_rates(
                problem, drawn.states, shed_mw, drawn.draws, self.repairs_tried, rng
            )
            crossings_weight_sq = np.where(
                is_sampled, drawn.weight**2, drawn.weight_sq
            )  # its draws err as one
        sums = Sums.of(
            task.size,
            (totals_mw.sign(), totals_mw, crossings),
            drawn.weight,
            drawn.weight_sq,
            crossings_weight_sq,
            drawn.largest_weight,
            unsolved=drawn.weight[unsolved] @ np.c_[np.ones(len(unsolved)), shed_mw[unsolved].sum(axis=1)],
        )
        if self._has_frequency:
            sums.second[CROSSINGS] += drawn.weight_sq @ variance
        rows = Rows(states, hour, drawn.weight, drawn.weight_sq, shed_mw)
        if not drawn.weight.all():
            rows = taken(rows, np.flatnonzero(drawn.weight))
        early = (
            [] if task.batch else within_batch(task.size, drawn.draws, drawn.weight, shed_mw.sum(axis=1), rng)
        )
        return Batch(sums, rows, problem.take_account(), {}, early)
