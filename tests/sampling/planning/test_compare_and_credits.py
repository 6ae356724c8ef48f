"""Differences, credits and margins against exact answers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, eventful_system
from exact_indices import exact_indices, ring
from planning_cases import RATES, four_hour_system, with_rows, with_unit
from small_systems import make_system

import bayesnet_rel as br

HOURS = (0.7, 1.0, 0.9)


def assert_near(estimate, exact):
    assert 0 < estimate.stderr < 0.25 * abs(exact)
    assert abs(estimate.value - exact) <= 4 * estimate.stderr


def enumerated(system, **arguments):
    return br.assess(system, "enumeration", samples=4096, **arguments)


@pytest.mark.parametrize(
    ("pmax_mw", "rate", "change", "elcc", "efc"),
    [(400, 0.12, -1009.018, 247.967, 224.986), (50, 0.01, -391.852, 49.394, 49.392)],
)
def test_convolution_gives_the_reference_credits(rts24, pmax_mw, rate, change, elcc, efc):
    other, exactly = with_unit(rts24, 13, pmax_mw, rate), {"method": "convolution", "load": "rts"}
    assert br.compare(rts24, other, **exactly).eens.value == pytest.approx(change, abs=1e-3)
    for kind, expected in (("elcc", elcc), ("efc", efc)):
        credit = br.capacity_credit(rts24, other, kind, **exactly)
        assert (credit.kind, credit.unit, credit.value) == ("exact", "MW", pytest.approx(expected, abs=1e-3))


def test_convolution_gives_the_reference_margin_in_days(rts24):
    margin = br.load_margin(rts24, lole_days=0.1, method="convolution", load="rts")
    assert (margin.value, margin.target.unit) == (pytest.approx(0.87135, abs=1e-5), "d/yr")


@pytest.mark.parametrize(("kind", "exact"), [("elcc", 7.3738), ("efc", 8.2376)])
def test_credits_of_the_four_hour_system(kind, exact):
    base, load = four_hour_system()
    other = with_unit(base, 1, 10, 0.1)
    assert br.capacity_credit(base, other, kind, method="convolution", load=load).value == pytest.approx(
        exact, abs=1e-4
    )
    sampled = br.capacity_credit(base, other, kind, load=load)
    assert_near(sampled, exact)
    assert sampled.high - sampled.low <= 2 * 0.01 * 10
    assert sampled.curve["risk"].is_monotonic_increasing == (kind == "elcc")


@pytest.mark.parametrize("method", ["importance", "crude"])
def test_every_index_of_a_comparison_is_right(method):
    base = ring()
    other = with_rows(base.without("G2"), "branches", from_bus=1, to_bus=3, x_pu=0.1, name="new", **RATES)
    exact = [exact_indices(each, br.DcOpf(each), HOURS, 3) for each in (base, other)]
    change = br.compare(base, other, method=method, load=HOURS, samples=40_000)
    for name in ("lolp", "edns", "lolf"):
        found, was = getattr(change, name), exact[0][name][-1]
        assert abs(found.value - (exact[1][name][-1] - was)) < 4 * found.stderr < 0.3 * was
    before, after = (3 * each["lolp"][-1] / each["lolf"][-1] for each in exact)
    assert abs(change.lold.value - (after - before)) < 4 * change.lold.stderr
    by_bus = 3 * (exact[1]["edns"] - exact[0]["edns"])[:-1]
    assert np.all(abs(change.buses["eens_mwh"] - by_bus) <= 4 * change.buses["eens_stderr"])


def test_a_small_change_has_a_small_error():
    base = ring()
    change = br.compare(base, with_unit(base, 2, 0.01), samples=5000, frequency=False)
    assert_near(change.eens, enumerated(with_unit(base, 2, 0.01)).eens.value - enumerated(base).eens.value)
    assert change.eens.stderr < change.base["eens"].stderr / 100
    same = br.compare(base, base, samples=2000).eens
    assert same.value == 0 and same.low < 0 < same.high


def test_systems_that_differ_in_their_further_tables_are_paired():
    base = eventful_system()
    weather = base.conditions.assign(probability=[0.7, 0.3])
    other = base.replace(conditions=weather, maintenance=None, unit_states=None).without("tower")
    before, after = (enumerated(each, load=LOAD, load_uncertainty=0.05) for each in (base, other))
    change = br.compare(base, other, load=LOAD, load_uncertainty=0.05, samples=30_000, frequency=False)
    assert_near(change.eens, after.eens.value - before.eens.value)
    assert_near(change.other["lole_days"], after.lole_days.value)
    assert_near(change.cost, after.buses["cost"].sum() - before.buses["cost"].sum())
    assert change.eens.stderr < np.hypot(change.base["eens"].stderr, change.other["eens"].stderr)


def test_interruption_cost_is_energy_times_price():
    buses = enumerated(eventful_system(), load=LOAD).buses
    assert buses["cost"].tolist() == pytest.approx((buses["eens_mwh"] * [1000, 2000, 3000]).tolist())
    assert buses["cost"].iloc[1] > 0


def test_wind_added_to_a_system_of_one_hour():
    base = make_system({1: 25}, [(1, 10)] * 3)
    wind = base.replace(availability=pd.DataFrame({"wind": [0, 0.2, 1]}))
    wind = with_rows(wind, "generators", name="farm", bus=1, pmax_mw=10, profile="wind", **RATES)
    exact = br.capacity_credit(base, wind, method="convolution")
    assert 1 < exact.value < 4
    assert_near(br.capacity_credit(base, wind), exact.value)


@pytest.mark.parametrize(("kind", "bus"), [("elcc", 1), ("elcc", 3), ("efc", 3)])
def test_a_perfect_unit_is_worth_its_size_at_its_own_bus(kind, bus):
    """Under a storm too, which must not scale the added load. Bus 1 has no load of its own."""
    base = eventful_system()
    credit = br.capacity_credit(base, with_unit(base, bus, 7), kind, bus=bus, load=LOAD, samples=3000)
    assert credit.value == pytest.approx(7, abs=0.02)


@pytest.mark.parametrize("kind", ["elcc", "efc"])
def test_a_line_has_a_credit_and_its_loss_a_negative_one(kind):
    full = ring()
    gain = br.capacity_credit(full.without("L3"), full, kind, method="enumeration")
    loss = br.capacity_credit(full, full.without("L3"), kind, method="enumeration")
    assert loss.value < 0 < gain.value
    assert_near(br.capacity_credit(full, full.without("L3"), kind, samples=8000), loss.value)


def test_a_margin_meets_its_standard():
    exact = br.load_margin(ring(), eens=3.0, method="enumeration", load=HOURS)
    assert enumerated(ring(), load=np.multiply(HOURS, exact.value)).eens.value == pytest.approx(3.0)
    assert_near(br.load_margin(ring(), eens=3.0, load=HOURS, cov=0.03), exact.value)


def test_a_margin_on_a_step_of_lole():
    margin = br.load_margin(make_system({1: 25}, [(1, 10)] * 3), lole=500, samples=4000)
    assert margin.value == pytest.approx(20 / 25, abs=1e-4)


def test_questions_without_an_answer_get_a_sentence():
    safe = make_system({1: 5}, [(1, 10)], unavailability=0.0)
    with pytest.raises(br.InputError, match="no risk to match"):
        br.capacity_credit(safe, with_unit(safe, 1, 5), method="convolution")
    with pytest.raises(br.InputError, match="no risk to match"):
        br.capacity_credit(safe, with_unit(safe, 1, 5), samples=500)
    with pytest.raises(br.InputError, match="nothing to compare"):
        br.compare(safe, safe, samples=500)
    with pytest.raises(br.InputError, match=r"cannot meet 2\.4 h/yr at any load"):
        br.load_margin(make_system({1: 5}, [(1, 10)]), lole=2.4, samples=500)
    with pytest.raises(br.InputError, match="even at 10 times"):
        br.load_margin(safe, lole=9000, method="convolution")
    radial = make_system({1: 0, 2: 5}, [(1, 10)], [(1, 2, 0.1, 0)])
    with pytest.raises(br.InputError, match="No amount of firm capacity at bus 1"):
        br.capacity_credit(radial, with_unit(radial, 2, 5, 0.1), "efc", bus=1, method="enumeration")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "elc"}, "Did you mean 'elcc'"),
        ({"metric": "lolf"}, "Unknown metric"),
        ({"bus": 9}, "Unknown bus"),
        ({"sed": 1}, "Did you mean 'seed'"),
        ({"checkpoint": "x"}, "takes no checkpoint"),
        ({"cov": 5}, "cov must lie"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.capacity_credit(ring(), ring(), **arguments)


@pytest.mark.parametrize("standard", [{}, {"lole": 0}, {"lole": "2"}, {"lole": 1, "eens": 1}])
def test_bad_standards(standard):
    with pytest.raises(br.InputError, match="standard"):
        br.load_margin(ring(), **standard)


class OneBus:
    seconds_per_state = 1e-6

    def __init__(self, system):
        self.arrays = system.arrays

    def curtail(self, down, load=1.0):
        pd_mw, pmax_mw = self.arrays.pd_mw, self.arrays.pmax_mw
        short_mw = (load * pd_mw.sum() - ~down[:, : len(pmax_mw)] @ pmax_mw).clip(min=0)
        return np.outer(short_mw, pd_mw / pd_mw.sum())


def test_models_as_objects():
    base, few = ring(), {"method": "crude", "samples": 2000, "frequency": False}
    other = with_unit(base, 2, 20, 0.1)
    expected = br.compare(base, other, model="copperplate", **few).eens.value
    for model in (br.Copperplate(base), OneBus):
        assert br.compare(base, other, model=model, **few).eens.value == pytest.approx(expected)
    with pytest.raises(br.InputError, match="model=MyModel"):
        br.compare(base, other, model=OneBus(base), **few)
    own, built_in = (
        br.load_margin(base, eens=10_000, model=each, **few) for each in (OneBus(base), "copperplate")
    )
    assert own.value == pytest.approx(built_in.value)


def test_workers_change_nothing_and_a_cap_is_told():
    base, other = ring(), ring().without("G3")
    with pytest.warns(br.ReliabilityWarning, match="cap of 40,000"), ThreadPoolExecutor(2) as pool:
        one, two = (br.compare(base, other, cov=1e-4, max_samples=40_000, workers=each) for each in (1, pool))
    assert one.indices == two.indices and not one.converged
