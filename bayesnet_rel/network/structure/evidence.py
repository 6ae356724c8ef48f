"""What a question takes as given, read from the user's names."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesnet_rel.network.structure.records import Mask, Records
from bayesnet_rel.network.structure.variables import LOAD, LOL, Variables
from cases.errors import InputError, listing, unknown_name

COMPONENT_STATES, LOSS_STATES = ("up", "down"), ("served", "lost")
ANYWHERE = -1  # in place of a bus: LOL

Given = Mapping[str, Any]


@dataclass(frozen=True)
class Evidence:
    """Components that are down or up, buses that are lost or served, and the load levels that remain."""

    down: Mapping[int, bool] = field(default_factory=dict)
    lost: Mapping[int, bool] = field(default_factory=dict)
    levels: range | None = None

    def and_lost(self, bus: int) -> "Evidence":
        return replace(self, lost={**self.lost, bus: True})

    def matches(self, records: Records, variables: Variables) -> Mask:
        chosen = np.ones(len(records), dtype=bool)
        for component, is_down in self.down.items():
            chosen &= records.is_down(component) == is_down
        for bus, is_lost in self.lost.items():
            chosen &= (records.failed if bus == ANYWHERE else records.is_lost(bus)) == is_lost
        if self.levels is not None:
            chosen &= np.isin(variables.load.level, self.levels)[records.hour]
        return chosen

    def text(self, variables: Variables) -> str:
        parts = [f"{variables.components[each]} {COMPONENT_STATES[on]}" for each, on in self.down.items()]
        parts += [f"{loss_node(variables, bus)} {LOSS_STATES[on]}" for bus, on in self.lost.items()]
        if self.levels is not None:
            ranges = variables.load.ranges
            parts.append(f"load {ranges[self.levels[0]][0]:.3g} to {ranges[self.levels[-1]][1]:.3g}")
        return listing(parts)


def loss_node(variables: Variables, bus: int) -> str:
    return LOL if bus == ANYWHERE else variables.bus_nodes[bus]


def locate(variables: Variables, name: object) -> tuple[bool, int]:
    """Whether the named node is a component, and its position among the components or the buses."""
    text = str(name)
    if text == LOL:
        return False, ANYWHERE
    for is_component, names in ((True, variables.components), (False, variables.bus_nodes)):
        if text in names:
            return is_component, names.index(text)
    if f"B{text}" in variables.bus_nodes:
        raise InputError(f"Unknown node {text!r}. Did you mean 'B{text}'?")
    raise unknown_name("node", text, [LOL, *variables.bus_nodes, *variables.components])


def read_evidence(variables: Variables, given: Given | None) -> Evidence:
    if not isinstance(given, Mapping | None):
        raise InputError(f"given must map nodes to states, such as {{'L9': 'down'}}, not {given!r}.")
    down, lost, levels = {}, {}, None
    for name, state in (given or {}).items():
        if name == LOAD:
            levels = _load_levels(variables, state)
            continue
        is_component, position = locate(variables, name)
        if is_component:
            down[position] = _is_failed(name, state, COMPONENT_STATES)
        else:
            lost[position] = _is_failed(name, state, LOSS_STATES)
    return Evidence(down, lost, levels)


def _is_failed(name: str, state: object, states: tuple[str, str]) -> bool:
    if isinstance(state, str) and state in states:
        return state == states[1]
    if isinstance(state, numbers.Real | np.bool_) and state in (0, 1):
        return bool(state)
    raise InputError(f"{name} is {states[0]!r} or {states[1]!r}, not {state!r}.")


def _load_levels(variables: Variables, state: Any) -> range:
    """The level that holds a factor, or the levels that a (lowest, highest) pair of factors touches."""
    load = variables.load
    try:
        lowest, highest = np.broadcast_to(np.asarray(state, dtype=float), 2)
    except (TypeError, ValueError):
        lowest = highest = np.nan
    if not lowest <= highest:
        raise InputError(f"load is a factor such as 0.9, or a range such as (0.8, 1.0), not {state!r}.")
    least, most = load.factor.min(), load.factor.max()
    if highest < least - 1e-9 or lowest > most + 1e-9:
        covered = f"a fixed load of {most:g}" if least == most else f"loads from {least:.3g} to {most:.3g}"
        raise InputError(
            f"This network was learnt at {covered}, so it knows nothing of {state!r}. "
            "Learn one from a study at that load, or with an hourly profile."
        )
    first, last = np.searchsorted(load.edges, [lowest, highest])
    return range(first, last + 1)
