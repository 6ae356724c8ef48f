"""Tree-shaped probability tables, and the failure modes that are made of them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesnet_rel.network.structure.records import Floats, Ints, Mask


class Split(NamedTuple):
    """Take `high` if the variable's state is above `above`, else `low`."""

    variable: int
    above: int
    low: "Tree"
    high: "Tree"


Tree = Split | float  # a leaf is a probability


class Mode(NamedTuple):
    """One way to lose load. It occurs by `occurs`, and then takes each bus by that bus's tree.

    A bus is lost when any mode takes it, and LOL is lost when any mode occurs. Given the variables, every
    tree draws independently.
    """

    name: str
    occurs: Tree
    takes: dict[int, Tree]
    shed_mw: Tree = 0.0  # its leaves are the mean MW shed when the mode occurs
    shed_per_shortfall: float = 0.0  # MW shed for each MW by which capacity falls short
    rarity: float = 0.0  # a minor mode's probability, by which a question may leave it out; else 0
    rough: Tree = 0.0  # of a minor mode: `occurs` with all but a few outages of the grid averaged out


def by_state(variable: int, values: Sequence[float]) -> Tree:
    """The tree that gives each state of one variable its own value."""
    tree: Tree = values[-1]
    for state in reversed(range(len(values) - 1)):
        tree = tree if values[state] == values[state + 1] else Split(variable, state, values[state], tree)
    return tree


def thresholds(*trees: Tree) -> dict[int, set[int]]:
    """The variables that the trees test, nearest to a root first, with the states at which they do."""
    found: dict[int, set[int]] = {}
    queue = list(trees)
    for tree in queue:
        if isinstance(tree, Split):
            found.setdefault(tree.variable, set()).add(tree.above)
            queue += (tree.high, tree.low)
    return found


def table_rows(*trees: Tree) -> int:
    """The rows of one full table that holds all these trees."""
    return math.prod(len(aboves) + 1 for aboves in thresholds(*trees).values())


def leaves(tree: Tree) -> list[float]:
    return [*leaves(tree.low), *leaves(tree.high)] if isinstance(tree, Split) else [tree]


def scaled(tree: Tree, factor: float, most: float = 1.0) -> Tree:
    if isinstance(tree, Split):
        return tree._replace(low=scaled(tree.low, factor, most), high=scaled(tree.high, factor, most))
    return min(tree * factor, most)


def evaluate(tree: Tree, exceeds: Callable[[int, int, Ints], Mask], rows: Ints) -> Floats:
    """The tree's probability in each of `rows`; `exceeds(variable, above, rows)` answers its tests."""
    result = np.zeros(len(rows))
    pending = [(tree, np.arange(len(rows)))]
    while pending:
        branch, places = pending.pop()
        if not isinstance(branch, Split):
            result[places] = branch
        elif len(places):
            high = exceeds(branch.variable, branch.above, rows[places])
            pending += ((branch.low, places[~high]), (branch.high, places[high]))
    return result
