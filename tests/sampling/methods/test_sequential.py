"""The chronological method against exact answers and published values."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, eventful_system, exact_indices, exact_states
from exact_indices import assert_holds, ring
from plain_storage import stored_system
from small_systems import make_system

import bayesnet_rel as br
from cases.hours.timeline import Timeline
from opf_rel.registry import make_model
from sampling import Sequential
from sampling.methods.sequential import moments, screen, tally
from sampling.methods.sequential.periods import simulate_periods
from sampling.states import problem as problems

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
BATTERY = pd.DataFrame({"bus": [2], "power_mw": 10, "energy_mwh": 15})
DAY = [0.5, 0.7, 1.0, 1.2, 1.1, 1.2, 0.6]
MEMORYLESS = {"forced_outage_rate": 0.1, "mttr_h": 1e-3}


def assert_near(estimate, value, stderr):
    assert abs(estimate.value - value) < 3.5 * np.hypot(estimate.stderr, stderr)


@pytest.mark.parametrize(("model", "hourly"), [("dc", False), ("copperplate", False), ("transport", True)])
def test_every_further_table_is_followed(model, hourly):
    study = br.assess(
        eventful_system(), Sequential(hourly), model=model, shedding="priority", load=LOAD, samples=100_000
    )
    solved_as = "dc" if model == "transport" else model  # its network is radial
    states, exact = exact_states(solved_as), exact_indices(solved_as)
    for name in ("lolp", "edns") if hourly else ("lolp", "edns", "lolf"):
        assert_holds(study.indices[name], exact[name])
    by_hour, hours = 3 * (states["probability"] * states["LOL"]).groupby(states["hour"]).sum(), study.hours
    assert np.all(abs(hours["lolp"] - by_hour) <= 4 * hours["lolp_stderr"])
    assert_holds(study.lole_days, by_hour[np.argmax(LOAD)])
    lost, rows = states[states["LOL"]], study.dataset().query("LOL == 1")
    storms = [
        np.average(each["weather"] == "storm", weights=each[w])
        for each, w in ((lost, "probability"), (rows, "weight"))
    ]
    assert storms[1] == pytest.approx(storms[0], abs=0.01)


def test_the_reference_values_of_a_store_in_the_rts(rts24):
    store = pd.DataFrame({"bus": [13], "power_mw": 300, "energy_mwh": 600, "charge_efficiency": 0.85})
    study = br.assess(rts24.replace(storage=store), model="copperplate", load="rts", samples=4000)
    assert (study.method, study.converged) == ("sequential", True)
    assert study.eens.cov < 0.005
    assert_near(study.lole, 3.393, 0.006)
    assert_near(study.eens, 662.4, 1.6)
    assert_near(study.loss_days, 0.513, 0.001)
    assert_near(study.cvar(0.95), 8408, 22)
    table = study.dataset()
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"] @ table["LOL"] == pytest.approx(study.lolp.value)
    empty = [np.average(rows["ST1 empty"], weights=rows["weight"]) for _, rows in table.groupby("LOL")]
    assert empty[0] < 0.01 < 0.5 < empty[1]
    assert study.buses["edns_mw"].sum() == pytest.approx(study.edns.value)
    assert study.hours["lolp"].sum() == pytest.approx(study.lole.value)


@pytest.mark.parametrize(
    ("loads", "unit_mw", "table", "lole", "eens"),
    [
        ({1: [8, 9]}, 10, "storage", 0.2, 1.5542),
        ({1: [8, 9], 2: [6, 7]}, 25, "storage", 0.320951, 3.179289),
        ({1: [56, 58, 60, 61, 59, 53]}, 57, "demand_response", 2.117065, 42.08162),
    ],
)
def test_the_small_systems_of_pras(loads, unit_mw, table, lole, eens):
    own = {"initial_share": 0} if table == "storage" else {"payback_h": 2}
    store = pd.DataFrame({"bus": [len(loads)], "power_mw": 10, "energy_mwh": 10} | own | MEMORYLESS)
    system = make_system(dict.fromkeys(loads, 100), [(1, unit_mw)], [(1, 2, 0.1, 15)][: len(loads) - 1])
    system = system.replace(
        generators=system.generators.assign(**MEMORYLESS),
        branches=system.branches.assign(**MEMORYLESS),
        hourly_load=pd.DataFrame(loads) / 100,
        **{table: store},
    )
    study = br.assess(system, model="transport", load="case", samples=60_000)
    assert study.eens.cov < 0.005
    assert_near(study.lole, lole, 0)
    assert_near(study.eens, eens, 0)


def test_control_variates_keep_their_word():
    system = ring(0.1).replace(storage=BATTERY)
    model = br.DcOpf(system)
    truth = br.assess(system, Sequential(control_variates=False), model=model, load=DAY, samples=200_000)
    studies = [br.assess(system, model=model, load=DAY, samples=2500, seed=seed) for seed in range(1, 13)]
    assert studies[0].eens.stderr < 0.7 * truth.eens.stderr * (200_000 / 2500) ** 0.5
    apart = [
        (each.indices[name].value - truth.indices[name].value) / each.indices[name].stderr
        for each in studies
        for name in ("lolp", "edns", "lolf", "lold")
    ]
    apart += [
        z
        for each in studies
        for z in ((each.buses - truth.buses)["edns_mw"] / each.buses["edns_stderr"]).dropna()
    ]
    assert abs(np.mean(apart)) < 0.6
    assert 0.65 < np.std(apart) < 1.4


def periods_of(system, model, load, periods=range(150), hourly=False):
    problem = problems.Problem(system, make_model(system, model), Timeline.of(system, load))
    return simulate_periods(problem, 1, np.array(periods), hourly)


@pytest.mark.parametrize("model", ["dc", "transport", "copperplate"])
def test_no_loss_is_screened_out(model, monkeypatch):
    shifted, load = stored_system(7, awkward=True)
    systems = ((eventful_system(), LOAD), (shifted.replace(storage=None, demand_response=None), load))
    screened = [periods_of(system, model, load) for system, load in systems]
    monkeypatch.setattr(screen, "_sets_of_buses", lambda *_: None)
    monkeypatch.setattr(screen, "_along_a_line", lambda *_: None)
    for table, (system, load) in zip(screened, systems, strict=True):
        pd.testing.assert_frame_equal(table, periods_of(system, model, load))
        assert table["lost_h"].any()


def test_a_period_depends_only_on_its_number_and_the_names():
    system = ring(0.2)
    idle = system.generators.iloc[:1].assign(pmax_mw=0.0).set_axis(pd.Index(["idle"], name="name"))
    other = system.replace(generators=pd.concat([idle, system.generators[::-1]]))
    whole = br.assess(system, Sequential(hourly=True), load=DAY, samples=60, seed=1).tables["periods"]
    some = periods_of(other, "dc", DAY, range(59, 0, -3), hourly=True)
    pd.testing.assert_frame_equal(some, whole.loc[some.index])
    assert some["lost_h"].nunique() > 2


@pytest.mark.parametrize("method", ["sequential", "crude", "enumeration"])
def test_weather_years_have_their_own_indices(method):
    years = {2019: [0.6, 1.2, 0.9], 2020: [1.0, 0.7, 1.1]}
    study = br.assess(ring(), method, load=years, samples=None if method == "enumeration" else 30_000)
    assert study.years["eens_mwh"].mean() == pytest.approx(study.eens.value)
    for (_, row), load in zip(study.years.iterrows(), years.values(), strict=True):
        exact = br.assess(ring(), "enumeration", load=load)
        assert row["lole_h"] == pytest.approx(exact.lole.value, abs=4 * row["lole_stderr"], rel=2e-3)
        assert row["eens_mwh"] == pytest.approx(exact.eens.value, abs=4 * row["eens_stderr"], rel=2e-3)


def test_days_tails_and_events_of_a_single_unit():
    """It is down for 10 h on average, a tenth of the time, and then 5 MW are lost."""
    study = br.assess(make_system({1: 5}, [(1, 9)]), "sequential", samples=400)
    stays_up = 1 - 0.1 * (1 - np.exp(-1 / 9))
    assert_holds(study.loss_days, 365 * (1 - 0.9 * stays_up**23))
    energy_mwh = study.tables["periods"]["energy_mwh"]
    assert study.cvar(0.9).value == pytest.approx(energy_mwh.nlargest(40).mean())
    assert study.cvar(0).value == pytest.approx(study.eens.value)
    sizes, exact_h = study.event_sizes, 10 * np.array([1, np.log(2), np.log(10), np.log(100)])
    assert np.all(abs(sizes["duration_h"] - exact_h) < 4 * sizes["duration_stderr"])
    assert sizes.at["mean", "duration_stderr"] == pytest.approx(
        10 / len(study.tables["events"]) ** 0.5, rel=0.3
    )
    assert sizes["peak_mw"].tolist() == pytest.approx([5] * 4)
    with pytest.warns(br.ReliabilityWarning, match="too few"):
        study.cvar(0.99)


def test_workers_checkpoints_and_files_change_nothing(tmp_path):
    system, load = stored_system(4)
    whole, path = br.assess(system, load=load, samples=1500), tmp_path / "stores.study"
    br.assess(system, load=load, samples=700, checkpoint=path, workers=2)
    br.assess(system, load=load, samples=1500, checkpoint=path)
    again = br.load_study(path)
    for table in (
        lambda s: s.tables["periods"],
        lambda s: s.tables["events"],
        lambda s: s.buses,
        lambda s: s.hours,
    ):
        pd.testing.assert_frame_equal(table(again), table(whole))
    assert again.cvar().value == pytest.approx(whole.cvar().value)
    assert list(again.empty_stores) == ["ST1 empty", "ST2 empty", "ST3 empty", "DR1 empty", "DR2 empty"]
    pd.testing.assert_frame_equal(again.replay(900), whole.replay(900))


def test_a_checkpoint_of_the_first_release_goes_on(saved_files, tmp_path):
    path = Path(shutil.copy(saved_files / "ring-sequential-v1.study", tmp_path))
    old = br.load_study(path)
    assert old.cvar(0.9).value >= old.eens.value > 0
    assert old.hours["lolp"].mean() == pytest.approx(old.lolp.value)
    with pytest.raises(br.InputError, match="repeat"):
        old.loss_days  # noqa: B018
    study = br.assess(ring(), "sequential", load=[0.8, 1.1], samples=20_000, checkpoint=path)
    exact = br.assess(ring(), "enumeration", load=[0.8, 1.1])
    for name in ("lolp", "edns", "lolf", "lole_days"):
        assert_holds(getattr(study, name), getattr(exact, name).value)
    assert len(study.tables["periods"]) == study.samples


def test_a_long_run_keeps_a_bounded_sample(rts24, monkeypatch):
    settings = {"model": "copperplate", "load": np.linspace(0.8, 1.1, 200), "samples": 2000}
    whole = br.assess(rts24, "sequential", **settings)
    for module, name in ((moments, "_MOST_LOST"), (moments, "_MOST_SERVED"), (problems, "_THINNED")):
        monkeypatch.setattr(module, name, 3001)
    monkeypatch.setattr(tally, "_MOST_EVENTS", 100)
    thin = br.assess(rts24, "sequential", **settings | {"samples": 1000}).refine(samples=2000)
    assert len(thin.dataset()) < 6500 < len(whole.dataset()) / 3
    assert thin.tables["events"].index.max() < 1000
    assert thin.evaluations == pytest.approx(whole.evaluations, rel=0.1)
    shares = [np.average(t["G22"], weights=t["weight"] * t["LOL"]) for t in (thin.dataset(), whole.dataset())]
    assert shares[0] == pytest.approx(shares[1], abs=0.03)


def test_what_cannot_dispatch_stores_says_so():
    stored, optional = (ring().replace(storage=BATTERY.assign(optional=flag)) for flag in (0, 1))
    for settings, text in (
        ({"method": "importance"}, "cannot follow time"),
        ({"model": "ac"}, "Use the dc, transport or copperplate model"),
        ({"model": "cascade", "method": "sequential"}, "Use the dc, transport or copperplate model"),
        ({"method": Sequential(hourly=False)}, "hour by hour"),
    ):
        with pytest.raises(br.InputError, match=text):
            br.assess(stored, **settings)
    with pytest.warns(br.ReliabilityWarning, match="storage is left out: ST1"):
        study = br.assess(optional, model="cascade", samples=500)
    assert (study.method, study.empty_stores) == ("importance", None)
    for ask in (lambda: study.loss_days, study.cvar, lambda: study.event_sizes, lambda: study.replay(0)):
        with pytest.raises(br.InputError, match='method="sequential"'):
            ask()


def test_only_what_needs_a_duration_asks_for_it():
    cause = pd.DataFrame({"name": ["both"], "components": "G1;G2", "forced_outage_rate": 0.05})
    system = ring().replace(common_causes=cause)
    study = br.assess(system, "sequential", samples=60)
    assert_holds(study.edns, br.assess(system, "enumeration").edns.value)
    assert study.lolf is None
    for ask in (study.cvar, lambda: br.assess(system.replace(storage=BATTERY))):
        with pytest.raises(br.InputError, match=r"mttr_h.* for both"):
            ask()
