"""The first answer for a state: each island sheds its shortfall by the rule, and its units share the rest.

No answer sheds less, so this one is optimal wherever the network can carry it.
"""

from typing import NamedTuple

import numpy as np

from cases.grid.system import System
from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats, Ints, compiled_within
from opf_rel.shedding import Rule, rank_loads

NOTHING_MW = 1e-9


class Hours(NamedTuple):
    """A Timeline with the MW that its factors multiply."""

    pd_mw: Floats
    load_factors: Floats
    load_column: Ints
    pmax_mw: Floats
    unit_bus: Ints
    unit_factors: Floats
    unit_column: Ints


class Dispatch(NamedTuple):
    """One state's MW by bus. A negative load counts as capacity."""

    load_mw: Floats
    intact_capacity_mw: Floats
    capacity_mw: Floats
    generation_mw: Floats
    shed_mw: Floats
    usual_share: Floats  # of its capacity, what a bus generates in a dispatch that suits the intact network
    island_totals: Floats  # (islands, 4)


_LOAD, _CAPACITY, _USUAL, _SHORT = range(4)


def make_hours(system: System, timeline: Timeline) -> Hours:
    arrays = system.arrays
    return Hours(
        arrays.pd_mw.copy(),
        np.require(timeline.load_factors, float, ("C", "W")),
        timeline.load_column.astype(np.int64),
        arrays.pmax_mw.copy(),
        arrays.unit_bus.astype(np.int64),
        np.require(timeline.unit_factors, float, ("C", "W")),
        timeline.unit_column.astype(np.int64),
    )


def make_dispatch(buses: int) -> Dispatch:
    load, intact, capacity, generation, shed = np.zeros((5, buses))
    return Dispatch(load, intact, capacity, generation, shed, np.full(buses, 0.5), np.zeros((buses, 4)))


@compiled_within
def set_hour(hours: Hours, hour: int, dispatch: Dispatch) -> None:
    for bus in range(len(hours.pd_mw)):
        load_mw = hours.pd_mw[bus] * hours.load_factors[hour, hours.load_column[bus]]
        dispatch.load_mw[bus], dispatch.intact_capacity_mw[bus] = max(load_mw, 0.0), max(-load_mw, 0.0)
    for unit in range(len(hours.pmax_mw)):
        dispatch.intact_capacity_mw[hours.unit_bus[unit]] += unit_capacity_mw(hours, hour, unit)


@compiled_within
def unit_capacity_mw(hours: Hours, hour: int, unit: int) -> float:
    return hours.pmax_mw[unit] * hours.unit_factors[hour, hours.unit_column[unit]]


@compiled_within
def set_capacity(hours: Hours, hour: int, failed_units: Ints, dispatch: Dispatch) -> None:
    capacity_mw = dispatch.capacity_mw
    for bus in range(len(capacity_mw)):
        capacity_mw[bus] = dispatch.intact_capacity_mw[bus]
    for unit in failed_units:
        bus = hours.unit_bus[unit]
        capacity_mw[bus] = max(capacity_mw[bus] - unit_capacity_mw(hours, hour, unit), 0.0)


@compiled_within
def balance_islands(
    dispatch: Dispatch, island: Ints, islands: int, rule: Rule, failed: Ints
) -> tuple[bool, bool]:
    """Set `generation_mw` and `shed_mw`. Returns whether any island is short, and if the rule had a say."""
    totals, buses = dispatch.island_totals, len(island)
    for each in range(islands):
        totals[each, _LOAD] = totals[each, _CAPACITY] = totals[each, _USUAL] = 0.0
    for bus in range(buses):
        totals[island[bus], _LOAD] += dispatch.load_mw[bus]
        totals[island[bus], _CAPACITY] += dispatch.capacity_mw[bus]
        totals[island[bus], _USUAL] += dispatch.capacity_mw[bus] * dispatch.usual_share[bus]
        dispatch.shed_mw[bus] = 0.0
    is_short = is_ranked = False
    for each in range(islands):
        load_mw, capacity_mw = totals[each, _LOAD], totals[each, _CAPACITY]
        totals[each, _SHORT] = max(load_mw - capacity_mw, 0.0)
        is_short |= totals[each, _SHORT] > NOTHING_MW
        is_ranked |= totals[each, _SHORT] > NOTHING_MW and capacity_mw > 0
        totals[each, _USUAL], totals[each, _CAPACITY] = blend(load_mw, capacity_mw, totals[each, _USUAL])
    for bus in range(buses):
        share = totals[island[bus], _USUAL] * dispatch.usual_share[bus] + totals[island[bus], _CAPACITY]
        dispatch.generation_mw[bus] = share * dispatch.capacity_mw[bus]
    if is_ranked:
        rank_loads(rule, failed)
    if is_short:
        for bus in rule.ranked:
            short_mw, load_mw = totals[island[bus], _SHORT], dispatch.load_mw[bus]
            if short_mw > 0 and not is_ranked:
                dispatch.shed_mw[bus] = load_mw if short_mw == totals[island[bus], _LOAD] else 0.0
            elif short_mw > 0 and rule.equal_shares:
                dispatch.shed_mw[bus] = load_mw * short_mw / totals[island[bus], _LOAD]
            elif short_mw > 0:
                dispatch.shed_mw[bus] = min(load_mw, short_mw)
                totals[island[bus], _SHORT] -= dispatch.shed_mw[bus]
    return is_short, is_ranked


@compiled_within
def blend(load_mw: float, capacity_mw: float, usual_mw: float) -> tuple[float, float]:
    """The parts of the usual dispatch and of full output that together meet the load, if anything can."""
    if load_mw >= capacity_mw:
        return 0.0, 1.0
    if load_mw < usual_mw:
        return load_mw / usual_mw, 0.0
    full = (load_mw - usual_mw) / (capacity_mw - usual_mw)
    return 1.0 - full, full
