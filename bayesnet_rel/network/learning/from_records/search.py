"""Which outages depend on which: the mutual-information test, and a search for the best score."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayesnet_rel.network.learning.from_records.independence import Sample
from bayesnet_rel.network.structure.records import Floats

METHODS = ("score", "mutual_information")
_FALSE_EDGES = 0.01  # the chance of any, among all pairs
_SUSPECT_G = 8.0
_MOST_PARENTS, _MOST_ROWS = 5, 1024
_MOST_GIVEN, _NEIGHBOURS_TRIED = 2, 6

Edge = tuple[int, int]
Parents = dict[int, tuple[int, ...]]


class Rules(NamedTuple):
    """`roots` are the columns that nothing is learnt to cause, such as the season."""

    roots: Collection[int] = ()
    required: Collection[Edge] = ()
    forbidden: Collection[Edge] = ()

    def allow(self, parent: int, child: int) -> bool:
        return child not in self.roots and (parent, child) not in self.forbidden


def learn_parents(sample: Sample, method: str | None, rules: Rules) -> Parents:
    """The parents of each column that has any."""
    graph = _Graph(sample, rules)
    if method is None:
        return graph.parents()
    pairs = [
        (a, b)
        for a, b in sample.suspects(_SUSPECT_G)
        if (rules.allow(a, b) or rules.allow(b, a)) and sample.test(a, b)[0] > _SUSPECT_G
    ]
    neighbours, separating = _skeleton(sample, pairs, rules)
    for parent, child in _oriented(sample, neighbours, separating, rules):
        if graph.may_add(parent, child):
            graph.of[child].add(parent)
        elif graph.may_add(child, parent):
            graph.of[parent].add(child)
    if method == "score":
        _climb(graph, pairs)
    return graph.parents()


def fitted_table(sample: Sample, child: int, parents: tuple[int, ...]) -> Floats:
    """Maximum likelihood, plus one sample spread as the child is overall, so that nothing is impossible."""
    seen = sample.tally([*parents, child], sample.weight)
    overall = sample.tally([child], sample.weight) + 1e-300
    total = seen.sum(axis=-1, keepdims=True)
    squares = sample.tally([*parents, child], sample.weight_sq).sum(axis=-1, keepdims=True)
    one_sample = np.divide(squares, total, out=np.ones(total.shape), where=total > 0)
    return (seen + one_sample * overall / overall.sum()) / (total + one_sample)


class _Graph:
    def __init__(self, sample: Sample, rules: Rules) -> None:
        self.sample, self.rules = sample, rules
        self.of: dict[int, set[int]] = defaultdict(set)
        for parent, child in rules.required:
            self.of[child].add(parent)

    def parents(self) -> Parents:
        return {child: tuple(sorted(self.of[child])) for child in sorted(self.of) if self.of[child]}

    def may_add(self, parent: int, child: int) -> bool:
        family = self.of[child] | {parent}
        ancestors = [parent]
        for node in ancestors:
            ancestors += self.of[node].difference(ancestors)
        return (
            self.rules.allow(parent, child)
            and child not in ancestors
            and len(family) <= _MOST_PARENTS
            and math.prod(self.sample.counts[each] for each in family) <= _MOST_ROWS
        )


def _skeleton(
    sample: Sample, pairs: list[Edge], rules: Rules
) -> tuple[dict[int, set[int]], dict[frozenset[int], tuple[int, ...]]]:
    """Keep the pairs that tell about each other, unless a neighbour or two account for it."""
    level = _FALSE_EDGES / max(math.comb(int(np.count_nonzero(sample.unusual_share)), 2), 1)

    def are_dependent(a: int, b: int, given: tuple[int, ...]) -> bool:
        g, freedom = sample.test(a, b, given)
        return bool(chdtrc(freedom, g) < level)

    strength = {pair: sample.test(*pair)[0] for pair in pairs if are_dependent(*pair, ())}
    neighbours: dict[int, set[int]] = defaultdict(set)
    for a, b in [*strength, *rules.required]:
        neighbours[a].add(b)
        neighbours[b].add(a)
    separating = {}
    for size, (a, b) in itertools.product(
        range(1, _MOST_GIVEN + 1), sorted(strength, key=strength.__getitem__)
    ):
        if b not in neighbours[a] or (a, b) in rules.required or (b, a) in rules.required:
            continue
        merit = {
            other: [strength.get((min(other, end), max(other, end)), 0.0) for end in (a, b)]
            for other in sorted((neighbours[a] | neighbours[b]) - {a, b})
        }
        others = sorted((each for each in merit if min(merit[each])), key=lambda each: -min(merit[each]))
        for given in itertools.combinations(others[:_NEIGHBOURS_TRIED], size):
            if not are_dependent(a, b, given):
                neighbours[a].remove(b)
                neighbours[b].remove(a)
                separating[frozenset((a, b))] = given
                break
    return neighbours, separating


def _oriented(
    sample: Sample,
    neighbours: dict[int, set[int]],
    separating: Mapping[frozenset[int], tuple[int, ...]],
    rules: Rules,
) -> Iterator[Edge]:
    """Take off one effect at a time. Where the records cannot tell, the hub or the rarer one is the cause."""
    left = {node: set(others) for node, others in sorted(neighbours.items()) if others}

    def objections(node: int) -> tuple[bool, int, int, float]:
        unlinked = (
            pair for pair in itertools.combinations(left[node], 2) if pair[0] not in neighbours[pair[1]]
        )
        explained = sum(node in separating.get(frozenset(pair), ()) for pair in unlinked)
        colliding = sum(
            other not in separating.get(frozenset((node, third)), ())
            for other in left[node]
            for third in left[other] - neighbours[node] - {node}
        )
        return node in rules.roots, explained + colliding, len(neighbours[node]), -sample.unusual_share[node]

    while left:
        child = min(left, key=objections)
        for parent in sorted(left.pop(child), key=lambda other: (-sample.test(other, child)[0], other)):
            left[parent].remove(child)
            yield parent, child


def _climb(graph: _Graph, pairs: list[Edge]) -> None:
    """Add, drop or turn one edge at a time while the Bayesian information criterion improves.

    An edge also pays for being chosen among so many, or a large system would get some by chance.
    """
    sample = graph.sample
    samples = float(sample.weight.sum() ** 2 / max(sample.weight_sq.sum(), 1e-300))
    price = math.log(max(samples, 8)), 2 * math.log(max(int(np.count_nonzero(sample.unusual_share)), 2))

    def worth(parent: int, child: int) -> float:
        g, freedom = sample.test(parent, child, tuple(sorted(graph.of[child] - {parent})))
        return g - price[0] * freedom - price[1]

    def moves() -> Iterator[tuple[float, Edge | None, Edge | None]]:
        """The gain, the edge dropped and the edge added."""
        for parent, child in [*pairs, *((b, a) for a, b in pairs)]:
            if parent not in graph.of[child]:
                if graph.may_add(parent, child):
                    yield worth(parent, child), None, (parent, child)
            elif (parent, child) not in graph.rules.required:
                yield -worth(parent, child), (parent, child), None
                graph.of[child].remove(parent)
                may_turn = graph.may_add(child, parent)
                graph.of[child].add(parent)
                if may_turn:  # only for a clear gain: between equals, the first direction stays
                    yield worth(child, parent) - worth(parent, child) - 2, (parent, child), (child, parent)

    visited = []  # with uneven weights the gains are approximate, and could lead round in a circle
    while (state := graph.parents()) not in visited:
        visited.append(state)
        gain, dropped, added = max(moves(), key=lambda move: move[0], default=(0.0, None, None))
        if gain > 0 and dropped:
            graph.of[dropped[1]].remove(dropped[0])
        if gain > 0 and added:
            graph.of[added[1]].add(added[0])
