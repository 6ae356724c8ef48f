"""What an expert lays down: edges that must or must not be there, and a cap on each bus's parents."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesnet_rel.network.learning.losses.growing import Tests
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, find_node
from bayesnet_rel.network.structure.records import Mask
from bayesnet_rel.network.structure.variables import LOL, Variables
from cases.errors import InputError, listing

_MOST_PARENTS, _MOST_TIED = 20, 8

Edges = Iterable[tuple[str, str]]


@dataclass(frozen=True)
class Expert:
    """The components that each bus must and must not depend on, and a cap on its parents."""

    required: Mapping[int, Sequence[int]]
    forbidden: Mapping[int, Sequence[int]]
    max_parents: int | None
    tied: Sequence[tuple[int, int]] = ()  # the required edges that end at a component
    untied: Sequence[tuple[int, int]] = ()  # and the forbidden ones

    def as_names(self, variables: Variables) -> dict[str, Any]:
        """The arguments that gave it, in a form that a file can hold."""
        names, losses = variables.names, [*variables.bus_nodes, LOL]
        require, forbid = (
            [[names[each], losses[bus]] for bus in by_bus for each in by_bus[bus]]
            + [[names[a], names[b]] for a, b in others]
            for by_bus, others in ((self.required, self.tied), (self.forbidden, self.untied))
        )
        return {"require": require, "forbid": forbid, "max_parents": self.max_parents}

    def allowed(self, tests: Tests, bus: int) -> Mask:
        barred = set(self.forbidden.get(bus, ()))
        if not barred:
            return np.ones(len(tests.variable), dtype=bool)
        first_plant = len(tests.variables.components)
        plants = enumerate(tests.variables.plants, start=first_plant)
        barred |= {variable for variable, plant in plants if barred.intersection(plant.units)}
        return ~np.isin(tests.variable, sorted(barred))


def checked_parent_count(count: int) -> int:
    if count > _MOST_PARENTS:
        raise TooLargeError(
            f"A bus with {count} parents needs a table of 2^{count} rows. Keep to {_MOST_PARENTS} parents at "
            "most: by default, all the units already act together through the reserve."
        )
    return count


def read_expert(
    variables: Variables, require: Edges, forbid: Edges, max_parents: int | None, *, has_records: bool = False
) -> Expert:
    """With `has_records`, an edge may also end at a component."""
    (required, tied), (forbidden, untied) = (
        _edges(variables, argument, edges, has_records)
        for argument, edges in (("require", require), ("forbid", forbid))
    )
    both = [(variables.names[parent], variables.names[child]) for parent, child in set(tied) & set(untied)]
    for bus, components in required.items():
        node = variables.bus_nodes[bus]
        both += [(variables.names[each], node) for each in components if each in forbidden.get(bus, ())]
        if checked_parent_count(len(components)) > (max_parents or _MOST_PARENTS):
            raise InputError(f"{node} has {len(components)} required parents. Raise max_parents to match.")
    for parent, child in both:
        raise InputError(f"The edge from {parent} to {child} is required and forbidden. Choose one.")
    left = tied
    for _ in tied:
        left = [edge for edge in left if any(edge[0] == child for _, child in left)]
    if left:
        raise InputError(
            f"The required edges to {listing(variables.names[child] for _, child in left)} form a circle. "
            "Drop one."
        )
    for event, count in Counter(end for _, end in tied).items():
        if count > _MOST_TIED:
            raise TooLargeError(
                f"{variables.names[event]} has {count} required parents. Keep to {_MOST_TIED}."
            )
    return Expert(required, forbidden, max_parents, tied, untied)


def _edges(
    variables: Variables, argument: str, edges: Edges, has_records: bool
) -> tuple[dict[int, list[int]], list[tuple[int, int]]]:
    """The parents in the edges that end at a bus, by that bus; and the edges that end at a component."""
    to_buses: dict[int, set[int]] = {}
    others, events = [], len(variables.components)
    for edge in edges if isinstance(edges, Iterable) and not isinstance(edges, str) else [edges]:
        if isinstance(edge, tuple | list) and len(edge) == 2:
            parent, child = (find_node(variables, name) for name in edge)
            is_event = not parent.is_loss and parent.position < events
            is_bus = child.is_loss and child.position != ANYWHERE
            if argument == "forbid":  # records without buses have LOL in the place of the first
                is_bus |= child.is_loss and not len(variables.buses)
            if is_bus and not parent.is_loss and (is_event or argument == "forbid"):
                to_buses.setdefault(max(child.position, 0), set()).add(parent.position)
                continue
            is_root = is_event or (not parent.is_loss and variables.context(parent.position))
            if has_records and is_root and not child.is_loss and child.position < events:
                owner = dict(enumerate(variables.links.unit.tolist()))
                others.append((owner.get(parent.position, parent.position), owner[child.position]))
                continue
        more = ", or from a component or a condition to a component" if has_records else ""
        hint = "" if has_records else " To make outages of a study depend on each other, use with_table()."
        raise InputError(
            f"{argument} lists edges from a component to a bus, such as [('L9', 'B6')]{more}, not "
            f"{edge!r}.{hint}"
        )
    return {bus: sorted(to_buses[bus]) for bus in sorted(to_buses)}, sorted(set(others))
