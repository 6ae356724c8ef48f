import pickle

import numpy as np
import pandas as pd
import pytest

from cases import InputError, ReliabilityWarning, System, load_case
from cases.grid.suspicions import suspicions
from cases.grid.system import require_unavailability
from cases.saved import system_from_json, system_to_json

BUSES = pd.DataFrame({"bus": [400, 7], "pd_mw": [0, 30]})


def with_unit(**cells):
    return System(BUSES, pd.DataFrame([{"bus": 400, "pmax_mw": 50} | cells]))


@pytest.mark.parametrize(
    ("name", "sizes", "load_mw"),
    [
        ("rbts", (6, 11, 9), 185),
        ("RTS79", (24, 32, 38), 2850),
        ("rts96", (73, 96, 120), 8550),
        ("ieee30", (30, 6, 41), 189.2),
        ("ieee57", (57, 7, 80), 1250.8),
        ("ieee118", (118, 54, 186), 4242),
        ("ieee300", (300, 69, 411), 23525.85),
    ],
)
def test_named_cases(name, sizes, load_mw):
    system = load_case(name)
    assert (len(system.buses), len(system.generators), len(system.branches)) == sizes
    assert system.arrays.pd_mw.sum() == pytest.approx(load_mw)
    assert 9900 not in system.arrays.limit_mw
    assert not system.notes


@pytest.mark.parametrize(
    ("case", "message"),
    [("rts42", "Did you mean 'rts24'"), ("no/such.m", "no file or folder"), ("", "Unknown case"), (3, "int")],
)
def test_unknown_cases(case, message):
    with pytest.raises(InputError, match=message):
        load_case(case)


def test_a_failure_rate_and_a_repair_time():
    arrays = with_unit(failure_rate_per_yr=0.24, mttr_h=16).arrays
    assert arrays.unavailability[0] == pytest.approx(4.38e-4, rel=1e-3)
    assert arrays.repair_rate_per_h[0] == pytest.approx(1 / 16)


@pytest.mark.parametrize("known", [{"mttr_h": 50}, {"mttf_h": 450}, {"failure_rate_per_yr": 8760 / 450}])
def test_a_forced_outage_rate_and_one_time_fix_the_other(known):
    arrays = with_unit(forced_outage_rate=0.1, **known).arrays
    assert arrays.repair_rate_per_h[0] == pytest.approx(1 / 50)


def test_the_forced_outage_rate_wins_with_a_warning_that_names_the_row():
    with pytest.warns(ReliabilityWarning, match=r"row 1.*G1.*0.2 is used"):
        system = with_unit(forced_outage_rate=0.2, mttf_h=450, mttr_h=50)
    assert system.unavailability["G1"] == 0.2


def test_a_forced_outage_rate_of_12():
    with pytest.raises(InputError, match="Is it a percentage"):
        with_unit(forced_outage_rate=12)
    assert with_unit(forced_outage_rate="12%").unavailability["G1"] == 0.12


@pytest.mark.parametrize("rate", [0, 1])
def test_never_and_always_down(rate):
    arrays = with_unit(forced_outage_rate=rate, mttr_h=10).arrays
    assert (arrays.unavailability[0], arrays.repair_rate_per_h[0]) == (rate, 0)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"mttr_h": 5}, "mttr_h: a repair time alone"),
        ({"mttf_h": 5}, "needs a repair time"),
        ({"forced_outage_rate": -0.1}, "at least 0"),
        ({"pmax_mw": np.inf}, "finite"),
        ({"count": 2.5}, "whole number"),
        ({"count": 1e12}, "over 200,000 units"),
        ({"in_service": "no"}, "only what is in service"),
        ({"profile": "wind"}, "no column 'wind'"),
    ],
)
def test_bad_units(cells, message):
    with pytest.raises(InputError, match=message):
        with_unit(**cells)


def test_a_count_makes_units_of_their_own():
    assert with_unit(name="Dam", count=3).components == ["Dam.1", "Dam.2", "Dam.3"]


def test_a_name_that_is_a_node_is_changed():
    with pytest.warns(ReliabilityWarning, match="B7"):
        assert with_unit(name="B7").components == ["unit B7"]


def test_a_system_never_changes(rbts):
    table = rbts.buses
    table["pd_mw"] = 0
    assert rbts.buses["pd_mw"].sum() == 185
    with pytest.raises(AttributeError):
        rbts.name = "other"
    with pytest.raises(ValueError, match="read-only"):
        rbts.arrays.pd_mw[0] = 1
    assert rbts.without("G2", "L1").components == [
        name for name in rbts.components if name not in ("G2", "L1")
    ]


def test_missing_outage_data_says_how_to_supply_it(tiny):
    with pytest.raises(InputError, match=r"G1, G2, L1.*template.*typical"):
        require_unavailability(tiny)


def test_a_system_survives_json_and_pickle(tiny):
    system = load_case(tiny, outages="typical")
    for copy in (system_from_json(system_to_json(system)), pickle.loads(pickle.dumps(system))):
        assert copy.assumptions == system.assumptions
        assert copy.buses.index.tolist() == [400, 7, 101]
        pd.testing.assert_series_equal(copy.unavailability, system.unavailability)


def test_the_reprs_are_short_and_escape_names():
    system = load_case(with_unit().replace(name="<b>"), outages="typical")
    assert repr(system) == "<System <b>: 2 buses, 1 unit, 0 branches; 30 MW of load, 50 MW of capacity>"
    assert "System &lt;b&gt;" in system._repr_html_()
    assert "is typical" in system._repr_html_()


def test_suspicions(rts24):
    assert suspicions(rts24) == []
    text = " ".join(suspicions(with_unit(forced_outage_rate=0.6, Fuel="Wind")))
    for words in (
        "2 islands",
        "exceeds capacity by 30 MW",
        "half of the time: G1",
        "firm capacity: G1",
        "LOLF",
    ):
        assert words in text
