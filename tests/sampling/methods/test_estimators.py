"""Error bars that mean what they say, rare events, and the published test systems."""

import numpy as np
import pandas as pd
import pytest
from exact_indices import assert_holds, exact_indices, ring
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import every_state, make_system, random_system

import bayesnet_rel as br
from sampling import Enumeration, Estimate
from sampling.methods.enumeration import most_probable

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(("method", "samples"), [("crude", 3000), ("importance", 1000), ("sequential", 60)])
@pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
def test_errors_have_the_size_that_is_claimed(method, samples):
    model = br.DcOpf(ring())
    exact = {name: values[-1] for name, values in exact_indices(model.system, model).items()}
    exact["lold"] = 8760 * exact["lolp"] / exact["lolf"]
    studies = [br.assess(model.system, method, model=model, samples=samples, seed=seed) for seed in range(25)]
    for name, value in exact.items():
        z = np.array([(each.indices[name].value - value) / each.indices[name].stderr for each in studies])
        assert abs(z.mean()) < 0.7
        assert 0.55 < z.std() < 1.5


def test_every_way_of_failing_is_found_at_half_load(rts24):
    study = br.assess(rts24, load=0.5, cov=0.02)
    assert study.converged
    assert_holds(study.lolp, 1.328e-6)
    assert_holds(study.edns, 8.62e-5)
    shares = (study.buses["lolp"] / study.lolp.value)[[6, 14, 4, 5, 7]]
    assert shares.tolist() == pytest.approx([0.543, 0.176, 0.138, 0.110, 0.018], rel=0.2)


def test_a_very_rare_cut_behind_a_shortage_is_found():
    system = make_system({1: 5, 2: 1}, [(1, 10)] * 7, [(1, 2, 0.1, 0)] * 4, 0.01)
    system = system.replace(branches=system.branches.assign(forced_outage_rate=1e-3))
    assert_holds(br.assess(system).lolp, 1e-12 + 1e-14)


@pytest.mark.parametrize(
    ("case", "load", "expected"),
    [
        ("rbts", 1.0, {"lolp": 0.009761306, "edns": 0.1200083, "lolf": 4.16658}),
        ("rts24", 1.0, {"lolp": 0.084647, "edns": 14.7015}),
        ("rts24", "rts", {"eens": 1299}),
    ],
)
def test_dc_reference_values(case, load, expected):
    study = br.assess(br.load_case(case), load=load)
    assert study.converged
    assert max(study.lolp.cov, study.edns.cov) <= 0.01
    for name, value in expected.items():
        assert_holds(study.indices[name], value)


@pytest.mark.parametrize(
    ("case", "load", "expected"),
    [
        ("rbts", 1.0, {"lolp": 0.00834161, "edns": 0.0939789}),
        ("rbts", "rts", {"lole": 1.091560, "eens": 9.861351}),
        ("rts24", 1.0, {"lolp": 0.0845781, "edns": 14.69368}),
        ("rts24", "rts", {"lole": 9.394175, "eens": 1176.298}),
        ("rts96", "rts", {"lole": 0.138914, "eens": 24.2603}),
    ],
)
def test_copperplate_reference_values(case, load, expected):
    study = br.assess(br.load_case(case), "convolution", load=load)
    assert {name: study.indices[name].value for name in expected} == pytest.approx(expected, rel=5e-6)


def test_enumeration_closes_in_on_rbts(rbts):
    study = br.assess(rbts, Enumeration(gap=1e-6))
    assert study.edns.high - study.edns.low < 1e-6 * study.edns.high
    for name, value in {"lolp": 0.009761306, "edns": 0.1200083, "lolf": 4.16658}.items():
        assert_holds(study.indices[name], value)


@settings(max_examples=12)
@given(seed=seeds, shedding=st.sampled_from(["nearest", "proportional"]))
def test_exact_methods_match_a_solve_of_every_hour(seed, shedding):
    system, factors = (
        random_system(seed, most_buses=3, awkward=False),
        np.random.default_rng(seed).random(20) * 2,
    )
    for method, model in ((Enumeration(gap=0), br.DcOpf), ("convolution", br.Copperplate)):
        study = br.assess(system, method, model=model(system, shedding), load=factors)
        exact = exact_indices(system, model(system, shedding), factors, len(factors))
        for name, values in exact.items():
            assert study.indices[name].value == pytest.approx(values[-1], rel=1e-6, abs=1e-12)
        if method != "convolution":
            np.testing.assert_allclose(study.buses["edns_mw"], exact["edns"][:-1], atol=1e-6)
            np.testing.assert_allclose(study.buses["lolp"], exact["lolp"][:-1], atol=1e-9)


@pytest.mark.parametrize("method", ["convolution", "enumeration", "importance", "sequential"])
def test_wind_turbines_follow_their_profile(method):
    units = pd.DataFrame({"bus": 1, "pmax_mw": [10, 5], "count": [1, 2], "profile": [None, "wind"]})
    system = br.System(
        pd.DataFrame({"bus": [1], "pd_mw": 12}),
        units.assign(forced_outage_rate=0.1, mttr_h=10),
        availability=pd.DataFrame({"wind": [1.0, 0.3]}),
    )
    lost_by_hour = [0.1 + 0.9 * 0.1**2, 1 - 0.9**3]  # one turbine will do in a wind, but two are needed after
    assert_holds(br.assess(system, method, load=[1, 1], cov=0.02).lole, sum(lost_by_hour))


@given(seed=seeds, count=st.integers(1, 70))
def test_states_come_in_falling_probability(seed, count):
    system = ring()
    rates = np.random.default_rng(seed).random(3)
    system = system.replace(generators=system.generators.assign(forced_outage_rate=rates))
    _, probability = most_probable(system.unavailability.to_numpy(), count)
    np.testing.assert_allclose(probability, np.sort(every_state(system)[1])[::-1][:count])


def test_no_loss_seen_gives_an_upper_bound(rts24):
    with pytest.warns(br.ReliabilityWarning, match="No loss was seen"):
        study = br.assess(rts24, "crude", load=0.4, samples=1000)
    assert not study.converged
    assert (study.lolp.value, repr(study.lolp)) == (0, "< 0.003")


def test_few_losses_withhold_convergence(rbts):
    with pytest.warns(br.ReliabilityWarning, match="may be too small"):
        study = br.assess(rbts, "crude", samples=2000, cov=0.9)
    assert not study.converged
    assert study.effective_samples == pytest.approx(2000 * study.lolp.value)


def test_frequency_needs_repair_times():
    system = br.System(
        pd.DataFrame({"bus": [1], "pd_mw": 5}),
        pd.DataFrame({"bus": [1], "pmax_mw": 9, "forced_outage_rate": 0.1}),
    )
    study = br.assess(system)
    assert (study.lolf, study.lold) == (None, None)
    assert "no repair time (mttr_h) for G1" in " ".join(study.notes)
    with pytest.raises(br.InputError, match="repair time"):
        br.assess(system, "sequential")


def test_sequential_gives_the_spread_of_periods_and_events():
    study = br.assess(make_system({1: 5}, [(1, 9)]), "sequential", samples=60)
    periods, events = study.tables["periods"], study.tables["events"]
    assert periods["lost_h"].mean() == pytest.approx(study.lole.value)
    assert events["duration_h"].sum() == pytest.approx(periods["lost_h"].sum())
    assert events["duration_h"].median() == pytest.approx(10 * np.log(2), rel=0.1)


def test_the_history_narrows_to_the_result(rbts):
    study = br.assess(rbts)
    history = study.history
    assert len(history) > 10
    assert history["samples"].is_monotonic_increasing
    assert history.iloc[-1][["samples", "lolp"]].tolist() == [study.samples, study.lolp.value]
    assert np.all(abs(history["lolp"] - 0.009761306) < 4 * history["lolp_stderr"])


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate.from_stderr(0.0846471, 0.00061), "0.0846 ± 0.0006"),
        (Estimate.from_stderr(128712.3, 731, "MWh"), "128700 ± 700 MWh"),
        (Estimate.from_stderr(1.3281e-6, 1.2e-8), "(1.328 ± 0.012)e-6"),
        (Estimate.from_bounds(0.01, 0.0123), "0.01 to 0.0123"),
    ],
)
def test_only_supported_digits_are_printed(estimate, text):
    assert repr(estimate) == text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "importence"}, "importance"),
        ({"method": Enumeration}, "an object with settings"),
        ({"model": "DC-OPF"}, "copperplate"),
        ({"model": br.DcOpf(ring())}, "another system"),
        ({"load": 80}, "pass 0.8"),
        ({"load": "missing.csv"}, "missing.csv"),
        ({"cov": 5}, "cov"),
        ({"samples": 0}, "samples"),
        ({"samples": 10, "max_samples": 20}, "not both"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"time_limit_s": 0}, "time_limit_s"),
        ({"method": "convolution", "model": "dc"}, "enumeration"),
    ],
)
def test_bad_arguments_name_the_remedy(rbts, settings, message):
    with pytest.raises(br.InputError, match=message):
        br.assess(rbts, **settings)


def test_overloading_pairs_are_found_where_not_every_pair_can_be_tried(monkeypatch):
    monkeypatch.setattr("sampling.methods.importance.constants.PAIRS_PER_EVENT", 5)
    towns, rarely = range(1, 201), 1e-5
    lines = [(0, town, 0.1, 10) for town in towns for _ in range(3)]
    system = make_system({0: 0} | dict.fromkeys(towns, 15), [(0, 5000)], lines, rarely)
    system = system.replace(generators=system.generators.assign(forced_outage_rate=0.0))
    lolp = br.assess(system, cov=0.03, frequency=False).lolp
    two_or_three_out = 3 * rarely**2 * (1 - rarely) + rarely**3
    assert abs(lolp.value - (1 - (1 - two_or_three_out) ** len(towns))) < 4 * lolp.stderr < 0.12 * lolp.value


def test_a_pocket_that_one_line_cannot_carry_is_found_for_every_seed():
    # At this load, buses 7 and 8 of an area need both their lines if bus 7's three units are down.
    system = br.load_case("rts96")
    ends = system.branches[["from_bus", "to_bus"]].apply(tuple, axis=1)
    units = system.generators.index[system.generators["bus"] == 307].tolist()
    for seed in range(2):
        rows = br.assess(system, load=0.6, samples=30_000, seed=seed, frequency=False).dataset()
        one_line = rows[ends.index[ends.isin([(308, 309), (308, 310)])]].sum(axis=1) == 1
        sampled = rows.loc[one_line & rows[units].all(axis=1) & (rows["LOL"] == 1), "weight"].sum()
        exact = (
            system.unavailability[units].prod()
            * 2
            * system.unavailability[ends.index[ends == (308, 309)]].item()
        )
        assert sampled == pytest.approx(exact, rel=0.25)
