"""Minimise the weighted MW shed, and then rank × MW shed, adding constraints as they are found violated.

For equal shares, the second objective is instead the level that no load's share may exceed. The loads that
hold it up are then capped at it, and the programme is solved again for the others.
"""

import numpy as np

from opf_rel.compiled import Ints, compiled_inline, compiled_within
from opf_rel.dc.dispatch import NOTHING_MW, Dispatch
from opf_rel.dc.grid import Grid
from opf_rel.dc.redispatch import programme, simplex
from opf_rel.dc.redispatch.programme import LEAST_WEIGHT, LEVEL, MOVED, RANK_COST, Redispatch
from opf_rel.dc.redispatch.simplex import CHANGED, COLUMNS, FAILED, OPTIMAL, ROWS, STUCK, enforce, uneven
from opf_rel.dc.topology import FLOW_TOLERANCE_MW, ISLANDS, Topology, find_overloads
from opf_rel.shedding import Rule, rank_loads

_SHARE_TAG = -(2**40)  # the constraint on bus b's share has the tag _SHARE_TAG - b
_BINDING = 1e-7
_FIRST_PRICE, _PRICE_STEP, _LAST_PRICE = 0.5, 3.0, 1e5  # in least weights


@compiled_inline
def first_dispatch_holds(work: Redispatch, grid: Grid, topology: Topology, dispatch: Dispatch) -> bool:
    work.counts[MOVED] = 0
    return not _has_overloads(work, grid, topology, dispatch)


@compiled_within
def optimise(
    work: Redispatch,
    grid: Grid,
    topology: Topology,
    dispatch: Dispatch,
    rule: Rule,
    failed: Ints,
    is_ranked: bool,
) -> bool:
    """Replace the dispatch by an optimal one. False if none was found.

    Unless `is_ranked`, the first dispatch sheds only islands without any supply, and its flows are known.
    """
    if work.has_many_loads and not (is_ranked or rule.equal_shares):
        for bus in range(len(dispatch.load_mw)):
            work.most_shed_mw[bus] = dispatch.load_mw[bus] - dispatch.shed_mw[bus]
        programme.set_up(work, dispatch, rule, 0.0)
        for island in range(topology.counts[ISLANDS]):
            work.imbalance_mw[0, island] = 0.0
        if programme.watch_worst(work, grid, topology) and _solve(
            work,
            grid,
            topology,
            dispatch,
            rule,
            failed,
            np.bool_(True),  # type: ignore[arg-type]
        ):
            return True
    total_mw = NOTHING_MW
    for load_mw in dispatch.load_mw:
        total_mw += load_mw
    for bus, load_mw in enumerate(dispatch.load_mw):
        work.most_shed_mw[bus], work.level_part[bus] = load_mw, load_mw / total_mw
    rank_loads(rule, failed)
    while True:
        programme.set_up(work, dispatch, rule, 2 * total_mw if rule.equal_shares else 0.0)
        for rank, bus in enumerate(rule.ranked):
            hint = uneven(rank) if rule.equal_shares else RANK_COST * (rank + 1) / len(rule.ranked)
            programme.add_load(work, rule, bus, hint)
        for island in range(topology.counts[ISLANDS]):
            work.imbalance_mw[0, island] = 0.0
        for bus, island in enumerate(topology.island):
            dispatch.shed_mw[bus] = 0.0
            work.imbalance_mw[0, island] += dispatch.generation_mw[bus] - dispatch.load_mw[bus]
        if not _solve(work, grid, topology, dispatch, rule, failed, np.bool_(False)):  # type: ignore[arg-type]
            return False
        if not (rule.equal_shares and _cap_binding_shares(work, dispatch)):
            return True


@compiled_within
def _solve(
    work: Redispatch,
    grid: Grid,
    topology: Topology,
    dispatch: Dispatch,
    rule: Rule,
    failed: Ints,
    lacks_loads: bool,
) -> bool:
    lp, is_first_objective, is_stuck, row = work.lp, True, False, -1
    # Loads join only once moving generation has become nearly as dear as shedding.
    most_price = _FIRST_PRICE * work.scales[LEAST_WEIGHT] if lacks_loads else np.inf
    while True:
        if is_stuck:
            if not (lp.counts[STUCK] and most_price < np.inf):
                return False
            programme.add_helpful_loads(work, rule, lp.leaving, row, float(lp.counts[STUCK]))
            most_price = (
                most_price * _PRICE_STEP if most_price < _LAST_PRICE * work.scales[LEAST_WEIGHT] else np.inf
            )
        is_stuck, row = not simplex.repair(lp, most_price), -1
        if is_stuck:
            continue
        worst = _worst_share(work) if rule.equal_shares else -1
        if worst >= 0:
            is_stuck = not _enforce_share(work, worst)
            continue
        programme.list_moved(work)
        may_want_loads = lacks_loads and is_first_objective and lp.counts[COLUMNS] > work.counts[LEVEL] + 1
        island = programme.unbalanced_island(work, topology)
        if island >= 0:
            row, change_mw = (
                programme.row_of(work, grid, topology, -1 - island),
                -work.imbalance_mw[1, island],
            )
            if row < 0:
                return False
        else:
            row, change_mw = programme.worst_watched(work, topology)
        if row >= 0:
            factors = work.factors[row]
            for variable in range(lp.counts[COLUMNS]):
                work.by_variable[variable] = factors[work.into[variable]] - factors[work.out_of[variable]]
            span_mw = 0.0 if island >= 0 else 2 * topology.limit_mw[work.known[row]]
            is_stuck = not enforce(lp, -1 - row, work.by_variable, change_mw, span_mw, most_price)
        elif may_want_loads and programme.add_helpful_loads(work, rule, lp.tableau[0], row, 0.0):
            continue
        elif _has_overloads(work, grid, topology, dispatch):
            if not programme.watch_worst(work, grid, topology):
                return False
        else:
            outcome = (
                _take_second_objective(work, rule, failed, lacks_loads) if is_first_objective else OPTIMAL
            )
            if outcome != CHANGED:
                break
            is_first_objective, most_price = False, np.inf
    if outcome == FAILED:
        return False
    for variable in work.moved[: work.counts[MOVED]]:
        into, out_of, value = work.into[variable], work.out_of[variable], lp.value[variable]
        if variable > work.counts[LEVEL]:
            dispatch.shed_mw[into] = min(value, lp.span[variable])
        elif (into == work.nowhere) != (out_of == work.nowhere):
            dispatch.generation_mw[min(into, out_of)] += value if into < out_of else -value
    return True


@compiled_within
def _take_second_objective(work: Redispatch, rule: Rule, failed: Ints, lacks_ranks: bool) -> int:
    lp, costs, level = work.lp, work.by_variable, work.counts[LEVEL]
    shed_mw = 0.0
    for variable in range(level + 1, lp.counts[COLUMNS]):
        shed_mw += lp.value[variable]
    if shed_mw <= NOTHING_MW:
        return OPTIMAL
    for variable in range(lp.counts[COLUMNS]):
        costs[variable] = rule.weight[work.into[variable]] if variable > level else 0.0
    if not simplex.hold_optimum(lp, costs, work.scales[LEAST_WEIGHT]):
        return FAILED
    if rule.equal_shares:
        for variable in range(lp.counts[COLUMNS]):
            costs[variable] = variable == level
        return simplex.change_costs(lp, costs, 1.0)
    free_loads = 0
    for column in range(lp.counts[COLUMNS]):
        free_loads += (lp.column_variable[column] > level) & (lp.column_span[column] > 0)
    for row in range(1, lp.counts[ROWS]):
        free_loads += lp.row_variable[row] > level
    if free_loads < 2:
        return OPTIMAL
    if lacks_ranks:
        rank_loads(rule, failed)
    for rank, bus in enumerate(rule.ranked):
        work.by_bus[bus] = rank + 1
    for variable in range(level + 1, lp.counts[COLUMNS]):
        costs[variable] = work.by_bus[work.into[variable]]
    return simplex.change_costs(lp, costs, float(len(rule.ranked)))


@compiled_inline
def _has_overloads(work: Redispatch, grid: Grid, topology: Topology, dispatch: Dispatch) -> bool:
    injection_mw, buses = work.by_bus, len(dispatch.load_mw)
    for bus in range(buses):
        injection_mw[bus] = dispatch.generation_mw[bus] + dispatch.shed_mw[bus] - dispatch.load_mw[bus]
    for unknown in range(buses, len(injection_mw)):
        injection_mw[unknown] = 0.0
    for variable in work.moved[: work.counts[MOVED]]:
        injection_mw[work.into[variable]] += work.lp.value[variable]
        injection_mw[work.out_of[variable]] -= work.lp.value[variable]
    return find_overloads(grid, topology, injection_mw) > 0


@compiled_within
def _worst_share(work: Redispatch) -> int:
    """The shedding variable that is furthest above the level, or -1."""
    value, level, worst, worst_excess_mw = work.lp.value, work.counts[LEVEL], -1, FLOW_TOLERANCE_MW
    for variable in range(level + 1, work.lp.counts[COLUMNS]):
        part = work.level_part[work.into[variable]]
        if part > 0 and value[variable] - part * value[level] > worst_excess_mw:
            worst, worst_excess_mw = variable, value[variable] - part * value[level]
    return worst


@compiled_within
def _enforce_share(work: Redispatch, variable: int) -> bool:
    lp, bus, level = work.lp, work.into[variable], work.counts[LEVEL]
    for each in range(lp.counts[COLUMNS]):
        work.by_variable[each] = 0.0
    work.by_variable[variable], work.by_variable[level] = 1.0, -work.level_part[bus]
    change_mw = work.level_part[bus] * lp.value[level] - lp.value[variable]
    return enforce(lp, _SHARE_TAG - bus, work.by_variable, change_mw, 2 * lp.span[level], np.inf)


@compiled_within
def _cap_binding_shares(work: Redispatch, dispatch: Dispatch) -> bool:
    """Cap the loads that hold the level up. Returns whether any other sheds, and might shed less."""
    lp, has_capped, others_shed = work.lp, False, False
    for variable in range(lp.counts[COLUMNS]):
        work.by_variable[variable] = variable == work.counts[LEVEL]
    simplex.express(lp, work.by_variable, lp.leaving)
    for column in range(lp.counts[COLUMNS]):
        bus = _SHARE_TAG - lp.column_variable[column]
        if bus >= 0 and abs(lp.leaving[column]) > _BINDING:
            work.most_shed_mw[bus], work.level_part[bus] = max(dispatch.shed_mw[bus], 0.0), 0.0
            has_capped = True
    for bus, shed_mw in enumerate(dispatch.shed_mw):
        others_shed |= work.level_part[bus] > 0 and shed_mw > FLOW_TOLERANCE_MW
    return has_capped and others_shed
