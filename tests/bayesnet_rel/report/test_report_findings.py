"""The sentences, on systems small enough to work out by hand."""

import pytest
from small_systems import make_system

import bayesnet_rel as br
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.findings import findings

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")


def said(system, method="enumeration", **settings):
    study = br.assess(system, method, **settings)
    found = findings(Answers(study, br.learn(study)))
    return {
        each.question: " ".join([f"{each.answer}.", *each.sentences]).replace("\xa0", " ") for each in found
    }


def test_a_unit_and_a_line_in_series():
    # Each is down 10 % of the time. The unit takes 10 + 30 MW with it, and the line 30.
    text = said(make_system({1: 10, 2: 30}, [(1, 50)], [(1, 2, 0.1, 0)]))
    assert "1,660 hours a year. Load is lost 19 % of the time, and 58,700 MWh a year" in text["How often"]
    assert "Bus 2 is hit most often: in 100 % of losses, ahead of bus 1 (53 %)" in text["Where"]
    assert "Generation falls short in 53 % of losses" in text["Because of what"]
    assert "are each down in about 53 % of losses, against 10 % of the time" in text["Because of what"]
    repair = text["Which repair buys most"]  # of 6.7 MW, a perfect unit leaves 3 and a perfect line 4
    assert "If G1 (50 MW unit at bus 1) never failed, 55 % less energy would be lost" in repair
    assert "Next: L1 (line 1–2), with 40 %" in repair


def test_a_load_above_all_capacity_is_its_own_cause():
    assert said(make_system({1: 50}, [(1, 20), (1, 20)]))["Because of what"].startswith("The load itself.")


def test_a_short_profile_is_not_called_a_year():
    text = said(make_system({1: 30}, [(1, 20), (1, 20)]), load=[1.0, 0.5])  # 0.19 h, then 0.01 h
    assert text["How often"].startswith("12 minutes in 2 hours.")
    assert "year" not in " ".join(text.values())


def test_no_loss_seen_is_a_bound_and_none_possible_is_never():
    system = make_system({1: 10}, [(1, 20)], unavailability=1e-9)
    assert "less than 262 hours a year" in said(system, "crude", samples=100)["How often"]  # 3 in 100
    assert said(system, load=0) == {"How often": "Never. No state of the system loses load."}


def test_a_search_that_stops_early_says_at_least(rbts):
    assert said(rbts, "ga", samples=300)["How often"].startswith("At least")
