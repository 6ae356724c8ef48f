import copy
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from other_tools import pandapower_flows

import bayesnet_rel as br
from cases import InputError, ReliabilityWarning, load_case

pytestmark = pytest.mark.filterwarnings("ignore::cases.ReliabilityWarning")


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def net(pp):
    net = pp.create_empty_network(name="town", sn_mva=10)
    for index, kv in ((50, 110), (3, 110), (8, 110), (9, 20), (11, 10), (12, 20), (13, 20)):
        pp.create_bus(net, kv, index=index, in_service=index != 13)
    pp.create_ext_grid(net, 50)
    for name, start, end, km in (
        ("North", 50, 3, 10),
        (None, 50, 8, 25),
        ("Ring", 3, 8, 5),
        ("Spare", 3, 8, 5),
    ):
        pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 10, 0.5, name=name)
    pp.create_switch(net, 3, 3, "l", closed=False)
    pp.create_transformer3w(net, 8, 9, 11, "63/25/38 MVA 110/20/10 kV", name="T")
    pp.create_transformer_from_parameters(net, 3, 9, 40, 110, 20, 0.3, 12, 0, 0, name="Main")
    pp.create_switch(net, 9, 12, "b", name="Coupler")
    pp.create_load(net, 12, 40, scaling=0.5)
    pp.create_load(net, 11, 7)
    pp.create_load(net, 11, 99, in_service=False)
    pp.create_gen(net, 3, 4, max_p_mw=15, name="Gas", forced_outage_rate=0.05)
    pp.create_sgen(net, 11, 2, name="Sun")
    pp.create_storage(net, 9, 0, 5)
    return net


def test_elements_keep_their_names_and_ratings(net):
    system = load_case(net)
    assert system.components == [
        "ext_grid 0",
        "Gas",
        "Sun",
        "North",
        "line 1",
        "Ring",
        "Main",
        "T hv",
        "T mv",
        "T lv",
        "Coupler",
        "T",
    ]
    assert system.buses["pd_mw"].to_dict() == {50: 0, 3: 0, 8: 0, 9: 0, 11: 7, 12: 20, 51: 0}
    assert system.arrays.pmax_mw[1:].tolist() == [15, 2]
    assert system.arrays.limit_mw[[0, 3, 4, 5, 6]] == pytest.approx([np.sqrt(3) * 55, 40, 63, 25, 38])
    assert system.unavailability.dropna().to_dict() == {"Gas": 0.05} | dict.fromkeys(
        ["ext_grid 0", "Coupler", "T hv", "T mv", "T lv"], 0
    )
    assert system.storage[["bus", "energy_mwh", "optional"]].to_numpy().tolist() == [[9, 5, 1]]
    assert len(net.switch) == 2


def test_flows_are_those_of_pandapower(net):
    ours, theirs = pandapower_flows(net, load_case(net))
    assert ours == pytest.approx(theirs, abs=1e-6)
    assert np.count_nonzero(theirs) == 4


@pytest.fixture
def pair(pp):
    """100 MW of supply at bus 0 and 50 MW of load at bus 1, with nothing between them yet."""
    net = copy.deepcopy(empty_network(pp))
    pp.create_buses(net, 2, 110)
    pp.create_gen(net, 0, 50, max_p_mw=100, slack=True, forced_outage_rate=0)
    pp.create_load(net, 1, 50)
    return net


@cache
def empty_network(pp):
    return pp.create_empty_network()


def shed_mw(net):
    system = load_case(net)
    return br.DcOpf(system).curtail(np.zeros((1, len(system.components)), dtype=bool)).sum()


def test_an_impedance_has_no_rating(pp, pair):
    pp.create_impedance(pair, 0, 1, 0, 0.001, sn_mva=1)
    assert shed_mw(pair) == 0


def test_a_series_capacitor_carries_load(pp, pair):
    pp.create_tcsc(pair, 0, 1, 1, -10, -50, 140)
    with pytest.warns(ReliabilityWarning, match="control of 50 MW by tcsc 0"):
        assert shed_mw(pair) == 0


@pytest.mark.parametrize("has_line", [False, True])
def test_converters_carry_load(pp, pair, has_line):
    ends = [pp.create_bus_dc(pair, 100) for _ in range(1 + has_line)]
    for bus, end in enumerate((ends[0], ends[-1])):
        pp.create_vsc(pair, bus, end, 0.1, 5, 0.1)
    if has_line:
        pp.create_line_dc_from_parameters(pair, *ends, 10, 0.1, 0.3)
    assert shed_mw(pair) == pytest.approx(20 * has_line)


def test_all_that_draws_or_makes_power_counts(pp, pair):
    pp.create_switch(pair, 0, 1, "b")
    pp.create_ward(pair, 1, 5, 0, 30, 0)
    pp.create_xward(pair, 1, 1, 0, 2, 0, 1, 1, 1)
    pp.create_shunt(pair, 1, 0, p_mw=4)
    pp.create_motor(pair, 1, 8, 0.9)
    pp.create_asymmetric_load(pair, 1, 10, 10, 10)
    pp.create_asymmetric_sgen(pair, 1, 1, 1, 1)
    assert shed_mw(pair) == pytest.approx(50 + 35 + 3 + 4 + 8 + 30 - 103)


def test_parallel_circuits_fail_apart(pp, pair):
    pp.create_line_from_parameters(pair, 0, 1, 10, 0.1, 0.4, 10, 0.5, parallel=2, name="Twin")
    for row in ({"name": ["Twin"]}, {"from_bus": [0], "to_bus": 1}):
        system = load_case(pair, outages=pd.DataFrame(row | {"FOR": 0.01}))
        assert br.assess(system, "enumeration").lolp.value == pytest.approx(1e-4)
    assert system.branches["rating_mva"].to_dict() == pytest.approx(
        {"Twin.1": 55 * 3**0.5, "Twin.2": 55 * 3**0.5}
    )


@pytest.mark.parametrize("kind", ["PV", "WP"])
def test_wind_and_sun_are_known_by_their_type(pp, pair, kind):
    pp.create_sgen(pair, 1, 60, type=kind)
    with pytest.warns(ReliabilityWarning, match="wind or sun.*sgen 0"):
        load_case(pair)


def test_a_rating_that_stands_for_none(pp):
    assert shed_mw(pytest.importorskip("pandapower.networks").case89pegase()) == 0


def test_a_json_file(pp, net, tmp_path):
    pp.to_json(net, str(tmp_path / "town.json"))
    assert load_case(tmp_path / "town.json").branches.equals(load_case(net).branches)
    (tmp_path / "cut.json").write_text((tmp_path / "town.json").read_text()[:500])
    with pytest.raises(InputError, match="cannot convert"):
        load_case(tmp_path / "cut.json")


def test_other_json_and_a_missing_extra(write, monkeypatch):
    with pytest.raises(InputError, match="not a pandapower network"):
        load_case(write("other.json", "{}"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"pip install .*\[pandapower\]"):
        load_case(write("net.json", '{"_class": "pandapowerNet"}'))
