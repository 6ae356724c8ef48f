"""Partial states, common causes, bus faults, conditions and maintenance, against exact answers."""

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, eventful_system, exact_indices, exact_states
from exact_indices import assert_holds, ring

import bayesnet_rel as br
import ml_rel
import sampling
import som_rel
from sampling.methods.convolution import method as convolution

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
SYSTEM, RTS = eventful_system(), br.load_case("rts24")


def weather(**storm):
    calm = {"variable": "weather", "state": "calm", "probability": 1 - storm["probability"]}
    return pd.DataFrame([calm, calm | {"state": "storm"} | storm])


@pytest.mark.parametrize(
    ("method", "model"),
    [("convolution", "copperplate")]
    + [
        (method, model)
        for method in ("crude", "importance", "enumeration", "ga")
        for model in ("dc", "copperplate")
    ],
)
def test_indices_agree_with_brute_force(method, model):
    samples = 300_000 if method in ("crude", "importance") else None
    study = br.assess(SYSTEM, method, model=model, shedding="priority", load=LOAD, samples=samples)
    states, exact = exact_states(model), exact_indices(model)
    for name in ("lolp", "edns", "lolf") if method not in ("enumeration", "ga") else ("lolp", "edns"):
        assert_holds(study.indices[name], exact[name])
    assert study.lolp.high < 1.05 * study.lolp.low
    hours = study.hours
    by_hour = 3 * (states["probability"] * states["LOL"]).groupby(states["hour"]).sum()
    assert np.all(abs(hours["lolp"] - by_hour) <= 4 * hours["lolp_stderr"] + 1e-6)
    assert hours["edns_mw"].mean() == pytest.approx(study.edns.value)
    assert_holds(study.lole_days, by_hour[np.argmax(LOAD)])
    if method == "convolution":
        return
    for bus in (2, 3):
        lolp, stderr = study.buses.loc[bus, ["lolp", "lolp_stderr"]]
        assert abs(lolp - states["probability"] @ states[f"B{bus}"]) <= 4 * stderr + 1e-6
    lost, rows = states[states["LOL"]], study.dataset().query("LOL == 1")
    given_loss = np.average(lost["weather"] == "storm", weights=lost["probability"])
    assert np.average(rows["weather"] == "storm", weights=rows["weight"]) == pytest.approx(
        given_loss, abs=0.01
    )


THIRTEENTH = 1 / 13
CHANGES = {  # Allan, Billinton and Abdel-Gawad (1986) give the first four
    "none": (RTS, 0, (1.368863, 9.394175, 1176.298)),
    "derated": (
        RTS.replace(
            generators=RTS.generators.drop(columns=["mttf_h", "failure_rate_per_yr"]).assign(
                forced_outage_rate=RTS.unavailability.iloc[:32].to_dict()
                | {"G22": THIRTEENTH, "G23": THIRTEENTH, "G32": 70 / 1280}
            ),
            unit_states=pd.DataFrame(
                {
                    "name": ["G22", "G23", "G32"],
                    "available_mw": [200, 200, 175],
                    "probability": [THIRTEENTH, THIRTEENTH, 60 / 1280],
                }
            ),
        ),
        0,
        (0.882577, 5.665974, 650.751),
    ),
    "forecast 2 %": (RTS, 0.02, (1.451098, 10.01962, 1270.709)),
    "forecast 5 %": (RTS, 0.05, (1.911288, 13.55229, 1842.091)),
    "cold": (
        RTS.replace(
            conditions=weather(probability=0.02, load_factor=1.05, outage_factor=3, applies_to="units")
        ),
        0,
        (2.239385, 17.85631, 3056.384),
    ),
    "common cause": (
        RTS.replace(
            common_causes=pd.DataFrame(
                {"name": ["both"], "components": "G22;G23", "forced_outage_rate": 0.005}
            )
        ),
        0,
        (1.593731, 11.19624, 1439.421),
    ),
    "maintenance": (
        RTS.replace(maintenance=pd.DataFrame({"name": ["G22"], "start_hour": 8400, "hours": 168})),
        0,
        (None, 18.25195, 2624.268),
    ),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", ["convolution", "crude"])
def test_the_reference_values_of_the_rts(method, change):
    system, spread, values = CHANGES[change]
    study = br.assess(
        system,
        method,
        model="copperplate",
        load="rts",
        load_uncertainty=spread,
        samples=200_000,
        frequency=False,
    )
    for estimate, exact in zip((study.lole_days, study.lole, study.eens), values, strict=True):
        assert (estimate.kind == "exact") == (method == "convolution")
        if exact:
            assert_holds(estimate, exact)


def random_system(seed):
    """The ring with overlapping common causes, a bus fault, partial states and a storm."""
    rng, system = np.random.default_rng(seed), ring(0.08)
    members = [";".join(rng.choice(["G1", "G2", "G3", "L1", "S2"], 2, replace=False)) for _ in range(2)]
    fault = {"forced_outage_rate": [0.01, 0.02, None], "mttr_h": [3.0, 5.0, None]}
    return system.replace(
        buses=system.buses.assign(**fault).assign(pd_mw=[10 * (seed % 2), 30, 25]),
        common_causes=pd.DataFrame(
            {"name": ["a", "b"], "components": members, "forced_outage_rate": 0.03, "mttr_h": [4.0, 9.0]}
        ),
        unit_states=pd.DataFrame(
            {"name": "G1", "available_mw": rng.choice(49, 2, replace=False) + 1.0, "probability": [0.1, 0.2]}
        ).assign(mean_duration_h=5.0),
        conditions=weather(
            probability=0.2, load_factor=1.1, outage_factor=1 + 2 * (seed % 3 > 0), mean_duration_h=7.0
        ),
    )


@pytest.mark.parametrize("seed", range(4))
def test_convolution_enumeration_and_sampling_agree_on_entangled_events(seed):
    system, settings = random_system(seed), {"model": "copperplate", "load": [0.6, 1.1, 0.9, 0.7]}
    exact, listed = (br.assess(system, each, **settings) for each in ("convolution", sampling.Enumeration(0)))
    sampled = br.assess(system, "crude", samples=60_000, **settings)
    for name in ("lolp", "edns", "lolf", "lole_days"):
        assert getattr(exact, name).kind == "exact"
        assert getattr(listed, name).value == pytest.approx(getattr(exact, name).value, rel=1e-7)
        assert_holds(getattr(sampled, name), getattr(exact, name).value)
    pd.testing.assert_frame_equal(listed.hours, exact.hours)


def test_bounds_hold_when_not_everything_is_visited(monkeypatch):
    system, settings = random_system(1), {"model": "copperplate", "load": [0.6, 1.1, 0.9, 0.7]}
    exact = br.assess(system, "convolution", **settings)
    monkeypatch.setattr(convolution, "_BUDGET_S", 0.0)
    for method in ("convolution", "enumeration", "ais"):
        study = br.assess(system, method, samples=300, **settings)
        for name in ("lolp", "edns", "lolf", "lole_days"):
            assert getattr(study, name).kind == "bounds"
            assert_holds(getattr(study, name), getattr(exact, name).value)


def test_twins_that_a_table_tells_apart_are_not_swapped():
    units = pd.DataFrame({"bus": [1] * 5, "pmax_mw": 20.0, "forced_outage_rate": 0.1})
    system = br.System(
        pd.DataFrame({"bus": [1], "pd_mw": 55.0}),
        units,
        unit_states=pd.DataFrame({"name": ["G1"], "available_mw": 5, "probability": 0.3}),
        common_causes=pd.DataFrame({"name": ["c"], "components": "G2", "forced_outage_rate": 0.2}),
        conditions=weather(probability=0.3, outage_factor=5, applies_to="G3"),
    )
    assert br.assess(system, "ga").edns.value == pytest.approx(br.assess(system, "convolution").edns.value)


@pytest.mark.parametrize("way", [som_rel.classify, som_rel.cluster])
def test_a_map_follows_every_table(way):
    result = way(SYSTEM, load=LOAD, samples=20_000, solves=150)
    assert_holds(result.lolp, exact_indices()["lolp"])
    assert result.lolp.cov < 0.03
    assert result.hour.max() == len(LOAD) - 1


def test_a_table_of_outages_follows_every_table():
    table, states = ml_rel.maintenance_dataset(SYSTEM, order=1, load=LOAD), exact_states()
    for (branch,), lolp in zip(table["out"], table["lolp"], strict=True):
        given = states[states[branch]]
        weight = given["probability"] / given.groupby(["weather", "hour"])["probability"].transform("sum")
        weight *= np.where(given["weather"] == "storm", 0.1, 0.9) / len(LOAD)
        assert lolp == pytest.approx(weight @ given["LOL"], rel=0.01)
    assert len(table) == 2


def test_what_cannot_follow_a_table_says_so():
    with pytest.raises(br.InputError, match="cannot follow unit_states, conditions, maintenance"):
        sampling.loss_function(br.DcOpf(SYSTEM))
    with pytest.raises(br.InputError, match="averaged states"):
        som_rel.cluster(SYSTEM, load=LOAD, recipe="paper")
    stored = ring().replace(storage=pd.DataFrame({"bus": [2], "power_mw": 5, "energy_mwh": 10}))
    for call in (som_rel.classify, ml_rel.maintenance_dataset, lambda s: sampling.loss_function(br.DcOpf(s))):
        with pytest.raises(br.InputError, match="cannot follow time"):
            call(stored)
