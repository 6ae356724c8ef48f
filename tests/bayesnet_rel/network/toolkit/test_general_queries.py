"""Every query against pgmpy's exact inference, on random networks with every kind of node."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_networks import COMPONENTS, pgmpy_joint, random_network, with_random_tables
from scipy.special import rel_entr
from scipy.stats import binom

import bayesnet_rel as br

pytestmark = pytest.mark.filterwarnings("ignore")
seeds = st.integers(0, 10**6)


def case(seed):
    """A network, its export, its nodes in a random order, and hard or soft evidence on up to three."""
    rng = np.random.default_rng(seed)
    net = random_network(rng)
    net = with_random_tables(net, rng) if seed % 2 else net
    model, nodes = net.to_pgmpy(), net.nodes.query("kind != 'regime'")["states"]
    names = [str(name) for name in rng.permutation(nodes.index)]
    evidence = {
        name: str(rng.choice(nodes[name]))
        if rng.random() < 0.7
        else {state: rng.random() for state in nodes[name]}
        for name in dict.fromkeys([*names[: rng.integers(3)], *["B1"] * rng.integers(2)])
    }
    return net, model, names[::-1], evidence


@given(seeds)
@settings(max_examples=20)
def test_joint_queries(seed):
    net, model, names, evidence = case(seed)
    expected = pgmpy_joint(model, names[:2], evidence)
    if expected is None:
        with pytest.raises(br.ImpossibleEvidenceError):
            net.query(names[:2], evidence)
    else:
        answer = net.query(names[:2], evidence)
        assert answer.index.names == names[:2]
        assert answer.to_numpy() == pytest.approx(expected.ravel(), abs=1e-9)


@given(seeds)
@settings(max_examples=20)
def test_the_most_probable_explanation(seed):
    net, model, _, evidence = case(seed)
    if (expected := pgmpy_joint(model, COMPONENTS, evidence)) is not None:
        best, states = net.most_probable(evidence), net.nodes["states"]
        place = tuple(states[name].index(best[name]) for name in COMPONENTS)
        assert list(best) == COMPONENTS and expected[place] == pytest.approx(expected.max(), rel=1e-9)


@given(seeds)
@settings(max_examples=8)
def test_the_information_of_an_observation(seed):
    net, model, (target, *others), evidence = case(seed)
    if pgmpy_joint(model, [target], evidence) is not None:
        table = net.most_informative(target, evidence, among=others[:3])
        for name in others[:3]:
            both = pgmpy_joint(model, [target, name], evidence)
            nats = rel_entr(both, np.outer(both.sum(axis=1), both.sum(axis=0))).sum()
            assert table.loc[name, "mutual_information"] == pytest.approx(nats / np.log(2), abs=1e-9)


@given(seeds)
@settings(max_examples=8)
def test_samples_follow_the_posterior(seed):
    net, model, _, evidence = case(seed)
    nodes = ["weather", "G2", "L1", "B1", "B2", "LOL"]
    if (expected := pgmpy_joint(model, nodes, evidence)) is not None:
        table = net.sample(5000, evidence)[nodes].assign(weather=lambda rows: rows["weather"].cat.codes)
        counts = np.bincount(
            np.ravel_multi_index(table.to_numpy().T, expected.shape), minlength=expected.size
        )
        low, high = binom.interval(1 - 1e-6, 5000, expected.ravel().clip(0, 1))
        assert ((low <= counts) & (counts <= high)).all()


@given(seeds)
@settings(max_examples=8)
def test_an_intervention_cuts_a_node_from_its_parents(seed):
    from pgmpy.factors.discrete import TabularCPD

    net, model, names, _ = case(seed)
    name = next(each for each in names if each in (*COMPONENTS, "weather", "crew"))
    states = list(net.nodes.loc[name, "states"])
    model.remove_edges_from(list(model.in_edges(name)))
    model.add_cpds(TabularCPD(name, len(states), np.eye(len(states))[:, 1:2], state_names={name: states}))
    expected = pgmpy_joint(model, ["weather", "G3", "LOL"], {})
    answer = net.do({name: states[1]}).query(["weather", "G3", "LOL"])
    assert answer.to_numpy() == pytest.approx(expected.ravel(), abs=1e-9)


@given(seeds)
@settings(max_examples=12)
def test_the_graph_tells_true_independences(seed):
    net, model, (first, *others), _ = case(seed)
    assert nx.is_directed_acyclic_graph(nx.DiGraph(net.nodes["parents"].to_dict()))
    for second, known in ((others[0], others[1:3]), (others[3], []), (others[4], net.markov_blanket(first))):
        if second not in known and set(known) <= set(others) and len(known) < 8:
            assert net.d_separated(first, second, known) or known != net.markov_blanket(first)
            if net.d_separated(first, second, known):
                joint = pgmpy_joint(model, [first, second, *known], {})
                assert joint * joint.sum(axis=(0, 1)) == pytest.approx(
                    joint.sum(axis=1)[:, None] * joint.sum(axis=0), abs=1e-9
                )


def test_tables_read_as_the_network_computes(net):
    assert net.cpt("L9").iloc[0]["down"] == pytest.approx(net.probability("L9"))
    assert net.cpt("Loss after L9").loc["L9 down", "present"] == 1
    assert net.cpt("B6").loc[("Loss after L9", "always"), "lost"] == 1
    assert "Loss after L9" in net.parents("B6") and net.parents("Loss after L9") == ["L9"]
    for name, states in net.nodes["states"].items():
        assert tuple(net.cpt(name).columns) == states and np.allclose(net.cpt(name).sum(axis=1), 1)
    short = net.cpt("Reserve").index.str.contains("-")
    assert net.query("Reserve")[short].sum() == pytest.approx(0.008342, rel=1e-3)  # the exact shortage


def test_one_set_of_names_serves_queries_graph_and_export(hourly_net):
    names, model = set(hourly_net.nodes.index), hourly_net.to_pgmpy()
    assert set(hourly_net.to_networkx()) <= names <= set(model)
    for name, states in hourly_net.nodes["states"].items():
        assert tuple(model.get_cpds(name).state_names[name]) == states


def test_evidence_of_probability_1e_300(net):
    rare = net.with_unavailability({"L9": 1e-300})
    evidence = {"Loss after L9": "present"}
    assert rare.most_probable(evidence)["L9"] == "down" and rare.sample(10, evidence)["L9"].all()


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda net: net.query(["G1", "G1"]), br.InputError, "different nodes"),
        (lambda net: net.query("Reserv"), br.InputError, "Did you mean 'Reserve'"),
        (lambda net: net.query(net.nodes.index[:20]), br.TooLargeError, "fewer nodes"),
        (lambda net: net.most_probable({"L9": 1, "B6": 0}), br.ImpossibleEvidenceError, "probability 0"),
        (lambda net: net.sample(5, {"L9": 1, "B6": 0}), br.ImpossibleEvidenceError, "probability 0"),
        (lambda net: net.sample(10**9), br.TooLargeError, "memory"),
        (lambda net: net.d_separated("G1", "G2", "G1"), br.InputError, "two sides"),
    ],
)
def test_bad_questions_are_refused(net, ask, error, message):
    with pytest.raises(error, match=message):
        ask(net)
