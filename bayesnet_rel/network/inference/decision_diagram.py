"""Compile an event of the network into a binary decision diagram for each cell and reserve band.

A cell is a set of situations that the trees treat alike, such as a level of the load.

Every leaf of a tree that is neither 0 nor 1 becomes a coin. Any mix of evidence is then a Boolean function
of independent components and coins, and its probability is a sum of products with nothing subtracted.
"""

import functools
import heapq
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bayesnet_rel.network.inference.node_table import FALSE, TRUE, NodeTable
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.records import Ints
from bayesnet_rel.network.structure.tables import ITSELF
from bayesnet_rel.network.structure.trees import Split, Tree, thresholds
from bayesnet_rel.network.structure.variables import Variables

Event = Ints  # a node for each (cell, band)

_MOST_STEPS = 600_000


def too_large() -> TooLargeError:
    return TooLargeError(
        "This question ties too many components together to be answered exactly. Give evidence on fewer "
        "buses, learn with a smaller max_parents, or filter study.dataset() for a sampled answer."
    )


class Diagram:
    """Shared nodes over one order of the components. A tree's coins follow the last component they need."""

    def __init__(self, variables: Variables, groups: Sequence[Sequence[Tree]]) -> None:
        """`groups` holds the trees that will be used, those of one mode together."""
        self.variables = variables
        self.components, self.group_order = _ordering(variables, groups)
        self.stride = sum(map(len, groups)) + 1  # ranks between one component and the next
        self.rank = {unit: (place + 1) * self.stride for place, unit in enumerate(self.components)}
        self.table = NodeTable(bottom=(len(self.components) + 1) * self.stride)
        self._tests: dict[tuple[int, int], tuple[int, int]] = {}
        self._coins = itertools.count(1)
        self.cell = np.zeros(len(variables.load.factor), dtype=np.int64)  # by situation
        tested, first = thresholds(*itertools.chain.from_iterable(groups)), np.zeros(1, dtype=np.int64)
        contexts = {variable: each for variable in tested if (each := variables.context(variable))}
        for variable, context in contexts.items():
            finer = self.cell * len(context.states) + np.searchsorted(sorted(tested[variable]), context.state)
            _, first, self.cell = np.unique(finer, return_index=True, return_inverse=True)
        self._cells = len(first)
        self._cell_states = {variable: each.state[first, None] for variable, each in contexts.items()}

    def component_at(self, rank: int, if_coin: int) -> int:
        position, coin = divmod(rank, self.stride)
        return if_coin if coin else self.components[position - 1]

    def constant(self, node: int) -> Event:
        return np.full((self._cells, self.variables.bands), node)

    def either(self, first: Event, second: Event) -> Event:
        return self.choice(first, self.constant(TRUE), second)

    def both(self, first: Event, second: Event) -> Event:
        return self.choice(first, second, self.constant(FALSE))

    def opposite(self, event: Event) -> Event:
        return self.choice(event, self.constant(FALSE), self.constant(TRUE))

    def draw(self, tree: Tree) -> Event:
        """The event that this tree comes up true, with coins of its own."""
        variables, coin, tested = self.variables, next(self._coins), thresholds(tree)

        def build(branch: Tree, context: dict[int, int], deepest: int) -> int:
            if not isinstance(branch, Split):
                return (
                    int(branch) if branch in (0, 1) else self.table.node(deepest + coin, FALSE, TRUE, branch)
                )
            if branch.variable in context:
                chosen = branch.high if context[branch.variable] > branch.above else branch.low
                return build(chosen, context, deepest)
            test, rank = self._test(branch.variable, branch.above)
            high, low = (build(each, context, max(deepest, rank)) for each in (branch.high, branch.low))
            return self._if(test, high, low)

        states = self._cell_states | {variables.reserve_variable: np.arange(variables.bands)}
        fixed = {variable: sorted(tested[variable]) for variable in states if variable in tested}
        alike = self.constant(0)
        for variable, aboves in fixed.items():
            alike = alike * (len(aboves) + 1) + np.searchsorted(aboves, states[variable])
        _, first, which = np.unique(alike, return_index=True, return_inverse=True)
        values = {variable: np.broadcast_to(states[variable], alike.shape).flat[first] for variable in fixed}
        contexts = (
            {variable: int(values[variable][each]) for variable in fixed} for each in range(len(first))
        )
        return np.array([build(tree, context, 0) for context in contexts])[which].reshape(alike.shape)

    def _test(self, variable: int, above: int) -> tuple[int, int]:
        """The node of "state > above", and the rank of the last component that it reads."""
        if (variable, above) not in self._tests:
            if plant := self.variables.plant(variable):
                tests = zip((self._test(unit, 0) for unit in plant.units), plant.unit_mw, strict=True)
                members = sorted((rank, node, mw) for (node, rank), mw in tests)

                @functools.cache
                def beyond(place: int, edge_mw: float) -> int:
                    if edge_mw < 0 or place == len(members):
                        return int(edge_mw < 0)
                    _, is_out, mw = members[place]
                    return self._if(is_out, beyond(place + 1, edge_mw - mw), beyond(place + 1, edge_mw))

                self._tests[variable, above] = beyond(0, plant.edges_mw[above]), members[-1][0]
            else:
                sources = self.variables.links.sources.get(variable, [variable])
                sources = [variable] if above == ITSELF else sources
                node, ranks = FALSE, sorted(map(self.rank.__getitem__, sources))
                for rank in reversed(ranks):
                    node = self.table.node(rank, node, TRUE, 0.0)
                self._tests[variable, above] = node, ranks[-1]
        return self._tests[variable, above]

    def choice(self, condition: Event, then: Event, otherwise: Event) -> Event:
        cases = np.stack([condition, then, otherwise], axis=-1).reshape(-1, 3)
        return self._choices(cases).reshape(condition.shape)

    def _if(self, condition: int, then: int, otherwise: int) -> int:
        return then if then == otherwise else int(self._choices(np.array([[condition, then, otherwise]]))[0])

    def _choices(self, cases: Ints) -> Ints:
        if (found := self.table.choices(cases, _MOST_STEPS)) is None:
            raise too_large()
        return found


def _ordering(variables: Variables, groups: Sequence[Sequence[Tree]]) -> tuple[list[int], list[int]]:
    """The components and the groups in an order that keeps few groups half read at any one time."""
    tested = [[each for each in thresholds(*trees) if each < variables.reserve_variable] for trees in groups]
    blocks = dict(variables.bundles)  # a plant's units stay together, too
    plants = {
        each: plant for each in itertools.chain.from_iterable(tested) if (plant := variables.plant(each))
    }
    for plant in plants.values():
        heads = dict.fromkeys(blocks.get(unit, [unit])[0] for unit in plant.units)
        joined = [event for head in heads for event in blocks.get(head, [head])]
        blocks |= dict.fromkeys(joined, joined)

    def read_by(variable: int) -> list[int]:
        return (
            plants[variable].units
            if variable in plants
            else variables.links.sources.get(variable, [variable])
        )

    needs = [
        list(dict.fromkeys(blocks.get(event, [event])[0] for each in group for event in read_by(each)))
        for group in tested
    ]
    users = defaultdict(list)
    for group, own in enumerate(needs):
        for head in own:
            users[head].append(group)
    missing = [len(heads) for heads in needs]
    placed: dict[int, None] = {}
    order: dict[int, None] = {}
    for start in sorted(range(len(groups)), key=lambda group: -missing[group]):
        frontier = [(0, start)]
        while frontier:
            _, group = heapq.heappop(frontier)
            order[group] = None
            for head in [each for each in needs[group] if each not in placed]:
                placed[head] = None
                for other in users[head]:
                    missing[other] -= 1
                    if other not in order:
                        heapq.heappush(frontier, (missing[other], other))
    placed |= dict.fromkeys(blocks[event][0] for event in variables.bundles)
    return [unit for head in placed for unit in blocks.get(head, [head])], list(order)
