"""A planner's questions, against published values and exact enumeration."""

import numpy as np
import pytest
from small_systems import every_state, make_system

import bayesnet_rel as br

pytestmark = pytest.mark.filterwarnings("error::cases.errors.ReliabilityWarning")


@pytest.fixture(scope="module")
def small():
    """A network learnt from every state, then those states, their probabilities and their MW shed."""
    branches = [(1, 2, 0.1, 0), (1, 2, 0.1, 0), (2, 3, 0.1, 0)]
    system = make_system({1: 30, 2: 25, 3: 20}, [(1, 40), (1, 40), (1, 30), (3, 10)], branches, 0.05)
    down, weight = every_state(system)
    study = br.assess(system, "enumeration", frequency=False)
    return br.learn(study), down, weight, br.DcOpf(system).curtail(down), system


def test_rbts_meets_the_exact_values(net):
    assert net.probability("LOL") == pytest.approx(0.009761306, rel=0.005)
    ranking = {2: 0.6254, 3: 0.3914, 6: 0.1169, 4: 0.0129, 5: 0.0014, 1: 0}
    assert net.rank_buses().index.tolist() == list(ranking)
    assert net.rank_buses()["given_lol"].to_dict() == pytest.approx(ranking, abs=0.003)
    causes = {None: {"G1": 0.395, "G7": 0.288}, 3: {"G1": 0.575, "G4": 0.383}, 6: {"L9": 0.999}}
    for bus, expected in (causes | {4: {"G7": 0.439, "L2": 0.409}}).items():
        table = net.causes(bus).loc[list(expected)]
        assert table["posterior"].to_dict() == pytest.approx(expected, abs=0.02)
        assert (abs(table["sampled"] - list(expected.values())) < 4 * table["sampled_stderr"] + 0.001).all()


def test_rts24_at_peak_meets_the_reference(rts24):
    net = br.learn(br.assess(rts24, samples=40_000, frequency=False))
    assert net.probability("LOL") == pytest.approx(0.084647, rel=0.005)
    ranking = {18: 0.446, 15: 0.301, 13: 0.214, 2: 0.122, 16: 0.079, 7: 0.048, 1: 0.043}
    assert net.rank_buses()["given_lol"].head(7).to_dict() == pytest.approx(ranking, abs=0.02)
    expected = {"G23": 0.749, "G12": 0.364, "G32": 0.306}
    assert net.causes(13)["posterior"][list(expected)].to_dict() == pytest.approx(expected, abs=0.02)


def test_rts24_at_half_load_is_explained_by_its_cuts(rts24):
    net = br.learn(br.assess(rts24, load=0.5, samples=20_000, frequency=False))
    assert net.probability("LOL") == pytest.approx(1.328e-6, rel=0.02)
    assert net.explain(6)["out"].iloc[0] == ("L5", "L10")
    assert net.explain(7)["out"].iloc[0] == ("G9", "G10", "G11", "L11")
    assert net.explain()["share"].iloc[:2].tolist() == pytest.approx([0.543, 0.176], abs=0.02)


def test_a_unit_that_is_merely_often_down_does_not_lead():
    system = make_system({1: 10, 2: 10}, [(1, 50), (1, 1)], [(1, 2, 0.1, 0)], 0.01)
    system = system.replace(generators=system.generators.assign(forced_outage_rate=[0.01, 0.9], mttr_h=None))
    table = br.learn(br.assess(system, "enumeration", frequency=False)).causes()
    assert table["posterior"].idxmax() == table.index[-1] == "G2"
    assert table["lift"].to_numpy() == pytest.approx(table["posterior"] / table["prior"])


def test_importance_measures_follow_their_definitions(small):
    net, down, weight, shed_mw, system = small
    table, lost, total_mw = net.rank_components(), shed_mw.sum(axis=1) > 1e-4, shed_mw.sum(axis=1)
    risk = weight @ lost
    for name, is_down in zip(system.components, down.T, strict=True):
        if_down, if_up = (np.average(lost, weights=weight * side) for side in (is_down, ~is_down))
        joint = np.bincount(2 * is_down + lost, weight).reshape(2, 2)
        ratio = joint / np.outer(joint.sum(axis=1), joint.sum(axis=0))
        expected = {
            "mutual_information": joint[joint > 0] @ np.log2(ratio[joint > 0]),
            "birnbaum": if_down - if_up,
            "criticality": 1 - if_up / risk,
            "risk_achievement_worth": if_down / risk,
            "risk_reduction_worth": risk / if_up,
        }
        assert table.loc[name, list(expected)].to_dict() == pytest.approx(expected, rel=0.01)
        saved_mw = weight @ total_mw - np.average(total_mw, weights=weight * ~is_down)
        assert table.loc[name, "edns_saved_mw"] == pytest.approx(saved_mw, abs=0.03 * weight @ total_mw)
    assert table["mutual_information"].round(12).is_monotonic_decreasing


def test_explanations_are_the_true_minimal_sets_with_their_shares(small):
    net, down, weight, shed_mw, system = small
    lost, names = shed_mw.sum(axis=1) > 1e-4, np.array(system.components)
    minimal = [state for state in down[lost] if (down[lost] <= state).all(axis=1).sum() == 1]
    expected = {tuple(names[s]): (weight * lost) @ down[:, s].all(axis=1) / (weight @ lost) for s in minimal}
    assert dict(net.explain(top=20)[["out", "share"]].to_numpy()) == pytest.approx(expected, rel=0.01)


def test_the_likeliest_sets_are_found_even_if_no_record_holds_them():
    system = make_system({1: 175}, [(1, 10)] * 20, unavailability=0.02)
    rates = np.r_[[0.02] * 17, [0.03] * 3]
    system = system.replace(generators=system.generators.assign(forced_outage_rate=rates, mttr_h=None))
    study = br.assess(system, "crude", samples=8000, frequency=False)
    assert not study.dataset()[["G18", "G19", "G20"]].all(axis=1).any()
    assert br.learn(study).explain()["out"].iloc[0] == ("G18", "G19", "G20")


def test_a_what_if_equals_the_changed_system_and_leaves_the_original(small):
    net, down, weight, shed_mw, system = small
    before, changed = net.probability("B3"), net.with_unavailability({"G1": 0.3, "L3": 0})
    prior = system.unavailability.copy()
    prior[["G1", "L3"]] = 0.3, 0
    weight = np.where(down, prior, 1 - prior).prod(axis=1) * (shed_mw.sum(axis=1) > 1e-4)
    assert changed.probability("LOL") == pytest.approx(weight.sum(), rel=0.01)
    assert changed.causes()["sampled"][system.components].to_numpy() == pytest.approx(
        weight @ down / weight.sum()
    )
    assert net.probability("B3") == before and "G1 at 0.3" in changed.description


def test_validation_uses_fresh_samples_and_can_fail(study, net):
    table = net.validate(samples=20_000)
    assert table["agrees"].all()
    assert table.loc[("LOL", "G1"), "sampled"] != net.causes().loc["G1", "sampled"]
    assert net.with_unavailability({"G1": 0.1}).validate(study)["agrees"].all()
    assert not br.learn(study, structure="layered", max_parents=2).validate(study)["agrees"].all()


def test_load_is_evidence(net, hourly_net):
    by_load = [hourly_net.probability("LOL", {"load": each}) for each in (0.6, 0.8, 1.0)]
    assert by_load[2] == pytest.approx(0.009761306, rel=0.02)
    assert hourly_net.probability("LOL") == pytest.approx(np.dot(by_load, [0.25, 0.5, 0.25]))
    assert hourly_net.probability("LOL", {"load": (0.6, 0.8)}) == pytest.approx(
        np.dot(by_load, [1, 2, 0]) / 3
    )
    assert hourly_net.rank_buses(given={"load": 0.6}).index[0] == 6
    with pytest.raises(br.InputError, match="learnt at a fixed load of 1"):
        net.probability("LOL", {"load": 0.5})


def test_an_answer_from_few_samples_says_so(net):
    without_model = br.Network(net._parts._replace(origin=None))
    with pytest.warns(br.ReliabilityWarning, match="effective sample"):
        table = without_model.causes(given={"L1": "down", "L3": "down", "G5": "down", "G6": "down"})
    assert table.attrs["few_samples"] and not net.causes().attrs["few_samples"]


def test_an_answer_that_its_own_records_contradict_says_so(study):
    with pytest.warns(br.ReliabilityWarning, match="L9 down in 0% of these cases, but its records have 100%"):
        table = br.learn(study, forbid=[("L9", "B6")]).causes(6)
    assert table.attrs["contradicted"] and not br.learn(study).causes(6).attrs["contradicted"]


@pytest.mark.parametrize(
    "question",
    [
        lambda net: net.causes(1),
        lambda net: net.explain(1),
        lambda net: net.rank_components(1),
        lambda net: net.probability("G1", {"B2": "lost", "LOL": "served"}),
        lambda net: net.probability("LOL", {"L9": "down", "B6": "served"}),
        lambda net: net.with_unavailability({"G1": 0}).rank_buses(given={"G1": "down"}),
    ],
)
def test_impossible_evidence_is_a_named_error(net, question):
    with pytest.raises(br.ImpossibleEvidenceError, match="probability 0"):
        question(net)


def test_a_bus_that_is_never_lost_is_told_from_a_contradiction(net):
    with pytest.raises(br.ImpossibleEvidenceError, match="B1 is never lost"):
        net.causes(1, given={"B6": "lost"})
    with pytest.raises(br.ImpossibleEvidenceError, match="contradicts itself"):
        net.probability("G1", {"B2": "lost", "LOL": "served"})


@pytest.mark.parametrize("rate", [1e-150, 1e-160])
def test_evidence_of_probability_1e_300_gets_the_right_answer(rate):
    system = make_system({1: 0, 2: 10}, [(1, 20)], [(1, 2, 0.1, 0)] * 2)
    net = br.learn(br.assess(system, "enumeration", frequency=False))
    tiny = net.with_unavailability({"G1": 2 * rate**2, "L1": rate, "L2": rate})
    posterior = tiny.causes(2)["posterior"]
    assert posterior[["G1", "L1"]].tolist() == pytest.approx(
        [2 / 3, 1 / 3], rel=1e-3 if rate < 1e-155 else 1e-12
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda net: net.probability("L99"), "Did you mean 'L9'"),
        (lambda net: net.probability("6"), "Did you mean 'B6'"),
        (lambda net: net.causes(60), "bus"),
        (lambda net: net.causes(given={"G1": "lost"}), "'up' or 'down'"),
        (lambda net: net.causes(given=["G1"]), "must map"),
        (lambda net: net.causes(6, given={"B6": "served"}), "rules it out"),
        (lambda net: net.explain(top=0), "top"),
        (lambda net: net.with_unavailability({"G1": 12}), "from 0 to 1"),
        (lambda net: net.with_unavailability({"g1": 0.1}), "Did you mean 'G1'"),
    ],
)
def test_mistakes_are_named(net, mistake, message):
    with pytest.raises(br.InputError, match=message):
        mistake(net)


def test_it_shows_itself_briefly_and_escapes_names(net):
    assert len(repr(net).splitlines()) == 4 and "G1 0.4" in repr(net)
    system = make_system({1: 10}, [(1, 20)], name="<b>grid")
    page = br.learn(br.assess(system, "enumeration", frequency=False))._repr_html_()
    assert "&lt;b&gt;grid" in page and "G1 1" in page
