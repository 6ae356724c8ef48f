"""The least shedding when the first dispatch overloads a branch, as a linear programme around that dispatch.

The objectives are weighted MW shed, then rank × MW shed, then MW moved. The last only breaks ties: it keeps
the answer near the first dispatch, so that few other branches come to bind.

For equal shares, the second objective is instead the level that no load's share may exceed. The loads that
hold it up are then capped at it, and the programme is solved again for the others.
"""

from typing import NamedTuple

import numpy as np

from cases.grid.system import System
from opf_rel.compiled import Floats, Ints, compiled_within, not_literal
from opf_rel.dc import simplex
from opf_rel.dc.dispatch import NOTHING_MW, Dispatch
from opf_rel.dc.grid import Grid
from opf_rel.dc.simplex import COLUMNS, Simplex, add_variable, enforce, is_optimal
from opf_rel.dc.topology import FLOW_TOLERANCE_MW, ISLANDS, Topology, shift_factors, worst_overload
from opf_rel.shedding import Rule, rank_loads

_GOLDEN = 0.6180339887498949
_NETWORK_TAG, _SHARE_TAG = -1, -2  # the constraint on bus b's share has the tag _SHARE_TAG - b
_BINDING = 1e-7


class Redispatch(NamedTuple):
    """Each variable injects at the bus `into` what it takes at `out_of`. Either may be `nowhere`."""

    lp: Simplex
    into: Ints
    out_of: Ints
    nowhere: int
    dc_ends: Ints  # (transfers, 2): each DC line once in each direction, from and to
    dc_limit_mw: Floats
    by_bus: Floats  # injections or shift factors, with room for the ties and for `nowhere`
    by_variable: Floats
    imbalance_mw: Floats
    most_shed_mw: Floats
    level_part: Floats  # by bus, the MW that it may shed for each MW of the level; 0 once it is capped


def make_redispatch(system: System, grid: Grid) -> Redispatch:
    arrays = system.arrays
    ends = np.column_stack([arrays.dc_from_bus, arrays.dc_to_bus]).astype(np.int64)
    sources = len(np.union1d(arrays.unit_bus, np.flatnonzero(arrays.pd_mw < 0)))
    variables = 2 * sources + int((arrays.pd_mw > 0).sum()) + 2 * len(ends) + 1
    nowhere = len(grid.shift_injection)
    return Redispatch(
        lp=simplex.make_simplex(variables),
        into=np.zeros(variables, dtype=np.int64),
        out_of=np.zeros(variables, dtype=np.int64),
        nowhere=nowhere,
        dc_ends=np.ascontiguousarray(np.r_[ends, ends[:, ::-1]]),
        dc_limit_mw=np.r_[arrays.dc_max_mw, -arrays.dc_min_mw].astype(float),
        by_bus=np.zeros(nowhere + 1),
        by_variable=np.zeros(variables),
        imbalance_mw=np.zeros(len(arrays.pd_mw)),
        most_shed_mw=np.zeros(len(arrays.pd_mw)),
        level_part=np.zeros(len(arrays.pd_mw)),
    )


@compiled_within
def first_dispatch_holds(work: Redispatch, grid: Grid, topology: Topology, dispatch: Dispatch) -> bool:
    _set_injections(work, dispatch)
    return worst_overload(grid, topology, work.by_bus) < 0


@compiled_within
def optimise(
    work: Redispatch, grid: Grid, topology: Topology, dispatch: Dispatch, rule: Rule, failed: Ints
) -> bool:
    """Replace the dispatch by an optimal one. False if none was found."""
    total_mw = NOTHING_MW
    for load_mw in dispatch.load_mw:
        total_mw += load_mw
    for bus, load_mw in enumerate(dispatch.load_mw):
        work.most_shed_mw[bus], work.level_part[bus] = load_mw, load_mw / total_mw
    rank_loads(rule, failed)
    while _solve(work, grid, topology, dispatch, rule, 2 * total_mw):
        if not (rule.equal_shares and _cap_binding_shares(work, dispatch)):
            return True
    return False


@compiled_within
def _solve(
    work: Redispatch, grid: Grid, topology: Topology, dispatch: Dispatch, rule: Rule, most_level_mw: float
) -> bool:
    lp = work.lp
    first_transfer, level = _add_variables(work, dispatch, rule, most_level_mw)
    while True:
        worst = _worst_share(work, level) if rule.equal_shares else -1
        if worst >= 0:
            if not _enforce_share(work, level, worst):
                return False
            continue
        _set_injections(work, dispatch)
        for variable in range(lp.counts[COLUMNS]):
            if lp.value[variable] != 0:
                work.by_bus[work.into[variable]] += lp.value[variable]
                work.by_bus[work.out_of[variable]] -= lp.value[variable]
        island = _unbalanced_island(work, topology)
        if island >= 0:
            change_mw, span_mw = -work.imbalance_mw[island], 0.0
            for bus in range(len(topology.island)):
                work.by_bus[bus] = topology.island[bus] == island
        else:
            branch = worst_overload(grid, topology, work.by_bus)
            if branch < 0:
                break
            flow_mw, limit_mw = topology.flow_mw[branch], topology.limit_mw[branch]
            change_mw, span_mw = (limit_mw if flow_mw > 0 else -limit_mw) - flow_mw, 2 * limit_mw
            shift_factors(grid, topology, branch, work.by_bus)
        work.by_bus[work.nowhere] = 0.0
        for variable in range(lp.counts[COLUMNS]):
            work.by_variable[variable] = work.by_bus[work.into[variable]] - work.by_bus[work.out_of[variable]]
        if not enforce(lp, not_literal(_NETWORK_TAG), work.by_variable, change_mw, span_mw):
            return False
    for variable in range(first_transfer):
        if work.into[variable] == work.nowhere:
            dispatch.generation_mw[work.out_of[variable]] -= lp.value[variable]
        else:
            dispatch.generation_mw[work.into[variable]] += lp.value[variable]
    for variable in range(level + 1, lp.counts[COLUMNS]):
        dispatch.shed_mw[work.into[variable]] = min(lp.value[variable], lp.span[variable])
    return is_optimal(lp)


@compiled_within
def _add_variables(work: Redispatch, dispatch: Dispatch, rule: Rule, most_level_mw: float) -> tuple[int, int]:
    """Moves of generation, DC transfers, the level, and shedding. Returns where the middle two start."""
    simplex.clear(work.lp)
    for bus in range(len(dispatch.load_mw)):
        dispatch.shed_mw[bus] = 0.0
        _add_move(work, bus, work.nowhere, dispatch.capacity_mw[bus] - dispatch.generation_mw[bus])
        _add_move(work, work.nowhere, bus, dispatch.generation_mw[bus])
    first_transfer = work.lp.counts[COLUMNS]
    for transfer in range(len(work.dc_limit_mw)):
        _add_move(work, work.dc_ends[transfer, 1], work.dc_ends[transfer, 0], work.dc_limit_mw[transfer])
    level = add_variable(work.lp, most_level_mw, 0.0, 1.0, 0.0)
    work.into[level] = work.out_of[level] = work.nowhere
    for rank, bus in enumerate(rule.ranked):
        second, third = (0.0, _uneven_cost(rank)) if rule.equal_shares else (rank + 1.0, 0.0)
        variable = add_variable(work.lp, work.most_shed_mw[bus], rule.weight[bus], second, third)
        work.into[variable], work.out_of[variable] = bus, work.nowhere
    return first_transfer, level


@compiled_within
def _add_move(work: Redispatch, into: int, out_of: int, span_mw: float) -> None:
    if span_mw > NOTHING_MW:
        variable = add_variable(work.lp, span_mw, 0.0, 0.0, _uneven_cost(work.lp.counts[COLUMNS]))
        work.into[variable], work.out_of[variable] = into, out_of


@compiled_within
def _uneven_cost(number: int) -> float:
    """About 1, but no two are equal, so that the simplex cannot cycle."""
    return 1.0 + 0.1 * (number * _GOLDEN - np.floor(number * _GOLDEN))


@compiled_within
def _worst_share(work: Redispatch, level: int) -> int:
    """The shedding variable that is furthest above the level, or -1."""
    value, worst, worst_excess_mw = work.lp.value, -1, FLOW_TOLERANCE_MW
    for variable in range(level + 1, work.lp.counts[COLUMNS]):
        part = work.level_part[work.into[variable]]
        if part > 0 and value[variable] - part * value[level] > worst_excess_mw:
            worst, worst_excess_mw = variable, value[variable] - part * value[level]
    return worst


@compiled_within
def _enforce_share(work: Redispatch, level: int, variable: int) -> bool:
    lp, bus = work.lp, work.into[variable]
    for each in range(lp.counts[COLUMNS]):
        work.by_variable[each] = 0.0
    work.by_variable[variable], work.by_variable[level] = 1.0, -work.level_part[bus]
    change_mw = work.level_part[bus] * lp.value[level] - lp.value[variable]
    return enforce(lp, _SHARE_TAG - bus, work.by_variable, change_mw, 2 * lp.span[level])


@compiled_within
def _cap_binding_shares(work: Redispatch, dispatch: Dispatch) -> bool:
    """Cap the loads that hold the level up. Returns whether any other sheds, and might shed less."""
    lp, has_capped, others_shed = work.lp, False, False
    for column in range(lp.counts[COLUMNS]):
        bus = _SHARE_TAG - lp.column_variable[column]
        if bus >= 0 and abs(lp.tableau[1, column]) > _BINDING:
            work.most_shed_mw[bus], work.level_part[bus], has_capped = (
                max(dispatch.shed_mw[bus], 0.0),
                0.0,
                True,
            )
    for bus, shed_mw in enumerate(dispatch.shed_mw):
        others_shed |= work.level_part[bus] > 0 and shed_mw > FLOW_TOLERANCE_MW
    return has_capped and others_shed


@compiled_within
def _set_injections(work: Redispatch, dispatch: Dispatch) -> None:
    buses = len(dispatch.load_mw)
    for bus in range(buses):
        work.by_bus[bus] = dispatch.generation_mw[bus] + dispatch.shed_mw[bus] - dispatch.load_mw[bus]
    for unknown in range(buses, len(work.by_bus)):
        work.by_bus[unknown] = 0.0


@compiled_within
def _unbalanced_island(work: Redispatch, topology: Topology) -> int:
    for island in range(topology.counts[ISLANDS]):
        work.imbalance_mw[island] = 0.0
    for bus in range(len(topology.island)):
        work.imbalance_mw[topology.island[bus]] += work.by_bus[bus]
    for island in range(topology.counts[ISLANDS]):
        if abs(work.imbalance_mw[island]) > FLOW_TOLERANCE_MW:
            return island
    return -1
