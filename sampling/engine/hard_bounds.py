"""Hard bounds from distinct states with exact probabilities, for enumeration and the searches.

What the states lose is a lower bound. The upper bound lets every other state lose all load in every hour.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse
from sampling.engine.protocol import Findings, Run
from sampling.results.accumulator import CROSSINGS, LOST, MW, SYSTEM
from sampling.results.indices import bounded_indices
from sampling.results.weighted_states import Ledger, Rows
from sampling.states.frequency import repaired, repairs, why_no_frequency
from sampling.states.hourly_shedding import Levels, Pieces, lowest_lost_level, sweep
from sampling.states.problem import SOLVER_FAILURE, Account, Problem, with_total
from sampling.states.state_index import StateIndex
from sampling.states.streams import HOURS, stream

_ROUNDING = 1e-14  # a smaller unexplored probability is the rounding of a sum
_MOST_LEVELS_AT_ONCE = 2_000_000
_ROWS_IN_ALL = 200_000


class Visit(NamedTuple):
    """What some states add to the bounds."""

    found: Floats  # (quantities, buses + 1)
    states: int
    probability: float
    repairs_per_h: float  # the rate of all repairs in these states
    rows: Rows
    account: Account


class Visitor:
    """Sweeps states over the hours."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self._seed = problem, run.seed
        self.levels = Levels.of(problem)
        self.repair_rate_per_h = problem.repair_rate_per_h
        self.no_frequency = why_no_frequency(problem, run.frequency)
        if not self.no_frequency and len(self.levels) > 1 and not self.levels.is_convex:
            self.no_frequency = "LOLF and LOLD are absent: under this model and profile they need sampling."
        solves = min(len(self.levels), 64) if self.levels.is_convex else len(self.levels)
        self.states_at_once = int(np.clip(_MOST_LEVELS_AT_ONCE // solves, 1, 1 << 17))

    def __call__(self, task: tuple[int, Packed, Floats]) -> Visit:
        """Visit (a number that keys the rows' random hours, states, their probabilities)."""
        number, states, probability = task
        problem, levels = self.problem, self.levels
        pieces = sweep(problem, levels, states)
        weight = probability[pieces.state] * pieces.hours(levels) / problem.timeline.hours
        totals_mw = with_total(pieces.mean_mw(levels))
        found = np.array([weight @ totals_mw.sign(), weight @ totals_mw, np.full(problem.buses + 1, np.nan)])
        repairs_per_h = 0.0
        if not self.no_frequency:
            repairs_per_h = float(
                probability @ (as_sparse(states, problem.components) @ self.repair_rate_per_h)
            )
            if len(levels) == 1:
                found[CROSSINGS] = self._crossings(states, probability, pieces.first_mw)
            else:
                found[CROSSINGS, SYSTEM] = self._hourly_crossings(states, probability)
        rows = self._rows(number, states, pieces, weight)
        return Visit(
            found, len(states), float(probability.sum()), repairs_per_h, rows, problem.take_account()
        )

    def _repairs(self, states: Packed, is_lost: np.ndarray) -> tuple[Ints, Floats, Packed, Ints]:
        """Each repair's state, its rate, the distinct states that repairs lead to, and which one it does."""
        row, component = repairs(self.problem, states, is_lost)
        rate_per_h = self.repair_rate_per_h[component]
        has_rate = rate_per_h > 0
        row, component, rate_per_h = row[has_rate], component[has_rate], rate_per_h[has_rate]
        index = StateIndex(self.problem.words)
        neighbour = index.add(repaired(states, row, component), 0 * row)
        return row, rate_per_h, index.since(0)[0], neighbour

    def _crossings(self, states: Packed, probability: Floats, shed_mw: csr_array) -> Floats:
        row, rate_per_h, neighbours, neighbour = self._repairs(states, np.diff(shed_mw.indptr) > 0)
        after = with_total(self.levels.shed(self.problem, neighbours, np.zeros(len(neighbours), np.int64)))
        return (probability[row] * rate_per_h) @ abs(
            with_total(shed_mw).sign()[row] - after.sign()[neighbour]
        )

    def _hourly_crossings(self, states: Packed, probability: Floats) -> float:
        problem, levels = self.problem, self.levels
        lowest = lowest_lost_level(problem, levels, states)
        row, rate_per_h, neighbours, neighbour = self._repairs(states, lowest < len(levels))
        after = lowest_lost_level(problem, levels, neighbours)[neighbour]
        by_repair = (probability[row] * rate_per_h) @ np.abs(levels.start[lowest[row]] - levels.start[after])
        now, then = levels.of_hour, np.roll(levels.of_hour, -1)
        falls = np.bincount(np.minimum(then, now) + 1, minlength=len(levels) + 1)
        falls_through = np.cumsum(falls - np.bincount(now + 1, minlength=len(levels) + 1))
        return float(by_repair + probability @ falls_through[lowest]) / problem.timeline.hours

    def _rows(self, number: int, states: Packed, pieces: Pieces, weight: Floats) -> Rows:
        """Exact rows at a single level. Over a profile, hours drawn apart among the lost and the served."""
        levels = self.levels
        if len(levels) == 1:
            return Rows(states, pieces.first, weight, 0 * weight, pieces.first_mw)
        rng, is_lost = stream(self._seed, HOURS, number), np.diff(pieces.first_mw.indptr) > 0
        draws = max(len(states), _ROWS_IN_ALL // (2 + 2 * number) ** 2 * 2)
        piece, row_weight = np.zeros(0, dtype=np.int64), np.zeros(0)
        for stratum_weight in (weight * is_lost, weight * ~is_lost):
            drawn = systematic_sample(stratum_weight, draws, rng)
            piece = np.r_[piece, drawn]
            row_weight = np.r_[row_weight, np.full(len(drawn), stratum_weight.sum() / draws)]
        hour = levels.hours[
            rng.integers(levels.start[pieces.first[piece]], levels.start[pieces.last[piece] + 1])
        ]
        shed_mw = pieces.shed_at(levels, piece, levels.factor[levels.of_hour[hour]])
        return Rows(states[pieces.state[piece]], hour, row_weight, row_weight**2, shed_mw)


def systematic_sample(weight: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Positions drawn in proportion to their weights, as evenly as can be; none if there is no weight."""
    possible = np.flatnonzero(weight > 0)
    if not len(possible):
        return possible
    running = np.cumsum(weight[possible])
    marks = (np.arange(draws) + rng.random()) / draws * running[-1]
    return possible[np.searchsorted(running, marks).clip(max=len(possible) - 1)]


class Bounds:
    """Adds up visits."""

    def __init__(self, visitor: Visitor) -> None:
        self._visitor, problem = visitor, visitor.problem
        self._found = np.zeros((3, problem.buses + 1))
        self._unexplored, self._unexplored_repairs_per_h = (
            1.0,
            problem.unavailability @ visitor.repair_rate_per_h,
        )
        self._ledger, self._account = Ledger(problem.words, problem.buses), problem.take_account()
        timeline, pd_mw = problem.timeline, problem.system.arrays.pd_mw.clip(min=0)
        mean_mw = pd_mw * timeline.load_factors.mean(axis=0)[timeline.load_column]
        self._mean_load_mw = np.r_[mean_mw, mean_mw.sum()]

    def add(self, visit: Visit) -> None:
        self._found += visit.found
        self._unexplored -= visit.probability
        self._unexplored_repairs_per_h -= visit.repairs_per_h
        self._ledger.add(visit.rows)
        self._account.merge(visit.account)

    def limits(self, is_complete: bool = False) -> tuple[Floats, Floats]:
        """The lower and upper bounds, as (quantities, buses + 1)."""
        low = self._found.copy()
        low[LOST] = low[LOST].clip(max=1)
        if is_complete:
            return low, low
        unexplored = max(self._unexplored, _ROUNDING)
        turns_per_h = 0.5 * (len(self._visitor.levels) > 1)  # a loss ends at most every other hour
        crossings = max(float(self._unexplored_repairs_per_h), _ROUNDING) + turns_per_h * unexplored
        has_load = self._mean_load_mw > 0
        high = low + np.array([unexplored * has_load, unexplored * self._mean_load_mw, crossings * has_load])
        high[LOST] = high[LOST].clip(max=1)
        return low, high

    def gap(self) -> float:
        """The larger of LOLP's and EDNS's gaps between the bounds, relative to the upper one."""
        low, high = (each[[LOST, MW], SYSTEM] for each in self.limits())
        return float(np.divide(high - low, high, out=np.zeros(2), where=high > 0).max())

    def findings(self, run: Run, samples: int, is_complete: bool = False) -> Findings:
        """`is_complete` says that no state is left, so that the bounds meet."""
        notes = [self._visitor.no_frequency] if self._visitor.no_frequency else []
        if not is_complete:
            notes.append(
                "The values are lower bounds. The upper bounds let the states not visited, of probability "
                f"{max(self._unexplored, _ROUNDING):.2g}, lose all load."
            )
        is_solved = SOLVER_FAILURE not in self._account.event_counts()
        return Findings(
            indices=bounded_indices(self._visitor.problem, *self.limits(is_complete)),
            rows=self._ledger.rows(),
            samples=samples,
            account=self._account,
            converged=is_solved and (is_complete or self.gap() <= run.cov),
            notes=tuple(notes),
        )
