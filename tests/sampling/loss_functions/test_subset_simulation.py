import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from limit_states import Recorded, cut_feeders, k_out_of_n, lost_capacity
from small_systems import every_state, make_system

import bayesnet_rel as br
from sampling import loss_function, subset_simulation


@pytest.mark.filterwarnings("ignore:The failures descend")
@pytest.mark.parametrize(
    "known",
    [
        k_out_of_n(9, 20, 0.1),
        lost_capacity([1, 2, 3, 5, 8, 13] * 3, [0.02, 0.1, 0.05] * 6, 40),
        cut_feeders(6, 3, 0.05, 1),
        cut_feeders(8, 2, 0.1, 3),
    ],
    ids=["k out of n", "capacity", "all ties", "steps"],
)
def test_is_unbiased_and_its_intervals_cover(known):
    estimates = [subset_simulation(*known.arguments, seed, samples=600).probability for seed in range(40)]
    values = np.array([each.value for each in estimates])
    assert abs(values.mean() - known.probability) < 3 * values.std() / np.sqrt(len(values))
    assert values.std() < known.probability
    assert np.mean([each.low <= known.probability <= each.high for each in estimates]) >= 0.85


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(1, 9), st.sampled_from([0, 0.05, 0.3, 0.8, 1])), min_size=1, max_size=9)
)
def test_any_capacity_table_is_within_its_error(units):
    sizes, unavailability = zip(*units, (1, 0.1), strict=True)
    possible = sum(size for size, chance in units if chance) + 1
    known = lost_capacity(sizes, unavailability, max(round(0.8 * possible), 1))
    found = subset_simulation(*known.arguments).probability
    assert found.value == pytest.approx(known.probability, abs=4.5 * found.stderr + 1e-12)


def test_a_model_plugs_in_and_matches_enumeration():
    lines = [(1, 2, 0.1, 30), (1, 2, 0.1, 30), (2, 3, 0.1, 20), (1, 3, 0.1, 20)]
    system = make_system({1: 0, 2: 25, 3: 20}, [(1, 30), (1, 30), (3, 10)], lines, unavailability=0.03)
    down, chances = every_state(system)
    exact = chances[br.DcOpf(system).curtail(down).sum(axis=1) > 35 - 1e-6].sum()
    result = subset_simulation(loss_function(br.DcOpf(system)), system.unavailability, 35, samples=40_000)
    assert abs(result.probability.value - exact) < 3 * result.probability.stderr < exact / 3


def test_no_state_is_evaluated_twice_and_a_seed_repeats():
    known = k_out_of_n(7, 12, 0.1)
    loss = Recorded(known.loss)
    result = subset_simulation(loss, *known.arguments[1:], seed=3)
    assert len(loss.states) == len(set(loss.states)) == result.evaluations
    assert result.levels["evaluations"].iloc[-1] == result.evaluations
    assert subset_simulation(*known.arguments, seed=3).probability == result.probability
    assert subset_simulation(*known.arguments, seed=4).probability != result.probability


def test_an_unreachable_threshold_gives_an_upper_bound():
    with pytest.warns(br.ReliabilityWarning, match="upper bound"):
        result = subset_simulation(lambda down: down.sum(axis=1), [0.1] * 5, 6, samples=100)
    assert not result.converged
    assert result.probability.value == 0 < result.probability.high


def test_unsolved_states_count_as_failures_and_are_reported():
    with pytest.warns(br.ReliabilityWarning, match="NaN in 2 of 4 states"):
        result = subset_simulation(lambda down: np.where(down[:, 0], np.nan, 0), [0.2, 0.5], 1)
    assert result.solver_failures == 2
    assert abs(result.probability.value - 0.2) < 3 * result.probability.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss": "dc"}, "loss_function"),
        ({"loss": lambda down: down}, "one number for each state"),
        ({"loss": lambda down: ["much"] * len(down)}, "must return numbers"),
        ({"loss": lambda down: np.full(len(down), np.inf)}, "infinity"),
        ({"unavailability": 0.1}, "one probability for each component"),
        ({"unavailability": [0.1, 12]}, r"unavailability\[1\] is 12"),
        ({"unavailability": [0.1, np.nan]}, "outage data"),
        ({"threshold": "30%"}, "threshold must be a number"),
        ({"samples": 5}, "Keep at least 2"),
        ({"level_probability": 10}, "between 0 and 1"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"loss": lambda down: down.sum(axis=1), "unavailability": [0.1, 0.1], "threshold": 2}
    with pytest.raises(br.InputError, match=message):
        subset_simulation(**arguments | change)
