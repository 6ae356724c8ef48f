"""Hard bounds from distinct states with exact probabilities, for enumeration and the searches.

What the states lose is a lower bound. The upper bound lets every other state lose all load in every hour.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, unpack
from sampling.engine.protocol import Findings, Run
from sampling.results.accumulator import CROSSINGS, LOST, MW, SYSTEM
from sampling.results.hours import bounded_hours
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
    by_level: Floats  # (LOLP and EDNS, levels)
    states: int
    probability: Floats  # in each regime
    repairs_per_h: float  # the rate of all repairs in these states
    rows: Rows
    account: Account


class Visitor:
    """Sweeps states over the situations. A state comes with its probability at `problem.unavailability`."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self._seed, uncertainty = problem, run.seed, problem.uncertainty
        self.levels = levels = Levels.of(problem, by_regime=True)
        regimes = range(len(uncertainty.probabilities))
        self.repair_rate_per_h = np.array([uncertainty.repair_rate_per_h(regime) for regime in regimes])
        self.no_frequency = why_no_frequency(problem, run.frequency)
        if not self.no_frequency and len(levels) > 1 and not levels.is_convex:
            self.no_frequency = "LOLF and LOLD are absent: under this model and profile they need sampling."
        self.states_at_once = int(np.clip(_MOST_LEVELS_AT_ONCE // self.solves(64), 1, 1 << 17))

    def solves(self, most_a_run: int) -> int:
        """Roughly what one state costs, if a convex run of levels takes no more than this."""
        levels = self.levels
        return int(np.diff(levels.run_start).clip(max=most_a_run).sum()) if levels.is_convex else len(levels)

    def __call__(self, task: tuple[int, Packed, Floats]) -> Visit:
        """Visit (a number that keys the rows' random hours, states, their probabilities)."""
        number, given, probability = task
        problem, levels, uncertainty = self.problem, self.levels, self.problem.uncertainty
        states, regime = given, np.zeros(len(given), dtype=np.int64)
        if len(uncertainty.probabilities) > 1:
            by_regime = probability[:, None] * uncertainty.likelihood_ratios(
                unpack(given, problem.components)
            )
            row, regime = np.nonzero(by_regime)
            states, probability = given[row], by_regime[row, regime]
        pieces = sweep(problem, levels, states, regime)
        weight = probability[pieces.state] * pieces.share(levels)
        totals_mw = with_total(pieces.mean_mw(levels))
        found = np.array([weight @ totals_mw.sign(), weight @ totals_mw, np.full(problem.buses + 1, np.nan)])
        repairs_per_h = 0.0
        if not self.no_frequency:
            row, event = as_sparse(states, problem.components).nonzero()
            mass = probability * uncertainty.regime_share[regime]
            repairs_per_h = float(mass[row] @ self.repair_rate_per_h[regime[row], event])
            if len(levels) == 1:
                found[CROSSINGS] = self._crossings(states, regime, probability, pieces.first_mw)
            else:
                found[CROSSINGS, SYSTEM] = self._hourly_crossings(states, regime, probability)
        return Visit(
            found,
            pieces.by_level(levels, probability[pieces.state]),
            len(given),
            np.bincount(regime, probability, len(uncertainty.probabilities)).astype(float),
            repairs_per_h,
            self._rows(number, states, pieces, weight),
            problem.take_account(),
        )

    def _repairs(
        self, states: Packed, regime: Ints, is_lost: np.ndarray
    ) -> tuple[Ints, Floats, tuple[Packed, Ints], Ints]:
        """Each repair's state, its rate, the distinct states and regimes that it may lead to, and which."""
        row, component = repairs(self.problem, states, is_lost)
        rate_per_h = self.repair_rate_per_h[regime[row], component]
        has_rate = rate_per_h > 0
        row, component, rate_per_h = row[has_rate], component[has_rate], rate_per_h[has_rate]
        index = StateIndex(self.problem.words)
        neighbour = index.add(repaired(states, row, component), regime[row])
        return row, rate_per_h, index.since(0), neighbour

    def _crossings(self, states: Packed, regime: Ints, probability: Floats, shed_mw: csr_array) -> Floats:
        row, rate_per_h, neighbours, neighbour = self._repairs(states, regime, np.diff(shed_mw.indptr) > 0)
        after = with_total(self.levels.shed(self.problem, *neighbours))
        return (probability[row] * rate_per_h) @ abs(
            with_total(shed_mw).sign()[row] - after.sign()[neighbour]
        )

    def _hourly_crossings(self, states: Packed, regime: Ints, probability: Floats) -> float:
        """By repairs, and by steps to a lower level of the same regime."""
        problem, levels = self.problem, self.levels
        lowest = lowest_lost_level(problem, levels, states, regime)
        is_lost = lowest < levels.run_start[regime + 1]
        row, rate_per_h, neighbours, neighbour = self._repairs(states, regime, is_lost)
        after = lowest_lost_level(problem, levels, *neighbours)[neighbour]
        between = np.abs(levels.total(np.ones(len(levels)), lowest[row], after - 1))
        before, then, steps_per_h = situation_steps(problem, changes_regime=False)
        now, then = levels.of_hour[before], levels.of_hour[then]
        falls = np.bincount(np.minimum(then, now) + 1, steps_per_h, len(levels) + 1)
        falls_through = np.cumsum(falls - np.bincount(now + 1, steps_per_h, len(levels) + 1)).clip(min=0)
        return float(
            (probability[row] * rate_per_h) @ between + (probability * is_lost) @ falls_through[lowest]
        )

    def _rows(self, number: int, states: Packed, pieces: Pieces, weight: Floats) -> Rows:
        """Exact rows at a single level. Over a profile, hours drawn apart among the lost and the served."""
        levels, uncertainty = self.levels, self.problem.uncertainty
        if len(levels) == 1 and not uncertainty.conditions:
            return Rows(states, pieces.first, weight, 0 * weight, pieces.first_mw)
        rng, is_lost = stream(self._seed, HOURS, number), np.diff(pieces.first_mw.indptr) > 0
        draws = max(len(states), _ROWS_IN_ALL // (2 + 2 * number) ** 2 * 2)
        piece, row_weight = np.zeros(0, dtype=np.int64), np.zeros(0)
        for stratum_weight in (weight * is_lost, weight * ~is_lost):
            drawn = systematic_sample(stratum_weight, draws, rng)
            piece = np.r_[piece, drawn]
            row_weight = np.r_[row_weight, np.full(len(drawn), stratum_weight.sum() / draws)]
        first, end = levels.start[pieces.first[piece]], levels.start[pieces.last[piece] + 1]
        if uncertainty.conditions:
            running = np.r_[0, np.cumsum(uncertainty.share[levels.hours])]
            marks = rng.uniform(running[first], running[end])
            hour = levels.hours[(np.searchsorted(running, marks) - 1).clip(first, end - 1)]
        else:
            hour = levels.hours[rng.integers(first, end)]
        shed_mw = pieces.shed_at(levels, piece, levels.factor[levels.of_hour[hour]])
        return Rows(states[pieces.state[piece]], hour, row_weight, row_weight**2, shed_mw)


def situation_steps(problem: Problem, changes_regime: bool) -> tuple[Ints, Ints, Floats]:
    """The situations before and after each step of that kind, and how often an hour it is taken."""
    uncertainty = problem.uncertainty
    steps = uncertainty.situation_rate_per_h.tocoo()
    chosen = (uncertainty.regime[steps.row] != uncertainty.regime[steps.col]) == changes_regime
    return steps.row[chosen], steps.col[chosen], (steps.data * uncertainty.share[steps.row])[chosen]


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
        uncertainty = problem.uncertainty
        self._by_level = np.zeros((2, len(visitor.levels)))
        self._unexplored = np.ones(len(uncertainty.probabilities))  # in each regime
        repairs_per_h = (uncertainty.probabilities * visitor.repair_rate_per_h).sum(axis=1)
        self._unexplored_repairs_per_h = uncertainty.regime_share @ repairs_per_h
        self._ledger, self._account = Ledger(problem.words, problem.buses), problem.take_account()
        self._changes = situation_steps(problem, changes_regime=True)

    def add(self, visit: Visit) -> None:
        self._found += visit.found
        self._by_level += visit.by_level
        self._unexplored -= visit.probability
        self._unexplored_repairs_per_h -= visit.repairs_per_h
        self._ledger.add(visit.rows)
        self._account.merge(visit.account)

    def limits(self, is_complete: bool = False) -> tuple[Floats, Floats]:
        """The lower and upper bounds, as (quantities, buses + 1)."""
        low = self._found.copy()
        low[LOST] = low[LOST].clip(max=1)
        problem, high = self._visitor.problem, low.copy()
        lolp, _, lolp_high = self._by_situation(is_complete)
        # A change of regime ends at least the losses that the new one has no room for, and at most all.
        before, after, steps_per_h = self._changes
        low[CROSSINGS, SYSTEM] += steps_per_h @ (lolp[before] - lolp_high[after]).clip(min=0)
        high[CROSSINGS, SYSTEM] += steps_per_h @ lolp[before]
        if is_complete:
            return low, high
        uncertainty, timeline = problem.uncertainty, problem.timeline
        unexplored = uncertainty.share * self._unexplored[uncertainty.regime].clip(min=_ROUNDING)
        load_mw = (
            problem.system.arrays.pd_mw.clip(min=0)
            * (unexplored @ timeline.load_factors)[timeline.load_column]
        )
        load_mw = np.r_[load_mw, load_mw.sum()]
        turns_per_h = unexplored @ uncertainty.situation_rate_per_h.sum(axis=1)
        if uncertainty.is_plain:
            turns_per_h *= 0.5 * (len(self._visitor.levels) > 1)  # a loss ends at most every other hour
        crossings = max(float(self._unexplored_repairs_per_h), _ROUNDING) + turns_per_h
        high += np.array([unexplored.sum() * (load_mw > 0), load_mw, crossings * (load_mw > 0)])
        high[LOST] = high[LOST].clip(max=1)
        return low, high

    def _by_situation(self, is_complete: bool) -> tuple[Floats, Floats, Floats]:
        """LOLP, EDNS, and LOLP's upper bound."""
        lolp, edns_mw = self._by_level[:, self._visitor.levels.of_hour]
        unexplored = self._unexplored.clip(min=_ROUNDING)[self._visitor.problem.uncertainty.regime]
        return lolp, edns_mw, lolp + unexplored * (not is_complete)

    @property
    def unexplored(self) -> float:
        """The probability of the states not visited."""
        return max(float(self._visitor.problem.uncertainty.regime_share @ self._unexplored), 0.0)

    def gap(self) -> float:
        """The larger of LOLP's and EDNS's gaps between the bounds, relative to the upper one."""
        low, high = (each[[LOST, MW], SYSTEM] for each in self.limits())
        return float(np.divide(high - low, high, out=np.zeros(2), where=high > 0).max())

    def findings(self, run: Run, samples: int, is_complete: bool = False) -> Findings:
        """`is_complete` says that no state is left, so that the bounds meet."""
        notes = [self._visitor.no_frequency] if self._visitor.no_frequency else []
        uncertainty = self._visitor.problem.uncertainty
        tables, estimates = bounded_hours(uncertainty, *self._by_situation(is_complete))
        if not is_complete:
            notes.append(
                "The values are lower bounds. The upper bounds let the states not visited, of probability "
                f"{max(self.unexplored, _ROUNDING):.2g}, lose all load."
            )
        is_solved = SOLVER_FAILURE not in self._account.event_counts()
        return Findings(
            indices=bounded_indices(self._visitor.problem, *self.limits(is_complete)),
            rows=self._ledger.rows(),
            samples=samples,
            account=self._account,
            converged=is_solved and (is_complete or self.gap() <= run.cov),
            notes=tuple(notes),
            tables=tables,
            estimates=estimates,
        )
