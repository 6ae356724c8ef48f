"""Small random networks with every kind of node, and pgmpy's exact answers in them."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network import Network
from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.links import Links
from bayesnet_rel.network.structure.records import Records
from bayesnet_rel.network.structure.situations import Context, Regimes
from bayesnet_rel.network.structure.trees import Mode, Split
from bayesnet_rel.network.structure.variables import Load, Plant, Reserve, Variables

COMPONENTS = ["G1", "G2", "G3", "L1", "L2", "tower"]


def random_network(rng):
    """G1 may be derated, the tower takes out G3 and L1, and a storm raises the load and the outages."""
    storm, hour = np.divmod(np.arange(6), 3)
    factor = np.array([0.5, 0.7, 1.0])[hour] * (1 + 0.2 * storm)
    outage_factor = np.ones((4, 7))
    outage_factor[2:, 3:5], outage_factor[1::2, 1] = 1.8, rng.choice([1, 1.5])
    variables = Variables(
        components=[*COMPONENTS, "G1 at 5 MW"],
        buses=pd.Index([1, 2], name="bus"),
        plants=[Plant("Plant 1", [0, 1, 6], [5.0, 20.0, 5.0], [4.0, 19.0])],
        reserve=Reserve(
            np.array([1, 4, rng.integers(1, 4), 0, 0, 0, 1]),
            5.0,
            9.3 - 7 * factor,
            np.array([-2.0, 0.0, 2.0]),
            int(rng.integers(4, 12)),
        ),
        load=Load(factor, np.kron([0.8, 0.2], [0.2, 0.5, 0.3]), np.array([0.8])),
        further_contexts=[Context("weather", "condition", ["calm", "storm"], storm)],
        known_links=Links(np.array([0, 1, 2, 3, 4, 5, 0]), np.array([5, 5]), np.array([2, 3])),
        known_regimes=Regimes(2 * storm + (hour == 1), outage_factor, np.zeros((4, 7), bool), np.arange(4)),
    )

    def tree(depth):
        if depth == 0 or rng.random() < 0.15:
            return float(rng.choice([0, 1, rng.random(), rng.random()]))
        variable = int(rng.integers(variables.load_variable + 1))
        above = int(rng.integers(variables.state_counts[variable] - 1))
        return Split(variable, above, tree(depth - 1), tree(depth - 1))

    modes = [
        Mode(f"M{number}", tree(3), {bus: tree(2) for bus in range(2) if rng.random() < 0.7})
        for number in range(3)
    ]
    records = Records(csr_array((1, 7), dtype=np.int8), csr_array((1, 3)), np.zeros(1, int), *np.ones((2, 1)))
    about = {"structure": "modes", "description": "random", "assumptions": []}
    return Network(Parts(Inference(variables, modes), rng.uniform(0.05, 0.45, 7), records, {}, about))


def with_random_tables(net, rng):
    """An added node, a line that depends on it and on a unit, and a unit that depends on a line."""

    def table(node, parents):
        rows = pd.MultiIndex.from_product(net.nodes.loc[parents, "states"], names=parents)
        return pd.DataFrame(rng.dirichlet(np.ones(len(node)), len(rows)), rows, list(node))

    net = net.with_node("crew", table(("near", "far", "away"), ["weather"]))
    net = net.with_table("L1", table(("up", "down"), ["crew", "G3"]))
    return net.with_table("G1", table(("up", "derated", "down"), ["L1"]))


def pgmpy_joint(model, nodes, given):
    """P(nodes | given) with an axis for each, or None if the evidence is impossible."""
    from pgmpy.inference import VariableElimination

    named = list(dict.fromkeys([*nodes, *given]))
    joint = VariableElimination(model).query(named, show_progress=False)
    values = joint.values.transpose([joint.variables.index(name) for name in named])
    for name, state in given.items():
        likelihood = [
            (state if isinstance(state, dict) else {state: 1}).get(each, 0)
            for each in joint.state_names[name]
        ]
        values = values * np.reshape(likelihood, [-1 if each == name else 1 for each in named])
    values = values.sum(axis=tuple(range(len(nodes), len(named))))
    return values / values.sum() if values.sum() > 1e-14 else None
