"""An expert's changes, uncertain rates, the compact export and the live monitor."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from small_systems import make_system

import bayesnet_rel as br
from bayesnet_rel.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture(scope="module")
def pair():
    """Load is lost when both units are down."""
    return br.learn(br.assess(make_system({1: 10}, [(1, 20)] * 2), "enumeration", frequency=False))


def test_an_experts_node_ties_two_outages(pair):
    net = pair.with_node("cold", {"no": 0.9, "yes": 0.1})
    for unit in ("G1", "G2"):
        net = net.with_table(unit, {"no": 0.05, "yes": 0.55}, parents="cold")
    assert net.probability("LOL") == pytest.approx(lost := 0.9 * 0.05**2 + 0.1 * 0.55**2)
    assert net.probability("cold", {"LOL": "lost"}, state="yes") == pytest.approx(0.1 * 0.55**2 / lost)
    assert pair.probability("LOL") == pytest.approx(0.01) and "cold" not in pair.nodes.index


@pytest.mark.parametrize(
    "mistake",
    [
        lambda net: net.with_table("G1", 1.5),
        lambda net: net.with_table("G1", {"up": 0.1}, parents="G2"),
        lambda net: net.with_node("G1", {"a": 0.5, "b": 0.5}),
        lambda net: net.with_node("x", {"a": 0.5, "b": 0.6}),
        lambda net: net.with_table("G1", {"up": 0, "down": 1}, parents="G2").with_table(
            "G2", {"up": 0, "down": 1}, parents="G1"
        ),
        lambda net: net.spread({"G1": (0.2, 0.1)}),
    ],
)
def test_bad_tables_and_intervals_are_refused(pair, mistake):
    with pytest.raises(br.InputError):
        mistake(pair)


@pytest.mark.parametrize(("index", "scale"), [("lolp", 1), ("edns", 10), ("lole", 8760)])
def test_the_spread_of_an_index_follows_its_rate(pair, index, scale):
    spread = pair.spread({"G1": (0.05, 0.2), "G2": (0.099, 0.101)}, index)
    assert np.array([spread.low, spread.high]) == pytest.approx(scale * np.array([0.005, 0.02]), rel=0.03)
    assert spread.rates.index[0] == "G1" and spread.rates["share"].iloc[0] > 0.99


def test_the_compact_export_is_as_close_as_it_says(net):
    from pgmpy.inference import VariableElimination

    compact = net.compact(0.01)
    engine = VariableElimination(compact.to_pgmpy())
    theirs = [engine.query([name], {"B3": "lost"}).values[1] for name in ("G1", "G4", "G7", "L1")]
    error = abs(net.causes(3).loc[["G1", "G4", "G7", "L1"], "posterior"] - theirs).max()
    assert error <= compact.errors.loc["B3", "posterior"] + 1e-9 <= 0.01
    assert net.compact(0.01, buses=[6]).entries < compact.entries


def test_the_stated_size_is_the_files(net, tmp_path):
    (compact := net.compact(buses=[3])).export(tmp_path / "net.bif")
    assert (tmp_path / "net.bif").stat().st_size == compact.size_bytes


def test_the_monitor_remembers_forgets_and_refuses(net):
    live = net.monitor([3])
    live.update({"G1": "down", "L1": "down"})
    status = live.update({"L1": None, "G2": "down"})
    given = {"G1": "down", "G2": "down"}
    assert status.risk == pytest.approx({node: net.probability(node, given) for node in ("LOL", "B3")})
    with pytest.raises(br.InputError):
        live.update({"G3": "down", "G99": "down"})
    assert live.status == status and not status.unsure


def test_the_monitor_notices_a_risk_that_the_network_lacks(study):
    live = br.learn(study, forbid=[("L9", "B6")], further_states=0).monitor()
    assert live.update({"L9": "down"}).unsure and not live.update({"L9": None}).unsure


def test_the_command_answers_a_stream_line_by_line(net, tmp_path):
    net.save(tmp_path / "results.network")
    lines = '{"time": "10:00", "L9": "down"}\nnonsense\n{"L9": "up"}\n'
    result = CliRunner().invoke(main, ["query", str(tmp_path), "--stream"], input=lines)
    first, second, third = map(json.loads, result.stdout.splitlines())
    assert first["time"] == "10:00" and first["risk"]["LOL"] == pytest.approx(1) and "error" in second
    assert (
        third["risk"]["LOL"] == pytest.approx(net.probability("LOL", {"L9": "up"})) and result.exit_code == 2
    )
