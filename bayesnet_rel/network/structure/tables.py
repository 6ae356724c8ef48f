"""Full tables that tie an outage, or a node of an expert's, to other variables."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayesnet_rel.network.structure.records import Floats, Ints, Records
from bayesnet_rel.network.structure.trees import Split, Tree, evaluate

if TYPE_CHECKING:
    from bayesnet_rel.network.structure.variables import Variables

ITSELF = -1  # in place of a test's `above`: the event itself is down, whatever else takes it out


class Table(NamedTuple):
    """`values` has an axis for each parent, and last the variable's own states.

    Inference takes the roots as independent, this variable with the probabilities `base`, and then observes
    a *tie*: a tree that comes up true in proportion to values / base. That gives the table's distribution.
    """

    parents: tuple[int, ...]
    values: Floats
    base: Floats | None = None


def tie(variables: "Variables", variable: int) -> Tree:
    parents, values, base = variables.tables[variable]
    assert base is not None
    ratio = np.divide(values, base, out=np.zeros(values.shape), where=base > 0)
    ratio[..., base == 0] = ratio.max()  # never reached
    return as_tree(variables, (*parents, variable), ratio / ratio.max(), itself=True)


def as_tree(variables: "Variables", axes: Sequence[int], values: Floats, *, itself: bool = False) -> Tree:
    """The tree that looks up `values` by these variables. A component is down when out, unless `itself`."""
    if not axes:
        return float(values)
    variable, links = axes[0], variables.links
    tree, *later = (as_tree(variables, axes[1:], each, itself=itself) for each in values)
    if all(branch == tree for branch in later):
        return tree
    events = [*reversed(links.partial_states.get(variable, ())), variable]
    for state, branch in enumerate(later):
        if variable >= len(variables.components):
            tree = Split(variable, state, tree, branch)
        else:
            tree = Split(
                events[state], ITSELF if itself and events[state] in links.sources else 0, tree, branch
            )
    return tree


def tree_in_rows(variables: "Variables", records: Records) -> Callable[..., Floats]:
    """Gives the function from a tree, and perhaps some rows, to its probability in each."""
    states = cache(lambda variable: variables.states_in(variable, records.down, records.hour))

    def chances(tree: Tree, rows: Ints | None = None) -> Floats:
        rows = np.arange(len(records)) if rows is None else rows
        return evaluate(tree, lambda variable, above, at: states(variable)[at] > above, rows)

    return chances
