"""Sum over a decision diagram, with the capacity out carried along as a convolution.

Each node holds P(its event, and m steps of capacity out among the units below it) for every m. One pass up
gives the probability, and one pass down gives its slope in every component's unavailability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bayesnet_rel.network.diagram import FALSE, TRUE, Diagram, too_large
from bayesnet_rel.network.records import Floats, Ints

_MOST_CELLS = 40_000_000
_COIN = -1


class _Layer(NamedTuple):
    """The nodes that test one component or coin. A unit's layer also holds the nodes that pass it by."""

    component: int
    steps: int
    nodes: Ints
    low: Ints
    high: Ints
    coins: Floats


class Sweep:
    """Some nodes of a diagram, laid out in layers from the bottom up."""

    def __init__(self, diagram: Diagram, roots: Sequence[int], steps: Ints, top: int) -> None:
        reached = dict.fromkeys([FALSE, TRUE, *roots])
        queue = list(reached)
        for node in queue:
            for child in diagram.nodes[node][1:3]:
                if child not in reached:
                    reached[child] = None
                    queue.append(child)
        table = np.array([diagram.nodes[node] for node in queue])
        place = np.zeros(len(diagram.nodes), dtype=np.int64)
        place[queue] = np.arange(len(queue))
        rank = table[:, 0].astype(np.int64)
        low, high = place[table[:, 1:3].astype(np.int64).T]
        self.roots, self.size, self.top = place[list(roots)], len(queue), top
        first_use = rank.copy()
        np.minimum.at(first_use, np.r_[low, high], np.r_[rank, rank])
        first_use[self.roots], first_use[FALSE] = -1, rank[FALSE]
        order = np.argsort(-rank, kind="stable")[2:]
        self.layers, cells = [], self.size
        for nodes in np.split(order, np.flatnonzero(np.diff(rank[order])) + 1) if len(order) else ():
            position, coin = divmod(int(rank[nodes[0]]), diagram.stride)
            component = _COIN if coin else diagram.components[position - 1]
            step, passing = 0 if coin else int(steps[component]), nodes[:0]
            if step:
                passing = np.flatnonzero((first_use < rank[nodes[0]]) & (rank[nodes[0]] < rank))
            own, if_up, if_down = (np.append(each, passing) for each in (nodes, low[nodes], high[nodes]))
            self.layers.append(_Layer(component, step, own, if_up, if_down, table[nodes, 3:]))
            cells += len(passing)
            if cells * (top + 1) > _MOST_CELLS:
                raise too_large()
        untested = np.setdiff1d(np.flatnonzero(steps), [layer.component for layer in self.layers])
        self.other_units = list(zip(untested.tolist(), steps[untested].tolist(), strict=True))

    def total(self, chance: Floats, payoff: Floats) -> np.floating:
        """Σ over roots and steps out of P(root's event, steps) × payoff, each component down by `chance`."""
        return np.sum(self._upward(chance, None) * payoff)

    def total_and_slopes(self, chance: Floats, payoff: Floats) -> tuple[np.floating, Floats]:
        """The total, and for each component the total if it is down less the total if it is up."""
        changes: list[Floats] = []
        total = np.sum(self._upward(chance, changes) * payoff)
        slopes = np.zeros_like(chance)
        worth = np.zeros((self.size, self.top + 1), dtype=chance.dtype)
        worth[self.roots] = payoff
        for layer in reversed(self.layers):
            here = worth[layer.nodes]
            down = layer.coins if layer.component == _COIN else chance[layer.component]
            if layer.component != _COIN:
                slopes[layer.component] = np.vdot(here, changes.pop())
            worth[layer.nodes] = 0
            _add_rows(worth, layer.low, (1 - down) * here)
            _add_rows(worth, layer.high, down * _unshifted(here, layer.steps))
        here = worth[TRUE]
        for unit, steps in reversed(self.other_units):
            slopes[unit] = here @ changes.pop()
            here = (1 - chance[unit]) * here + chance[unit] * _unshifted(here, steps)
        return total, slopes

    def in_states(self, down: csr_array) -> Floats:
        """Each root's probability when exactly the components of a row are down, as (roots, rows)."""
        by_component = down.tocsc()
        values = np.zeros((self.size, down.shape[0]))
        values[TRUE] = 1
        for layer in self.layers:
            low, high = values[layer.low], values[layer.high]
            if layer.component == _COIN:
                values[layer.nodes] = (1 - layer.coins) * low + layer.coins * high
            else:
                start, stop = by_component.indptr[layer.component : layer.component + 2]
                low[:, by_component.indices[start:stop]] = high[:, by_component.indices[start:stop]]
                values[layer.nodes] = low
        return values[self.roots]

    def _upward(self, chance: Floats, changes: list[Floats] | None) -> Floats:
        values = np.zeros((self.size, self.top + 1), dtype=chance.dtype)
        values[TRUE, 0] = 1
        for unit, steps in self.other_units:
            low, high = values[TRUE], _shifted(values[TRUE], steps)
            if changes is not None:
                changes.append(high - low)
            values[TRUE] = (1 - chance[unit]) * low + chance[unit] * high
        for layer in self.layers:
            low, high = values[layer.low], _shifted(values[layer.high], layer.steps)
            down = layer.coins if layer.component == _COIN else chance[layer.component]
            if changes is not None and layer.component != _COIN:
                changes.append(high - low)
            low *= 1 - down
            high *= down
            low += high
            values[layer.nodes] = low
        return values[self.roots]


def _shifted(values: Floats, steps: int) -> Floats:
    """The distribution with `steps` more out. Whatever passes the top stays at the top."""
    if not steps:
        return values
    kept = max(values.shape[-1] - 1 - steps, 0)
    result = np.zeros_like(values)
    result[..., steps:-1] = values[..., :kept]
    result[..., -1] = values[..., kept:].sum(axis=-1)
    return result


def _unshifted(worth: Floats, steps: int) -> Floats:
    """The transpose of `_shifted`."""
    if not steps:
        return worth
    kept = max(worth.shape[-1] - 1 - steps, 0)
    result = np.empty_like(worth)
    result[..., :kept] = worth[..., steps:-1]
    result[..., kept:] = worth[..., -1:]
    return result


def _add_rows(table: Floats, rows: Ints, values: Floats) -> None:
    for row, value in zip(rows.tolist(), values, strict=True):
        if row != FALSE:
            table[row] += value
