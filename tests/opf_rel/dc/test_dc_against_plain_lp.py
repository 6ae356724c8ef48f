"""Every shortcut of the DC model against one plain linear programme a state."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import plain_optima, plain_ranks, random_system

import bayesnet_rel as br
from opf_rel.dc.general import GeneralSolver
from opf_rel.dc.redispatch import programme
from opf_rel.shedding import make_rule

seeds = st.integers(0, 10**6)
RULES = ["nearest", "priority", "proportional"]


def random_states(system, seed, count):
    """The first half has no branch out, as most real states."""
    rng = np.random.default_rng(seed)
    down = rng.random((count, len(system.components))) < 0.25
    down[: count // 2, len(system.generators) :] = False
    return down, rng.choice([0.3, 1.0, 1.4], count)


@pytest.mark.parametrize("shedding", RULES)
@settings(max_examples=25)
@given(seed=seeds, awkward=st.booleans())
def test_each_objective_is_at_its_optimum(shedding, seed, awkward):
    system = random_system(seed, awkward=awkward)
    down, load = random_states(system, seed, 4)
    answers = br.DcOpf(system, shedding).curtail(down, load)
    for state, factor, shed_mw in zip(down, load, answers, strict=True):
        ranks, load_mw = plain_ranks(system, state, shedding), factor * system.arrays.pd_mw.clip(min=0)
        second = "share" if shedding == "proportional" else ranks
        optima = plain_optima(system, state, factor, np.ones(len(ranks)), second)
        if optima is None:
            assert np.isnan(shed_mw).all()
            continue
        reached = np.max(shed_mw / load_mw.clip(min=1e-9)) if shedding == "proportional" else ranks @ shed_mw
        assert [shed_mw.sum(), reached] == pytest.approx(optima, abs=1e-4)
        assert np.all((shed_mw >= 0) & (shed_mw <= load_mw + 1e-9))


@settings(max_examples=20)
@given(seed=seeds)
def test_weights_are_minimised_directly(seed):
    system = random_system(seed)
    weights = np.random.default_rng(seed).uniform(0.1, 9, len(system.buses))
    down, load = random_states(system, seed, 4)
    answers = br.DcOpf(system, weights=weights).curtail(down, load)
    for state, factor, shed_mw in zip(down, load, answers, strict=True):
        optimum = (plain_optima(system, state, factor, weights) or [np.nan])[0]
        assert weights @ shed_mw == pytest.approx(optimum, abs=1e-4, nan_ok=True)


@settings(max_examples=30)
@given(seed=seeds)
def test_equal_shares_are_levelled_as_highs_levels_them(seed):
    system = random_system(seed, most_buses=10)
    general = GeneralSolver(system, make_rule(system, "proportional"))
    down, load = random_states(system, seed, 8)
    plain = [general.curtail(*each, system.arrays.pmax_mw) for each in zip(down, load, strict=True)]
    np.testing.assert_allclose(br.DcOpf(system, "proportional").curtail(down, load), plain, atol=1e-4)


@settings(max_examples=40)
@given(seed=seeds, weighted=st.booleans())
def test_adding_loads_on_demand_changes_no_optimum(seed, weighted):
    system = random_system(seed, most_buses=14, awkward=seed % 2)
    weights = np.random.default_rng(seed).uniform(0.01, 9, len(system.buses)) if weighted else None
    down, load = random_states(system, seed, 30)
    answers = []
    for few_loads in (0, 100):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(programme, "_FEW_LOADS", few_loads)
            shed_mw = br.DcOpf(system, None if weighted else "priority", weights=weights).curtail(down, load)
        costs = (
            [weights] if weighted else [np.ones(len(system.buses)), plain_ranks(system, down[0], "priority")]
        )
        answers.append(shed_mw @ np.transpose(costs))
    np.testing.assert_allclose(*answers, atol=1e-5)


@given(seed=seeds)
def test_the_screen_changes_no_answer(seed):
    system = random_system(seed, awkward=seed % 2)
    down, load = random_states(system, seed, 200)
    by_bus = np.outer(load, np.ones(len(system.buses)))  # loads by bus are never screened
    model = br.DcOpf(system)
    np.testing.assert_allclose(model.curtail(down, load), model.curtail(down, by_bus), atol=1e-6)


@pytest.mark.parametrize("shedding", RULES)
@settings(max_examples=15)
@given(seed=seeds)
def test_no_answer_depends_on_the_states_before_it(shedding, seed):
    system = random_system(seed)
    down, load = random_states(system, seed, 40)
    used, order = br.DcOpf(system, shedding), np.random.default_rng(seed).permutation(40)
    first = used.curtail(down, load)
    np.testing.assert_array_equal(used.curtail(down[order], load[order]), first[order])
    np.testing.assert_array_equal(br.DcOpf(system, shedding).curtail(down[-1], load[-1])[0], first[-1])


def test_a_grid_large_enough_for_trials_agrees_too():
    system = br.load_case("ieee118", outages="typical")
    system = system.replace(branches=system.branches.assign(rating_mva=90.0))
    down = np.random.default_rng(0).random((6, len(system.components))) < 0.08
    totals_mw = br.DcOpf(system).curtail(down).sum(axis=1)
    assert np.median(totals_mw) > 1
    assert totals_mw == pytest.approx(
        [plain_optima(system, each, 1, np.ones(118))[0] for each in down], abs=1e-4
    )


@given(seed=seeds)
def test_copperplate_sheds_the_shortfall(seed):
    system = random_system(seed)
    down, load = random_states(system, seed, 20)
    capacity_mw = ~down[:, : len(system.generators)] @ system.arrays.pmax_mw
    shortfall_mw = (load * system.arrays.pd_mw.sum() - capacity_mw).clip(min=0)
    np.testing.assert_allclose(
        br.Copperplate(system).curtail(down, load).sum(axis=1), shortfall_mw, atol=1e-8
    )
