import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import make_system, random_system

import bayesnet_rel as br
import som_rel
from som_rel.audit import _errors_among
from som_rel.maps import nearest, train

SMALL = som_rel.Schedule(6, 6, [(200, 4, 0.8), (600, 2, 0.03)])
METHODS = [som_rel.classify, som_rel.cluster]
pytestmark = pytest.mark.filterwarnings("ignore:The audit puts")


def truth(result, model=br.DcOpf):
    load = result.timeline.load_factors[result.hour, 0]
    return (model(result.system).curtail(result.down, load) > 1e-4).any(axis=1)


@pytest.fixture(scope="module")
def trained(rbts):
    return som_rel.classify(rbts, solves=60)


@pytest.mark.parametrize(
    ("method", "solves", "served_right", "lost_right"),
    [(som_rel.classify, 500, 0.9938, 0.9682), (som_rel.cluster, 370, 0.9987, 0.9592)],
)
def test_the_defaults_beat_the_papers_accuracy(rts24, method, solves, served_right, lost_right):
    result = method(rts24, seed=11)
    lost = truth(result)
    assert result.down.shape == (10_000, 70)
    assert result.evaluations <= solves and result.audit.evaluations <= 200
    assert (~result.predicted[~lost]).mean() > served_right
    assert result.predicted[lost].mean() > lost_right
    assert result.lolp.low < 0.084647 < result.lolp.high


@pytest.mark.parametrize("method", METHODS)
def test_a_poor_map_is_caught_by_its_audit(rts24, method):
    with pytest.warns(br.ReliabilityWarning, match="wrong labels"):
        result = method(rts24, recipe="paper", schedule=SMALL)
    lost, predicted, audit = truth(result), result.predicted, result.audit
    assert 0.8 < (lost == predicted).mean() < 0.99
    assert audit.missed.low <= (lost & ~predicted).mean() <= audit.missed.high
    assert audit.false_alarms.low <= (~lost & predicted).mean() <= audit.false_alarms.high
    assert result.lolp.low < 0.084647 < result.lolp.high
    assert len(result.map.features) == 10


def test_the_interval_of_a_poor_classifier_holds_the_true_lolp(rts24):
    classifier = som_rel.classify(rts24, recipe="paper", schedule=SMALL, solves=30, samples=10).classifier
    runs = [
        som_rel.classify(rts24, classifier=classifier, samples=2000, seed=seed).lolp for seed in range(20)
    ]
    assert abs(np.mean([lolp.value for lolp in runs]) - 0.084647) > 0.015
    assert sum(lolp.low < 0.084647 < lolp.high for lolp in runs) >= 18


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(METHODS), st.sampled_from(["guided", "paper"]))
def test_a_full_audit_counts_the_errors_exactly(seed, method, recipe):
    options = {"solves": 20} if recipe == "guided" else {"schedule": SMALL}
    result = method(random_system(seed), samples=200, recipe=recipe, audit=1, seed=seed, **options)
    lost, audit = truth(result), result.audit
    assert audit.missed.low == audit.missed.high == (lost & ~result.predicted).mean()
    assert audit.false_alarms.low == audit.false_alarms.high == (~lost & result.predicted).mean()


def test_without_an_audit_nothing_is_claimed(trained, rbts):
    result = som_rel.classify(rbts, classifier=trained.classifier, audit=0)
    assert (result.evaluations, result.audit.evaluations) == (0, 0)
    assert result.lolp.high > 0.9 and "too small" in result.notes[0]


def test_the_limits_on_errors_are_the_hypergeometric_ones():
    # Ten checks of twenty states all miss 4 wrong ones with a chance of 0.043, and 5 with 0.016.
    assert _errors_among(20, 10, 0) == (0, 0, 4)
    assert _errors_among(20, 20, 3) == (3, 3, 3)


@pytest.mark.parametrize("method", METHODS)
def test_a_users_model_is_asked_as_often_as_the_result_says(rbts, method):
    class Counting:
        asked = 0

        def curtail(self, down, load=1.0):
            self.asked += len(down)
            return br.DcOpf(rbts).curtail(down, load)

    model = Counting()
    result = method(rbts, model=model, solves=40, samples=3000)
    assert result.evaluations <= 40
    assert model.asked == result.evaluations + result.audit.evaluations


def test_a_state_that_cannot_be_solved_counts_as_lost(rbts):
    class Failing:
        def curtail(self, down, load=1.0):
            return np.where(down[:, [0]], np.nan, np.zeros((1, 6)))

    with pytest.warns(br.ReliabilityWarning, match="solver failed"):
        result = som_rel.cluster(rbts, model=Failing(), solves=60, samples=500)
    assert result.solver_failures and np.array_equal(result.predicted, result.down[:, 0])


@pytest.mark.parametrize("method", METHODS)
def test_an_hourly_profile_adds_the_loads(rts24, method):
    result = method(rts24, load=np.linspace(0.8, 1.1, 24), solves=150, samples=3000)
    lost = truth(result)
    assert "load at bus 1 (MW)" in result.map.features
    assert result.predicted[lost].mean() > 0.95 and result.predicted[~lost].mean() < 0.005


def test_only_branch_features_can_see_a_radial_line(rbts):
    line_out = np.isin(rbts.components, "L9")
    seen = [som_rel.classify(rbts, solves=60, samples=10, branches=each) for each in (True, False)]
    assert [result.classifier.predict(line_out)[0] for result in seen] == [True, False]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("load_mw", "label"), [(0, False), (50, True)])
def test_a_system_with_one_kind_of_state(method, load_mw, label):
    result = method(make_system({1: load_mw}, [(1, 20), (1, 10)]), samples=300, solves=10)
    assert (result.predicted == label).all()
    assert result.lolp.low < result.lolp.high


def test_a_seed_gives_the_same_states_to_both_methods_and_the_same_result_again(trained, rbts):
    assert np.array_equal(som_rel.cluster(rbts, solves=20).down, trained.down)
    again = som_rel.classify(rbts, solves=60)
    assert np.array_equal(again.map.weights, trained.map.weights) and again.lolp == trained.lolp


def test_training_sees_every_row_and_orders_the_map():
    points = np.linspace(0, 1, 5000)[:, None]
    schedule = som_rel.Schedule(1, 10, [(400, 5, 0.5), (600, 2, 0.1)])
    weights = train(points, np.ones(5000, dtype=int), schedule, np.random.default_rng(0), False)
    assert weights.min() < 0.15 and weights.max() > 0.85
    assert abs(np.sign(np.diff(weights[:, 0])).sum()) == 9
    assert np.array_equal(nearest(points, weights), abs(points - weights.T).argmin(axis=1))


def test_a_saved_classifier_labels_as_before(trained, tmp_path):
    trained.classifier.save(tmp_path / "rbts.classifier")
    loaded = som_rel.load_classifier(tmp_path / "rbts.classifier")
    assert np.array_equal(loaded.predict(trained.down), trained.predicted)


def test_version_1_of_the_file_still_opens(rbts, saved_files):
    classifier = som_rel.load_classifier(saved_files / "rbts-v1.classifier")
    states = [np.isin(rbts.components, out) for out in ([], ["G1"], ["G1", "G2"], ["L9"])]
    assert classifier.predict(states).tolist() == [False, False, True, True]


def test_a_classifier_refuses_what_it_did_not_learn(trained, rbts):
    other_lines = rbts.replace(branches=rbts.branches.assign(x_pu=0.1))
    for system, options, message in [
        (rbts.without("L1"), {}, "differ"),
        (other_lines, {}, "differ"),
        (rbts, {"model": "copperplate"}, "learned the dc model"),
        (rbts, {"load": 0.9}, "knows a total load of 185 MW"),
        (rbts, {"solves": 50}, "trained already"),
    ]:
        with pytest.raises(br.InputError, match=message):
            som_rel.classify(system, classifier=trained.classifier, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples"),
        ({"solves": 3}, "solves"),
        ({"audit": 2}, "audit must be a share"),
        ({"recipe": "papr"}, "Did you mean 'paper'"),
        ({"schedule": (20, 20)}, "Schedule"),
        ({"branches": "yes"}, "True or False"),
        ({"schedule": som_rel.TABLE_III}, "900 neurons"),
        ({"recipe": "paper", "solves": 100}, "Leave out solves"),
    ],
)
def test_bad_arguments_are_named(rbts, options, message):
    with pytest.raises(br.InputError, match=message):
        som_rel.cluster(rbts, **options)


@pytest.mark.parametrize("phases", [[], [(10, 2)], [(10, 0.5, 0.1)], [(10, 2, 0)], [(0, 2, 0.1)], 5])
def test_a_bad_schedule_is_refused(phases):
    with pytest.raises(br.InputError, match="phase"):
        som_rel.Schedule(3, 3, phases)
