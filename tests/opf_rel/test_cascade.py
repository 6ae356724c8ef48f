"""The cascade's steps on systems small enough to follow by hand, and its accounts on larger ones."""

import numpy as np
import pytest
from ac_references import connected_states, pypower_case
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import ppoption, runpf
from pypower.idx_brch import PF, PT, QF, QT
from pypower.idx_bus import BUS_TYPE
from pypower.idx_gen import GEN_BUS, PG, VG
from small_systems import make_system, random_system, state

import bayesnet_rel as br
from opf_rel.cascade import REMEDIES


def chain(rating_mva):
    """A unit, two empty buses and two loads in a row. Only the first branch has a rating."""
    branches = [(1, 2, 0.01, rating_mva), (2, 3, 0.01, 0), (3, 4, 0.01, 0)]
    return make_system({1: 0, 2: 0, 3: 20, 4: 80}, [(1, 200)], branches)


def assert_log_accounts_for_everything(model, down):
    system, log = model.system, model.event_log(down)
    by_bus = log.groupby("bus")["lost_mw"].sum().reindex(system.buses.index, fill_value=0)
    assert by_bus.to_numpy() == pytest.approx(model.curtail(down)[0], abs=1e-9)
    assert (by_bus <= system.buses["pd_mw"].clip(lower=0) + 1e-9).all()
    outages, trips = (log[log["action"] == action] for action in ("outage", "trip"))
    assert outages["component"].tolist() == list(np.compress(down, system.components))
    assert (trips["loading"] > 1).all() and (system.branches["rating_mva"][trips["component"]] > 0).all()
    gone = [*outages["component"], *trips["component"]]
    assert len(set(gone)) == len(gone)
    return by_bus.to_numpy(), np.isin(system.components, gone)


def test_a_state_with_an_operating_point_loses_nothing():
    assert br.Cascade(chain(120)).event_log([]).empty


@pytest.mark.parametrize(("radius", "steps", "lost_mw"), [(1, 13, [13, 0]), (2, 3, [3, 12])])
def test_loads_within_the_radius_shed_in_steps_of_5_percent(radius, steps, lost_mw):
    model = br.Cascade(system := chain(87.5), radius=radius)
    assert model.curtail(state(system))[0, 2:] == pytest.approx(lost_mw)
    log = model.event_log([])
    assert log["step"].max() == steps and set(log["action"]) == {"shed"} and set(log["component"]) == {"L1"}


def test_the_branch_trips_after_20_steps_and_the_grid_splits():
    log = br.Cascade(chain(50)).event_log([])
    assert log["action"].tolist() == ["shed"] * 20 + ["trip", "blackout"]
    assert log["lost_mw"].tolist() == pytest.approx([1] * 20 + [0, 80])
    assert log["loading"].iloc[[0, 20]].tolist() == pytest.approx([2, 1.6], abs=0.01)


def test_a_trip_overloads_the_next_branch():
    branches = [(1, 2, 0.01, 30), (1, 2, 0.01, 60), (2, 3, 0.01, 0)]
    log = br.Cascade(make_system({1: 0, 2: 0, 3: 100}, [(1, 200)], branches), radius=0).event_log([])
    assert log["component"][log["action"] == "trip"].tolist() == ["L1", "L2"]
    assert log["lost_mw"].sum() == pytest.approx(100)


def test_a_lone_bus_serves_what_its_unit_can():
    system = make_system({1: 30, 2: 10, 3: 5}, [(1, 20), (2, 20)], [(1, 2, 0.1, 0), (2, 3, 0.1, 0)])
    assert br.Cascade(system).curtail(state(system, "L1", "L2"))[0] == pytest.approx([10, 0, 5])


@pytest.mark.parametrize(
    ("remedy", "lost_mw"), [("curtail", 12), ("shed", 15), ("blackout", 100), ("accept", 0)]
)
def test_remedies_for_a_shortage_without_overload(remedy, lost_mw):
    model = br.Cascade(
        system := make_system({1: 0, 2: 100}, [(1, 88)], [(1, 2, 0.01, 0)]), on_no_overload=remedy
    )
    assert model.curtail(state(system)).sum() == pytest.approx(lost_mw, abs=0.01)
    assert list(model.events.items()) == [
        ("had an island with no operating point and no overloaded branch", 1)
    ]


@pytest.mark.parametrize(
    ("remedy", "lost_mw"), [("curtail", 86.16), ("shed", 90), ("blackout", 200), ("accept", 0)]
)
def test_remedies_for_a_power_flow_that_diverges(remedy, lost_mw):
    model = br.Cascade(
        system := make_system({1: 0, 2: 200}, [(1, 500)], [(1, 2, 0.5, 0)]), on_divergence=remedy
    )
    assert model.curtail(state(system)).sum() == pytest.approx(lost_mw, abs=0.01)
    assert model.events == {"had an island whose power flow diverged": 1}


def test_the_first_overload_is_the_one_that_pypower_finds():
    system = br.load_case("ieee30")
    model, compared = br.Cascade(system), 0
    for down in connected_states(system, 20, np.r_[np.zeros(6), np.full(41, 0.12)]):
        overloads = model.event_log(down).dropna(subset="loading")
        if len(overloads):
            case, base_mw = pypower_case(system, down), system.generators["pg_base_mw"].to_numpy()
            case["gen"][:, PG] = base_mw * system.buses["pd_mw"].sum() / base_mw.sum()
            case["gen"][:, VG] = system.generators["vset_pu"]
            at = case["gen"][:, GEN_BUS].astype(int)
            case["bus"][at, BUS_TYPE] = np.maximum(case["bus"][at, BUS_TYPE], 2)
            flows = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
            mva = np.maximum(*(np.hypot(*flows[:, end].T) for end in ([PF, QF], [PT, QT])))
            loading = mva / system.branches["rating_mva"]
            assert overloads["component"].iloc[0] == loading.idxmax()
            assert overloads["loading"].iloc[0] == pytest.approx(loading.max())
            compared += 1
    assert compared >= 4


def test_on_ieee30_the_log_is_complete_and_what_is_left_can_be_served():
    system = br.load_case("ieee30")
    model, opf, trips = br.Cascade(system), br.AcOpf(system), 0
    for down in np.random.default_rng(0).random((20, 47)) < np.r_[np.zeros(6), np.full(41, 0.2)]:
        lost_mw, gone = assert_log_accounts_for_everything(model, down)
        left = 1 - lost_mw / system.arrays.pd_mw.clip(min=1e-9)
        assert opf.curtail(gone, left.clip(min=0)[None]).sum() < 0.05
        trips += gone.sum() - down.sum()
    assert trips > 0


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.integers(0, 2), st.sampled_from(REMEDIES), st.sampled_from(REMEDIES))
def test_every_cascade_ends_and_is_accounted_for(seed, radius, on_no_overload, on_divergence):
    system = random_system(seed)
    model = br.Cascade(system, radius=radius, on_no_overload=on_no_overload, on_divergence=on_divergence)
    assert_log_accounts_for_everything(
        model, np.random.default_rng(seed).random(len(system.components)) < 0.15
    )


def test_the_order_of_states_changes_nothing(rts24):
    down = np.random.default_rng(0).random((20, 70)) < 0.1
    assert (br.Cascade(rts24).curtail(down) == br.Cascade(rts24).curtail(down[::-1])[::-1]).all()


@pytest.mark.parametrize("setting", [{"radius": -1}, {"radius": 1.5}, {"on_divergence": "ignore"}])
def test_mistakes_are_named(rbts, setting):
    with pytest.raises(br.InputError, match=next(iter(setting))):
        br.Cascade(rbts, **setting)
