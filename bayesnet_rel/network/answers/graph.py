"""The graph that a planner reads: failure modes folded into the buses, and information on every edge."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import rel_entr

from bayesnet_rel.network.learning.growing import Tests
from bayesnet_rel.network.learning.layered import PRUNED
from bayesnet_rel.network.structure.records import Floats, column_rows
from bayesnet_rel.network.structure.trees import Mode, thresholds
from bayesnet_rel.network.structure.variables import LOL, Variables

if TYPE_CHECKING:
    import networkx as nx


def bus_parents(modes: Sequence[Mode], required: Mapping[int, Sequence[int]]) -> dict[int, list[int]]:
    """The variables that each bus depends on, through any mode."""
    parents = {bus: set(components) for bus, components in required.items()}
    for mode in modes:
        common = thresholds(mode.occurs)
        for bus, takes in mode.takes.items():
            parents.setdefault(bus, set()).update(common, thresholds(takes))
    return {bus: sorted(parents[bus]) for bus in sorted(parents)}


def readable_graph(
    tests: Tests, modes: Sequence[Mode], required: Mapping[int, Sequence[int]]
) -> "nx.DiGraph":
    import networkx as nx

    variables, records = tests.variables, tests.records
    graph = nx.DiGraph()
    graph.add_nodes_from(variables.components, kind="component")
    graph.add_nodes_from(variables.bus_nodes, kind="bus")
    graph.add_node(LOL, kind="lol")
    everything = tests.tally(np.arange(len(records)))[0]

    def connect(parents: Sequence[int], child: str, beyond: Sequence[Floats]) -> None:
        """`beyond` tallies the rows in which the child's state is above 0, above 1, and so on."""
        tallies = np.array([everything, *beyond])
        for parent in parents:
            joint = tallies[:, [-1, *range(tests.first[parent], tests.first[parent + 1])]]
            graph.add_edge(variables.names[parent], child, mutual_information=_bits(joint))

    parents = bus_parents(modes, required)
    failed = np.flatnonzero(records.failed)
    lol_tally = tests.tally(failed)[0]
    for bus, of_bus in parents.items():
        tally = tests.tally(column_rows(records.lost, bus))[0]
        connect(of_bus, variables.bus_nodes[bus], [tally])
        if of_bus or any(mode.takes.get(bus) == 1 for mode in modes if mode.name != PRUNED):
            joint = np.array([[everything[-1], tally[-1]], [lol_tally[-1], tally[-1]]])
            graph.add_edge(variables.bus_nodes[bus], LOL, mutual_information=_bits(joint))
    unplaced = sorted(thresholds(*(mode.occurs for mode in modes if not mode.takes)))
    if not variables.buses.size:
        connect(unplaced, LOL, [lol_tally])
    used = {variable for variable, name in enumerate(variables.names) if name in graph}
    for variable in sorted(each for each in used if each >= len(variables.components)):
        kind, sources = _kind_and_sources(variables, variable)
        graph.add_node(variables.names[variable], kind=kind)
        states = range(tests.first[variable], tests.first[variable + 1])
        connect(sources, variables.names[variable], [tests.tally(tests.rows_passing(t))[0] for t in states])
    if variables.names[-1] in graph:
        graph.add_node(variables.names[-1], kind="load")
    return graph


def _kind_and_sources(variables: Variables, variable: int) -> tuple[str, list[int]]:
    if plant := variables.plant(variable):
        return "plant", plant.units
    if variable == variables.load_variable:
        return "load", []
    load = [variables.load_variable] if variables.levels > 1 else []
    return "reserve", np.flatnonzero(variables.reserve.steps).tolist() + load


def _bits(beyond: Floats) -> float:
    """Mutual information from the weights of "first ≥ i and second ≥ j"."""
    joint = np.diff(np.diff(beyond, axis=0, append=0), axis=1, append=0).clip(min=0) / beyond[0, 0]
    return max(float(rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / np.log(2)), 0.0)
