"""Inputs that break other tools, and what the DC model must answer."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from small_systems import make_system, state

import bayesnet_rel as br
from opf_rel.shedding import RULES, Policy


def shed(system, *out, load=1.0, **settings):
    return br.DcOpf(system, **settings).curtail(state(system, *out), load)[0].round(6).tolist()


def test_no_bus_is_a_slack_bus():
    system = make_system({1: 0, 2: 0, 3: 30}, [(1, 50), (2, 50)], [(1, 2, 0.1, 0), (2, 3, 0.1, 0)])
    assert shed(system, "L1") == [0, 0, 0]


def test_a_lone_bus_serves_what_its_unit_can():
    system = make_system({1: 10}, [(1, 20)])
    assert (shed(system), shed(system, load=3)) == ([0], [10])


def test_with_every_branch_out_each_bus_sheds_its_own_deficit(rts24):
    local_mw = rts24.generators.groupby("bus")["pmax_mw"].sum().reindex(rts24.buses.index, fill_value=0)
    assert shed(rts24, *rts24.branches.index) == (rts24.buses["pd_mw"] - local_mw).clip(lower=0).tolist()


def test_two_branches_that_form_a_cut_act_as_if_deleted(rts24):
    answer = shed(rts24, "L5", "L10", shedding="priority")
    assert answer == shed(rts24.without("L5", "L10"), shedding="priority")
    assert answer[5] == sum(answer) == 136


def test_a_rating_of_zero_is_unlimited():
    assert shed(make_system({1: 0, 2: 900}, [(1, 1000)], [(1, 2, 0.1, 0)])) == [0, 0]


def test_a_negative_load_supplies_and_never_sheds():
    system = make_system({1: 50, 2: -20}, [(1, 35)], [(1, 2, 0.1, 0)])
    assert (shed(system), shed(system, "L1")) == ([0, 0], [15, 0])


def test_a_minimum_output_does_not_bind():
    system = make_system({1: 10}, [(1, 100)])
    assert shed(system.replace(generators=system.generators.assign(pmin_mw=50))) == [0]


def test_a_tie_takes_all_the_flow_from_a_parallel_line():
    system = make_system({1: 0, 2: 50}, [(1, 100)], [(1, 2, 0, 30), (1, 2, 0.1, 100)])
    assert (shed(system), shed(system, "L1")) == ([0, 20], [0, 0])


def test_a_negative_reactance_keeps_its_sign():
    system = make_system({1: 0, 2: 50}, [(1, 100)], [(1, 2, 0.1, 60), (1, 2, -0.2, 0)])
    assert shed(system) == [0, 20]  # the first line carries twice the transfer


def test_a_failed_phase_shifter_acts_as_if_deleted():
    system = make_system({1: 0, 2: 70}, [(1, 100)], [(1, 2, 0.1, 40, 2.0), (1, 2, 0.1, 40)])
    assert shed(system, "L1") == shed(system.without("L1")) == [0, 30]
    assert shed(system)[1] == pytest.approx(70 - (80 - 1000 * np.deg2rad(2)))


def test_unsorted_labels_are_kept():
    system = make_system({400: 0, 7: 10, 101: 5}, [(400, 50)], [(400, 101, 0.1, 0), (101, 7, 0.1, 0)])
    buses = br.assess(system, "enumeration").buses
    assert buses["lolp"].to_dict() == pytest.approx({400: 0, 7: 1 - 0.9**3, 101: 1 - 0.9**2})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"shedding": "priority"}, [0, 10, 0]),
        ({"shedding": "nearest"}, [0, 0, 10]),
        ({"shedding": "proportional"}, [0, 5, 5]),
        ({"weights": {2: 3.0, 3: 1.0}}, [0, 0, 10]),
    ],
)
def test_who_sheds_between_two_equal_loads(settings, expected):
    system = make_system({1: 0, 2: 20, 3: 20}, [(1, 30), (3, 15)], [(1, 2, 0.1, 0), (1, 3, 0.1, 0)])
    assert shed(system, "G2", **settings) == expected


@pytest.mark.parametrize("short_mw", [0.5e-4, 1.5e-4, 3e-4])
def test_system_and_bus_losses_agree_near_the_tolerance(short_mw):
    system = make_system({1: 10, 2: 10}, [(1, 20 - short_mw)], [(1, 2, 0.1, 0)])
    study = br.assess(system, "enumeration", shedding="proportional")
    by_bus = study.buses["lolp"]
    assert by_bus.max() <= study.lolp.value + 1e-15 <= by_bus.sum() + 2e-15
    assert study.lolp.value == pytest.approx(1 if short_mw > 2e-4 else 0.19)


def test_highs_solves_after_another_caller_has_set_its_threads():
    def after_another_caller():
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.addVar(0, 1)
        other.run()
        return shed(make_system({1: 0, 2: 30}, [(1, 20)], [(1, 2, 0, 0), (1, 2, 0, 0)]))  # a loop of ties

    with ThreadPoolExecutor(1) as pool:  # each thread has a scheduler of its own
        assert pool.submit(after_another_caller).result() == [0, 10]


def test_a_reactance_left_by_rounding_is_a_tie(monkeypatch):
    monkeypatch.delattr(highspy, "Highs")  # which would take every state
    system = make_system({1: 0, 2: 0, 3: 50}, [(1, 100)], [(2, 3, 0.1 + 0.2 - 0.3, 30), (1, 2, 0.1, 0)])
    assert shed(system) == [0, 0, 20]


def test_a_state_with_no_solution_is_not_taken_as_served():
    system = make_system({1: 0, 2: 1}, [(1, 10)], [(1, 2, 0.1, 5, 30.0), (1, 2, 0.1, 5)])
    assert np.isnan(shed(system)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda system: br.DcOpf(system, "nerest"), "nearest"),
        (lambda system: br.DcOpf(system, "priority", weights=[1] * 6), "not both"),
        (lambda system: br.DcOpf(system, weights={2: 1}), "each load bus"),
        (lambda system: br.DcOpf(system).curtail(np.zeros((2, 3))), r"\(states, 20\)"),
        (lambda system: br.DcOpf(system).curtail(np.full(20, 0.5)), "True"),
        (lambda system: br.DcOpf(system).curtail(np.zeros(20), load=80), "pass 0.8"),
        (lambda system: br.DcOpf("rbts"), "load_case"),
    ],
)
def test_bad_arguments_name_the_remedy(rbts, call, message):
    with pytest.raises(br.InputError, match=message):
        call(rbts)


def test_a_new_shedding_rule_is_one_entry(monkeypatch):
    monkeypatch.setitem(RULES, "largest", Policy(lambda system: -system.buses["pd_mw"]))
    system = make_system({1: 10, 2: 30}, [(1, 35)], [(1, 2, 0.1, 0)])
    assert (shed(system, shedding="priority"), shed(system, shedding="largest")) == ([5, 0], [0, 5])


def test_a_callers_highs_on_one_thread_still_solves_after_ours():
    def after_ours():
        br.marginal_value(br.load_case("rbts"), samples=5000)
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 1)
        other.addVar(0, 1)
        return other.run()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(after_ours).result() == highspy.HighsStatus.kOk
