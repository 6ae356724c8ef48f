"""Capacity outage tables against the load of every situation."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.errors import InputError
from opf_rel.compiled import Floats, Ints
from opf_rel.states import unpack
from sampling.engine.protocol import Findings, Run
from sampling.methods.convolution.capacity import Fleet
from sampling.methods.enumeration import most_probable
from sampling.results.accumulator import CROSSINGS, LOST, MW, SYSTEM
from sampling.results.hours import bounded_hours
from sampling.results.indices import bounded_indices
from sampling.states.frequency import why_no_frequency
from sampling.states.problem import Account, Problem

_MOST_HOURLY_STATES = 200_000_000
_BUDGET_S, _MOST_S = 10.0, 600.0  # nominal: for the states of the entangled events, and for one of them
_CELL_S, _EVENT_S, _SITUATION_S = 1e-8, 2e-5, 2e-7
_QUICK_S = 1.0
_ROUNDING = 1e-12
_REMEDY = 'Use method="importance" with model="copperplate".'


@dataclass(frozen=True)
class Convolution:
    """Ignores the network, visits no states, and gives the system's indices but none by bus."""

    name: ClassVar[str] = "convolution"
    default_model: ClassVar[str] = "copperplate"

    def run(self, problem: Problem, run: Run) -> Findings:
        if problem.model.name != self.default_model:
            raise InputError(
                f"Convolution knows nothing of the network, so it cannot use the {problem.model.name} model. "
                'Leave the model out or give "copperplate", or choose the enumeration method.'
            )
        fleet, share = Fleet(problem.system, problem.timeline.unit_column), problem.uncertainty.share
        no_frequency = why_no_frequency(problem, run.frequency, fleet.events)
        notes = ["Convolution gives no indices by bus, and ignores the branches."]
        sweeper = _Sweeper(problem, fleet, rounds_up=True)
        least, most = sweeper.by_situation()
        if fleet.is_rounded:
            _, most = _Sweeper(problem, fleet, rounds_up=False).by_situation()
            notes.append(f"The bounds come from rounding each unit up, and down, to {fleet.step_mw:.2g} MW.")
            no_frequency = no_frequency or "LOLF and LOLD are absent: that rounding does not bound them."
        if not sweeper.is_complete:
            notes.append(
                "The values are lower bounds. The upper bounds let the rarest combinations of common causes "
                "and bus faults lose all load."
            )
        low, high = np.full((2, 3, problem.buses + 1), np.nan)
        low[:, SYSTEM], high[:, SYSTEM] = (
            (each @ share).clip(0, [1, np.inf, np.inf]) for each in (least, most)
        )
        if not no_frequency:
            low[CROSSINGS, SYSTEM], high[CROSSINGS, SYSTEM] = sweeper.crossings(least, most)
        else:
            low[CROSSINGS] = high[CROSSINGS] = np.nan
            notes.append(no_frequency)
        converged = bool(np.all(low[:-1, SYSTEM] >= (1 - run.cov) * high[:-1, SYSTEM]))
        tables, estimates = bounded_hours(problem.uncertainty, least[LOST], least[MW], most[LOST])
        indices = bounded_indices(problem, low, high)
        return Findings(
            indices, None, 0, Account(), converged, tuple(notes), tables=tables, estimates=estimates
        )


def exact_shortages(problem: Problem, firm_mw: Floats) -> Floats | None:
    """LOLP and EDNS on a copperplate with each firm addition; None unless that is exact and quick."""
    fleet, share = Fleet(problem.system, problem.timeline.unit_column), problem.uncertainty.share
    try:
        sweepers = [_Sweeper(problem, fleet, True, each) for each in firm_mw]
        if fleet.is_rounded or not sweepers[0].is_complete or sweepers[0].seconds > _QUICK_S:
            return None
        return np.array([each.by_situation()[0][:CROSSINGS] @ share for each in sweepers])
    except InputError:
        return None


class _Risk(NamedTuple):
    by_situation: Floats  # (LOLP, EDNS, losses an hour that a repair ends)
    in_both: Floats  # by step: the probability that the same outages lose load before it and after
    unexplored: float


class _Sweeper:
    """Works out each regime. A *step* leads from one situation to another: a new hour, or new weather."""

    def __init__(self, problem: Problem, fleet: Fleet, rounds_up: bool, firm_mw: float = 0.0) -> None:
        self._problem, self._fleet, self._rounds_up, self._firm_mw = problem, fleet, rounds_up, firm_mw
        uncertainty = problem.uncertainty
        # Regimes that differ only in the branches are one.
        _, first, of_regime = np.unique(
            uncertainty.probabilities[:, fleet.events], axis=0, return_index=True, return_inverse=True
        )
        self._regime = first[of_regime.ravel()][uncertainty.regime]
        steps = uncertainty.situation_rate_per_h.tocoo()
        self._steps, self._steps_per_h = (
            np.array([steps.row, steps.col]),
            steps.data * uncertainty.share[steps.row],
        )
        self._in_both = np.zeros(steps.nnz)
        once_s = len(first) * (fleet.cells * _CELL_S + len(fleet.events) * _EVENT_S)
        once_s += len(self._regime) * _SITUATION_S
        if len(first) > 1 and once_s > _MOST_S:
            raise InputError(f"The outage rates change too often for convolution. {_REMEDY}")
        self._most_states = max(int(_BUDGET_S / once_s), len(fleet.entangled) + 1)
        states = 2 ** int(problem.can_change[fleet.entangled].sum())
        self.is_complete, self.seconds = states <= self._most_states, once_s * min(states, self._most_states)

    def by_situation(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds on `_Risk.by_situation`."""
        problem, regime = self._problem, self._regime
        found, unexplored = np.zeros((3, len(regime))), np.zeros(len(regime))
        steps_from = _grouped(regime[self._steps[0]])
        for number, situations in _grouped(regime).items():
            steps = steps_from.get(number, situations[:0])
            risk = self._risk(problem.uncertainty.probabilities[number], situations, self._steps[:, steps])
            found[:, situations], self._in_both[steps], unexplored[situations] = risk
        # Repairs are counted as a net flow, so that a state left out may have lowered them, too.
        doubt_per_h = unexplored * np.nansum(problem.uncertainty.renewal_per_h[self._fleet.events])
        all_mw = unexplored * problem.timeline.load_mw(problem.system)
        doubt = np.array([unexplored, all_mw, doubt_per_h])
        return found - doubt * [[0], [0], [1]], found + doubt

    def crossings(self, least: Floats, most: Floats) -> tuple[float, float]:
        """Bounds on the losses that end in an hour.

        A step that changes the regime keeps at least the outages that both regimes share, and at most those
        of either. That is exact where all risks rise or all fall, as when a storm begins or ends.
        """
        uncertainty, (before, after) = self._problem.uncertainty, self._steps
        fewest, likeliest = self._in_both.copy(), self._in_both.copy()
        changes = np.flatnonzero(self._regime[before] != self._regime[after])
        pairs = np.sort(self._regime[self._steps[:, changes]], axis=0)
        for rows in _grouped(pairs[0] * len(uncertainty.probabilities) + pairs[1]).values():
            steps, either = changes[rows], uncertainty.probabilities[pairs[:, rows[0]]]
            fewest[steps] = self._risk(either.min(axis=0), before[:0], self._steps[:, steps]).in_both
            worst = self._risk(either.max(axis=0), before[:0], self._steps[:, steps])
            likeliest[steps] = worst.in_both + worst.unexplored
        likeliest = np.minimum(likeliest, np.minimum(most[LOST, before], most[LOST, after]))
        low = uncertainty.share @ least[CROSSINGS] + self._steps_per_h @ (least[LOST, before] - likeliest)
        high = uncertainty.share @ most[CROSSINGS] + self._steps_per_h @ (most[LOST, before] - fewest)
        low = max(low, 0.0)
        return low, low if high <= low * (1 + _ROUNDING) else high

    def _risk(self, down: Floats, situations: Ints, steps: Ints) -> _Risk:
        """At these probabilities of the events, over the likeliest states of the entangled ones."""
        fleet, entangled = self._fleet, self._fleet.entangled
        renewal_per_h = np.nan_to_num(self._problem.uncertainty.renewal_per_h)
        asked, where = np.unique(np.r_[situations, steps.ravel()], return_inverse=True)
        own, ends = where[: len(situations)], where[len(situations) :].reshape(2, -1)
        states, chances = most_probable(down[entangled], self._most_states)
        totals, in_both = np.zeros((3, len(asked))), np.zeros(steps.shape[1])
        for is_down, chance in zip(unpack(states, len(entangled)), chances, strict=True):
            is_out, is_cut_off = (each[is_down].any(axis=0) for each in (fleet.takes_units, fleet.cuts_off))
            found, both = self._given(
                down, renewal_per_h * down * (1 - down), is_out, is_cut_off, asked, ends
            )
            found[CROSSINGS] += found[LOST] * (renewal_per_h[entangled] @ (is_down - down[entangled]))
            totals += chance * found
            in_both += chance * both
        return _Risk(totals[:, own], in_both, 0.0 if self.is_complete else max(1 - chances.sum(), 0.0))

    def _given(
        self,
        down: Floats,
        repairs_per_h: Floats,
        is_out: NDArray[np.bool_],
        is_cut_off: NDArray[np.bool_],
        situations: Ints,
        steps: Ints,
    ) -> tuple[Floats, Floats]:
        """With some units and buses out. Units with a profile are taken state by state against the firm."""
        timeline, pd_mw = self._problem.timeline, self._problem.system.arrays.pd_mw
        firm, *varying = (
            self._fleet.table(column, is_out, down, repairs_per_h, self._rounds_up)
            for column in range(timeline.unit_factors.shape[1])
        )
        shape = [len(table.probability) for table in varying]
        if np.prod(shape, dtype=float) * timeline.hours > _MOST_HOURLY_STATES:
            raise InputError(
                f"The units with hourly profiles can fail in too many combinations for convolution. {_REMEDY}"
            )
        demand_mw, cut_off_mw = (
            timeline.load_factors[situations]
            @ np.bincount(timeline.load_column, mw, timeline.load_factors.shape[1])
            for mw in (pd_mw * ~is_cut_off, pd_mw.clip(min=0) * is_cut_off)
        )
        below, mw_below, rise_below = (
            np.r_[0, np.cumsum(each)]
            for each in (firm.probability, firm.probability * firm.capacity_mw, firm.rise_per_h)
        )
        rise_below[-1] = 0  # nothing climbs out of all states; the sum leaves only rounding
        tolerance_mw, factors = self._problem.model.tolerance_mw, timeline.unit_factors[situations, 1:]
        totals, in_both = np.zeros((3, len(situations))), np.zeros(steps.shape[1])
        for entries in np.ndindex(*shape):
            capacity_mw, probability, rise_per_h = np.reshape(
                [[column[entry] for column in table] for table, entry in zip(varying, entries, strict=True)],
                (-1, 3),
            ).T
            needed_mw = demand_mw - self._firm_mw - factors @ capacity_mw
            short = np.searchsorted(firm.capacity_mw, needed_mw - tolerance_mw)
            shed_mw = needed_mw * below[short] - mw_below[short] + cut_off_mw
            short[cut_off_mw > tolerance_mw] = -1  # lost at any capacity
            lolp = below[short]
            repaired_per_h = rise_below[short] + lolp * (rise_per_h / probability).sum()
            totals += probability.prod() * np.array([lolp, shed_mw, repaired_per_h])
            in_both += probability.prod() * lolp[steps].min(axis=0)
        return totals, in_both


def _grouped(labels: Ints) -> dict[int, Ints]:
    """The positions of each label."""
    order = np.argsort(labels, kind="stable")
    distinct, first = np.unique(labels[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, first[1:]), strict=False))
