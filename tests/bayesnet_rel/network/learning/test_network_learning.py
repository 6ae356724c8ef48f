"""Structures, experts' constraints, users' own records, and grids with more causes than samples."""

import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from small_systems import make_system

import bayesnet_rel as br
from bayesnet_rel.network.inference import diagram_sums
from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.losses.calibration import calibrated
from bayesnet_rel.network.learning.losses.modes import OTHER_LOSS
from bayesnet_rel.network.structure import records as records_module
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from bayesnet_rel.network.structure.trees import Mode

pytestmark = pytest.mark.filterwarnings("ignore::cases.errors.ReliabilityWarning")


@pytest.fixture(scope="module")
def log():
    """A log in which bus 7 is lost when the cable is down, or both pumps. The fan and the spare are idle."""
    down = np.random.default_rng(0).random((4000, 5)) < [0.03, 0.2, 0.2, 0.3, 0]
    table = pd.DataFrame(down, columns=["Cable", "Pump A", "Pump B", "Fan", "Spare"]).astype(int)
    return table.assign(B7=table["Cable"] | table["Pump A"] & table["Pump B"])


def test_the_layered_structure_has_three_layers_and_prunes_minor_buses(study):
    layered = br.learn(study, structure="layered")
    graph = layered.to_networkx()
    kinds = {(graph.nodes[start]["kind"], graph.nodes[end]["kind"]) for start, end in graph.edges}
    assert kinds == {("component", "bus"), ("bus", "lol")}
    assert max(graph.in_degree(f"B{bus}") for bus in range(1, 7)) <= 14
    for causes in map(layered.causes, (None, 2, 3, 6)):
        assert (abs(causes["posterior"] - causes["sampled"]) < 0.01 + 2 * causes["sampled_stderr"]).all()
    assert {"B2", "B3", "B6"} <= set(graph.pred["LOL"]) and "B5" not in graph.pred["LOL"]
    assert layered.probability("LOL") == pytest.approx(0.009761306, rel=0.05)


@pytest.mark.parametrize("structure", ["modes", "layered"])
def test_experts_require_forbid_and_cap(study, structure):
    net = br.learn(
        study, structure=structure, require=[("L3", "B2")], forbid=[("L9", "B6"), ("G1", "B3")], max_parents=3
    )
    graph = net.to_networkx()
    assert graph.has_edge("L3", "B2") and not graph.has_edge("L9", "B6") and not graph.has_edge("G1", "B3")
    assert max(graph.in_degree(f"B{bus}") for bus in range(1, 7)) <= 3
    assert nx.is_directed_acyclic_graph(graph)
    assert net.causes(6).loc["L9", "lift"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_parents": 40}, br.TooLargeError, "40 parents"),
        ({"structure": "layerd"}, br.InputError, "Did you mean 'layered'"),
        ({"require": [("B6", "L9")]}, br.InputError, "from a component to a bus"),
        ({"require": ("L9", "B6")}, br.InputError, "from a component to a bus"),
        ({"require": [("L9", "B6")], "forbid": [("L9", "B6")]}, br.InputError, "required and forbidden"),
        ({"require": [("L8", "B6"), ("L9", "B6")], "max_parents": 1}, br.InputError, "Raise max_parents"),
    ],
)
def test_bad_options_are_refused(study, options, error, message):
    with pytest.raises(error, match=message):
        br.learn(study, **options)


def test_forty_required_parents_are_refused(rts24):
    study = br.assess(rts24, "crude", samples=200, frequency=False)
    with pytest.raises(br.TooLargeError, match="40 parents"):
        br.learn(study, require=[(name, "B13") for name in rts24.components[:40]])


def test_a_study_without_states_is_refused(rbts):
    with pytest.raises(br.InputError, match="no states"):
        br.learn(br.assess(rbts, "convolution"))


def test_a_component_never_seen_down_keeps_both_states_and_its_prior(rbts):
    study = br.assess(rbts, "crude", samples=150, frequency=False)
    table, net = study.dataset(), br.learn(study, further_states=0)
    unseen = [name for name in rbts.components if not table[name].any()]
    assert unseen
    for name in unseen:
        assert net.probability(name) == rbts.unavailability[name]
        assert net.probability(name, {name: "down"}) == 1
    with pytest.warns(br.ReliabilityWarning, match=f"No record shows {unseen[0]}"):
        net.with_unavailability({unseen[0]: 0.5})


def test_identical_units_give_the_same_graph_under_any_hash_seed(study, tmp_path):
    study.save(tmp_path / "study")
    code = "import sys, bayesnet_rel as br; print(br.learn(br.load_study(sys.argv[1])).to_networkx().edges)"
    seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    other = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "study"], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
    )
    assert other.strip() == str(br.learn(study).to_networkx().edges)


@pytest.mark.parametrize("structure", ["modes", "layered"])
def test_own_records_reveal_their_rule_and_no_idle_component(log, structure):
    net = br.learn(log, structure=structure)
    assert set(net.to_networkx().pred["B7"]) == {"Cable", "Pump A", "Pump B"}
    assert set(net.explain(7)["out"]) == {("Cable",), ("Pump A", "Pump B")}
    assert net.probability("Fan") == pytest.approx(log["Fan"].mean())
    assert 0 < net.probability("Spare") < 1 / len(log)
    assert net.rank_components()["edns_saved_mw"].isna().all()


def test_counts_words_and_files_equal_plain_rows(log, tmp_path):
    counted = log.value_counts().rename("weight").reset_index()
    counted["Cable"] = counted["Cable"].map({0: "up", 1: "down"})
    counted.to_csv(tmp_path / "log.csv", index=False)
    pd.testing.assert_frame_equal(br.learn(tmp_path / "log.csv").causes(7), br.learn(log).causes(7))


def test_a_few_heavy_rows_prove_nothing(log):
    rng = np.random.default_rng(1)
    noise = log.assign(B7=rng.random(len(log)) < 0.2, weight=rng.lognormal(0, 3, len(log)))
    assert not br.learn(noise).to_networkx().pred["B7"]


def test_the_dataset_with_its_system_gives_the_studys_answers(study, net, rbts):
    again = br.learn(study.dataset(), system=rbts)
    assert again.causes(3)["posterior"].to_dict() == pytest.approx(
        net.causes(3)["posterior"].to_dict(), abs=0.01
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log.assign(Fan=2), "not a state"),
        (lambda log: log.assign(weight=-1), "weight"),
        (lambda log: log.assign(LOL=0), "LOL is not"),
        (lambda log: log.drop(columns="B7"), "LOL or a column B<label>"),
        (lambda log: log.head(0), "no rows"),
        (lambda log: log.to_numpy(), "not a ndarray"),
    ],
)
def test_bad_records_are_refused(log, spoil, message):
    with pytest.raises(br.InputError, match=message):
        br.learn(spoil(log))


def test_a_huge_study_is_thinned_without_bias(study, monkeypatch):
    whole = br.learn(study, further_states=0).causes()
    monkeypatch.setattr(records_module, "_MOST_ENTRIES", 12_000)
    thinned = br.learn(study, further_states=0).causes().head(5)
    assert (thinned["sampled_stderr"] > whole.loc[thinned.index, "sampled_stderr"]).all()
    assert (
        abs(thinned["sampled"] - whole.loc[thinned.index, "posterior"]) < 4 * thinned["sampled_stderr"]
    ).all()


def test_a_partial_enumeration_claims_no_standard_error(rbts):
    net = br.learn(br.assess(rbts, "enumeration", samples=2000, frequency=False), further_states=0)
    assert net.causes()["sampled_stderr"].isna().all()
    assert net.probability("LOL") == pytest.approx(0.009761306, rel=0.02)


def test_a_grid_with_more_causes_than_samples():
    spurs = range(1, 401)
    branches = [(0, bus, 0.1, 0) for bus in spurs]
    system = make_system({0: 0} | dict.fromkeys(spurs, 1), [(0, 500)] * 3, branches, 0.002)
    study = br.assess(system, "crude", samples=500, frequency=False)
    net, times = br.learn(study), study.buses["lolp"] * study.samples
    assert net.probability("LOL") == pytest.approx(1 - 0.998**400, abs=3 * study.lolp.stderr)
    lost_once = times.index[times.round() == 1]
    assert np.mean([net.causes(bus).index[0] == f"L{bus}" for bus in lost_once]) > 0.9


def test_one_bus_that_a_common_outage_takes_does_not_spread_the_blame_to_others():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({f"B{bus}": rng.random(20_000) < 1e-4 for bus in range(60)})
    table["Cable"] = rng.random(len(table)) < 0.1
    table[[f"Idle {each}" for each in range(40)]] = rng.random((len(table), 40)) < 0.02
    table.loc[0, ["B0", "Cable"]] = True, False
    table["B0"] |= table["Cable"]
    net, others = br.learn(table), [bus for bus in range(1, 60) if table[f"B{bus}"].any()]
    posteriors = [net.causes(bus).loc["Cable", "posterior"] for bus in others]
    assert np.mean(posteriors) == pytest.approx(0.1, abs=0.03)


def test_a_minor_bus_that_is_well_sampled_is_learnt_in_full():
    down = np.random.default_rng(0).random((40_000, 4)) < [0.6, 0.01, 0.5, 0.5]
    table = pd.DataFrame(down, columns=["Cable", "Switch", "Pump A", "Pump B"])
    table = table.assign(B1=down[:, 0], B2=down[:, 1:].all(axis=1) | down[:, 1] & down[:, 0])
    causes = br.learn(table.assign(weight=np.where(down[:, 1], 1e-4, 1.0))).causes(2)
    assert causes["posterior"].to_dict() == pytest.approx(causes["sampled"].to_dict(), abs=0.04)


def test_a_bus_that_would_be_too_large_to_ask_about_loses_detail(study, net, monkeypatch):
    sweeps = {bus: net._parts.inference.circuit({bus: True}).sweep for bus in range(ANYWHERE, 6)}
    cells = {bus: len(each._blends) * (each.top + 1) for bus, each in sweeps.items()}
    largest = max(cells, key=cells.get)
    assert largest != ANYWHERE
    monkeypatch.setattr(diagram_sums, "_MOST_CELLS", (cells[largest] + cells[ANYWHERE]) // 2)
    coarser = br.learn(study).rank_buses()["given_lol"]
    assert coarser.to_dict() == pytest.approx(net.rank_buses()["given_lol"].to_dict(), abs=0.02)


def test_calibration_lowers_lol_but_keeps_the_buses(net):
    variables, prior = net._parts.inference.variables, net._parts.prior
    modes = Inference(variables, [Mode(OTHER_LOSS, 0.2, {1: 0.1}), Mode("Another", 0.2, {2: 1.0})])
    assert calibrated(modes, prior, br.Estimate.from_stderr(0.3, 0.03), 1.0) is modes
    lowered = calibrated(modes, prior, br.Estimate.from_stderr(0.3, 0.001), 1.0)
    answers = [lowered.likelihood(Evidence(lost={bus: True}), prior) for bus in (ANYWHERE, 1, 2)]
    assert answers == pytest.approx([0.3, 0.02, 0.2], rel=0.001)


def test_layered_tables_are_no_larger_than_the_records_can_fill(rts24):
    study = br.assess(rts24, load=0.5, shedding="priority", samples=60_000, frequency=False)
    assert br.learn(study, structure="layered").probability("LOL") == pytest.approx(study.lolp.value, rel=0.1)
