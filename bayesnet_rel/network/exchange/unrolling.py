"""The network as ordinary nodes with full tables, for other tools. The distribution is the same."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import COMPONENT_STATES, LOSS_STATES
from bayesnet_rel.network.structure.records import Floats, Ints, Mask
from bayesnet_rel.network.structure.trees import Split, Tree, evaluate, table_rows, thresholds
from bayesnet_rel.network.structure.variables import LOAD, LOL, RESERVE
from cases.errors import InputError

_MOST_ENTRIES = 40_000_000
_MOST_SUMMANDS = 200
_MERGED_ROWS = 512  # trees share a table while it stays this small
_MODE_STATES = ("absent", "present")


class Node(NamedTuple):
    """`table` has an axis for each parent, and last the node's own."""

    name: str
    states: Sequence[str]
    parents: Sequence["Node"]
    table: Floats


class _Sum(NamedTuple):
    """A node whose states stand for steps of capacity out."""

    node: Node
    steps: Ints


def unrolled(parts: Parts) -> list[Node]:
    """The nodes, parents first."""
    if not parts.inference.variables.is_plain:
        raise InputError(
            "Only a network of two-state components and the load can be exported. Use to_networkx()."
        )
    return _Unroller(parts).nodes


def _too_large() -> TooLargeError:
    return TooLargeError(
        f"As full tables this network has over {_MOST_ENTRIES:,} entries. Export one learnt with "
        'structure="layered", or use to_networkx() for the graph alone.'
    )


class _Unroller:
    def __init__(self, parts: Parts) -> None:
        self.variables = variables = parts.inference.variables
        self.nodes: list[Node] = []
        self.entries = 0
        self.taken = {*variables.names, *variables.bus_nodes, LOL}
        self.views: dict[tuple[int, ...], Node] = {}
        # By variable: its node, and the variable's state in each of the node's.
        self.source: dict[int, tuple[Node, Ints]] = {}
        for variable, (name, prior) in enumerate(zip(variables.components, parts.prior, strict=True)):
            self._bind(variable, self._add(name, COMPONENT_STATES, [], np.array([1 - prior, prior])))
        if variables.levels > 1:
            states = [f"level_{level + 1}" for level in range(variables.levels)]
            self._bind(variables.load_variable, self._add(LOAD, states, [], variables.load.level_probability))
        modes = parts.inference.modes
        tested = thresholds(*(tree for mode in modes for tree in (mode.occurs, *mode.takes.values())))
        summands = self._plants_and_units(tested)
        if variables.reserve_variable in tested:
            self._reserve(summands)
        self._losses(parts)

    def _bind(self, variable: int, node: Node) -> None:
        self.source[variable] = node, np.arange(len(node.states))

    def _claim(self, entries: int) -> None:
        self.entries += entries
        if self.entries > _MOST_ENTRIES:
            raise _too_large()

    def _add(self, name: str, states: Sequence[str], parents: Sequence[Node], table: Floats) -> Node:
        self.nodes.append(Node(name, states, parents, table))
        return self.nodes[-1]

    def _unique(self, name: str) -> str:
        names = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
        self.taken.add(free := next(each for each in names if each not in self.taken))
        return free

    def _function(self, name: str, parents: Sequence[Node], values: Ints) -> tuple[Node, Ints]:
        """A deterministic node with a state for each distinct value, and those values."""
        distinct, state = np.unique(values, return_inverse=True)
        self._claim(values.size * len(distinct))
        table = (state.reshape(values.shape)[..., None] == np.arange(len(distinct))).astype(float)
        return self._add(name, [f"s{each}" for each in range(len(distinct))], parents, table), distinct

    def _plants_and_units(self, tested: Iterable[int]) -> list[_Sum]:
        """Add the tested plants. They, and the units outside them, make up the capacity out."""
        reserve, summands = self.variables.reserve, []
        alone = dict.fromkeys(np.flatnonzero(reserve.steps).tolist())
        for variable in sorted(tested):
            if plant := self.variables.plant(variable):
                down = np.moveaxis(np.indices((2,) * len(plant.units)), 0, -1)
                count = len(plant.edges_mw) + 1
                steps = np.minimum(down @ reserve.steps[plant.units], reserve.top)
                both = steps * count + np.searchsorted(plant.edges_mw, down @ plant.unit_mw)
                node, values = self._function(plant.name, [self.source[u][0] for u in plant.units], both)
                self.source[variable] = node, values % count
                summands.append(_Sum(node, values // count))
                alone = {unit: None for unit in alone if unit not in plant.units}
        return summands + [_Sum(self.source[unit][0], np.array([0, reserve.steps[unit]])) for unit in alone]

    def _reserve(self, summands: list[_Sum]) -> None:
        variables, top = self.variables, self.variables.reserve.top
        if len(summands) > _MOST_SUMMANDS:
            raise _too_large()
        plans = (_summing_plan([each.steps for each in summands], top, power) for power in (0, 0.5, 0.75, 1))
        entries, pairs = min(plans)
        if entries > _MOST_ENTRIES:
            raise _too_large()
        for pair in pairs:
            first, second = (summands[each] for each in pair)
            steps = np.minimum(np.add.outer(first.steps, second.steps), top)
            summands.append(
                _Sum(*self._function(self._unique("Capacity out"), [first.node, second.node], steps))
            )
        last = [each for place, each in enumerate(summands) if not any(place in pair for pair in pairs)]
        steps = np.minimum(sum(np.ix_(*(each.steps for each in last)), np.array(0)), top)
        self._claim(steps.size * variables.levels * variables.bands)
        table = variables.context_given_steps.transpose(2, 0, 1)
        table = (table / table.sum(axis=2, keepdims=True))[steps]
        parents = [each.node for each in last]
        if variables.levels > 1:
            parents.append(self.source[variables.load_variable][0])
        states = [f"band_{band}" for band in range(variables.bands)]
        node = self._add(RESERVE, states, parents, table if variables.levels > 1 else table[..., 0, :])
        self._bind(variables.reserve_variable, node)

    def _losses(self, parts: Parts) -> None:
        variables, modes_of = self.variables, parts.inference.modes_of
        terms: dict[int, list[Tree]] = {bus: [] for bus in range(len(variables.buses))}
        anywhere: list[Tree] = []
        stand_ins = []  # buses that are lost exactly when their only mode occurs
        for mode in parts.inference.modes:
            occurs = mode.occurs
            if list(mode.takes.values()) == [1] and len(modes_of[bus := next(iter(mode.takes))]) == 1:
                stand_ins.append(bus)
            else:
                if not _is_certain(occurs):
                    occurs = self._as_test(self._any_of(self._unique(mode.name), _MODE_STATES, [occurs]))
                anywhere.append(occurs)
            for bus, takes in mode.takes.items():
                terms[bus].append(occurs if takes == 1 else _grafted(occurs, takes))
        for bus, name in enumerate(variables.bus_nodes):
            # A required edge stands even where the records give it no effect.
            idle = [Split(component, 0, 0.0, 0.0) for component in parts.required.get(bus, ())]
            node = self._any_of(name, LOSS_STATES, terms[bus], idle)
            if bus in stand_ins:
                anywhere.append(self._as_test(node))
        self._any_of(LOL, LOSS_STATES, anywhere)

    def _as_test(self, node: Node) -> Tree:
        variable = -len(self.nodes)
        self._bind(variable, node)
        return Split(variable, 0, 0.0, 1.0)

    def _any_of(self, name: str, states: Sequence[str], trees: list[Tree], kept: Sequence[Tree] = ()) -> Node:
        """A node that is true when any tree is. What does not fit its table goes into nodes of its own."""
        trees = sorted(trees, key=table_rows)
        while len(trees) > 1 and table_rows(*trees) > _MERGED_ROWS:
            part = [trees.pop()]
            while trees and table_rows(*part, trees[-1]) <= _MERGED_ROWS:
                part.append(trees.pop())
            trees.insert(0, self._as_test(self._any_of(self._unique(f"{name} part"), _MODE_STATES, part)))
        tested = {variable: sorted(aboves) for variable, aboves in thresholds(*trees, *kept).items()}
        self._claim(2 * (rows := table_rows(*trees, *kept)))
        shape = [len(aboves) + 1 for aboves in tested.values()]
        strides = {variable: math.prod(shape[place + 1 :]) for place, variable in enumerate(tested)}

        def exceeds(variable: int, above: int, rows: Ints) -> Mask:
            return rows // strides[variable] % (len(tested[variable]) + 1) > tested[variable].index(above)

        false, true = np.ones(rows), np.zeros(rows)
        for tree in trees:
            chance = evaluate(tree, exceeds, np.arange(rows))
            false, true = false * (1 - chance), true + false * chance
        parents = [self._view(variable, aboves) for variable, aboves in tested.items()]
        return self._add(name, states, parents, np.stack([false, true], axis=-1).reshape(*shape, 2))

    def _view(self, variable: int, aboves: list[int]) -> Node:
        """A variable with only the distinctions that one table needs."""
        node, state = self.source[variable]
        coarse = np.searchsorted(aboves, state)
        if np.array_equal(coarse, np.arange(len(aboves) + 1)):
            return node
        if (variable, *aboves) not in self.views:
            states = [f"s{each}" for each in range(len(aboves) + 1)]
            view = self._add(self._unique(f"{node.name} class"), states, [node], np.eye(len(states))[coarse])
            self.views[variable, *aboves] = view
        return self.views[variable, *aboves]


def _is_certain(tree: Tree) -> bool:
    return _is_certain(tree.low) and _is_certain(tree.high) if isinstance(tree, Split) else tree in (0, 1)


def _grafted(certain: Tree, branch: Tree) -> Tree:
    """A tree of zeros and ones, with `branch` in place of each one."""
    if isinstance(certain, Split):
        return certain._replace(low=_grafted(certain.low, branch), high=_grafted(certain.high, branch))
    return branch if certain else 0.0


def _summing_plan(values: list[Ints], top: int, power: float) -> tuple[int, list[tuple[int, int]]]:
    """The entries needed, and the pairs to add until two sums are left. Each sum joins the list.

    The pair with the fewest distinct sums goes first; `power` also rewards a pair whose sums coincide.
    """
    live = {place: np.unique(each).tolist() for place, each in enumerate(values)}
    reach = {place: sum(1 << step for step in steps) for place, steps in live.items()}  # a bit for each sum
    sums: dict[tuple[int, int], int] = {}
    sizes, entries, pairs = [len(each) for each in values], 0, []
    while len(live) > 2 and entries <= _MOST_ENTRIES:
        for first, second in itertools.combinations(live, 2):
            if (first, second) not in sums:
                bits = 0
                for step in live[first]:
                    bits |= reach[second] << step
                sums[first, second] = bits & ((1 << top) - 1) | bool(bits >> top) << top
        pair = min(sums, key=lambda p: sums[p].bit_count() / (sizes[p[0]] * sizes[p[1]]) ** (power * 0.7))
        bits = reach[len(sizes)] = sums[pair]
        live = {place: steps for place, steps in live.items() if place not in pair}
        live[len(sizes)] = [step for step in range(top + 1) if bits >> step & 1]
        sums = {each: sums[each] for each in sums if each[0] in live and each[1] in live}
        sizes.append(bits.bit_count())
        entries += sizes[pair[0]] * sizes[pair[1]] * sizes[-1]
        pairs.append(pair)
    return entries + 16 * math.prod(sizes[place] for place in live), pairs
