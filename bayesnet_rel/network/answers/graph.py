"""The graph that a planner reads: failure modes folded into the buses, and information on every edge."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array
from scipy.special import rel_entr

from bayesnet_rel.network.learning.losses.growing import Tests
from bayesnet_rel.network.learning.losses.layered import PRUNED
from bayesnet_rel.network.learning.losses.patches import RARE_LOSS
from bayesnet_rel.network.structure.families import own_states
from bayesnet_rel.network.structure.records import Floats, Ints, Records, column_rows
from bayesnet_rel.network.structure.trees import Mode, thresholds
from bayesnet_rel.network.structure.variables import LOAD, LOL, Variables

if TYPE_CHECKING:
    import networkx as nx


def bus_parents(modes: Sequence[Mode], required: Mapping[int, Sequence[int]]) -> dict[int, list[int]]:
    """The variables that each bus depends on, through any mode but the rarest."""
    parents = {bus: set(components) for bus, components in required.items()}
    for mode in (each for each in modes if not (each.name.startswith(RARE_LOSS) and each.rarity)):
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
    _add_dependence(graph, variables, records)
    used = {variable for variable, name in enumerate(variables.names) if name in graph}
    for variable in sorted(each for each in used if each >= len(variables.components)):
        states = range(tests.first[variable], tests.first[variable + 1])
        beyond = [tests.tally(tests.rows_passing(test))[0] for test in states]
        connect(_sources(variables, variable), variables.names[variable], beyond)
    for variable, name in enumerate(variables.names):
        if name in graph:
            graph.add_node(name, kind=variables.kind(variable))
    return graph


def _sources(variables: Variables, variable: int) -> list[int]:
    if plant := variables.plant(variable):
        return plant.units
    if variables.context(variable):
        return []
    contexts = enumerate(variables.contexts, variables.load_variable)
    margins = [
        each
        for each, context in contexts
        if context.kind in ("load", "generation") and len(context.states) > 1
    ]
    return np.flatnonzero(variables.reserve.steps).tolist() + margins


def _add_dependence(graph: "nx.DiGraph", variables: Variables, records: Records) -> None:
    """From each condition, maintenance plan and common cause to what it affects."""
    names, links, out = variables.names, variables.links, variables.links.out(records.down)

    def connect(parent: int, state: Ints, children: Sequence[int], moves_load: bool = False) -> None:
        by_state = csr_array((records.weight, (state, np.arange(len(state)))), (state.max() + 1, len(state)))
        mass = by_state.sum(axis=1)
        for child, down in zip(children, (by_state @ out[:, children]).toarray().T, strict=True):
            graph.add_edge(
                names[parent], names[child], mutual_information=_information(np.c_[mass - down, down])
            )
        if moves_load:
            joint = by_state @ np.eye(variables.levels)[variables.load.level[records.hour]]
            graph.add_edge(names[parent], LOAD, mutual_information=_information(joint))

    for variable, context in enumerate(variables.further_contexts, variables.load_variable + 1):
        graph.add_node(context.name)
        connect(variable, context.state[records.hour], list(context.affects), context.moves_load)
    for child, table in variables.tables.items():
        for parent in table.parents:
            own, other = (own_states(variables, each, records) for each in (child, parent))
            joint = csr_array((records.weight, (other, own))).toarray()
            graph.add_edge(names[parent], names[child], mutual_information=_information(joint))
    for cause in np.unique(links.cause).tolist():
        connect(cause, records.is_down(cause).astype(np.int64), links.effect[links.cause == cause].tolist())


def _bits(beyond: Floats) -> float:
    """Mutual information from the weights of "first ≥ i and second ≥ j"."""
    return _information(np.diff(np.diff(beyond, axis=0, append=0), axis=1, append=0))


def _information(joint: Floats) -> float:
    joint = joint.clip(min=0) / joint.sum()
    return max(float(rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / np.log(2)), 0.0)
