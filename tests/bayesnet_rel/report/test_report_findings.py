"""The sentences, on systems small enough to work out by hand."""

import numpy as np
import pytest
from small_systems import make_system

import bayesnet_rel as br
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.findings import findings
from bayesnet_rel.report.remedies import remedies

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")


def said(system, method="enumeration", **settings):
    study = br.assess(system, method, **settings)
    found = findings(Answers(study, study.rows and br.learn(study)), remedies(study, None, None))
    return {
        part: " ".join([f"{each.answer}.", *each.sentences]).replace("\xa0", " ")
        for part, each in found.items()
    }


def test_a_unit_and_a_line_in_series():
    # Each is down 10 % of the time. The unit takes 10 + 30 MW with it, and the line 30.
    text = said(make_system({1: 10, 2: 30}, [(1, 50)], [(1, 2, 0.1, 0)]))
    assert "1,660 hours a year. Load is lost 19 % of the time, and 58,700 MWh a year" in text["size"]
    assert "Bus 2 is hit most often: in 100 % of losses, ahead of bus 1 (53 %)" in text["where"]
    assert "Generation falls short in 53 % of losses" in text["why"]
    assert "are each down in about 53 % of losses, against 10 % of the time" in text["why"]
    assert "If G1 never failed, 55 % less energy" in text["help"]  # of 6.7 MW, a perfect unit leaves 3
    assert "One more firm MW at bus 2 would save 1,700 MWh a year" in text["help"]  # in every hour with loss
    assert text["when"].startswith("At any hour. These figures hold if the load stays at 40 MW")
    assert text["trust"].startswith("Exact.")
    assert list(text) == ["size", "when", "where", "why", "help", "trust"]


def test_when_names_the_month_and_the_hours_even_across_midnight():
    load = np.full((365, 24), 0.5)
    load[31:41, [23, 0]] = load[200:202, 12] = 1.0  # 20 hours in February, 2 in July
    system = make_system({1: 30}, [(1, 20), (1, 20)], unavailability=1e-9)
    text = said(system, "convolution", load=load.ravel())
    assert text["when"].startswith(
        "February, 23:00 to 1:00. February has 91 % of the time with loss, ahead of July"
    )
    assert "which meets one day in ten years" in text["size"]
    system = make_system({1: 30}, [(1, 20), (1, 20)], unavailability=0.01)
    assert "on 0.27 days a year, which misses" in said(system, "convolution", load=load.ravel())["size"]


def test_a_load_above_all_capacity_is_its_own_cause():
    assert said(make_system({1: 50}, [(1, 20), (1, 20)]))["why"].startswith("The load itself.")


def test_a_short_profile_is_not_called_a_year():
    text = said(make_system({1: 30}, [(1, 20), (1, 20)]), load=[1.0, 0.5])  # 0.19 h, then 0.01 h
    assert text["size"].startswith("12 minutes in 2 hours.")
    assert "year" not in " ".join(text.values())


def test_no_loss_seen_is_a_bound_and_none_possible_is_never():
    system = make_system({1: 10}, [(1, 20)], unavailability=1e-9)
    assert "less than 262 hours a year" in said(system, "crude", samples=100)["size"]  # 3 in 100
    assert said(system, load=0)["size"] == "Never. No state of the system loses load."


def test_a_search_that_stops_early_says_at_least(rbts):
    assert said(rbts, "ga", samples=300)["size"].startswith("At least")
