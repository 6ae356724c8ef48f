"""An event, compiled once and then summed for any probabilities of the roots."""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bayesnet_rel.network.inference.decision_diagram import FALSE, Diagram, Event
from bayesnet_rel.network.inference.diagram_sums import Sweep
from bayesnet_rel.network.structure.records import Floats, Ints
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.trees import Tree
from bayesnet_rel.network.structure.variables import Variables


class Pass(NamedTuple):
    """The event within one regime. `total` and `slopes` include the regime's own probability."""

    chance: Floats
    total: np.floating
    slopes: NDArray[np.floating]
    situations: Ints
    by_situation: Floats  # in proportion to P(situation and event)


class Circuit:
    """In each situation, every stretch of steps out has one root of the diagram."""

    def __init__(
        self, diagram: Diagram, event: Event, *, needs_capacity: bool = False, most_cells: int | None = None
    ) -> None:
        self.variables, self._cell = diagram.variables, diagram.cell
        reserve = self.variables.reserve
        self._nodes, root_of = np.unique(event, return_inverse=True)
        root_of = root_of.reshape(event.shape)
        matters = np.diff(root_of).any(axis=0)
        self._edges, self._root_of = reserve.edges[matters], root_of[:, np.r_[True, matters]]
        # Beyond the last edge that the event depends on, more capacity out changes nothing.
        last = int(np.clip(self._edges.max(initial=-np.inf) + reserve.margin.max() + 1, 0, reserve.top))
        steps = reserve.steps * (needs_capacity or bool(len(self._edges)))
        self.sweep = Sweep(
            diagram, self._nodes.tolist(), steps, reserve.top if needs_capacity else last, most_cells
        )

    @classmethod
    def of_trees(cls, variables: Variables, *trees: Tree, needs_capacity: bool = False) -> "Circuit":
        """The event that all these trees come up true."""
        diagram = Diagram(variables, [trees])
        return cls(diagram, reduce(diagram.both, map(diagram.draw, trees)), needs_capacity=needs_capacity)

    def total(self, roots: Roots) -> np.floating:
        totals = (
            self.sweep.total(chance, self.payoff(situations, roots.share[situations]))
            for chance, situations in regimes_of(roots)
        )
        return sum(totals, np.longdouble(0))

    def passes(self, roots: Roots) -> Iterator[Pass]:
        for chance, situations in regimes_of(roots):
            share = roots.share[situations]
            total, slopes, by_root = self.sweep.total_and_slopes(chance, self.payoff(situations, share))
            if len(situations) > 1:
                root, start = self._stretches(situations)
                tail = np.pad(by_root[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
                share = share * (tail[root, start[:, :-1]] - tail[root, start[:, 1:]]).sum(axis=1)
            yield Pass(chance, total, slopes, situations, share)

    def payoff(self, situations: Ints, weight: Floats) -> Floats:
        """For each root and number of steps out, the weight of the situations that then have this root."""
        root, start = self._stretches(situations)
        shape = len(self._nodes), self.sweep.top + 2
        begins, ends = ((root * shape[1] + each).ravel() for each in (start[:, :-1], start[:, 1:]))

        def running(amount: Floats | None) -> Floats:
            opened, closed = (np.bincount(each, amount, shape[0] * shape[1]) for each in (begins, ends))
            return (opened - closed).reshape(shape).cumsum(axis=1)[:, :-1]

        # The count tells an empty place from what rounding leaves of a sum.
        is_used = (running(None) > 0) & (self._nodes != FALSE)[:, None]
        return np.where(is_used, running(np.repeat(weight, root.shape[1])), 0.0)

    def in_states(self, down: csr_array, hour: Ints | None = None) -> tuple[Floats, Floats]:
        """The event's probability when exactly the events of a row are down.

        The first is over all situations. The second is in the row's `hour`, or else at worst.
        """
        variables, by_root = self.variables, self.sweep.in_states(down)
        steps = np.minimum(variables.reserve.steps_out(variables.links.out(down)), self.sweep.top)
        share = self._usual_payoff[:, steps]
        if hour is None:
            return np.sum(by_root * share, axis=0), np.max(by_root * (share > 0), axis=0)
        band = np.searchsorted(self._edges, steps - variables.reserve.margin[hour])
        return np.sum(by_root * share, axis=0), by_root[
            self._root_of[self._cell[hour], band], range(len(hour))
        ]

    def by_situation(self, down: csr_array) -> Floats:
        """The same in every situation, as (rows, situations)."""
        variables, by_root = self.variables, self.sweep.in_states(down)
        steps = np.minimum(variables.reserve.steps_out(variables.links.out(down)), self.sweep.top)
        band = np.searchsorted(self._edges, steps[:, None] - variables.reserve.margin)
        return by_root[self._root_of[self._cell, band], np.arange(len(steps))[:, None]]

    def root_at(self, situation: Ints, steps: Ints) -> Ints:
        band = np.searchsorted(self._edges, steps - self.variables.reserve.margin[situation])
        return self._root_of[self._cell[situation], band]

    @cached_property
    def _usual_payoff(self) -> Floats:
        share = self.variables.load.probability
        return self.payoff(np.flatnonzero(share), share[share > 0] / share.sum())

    def _stretches(self, situations: Ints) -> tuple[Ints, Ints]:
        """For each situation: the root of each stretch; and where each begins, and the last one ends."""
        start = np.floor(
            self.variables.reserve.margin[situations, None] + np.r_[-np.inf, self._edges, np.inf]
        )
        return self._root_of[self._cell[situations]], (start + 1).clip(0, self.sweep.top + 1).astype(np.int64)


def regimes_of(roots: Roots) -> Iterator[tuple[Floats, Ints]]:
    """The chances in each regime that is possible, and its situations."""
    possible = np.flatnonzero(roots.share)
    for regime in np.unique(roots.regime[possible]):
        yield roots.chance[regime], possible[roots.regime[possible] == regime]
