"""Marginal values against finite differences."""

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, eventful_system
from exact_indices import ring
from planning_cases import with_unit
from small_systems import make_system, random_system

import bayesnet_rel as br
from cases.grid.changes import with_higher_ratings, with_tables
from cases.hours.timeline import Timeline
from opf_rel.dc.prices import Pricer

STEP_MW, VALUE = 1e-2, "eens_mwh_per_mw"


@pytest.mark.parametrize("seed", range(10))
def test_prices_are_the_fall_for_one_more_mw_even_among_ties(seed):
    model = br.Transport if seed > 6 else br.DcOpf

    def total_mw(system, down):
        return model(system).curtail(down).sum(axis=1)

    system = random_system(seed, most_buses=6)
    down = np.random.default_rng(seed).random((60, len(system.components))) < 0.2
    shed_mw = total_mw(system, down)
    down, shed_mw = down[shed_mw > 0], shed_mw[shed_mw > 0]
    prices = Pricer(model(system), Timeline.of(system, 1.0))(down, np.zeros(len(down), dtype=int), shed_mw)
    for link, step_mw in enumerate(STEP_MW * np.eye(prices.link.shape[1])):
        fall = (shed_mw - total_mw(with_higher_ratings(system, step_mw), down)) / STEP_MW
        assert prices.link[:, link] == pytest.approx(fall, abs=1e-3)
    for bus, label in enumerate(system.buses.index):
        extra = system.generators.iloc[:1].assign(bus=label, pmax_mw=STEP_MW).set_axis(["new"])
        fed = with_tables(system, generators=pd.concat([extra, system.generators]))
        fall = (shed_mw - total_mw(fed, np.pad(down, ((0, 0), (1, 0))))) / STEP_MW
        assert prices.bus[:, bus] == pytest.approx(fall, abs=1e-3)


def fall(base, other, **arguments):
    before, after = (
        br.assess(each, "enumeration", samples=4096, frequency=False, **arguments) for each in (base, other)
    )
    return (before.eens.value - after.eens.value) / STEP_MW


@pytest.mark.parametrize("model", ["dc", "copperplate"])
def test_values_with_every_further_table(model):
    system, arguments = eventful_system(), {"load": LOAD, "model": model}
    value = br.marginal_value(system, samples=30_000, **arguments)
    derated = system.unit_states.assign(available_mw=55 * (1 + STEP_MW / 100))
    units = system.generators
    changed = [
        *((value.buses.loc[bus], with_unit(system, bus, STEP_MW)) for bus in (1, 2, 3)),
        (value.branches.loc["L2"], with_higher_ratings(system, np.array([0, STEP_MW, 0]))),
        (value.dc_lines.loc["DC1"], with_higher_ratings(system, np.array([0, 0, STEP_MW]))),
        (value.profiles.loc["wind"], system.replace(generators=units.assign(pmax_mw=[100, 40 + STEP_MW]))),
        (
            value.units.loc["G1"],
            system.replace(generators=units.assign(pmax_mw=[100 + STEP_MW, 40]), unit_states=derated),
        ),
    ]
    for row, other in changed:
        assert abs(row[VALUE] - fall(system, other, **arguments)) <= 4 * row["stderr"] + 1e-6
    assert value.firm.value == pytest.approx(value.buses[VALUE] @ [0, 5 / 8, 3 / 8])
    assert value.units["credit"].tolist() == pytest.approx((value.units[VALUE] / value.firm.value).tolist())


def test_twin_circuits_are_worth_nothing_alone():
    system = make_system({1: 0, 2: 50}, [(1, 90)], [(1, 2, 0.1, 20)] * 2, unavailability=0.0)
    value = br.marginal_value(system, method="enumeration")
    assert value.branches[VALUE].tolist() == [0, 0]
    assert value.binding["with_others"].tolist() == pytest.approx([8760, 8760])
    assert value.buses[VALUE].tolist() == pytest.approx([0, 8760])


def test_steps_agree_with_duals():
    """With weights there are no duals. Equal ones leave the totals as they are."""
    system = ring()
    duals = br.marginal_value(br.assess(system, "enumeration"))
    steps = br.marginal_value(
        system, model=br.DcOpf(system, weights=[1, 1, 1]), method="crude", samples=20_000
    )
    assert "step of 0.01 MW" in steps.notes[-1]
    for title in ("buses", "branches", "units"):
        exact, found = getattr(duals, title), getattr(steps, title)
        assert np.all(abs(found[VALUE] - exact[VALUE]) <= 4 * found["stderr"] + 0.002 * duals.firm.value)


def test_a_firm_mw_saves_the_lole_without_a_network(rts24):
    value = br.marginal_value(rts24, model="copperplate", load="rts", cov=0.03)
    assert abs(value.firm.value - 9.394175) < 4 * value.firm.stderr
    units = rts24.generators
    units.loc["G22", "pmax_mw"] += 1
    exact = (
        -br.compare(rts24, rts24.replace(generators=units), method="convolution", load="rts").eens.value
        / 9.394175
    )
    assert value.binding.empty
    assert abs(value.units.at["G22", "credit"] - exact) < 4 * value.units.at["G22", "credit_stderr"] < 0.05


def test_refusals():
    with pytest.raises(br.InputError, match="no MW has any value"):
        br.marginal_value(make_system({1: 5}, [(1, 10)], unavailability=0.0), method="enumeration")
    with pytest.raises(br.InputError, match="visits no states"):
        br.marginal_value(ring(), method="convolution")
    with pytest.raises(br.InputError, match="has its own load"):
        br.marginal_value(br.assess(ring(), "enumeration"), load=0.9)
