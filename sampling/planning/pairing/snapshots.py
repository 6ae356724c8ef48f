"""The trial of the methods that draw states with no thought of time."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed
from sampling.engine.protocol import Run
from sampling.methods.sequential.lookback import Lookback, window_h
from sampling.planning.pairing.coupling import Draws
from sampling.planning.pairing.trials import Observed, Parts, Sampled
from sampling.results.hours import day_weights
from sampling.states.frequency import crossing_rates
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex
from sampling.states.streams import PLANNING, stream

_BATCH_S, _FIRST_S, _LONGEST_S = 0.25, 1.0, 300.0  # to measure one system, at the model's nominal speed
_SAMPLES_FOR_WINDOW = 3000
_REPAIRS_TRIED = 8.0


class Snapshots(Sampled):
    """States drawn in equal parts for several systems, each from a proposal that suits it.

    A draw is weighted against the mixture of all the proposals, so none of the systems' risks is left out.
    `only_peaks` solves only the states in a day's peak hour, for when "lole_days" is all that is measured.
    """

    def __init__(
        self, sources: Sequence[tuple[Problem, Any]], run: Run, key: int, only_peaks: bool = False
    ) -> None:
        super().__init__(run)
        self._only_peaks = only_peaks
        self._sources, self._key = sources, (run.seed, PLANNING, key)
        self._batches: list[tuple[list[Draws], Floats]] = []
        self.sample_s = max(problem.model.seconds_per_state for problem, _ in sources)
        self._window_h: int | None = None
        self._size_to_speed()

    def grow(self, samples: int) -> None:
        for size in self._new_batches(samples, self._size):
            key, sources = (*self._key, len(self._batches)), self._sources
            counts = np.diff(np.arange(len(sources) + 1) * size // len(sources))
            parts, weights = [], []
            for number in np.flatnonzero(counts).tolist():
                problem, proposal = sources[number]
                drawn = proposal.draw(problem, int(counts[number]), stream(*key, number))
                row = np.repeat(np.arange(len(drawn.draws)), drawn.draws.astype(np.int64))
                states, situation = drawn.states.since(0)
                parts.append(Draws(problem.uncertainty, states[row], situation[row], (*key, number)))
                if len(sources) == 1:
                    weights.append((drawn.weight / drawn.draws)[row])
                else:
                    each_weight = [q.weight_of(*parts[-1].seen_by(p.uncertainty)) for p, q in sources]
                    with np.errstate(divide="ignore"):  # a proposal may draw impossible states, of weight 0
                        weights.append(size / (counts @ np.reciprocal(each_weight)) * (drawn.weight[row] > 0))
            self._batches.append((parts, np.concatenate(weights)))

    def follow_stores(self, least_h: int) -> int | None:
        """From now on stores help. Returns how far back they are followed; None if no time is enough."""
        self.grow(min(self.first_samples, _SAMPLES_FOR_WINDOW))
        hours: int | None = least_h
        for problem, _ in self._sources:
            if hours is not None and len(problem.system.storage):
                states, situation, weight, *_ = next(iter(self._tasks(problem, [(0, slice(None))])))
                short = np.flatnonzero(np.diff(problem.shed(states, situation).indptr))
                hours = window_h(problem, states[short], situation[short], weight[short], hours)
        self._batches, self._ends, self.samples, self._window_h = [], [], 0, hours
        self.sample_s *= 1 + (hours or 0) / (16 if self._only_peaks else 2)
        self._size_to_speed()
        return hours

    def _size_to_speed(self) -> None:
        self._size = int(np.clip(_BATCH_S / self.sample_s, 128, 1 << 15))
        self.first_samples = int(np.clip(_FIRST_S / self.sample_s, 1000, 1 << 15))
        most = min(_LONGEST_S / self.sample_s, 4e6 / math.sqrt(self._sources[0][0].words))
        self.most_samples = int(float(f"{max(most, 1e4):.0e}"))

    def _tasks(self, problem: Problem, parts: Parts) -> Iterable["_Task"]:
        for batch, rows in parts:
            drawn, weight = self._batches[batch]
            states, situation = map(
                np.concatenate, zip(*(each.seen_by(problem.uncertainty) for each in drawn), strict=True)
            )
            yield _Task(
                states[rows], situation[rows], weight[rows], (*self._key, batch), np.arange(len(weight))[rows]
            )

    def _observer(self, problem: Problem, in_full: bool) -> Callable[[Any], Observed]:
        has_frequency = in_full and self.run.frequency and np.isfinite(problem.repair_rate_per_h).all()
        return _Observer(problem, in_full, bool(has_frequency), self._window_h, self._only_peaks)


class _Task(NamedTuple):
    states: Packed
    situation: Ints
    weight: Floats
    key: tuple[int, ...]
    rows: Ints  # in their batch


@dataclass
class _Observer:
    problem: Problem
    by_bus: bool
    has_frequency: bool
    window_h: int | None
    only_peaks: bool

    def __call__(self, task: _Task) -> Observed:
        if not self.only_peaks:
            return self._observe(task)
        rows, days = (
            np.flatnonzero(self._days[self.problem.uncertainty.hour_of(task.situation)]),
            0 * task.weight,
        )
        seen = self._observe(_Task(*(each[rows] for each in task[:3]), task.key, task.rows[rows]))  # type: ignore[arg-type, call-arg]
        days[rows] = seen["lole_days"]
        return {"lole_days": days, "unsolved": seen["unsolved"]}

    def _observe(self, task: _Task) -> Observed:
        problem, timeline = self.problem, self.problem.uncertainty.timeline
        index, hours = StateIndex(problem.words), task.weight * timeline.period_h
        number = index.add(task.states, task.situation)
        shed_mw, unsolved = problem.solve(*index.since(0))
        seen: Observed = {"unsolved": len(unsolved), "lolf_variance": 0.0}
        if self.window_h is not None and (len(problem.system.storage) or self.has_frequency):
            short = np.flatnonzero(np.diff(shed_mw.indptr)[number])
            salt = stream(*task.key).integers(1 << 63, dtype=np.uint64) + task.rows[short].astype(np.uint64)
            aided = self._lookback.shed(task.states[short], task.situation[short], salt)
            shed_mw = vstack([aided.shed_mw, csr_array((1, problem.buses))], format="csr")
            number = np.full(len(hours), len(short))
            number[short] = np.arange(len(short))
            seen["unsolved"] += aided.unsolved
            if self.has_frequency:
                seen["lolf"] = hours * (np.r_[aided.begins, False] & (np.diff(shed_mw.indptr) > 0))[number]
        elif self.has_frequency:
            draws = np.bincount(number).astype(float)
            # A state drawn twice has all its repairs tried, so that its draws share no error.
            tries: Any = np.where(draws > 1, problem.components * 8.0, _REPAIRS_TRIED)
            per_h, _, variance = crossing_rates(problem, index, shed_mw, draws, tries, stream(*task.key))
            seen["lolf"] = hours * per_h[:, [-1]].toarray().ravel()[number]
            seen["lolf_variance"] = hours**2 @ variance[:, [-1]].toarray().ravel()[number]
        if self.by_bus:
            seen["buses"] = diags_array(hours) @ hstack([shed_mw.sign(), shed_mw], format="csr")[number]
        problem.take_account()
        total_mw, days = shed_mw.sum(axis=1)[number], self._days[problem.uncertainty.hour_of(task.situation)]
        return seen | {
            "eens": hours * total_mw,
            "lole": hours * (total_mw > 0),
            "lole_days": task.weight * days * (total_mw > 0),
        }

    @cached_property
    def _days(self) -> Floats:
        timeline = self.problem.uncertainty.timeline
        return day_weights(self.problem.system, timeline) * timeline.hours

    @cached_property
    def _lookback(self) -> Lookback:
        return Lookback(self.problem, self.window_h or 1)
