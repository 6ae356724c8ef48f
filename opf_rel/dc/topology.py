"""Flows and shift factors with some branches out, from the intact network's factorisation.

A failed branch is given the phase shift that stops its flow. Where failures split the grid, just enough of
them stay closed to hold it together: those carry nothing once every island is in balance.
"""

from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from opf_rel.compiled import Floats, Ints, compiled_inline, compiled_within
from opf_rel.dc.grid import Grid, solve_in_place

FLOW_TOLERANCE_MW = 1e-7
_MOST_OPENED = 512
_CACHED_NUMBERS = 8_000_000  # 64 MB of responses
_SINGULAR = 1e-10
_LABEL_BITS = 62
ISLANDS, OPENED, FAILED, OVERLOADED = range(4)


class Topology(NamedTuple):
    """The network of one state, and the room to work it out."""

    counts: Ints  # at ISLANDS, OPENED, FAILED and OVERLOADED
    island: Ints
    limit_mw: Floats  # infinite on a failed branch
    failed: Ints
    opened: Ints  # the failed branches whose flow is stopped by a shift
    response: Floats  # (opened, unknowns)
    coupling: Floats  # the LU factors of the opened branches' effect on each other's flow
    coupling_row: Ints
    shift: Floats
    root: Ints
    cut_label: Ints  # by branch; those of any cut cancel under exclusive or
    reduced_label: Ints
    cached_branch: Ints
    cached_response: Floats
    flow_mw: Floats
    overloaded: Ints


def make_topology(grid: Grid) -> Topology:
    buses, branches, size = len(grid.island), len(grid.gain), len(grid.shift_injection)
    opened = min(branches, _MOST_OPENED)
    slots = max(min(branches, _CACHED_NUMBERS // size), 1)
    return Topology(
        counts=np.array([grid.islands, 0, 0, 0]),
        island=grid.island.copy(),
        limit_mw=grid.limit_mw.copy(),
        failed=np.zeros(branches, dtype=np.int64),
        opened=np.zeros(opened, dtype=np.int64),
        response=np.zeros((opened, size)),
        coupling=np.zeros((opened, opened)),
        coupling_row=np.zeros(opened, dtype=np.int64),
        shift=np.zeros(opened),
        root=np.zeros(buses, dtype=np.int64),
        cut_label=_cut_labels(grid),
        reduced_label=np.zeros(_LABEL_BITS + 1, dtype=np.int64),
        cached_branch=np.full(slots, -1),
        cached_response=np.zeros((slots, size)),
        flow_mw=np.zeros(branches),
        overloaded=np.zeros(branches, dtype=np.int64),
    )


def _cut_labels(grid: Grid) -> Ints:
    """Random numbers off a spanning tree, and on it what makes the labels at each bus cancel."""
    label = np.random.default_rng(0).integers(1 << _LABEL_BITS, size=len(grid.gain)).tolist()
    links: list[list[tuple[int, int]]] = [[] for _ in grid.island]
    for branch, (one, other) in enumerate(zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True)):
        links[one].append((branch, other))
        links[other].append((branch, one))
    order = np.unique(grid.island, return_index=True)[1].tolist()
    feeder = dict.fromkeys(order, -1)
    for bus in order:
        for branch, other in links[bus]:
            if other not in feeder:
                feeder[other] = branch
                order.append(other)
    for bus in reversed(order[grid.islands :]):
        label[feeder[bus]] ^= reduce(xor, (label[branch] for branch, _ in links[bus]))
    return np.array(label, dtype=np.int64)


@compiled_inline
def set_outages(grid: Grid, topology: Topology, failed_branches: Ints, first_branch: int) -> bool:
    """Take out these components, whose branches count from `first_branch`. False if that cannot be done."""
    counts = topology.counts
    if counts[FAILED] == 0 and len(failed_branches) == 0:
        return True
    for entry in range(counts[FAILED]):
        topology.limit_mw[topology.failed[entry]] = grid.limit_mw[topology.failed[entry]]
    counts[FAILED], counts[OPENED] = len(failed_branches), 0
    for entry in range(counts[FAILED]):
        topology.failed[entry] = failed_branches[entry] - first_branch
        topology.limit_mw[topology.failed[entry]] = np.inf
    may_split = _may_split(topology)
    if may_split:
        _find_islands(grid, topology)
    elif counts[ISLANDS] != grid.islands:
        counts[ISLANDS] = grid.islands
        for bus in range(len(grid.island)):
            topology.island[bus] = grid.island[bus]
    for entry in range(counts[FAILED]):
        branch = topology.failed[entry]
        if not (may_split and _join(topology.root, grid.from_bus[branch], grid.to_bus[branch])):
            if counts[OPENED] == len(topology.opened):
                return False
            topology.opened[counts[OPENED]] = branch
            copy_response(grid, topology, branch, topology.response[counts[OPENED]])
            counts[OPENED] += 1
    return _factorise_coupling(grid, topology)


@compiled_inline
def find_overloads(grid: Grid, topology: Topology, injection_mw: Floats) -> int:
    """Set `flow_mw` and `overloaded`, and return the length of the latter. Spoils `injection_mw`."""
    x = injection_mw
    for unknown in range(len(grid.shift_injection)):
        x[unknown] += grid.shift_injection[unknown]
    solve_in_place(grid.factors, x)
    if topology.counts[OPENED]:
        _stop_opened_flows(grid, topology, x, 1.0)
    count = 0
    for branch in range(len(grid.gain)):
        flow_mw = _across(grid, branch, x) - grid.shift_flow_mw[branch]
        topology.flow_mw[branch] = flow_mw
        if abs(flow_mw) - topology.limit_mw[branch] > FLOW_TOLERANCE_MW:
            topology.overloaded[count] = branch
            count += 1
    topology.counts[OVERLOADED] = count
    return count


@compiled_within
def shift_factors(grid: Grid, topology: Topology, branch: int, factors: Floats) -> None:
    """Write the branch's MW of flow for each MW injected at a bus."""
    copy_response(grid, topology, branch, factors)
    _stop_opened_flows(grid, topology, factors, 0.0)


@compiled_inline
def copy_response(grid: Grid, topology: Topology, branch: int, response: Floats) -> None:
    """Write the intact network's solution for a unit phase shift in this branch."""
    slot = branch % len(topology.cached_branch)
    cached = topology.cached_response[slot]
    if topology.cached_branch[slot] != branch:
        topology.cached_branch[slot] = branch
        for unknown in range(len(cached)):
            cached[unknown] = 0.0
        cached[grid.plus[branch]], cached[grid.minus[branch]] = grid.gain[branch], -grid.gain[branch]
        solve_in_place(grid.factors, cached)
    for unknown in range(len(cached)):
        response[unknown] = cached[unknown]


@compiled_inline
def _across(grid: Grid, branch: int, x: Floats) -> float:
    return grid.gain[branch] * (x[grid.plus[branch]] - x[grid.minus[branch]])


@compiled_inline
def _stop_opened_flows(grid: Grid, topology: Topology, x: Floats, own_shift: float) -> None:
    opened, lu, shift = topology.counts[OPENED], topology.coupling, topology.shift
    for row in range(opened):
        branch = topology.opened[topology.coupling_row[row]]
        shift[row] = (own_shift * grid.shift_flow_mw[branch] - _across(grid, branch, x)) / grid.gain[branch]
        for column in range(row):
            shift[row] -= lu[row, column] * shift[column]
    for row in range(opened - 1, -1, -1):
        for column in range(row + 1, opened):
            shift[row] -= lu[row, column] * shift[column]
        shift[row] /= lu[row, row]
        response, amount = topology.response[row], shift[row]
        for unknown in range(len(response)):
            x[unknown] += amount * response[unknown]


@compiled_inline
def _factorise_coupling(grid: Grid, topology: Topology) -> bool:
    opened, lu, origin = topology.counts[OPENED], topology.coupling, topology.coupling_row
    for row in range(opened):
        branch, origin[row] = topology.opened[row], row
        for column in range(opened):
            lu[row, column] = _across(grid, branch, topology.response[column]) / grid.gain[branch]
        lu[row, row] -= grid.susceptance[branch] / grid.gain[branch]
    for step in range(opened):
        best = step
        for row in range(step + 1, opened):
            if abs(lu[row, step]) > abs(lu[best, step]):
                best = row
        if abs(lu[best, step]) < _SINGULAR:
            return False
        origin[step], origin[best] = origin[best], origin[step]
        for column in range(opened):
            lu[step, column], lu[best, column] = lu[best, column], lu[step, column]
        for row in range(step + 1, opened):
            lu[row, step] /= lu[step, step]
            for column in range(step + 1, opened):
                lu[row, column] -= lu[row, step] * lu[step, column]
    return True


@compiled_inline
def _may_split(topology: Topology) -> bool:
    """Whether the labels of some failed branches cancel, which is far quicker to find than the islands."""
    for entry in range(topology.counts[FAILED]):
        label = topology.cut_label[topology.failed[entry]]
        for earlier in range(entry):
            label = min(label, label ^ topology.reduced_label[earlier])
        if label == 0:
            return True
        topology.reduced_label[entry] = label
    return False


@compiled_within
def _find_islands(grid: Grid, topology: Topology) -> None:
    root, passed = topology.root, 0
    for bus in range(len(root)):
        root[bus] = bus
    for branch in range(len(grid.gain)):
        if passed < topology.counts[FAILED] and topology.failed[passed] == branch:
            passed += 1
        else:
            _join(root, grid.from_bus[branch], grid.to_bus[branch])
    islands = 0
    for bus in range(len(root)):  # a bus points to a lower one, which has its number already
        if root[bus] == bus:
            topology.island[bus] = islands
            islands += 1
        else:
            topology.island[bus] = topology.island[root[bus]]
    topology.counts[ISLANDS] = islands


@compiled_within
def _join(root: Ints, one: int, other: int) -> bool:
    """Unite two buses' sets. False if they were one already."""
    while root[one] != one:
        root[one] = root[root[one]]
        one = root[one]
    while root[other] != other:
        root[other] = root[root[other]]
        other = root[other]
    root[max(one, other)] = min(one, other)
    return one != other
