"""Answers under rare evidence, their flags and their errors, against every state of a small system."""

import itertools
import warnings

import numpy as np
import pytest
from eventful import LOAD, eventful_system, exact_states
from small_systems import every_state, make_system, random_system

import bayesnet_rel as br
from bayesnet_rel.network.inference import exact
from bayesnet_rel.network.learning import fitting

pytestmark = pytest.mark.filterwarnings("error::cases.errors.ReliabilityWarning")


@pytest.fixture(scope="module")
def system():
    """A ring with two chords, whose lines are so reliable that a study hardly sees two of them out."""
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (1, 3), (2, 5), (1, 4)]
    units = [(1, 60), (1, 60), (2, 40), (3, 40), (5, 30), (5, 30)]
    ring = make_system({1: 20, 2: 30, 3: 35, 4: 40, 5: 25}, units, [(*each, 0.1, 45) for each in ends], 0.03)
    return ring.replace(branches=ring.branches.assign(forced_outage_rate=1e-4))


@pytest.fixture(scope="module")
def study(system):
    return br.assess(system, frequency=False, cov=0.03)


@pytest.fixture(scope="module")
def net(study):
    return br.learn(study)


@pytest.fixture(scope="module")
def truth(system):
    """The mean of a column of the table of all states, under evidence."""
    down, weight = every_state(system)
    shed_mw = br.DcOpf(system).curtail(down)
    columns = dict(zip(system.components, down.T, strict=True)) | {"MW": shed_mw.sum(axis=1)}
    columns |= {f"B{bus}": mw > 1e-4 for bus, mw in zip(system.buses.index, shed_mw.T, strict=True)}
    columns["LOL"] = columns["MW"] > 1e-4

    def mean(name, given):
        is_so = [columns[node] == (state in ("down", "lost")) for node, state in given.items()]
        return np.average(columns[name], weights=weight * np.all(is_so, axis=0))

    return mean


def down(*names):
    return dict.fromkeys(names, "down")


def answered(net, given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return net.probability("LOL", given), bool(caught)


def test_single_outages_and_pairs_are_right_without_a_warning(system, net, truth):
    for name in system.components:
        assert net.probability("LOL", down(name)) == pytest.approx(truth("LOL", down(name)), rel=0.05)
    for pair in itertools.combinations(system.branches.index, 2):
        assert net.probability("LOL", down(*pair)) == pytest.approx(truth("LOL", down(*pair)), rel=0.1)


def test_an_answer_is_right_or_flagged(system, study, truth):
    unexplored = br.learn(study, further_states=0)
    found = [
        (*answered(unexplored, down(*pair)), truth("LOL", down(*pair)))
        for pair in itertools.combinations(system.branches.index, 2)
    ]
    errors = {flag: [abs(own / true - 1) for own, each, true in found if each == flag] for flag in (0, 1)}
    assert max(errors[0]) < 0.2 < max(errors[1]) and min(errors[1]) > 0.05


def test_refining_teaches_a_situation_and_leaves_the_original(study, truth):
    unexplored, given = br.learn(study, further_states=0), down("L1", "L5", "L6")
    before, is_flagged = answered(unexplored, given)
    refined = unexplored.refine(given, states=5000)
    assert is_flagged and answered(unexplored, given)[0] == before
    assert refined.probability("LOL", given) == pytest.approx(truth("LOL", given), rel=0.05)
    assert refined.probability("LOL") == pytest.approx(truth("LOL", {}), rel=0.03)


@pytest.mark.parametrize(
    ("node", "given"),
    [
        ("LOL", down("L3", "L4")),
        ("B4", down("L8") | {"G1": "up"}),
        ("G3", {"B4": "lost"}),
        ("L8", {"B4": "lost", "G1": "up", "G2": "up"}),
        ("G4", {"B1": "lost", "B2": "lost", "B3": "lost", "B4": "served"}),
    ],
)
def test_estimates_hold_the_truth_within_their_errors(net, truth, node, given):
    found = [net.estimate(node, given, cov=0.05, seed=seed) for seed in range(4)]
    assert all(each.cov <= 0.05 for each in found)
    z = np.array([(each.value - truth(node, given)) / (each.stderr + 1e-9) for each in found])
    assert abs(z).max() < 4 and abs(z.mean()) < 2


def test_an_estimate_follows_the_weather_and_partial_states():
    net = br.learn(br.assess(eventful_system(), load=LOAD, shedding="priority", frequency=False, cov=0.05))
    table = exact_states().query("derated & B2")
    found = net.estimate("weather", {"G1": "derated", "B2": "lost"}, state="storm")
    exact_share = np.average(table["weather"] == "storm", weights=table["probability"])
    assert abs(found.value - exact_share) < 4 * found.stderr


def test_a_question_too_large_for_the_network_is_simulated(study, truth, monkeypatch):
    net, given = br.learn(study, further_states=0), {"B2": "lost", "B3": "lost"}
    monkeypatch.setattr(exact.Inference, "_compile_if_small", lambda *_: None)
    net = br.Network(
        net._parts._replace(inference=exact.Inference(net._variables, net._parts.inference.modes))
    )
    with pytest.warns(br.ReliabilityWarning, match="too much memory"):
        table, buses = net.causes(given=given), net.rank_buses(given=given)
    assert table.attrs["simulated"]
    assert table["posterior"].to_dict() == pytest.approx({n: truth(n, given) for n in table.index}, abs=0.04)
    assert buses.loc[1, "lolp"] == pytest.approx(truth("B1", given), abs=0.04)


def test_a_bus_that_the_study_never_lost_is_searched_for():
    system = make_system({1: 50, 2: 10}, [(1, 40), (1, 40)], [(1, 2, 0.1, 0)] * 2, 1e-3)
    system = system.replace(buses=system.buses.assign(cost_per_kwh=[1, 9]))
    study = br.assess(system, "crude", samples=70_000, shedding="priority", frequency=False)
    assert study.buses.loc[2, "lolp"] == 0
    causes = br.learn(study).causes(2)["posterior"]
    assert causes.to_numpy() == pytest.approx(0.5, abs=0.02)


def test_a_large_what_if_is_right(system, net):
    lines = system.branches.assign(forced_outage_rate=0.1)
    exact_lolp = br.assess(system.replace(branches=lines), "enumeration", frequency=False).lolp.value
    what_if = net.with_unavailability(lines["forced_outage_rate"])
    assert what_if.probability("LOL") == pytest.approx(exact_lolp, rel=0.05)
    back = what_if.with_unavailability(system.unavailability)
    assert back.probability("LOL") == pytest.approx(net.probability("LOL"), rel=1e-9)


def test_the_contingency_table(system, net, truth):
    table = net.contingencies(pairs=3)
    assert table["edns_mw"].is_monotonic_decreasing and len(table) == len(system.components) + 3
    for row in table.itertuples():
        given = down(*row.out)
        assert abs(row.lolp - truth("LOL", given)) <= 4 * row.lolp_stderr + 1e-9
        assert abs(row.edns_mw - truth("MW", given)) <= 4 * row.edns_stderr + 1e-9 <= 0.21 * row.edns_mw
        assert all(truth(f"B{bus}", given) > 0.07 * row.lolp for bus in row.buses) and row.buses
        assert row.probability == pytest.approx(system.unavailability[list(row.out)].prod())
    every = itertools.combinations(system.components, 2)
    assert table["edns_mw"].iloc[0] == pytest.approx(max(truth("MW", down(*pair)) for pair in every), rel=0.1)


def test_a_saved_network_simulates_as_the_original(net, tmp_path):
    net.save(tmp_path / "ring.network")
    given = down("L1", "L2")
    assert br.load_network(tmp_path / "ring.network").estimate("LOL", given) == net.estimate("LOL", given)


def test_the_study_is_left_as_it_was(system, study, net):
    assert study.lolp == br.assess(system, frequency=False, cov=0.03).lolp


def test_a_network_without_its_model_says_that_it_cannot_simulate(study, net):
    for other in (br.learn(study.dataset()), net.do({"G1": "down"})):
        for question in (lambda each: each.estimate("LOL"), lambda each: each.refine(down("L1"))):
            with pytest.raises(br.InputError, match="no system and model"):
                question(other)


def test_an_empty_store_and_a_failed_one_are_causes():
    system = make_system({1: 50}, [(1, 30), (1, 30)], unavailability=0.03)
    store = {"name": ["battery"], "bus": 1, "power_mw": 25, "energy_mwh": 200, "forced_outage_rate": 0.1}
    system = system.replace(storage=system.storage.from_dict(store | {"mttr_h": 50}))
    study = br.assess(system, load=[1.0, 0.9] * 200, samples=1000)
    table, rows = br.learn(study).causes(), study.dataset().query("LOL == 1")
    for name in ("battery", "battery empty"):
        assert table.loc[name, "lift"] > 2
        assert table.loc[name, "posterior"] == pytest.approx(
            np.average(rows[name], weights=rows["weight"]), abs=0.03
        )


def test_every_kind_of_question_uses_the_minor_modes(system, study, net, monkeypatch):
    monkeypatch.setattr(fitting, "_FEW_MODES", 0)
    sparing, given = br.learn(study), dict.fromkeys(system.generators.index, "up") | {"B4": "lost"}
    assert any(mode.rarity for mode in sparing._parts.inference.modes)
    with warnings.catch_warnings(action="ignore"):
        assert sparing.most_probable(given) == net.most_probable(given)
        posterior = net.causes(given=given)["posterior"]
        assert sparing.causes(given=given)["posterior"].to_dict() == pytest.approx(dict(posterior), abs=0.005)
        drawn = sparing.sample(2000, given)[posterior.index].mean()
    assert drawn.to_dict() == pytest.approx(dict(posterior), abs=0.05)


def test_a_line_outage_tells_that_a_store_behind_it_is_empty():
    system = make_system({1: 0, 2: 100}, [(1, 60), (1, 60), (2, 20)], [(1, 2, 0.1, 200)], 0.03)
    store = system.storage.from_dict({"name": ["bat"], "bus": 2, "power_mw": 20, "energy_mwh": 60})
    study = br.assess(system.replace(storage=store), load=[0.6, 0.9, 1.0] * 100, samples=500)
    net, rows = br.learn(study), study.dataset().query("L1 == 1")
    expected = np.average(rows["bat empty"], weights=rows["weight"])
    assert net.probability("bat empty", down("L1")) == pytest.approx(expected, abs=0.03)
    assert "bat empty" not in net.spread(2, draws=5).rates.index


@pytest.mark.parametrize("further_states", [None, 0])
def test_a_what_if_from_a_rate_of_0(system, truth, further_states):
    perfect = system.replace(generators=system.generators.assign(forced_outage_rate=[0, *[0.03] * 5]))
    net = br.learn(br.assess(perfect, frequency=False, cov=0.05), further_states=further_states)
    with warnings.catch_warnings(action="ignore"):
        row = net.with_unavailability({"G1": 0.03}).contingencies(singles=3, pairs=0).loc["G2"]
    assert abs(row["lolp"] - truth("LOL", down("G2"))) < 4 * row["lolp_stderr"]
    with pytest.raises(br.InputError, match="G1 always up"):
        net.spread({"G1": (0.1, 0.3)}, "edns")


def test_contingencies_from_records_alone_have_honest_errors(net, truth):
    table = net.do({"G1": "down"}).contingencies(pairs=0)
    for row in table.itertuples():
        assert abs(row.lolp - truth("LOL", down("G1", *row.out))) <= 4 * row.lolp_stderr + 1e-9


def test_an_estimate_finds_every_cut_of_a_very_rare_loss():
    system = random_system(40, 6, awkward=False)
    rng = np.random.default_rng(40)
    units, lines = (
        table.assign(forced_outage_rate=10 ** rng.uniform(*powers, len(table)))
        for table, powers in ((system.generators, (-3, -1)), (system.branches, (-5, -2)))
    )
    system, load = system.replace(generators=units, branches=lines), rng.choice([0.15, 0.3, 0.6])
    states, weight = every_state(system)
    is_lost = br.DcOpf(system).curtail(states, load)[:, 2] > 1e-4
    expected = np.average(is_lost, weights=weight * states[:, system.components.index("L2")])
    net = br.learn(br.assess(system, load=load, frequency=False, cov=0.05))
    found = [net.estimate("B2", down("L2"), seed=seed) for seed in range(8)]
    assert expected < 1e-6 and all(abs(each.value - expected) < 4 * each.stderr for each in found)


def test_no_line_is_blamed_for_more_than_its_states_show():
    """At light load, a leaf that only stressed states reached can double the risk with a line out."""
    system = br.load_case("rts24")
    net = br.learn(br.assess(system, load=0.6))
    answers = {line: net.probability("LOL", down(line)) for line in system.branches.index}
    for line in ("L16", "L29"):
        direct = br.assess(system.without(line), load=0.6, frequency=False)
        assert answers[line] == pytest.approx(direct.lolp.value, rel=0.07)
