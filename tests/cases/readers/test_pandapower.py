import sys

import numpy as np
import pytest

from cases import InputError, load_case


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
    ]
    assert system.buses["pd_mw"].to_dict() == {50: 0, 3: 0, 8: 0, 9: 0, 11: 7, 12: 20, 51: 0}
    assert system.arrays.pmax_mw[1:].tolist() == [15, 2]
    assert system.arrays.limit_mw[[0, 3, 4, 5, 6]] == pytest.approx([np.sqrt(3) * 55, 40, 63, 25, 38])
    assert system.unavailability.dropna().to_dict() == {"ext_grid 0": 0, "Gas": 0.05, "Coupler": 0}
    assert system.storage[["bus", "energy_mwh", "optional"]].to_numpy().tolist() == [[9, 5, 1]]
    assert len(net.switch) == 2


def test_flows_are_those_of_pandapower(pp, net):
    system = load_case(net)
    arrays, branches = system.arrays, system.branches
    rows = np.arange(len(branches))
    incidence = np.zeros((len(rows), len(arrays.pd_mw)))
    incidence[rows, arrays.from_bus], incidence[rows, arrays.to_bus] = 1, -1
    susceptance = 1 / (branches["x_pu"].to_numpy() * arrays.tap + 1e-10)
    injection = np.bincount(arrays.unit_bus[1:], [4, 2], len(arrays.pd_mw)) - arrays.pd_mw
    angles = np.linalg.solve((incidence.T * susceptance @ incidence)[1:, 1:], injection[1:])
    flows = susceptance * (incidence[:, 1:] @ angles)
    pp.rundcpp(net, trafo_model="pi", numba=False)
    assert flows[:4] == pytest.approx([*net.res_line["p_from_mw"][:3], *net.res_trafo["p_hv_mw"]], rel=1e-4)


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
