"""Partial states, common causes, conditions and the like as nodes, against brute force."""

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, OUTAGES, WEATHER, WIND, eventful_system, exact_states

import bayesnet_rel as br

pytestmark = pytest.mark.filterwarnings("error::cases.errors.ReliabilityWarning")


@pytest.fixture(scope="module", params=["importance", "enumeration"])
def eventful(request):
    system = eventful_system()
    return br.learn(br.assess(system, request.param, load=LOAD, shedding="priority", frequency=False))


@pytest.fixture(scope="module")
def truth():
    table = exact_states()
    return table.assign(
        load=np.take(LOAD, table["hour"]) * table["weather"].map(lambda state: WEATHER[state][1]),
        wind=np.take(WIND, table["hour"]),
        G1_up=~table["G1"] & ~table["derated"],
    )


def holds(truth, name, state):
    if name in ("load", "wind"):
        value, _, side = state.partition(" or ")
        return truth[name] >= float(value) - 1e-9 if side == "more" else truth[name] <= float(value) + 1e-9
    if name == "weather":
        return truth[name] == state
    return {"L1 maintenance": truth["hour"] == 2, "G1 at 55 MW": truth["derated"]}.get(name, truth.get(name))


@pytest.mark.parametrize(
    ("given", "likelihood"),
    [
        ({}, "1"),
        ({"weather": "storm"}, "weather == 'storm'"),
        ({"G1": "derated", "L2": "up"}, "derated & ~L2"),
        ({"G1": "up", "wind": 0.2}, "G1_up & hour == 1"),
        ({"L1": "down", "L1 maintenance": "no"}, "L1 & hour != 2"),
        ({"tower": "up", "S2": "up", "load": (0.7, 0.8)}, "~tower & ~S2 & load < 0.81"),
        ({"G1": {"up": 1, "derated": 4, "down": 2}}, "1 * G1_up + 4 * derated + 2 * G1"),
        ({"weather": {"storm": 9, "calm": 1}}, "1 + 8 * (weather == 'storm')"),
        ({"B3": {"lost": 1, "served": 0.2}}, "0.2 + 0.8 * B3"),
    ],
)
def test_every_posterior_agrees_with_brute_force(eventful, truth, given, likelihood):
    weight = truth["probability"] * truth.eval(likelihood, engine="python")
    for bus, node in ((None, "LOL"), (2, "B2"), (3, "B3"))[: 2 if "B3" in given else 3]:
        assert eventful.probability(node, given) == pytest.approx(
            np.average(truth[node], weights=weight), rel=0.03
        )
        table = eventful.causes(bus, given=given)
        assert set(table.index) == {*OUTAGES, "G1 at 55 MW", "load", "wind", "weather", "L1 maintenance"}
        for name, row in table.iterrows():
            is_so = holds(truth, name, row["state"])
            assert row["prior"] == pytest.approx(truth["probability"] @ is_so)
            assert row["posterior"] == pytest.approx(
                np.average(is_so, weights=weight * truth[node]), abs=0.01
            )


def test_the_state_of_a_cause_can_be_asked_about(eventful):
    table = eventful.causes()
    assert table.loc["weather", "state"] == "storm"
    for name, row in table.iterrows():
        assert eventful.probability(name, {"LOL": "lost"}, state=row["state"]) == pytest.approx(
            row["posterior"]
        )
    assert eventful.probability("G1", state="derated") == pytest.approx(0.12)
    assert eventful.probability("weather", {"L2": "down"}, state="storm") == pytest.approx(0.4 / 1.3)


def test_explanations_name_the_circumstances(eventful):
    texts = eventful.explain(top=12)["text"].tolist()
    assert any("low wind" in text and text.endswith("with G1 derated") for text in texts)
    assert any(text.endswith("tower down") for text in texts)


def test_conditions_and_common_causes_are_parents(eventful):
    graph = eventful.to_networkx()
    assert set(graph["weather"]) == {"L1", "L2", "DC1", "load"}
    assert {"L1", "L2"} <= set(graph["tower"]) and set(graph["L1 maintenance"]) == {"L1"}
    assert graph.has_edge("wind", "Reserve") and graph.nodes["wind"]["kind"] == "generation"


def test_a_what_if_keeps_the_storms_factor(eventful):
    system = eventful_system()
    changed = system.replace(branches=system.branches.assign(forced_outage_rate=[0.02, 0.2], mttr_h=None))
    study = br.assess(changed, "enumeration", load=LOAD, shedding="priority", frequency=False)
    what_if = eventful.with_unavailability({"L2": 0.2})
    assert what_if.probability("LOL") == pytest.approx(study.lolp.value, rel=0.01)
    assert what_if.probability("L2", {"weather": "storm"}) == pytest.approx(0.8)


def test_it_is_saved_whole(eventful, tmp_path):
    eventful.save(tmp_path / "net")
    again, given = br.load_network(tmp_path / "net"), {"G1": "derated"}
    pd.testing.assert_frame_equal(again.causes(2, given=given), eventful.causes(2, given=given))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda net: net.probability("weather"), "Name the state"),
        (lambda net: net.probability("LOL", {"weather": "rain"}), "'calm' or 'storm'"),
        (lambda net: net.probability("LOL", {"G2": "derated"}), "'up' or 'down'"),
        (lambda net: net.probability("LOL", {"G2": {"down": -1}}), "0 or more"),
        (lambda net: net.probability("LOL", {"G2": {"down": 0}}), "rules out"),
        (lambda net: net.probability("LOL", {"L1": "up", "L1 maintenance": "yes"}), "probability 0"),
    ],
)
def test_mistakes_are_named(eventful, mistake, message):
    with pytest.raises(br.InputError, match=message):
        mistake(eventful)
