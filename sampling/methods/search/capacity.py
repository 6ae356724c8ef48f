"""The archive over the hours, on a copperplate: each class's capacity is convolved with the hourly load.

Only the total matters here, so equal units form a group wherever they stand, and branches are left out.
Who sheds does depend on those, and is estimated from members drawn from the classes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats, Ints, compiled
from opf_rel.states import Packed, as_sparse
from sampling.engine.hard_bounds import Visit, Visitor, systematic_sample
from sampling.engine.protocol import Findings, Run
from sampling.methods.search.dataset import draws_for, merged, solved_rows
from sampling.methods.search.groups import equal_in_capacity
from sampling.methods.search.space import Space
from sampling.results.accumulator import CROSSINGS, LOST, MW, SYSTEM
from sampling.results.estimate import interval
from sampling.results.indices import Indices, bus_table
from sampling.results.weighted_states import Rows
from sampling.states.frequency import why_no_frequency
from sampling.states.problem import Problem, with_total

_SECONDS_PER_HOUR = 5e-9  # nominal, for one class
_STATES_AT_ONCE = 1 << 15
_BUS_NOTE = "How the loss is divided among the buses is estimated from a sample, and has standard errors."


class _Hours(NamedTuple):
    margin_mw: Floats  # with every unit up
    tightest_first: Ints
    factors: Floats  # (hours, profiles)
    largest_factor: Floats
    profile: Ints  # by component, as are the next two; a branch has no capacity
    pmax_mw: Floats
    repair_rate_per_h: Floats
    tolerance_mw: float


class CapacityVisitor(Visitor):
    """Does for the copperplate what `ClassVisitor` does for any model, without solving."""

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run)
        system, timeline = problem.system, problem.timeline
        group, units = equal_in_capacity(system), len(system.arrays.pmax_mw)
        self.space = Space(problem.unavailability, group)
        self.seconds_per_class = problem.model.seconds_per_state + _SECONDS_PER_HOUR * timeline.hours
        self.states_at_once = _STATES_AT_ONCE
        self.no_frequency = why_no_frequency(problem, run.frequency, slice(units))
        self.repair_rate_per_h = np.where(group >= 0, np.nan_to_num(self.repair_rate_per_h), 0.0)
        margin_mw, branches = timeline.margin_mw(system), (0, problem.components - units)
        self._hours = _Hours(
            margin_mw,
            np.argsort(margin_mw, kind="stable"),
            np.array(timeline.unit_factors, order="C"),
            timeline.unit_factors.max(axis=0),
            np.pad(timeline.unit_column, branches).astype(np.int64),
            np.pad(system.arrays.pmax_mw, branches),
            self.repair_rate_per_h[0],
            float(problem.model.tolerance_mw),
        )

    def __call__(self, task: tuple[int, Packed, Floats]) -> Visit:
        _, states, probability = task
        problem, hour = self.problem, np.zeros(0, dtype=np.int64)
        found = np.zeros((3, problem.buses + 1))
        totals, _, by_hour = self._convolved(states, probability=probability)
        found[:, SYSTEM] = probability @ totals / problem.timeline.hours
        by_level = by_hour[:, self.levels.hours[self.levels.start[:-1]]]
        found[CROSSINGS, : None if self.no_frequency else SYSTEM] = np.nan
        repairs_per_h = probability @ (as_sparse(states, problem.components) @ self.repair_rate_per_h[0])
        no_rows = Rows(states[:0], hour, probability[:0], probability[:0], csr_array((0, problem.buses)))
        return Visit(
            found,
            by_level,
            len(states),
            probability.sum(keepdims=True),
            repairs_per_h,
            no_rows,
            problem.take_account(),
        )

    def finished(
        self, findings: Findings, states: Packed, probability: Floats, rng: np.random.Generator
    ) -> Findings:
        """The findings from these classes, with rows and bus indices from a sample of their members."""
        problem, draws, hours = self.problem, draws_for(self.problem), self.problem.timeline.hours
        parts = np.array_split(states, len(states) // _STATES_AT_ONCE + 1)
        lost_h = np.concatenate([self._convolved(part)[0][:, LOST] for part in parts]).astype(np.int64)
        lost = systematic_sample(probability * lost_h, draws, rng)
        hour = self._convolved(states[lost], rng.integers(lost_h[lost]))[1]
        lolp, explored = findings.indices.lolp.value, float(probability.sum())
        losses = solved_rows(problem, self.space.any_member(states[lost], rng), hour, lolp)

        members = self.space.any_member(states[systematic_sample(probability, draws, rng)], rng)
        hour = rng.integers(hours, size=len(members))
        is_served = np.diff(problem.shed(members, hour).indptr) == 0
        served = solved_rows(problem, members[is_served], hour[is_served], max(explored - lolp, 0.0))
        return replace(
            findings,
            indices=_with_buses(problem, findings.indices, losses.shed_mw),
            rows=merged(problem, losses, served),
            notes=(*findings.notes, _BUS_NOTE),
        )

    def _convolved(
        self, states: Packed, wanted: Ints | None = None, probability: Floats | None = None
    ) -> tuple[Floats, Ints, Floats]:
        """Each state's lost hours, MWh and crossings, and its lost hour number `wanted`, counted from 0.

        Last come LOLP and EDNS by the hour, if the states have these probabilities.
        """
        outages = as_sparse(states, self.problem.components)
        totals = np.zeros((len(states), 3))
        hour = np.zeros(len(states), dtype=np.int64) if wanted is None else wanted.astype(np.int64)
        row_start, failed = outages.indptr.astype(np.int64), outages.indices.astype(np.int64)
        weight = np.zeros(len(states)) if probability is None else np.array(probability)
        down_mw, by_hour = (
            np.zeros(len(self._hours.largest_factor)),
            np.zeros((2, len(self._hours.margin_mw))),
        )
        _convolve(self._hours, row_start, failed, weight, down_mw, totals, hour, by_hour)
        return totals, hour, by_hour


def _with_buses(problem: Problem, indices: Indices, shed_mw: csr_array) -> Indices:
    """Each bus gets the share of the system's indices that it has in these equally likely losses."""
    mean, stderr = np.zeros((2, 3, problem.buses + 1))
    totals_mw = with_total(shed_mw)
    for quantity, values, system in ((LOST, totals_mw.sign(), indices.lolp), (MW, totals_mw, indices.edns)):
        whole = values[:, [SYSTEM]].toarray().ravel()
        if whole.any():
            share = values.sum(axis=0) / whole.sum()
            squares = values.power(2).sum(axis=0) - 2 * share * (whole @ values) + share**2 * (whole @ whole)
            mean[quantity] = system.value * share
            stderr[quantity] = system.value * np.sqrt(squares.clip(min=0)) / whole.sum()
    one_draw = indices.lolp.value / max(shed_mw.shape[0], 1)  # a bus that was never drawn may still be lost
    high = interval(mean[LOST].clip(min=one_draw), stderr[LOST].clip(min=one_draw))[1]
    high += indices.lolp.high - indices.lolp.low
    return replace(indices, buses=bus_table(problem, mean, stderr, high, None))


@compiled
def _short_mw(hours: _Hours, hour: int, down_mw: Floats) -> float:
    short_mw = -hours.margin_mw[hour]
    for profile in range(len(down_mw)):
        short_mw += down_mw[profile] * hours.factors[hour, profile]
    return short_mw


@compiled
def _convolve(
    hours: _Hours,
    row_start: Ints,
    failed: Ints,
    weight: Floats,
    down_mw: Floats,
    totals: Floats,
    wanted: Ints,
    by_hour: Floats,
) -> None:
    """A loss ends with a repair that covers it, or with the hour. `wanted` is replaced by hours."""
    for state in range(len(totals)):
        units, number, most_mw = failed[row_start[state] : row_start[state + 1]], wanted[state], 0.0
        for profile in range(len(down_mw)):
            down_mw[profile] = 0.0
        for unit in units:
            down_mw[hours.profile[unit]] += hours.pmax_mw[unit]
            most_mw += hours.pmax_mw[unit] * hours.largest_factor[hours.profile[unit]]
        for hour in hours.tightest_first:
            if hours.margin_mw[hour] >= most_mw:
                break
            short_mw = _short_mw(hours, hour, down_mw)
            if short_mw <= hours.tolerance_mw:
                continue
            if totals[state, LOST] == number:
                wanted[state] = hour
            totals[state, LOST] += 1
            totals[state, MW] += short_mw
            by_hour[LOST, hour] += weight[state]
            by_hour[MW, hour] += weight[state] * short_mw
            if _short_mw(hours, (hour + 1) % len(hours.margin_mw), down_mw) <= hours.tolerance_mw:
                totals[state, CROSSINGS] += 1
            for unit in units:
                if (
                    short_mw - hours.pmax_mw[unit] * hours.factors[hour, hours.profile[unit]]
                    <= hours.tolerance_mw
                ):
                    totals[state, CROSSINGS] += hours.repair_rate_per_h[unit]
