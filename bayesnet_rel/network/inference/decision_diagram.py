"""Compile an event of the network into a binary decision diagram for each load level and reserve band.

Every leaf of a tree that is neither 0 nor 1 becomes a coin. Any mix of evidence is then a Boolean function
of independent components and coins, and its probability is a sum of products with nothing subtracted.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Sequence

from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.trees import Split, Tree, thresholds
from bayesnet_rel.network.structure.variables import Plant, Variables

FALSE, TRUE = 0, 1
Event = tuple[int, ...]  # a node for each (level, band), bands varying fastest

_MOST_STEPS = 400_000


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
        self._rank = {unit: (place + 1) * self.stride for place, unit in enumerate(self.components)}
        bottom = (len(self.components) + 1) * self.stride
        self.nodes = [(bottom, FALSE, FALSE, 0.0), (bottom, TRUE, TRUE, 0.0)]  # rank, low, high, coin
        self._unique: dict[tuple[int, int, int, float], int] = {}
        self._known: dict[tuple[int, int, int], int] = {}
        self._tests: dict[tuple[int, int], tuple[int, int]] = {}
        self._coins = itertools.count(1)

    def component_at(self, rank: int, if_coin: int) -> int:
        position, coin = divmod(rank, self.stride)
        return if_coin if coin else self.components[position - 1]

    def constant(self, node: int) -> Event:
        return (node,) * (self.variables.levels * self.variables.bands)

    def either(self, first: Event, second: Event) -> Event:
        return self._choice(first, self.constant(TRUE), second)

    def both(self, first: Event, second: Event) -> Event:
        return self._choice(first, second, self.constant(FALSE))

    def opposite(self, event: Event) -> Event:
        return self._choice(event, self.constant(FALSE), self.constant(TRUE))

    def draw(self, tree: Tree) -> Event:
        """The event that this tree comes up true, with coins of its own."""
        variables, coin, tested = self.variables, next(self._coins), thresholds(tree)

        def build(branch: Tree, context: dict[int, int], deepest: int) -> int:
            if not isinstance(branch, Split):
                return int(branch) if branch in (0, 1) else self._node(deepest + coin, FALSE, TRUE, branch)
            if branch.variable in context:
                chosen = branch.high if context[branch.variable] > branch.above else branch.low
                return build(chosen, context, deepest)
            test, rank = self._test(branch.variable, branch.above)
            high, low = (build(each, context, max(deepest, rank)) for each in (branch.high, branch.low))
            return self._if(test, high, low)

        def alike(variable: int, count: int) -> list[int]:
            """For each state, the first one that the tree treats in the same way."""
            starts = {above + 1 for above in tested.get(variable, ())}
            return list(itertools.accumulate((each if each in starts else 0 for each in range(count)), max))

        load, reserve = variables.load_variable, variables.reserve_variable
        contexts = list(itertools.product(alike(load, variables.levels), alike(reserve, variables.bands)))
        built = {each: build(tree, {load: each[0], reserve: each[1]}, 0) for each in dict.fromkeys(contexts)}
        return tuple(map(built.__getitem__, contexts))

    def _test(self, variable: int, above: int) -> tuple[int, int]:
        """The node of "state > above", and the rank of the last component that it reads."""
        if (variable, above) not in self._tests:
            plant = self.variables.plant(variable) or Plant("", [variable], [1.0], [0.5])
            members = sorted(zip(map(self._rank.__getitem__, plant.units), plant.unit_mw, strict=True))

            def beyond(place: int, edge_mw: float) -> int:
                if edge_mw < 0 or place == len(members):
                    return int(edge_mw < 0)
                rank, mw = members[place]
                return self._node(rank, beyond(place + 1, edge_mw), beyond(place + 1, edge_mw - mw), 0.0)

            self._tests[variable, above] = beyond(0, plant.edges_mw[above]), members[-1][0]
        return self._tests[variable, above]

    def _node(self, rank: int, low: int, high: int, coin: float) -> int:
        if low == high:
            return low
        node = self._unique.setdefault((rank, low, high, coin), len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append((rank, low, high, coin))
        return node

    def _choice(self, condition: Event, then: Event, otherwise: Event) -> Event:
        cases = list(zip(condition, then, otherwise, strict=True))
        built = {case: self._if(*case) for case in dict.fromkeys(cases)}
        return tuple(map(built.__getitem__, cases))

    def _if(self, condition: int, then: int, otherwise: int) -> int:
        """If-then-else, on a stack of its own, because a large grid's diagram is thousands of nodes deep."""
        nodes, known = self.nodes, self._known
        pending: list[tuple] = [(condition, then, otherwise)]
        done: list[int] = []
        while pending:
            case = pending.pop()
            if len(case) == 4:
                high = done.pop()
                done[-1] = known[case[0]] = self._node(case[1], done[-1], high, case[2])
                if len(known) > _MOST_STEPS:
                    raise too_large()
                continue
            f, g, h = case
            if f <= TRUE or g == h:
                done.append(g if f else h)
            elif g == TRUE and h == FALSE:
                done.append(f)
            elif case in known:
                done.append(known[case])
            else:
                a, b, c = nodes[f], nodes[g], nodes[h]
                rank, _, _, coin = min(a, b, c)
                f0, f1 = a[1:3] if a[0] == rank else (f, f)
                g0, g1 = b[1:3] if b[0] == rank else (g, g)
                h0, h1 = c[1:3] if c[0] == rank else (h, h)
                pending += ((case, rank, coin, None), (f1, g1, h1), (f0, g0, h0))
        return done[0]


def _ordering(variables: Variables, groups: Sequence[Sequence[Tree]]) -> tuple[list[int], list[int]]:
    """The components and the groups in an order that keeps few groups half read at any one time."""
    tested = [[each for each in thresholds(*trees) if each < variables.reserve_variable] for trees in groups]
    blocks: dict[int, list[int]] = {}  # a plant's units stay together
    for variable in itertools.chain.from_iterable(tested):
        if plant := variables.plant(variable):
            blocks |= dict.fromkeys([variable, *plant.units], plant.units)
    needs = [list(dict.fromkeys(blocks.get(each, [each])[0] for each in group)) for group in tested]
    users = defaultdict(list)
    for group, heads in enumerate(needs):
        for head in heads:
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
    return [unit for head in placed for unit in blocks.get(head, [head])], list(order)
