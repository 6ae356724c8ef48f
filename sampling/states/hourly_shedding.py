"""What given states shed in every hour of the timeline, without solving every hour.

Under one common load factor, a linear model's least shedding is convex and piecewise linear in the factor.
A range of load levels whose middle lies on the line between its ends is therefore linear throughout, and a
state that is served at two levels is served between them. Any other case is solved level by level.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed
from sampling.states.problem import Problem

_ON_THE_LINE_MW = 1e-6


@dataclass(frozen=True)
class Levels:
    """The situations' distinct loads and capacities; by rising load where one factor tells them apart.

    They form one *run* of levels, or, `by_regime`, a run for each regime.
    """

    is_convex: bool
    factor: Floats
    of_hour: Ints
    hours: Ints  # level by level
    start: Ints  # of each level among `hours`, and the end of the last
    run_start: Ints  # each run's first level, and the end of the last
    share: Floats  # of the time, by level

    @classmethod
    def of(cls, problem: Problem, by_regime: bool = False) -> "Levels":
        timeline, uncertainty = problem.timeline, problem.uncertainty
        conditions = np.c_[uncertainty.regime * by_regime, timeline.load_factors, timeline.unit_factors]
        distinct, of_hour, count = np.unique(conditions, axis=0, return_inverse=True, return_counts=True)
        is_convex = timeline.has_common_factor and problem.model.is_convex_in_load
        of_hour = of_hour.ravel()
        hours, start = np.argsort(of_hour, kind="stable"), np.r_[0, count.cumsum()]
        run_start = np.searchsorted(distinct[:, 0], np.arange(distinct[-1, 0] + 2))
        share = np.bincount(of_hour, uncertainty.share).astype(float)
        return cls(is_convex, distinct[:, 1].copy(), of_hour, hours, start, run_start, share)

    def __len__(self) -> int:
        return len(self.factor)

    def total(self, values: Floats, first: Ints, last: Ints) -> Floats:
        """The sum of share × value over each range of levels."""
        # Long doubles, or a rare situation would drown in the rounding of the running sum.
        running = np.r_[0, np.cumsum(self.share * values, dtype=np.longdouble)]
        return (running[last + 1] - running[first]).astype(float)

    def run_ends(self, states: int, run: Ints | None) -> tuple[Ints, Ints]:
        """The first and last level of each state's run."""
        run = np.zeros(states, dtype=np.int64) if run is None else run
        return self.run_start[run], self.run_start[run + 1] - 1

    def shed(self, problem: Problem, states: Packed, level: Ints) -> csr_array:
        return problem.shed(states, self.hours[self.start[level]])


class Pieces(NamedTuple):
    """Ranges of levels, `first` to `last`, in which a state sheds linearly, at the same buses."""

    state: Ints
    first: Ints
    last: Ints
    first_mw: csr_array
    last_mw: csr_array

    def hours(self, levels: Levels) -> Ints:
        return levels.start[self.last + 1] - levels.start[self.first]

    def share(self, levels: Levels) -> Floats:
        return levels.total(np.ones(len(levels)), self.first, self.last)

    def shed_at(self, levels: Levels, rows: Ints, factor: Floats) -> csr_array:
        low, high = levels.factor[self.first[rows]], levels.factor[self.last[rows]]
        along = np.divide(factor - low, high - low, out=np.zeros(len(rows)), where=high > low).clip(0, 1)
        return diags_array(1 - along) @ self.first_mw[rows] + diags_array(along) @ self.last_mw[rows]

    def mean_mw(self, levels: Levels) -> csr_array:
        if np.array_equal(self.first, self.last):
            return self.first_mw
        mean_factor = levels.total(levels.factor, self.first, self.last) / self.share(levels)
        return self.shed_at(levels, np.arange(len(self.state)), mean_factor)

    def by_level(self, levels: Levels, weight: Floats) -> Floats:
        """(2, levels): the pieces' weighted sums of being lost, and of the MW shed in all."""
        lost = np.flatnonzero(np.diff(self.first_mw.indptr))
        first, last, weight = self.first[lost], self.last[lost], weight[lost]
        first_mw, last_mw = (each.sum(axis=1)[lost] for each in (self.first_mw, self.last_mw))
        span = levels.factor[last] - levels.factor[first]
        slope = np.divide(last_mw - first_mw, span, out=np.zeros(len(lost)), where=span > 0)

        def covering(values: Floats) -> Floats:
            opened, closed = (np.bincount(at, values, len(levels) + 1) for at in (first, last + 1))
            return np.cumsum(opened - closed)[:-1]

        start_mw = first_mw - slope * levels.factor[first]
        sums = [covering(weight), covering(weight * start_mw) + covering(weight * slope) * levels.factor]
        return np.where(covering(np.ones(len(lost))) > 0, sums, 0.0)


def sweep(problem: Problem, levels: Levels, states: Packed, run: Ints | None = None) -> Pieces:
    """Pieces that cover every level of each state's run once."""
    state, (first, last) = np.arange(len(states)), levels.run_ends(len(states), run)
    if not levels.is_convex or np.array_equal(first, last):
        count = last - first + 1
        level = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count - first, count)
        order = np.argsort(level, kind="stable")
        state, level = np.repeat(state, count)[order], level[order]
        shed_mw = levels.shed(problem, states[state], level)
        return Pieces(state, level, level, shed_mw, shed_mw)
    waiting = Pieces(
        state, first, last, levels.shed(problem, states, first), levels.shed(problem, states, last)
    )
    done = []
    while len(waiting.state):
        state, first, last, first_mw, last_mw = waiting
        is_served = (np.diff(first_mw.indptr) == 0) & (np.diff(last_mw.indptr) == 0)
        rows = np.flatnonzero(~is_served & (first < last))
        middle = (first[rows] + last[rows]) // 2
        middle_mw = levels.shed(problem, states[state[rows]], middle)
        off_line_mw = abs(middle_mw - waiting.shed_at(levels, rows, levels.factor[middle])).sum(axis=1)
        other_buses = abs(first_mw[rows].sign() - last_mw[rows].sign()).sum(axis=1)
        bends = np.flatnonzero((off_line_mw > _ON_THE_LINE_MW) | (other_buses > 0))
        rows, middle, middle_mw = rows[bends], middle[bends], middle_mw[bends]
        done.append(_taken(waiting, np.setdiff1d(np.arange(len(state)), rows, assume_unique=True)))
        above_mw = levels.shed(problem, states[state[rows]], middle + 1)
        lower = Pieces(state[rows], first[rows], middle, first_mw[rows], middle_mw)
        waiting = _joined([lower, Pieces(state[rows], middle + 1, last[rows], above_mw, last_mw[rows])])
    return _joined(done) if done else waiting


def lowest_lost_level(problem: Problem, levels: Levels, states: Packed, run: Ints | None = None) -> Ints:
    """The level below which each state is surely served. With convex levels, it is lost from there on.

    The exception is a state that is lost even at the lowest level: that may be served higher up.
    """
    first, last = levels.run_ends(len(states), run)
    if not levels.is_convex:
        return first

    def is_lost(rows: Ints, level: Ints) -> np.ndarray:
        return np.diff(levels.shed(problem, states[rows], level).indptr) > 0

    served, lost = first - 1, last + 1
    probes = [last, first]  # most states are settled by the two ends
    while len(rows := np.flatnonzero(lost - served > 1)):
        level = probes.pop()[rows] if probes else (served[rows] + lost[rows]) // 2
        loses = is_lost(rows, level)
        lost[rows[loses]], served[rows[~loses]] = level[loses], level[~loses]
    return lost


def _taken(pieces: Pieces, rows: Ints) -> Pieces:
    return Pieces(*(column[rows] for column in pieces))


def _joined(parts: list[Pieces]) -> Pieces:
    state, first, last, first_mw, last_mw = zip(*parts, strict=True)
    ranges = (np.concatenate(state), np.concatenate(first), np.concatenate(last))
    return Pieces(*ranges, vstack(first_mw, format="csr"), vstack(last_mw, format="csr"))
