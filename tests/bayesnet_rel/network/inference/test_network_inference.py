"""The diagrams, sweeps and unrolled tables against a plain sum over every state."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.stats import chi2_contingency

from bayesnet_rel.network import ImpossibleEvidenceError, TooLargeError
from bayesnet_rel.network.exchange.unrolling import unrolled
from bayesnet_rel.network.inference import decision_diagram, diagram_sums
from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.losses.information import information
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from bayesnet_rel.network.structure.trees import Mode, Split
from bayesnet_rel.network.structure.variables import Load, Plant, Reserve, Variables

COMPONENTS, BUSES = 6, 3
DOWN = np.array(list(itertools.product([0, 1], repeat=COMPONENTS)))
seeds = st.integers(0, 10**6)


def random_network(rng):
    steps = np.r_[rng.integers(1, 6, 4), 0, 0]
    variables = Variables(
        components=[f"C{each}" for each in range(COMPONENTS)],
        buses=pd.Index(range(BUSES)),
        plants=[Plant("Plant", [1, 3], [10.0, 20.0], [5.0, 25.0])],
        reserve=Reserve(
            steps, 1.0, np.array([6.5, 4.5, 1.5]), np.array([-2.0, 0.0, 2.0]), int(rng.integers(3, 12))
        ),
        load=Load(np.array([0.5, 0.7, 1.0]), np.array([0.2, 0.5, 0.3]), np.array([0.8])),
    )

    def tree(depth):
        if depth == 0 or rng.random() < 0.2:
            return float(rng.choice([0, 1, rng.random()]))
        variable = int(rng.integers(len(variables.names)))
        above = int(rng.integers(variables.state_counts[variable] - 1))
        return Split(variable, above, tree(depth - 1), tree(depth - 1))

    modes = [
        Mode(f"M{number}", tree(3), {bus: tree(2) for bus in range(BUSES) if rng.random() < 0.6})
        for number in range(3)
    ]
    return Inference(variables, modes), rng.uniform(0.05, 0.5, COMPONENTS)


def plain_joint(inference, prior):
    """P(state, hour, outcome), where an outcome has a bit for each bus and a last one for LOL."""
    variables, reserve = inference.variables, inference.variables.reserve
    joint = np.zeros((len(DOWN), 3, 2 << BUSES))
    for (row, down), hour in itertools.product(enumerate(DOWN), range(3)):
        shortfall = min(down @ reserve.steps, reserve.top) - reserve.margin[hour]
        plant = sum(10 * down[1] + 20 * down[3] > edge for edge in (5, 25))
        states = [*down, plant, sum(shortfall > reserve.edges), hour == 2]

        def chance(tree, states=states):
            while isinstance(tree, Split):
                tree = tree.high if states[tree.variable] > tree.above else tree.low
            return tree

        def marked(outcomes, bit, probability):
            moved = np.bincount(np.arange(len(outcomes)) | 1 << bit, outcomes)
            return (1 - probability) * outcomes + probability * moved

        outcomes = np.eye(2 << BUSES)[0]
        for mode in inference.modes:
            occurred = marked(outcomes, BUSES, 1)
            for bus, takes in mode.takes.items():
                occurred = marked(occurred, bus, chance(takes))
            outcomes = outcomes * (1 - chance(mode.occurs)) + occurred * chance(mode.occurs)
        joint[row, hour] = (
            outcomes * np.where(down, prior, 1 - prior).prod() * variables.load.probability[hour]
        )
    return joint


@given(seeds)
def test_any_mix_of_evidence_equals_the_sum_over_all_states(seed):
    rng = np.random.default_rng(seed)
    inference, prior = random_network(rng)
    joint = plain_joint(inference, prior)
    for _ in range(4):
        down = {each: bool(rng.integers(2)) for each in range(COMPONENTS) if rng.random() < 0.15}
        lost = {bus: bool(rng.integers(2)) for bus in (ANYWHERE, *range(BUSES)) if rng.random() < 0.4}
        levels, hours = [((1, 1), [0, 1, 2]), ((1, 0), [0, 1]), ((0, 1), [2])][rng.integers(3)]
        fits = np.all(DOWN[:, list(down)] == list(down.values()), axis=1)
        outcomes = [
            each
            for each in range(2 << BUSES)
            if all(
                each >> (BUSES if bus == ANYWHERE else bus) & 1 == is_lost for bus, is_lost in lost.items()
            )
        ]
        possible = joint[:, hours] * fits[:, None, None]
        weight, evidence = (
            possible[:, :, outcomes].sum(axis=(1, 2)),
            Evidence(down, lost, {inference.variables.load_variable: levels}),
        )
        assert inference.likelihood(evidence, prior) == pytest.approx(
            weight.sum() / possible.sum(), abs=1e-14
        )
        if weight.sum():
            assert inference.posterior(evidence, prior) == pytest.approx(
                weight @ DOWN / weight.sum(), abs=1e-11
            )
        else:
            with pytest.raises(ImpossibleEvidenceError):
                inference.posterior(evidence, prior)
    lost = joint[:, :, 1::2].sum(axis=(1, 2)) / joint.sum(axis=(1, 2))
    assert inference.circuit({0: True}).in_states(csr_array(DOWN))[0] == pytest.approx(lost)


@pytest.mark.parametrize("seed", range(8))
def test_the_unrolled_tables_are_the_same_distribution(seed):
    inference, prior = random_network(np.random.default_rng(seed))
    nodes = unrolled(Parts(inference, prior, None, {}, {}))
    axis = {node.name: place for place, node in enumerate(nodes)}
    tables = [
        part for node in nodes for part in (node.table, [axis[each.name] for each in (*node.parents, node)])
    ]
    kept = [*inference.variables.components, "LOL", *reversed(inference.variables.bus_nodes)]
    joint = np.einsum(*tables, [axis[name] for name in kept], optimize=("greedy", 10**7))
    assert joint.reshape(len(DOWN), -1) == pytest.approx(plain_joint(inference, prior).sum(axis=1), abs=1e-14)


@pytest.mark.parametrize(
    ("module", "limit"), [(decision_diagram, "_MOST_STEPS"), (diagram_sums, "_MOST_CELLS")]
)
def test_a_question_beyond_the_limits_is_refused_with_an_alternative(monkeypatch, module, limit):
    inference, prior = random_network(np.random.default_rng(1))
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(TooLargeError, match=r"study.dataset\(\)"):
        inference.posterior(Evidence(lost={0: True, 1: True, 2: False}), prior)


@given(st.lists(st.integers(1, 500), min_size=4, max_size=4))
def test_information_of_equal_weights_is_the_g_test(counts):
    table = np.reshape(counts, (2, 2)).astype(float)  # hits and misses, by passing and not
    tally, hit_tally = ([[each[0], each.sum()]] * 3 for each in (table.sum(axis=0), table[0]))
    _, gain, g = information(np.array(tally), np.array(hit_tally), np.array([True]))
    expected = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    assert (2 * gain[0], g[0]) == pytest.approx((expected, expected), abs=1e-9)
