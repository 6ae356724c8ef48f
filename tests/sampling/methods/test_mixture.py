"""The mixture's weights against its own draws, on systems small enough to list every state."""

import itertools

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, eventful_system
from scipy.stats import chi2
from small_systems import make_system, random_system

import bayesnet_rel as br
from cases.hours.timeline import Timeline
from opf_rel.states import pack
from sampling import Importance
from sampling.engine.protocol import Run
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex


def nested_causes():
    """Causes within causes, and two that cross, over units with two partial states."""
    system = make_system({1: 0, 2: 61}, [(1, 40), (1, 33.3), (2, 20), (2, 17)], [(1, 2, 0.1, 30)] * 2, 0.02)
    members = ["G1;G2", "G1;G2;G3", "G3;G4;L1", "L1;L2"]
    return system.replace(
        common_causes=pd.DataFrame({"name": list("abcd"), "components": members, "forced_outage_rate": 0.01}),
        unit_states=pd.DataFrame({"name": "G1", "available_mw": [10, 25], "probability": 0.05}),
    )


def many_regimes():
    """More regimes than groups, with outages that are certain in some hours and impossible in others."""
    system = make_system({1: 10, 2: 30}, [(1, 30), (1, 25), (2, 20)], [(1, 2, 0.1, 20)] * 2, 0.02)
    rates = np.random.default_rng(0).choice([0, 0.01, 0.02, 0.05, 0.3, 1], (40, 3))
    return system.replace(
        generators=system.generators.assign(outage_profile=list("abc")),
        hourly_unavailability=pd.DataFrame(rates, columns=list("abc")),
        maintenance=pd.DataFrame({"name": ["L1"], "start_hour": 3, "hours": 5}),
    )


def with_certain_events():
    system = random_system(4, most_buses=4, awkward=False)
    rates = np.resize([1.0, 0.0, 0.1], len(system.branches))
    return system.replace(branches=system.branches.assign(forced_outage_rate=rates))


@pytest.mark.parametrize(
    ("make", "load"),
    [
        (eventful_system, LOAD),
        (nested_causes, 1.0),
        (many_regimes, np.linspace(0.5, 1.2, 40)),
        (with_certain_events, 1.0),
        (lambda: random_system(10, most_buses=4), [0.5, 1.0]),
    ],
)
def test_states_are_drawn_as_often_as_their_weights_say(make, load):
    system, size = make(), 200_000
    problem = Problem(system, br.DcOpf(system), Timeline.of(system, load))
    uncertainty, mixture = problem.uncertainty, Importance().tune(problem, Run())
    down = np.array(list(itertools.product([False, True], repeat=problem.components)))
    down, hour = (
        np.tile(down, (len(uncertainty.share), 1)),
        np.arange(len(uncertainty.share)).repeat(len(down)),
    )
    chance = uncertainty.probabilities[uncertainty.regime[hour]]
    true = uncertainty.share[hour] * np.where(down, chance, 1 - chance).prod(axis=1)
    weight = mixture.weight_of(pack(down), hour)
    assert np.array_equal(weight > 0, true > 0)
    assert weight.max() <= mixture.most_weight

    drawn, index = mixture.draw(problem, size, np.random.default_rng(1)), StateIndex(problem.words)
    index.add(pack(down), hour)
    seen = np.bincount(index.add(*drawn.states.since(0)), drawn.draws, len(true))
    expected = size * true / np.where(true > 0, weight, 1)
    assert seen.sum() == size
    is_common = expected > 10
    seen, expected = (np.r_[each[is_common], size - each[is_common].sum()] for each in (seen, expected))
    assert chi2.sf(((seen - expected) ** 2 / expected.clip(min=1)).sum(), len(seen) - 1) > 1e-4

    lolp = true[true > 0] @ (problem.shed(pack(down[true > 0]), hour[true > 0]).sum(axis=1) > 0)
    assert mixture.evidence.least_lolp <= lolp * (1 + 1e-9)
