"""`AcOpf` against closed forms, PYPOWER, Ipopt and an independent power flow."""

import pickle

import numpy as np
import pandas as pd
import pytest
from ac_references import PlainIpopt, connected_states, power_flow_errors, pypower_shed_mw
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import make_system, random_system, state

import bayesnet_rel as br
from opf_rel.ac import curtailment
from opf_rel.ac.base import STRANDED_INFEED
from opf_rel.ac.curtailment import DEAD_ISLAND, RELIEF_EVENTS, TOLERANCE_MW
from opf_rel.ac.programme import Relief

RULES = ("nearest", "priority", "proportional")


def shed(system, *names, load=1.0, **options):
    return br.AcOpf(system, **options).curtail(state(system, *names), load)[0]


def close_to(expected_mw):
    return pytest.approx(expected_mw, abs=TOLERANCE_MW)


def with_columns(system, table, **columns):
    return system.replace(**{table: getattr(system, table).assign(**columns)})


def assert_is_a_power_flow_within_limits(system, down, model, load=1.0):
    point = model.operating_point(down, load)
    errors = power_flow_errors(system, down, point, load)
    assert max(errors.pop("voltage"), errors.pop("voltage limit")) < 1e-5
    assert max(errors.values()) <= TOLERANCE_MW, errors
    assert point["shed_mw"].to_numpy() == pytest.approx(model.curtail(down, load)[0])


def test_a_voltage_limit_gives_the_closed_form():
    system = make_system({1: 0, 2: 200}, [(1, 500)], [(1, 2, 0.5, 0)])
    most_mw = 100 * 0.9 * np.sqrt(1.1**2 - 0.9**2) / 0.5
    assert shed(system) == close_to([0, 200 - most_mw])


def test_a_rating_limits_apparent_power_at_constant_power_factor():
    system = with_columns(
        make_system({1: 0, 2: 80}, [(1, 500)], [(1, 2, 1e-5, 50)]), "buses", qd_mvar=[0, 60]
    )
    assert shed(system) == close_to([0, 40])


def test_a_reactive_limit_sheds_load_and_a_condenser_restores_it():
    system = with_columns(make_system({1: 80}, [(1, 500)]), "buses", qd_mvar=60)
    system = with_columns(system, "generators", qmin_mvar=0, qmax_mvar=15)
    assert shed(system) == close_to([60])
    assert shed(with_columns(system, "buses", condenser_qmax_mvar=30)) == close_to([20])


@pytest.mark.parametrize(
    ("case", "names"),
    [("rts24", ["G22", "G23", "L7"]), ("ieee30", ["L10"]), ("ieee57", ["L42"])],
)
def test_least_curtailment_agrees_with_pypower(case, names):
    system = br.load_case(case)
    expected_mw = pypower_shed_mw(system, state(system, *names)[0])
    assert expected_mw > 0.1
    assert shed(system, *names).sum() == close_to(expected_mw)


@pytest.mark.parametrize(("case", "unavailability"), [("rts24", 0.12), ("ieee30", 0.06), ("ieee57", 0.04)])
def test_least_curtailment_agrees_with_a_plain_ipopt_problem(case, unavailability):
    pytest.importorskip("casadi")
    system = br.load_case(case)
    model, plain, compared = br.AcOpf(system), PlainIpopt(system), []
    for down in connected_states(system, 8, unavailability):
        model.events.clear()
        own_mw, expected_mw = model.curtail(down).sum(), plain.shed_mw(down)
        assert bool(model.events) == np.isnan(expected_mw)  # relief is used only where there is no solution
        if not model.events:
            assert own_mw == pytest.approx(expected_mw, abs=2 * TOLERANCE_MW)
            compared.append(own_mw)
    assert np.count_nonzero(compared) >= 2


@pytest.mark.parametrize("shedding", RULES)
def test_the_two_solvers_agree_by_bus(rts24, shedding):
    pytest.importorskip("casadi")
    names = ("G22", "G23", "L10", "L11")  # a shortage, a switched shunt and an island
    assert shed(rts24, *names, shedding=shedding) == pytest.approx(
        shed(rts24, *names, shedding=shedding, solver="ipopt"), abs=0.05
    )


@pytest.mark.parametrize("case", ["rbts", "rts24", "ieee30", "ieee57", "ieee118", "ieee300"])
def test_solutions_are_power_flows_within_every_limit(case):
    system = br.load_case(case)
    model, components = br.AcOpf(system), len(system.components)
    for down in np.random.default_rng(1).random((5, components)) < 5 / components:
        assert_is_a_power_flow_within_limits(system, down, model)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from(RULES))
def test_random_networks_give_power_flows_and_no_less_than_the_shortage(seed, shedding):
    system, rng = random_system(seed, awkward=False), np.random.default_rng(seed)
    system = with_columns(system, "buses", qd_mvar=0.3 * system.buses["pd_mw"])
    system = with_columns(system, "branches", r_pu=0.02, shift_deg=rng.choice([0, 0.5], len(system.branches)))
    down, model = rng.random(len(system.components)) < 0.15, br.AcOpf(system, shedding)
    shed_mw = model.curtail(down)[0]
    assert (shed_mw >= 0).all() and (shed_mw <= system.buses["pd_mw"]).all()
    assert shed_mw.sum() >= br.Copperplate(system).curtail(down).sum() - len(shed_mw) * TOLERANCE_MW
    if (shed_mw < system.buses["pd_mw"]).any():
        assert_is_a_power_flow_within_limits(system, down, model)


def test_every_island_serves_what_its_own_units_can():
    system = make_system({400: 10, 7: 30, 101: 5}, [(400, 20), (7, 20)], [(400, 7, 0.1, 0), (7, 101, 0.1, 0)])
    assert shed(system, "L1", "L2") == close_to([0, 10, 5])
    assert br.AcOpf(system).operating_point(["L2"]).loc[101, ["vm_pu", "shed_mw"]].tolist() == [0, 5]


def test_an_open_branch_to_an_empty_stub_changes_nothing():
    system = make_system({1: 0, 2: 200, 3: 0}, [(1, 500)], [(1, 2, 0.5, 0), (2, 3, 0.1, 0)])
    assert shed(system, "L2") == close_to(shed(system))


def test_an_outage_of_a_phase_shifter_equals_its_deletion():
    system = make_system({1: 0, 2: 90}, [(1, 500)], [(1, 2, 0.1, 50), (1, 2, 0.1, 50, 3)])
    assert shed(system, "L2") == close_to(shed(system.without("L2")))
    assert abs(shed(system).sum() - shed(with_columns(system, "branches", shift_deg=0)).sum()) > 10


@pytest.mark.parametrize("shift_deg", [30, 150, 180, 330])
def test_a_vector_group_turns_the_angles_and_nothing_else(rts24, shift_deg):
    turned = with_columns(rts24, "branches", shift_deg=shift_deg * (rts24.arrays.tap != 1))
    model = br.AcOpf(turned)
    after, before = (each.operating_point(["G22", "G23"]) for each in (model, br.AcOpf(rts24)))
    assert after["shed_mw"].to_numpy() == close_to(before["shed_mw"].to_numpy())
    turn = np.exp(1j * np.radians(after["va_deg"] - before["va_deg"]))
    assert turn[1] / turn[13] == pytest.approx(np.exp(1j * np.radians(shift_deg)), abs=1e-3)


def test_ties_and_series_capacitors_are_solved():
    system = make_system({1: 0, 2: 30, 3: 30}, [(1, 50)], [(1, 2, 0, 0), (2, 3, -0.02, 0)])
    assert shed(system).sum() == close_to(10)


@pytest.mark.parametrize("x_pu", [1e-8, 0.1 + 0.2 - 0.3])
def test_a_tiny_impedance_is_a_tie(x_pu):
    system = make_system({1: 0, 2: 30, 3: 30}, [(1, 50)], [(1, 2, x_pu, 0), (2, 3, 0.1, 0)])
    assert shed(system).sum() == close_to(10)


@pytest.mark.parametrize("base_mva", [0.1, 1, 100, 10_000])
def test_the_answer_does_not_depend_on_the_mva_base(base_mva):
    scale = base_mva / 100
    system = make_system({1: 0, 2: 6000}, [(1, 5000)], [(1, 2, 0.002 * scale, 0)], base_mva=base_mva)
    system = with_columns(with_columns(system, "buses", qd_mvar=[0, 1800]), "branches", b_pu=0.5 / scale)
    assert shed(system) == close_to([0, 1000])
    assert_is_a_power_flow_within_limits(system, state(system)[0], br.AcOpf(system))


def test_a_negative_load_helps_but_is_never_shed():
    system = make_system({1: 50, 2: -20}, [(1, 20)], [(1, 2, 0.1, 0)])
    assert shed(system) == close_to([10, 0])
    assert shed(system, "L1") == close_to([30, 0])


def test_a_dc_line_feeds_only_an_area_that_has_a_unit():
    line = pd.DataFrame({"from_bus": [1], "to_bus": 2, "pmax_mw": 25})
    model = br.AcOpf(system := make_system({1: 0, 2: 50}, [(1, 100), (2, 10)], dc_lines=line))
    assert model.curtail(state(system))[0] == close_to([0, 15]) and not model.events
    assert model.curtail(state(system, "G2"))[0] == close_to([0, 50])
    assert model.events == {STRANDED_INFEED: 1}


@pytest.mark.parametrize("shedding", RULES)
def test_without_losses_or_limits_the_rules_are_those_of_the_dc_model(rts24, shedding):
    ideal = with_columns(rts24, "branches", r_pu=0, rating_mva=0)
    ideal = with_columns(ideal, "buses", condenser_qmin_mvar=-999, condenser_qmax_mvar=999)
    down = np.vstack([state(ideal, "G22", "G23"), state(ideal, "G12", "G13", "G14", "G32")])
    ac_mw, dc_mw = (model(ideal, shedding).curtail(down) for model in (br.AcOpf, br.DcOpf))
    assert ac_mw == pytest.approx(dc_mw, abs=0.1)
    assert ((ac_mw > 0) == (dc_mw > 0)).all()


def test_a_stronger_rule_outweighs_losses(rts24):
    least, ruled = (shed(rts24, "G22", "G23", shedding="priority", rule_strength=each) for each in (1e-3, 10))
    cheapest = rts24.buses["cost_per_kwh"].argmin()
    assert least[cheapest] == 0 and ruled[cheapest] == close_to(rts24.arrays.pd_mw[cheapest])
    assert least.sum() < ruled.sum()


def test_feasibility_only_loses_whole_islands_in_the_same_states(rts24):
    down = np.random.default_rng(0).random((60, 70)) < np.r_[np.full(32, 0.1), np.zeros(38)]
    is_lost = br.AcOpf(rts24).curtail(down).any(axis=1)
    assert 0 < is_lost.sum() < len(down)
    assert br.AcOpf(rts24, feasibility_only=True).curtail(down).sum(axis=1) == close_to(2850.0 * is_lost)


def test_the_reactor_at_bus_6_is_switched_off_when_its_cable_fails(rts24):
    model = br.AcOpf(rts24)
    model.curtail(np.vstack([state(rts24, "L10"), state(rts24), state(rts24, "L10")]))
    assert model.events == {RELIEF_EVENTS[Relief.SHUNTS]: 2}
    assert_is_a_power_flow_within_limits(rts24, state(rts24, "L10")[0], model)


def test_line_charging_that_nothing_can_absorb_gets_counted_slack():
    system = with_columns(make_system({1: 0, 2: 10}, [(1, 50)], [(1, 2, 0.01, 0)]), "branches", b_pu=0.5)
    model = br.AcOpf(with_columns(system, "generators", qmin_mvar=0, qmax_mvar=10))
    assert not model.curtail(state(system)).any()
    assert model.events == {RELIEF_EVENTS[Relief.SLACK]: 1}
    assert model.operating_point([])["slack_mvar"].sum() == pytest.approx(-50 * 0.9**2, abs=0.1)


def test_an_island_that_cannot_cover_its_own_losses_is_lost():
    model = br.AcOpf(system := with_columns(make_system({1: 3}, [(1, 5)]), "buses", gs_mw=20))
    assert model.curtail(state(system))[0] == close_to([3])
    assert model.events == {DEAD_ISLAND: 1}


def test_equivalent_states_are_solved_once(rts24, monkeypatch):
    solves, minimise = [], curtailment.minimise
    monkeypatch.setattr(curtailment, "minimise", lambda *problem: solves.append(1) or minimise(*problem))
    br.AcOpf(rts24).curtail(np.vstack([state(rts24, twin) for twin in ("G12", "G13", "G14", "G12")]))
    assert len(solves) == 1


def test_answers_do_not_depend_on_order_memory_or_pickling(rts24, monkeypatch):
    down, model = np.random.default_rng(2).random((30, 70)) < 0.1, br.AcOpf(rts24, rule_strength=0.1)
    first = model.curtail(down)
    assert (model.curtail(down) == first).all()
    monkeypatch.setattr(curtailment, "_REMEMBERED_BUSES", 50)
    assert (pickle.loads(pickle.dumps(model)).curtail(down[::-1])[::-1] == first).all()


def test_each_state_can_have_its_own_load():
    model = br.AcOpf(make_system({1: 30}, [(1, 20)]))
    assert model.curtail(np.zeros((3, 1)), [0, 1, 2])[:, 0] == close_to([0, 10, 40])


@pytest.mark.parametrize("name", ["case_ACTIVSg200.m", "pglib_opf_case89_pegase.m"])
def test_field_cases_give_power_flows_within_every_limit(field_files, name):
    system = br.load_case(field_files / name)
    model, components = br.AcOpf(system), len(system.components)
    assert not model.curtail(state(system)).any()
    for down in np.random.default_rng(0).random((3, components)) < 4 / components:
        assert_is_a_power_flow_within_limits(system, down, model)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda system: br.AcOpf(system, "closest"), "shedding rule"),
        (lambda system: br.AcOpf(system, solver="pips"), "ipopt"),
        (lambda system: br.AcOpf(system, rule_strength=0), "rule_strength"),
        (lambda system: br.AcOpf(system, feasibility_only="yes"), "True or False"),
        (lambda system: br.AcOpf(system).operating_point(["L99"]), "L99"),
        (lambda system: br.AcOpf(system).operating_point(np.zeros((2, 20))), "one state"),
        (lambda system: br.AcOpf(system).operating_point([], load=[1, 1]), "each of the 6 buses"),
    ],
)
def test_mistakes_are_named(rbts, mistake, message):
    with pytest.raises(br.InputError, match=message):
        mistake(rbts)
