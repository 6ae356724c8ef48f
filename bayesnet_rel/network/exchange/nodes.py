"""Ordinary nodes with full tables, which is what other tools read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bayesnet_rel.network.structure.records import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`table` has an axis for each parent, and last the node's own."""

    name: str
    states: Sequence[str]
    parents: Sequence["Node"]
    table: Floats


def ancestors(nodes: Iterable[Node]) -> list[Node]:
    """These nodes and all that they depend on, parents first."""
    done: dict[Node, None] = {}
    pending = list(nodes)[::-1]
    while pending:
        if waiting := [parent for parent in pending[-1].parents if parent not in done]:
            pending += waiting[::-1]
        else:
            done[pending.pop()] = None
    return list(done)
