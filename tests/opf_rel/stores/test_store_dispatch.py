"""The dispatch of storage and demand response, path by path."""

import numpy as np
import pandas as pd
import pytest
from plain_storage import engine_and_plain, stored_system
from scipy.optimize import linprog
from small_systems import make_system

import bayesnet_rel as br
from sampling import Sequential

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")


def certain(loads, units, branches=(), **tables):
    return make_system(
        loads, units, branches, 0.0, **{name: pd.DataFrame(each) for name, each in tables.items()}
    )


def hours_of(system, load, model="dc"):
    return br.assess(system, model=model, load=load, samples=1).replay(0)


@pytest.mark.parametrize(
    ("model", "seed"), [("dc", 7), ("dc", 17), ("dc", 26), ("transport", 5), ("copperplate", 12)]
)
def test_a_linear_programme_in_every_hour_gives_the_same_path(model, seed):
    system, load = stored_system(seed, awkward=seed % 2 == 1)
    study = br.assess(system, model=model, shedding="priority", load=load, samples=2)
    engine, plain = engine_and_plain(study, load, 1)
    np.testing.assert_allclose(engine, plain, atol=2e-4)
    assert np.ptp(engine[:, 1:], axis=0).max() > 1
    assert engine[:, 0].sum() == pytest.approx(study.tables["periods"].at[1, "energy_mwh"], abs=1e-6)


def test_the_general_solver_gives_the_same_path():
    """The compiled solver leaves a loop of ties, here between two idle buses, to HiGHS."""
    system, load = stored_system(17, awkward=True)
    ties = pd.DataFrame({"from_bus": 90, "to_bus": 91, "x_pu": 0.0, "forced_outage_rate": 0.0}, ["T1", "T2"])
    tied = system.replace(
        buses=pd.concat([system.buses, pd.DataFrame({"pd_mw": 0.0}, [90, 91])]).rename_axis("bus"),
        branches=pd.concat([system.branches, ties]).rename_axis("name"),
    )
    assert not br.DcOpf(tied).twin._prepared.solver.grid.is_factorised
    quick, slow = (
        br.assess(each, load=load, samples=2).replay(1).drop(columns="down") for each in (system, tied)
    )
    pd.testing.assert_frame_equal(quick, slow, atol=1e-3, rtol=0)


@pytest.mark.parametrize("seed", range(5))
def test_without_a_network_foresight_could_not_do_better_in_one_shortage(seed):
    rng, hours = np.random.default_rng(seed), 8
    power_mw, energy_mwh, short_mw = rng.uniform(2, 10, 4), rng.uniform(2, 40, 4), rng.uniform(0, 25, hours)
    system = certain({1: 100}, [(1, 50)], storage={"bus": 1, "power_mw": power_mw, "energy_mwh": energy_mwh})
    rows = np.vstack([np.kron(np.eye(hours), np.ones(4)), np.kron(np.ones(hours), np.eye(4))])
    bounds = [(0, mw) for mw in np.tile(power_mw, hours)]
    best = linprog(-np.ones(4 * hours), rows, np.r_[short_mw, energy_mwh], bounds=bounds)
    shed_mwh = hours_of(system, (50 + short_mw) / 100, "copperplate")["shed_mw"].sum()
    assert shed_mwh == pytest.approx(short_mw.sum() + best.fun, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_energy_is_conserved(seed):
    """What a store gains is spare power less its losses, and what it loses is load that was saved."""
    rng = np.random.default_rng(seed)
    storage = {"bus": 1, "power_mw": rng.uniform(5, 20, 3), "energy_mwh": rng.uniform(10, 80, 3)}
    storage |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    system = make_system({1: 50}, [(1, 20)] * 3, storage=pd.DataFrame(storage))
    hours = hours_of(system, rng.uniform(0.5, 1.4, 300), "copperplate")
    held_mwh = hours.filter(like="held_mwh")
    gain_mwh = held_mwh.sum(axis=1).diff().to_numpy()[1:]
    spare_mw, shed_mw = (
        (hours["capacity_mw"] - hours["load_mw"]).to_numpy()[:-1],
        hours["shed_mw"].to_numpy()[:-1],
    )
    is_short = spare_mw < 0
    np.testing.assert_allclose((0.9 * gain_mwh)[is_short], (spare_mw + shed_mw)[is_short], atol=1e-6)
    assert np.all((gain_mwh >= 0) & (gain_mwh <= 0.8 * spare_mw + 1e-6) & (shed_mw == 0) | is_short)
    assert np.all((held_mwh >= 0) & (held_mwh <= storage["energy_mwh"] + 1e-9))
    assert min(shed_mw.max(), gain_mwh.max(), -gain_mwh.min()) > 1


@pytest.mark.parametrize("model", ["dc", "transport", "copperplate"])
def test_unlimited_energy_is_a_unit_and_no_energy_is_nothing(model):
    stored, load = stored_system(4)
    system, method = stored.replace(storage=None, demand_response=None), Sequential(True, False)
    extra = pd.DataFrame({"bus": system.buses.index[-1], "forced_outage_rate": 0.2, "mttr_h": 5.0}, ["X"])
    extra = extra.rename_axis("name")

    def periods(system, method=method):
        return br.assess(system, method, model=model, load=load, samples=300).tables["periods"]

    as_unit = periods(system.replace(generators=pd.concat([system.generators, extra.assign(pmax_mw=12.0)])))
    unlimited = periods(system.replace(storage=extra.assign(power_mw=12, energy_mwh=np.inf)))
    pd.testing.assert_frame_equal(unlimited, as_unit, atol=1e-5, rtol=0)
    empty = periods(system.replace(storage=extra.assign(power_mw=12, energy_mwh=0)), "sequential")
    pd.testing.assert_frame_equal(empty, periods(system, "sequential"))
    assert empty["energy_mwh"].mean() > as_unit["energy_mwh"].mean() > 0


def test_a_store_charges_and_discharges_only_as_far_as_the_line_allows():
    storage = {"bus": [3], "power_mw": 50, "energy_mwh": 100, "initial_share": 0}
    system = certain({1: 0, 2: 20, 3: 0}, [(1, 30)], [(1, 2, 0.1, 24), (2, 3, 0.1, 8)], storage=storage)
    hours = hours_of(system, [0.5, 1, 2, 2])
    assert hours["ST1 held_mwh"].tolist() == pytest.approx([0, 8, 12, 4])
    assert hours["shed_mw"].tolist() == pytest.approx([0, 0, 8, 12])


def test_inflow_follows_its_profile_and_spills():
    reservoir = {"bus": [1], "power_mw": 9, "energy_mwh": 6, "charge_mw": 0, "initial_share": 0}
    reservoir |= {"inflow_mw": 10, "inflow_profile": "river", "self_discharge_per_h": 0.5}
    system = certain({1: 10}, [(1, 10)], storage=reservoir, availability={"river": [1, 0.2, 0, 0.1]})
    assert hours_of(system, [0.5, 1, 2, 2])["shed_mw"].tolist() == pytest.approx([0, 0, 7.5, 9])


def test_demand_that_is_not_paid_back_in_time_is_unserved_at_its_bus():
    demand = {"bus": [2], "power_mw": 5, "energy_mwh": 7, "payback_h": 2}
    system = certain({1: 16, 2: 4}, [(1, 20)], [(1, 2, 0.1, 0)], demand_response=demand)
    study = br.assess(system, load=[1.1, 1.1, 0.95, 0.5, 1.25], samples=1)
    assert study.replay(0)["shed_mw"].tolist() == pytest.approx([0, 0, 3, 0, 5])
    assert study.buses["eens_mwh"].tolist() == pytest.approx([0, 8])
