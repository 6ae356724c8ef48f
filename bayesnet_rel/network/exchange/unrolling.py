"""The network as ordinary nodes with full tables, for other tools. The distribution is the same."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesnet_rel.network.exchange.nodes import Node, ancestors
from bayesnet_rel.network.exchange.summing import summing_plan
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import LOSS_STATES
from bayesnet_rel.network.structure.families import MODE_STATES, Families
from bayesnet_rel.network.structure.records import Floats, Ints, Mask
from bayesnet_rel.network.structure.trees import Split, Tree, evaluate, table_rows, thresholds
from bayesnet_rel.network.structure.variables import LOL, RESERVE

_MOST_ENTRIES = 40_000_000
_MOST_SUMMANDS, _FEW_COMPONENTS = 200, 30
_MOST_TREE_ROWS = 1 << 14  # beyond which a tree is cut into several nodes


class Sum(NamedTuple):
    """A node whose states stand for steps of capacity out."""

    node: Node
    steps: Ints


def unrolled(parts: Parts, buses: Sequence[int] | None = None) -> list[Node]:
    """The nodes, parents first: all, or only these buses and what they depend on."""
    return Unroller(parts, buses).build()


def _too_large() -> TooLargeError:
    return TooLargeError(
        f"As exact full tables this network has over {_MOST_ENTRIES:,} entries. Export net.compact(), which "
        'states its error (--compact on the command line), or a network learnt with structure="layered".'
    )


class Unroller:
    """Besides the network's own nodes there are steps: partial sums, parts of tables and coarser views."""

    merged_rows = 512  # trees share a table while it stays this small
    unviewed_rows = 1 << 18  # see `_widened`

    def __init__(self, parts: Parts, buses: Sequence[int] | None) -> None:
        self.parts, self.variables, self.is_whole = parts, parts.inference.variables, buses is None
        self.buses = range(len(self.variables.buses)) if buses is None else buses
        self.families = Families(self.variables, parts.prior, parts.inference.modes, parts.required)
        self.modes = {
            name: mode
            for name, mode in zip(self.families.mode_names, parts.inference.modes, strict=True)
            if self.is_whole or not mode.takes.keys().isdisjoint(self.buses)
        }
        self.entries = 0
        self.roots: dict[int, Node] = {}
        self.numbers: dict[Node, int] = {}
        self.views: dict[tuple[int, ...], Node] = {}
        # By variable, as trees test it: its node, and the variable's state in each of the node's.
        self.source: dict[int, tuple[Node, Ints]] = {}

    def build(self) -> list[Node]:
        trees = [mode.occurs for mode in self.modes.values()]
        trees += [mode.takes.get(bus, 0.0) for mode in self.modes.values() for bus in self.buses]
        tested = {
            *thresholds(*trees),
            *(each for table in self.variables.tables.values() for each in table.parents),
        }
        self.plants = sorted(each for each in tested if self.variables.plant(each))
        self.named = self.losses()
        if not self.is_whole:
            return ancestors(self.named.values())
        roots = [self.root(variable) for variable in sorted(self.families.tables)]
        return ancestors([*roots, *self.named.values()])

    def root(self, variable: int) -> Node:
        """A component's own state, or a context."""
        if variable not in self.roots:
            parents, values, _ = self.families.tables[variable]
            nodes = [
                self.root(each) if each in self.families.tables else self.whole_view(each) for each in parents
            ]
            self.roots[variable] = Node(
                self.families.names[variable], self.families.states(variable), nodes, values
            )
        return self.roots[variable]

    def sourced(self, variable: int) -> tuple[Node, Ints]:
        if variable not in self.source:
            if 0 <= variable < len(self.variables.components):
                self._add_component(int(self.variables.links.unit[variable]))
            elif self.variables.plant(variable):
                self._add_plant(variable)
            else:
                node = self.reserve() if variable == self.variables.reserve_variable else self.root(variable)
                self.source[variable] = node, np.arange(len(node.states))
        return self.source[variable]

    def _add_component(self, unit: int) -> None:
        links, node = self.variables.links, self.root(unit)
        events = [*reversed(links.partial_states.get(unit, ())), unit]
        if causes := [self.root(each) for each in links.sources.get(unit, ()) if each != unit]:
            table = np.tile(np.eye(len(node.states))[-1], (len(node.states), 2, 1))
            table[:, 0] = np.eye(len(node.states))
            for cause in causes:
                node = Node(
                    self.families.unique(f"{self.root(unit).name} out"), node.states, [node, cause], table
                )
        for state, event in enumerate(events, 1):
            self.source[event] = node, (np.arange(len(node.states)) >= state).astype(np.int64)

    def _total(self, events: Sequence[int], amounts: Iterable[float]) -> tuple[list[Node], Floats]:
        """The nodes of these events, and the sum of the amounts that are out, with an axis for each node."""
        by_node: dict[Node, Floats] = {}
        for (node, is_out), amount in zip(map(self.sourced, events), amounts, strict=True):
            by_node[node] = by_node.get(node, 0) + is_out * amount
        return list(by_node), sum(np.ix_(*by_node.values()), np.array(0))

    def _add_plant(self, variable: int) -> None:
        """Where the steps out are finer than the plant's states, they stand between it and its units."""
        plant, reserve = self.variables.plant(variable), self.variables.reserve
        assert plant is not None
        (parents, out_mw), count = self._total(plant.units, plant.unit_mw), len(plant.edges_mw) + 1
        steps = self._total(plant.units, reserve.steps[plant.units])[1].clip(max=reserve.top).astype(np.int64)
        node, values = self.function(
            plant.name, parents, steps * count + np.searchsorted(plant.edges_mw, out_mw)
        )
        if not np.array_equal(values % count, np.arange(count)):
            node = Node(self.families.unique(f"{plant.name} out"), node.states, node.parents, node.table)
        self.source[variable] = node, values % count
        self.source[-variable] = node, values // count

    def summands(self) -> list[Sum]:
        """The plants that are tested, and the units outside them."""
        steps, summands = self.variables.reserve.steps.copy(), []
        for variable in self.plants:
            summands.append(Sum(self.sourced(variable)[0], self.source[-variable][1]))
            steps[self.variables.plants[variable - len(steps)].units] = 0
        owner = self.variables.links.unit
        for unit in np.unique(owner[steps > 0]):
            events = np.flatnonzero((owner == unit) & (steps > 0))
            (node,), total = self._total(events.tolist(), steps[events])
            summands.append(Sum(node, total.astype(np.int64)))
        return summands

    def bands_given_steps(self) -> Floats:
        """P(band | steps out, contexts): the contexts' axes come between the steps' and the band's."""
        reserve, (cell, shape) = self.variables.reserve, self.families.cells(self.families.reserve_contexts)
        self.claim(math.prod(shape) * self.variables.bands * (reserve.top + 1) // 4)
        start = (
            (np.floor(reserve.margin[:, None] + reserve.edges) + 1).clip(0, reserve.top + 1).astype(np.int64)
        )
        exceeds = np.zeros((reserve.top + 2, math.prod(shape), len(reserve.edges)))
        share = self.families.share + 1e-300
        np.add.at(exceeds, (start, cell[:, None], np.arange(len(reserve.edges))), share[:, None])
        exceeds = exceeds.cumsum(axis=0)
        exceeds = exceeds[:-1] / exceeds[-1].clip(min=1e-300)
        table = -np.diff(exceeds, prepend=1, append=0)
        return table.clip(min=0).reshape(reserve.top + 1, *shape, -1) + 0.0

    def reserve(self) -> Node:
        summands, top, bands = self.summands(), self.variables.reserve.top, self.bands_given_steps()
        if len(summands) > _MOST_SUMMANDS:
            raise _too_large()
        entries, pairs = summing_plan([each.steps for each in summands], top, _MOST_ENTRIES)
        if entries > _MOST_ENTRIES:
            raise _too_large()
        if bands.ndim > 2 and len(summands) > 1:  # the contexts would multiply a table over two sums
            last = [
                each for each in range(len(summands) + len(pairs)) if not any(each in pair for pair in pairs)
            ]
            pairs += [(last[0], last[1])] * (bands[0].size > top)
        for pair in pairs:
            first, second = (summands[each] for each in pair)
            steps = np.minimum(np.add.outer(first.steps, second.steps), top)
            summands.append(
                Sum(*self.function(self.families.unique("Capacity out"), [first.node, second.node], steps))
            )
        left = [each for place, each in enumerate(summands) if not any(place in pair for pair in pairs)]
        steps = np.minimum(sum(np.ix_(*(each.steps for each in left)), np.array(0)), top)
        self.claim(steps.size * bands[0].size)
        return self.reserve_node([each.node for each in left], bands[steps])

    def reserve_node(self, sums: list[Node], table: Floats) -> Node:
        parents = [*sums, *map(self.root, self.families.reserve_contexts)]
        return Node(RESERVE, self.variables.states(self.variables.reserve_variable), parents, table)

    def losses(self) -> dict[str, Node]:
        """The modes, the buses and LOL."""
        named, terms = {}, {self.variables.bus_nodes[bus]: list[Tree]() for bus in self.buses}
        for name, mode in self.modes.items():
            occurs = self.occurs(name)
            if name in terms:
                terms[name].append(occurs)
                continue
            named[name] = self.any_of(name, MODE_STATES, [occurs])
            is_present = self.as_test(named[name])
            for bus in self.buses:
                if bus in mode.takes and (takes := self.takes(name, bus, named[name])) != 0:
                    terms[self.variables.bus_nodes[bus]].append(is_present._replace(high=takes))
        for bus, (name, trees) in zip(self.buses, terms.items(), strict=True):
            # A required edge stands even where the records give it no effect.
            idle = [Split(component, 0, 0.0, 0.0) for component in self.parts.required.get(bus, ())]
            named[name] = self.any_of(name, LOSS_STATES, trees, idle)
        if not self.is_whole:
            return {name: named[name] for name in terms}
        named[LOL] = self.any_of(LOL, LOSS_STATES, [self.as_test(named[name]) for name in self.modes])
        sums = [
            each
            for each in self.source
            if len(self.variables.components) <= each < self.variables.load_variable
        ]
        return named | {self.variables.names[each]: self.whole_view(each) for each in sums}

    def occurs(self, mode: str) -> Tree:
        return self._in_pieces(self.modes[mode].occurs, mode)

    def takes(self, mode: str, bus: int, node: Node) -> Tree:
        return self._in_pieces(self.modes[mode].takes[bus], self.variables.bus_nodes[bus])

    def _in_pieces(self, tree: Tree, name: str) -> Tree:
        """The same tree, with nodes of their own in place of the branches that make its table too large."""
        if not isinstance(tree, Split) or table_rows(tree) <= _MOST_TREE_ROWS:
            return tree
        branches = [self._in_pieces(each, name) for each in tree[2:]]
        for side in np.argsort([-table_rows(each) for each in branches]):
            if table_rows(Split(*tree[:2], *branches)) > _MOST_TREE_ROWS:
                part = self.any_of(self.families.unique(f"{name} part"), MODE_STATES, [branches[side]])
                branches[side] = self.as_test(part)
        return Split(*tree[:2], *branches)

    def claim(self, entries: int) -> None:
        self.entries += entries
        if self.entries > _MOST_ENTRIES:
            raise _too_large()

    def function(self, name: str, parents: Sequence[Node], values: Ints) -> tuple[Node, Ints]:
        """A deterministic node with a state for each distinct value, and those values."""
        distinct, state = np.unique(values, return_inverse=True)
        self.claim(values.size * len(distinct))
        table = (state.reshape(values.shape)[..., None] == np.arange(len(distinct))).astype(float)
        return Node(name, [f"s{each}" for each in range(len(distinct))], parents, table), distinct

    def as_variable(self, node: Node) -> int:
        """A number by which trees can test a node. The same node always gets the same."""
        variable = self.numbers.setdefault(node, -len(self.variables.names) - len(self.numbers))
        self.source[variable] = node, np.arange(len(node.states))
        return variable

    def as_test(self, node: Node) -> Split:
        return Split(self.as_variable(node), 0, 0.0, 1.0)

    def any_of(self, name: str, states: Sequence[str], trees: list[Tree], kept: Sequence[Tree] = ()) -> Node:
        """A node that is true when any tree is. What does not fit its table goes into nodes of its own."""
        trees = sorted(trees, key=table_rows)
        while len(trees) > 1 and table_rows(*trees) > self.merged_rows:
            part = [trees.pop()]
            while trees and table_rows(*part, trees[-1]) <= self.merged_rows:
                part.append(trees.pop())
            trees.insert(
                0, self.as_test(self.any_of(self.families.unique(f"{name} part"), MODE_STATES, part))
            )
        tested = {variable: sorted(aboves) for variable, aboves in thresholds(*trees, *kept).items()}
        tested = self._widened(tested)
        shape = [len(aboves) + 1 for aboves in tested.values()]
        self.claim(2 * (rows := math.prod(shape)))
        strides = {variable: math.prod(shape[place + 1 :]) for place, variable in enumerate(tested)}

        def exceeds(variable: int, above: int, rows: Ints) -> Mask:
            return rows // strides[variable] % (len(tested[variable]) + 1) > tested[variable].index(above)

        false, true = np.ones(rows), np.zeros(rows)
        for tree in trees:
            chance = evaluate(tree, exceeds, np.arange(rows))
            false, true = false * (1 - chance), true + false * chance
        parents = list(itertools.starmap(self.view, tested.items()))
        table, distinct = np.stack([false, true], axis=-1).reshape(*shape, 2), list(dict.fromkeys(parents))
        axes = [*map(distinct.index, parents), len(distinct)]  # a node may be tested under two numbers
        operands: list[Any] = [table, axes, list(range(len(distinct) + 1))]
        return Node(name, states, distinct, np.einsum(*operands))

    def _widened(self, tested: dict[int, list[int]]) -> dict[int, list[int]]:
        """A small network with a load profile reads whole variables where it can afford to.

        Coarse views of the load and the reserve there lead pgmpy into eliminations 10,000 times as large.
        """
        if self.variables.levels > 1 and len(self.variables.components) <= _FEW_COMPONENTS:
            counts = {each: int(self.sourced(each)[1].max()) for each in tested}
            for variable in sorted(tested, key=counts.__getitem__, reverse=True):
                whole = tested | {variable: sorted({*tested[variable], *range(counts[variable])})}
                if math.prod(len(aboves) + 1 for aboves in whole.values()) <= self.unviewed_rows:
                    tested = whole
        return tested

    def whole_view(self, variable: int) -> Node:
        return self.view(variable, list(range(self.variables.state_counts[variable] - 1)))

    def view(self, variable: int, aboves: list[int]) -> Node:
        """A variable with only the distinctions that one table needs."""
        node, state = self.sourced(variable)
        coarse, count = np.searchsorted(aboves, state), len(aboves) + 1
        if np.array_equal(coarse, np.arange(count)):
            return node
        if (variable, *aboves) not in self.views:
            name, states = self.families.unique(f"{node.name} class"), [f"s{each}" for each in range(count)]
            if (plant := self.variables.plant(variable)) and count == len(plant.edges_mw) + 1:
                name = plant.name
            self.views[variable, *aboves] = Node(name, states, [node], np.eye(count)[coarse])
        return self.views[variable, *aboves]
