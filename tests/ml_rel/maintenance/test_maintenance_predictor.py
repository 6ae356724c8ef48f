import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import KFold, cross_val_score

import bayesnet_rel as br
from ml_rel import MaintenancePredictor, RiskBound, load_predictor, maintenance_dataset
from ml_rel.maintenance.outages import Branches
from ml_rel.maintenance.prediction import graph_network
from ml_rel.maintenance.prediction.features import FeatureMaker
from ml_rel.maintenance.prediction.network_state import Network
from ml_rel.maintenance.prediction.regressors import REGRESSORS, tree_arrays

pytestmark = pytest.mark.filterwarnings("ignore:Unlike the training data")


@pytest.fixture(scope="module")
def table(rts24):
    return maintenance_dataset(rts24, among=[f"L{number}" for number in (*range(1, 10), *range(21, 31))])


@pytest.fixture(scope="module")
def trained(rts24, table):
    return MaintenancePredictor(rts24).fit(table)


@pytest.fixture(params=REGRESSORS)
def model(request, monkeypatch):
    if request.param == "gnn":
        pytest.importorskip("torch_geometric")
        monkeypatch.setattr(graph_network, "_STEPS", 250)
    return request.param


def test_each_model_beats_the_median_and_survives_saving(rts24, table, model, tmp_path):
    train, test = table.drop(table.index[::3]), table[::3]
    predictor = MaintenancePredictor(rts24, model, "edns_mw").fit(train)
    predicted = predictor.predict(test)
    assert (
        abs(predicted - test["edns_mw"]).mean()
        < 0.5 * abs(train["edns_mw"].median() - test["edns_mw"]).mean()
    )
    predictor.save(tmp_path / "predictor")
    np.testing.assert_array_equal(load_predictor(tmp_path / "predictor").predict(test), predicted)


def test_each_model_learns_from_the_papers_features_alone(rts24, table, model):
    doubled = table["out"].map(lambda out: 2.0 if "L24" in out or "L23" in out else 1.0)
    predictor = MaintenancePredictor(rts24, model, "edns_mw", features="paper")
    unseen = table["out"][::3]
    predictor.fit(table["out"].drop(unseen.index), doubled.drop(unseen.index))
    assert predictor.score(unseen, doubled[::3]) > 0.7


def test_the_same_seed_gives_the_same_predictor(rts24, table, model, monkeypatch):
    monkeypatch.setattr(graph_network, "_STEPS", 10)
    predictor = MaintenancePredictor(rts24, model, features="paper", seed=3)
    np.testing.assert_array_equal(*(clone(predictor).fit(table[:20]).predict(table[20:30]) for _ in range(2)))


def test_the_graph_network_says_how_to_install_it(rts24, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(br.InputError, match=r'pip install "\.\[gnn\]"'):
        MaintenancePredictor(rts24, "gnn", features="paper").fit(table)


def test_scikit_learn_can_cross_validate_it(rts24, table):
    predictor = MaintenancePredictor(rts24, "svm", "edns_mw")
    scores = cross_val_score(predictor, table, table["edns_mw"], cv=KFold(2, shuffle=True, random_state=0))
    assert scores.min() > 0.7


@settings(max_examples=5)
@given(st.integers(0, 1000), st.integers(1, 5))
def test_trees_as_arrays_predict_what_scikit_learn_does(seed, depth):
    rng = np.random.default_rng(seed)
    rows, unseen = rng.integers(0, 9, (2, 60, 4)) / 7
    booster = GradientBoostingRegressor(n_estimators=8, max_depth=depth).fit(rows, rng.random(60))
    predicted = REGRESSORS["boosting"].predict(tree_arrays(booster), SimpleNamespace(table=lambda: unseen))
    np.testing.assert_allclose(predicted, booster.predict(unseen))


def test_admittances_and_flows_are_those_of_pypower(rts24):
    from pypower.makeBdc import makeBdc
    from pypower.makeYbus import makeYbus

    system = rts24.replace(branches=rts24.branches.assign(shift_deg=3.0 * (np.arange(38) == 13)))
    arrays, in_service = system.arrays, ~np.isin(np.arange(38), [4, 22])
    bus, branch = np.zeros((24, 13)), np.zeros((38, 13))
    bus[:, 0], bus[:, 5] = range(24), system.buses["bs_mvar"]
    branch[:, :2] = np.column_stack([arrays.from_bus, arrays.to_bus])
    branch[:, [2, 3, 4, 8, 9]] = system.branches[["r_pu", "x_pu", "b_pu", "tap", "shift_deg"]].fillna(0)
    branch[:, 10] = in_service
    network = Network(system, 1.0)
    expected = makeYbus(100.0, bus, branch)[0].toarray()
    np.testing.assert_allclose(
        network.admittance(in_service), expected[network.row, network.column], atol=1e-9
    )

    by_bus, by_branch, bus_shift, branch_shift = makeBdc(100.0, bus, branch)
    injection = (network.pmax_mw * 2850 / 3405 - arrays.pd_mw) / 100 - bus_shift
    angle = np.r_[0, np.linalg.solve(by_bus.toarray()[1:, 1:], injection[1:])]
    flow_mw = 100 * (by_branch @ angle + branch_shift)
    np.testing.assert_allclose(network.flows(in_service).flow_mw, flow_mw, atol=1e-6)


def test_the_voltage_estimate_sees_the_reactor_without_its_cable(rts24):
    voltage_pu = Network(rts24, 1.0).flows(np.arange(38) != 9).voltage_pu
    assert voltage_pu.argmin() == 5 and voltage_pu[5] < 0.85


def test_each_kind_is_scaled_to_its_own_range(rts24):
    features = FeatureMaker(rts24, "paper", 1.0, None)([(0,), (6, 22)])
    assert list(features.scaled) == ["conductance", "susceptance", "pd", "qd", "pmax"]
    assert {(kind.min(), kind.max()) for kind in features.scaled.values()} == {(0, 1)}
    assert features.scaled["pd"][0, 0] == pytest.approx(108 / 333)


def test_ties_islands_and_unrated_branches_give_finite_features(rbts):
    awkward = rbts.replace(branches=rbts.branches.assign(rating_mva=0, x_pu=[0, -0.1, *[0.2] * 7]).drop("L9"))
    assert np.isfinite(FeatureMaker(awkward, "flows", 1.0, None)([(0,), (1, 2)]).table()).all()


def test_the_order_of_names_and_of_outages_does_not_matter(trained):
    both = trained.predict([("L5", "L1"), "L7"])
    np.testing.assert_allclose(both, [*trained.predict([["L1", "L5"]]), *trained.predict([("L7",)])])
    assert trained.predict([]).shape == (0,)


def test_novel_input_is_warned_of(rts24, table):
    predictor = MaintenancePredictor(rts24, features="flows").fit(table[table["edns_mw"] < 15])
    with pytest.warns(br.ReliabilityWarning) as caught:
        predictor.predict([("L1", "L3", "L21"), ("L38",), ("L23", "L29"), ("L1", "L2")])
    higher, unseen, beyond = (str(each.message) for each in caught)
    assert "more branches out than the 2 of any training outage: L1+L3+L21." in higher
    assert "no training outage has: L38." in unseen
    assert "beyond the range of the training outages: L23+L29." in beyond


def test_familiar_input_is_not_warned_of(trained, table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert trained.predict(table).max() <= 1


@pytest.mark.parametrize(
    ("outages", "words"),
    [
        ([("L1",), ("L10", "L5")], "Taking out L5, L10 cuts off bus 6"),
        ([("L1", "L99")], "Unknown branch 'L99'"),
        ([(1, 5)], "Unknown branch '1'"),
        (("L1", "L5"), "Give a list of outages"),
        ("L1", "Give a list of outages"),
    ],
)
def test_bad_outages_are_refused_by_name(trained, outages, words):
    with pytest.raises(br.InputError, match=words):
        trained.predict(outages)


def test_bad_training_is_named(rts24, table):
    predictor = MaintenancePredictor(rts24, features="paper")
    for call, words in [
        (lambda: predictor.predict(["L1"]), "Call fit"),
        (lambda: predictor.fit(table[:2]), "at least 5"),
        (lambda: predictor.fit(table.assign(lolp=0.0)), "above 0"),
        (lambda: predictor.fit(table.assign(lolp=np.nan)), "missing or out of range"),
        (lambda: predictor.fit(table.drop(columns="lolp")), "no column 'lolp'"),
        (lambda: predictor.fit(table["out"]), "values as y"),
        (lambda: predictor.fit(table, [0.1]), "Give one each"),
        (lambda: MaintenancePredictor(rts24, index="edns").fit(table), "Did you mean 'edns_mw'"),
        (lambda: predictor.fit(table).set_params(model="boosting").predict(["L1"]), "present settings"),
        (lambda: predictor.fit(table).risk_bound(), 'model="svm" only'),
    ]:
        with pytest.raises(br.InputError, match=words):
            call()


def test_the_risk_bound_is_equation_16():
    bound = RiskBound(radius=2, penalty=0.5, loss=1, confidence=1 - np.exp(-2), outages=400)
    assert bound.excess_risk([4, 100]) == pytest.approx([2 + 17 / 2, 0.08 + 17 / 10])
    before, at, whole = bound.excess_risk([bound.suggested_size - 1, bound.suggested_size, 400])
    assert at <= 1.25 * whole < before


def test_the_bound_takes_its_constants_from_the_fit(rts24, table):
    predictor = MaintenancePredictor(rts24, index="edns_mw", features="paper").fit(table)
    bound, branches = predictor.risk_bound(confidence=0.95), Branches(rts24)
    rows = FeatureMaker(rts24, "paper", 1.0, None)([branches.outage(out) for out in table["out"]]).table()
    error = abs(np.log(predictor.predict(table) / table["edns_mw"])).mean() / np.log(table["edns_mw"]).std(
        ddof=0
    )
    assert bound.radius == pytest.approx(np.linalg.norm(rows - rows.mean(axis=0), axis=1).max())
    assert bound.loss == pytest.approx(error - 0.01, rel=0.02)
    assert (bound.confidence, bound.outages) == (0.95, 38 + 703)


@pytest.mark.parametrize("name", ["svm", "boosting", "gnn"])
def test_predictors_of_format_1_still_predict(saved_files, rbts, name):
    if name == "gnn":
        pytest.importorskip("torch_geometric")
    predictor = load_predictor(saved_files / f"maintenance-{name}-v1.predictor")
    truth = maintenance_dataset(rbts)
    assert np.median(abs(predictor.predict(truth) / truth[predictor.index] - 1)) < 0.05


def test_a_probe_with_the_labels_model_sees_what_the_dc_screen_cannot(rbts, saved_files):
    labels = maintenance_dataset(rbts, model="copperplate")
    fitted = MaintenancePredictor(rbts, "svm", "edns_mw", features="probe").fit(labels.iloc[3:])
    for predictor in (fitted, load_predictor(saved_files / "maintenance-probe-v2.predictor")):
        with warnings.catch_warnings(action="ignore"):
            assert predictor.predict(labels) == pytest.approx(labels["edns_mw"].to_numpy(), rel=0.01)
    with pytest.raises(br.InputError, match="built-in model"):
        fitted.fit(list(labels["out"]), labels["edns_mw"])
