import numpy as np
import pandas as pd
import pytest

import bayesnet_rel as br
from cases import InputError, ReliabilityWarning
from cases.hours.timeline import Timeline

FACTORS = [0.5, 1.0, 0.75]
TIMES = pd.date_range("2024-01-01 23:00", periods=3, freq="h")


def hourly_mw(system, load):
    timeline = Timeline.of(system, load)
    return timeline.load_factors[:, timeline.load_column] * system.arrays.pd_mw


def test_the_rts_year(rts24):
    timeline = Timeline.of(rts24, "rts")
    assert (timeline.period_h, timeline.has_common_factor) == (8736, True)
    assert timeline.load_mw(rts24).max() == 2850
    assert timeline.load_factors.mean() == pytest.approx(0.6144, abs=1e-4)  # the published load factor


@pytest.mark.parametrize(
    "load",
    [
        FACTORS,
        np.array(FACTORS)[:, None],
        pd.Series(FACTORS, TIMES),
        pd.DataFrame(FACTORS),
        pd.DataFrame({"date": [45292, 45292.0417, 45292.0833], "load": FACTORS}),
        pd.DataFrame({"area 1": FACTORS, "area 2": FACTORS}),
        "0.5\n1\n0.75\n",
        "0,5\n1\n0,75\n",
        "1,0.5\n2,1\n3,0.75\n",
        "1 0.5\n2 1\n3 0.75\n",
        "Forecast\nload\n0,5\n1\n0,75\n",
        "# Exported: today\n# Source: planning\nfactor\n0.5\n1\n0.75\n",
        "hour,load,Remarks\nh,%,\n1,50,checked\n2,100,\n3,75,\n",
        ",0\n0,0.5\n1,1\n2,0.75\n",
        "Forecast for 2024\nHour;Load (%)\n1;50\n2;100\n3;75\n",
        "time,Load MW\n01/02/2024 23:00,50.25\n02/02/2024 00:00,100.5\n02/02/2024 01:00,75.375\n",
        "Year,Month,Day,Period,factor\n2020,1,1,24,0.5\n2020,1,2,1,1\n2020,1,2,2,0.75\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_one_common_factor(write, tiny, load):
    timeline = Timeline.of(tiny, write("load.csv", load) if isinstance(load, str) else load)
    assert timeline.load_factors.tolist() == [[0.5], [1], [0.75]]
    assert timeline.period_h == 3


@pytest.mark.parametrize(
    "load",
    [
        {7: [0.5], 101: [2]},
        {"1": [0.5], "2": [2]},
        {"B7": [0.5], "Area 2": [2]},
        {"other": [0.5], "bus_101": [2], "area 2": [9]},
        {"area 1 (MW)": [30], "bus 101 kW": [81_000]},
        np.array([[0, 0.5, 2]]),
    ],
)
def test_a_column_for_each_bus_or_area(tiny, load):
    load = pd.DataFrame(load) if isinstance(load, dict) else load
    assert hourly_mw(tiny, load).tolist() == [[0, 30, 81]]


def test_bare_labels_that_may_be_buses_or_areas(tiny):
    crossed = tiny.replace(buses=tiny.buses.assign(area=["7", "101", "7"]))
    with pytest.raises(InputError, match="may be buses or areas"):
        Timeline.of(crossed, pd.DataFrame({7: [0.5], 101: [1]}))


def test_the_cases_own_load(tiny):
    with pytest.raises(InputError, match="no hourly load"):
        Timeline.of(tiny, "case")
    system = tiny.replace(hourly_load=pd.DataFrame({"area 1": [0.5, 1], "area 2": [1, 0]}))
    assert hourly_mw(system, "case").tolist() == [[0, 30, 40.5], [0, 60, 0]]


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ([], "no hourly values"),
        ([0.5, np.nan], "row 2.*empty"),
        ([0.5, -1], "at least 0"),
        ([0.5, 85], "85 is above 10.*%.*MW"),
        ([[1, 1], [1]], "none of them"),
        (np.ones((2, 2)), "2 columns"),
        (None, "none of them"),
        ("year", 'no file year.*"rts"'),
        (80, "For 80 %, pass 0.8"),
        (pd.DataFrame({"bus 7": [1]}), "no column for the load at bus 101"),
        (pd.DataFrame({"bus 8": [1]}), "'bus 8' names no bus"),
        (pd.DataFrame({"bus 7": [1], "price": [1]}), "'price' names no bus"),
        (pd.DataFrame({"bus 7": [1], "7": [1]}), "two columns"),
        (pd.DataFrame({"load MW": [9000]}), "over 10 times"),
        (pd.Series(1, pd.date_range("2024", periods=3, freq="7D")), "every 7 days"),
        (pd.DataFrame({"Month": [1, 2, 3], "load": 1}), "a row for each Month"),
        (pd.DataFrame({"Time": [0, 7, 14], "load": 1}), "row 2.*no unit"),
        (pd.DataFrame({"Day": [1, 1, 2], "Hour": [47, 48, 1], "load": 1}), "no hour 47"),
    ],
)
def test_faults(tiny, load, message):
    with pytest.raises(InputError, match=message):
        Timeline.of(tiny, load)


def test_a_mistyped_first_hour_is_not_taken_for_the_header(write, tiny):
    with pytest.raises(InputError, match=r"row 2, column factor: 'ca\. 0\.5'"):
        Timeline.of(tiny, write("load.csv", "factor\nca. 0.5\n1\n0.75\n"))


def test_a_gap_in_the_hours_is_pointed_out(tiny):
    with pytest.warns(ReliabilityWarning, match="row 3, column hour"):
        Timeline.of(tiny, pd.DataFrame({"hour": [1, 2, 4], "load": FACTORS}))


def test_unit_profiles(tiny):
    units = tiny.generators.assign(profile=["Wind", ""])
    system = tiny.replace(generators=units, availability=pd.DataFrame({"wind": [0, 0.5, 1]}))
    assert Timeline.of(system, FACTORS).margin_mw(system).tolist() == [70 - 50.25, 110 - 100.5, 150 - 75.375]
    assert Timeline.of(system, 1.0).hours == 3
    with pytest.raises(InputError, match="same hours"):
        Timeline.of(system, [1, 1])


def test_hourly_files_reach_a_study(folder):
    """Hour 1 has 150 MW of load and no wind, and hour 2 has 140 MW and 50 MW of wind."""
    path = folder(
        buses="bus,pd_mw,area\n1,100,north\n2,100,south\n",
        generators="bus,pmax_mw,count,profile,FOR\n1,100,2,,0.1\n2,50,,wind,0\n",
        branches="from_bus,to_bus,x_pu,FOR\n1,2,0.1,0\n",
        availability="hour,wind\n1,0\n2,1\n",
        hourly_load="hour,North MW,South\n1,100,0.5\n2,40,1\n",
    )
    study = br.assess(br.load_case(path), method="convolution", model="copperplate", load="case")
    one_down, both_down = 0.18, 0.01
    assert study.lole.value == pytest.approx(one_down + 2 * both_down)
    assert study.eens.value == pytest.approx(one_down * 50 + both_down * (150 + 90))
