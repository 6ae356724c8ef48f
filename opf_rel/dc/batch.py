"""The compiled loop over a batch of states."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cases.grid.system import System
from opf_rel.compiled import Floats, Ints, compiled, compiled_inline, list_failed
from opf_rel.dc import dispatch as first
from opf_rel.dc.dispatch import NOTHING_MW, Dispatch, Hours
from opf_rel.dc.grid import Grid
from opf_rel.dc.redispatch.programme import Redispatch, make_redispatch
from opf_rel.dc.redispatch.solving import first_dispatch_holds, optimise
from opf_rel.dc.screen import Screen, surely_served
from opf_rel.dc.topology import ISLANDS, Topology, make_topology, set_outages
from opf_rel.shedding import Rule
from opf_rel.states import Packed

SERVED, SHED, UNSETTLED = range(3)
_STATES_A_CALL = 1 << 16  # Python sees Ctrl-C only between calls


class Solver(NamedTuple):
    """All that the compiled loop works with."""

    has_network: bool
    rule: Rule
    grid: Grid
    topology: Topology
    dispatch: Dispatch
    redispatch: Redispatch
    failed: Ints
    most_export_mw: Floats  # by bus: the ratings of all that leaves it


def make_solver(system: System, rule: Rule, grid: Grid, has_network: bool) -> Solver:
    buses, failed = len(grid.island), np.zeros(len(system.components), dtype=np.int64)
    work = (make_topology(grid), first.make_dispatch(buses), make_redispatch(system, grid), failed)
    arrays = system.arrays
    ends = np.r_[arrays.from_bus, arrays.to_bus, arrays.dc_from_bus, arrays.dc_to_bus]
    ratings_mw = np.r_[grid.limit_mw, grid.limit_mw, arrays.dc_max_mw, -arrays.dc_min_mw].clip(min=0)
    return Solver(has_network, rule, grid, *work, np.bincount(ends, ratings_mw, buses).astype(float))


def solve_batch(
    solver: Solver, hours: Hours, states: Packed, hour: Ints, screen: Screen | None = None
) -> tuple[csr_array, Ints]:
    """MW shed, and the states that are left empty for a general solver."""
    states, hour = np.require(states, np.uint64, ("C", "W")), np.require(hour, np.int64, ("C", "W"))
    count, buses = len(states), len(hours.pd_mw)
    row_start, is_unsettled = np.zeros(count + 1, dtype=np.int64), ~surely_served(screen, hours, states, hour)
    bus, shed_mw = np.empty(count + buses, dtype=np.int64), np.empty(count + buses)
    done = 0
    while done < count:
        if row_start[done] + buses > len(bus):
            bus, shed_mw = np.r_[bus, bus], np.r_[shed_mw, shed_mw]
        until = min(done + _STATES_A_CALL, count)
        done = _solve_rows(solver, hours, states[:until], hour, done, row_start, bus, shed_mw, is_unsettled)
    entries = (shed_mw[: row_start[-1]], bus[: row_start[-1]], row_start)
    return csr_array(entries, shape=(count, buses)), np.flatnonzero(is_unsettled)


@compiled
def _solve_rows(
    solver: Solver,
    hours: Hours,
    states: Packed,
    hour: Ints,
    start: int,
    row_start: Ints,
    shed_bus: Ints,
    shed_mw: Floats,
    is_unsettled: NDArray[np.bool_],
) -> int:
    """Solve from the row `start` until the states end or the room for answers does. Returns the next row."""
    buses, units, entries, hour_set = len(hours.pd_mw), len(hours.pmax_mw), row_start[start], -1
    for row in range(start, len(states)):
        if entries + buses > len(shed_bus):
            return row
        if not is_unsettled[row]:
            row_start[row + 1] = entries
            continue
        failed = solver.failed[: list_failed(states[row], solver.failed)]
        if hour[row] != hour_set:
            hour_set = hour[row]
            first.set_hour(hours, hour_set, solver.dispatch)
        failed_units = 0
        while failed_units < len(failed) and failed[failed_units] < units:
            failed_units += 1
        first.set_capacity(hours, hour_set, failed[:failed_units], solver.dispatch)
        outcome = solve_dispatch(solver, failed, failed_units, units)
        is_unsettled[row] = outcome == UNSETTLED
        if outcome == SHED:
            for bus in range(buses):
                if solver.dispatch.shed_mw[bus] > NOTHING_MW:
                    shed_bus[entries], shed_mw[entries] = bus, solver.dispatch.shed_mw[bus]
                    entries += 1
        row_start[row + 1] = entries
    return len(states)


@compiled_inline
def solve_dispatch(solver: Solver, failed: Ints, failed_units: int, units: int) -> int:
    """Find `shed_mw` for the `load_mw` and `capacity_mw` that stand in `solver.dispatch`."""
    _, rule, grid, topology, dispatch, redispatch, _, most_export_mw = solver
    if solver.has_network:
        if not (grid.is_factorised and set_outages(grid, topology, failed[failed_units:], units)):
            return UNSETTLED
        # No dispatch can use more, and a plant behind a single line then needs no linear programme.
        for bus in range(len(most_export_mw)):
            usable_mw = dispatch.load_mw[bus] + most_export_mw[bus]
            dispatch.capacity_mw[bus] = min(dispatch.capacity_mw[bus], usable_mw)
    is_short, is_ranked = first.balance_islands(
        dispatch, topology.island, topology.counts[ISLANDS], rule, failed
    )
    may_import = is_short and topology.counts[ISLANDS] > 1 and len(redispatch.dc_limit_mw) > 0
    if not solver.has_network or (
        not may_import and first_dispatch_holds(redispatch, grid, topology, dispatch)
    ):
        return SHED if is_short else SERVED
    return (
        SHED
        if optimise(redispatch, grid, topology, dispatch, rule, failed, is_ranked or may_import)
        else UNSETTLED
    )
