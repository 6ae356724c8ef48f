"""The formulas of the method, each against a plain computation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import invgamma

import bayesnet_rel as br
from ml_rel import BartSettings
from ml_rel.bart.audit import Trials, choose_audit, failure_chances
from ml_rel.bart.forest import Prior, sample_posterior, targets_for, variance_priors
from ml_rel.bart.population import Population, first_training_size, population_size
from ml_rel.bart.rules import Rules
from ml_rel.bart.stopping import LEVELLED_OFF, Round, fit_exponential, has_levelled_off, reason_to_stop
from ml_rel.bart.tuning import best_prior
from opf_rel.states import pack

PRIOR = Prior(trees=10, k=2, q=0.85, nu=3)


@pytest.fixture
def stochtree():
    return pytest.importorskip("stochtree")


def training_set(seed, components=8, size=200):
    rng = np.random.default_rng(seed)
    down = rng.random((size, components)) < 0.3
    return down, 5.0 * (down[:, 0] & down[:, -1]) + 2 * down[:, 1] + rng.normal(0, 0.2, size)


def test_sizes_are_the_papers():
    assert population_size(0.01, 0.05) == 40_000
    assert first_training_size(0.01, 0.9, 41) == 230
    assert first_training_size(0.01, 0.9, 411) == 411


def test_priors_mean_what_k_q_and_nu_say():
    down, targets = training_set(0)
    leaf_variance, shape, scale = variance_priors(down, targets, Prior(50, 3, 0.95, 5))
    assert 2 * 3 * np.sqrt(50 * leaf_variance) == pytest.approx(np.ptp(targets))
    squares = np.linalg.lstsq(np.column_stack([np.ones(200), down]), targets)[1].item()
    assert shape == 5 / 2
    assert invgamma.cdf(squares / (200 - 9), shape, scale=scale) == pytest.approx(0.95)


def test_targets_keep_each_state_on_its_side():
    targets = targets_for(np.array([0, 19.999, 20, 35, np.inf]), 20, margin=0.5)
    assert (targets > 0).tolist() == [False, False, True, True, True]
    assert np.abs(targets).min() > 1


@settings(max_examples=8)
@given(seed=st.integers(0, 99), components=st.sampled_from([3, 64, 70]))
def test_rules_predict_what_stochtree_does(seed, components):
    stochtree = pytest.importorskip("stochtree")
    down, targets = training_set(seed, components)
    _, chain = sample_posterior(down, targets, PRIOR, BartSettings(), np.random.default_rng(seed))
    forest, dataset, fresh = (
        stochtree.ForestContainer(10),
        stochtree.Dataset(),
        training_set(100, components)[0],
    )
    forest.load_from_json_string(chain.forest)
    dataset.add_covariates(fresh.astype(float))
    assert Rules.from_forests(forest, 0).draws(pack(fresh)).ravel() == pytest.approx(
        forest.predict(dataset).ravel()
    )


def test_the_width_is_that_of_the_90_percent_interval(stochtree):
    down, targets = training_set(0)
    rules, _ = sample_posterior(down, targets, PRIOR, BartSettings(), np.random.default_rng(0))
    states = pack(training_set(1, size=3000)[0])
    draws, (mean, width) = rules.draws(states), rules.predict(states)
    assert mean == pytest.approx(draws.mean(axis=1))
    assert width == pytest.approx(np.subtract(*np.quantile(draws, [0.95, 0.05], axis=1)))


def test_a_warm_start_is_not_ignored(stochtree):
    (down, targets), rng = training_set(0), np.random.default_rng(0)
    _, chain = sample_posterior(down, targets, PRIOR, BartSettings(burn_in=50), rng)
    short = BartSettings(regrow=0, burn_in=0, draws=5)
    cold, warm = (sample_posterior(down, targets, PRIOR, short, rng, start)[0] for start in (None, chain))
    cold_error, warm_error = (np.std(each.predict(pack(down))[0] - targets) for each in (cold, warm))
    assert warm_error < 0.3 < cold_error / 2


@pytest.mark.parametrize("full_grid", [False, True])
def test_cross_validation_rejects_a_prior_that_cannot_fit(stochtree, full_grid):
    grid = BartSettings(trees=[1, 10], k=[500, 2], q=0.85, nu=3, full_grid=full_grid)
    assert best_prior(*training_set(0), grid, np.random.default_rng(0)).k == 2


@given(st.floats(1e-4, 1), st.floats(-0.2, 0.05))
def test_the_exponential_fit_finds_its_curve(height, rate):
    deltas = height * np.exp(rate * np.arange(40))
    last, found = fit_exponential(deltas)
    assert found == pytest.approx(rate, rel=0.01, abs=1e-5)
    assert last == pytest.approx(deltas[-1], rel=0.05)


@pytest.mark.parametrize(
    ("height", "rate", "stops"),
    [(0.002, -0.005, True), (0.02, -0.005, False), (0.002, -0.05, False), (0.001, 0.005, False)],
    ids=["small and flat", "large", "still falling fast", "rising"],
)
def test_equation_23(height, rate, stops):
    deltas = height * np.exp(rate * np.arange(40))
    assert has_levelled_off(deltas, BartSettings.paper()) == stops
    rounds = [Round(0, 1000, 0.1, 1, 1, delta, 0) for delta in deltas]
    assert reason_to_stop(rounds, BartSettings.paper()) == (LEVELLED_OFF if stops else None)


@pytest.mark.parametrize("reach", [300, 1500])
def test_the_audit_counts_the_mistakes_within_its_error(reach):
    ranks, scores = np.arange(20_000), []
    for rng in map(np.random.default_rng, range(15)):
        failed = rng.random(len(ranks)) < 0.05 * np.exp(-ranks / reach)
        audited, unknown = choose_audit(np.ones_like(ranks), 400, rng), np.ones_like(ranks)
        unknown[audited] = 0
        trials = Trials(audited, np.zeros(400, dtype=bool), failed[audited])
        chances, stderr = failure_chances(np.zeros(len(ranks), dtype=bool), unknown, trials, 2000)
        scores.append(unknown @ (chances - failed) / stderr)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.5


@given(st.integers(0, 99), st.sampled_from([3, 70]))
def test_a_population_finds_its_own_states_only(seed, components):
    ours, others = (
        pack(np.random.default_rng([seed, part]).random((30, components)) < 0.05) for part in (0, 1)
    )
    population = Population.of(ours)
    assert population.samples == 30
    assert (population.states[population.find(ours)] == ours).all()
    assert (population.find(others) >= 0).tolist() == [state in ours.tolist() for state in others.tolist()]


@pytest.mark.parametrize("change", [{"trees": []}, {"q": 85}, {"k": -1}, {"draws": 1}, {"margin": -1}])
def test_bad_settings_are_named(change):
    with pytest.raises(br.InputError, match=next(iter(change))):
        BartSettings(**change)
