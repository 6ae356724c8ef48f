"""The AC models inside studies: right indices, every fallback counted, and any workers."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from small_systems import every_state, make_system, state

import bayesnet_rel as br
import sampling
from bayesnet_rel.cli import main
from opf_rel.ac import curtailment, ipopt
from opf_rel.ac.curtailment import LACKED_IPOPT, RELIEF_EVENTS, RULE_IGNORED, USED_IPOPT
from opf_rel.ac.programme import Relief

SWITCHED = RELIEF_EVENTS[Relief.SHUNTS]
SAMPLES = {"importance": 2000, "crude": 2000, "sequential": 10}


@pytest.fixture(scope="module")
def reactor():
    """Without the cable L1, the reactor at bus 2 pulls the voltage too low."""
    branches = [(1, 2, 0.05, 0), (1, 2, 0.4, 0), (2, 3, 0.1, 25)]
    system = make_system({1: 0, 2: 40, 3: 30}, [(1, 60), (1, 30)], branches)
    return system.replace(
        buses=system.buses.assign(bs_mvar=[0, -100, 0]), branches=system.branches.assign(r_pu=0.01)
    )


@pytest.fixture
def failing_solver(monkeypatch):
    minimise = curtailment.minimise
    monkeypatch.setattr(curtailment, "minimise", lambda *problem: (False, *minimise(*problem)[1:]))


@pytest.fixture
def ipopt_options(monkeypatch):
    pytest.importorskip("casadi")
    options = dict(ipopt._OPTIONS["ipopt"])
    monkeypatch.setitem(ipopt._OPTIONS, "ipopt", options)
    return options


def note_on(study, phrase):
    (note,) = (note for note in study.notes if phrase in note)
    return note


@pytest.mark.filterwarnings("ignore:.*may be too small")
@pytest.mark.parametrize("model", [br.AcOpf, br.Cascade])
@pytest.mark.parametrize("method", ["importance", "crude", "enumeration", "sequential", "ga"])
def test_methods_find_the_exact_indices_and_count_the_fallbacks(reactor, model, method):
    down, probability = every_state(reactor)
    shed_mw = (plain := model(reactor)).curtail(down).sum(axis=1)
    study = br.assess(reactor, method, model=model.name, samples=SAMPLES.get(method), progress=False)
    for estimate, exact in ((study.lolp, probability @ (shed_mw > 0)), (study.edns, probability @ shed_mw)):
        assert estimate.value == pytest.approx(exact, abs=4 * estimate.stderr + 1e-3 * exact)
    assert plain.events and all(note_on(study, phrase) for phrase in plain.events)


def test_a_study_counts_each_state_once_whatever_the_workers_and_keeps_it_when_saved(reactor, tmp_path):
    (plain := br.AcOpf(reactor)).curtail(every_state(reactor)[0])
    alone = br.assess(reactor, "crude", model="ac", samples=20_000, progress=False)
    with ThreadPoolExecutor(2) as pool:
        shared = br.assess(reactor, "crude", model="ac", samples=20_000, workers=pool, progress=False)
    shared.save(tmp_path / "ac.study")
    assert (alone.lolp, alone.notes) == (shared.lolp, br.load_study(tmp_path / "ac.study").notes)
    assert str(plain.events[SWITCHED]) in note_on(alone, SWITCHED).replace(".", "").split()


def test_ipopt_takes_over_and_is_counted(reactor, request):
    pytest.importorskip("casadi")
    expected_mw = br.AcOpf(reactor).curtail(state(reactor, "G2"))
    request.getfixturevalue("failing_solver")
    model = br.AcOpf(reactor)
    assert model.curtail(state(reactor, "G2")) == pytest.approx(expected_mw, abs=0.01)
    assert model.events == {USED_IPOPT: 1}


@pytest.mark.filterwarnings("ignore:.*may be too small")
@pytest.mark.parametrize("model", ["ac", "cascade"])
def test_without_ipopt_a_failure_is_a_counted_loss(reactor, model, failing_solver, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.warns(br.ReliabilityWarning, match="solver failed"):
        study = br.assess(reactor, "crude", model=model, samples=300, progress=False)
    assert study.solver_failures > 0 and study.lolp.value == pytest.approx(1)
    assert note_on(study, LACKED_IPOPT)
    with pytest.raises(RuntimeError, match="pip install"):
        br.AcOpf(reactor).operating_point([])
    with pytest.raises(ImportError, match="pip install"):
        br.AcOpf(reactor, solver="ipopt")


def test_a_failure_under_the_rule_keeps_the_least_curtailment(reactor, monkeypatch):
    expected_mw, minimise = br.AcOpf(reactor).curtail(state(reactor, "G2")), curtailment.minimise

    def only_least(network, demand, injections, *others):
        return not injections.growth.any(), *minimise(network, demand, injections, *others)[1:]

    monkeypatch.setattr(curtailment, "minimise", only_least)
    monkeypatch.setitem(sys.modules, "casadi", None)
    model = br.AcOpf(reactor, "proportional")
    assert model.curtail(state(reactor, "G2")).sum() == pytest.approx(expected_mw.sum(), abs=0.01)
    assert model.events[RULE_IGNORED] == 1


def test_an_ipopt_run_that_is_cut_short_is_no_answer(reactor, ipopt_options):
    ipopt_options["max_iter"] = 3
    assert np.isnan(br.AcOpf(reactor, solver="ipopt").curtail(state(reactor))).all()


def test_a_point_that_ipopt_only_accepts_is_still_accurate(reactor, ipopt_options):
    ipopt_options.update(tol=1e-30, acceptable_tol=1e3, acceptable_iter=1)
    own, accepted = (
        br.AcOpf(reactor, solver=solver).curtail(state(reactor, "G2")).sum() for solver in ("auto", "ipopt")
    )
    assert accepted == pytest.approx(own, abs=0.01)


def test_an_interrupt_inside_ipopt_is_not_a_solver_failure(reactor, ipopt_options, monkeypatch):
    import casadi

    monkeypatch.setattr(casadi.Function, "stats", lambda _: {"return_status": "NonIpopt_Exception_Thrown"})
    with pytest.raises(KeyboardInterrupt):
        br.AcOpf(reactor, solver="ipopt").curtail(state(reactor))


@pytest.mark.parametrize("kind", [br.AcOpf, br.Cascade])
def test_states_are_evaluated_alike_on_threads_and_processes(reactor, kind):
    down = np.tile(every_state(reactor)[0], (4, 1))
    load, plain = np.resize([1.0, 0.7, 1.1], len(down)), kind(reactor)
    expected_mw = plain.curtail(down, load)
    with ThreadPoolExecutor(2) as pool:
        for workers in (1, 2, pool):
            model = kind(reactor)
            assert (sampling.evaluate(model, down, load, workers=workers) == expected_mw).all()
            assert model.events == plain.events != {}
        assert sampling.evaluate(model, down[:0], workers=pool).shape == (0, 3)
        with pytest.raises(br.InputError, match="each of the 128 states"):
            sampling.evaluate(model, down, load[1:], workers=pool)


def test_rts24_agrees_with_the_reference_when_branches_never_fail(rts24):
    rates = dict.fromkeys(["failure_rate_per_yr", "mttf_h"], np.nan) | {"forced_outage_rate": 0.0}
    system = rts24.replace(branches=rts24.branches.assign(**rates))
    study = br.assess(system, "crude", model="ac", samples=4000, frequency=False, progress=False)
    assert study.lolp.value == pytest.approx(0.107, abs=3 * study.lolp.stderr)
    assert study.lolp.low > 0.0846  # the DC model's


@pytest.mark.filterwarnings("ignore:.*may be too small")
def test_analyze_gives_indices_and_causes(rbts):
    arguments = ["analyze", "rbts", "--model", "ac", "--method", "crude", "--samples", "3000", "--json"]
    result = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)
    assert result["indices"]["lolp"]["value"] == br.assess(rbts, "crude", model="ac", samples=3000).lolp.value
    assert "G1" in json.dumps(result["causes"])
