"""The small sets of branches that split the grid, each with the units that it cuts off."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from opf_rel.compiled import Ints
from opf_rel.states import Packed, pack, toggle
from sampling.states.problem import Problem

_MOST_PAIRS = 2_000_000
_LARGE_SHARE = 0.05  # of all capacity; without less, the other side is much like the whole grid
_NONE = -1


def islanding_states(problem: Problem, most: int, rng: np.random.Generator) -> Packed:
    """The most probable cuts of up to three branches or around one bus, with the lesser side's units down.

    A cut also comes with each of its branches left in, which may then be too weak for the load behind it,
    and with the greater side's units down instead, if the lesser side is large enough to lean on.

    Each branch outside a spanning tree gets a random label, and each tree branch the XOR of the labels of
    the loops through it. Then a set of branches is a cut just when its labels cancel.
    """
    arrays = problem.system.arrays
    units = len(arrays.pmax_mw)
    unavailability = problem.unavailability[units : units + len(arrays.from_bus)]
    label, below, position, subtree = _labelled_tree(problem, rng)
    cuts = _cancelling_sets(label, np.flatnonzero(problem.can_change[units : units + len(arrays.from_bus)]))
    logs = np.r_[np.log(unavailability.clip(min=1e-300)), 0.0]
    cuts = cuts[np.argsort(-logs[cuts].sum(axis=1), kind="stable")[:most]]

    is_cut_off = np.zeros((len(cuts), units), dtype=bool)
    for top in np.r_[below, _NONE][cuts].T:
        offset = position[arrays.unit_bus] - position[top][:, None]
        is_cut_off ^= (top != _NONE)[:, None] & (offset >= 0) & (offset < subtree[top][:, None])
    is_cut_off ^= (2 * is_cut_off.sum(axis=1) > units)[:, None]
    is_large = is_cut_off @ arrays.pmax_mw > _LARGE_SHARE * arrays.pmax_mw.sum()
    cuts, is_cut_off = np.r_[cuts, cuts[is_large]], np.r_[is_cut_off, ~is_cut_off[is_large]]
    states = np.zeros((len(cuts), problem.words), dtype=np.uint64)
    unit_states = pack(is_cut_off & problem.can_change[:units])
    states[:, : unit_states.shape[1]] = unit_states
    row, place = np.nonzero(cuts != _NONE)
    toggle(states, row, units + cuts[row, place])
    row, place = row[:most], place[:most]
    nearly = states[row]
    toggle(nearly, np.arange(len(row)), units + cuts[row, place])
    return np.concatenate([states, nearly, _bus_cuts(problem, most // 4)])


def _bus_cuts(problem: Problem, most: int) -> Packed:
    arrays = problem.system.arrays
    branches = len(arrays.pmax_mw) + np.arange(len(arrays.from_bus))
    component = np.r_[np.arange(len(arrays.pmax_mw)), branches, branches]
    bus = np.r_[arrays.unit_bus, arrays.from_bus, arrays.to_bus]
    bus, component = bus[problem.can_change[component]], component[problem.can_change[component]]
    logs = np.bincount(bus, np.log(problem.unavailability[component]), problem.buses)
    loads = np.flatnonzero(arrays.pd_mw > 0)
    chosen = loads[np.argsort(-logs[loads], kind="stable")[:most]]
    row = np.full(problem.buses, _NONE)
    row[chosen] = np.arange(len(chosen))
    states = np.zeros((len(chosen), problem.words), dtype=np.uint64)
    toggle(states, row[bus][row[bus] != _NONE], component[row[bus] != _NONE])
    return states


def _labelled_tree(problem: Problem, rng: np.random.Generator) -> tuple[NDArray[np.uint64], Ints, Ints, Ints]:
    """By branch, its label and the bus below it in the tree; by bus, its place and its subtree's size."""
    arrays, buses = problem.system.arrays, problem.buses
    live = np.flatnonzero(problem.unavailability[problem.system.events.of_kind("branch")] < 1)
    one, other = arrays.from_bus[live], arrays.to_bus[live]
    shape = (buses + 1, buses + 1)  # one more, as the root above every island
    _, island = connected_components(csr_array((np.ones(len(live)), (one, other)), shape), directed=False)
    tops = np.unique(island[:buses], return_index=True)[1]
    links = (np.r_[one, np.full(len(tops), buses)], np.r_[other, tops])
    order, parent = depth_first_order(
        csr_array((np.ones(len(links[0])), links), shape), buses, directed=False
    )

    child = np.where(parent[one] == other, one, np.where(parent[other] == one, other, _NONE))
    children, first = np.unique(child, return_index=True)  # of parallel branches, one is in the tree
    below = np.full(len(arrays.from_bus), _NONE)
    below[live[first]] = children
    label = np.where(below == _NONE, rng.integers(1, 1 << 63, len(below), dtype=np.uint64), np.uint64(0))
    crossing, subtree = np.zeros(buses + 1, dtype=np.uint64), np.ones(buses + 1, dtype=np.int64)
    np.bitwise_xor.at(crossing, np.r_[one, other], np.r_[label[live], label[live]])
    for bus in order[:0:-1]:
        crossing[parent[bus]] ^= crossing[bus]
        subtree[parent[bus]] += subtree[bus]
    label[below != _NONE] = crossing[below[below != _NONE]]
    return label, below, np.argsort(order), subtree


def _cancelling_sets(label: NDArray[np.uint64], branches: Ints) -> Ints:
    """(cuts, 3) branches, padded."""
    cuts = [(bridge, _NONE, _NONE) for bridge in branches[label[branches] == 0]]
    looped = branches[label[branches] != 0]
    looped = looped[np.argsort(label[looped], kind="stable")]
    labels = label[looped]
    for distance in range(1, len(looped)):
        equal = np.flatnonzero(labels[distance:] == labels[:-distance])
        if not len(equal) or len(cuts) > _MOST_PAIRS:
            break
        cuts += [(looped[each], looped[each + distance], _NONE) for each in equal]
    if len(looped) ** 2 <= 2 * _MOST_PAIRS:
        first, second = np.triu_indices(len(looped), 1)
        wanted = labels[first] ^ labels[second]
        third, end = np.searchsorted(labels, wanted), np.searchsorted(labels, wanted, "right")
        third = np.maximum(third, second + 1)
        while (left := third < end).any() and len(cuts) < _MOST_PAIRS:
            first, second, third, end = first[left], second[left], third[left], end[left]
            cuts += zip(looped[first], looped[second], looped[third], strict=True)
            third = third + 1
    return np.array(cuts, dtype=np.int64).reshape(-1, 3)
