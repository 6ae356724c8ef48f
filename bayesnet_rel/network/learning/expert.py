"""What an expert lays down: edges that must or must not be there, and a cap on each bus's parents."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesnet_rel.network.learning.growing import Tests
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, locate
from bayesnet_rel.network.structure.records import Mask
from bayesnet_rel.network.structure.variables import Variables
from cases.errors import InputError, listing

_MOST_PARENTS = 20

Edges = Iterable[tuple[str, str]]


@dataclass(frozen=True)
class Expert:
    """The components that each bus must and must not depend on, and a cap on its parents."""

    required: Mapping[int, Sequence[int]]
    forbidden: Mapping[int, Sequence[int]]
    max_parents: int | None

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


def read_expert(variables: Variables, require: Edges, forbid: Edges, max_parents: int | None) -> Expert:
    required, forbidden = _edges(variables, "require", require), _edges(variables, "forbid", forbid)
    for bus, components in required.items():
        node = variables.bus_nodes[bus]
        if both := [variables.components[each] for each in components if each in forbidden.get(bus, ())]:
            raise InputError(
                f"The edge from {listing(both)} to {node} is required and forbidden. Choose one."
            )
        if checked_parent_count(len(components)) > (max_parents or _MOST_PARENTS):
            raise InputError(f"{node} has {len(components)} required parents. Raise max_parents to match.")
    return Expert(required, forbidden, max_parents)


def _edges(variables: Variables, argument: str, edges: Edges) -> dict[int, list[int]]:
    """The components at the start of the edges, by the bus at their end."""
    found: dict[int, set[int]] = {}
    for edge in edges if isinstance(edges, Iterable) and not isinstance(edges, str) else [edges]:
        is_pair = isinstance(edge, tuple | list) and len(edge) == 2
        ends = [locate(variables, name) for name in edge] if is_pair else []
        if [is_component for is_component, _ in ends] != [True, False] or ends[1][1] == ANYWHERE:
            raise InputError(
                f"{argument} lists edges from a component to a bus, such as [('L9', 'B6')], not {edge!r}."
            )
        found.setdefault(ends[1][1], set()).add(ends[0][1])
    return {bus: sorted(found[bus]) for bus in sorted(found)}
