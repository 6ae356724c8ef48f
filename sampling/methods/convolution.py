"""Exact generation-only indices, from the distribution of the available capacity."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cases.errors import InputError
from opf_rel.compiled import Floats, Ints
from sampling.engine.protocol import Findings, Run
from sampling.results.accumulator import SYSTEM
from sampling.results.indices import bounded_indices
from sampling.states.frequency import why_no_frequency
from sampling.states.problem import Account, Problem

_FINEST_MW = 1e-6
_MOST_STEPS = 1 << 20
_MOST_HOURLY_STATES = 200_000_000


@dataclass(frozen=True)
class Convolution:
    """Ignores the network, visits no states, and gives the system's indices but none by bus."""

    name: ClassVar[str] = "convolution"
    default_model: ClassVar[str] = "copperplate"

    def run(self, problem: Problem, run: Run) -> Findings:
        problem.require_plain("Convolution")
        if problem.model.name != self.default_model:
            raise InputError(
                f"Convolution knows nothing of the network, so it cannot use the {problem.model.name} model. "
                'Leave the model out or give "copperplate", or choose the enumeration method.'
            )
        pmax_mw = problem.system.arrays.pmax_mw
        no_frequency = why_no_frequency(problem, run.frequency, len(pmax_mw))
        finest = np.round(pmax_mw / _FINEST_MW).astype(np.int64)
        common = max(int(np.gcd.reduce(finest, initial=0)), 1)
        step = common * -(-max(int(finest.sum()), 1) // (common * _MOST_STEPS))
        low, high = np.full((2, 3, problem.buses + 1), np.nan)
        low[:, SYSTEM] = high[:, SYSTEM] = _indices(problem, -(-finest // step), step * _FINEST_MW)
        notes = ["Convolution gives no indices by bus, and ignores the branches."]
        if step != common:
            high[:, SYSTEM] = _indices(problem, finest // step, step * _FINEST_MW)
            notes.append(
                f"The bounds come from rounding each unit up, and down, to {step * _FINEST_MW:.2g} MW."
            )
            no_frequency = no_frequency or "LOLF and LOLD are absent: that rounding does not bound them."
        if no_frequency:
            low[-1] = high[-1] = np.nan
            notes.append(no_frequency)
        converged = bool(np.all(low[:-1, SYSTEM] >= (1 - run.cov) * high[:-1, SYSTEM]))
        return Findings(bounded_indices(problem, low, high), None, 0, Account(), converged, tuple(notes))


class _Table(NamedTuple):
    """By available capacity. Summed over the lowest, `rise_per_h` is how often the capacity climbs out."""

    capacity_mw: Floats
    probability: Floats
    rise_per_h: Floats


def _table(problem: Problem, units: Ints, steps: Ints, step_mw: float) -> _Table:
    probability, rise = np.zeros((2, steps[units].sum() + 1))
    probability[0], length = 1.0, 1
    for unit in units:
        down, size = problem.unavailability[unit], steps[unit]
        before, rise_before = probability[:length].copy(), rise[:length].copy()
        repairs = before * (down * np.nan_to_num(problem.repair_rate_per_h[unit]))
        probability[:length], rise[:length] = before * down, rise_before * down + repairs
        probability[size : size + length] += before * (1 - down)
        rise[size : size + length] += rise_before * (1 - down) - repairs
        length += size
    possible = np.flatnonzero(probability)
    return _Table(possible.astype(float) * step_mw, probability[possible], rise[possible])


def _indices(problem: Problem, steps: Ints, step_mw: float) -> Floats:
    """LOLP, EDNS and losses an hour. Units with a profile are taken state by state against the firm ones."""
    timeline, system = problem.timeline, problem.system
    firm, *varying = (
        _table(problem, np.flatnonzero(timeline.unit_column == column), steps, step_mw)
        for column in range(timeline.unit_factors.shape[1])
    )
    shape = [len(table.probability) for table in varying]
    if np.prod(shape, dtype=float) * timeline.hours > _MOST_HOURLY_STATES:
        raise InputError(
            "The units with hourly profiles can fail in too many combinations for convolution. "
            'Use method="importance" with model="copperplate".'
        )
    by_column_mw = np.bincount(timeline.load_column, system.arrays.pd_mw, timeline.load_factors.shape[1])
    demand_mw = timeline.load_factors @ by_column_mw
    below, mw_below, rise_below = (
        np.r_[0, np.cumsum(each)]
        for each in (firm.probability, firm.probability * firm.capacity_mw, firm.rise_per_h)
    )
    rise_below[-1] = 0  # nothing climbs out of all states; the sum leaves only rounding
    totals = np.zeros(3)
    for entries in np.ndindex(*shape):
        capacity_mw, probability, rise_per_h = np.reshape(
            [[column[entry] for column in table] for table, entry in zip(varying, entries, strict=True)],
            (-1, 3),
        ).T
        needed_mw = demand_mw - timeline.unit_factors[:, 1:] @ capacity_mw
        short = np.searchsorted(firm.capacity_mw, needed_mw - problem.model.tolerance_mw)
        lolp = below[short]
        by_load = (lolp - np.roll(lolp, -1)).clip(min=0)
        crossings = rise_below[short] + lolp * (rise_per_h / probability).sum() + by_load
        totals += probability.prod() * np.mean([lolp, needed_mw * lolp - mw_below[short], crossings], axis=1)
    return totals.clip(0, [1, np.inf, np.inf])
