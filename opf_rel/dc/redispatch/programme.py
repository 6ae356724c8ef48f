"""The variables and constraints of a redispatch, of which only those that turn out to matter are set up.

Variables are moves of generation, DC transfers, the level of equal shares, and shedding. Constraints are the
islands' balances and the branches' limits.
"""

from typing import NamedTuple

import numpy as np

from cases.grid.system import System
from opf_rel.compiled import Floats, Ints, compiled_within
from opf_rel.dc.dispatch import NOTHING_MW, Dispatch
from opf_rel.dc.grid import Grid
from opf_rel.dc.redispatch import simplex
from opf_rel.dc.redispatch.simplex import COLUMNS, Simplex, add_variable, count_in, flip, uneven
from opf_rel.dc.topology import FLOW_TOLERANCE_MW, ISLANDS, OVERLOADED, Topology, shift_factors
from opf_rel.shedding import Rule

# In a large meshed grid every unit has some effect on every branch. A small cost on moving, as a share of the
# least weight, keeps the simplex from moving thousands of MW to save a watt. It also breaks ties.
_MOVE_COST = 1e-8
RANK_COST = 30.0  # of the last rank, in move costs: a hint that spares the second objective most of its work
_NEARLY_WORTH_IT = 1e3  # move costs
_NEARLY_BEST, _LEAST_GAIN = 0.5, 1e-9
_FEW_LOADS = 60  # up to here, leaving loads out of the programme saves nothing
_MOST_WATCHED = 4
_MOST_NUMBERS = 40_000_000
LEVEL, KNOWN, WATCHED, MOVED = range(4)
LEAST_WEIGHT, MOVE_COST = range(2)


class Redispatch(NamedTuple):
    """Each variable injects at the bus `into` what it takes at `out_of`. Either may be `nowhere`."""

    lp: Simplex
    counts: Ints  # the variable at LEVEL, which the loads follow; lengths at KNOWN, WATCHED and MOVED
    scales: Floats  # at LEAST_WEIGHT and MOVE_COST
    into: Ints
    out_of: Ints
    moved: Ints  # the variables that are not 0
    nowhere: int
    has_many_loads: bool
    sources: Ints
    dc_ends: Ints  # (transfers, 2): each DC line once in each direction, from and to
    dc_limit_mw: Floats
    by_bus: Floats  # with room for the ties and for `nowhere`
    by_variable: Floats
    imbalance_mw: Floats  # (2, islands): with every variable at 0, and now
    most_shed_mw: Floats
    waiting_mw: Floats  # by bus: the same, or 0 once it has a variable
    level_part: Floats  # by bus, the MW that it may shed for each MW of the level; 0 once it is capped
    known: Ints  # the constraints met so far: a branch, or -1 less an island. Row r has the tag -1 - r
    factors: Floats  # (known, by_bus)
    unmoved_flow_mw: Floats  # by known row
    watched: Ints  # the rows of the worst overloads at the last power flow


def make_redispatch(system: System, grid: Grid) -> Redispatch:
    arrays, buses, nowhere = system.arrays, len(grid.island), len(grid.shift_injection)
    ends = np.column_stack([arrays.dc_from_bus, arrays.dc_to_bus]).astype(np.int64)
    sources = np.union1d(arrays.unit_bus, np.flatnonzero(arrays.pd_mw < 0)).astype(np.int64)
    variables = 2 * len(sources) + int((arrays.pd_mw > 0).sum()) + 2 * len(ends) + 1
    rows = min(buses + len(grid.gain), _MOST_NUMBERS // nowhere)
    into, out_of, moved = np.zeros((3, variables), dtype=np.int64)
    most_shed_mw, waiting_mw, level_part = np.zeros((3, buses))
    return Redispatch(
        lp=simplex.make_simplex(variables),
        counts=np.zeros(4, dtype=np.int64),
        scales=np.zeros(2),
        into=into,
        out_of=out_of,
        moved=moved,
        nowhere=nowhere,
        has_many_loads=bool((arrays.pd_mw > 0).sum() > _FEW_LOADS),
        sources=sources,
        dc_ends=np.ascontiguousarray(np.r_[ends, ends[:, ::-1]]),
        dc_limit_mw=np.r_[arrays.dc_max_mw, -arrays.dc_min_mw].astype(float),
        by_bus=np.zeros(nowhere + 1),
        by_variable=np.zeros(variables),
        imbalance_mw=np.zeros((2, buses)),
        most_shed_mw=most_shed_mw,
        waiting_mw=waiting_mw,
        level_part=level_part,
        known=np.zeros(rows, dtype=np.int64),
        factors=np.zeros((rows, nowhere + 1)),
        unmoved_flow_mw=np.zeros(rows),
        watched=np.zeros(_MOST_WATCHED, dtype=np.int64),
    )


@compiled_within
def set_up(work: Redispatch, dispatch: Dispatch, rule: Rule, most_level_mw: float) -> None:
    """Everything but the loads."""
    least, greatest = np.inf, 0.0
    for bus in rule.order:
        least, greatest = min(least, rule.weight[bus]), max(greatest, rule.weight[bus])
    least = max(least, 1e-4 * greatest) if greatest else 1.0  # or the move cost would be lost in rounding
    work.scales[LEAST_WEIGHT], work.scales[MOVE_COST] = least, _MOVE_COST * least
    simplex.clear(work.lp)
    for bus in work.sources:
        _add_move(work, bus, work.nowhere, dispatch.capacity_mw[bus] - dispatch.generation_mw[bus])
        _add_move(work, work.nowhere, bus, dispatch.generation_mw[bus])
    for transfer in range(len(work.dc_limit_mw)):
        _add_move(work, work.dc_ends[transfer, 1], work.dc_ends[transfer, 0], work.dc_limit_mw[transfer])
    level = work.counts[LEVEL] = add_variable(work.lp, most_level_mw, RANK_COST * work.scales[MOVE_COST])
    work.into[level] = work.out_of[level] = work.nowhere
    work.counts[KNOWN] = work.counts[WATCHED] = work.counts[MOVED] = 0
    for bus in rule.order:
        work.waiting_mw[bus] = work.most_shed_mw[bus]


@compiled_within
def _add_move(work: Redispatch, into: int, out_of: int, span_mw: float) -> None:
    if span_mw > NOTHING_MW:
        variable = add_variable(work.lp, span_mw, work.scales[MOVE_COST] * uneven(work.lp.counts[COLUMNS]))
        work.into[variable], work.out_of[variable] = into, out_of


@compiled_within
def add_load(work: Redispatch, rule: Rule, bus: int, move_costs: float) -> None:
    variable = add_variable(
        work.lp, work.waiting_mw[bus], rule.weight[bus] + move_costs * work.scales[MOVE_COST]
    )
    work.into[variable], work.out_of[variable], work.waiting_mw[bus] = bus, work.nowhere, 0.0


@compiled_within
def add_helpful_loads(work: Redispatch, rule: Rule, entries: Floats, row: int, sign: float) -> bool:
    """Add the loads that do most to move a row of the tableau in the direction `sign`. False if none does.

    `row` is the known constraint that `entries` expresses, or -1. Where `entries` is the cost, the loads that
    are worth shedding are added.
    """
    lp, gain, waiting_mw, buses = work.lp, work.by_bus, work.waiting_mw, len(work.waiting_mw)
    first, is_cost, binding = lp.counts[COLUMNS], sign == 0, 0
    for bus in range(buses):
        gain[bus] = -rule.weight[bus] if is_cost else sign * work.factors[row, bus] if row >= 0 else 0.0
    for column in range(first):
        if lp.column_variable[column] < 0:
            lp.heap[binding], price = column, entries[column] * (1.0 if is_cost else -sign)
            binding += 1
            factors = work.factors[-1 - lp.column_variable[column]]
            for bus in range(buses):
                gain[bus] += price * factors[bus]
    enough = -_NEARLY_WORTH_IT * work.scales[MOVE_COST]
    if not is_cost:
        best = 0.0
        for bus in rule.order:
            best = max(best, gain[bus] if waiting_mw[bus] > 0 else 0.0)
        enough = max(_NEARLY_BEST * best, _LEAST_GAIN)
    for bus in rule.order:
        if gain[bus] > enough and waiting_mw[bus] > 0:
            add_load(work, rule, bus, uneven(bus))
    for variable in range(first, lp.counts[COLUMNS]):
        for column in lp.heap[:binding]:
            count_in(lp, variable, column, work.factors[-1 - lp.column_variable[column], work.into[variable]])
        if lp.tableau[0, variable] < 0:
            flip(lp, variable)
    return lp.counts[COLUMNS] > first


@compiled_within
def list_moved(work: Redispatch) -> None:
    count = 0
    for variable in range(work.lp.counts[COLUMNS]):
        work.moved[count] = variable
        count += work.lp.value[variable] != 0
    work.counts[MOVED] = count


@compiled_within
def moved_by(work: Redispatch, row: int) -> float:
    """How far the variables have moved a known constraint."""
    factors, total_mw = work.factors[row], 0.0
    for variable in work.moved[: work.counts[MOVED]]:
        total_mw += work.lp.value[variable] * (factors[work.into[variable]] - factors[work.out_of[variable]])
    return total_mw


@compiled_within
def unbalanced_island(work: Redispatch, topology: Topology) -> int:
    imbalance_mw = work.imbalance_mw[1]
    for island in range(topology.counts[ISLANDS]):
        imbalance_mw[island] = work.imbalance_mw[0, island]
    for variable in work.moved[: work.counts[MOVED]]:
        if work.into[variable] != work.nowhere:
            imbalance_mw[topology.island[work.into[variable]]] += work.lp.value[variable]
        if work.out_of[variable] != work.nowhere:
            imbalance_mw[topology.island[work.out_of[variable]]] -= work.lp.value[variable]
    for island in range(topology.counts[ISLANDS]):
        if abs(imbalance_mw[island]) > FLOW_TOLERANCE_MW:
            return island
    return -1


@compiled_within
def row_of(work: Redispatch, grid: Grid, topology: Topology, constraint: int) -> int:
    """Make a constraint known, if it is not yet. -1 if there is no room."""
    for row in range(work.counts[KNOWN]):
        if work.known[row] == constraint:
            return row
    row = work.counts[KNOWN]
    if row == len(work.known):
        return -1
    work.known[row], work.counts[KNOWN], factors = constraint, row + 1, work.factors[row]
    if constraint >= 0:
        shift_factors(grid, topology, constraint, factors)
    else:
        for bus in range(len(topology.island)):
            factors[bus] = topology.island[bus] == -1 - constraint
    return row


@compiled_within
def watch_worst(work: Redispatch, grid: Grid, topology: Topology) -> bool:
    """Watch the worst overloads of the last power flow. False if there is no room."""
    overloaded, count = topology.overloaded, topology.counts[OVERLOADED]
    work.counts[WATCHED] = min(count, len(work.watched))
    for place in range(work.counts[WATCHED]):
        worst, worst_excess_mw = place, 0.0
        for entry in range(place, count):
            excess_mw = abs(topology.flow_mw[overloaded[entry]]) - topology.limit_mw[overloaded[entry]]
            if excess_mw > worst_excess_mw:
                worst, worst_excess_mw = entry, excess_mw
        branch, overloaded[worst] = overloaded[worst], overloaded[place]
        row = work.watched[place] = row_of(work, grid, topology, branch)
        if row < 0:
            return False
        work.unmoved_flow_mw[row] = topology.flow_mw[branch] - moved_by(work, row)
    return True


@compiled_within
def worst_watched(work: Redispatch, topology: Topology) -> tuple[int, float]:
    """The row that is furthest over its limit, or -1, and the change in flow that it needs."""
    worst, change_mw = -1, FLOW_TOLERANCE_MW / 2
    for row in work.watched[: work.counts[WATCHED]]:
        flow_mw, limit_mw = (
            work.unmoved_flow_mw[row] + moved_by(work, row),
            topology.limit_mw[work.known[row]],
        )
        if abs(flow_mw) - limit_mw > abs(change_mw):
            worst, change_mw = row, (limit_mw if flow_mw > 0 else -limit_mw) - flow_mw
    return worst, change_mw
