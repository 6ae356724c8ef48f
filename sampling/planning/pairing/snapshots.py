"""The trial of the methods that draw states with no thought of time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import diags_array, vstack

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed
from sampling.engine.protocol import Run
from sampling.planning.pairing.coupling import Draws
from sampling.planning.pairing.trials import Observed, Sampled
from sampling.results.hours import day_weights
from sampling.states.frequency import crossing_rates
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex
from sampling.states.streams import PLANNING, stream

_BATCH_S, _FIRST_S, _LONGEST_S = 0.25, 10.0, 300.0  # to measure one system, at the model's nominal speed
_REPAIRS_TRIED = 8.0


class Snapshots(Sampled):
    """States drawn in equal parts for several systems, each from a proposal that suits it.

    A draw is weighted against the mixture of all the proposals, so none of the systems' risks is left out.
    """

    def __init__(self, sources: Sequence[tuple[Problem, Any]], run: Run, key: int) -> None:
        super().__init__(run)
        self._sources, self._key = sources, (run.seed, PLANNING, key)
        self._batches: list[tuple[list[Draws], Floats]] = []
        self.sample_s = max(problem.model.seconds_per_state for problem, _ in sources)
        self._size = int(np.clip(_BATCH_S / self.sample_s, 128, 1 << 15))
        self.first_samples = int(np.clip(_FIRST_S / self.sample_s, 1000, 1 << 15))
        most = min(_LONGEST_S / self.sample_s, 4e6 / math.sqrt(sources[0][0].words))
        self.most_samples = int(float(f"{max(most, 1e4):.0e}"))

    def grow(self, samples: int) -> None:
        for size in self._new_batches(samples, self._size):
            key, sources = (*self._key, len(self._batches)), self._sources
            counts = np.diff(np.arange(len(sources) + 1) * size // len(sources))
            parts, weights = [], []
            for number in np.flatnonzero(counts):
                problem, proposal = sources[number]
                drawn = proposal.draw(problem, int(counts[number]), stream(*key, number))
                row = np.repeat(np.arange(len(drawn.draws)), drawn.draws.astype(np.int64))
                states, situation = drawn.states.since(0)
                parts.append(Draws(problem.uncertainty, states[row], situation[row], (*key, number)))
                if len(sources) == 1:
                    weights.append((drawn.weight / drawn.draws)[row])
                else:
                    each_weight = [q.weight_of(*parts[-1].seen_by(p.uncertainty)) for p, q in sources]
                    with np.errstate(divide="ignore"):  # a void draw weighs 0
                        weights.append(size / (counts @ np.reciprocal(each_weight)))
            self._batches.append((parts, np.concatenate(weights)))

    def states(self, problem: Problem, batch: int) -> tuple[Packed, Ints, Floats]:
        """A batch as this system sees it: the states, their situations and their weights."""
        parts, weight = self._batches[batch]
        states, situation = zip(*(part.seen_by(problem.uncertainty) for part in parts), strict=True)
        return np.concatenate(states), np.concatenate(situation), weight

    def _task(self, problem: Problem, batch: int, rows: Ints | slice) -> Any:
        return *(each[rows] for each in self.states(problem, batch)), (*self._key, batch)

    def _observer(self, problem: Problem, in_full: bool) -> Callable[[Any], Observed]:
        has_rates = np.isfinite(problem.repair_rate_per_h).all()
        return partial(_observe_states, problem, in_full, in_full and self.run.frequency and has_rates)


def _observe_states(problem: Problem, by_bus: bool, has_frequency: bool, task: Any) -> Observed:
    states, situation, weight, key = task
    index, timeline = StateIndex(problem.words), problem.uncertainty.timeline
    number = index.add(states, situation)
    shed_mw, unsolved = problem.solve(*index.since(0))
    total_mw, hours = shed_mw.sum(axis=1)[number], weight * timeline.period_h
    days = day_weights(problem.system, timeline)[problem.uncertainty.hour_of(situation)] * timeline.hours
    seen: Observed = {
        "eens": hours * total_mw,
        "lole": hours * (total_mw > 0),
        "lole_days": weight * days * (total_mw > 0),
        "unsolved": len(unsolved),
    }
    if by_bus:
        buses = shed_mw[number].T
        seen["buses"] = diags_array(hours) @ vstack([buses.sign(), buses]).T.tocsr()
    if has_frequency:
        draws = np.bincount(number).astype(float)
        # A state drawn twice has all its repairs tried, so that its draws share no error.
        tries: Any = np.where(draws > 1, problem.components * 8.0, _REPAIRS_TRIED)
        per_h, _, variance = crossing_rates(problem, index, shed_mw, draws, tries, stream(*key))
        seen["lolf"] = hours * per_h[:, [-1]].toarray().ravel()[number]
        seen["lolf_variance"] = hours**2 @ variance[:, [-1]].toarray().ravel()[number]
    problem.take_account()
    return seen
