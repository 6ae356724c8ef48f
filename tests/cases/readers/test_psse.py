import json

import numpy as np
import pandas as pd
import pytest
from case_files import RAW_33, assert_same_network

import bayesnet_rel as br
from cases import InputError, ReliabilityWarning, load_case

TWO_WINDINGS = "7, 101, 0,'1 ', 1, 1, 1, 0, 0, 2,'', 1\n0, 0.2, 100\n1.05, 0, 0, 0, 0, 0\n1.0, 0\n"
RATES = "90" + ", 0" * 11


def newer(version):
    """The same network with the fields and sections that versions 34 and 35 add."""
    text = "@!IC,SBASE,REV\n" + RAW_33.replace(" 33,", f" {version},")
    text = text.replace("400,'NORTH", "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@! I\n400,'NORTH")
    text = text.replace("0.02, 90, 0, 0,", f"0.02, '', {RATES},").replace("0.02, 90\n", "0.02, ' ', 90\n")
    text = text.replace("END OF BRANCH DATA", "END OF BRANCH DATA\n0 / END OF SWITCHING DEVICE DATA")
    return text.replace("1.02, 0,", "1.02, 0, 0,") if version == 35 else text


@pytest.fixture
def read(write):
    return lambda text: load_case(write("tiny.RAW", text))


@pytest.mark.parametrize(
    "text",
    [RAW_33, newer(34), newer(35), RAW_33.replace(", ", " "), RAW_33.replace("1, 1, 1, 60.0", ",,, 60.0")],
    ids=["33", "34", "35", "blanks", "defaults"],
)
def test_the_same_network_as_matpower(read, tiny, text):
    system = read(text)
    assert_same_network(system, tiny)
    assert system.buses.loc[400, "name"].startswith("NORTH/1")
    assert system.branches["circuit"].tolist() == ["1", "2", "1"]


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        ("1, 1", "0.006, 0.2, 999", "1.05, 0", "0.95, 0"),
        ("2, 2", "0.003, 0.1, 50", "241.5, 0", "131.1, 0"),
        ("3, 3", f"150000, {np.hypot(0.003, 0.1)}, 50", "1.0, 241.5", "0.95, 0"),
    ],
)
def test_each_way_to_write_a_transformer(read, codes, impedance, first, second):
    record = f"7, 101, 0,'1 ', {codes}, 1, 0, 0, 2,'T', 1\n{impedance}\n{first}, 30, 120\n{second}\n"
    found = read(RAW_33.replace(TWO_WINDINGS, record)).branches.loc["T"]
    expected = [0.006 * 0.95**2, 0.2 * 0.95**2, 1.05 / 0.95, 30, 120]
    assert found[["r_pu", "x_pu", "tap", "shift_deg", "rating_mva"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("status", "windings"), [(1, "123"), (0, ""), (2, "13"), (3, "12"), (4, "23")])
def test_three_windings_meet_at_a_star_point(read, status, windings):
    record = f"7, 101, 400,'1', 1, 1, 1, 0, 0, 2,'T', {status}\n0, .3, 100, 0, .5, 100, 0, .4, 100\n"
    record += "1, 0, 0, 10\n1, 0, 0, 20\n1, 0, 0, 30\n"
    branches = read(RAW_33.replace(TWO_WINDINGS, record)).branches.iloc[2:]
    assert branches.index.tolist() == [f"T winding {winding}" for winding in windings]
    expected = {"1": [7, 1001, 0.1, 10], "2": [101, 1001, 0.2, 20], "3": [400, 1001, 0.3, 30]}
    found = branches[["from_bus", "to_bus", "x_pu", "rating_mva"]].to_numpy().ravel()
    assert found == pytest.approx([value for winding in windings for value in expected[winding]])


def test_loads_and_shunts_add_up(read):
    loads = "7,'2', 1, 1, 1, 1, 1, 2, 2, 4, -4, 1, 1, 0, 3, 0, 1\n7,'3', 0, 1, 1, 500\n0 / END OF LOAD DATA\n"
    text = newer(35).replace("0 / END OF LOAD DATA\n", loads + "7,'1', 1, 0.5, 20\n7,'2', 0, 9, 9\n")
    system = read(text.replace("Q\n", "0\n" * 10 + "7,'1', 0, 0, 1, 1, 1, 0, 0, 100, '', -5\n0\nQ\n"))
    assert system.buses.loc[7, ["pd_mw", "qd_mvar", "gs_mw", "bs_mvar"]].tolist() == [64, 17, 0.5, 15]
    assert "1 load out of service, of 500 MW" in system.notes[0]


def test_a_capacity_left_at_its_default_is_pointed_out(read):
    with pytest.warns(ReliabilityWarning, match=r"1 unit looks like a default.*G2"):
        assert read(RAW_33.replace(", 100, 70, 10", "")).arrays.pmax_mw.tolist() == [80, 9999]


def test_dc_lines_and_switches(read):
    classic = "'A', 2, 5, 400, 500\n400, 2\n101, 2\n'OFF', 0, 5, 10, 500\n400, 2\n101, 2\n0\n"
    vsc = "'B', 1, 5\n7, 1, 1, 640, 1, 0, 0, 0, 300\n101, 2, 1, -100, 1, 0, 0, 0, 250\n0\n"
    text = newer(34).replace("Q\n", f"0\n{classic}{vsc}Q\n")
    system = read(
        text.replace("0 / END OF SWITCHING", f"7, 400,'@1', 0.0001, {RATES}, 1, 1, 1, 2, 'CB'\n0 /")
    )
    assert system.dc_lines.T.to_dict("list") == {"A": [400, 101, 200, 0], "B": [7, 101, 250, -250]}
    assert system.unavailability.dropna().to_dict() == {"CB": 0}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 30,", "version 30"),
        (" 33,", " 28,", "version 28"),
        (" 33,", " 36,", "version 36"),
        ("0, 100.0, 33", "hello", "does not start"),
        ("60.0, 10.0", "6o.0, 10.0", "load data, line 8: PL is '6o.0'"),
        ("101,'1 ', 1, 2", "102,'1 ', 1, 2", "row 9.*no bus 102"),
        ("400, 7,'1 ', 0.01, 0.1,", "400, 7,'1 ', 0.01,,", "line 15: X is missing"),
        (RAW_33[RAW_33.index("7, -400") :], "", "ends within its branch data"),
    ],
)
def test_faults_are_located(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(RAW_33.replace(old, new))


def older(version, first_line):
    """Up to version 30 a bus holds its shunt, and switched shunts come early. Bus 7 gets 12 MVAr in all."""
    text = RAW_33.replace("0, 100.0, 33, 0, 0, 60.0 / a comment", first_line)
    shunt = "7, 1, 1.05, 0.95, 0, " + "100.0, " * (version > 29) + "' ', 7.0, 1, 7.0\n0\n"
    if version == 31:
        text = text.replace("0 / END OF FIXED", "7,'1', 1, 0, 5\n0 /")
        return text.replace("Q\n", "0\n" * 10 + shunt + "Q\n")
    text = text.replace("3, 1, 1, 1, 1.0, 0.0, 1.1, 0.9", "3, 0.0, 0.0, 1, 1, 1.0, 0.0, 1")
    text = text.replace("230.0, 1, 1\n", "230.0, 1, 0, 5, 1\n").replace("138.0, 1, 2", "138.0, 1, 0, 0, 2")
    return text.replace("0 / END OF FIXED SHUNT DATA\n", "").replace("Q\n", "0\n" * 3 + shunt + "0\n" * 7)


@pytest.mark.parametrize(
    ("version", "first_line"),
    [
        (29, "0, 100.00 / PSS/E-29.0  FRI"),
        (30, "0 100.00 / PSS(tm)E-30 RAW"),
        (30, "0, 100.00, 30"),
        (31, "0, 100.00, 31, 0, 1, 60"),
        (29, "0, 100"),
        (30, "0, 100"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not say its PSS/E version")
def test_older_versions(read, tiny, version, first_line):
    system = read(older(version, first_line))
    assert_same_network(system, tiny)
    assert system.buses["bs_mvar"].tolist() == [0, 12, 0]
    assert bool(system.warnings) == (first_line == "0, 100")


def test_rawx(write, tiny):
    tables = {
        "caseid": ("ic sbase rev", [0, 100, 35]),
        "bus": ("ibus name baskv area", [[400, "N", 230, 1], [7, None, 230, 1], [101, "S", 138, 2]]),
        "load": ("ibus loadid stat pl ql", [[7, "1", 1, 60, 10], [101, "1", 1, 40.5, 5], [7, "2", 0, 9, 9]]),
        "generator": (
            "pt ibus machid qt qb vs",
            [[80, 400, "1", 30, -30, 1.02], [70, 400, "2", 30, -30, 1.02]],
        ),
        "acline": (
            "ibus jbus ckt rpu xpu bpu rate1",
            [[400, 7, "1", 0.01, 0.1, 0.02, 90], [7, 400, "2", 0.01, 0.1, 0.02, 90]],
        ),
        "transformer": ("ibus jbus kbus x1_2 windv1 wdg1rate1", [[7, 101, 0, 0.2, 1.05, 0]]),
        "vscdc": ("name mdc ibus1 type1 smax1 ibus2 type2", [["V", 1, 7, 1, 30, 101, 2]]),
        "ntermdc": ("name mdc vconv", [["M", 1, 7]]),
        "ntermdcconv": ("name ib setvl", [["M", 400, 20], ["M", 7, 500]]),
    }
    text = json.dumps(
        {"network": {key: {"fields": f.split(), "data": rows} for key, (f, rows) in tables.items()}}
    )
    assert load_case(write("dc.rawx", text)).dc_lines["pmax_mw"].tolist() == [30, 20, 0]
    assert_same_network(load_case(write("tiny.rawx", text.replace("ntermdcconv", "other"))), tiny)
    with pytest.raises(InputError, match="not a whole PSS/E"):
        load_case(write("cut.rawx", text[:200]))


def shed_mw(system):
    return br.DcOpf(system).curtail(np.zeros((1, len(system.components)), dtype=bool)).sum()


def test_a_series_facts_device_carries_load(read):
    text = RAW_33.replace(TWO_WINDINGS, "").replace(
        "Q\n", "0\n" * 9 + "'UPFC', 7, 101, 1, 40.5, 0, 1, 25\n0\nQ\n"
    )
    with pytest.warns(ReliabilityWarning, match=r"hold 40\.5 MW.*UPFC"):
        system = read(text)
    assert (shed_mw(system), system.unavailability["UPFC"]) == (0, 0)
    assert system.buses.loc[7, "condenser_qmax_mvar"] == 25


def test_a_multi_terminal_line_carries_its_schedule(read):
    converters = "".join(
        f"{bus}, 2{', 0' * 10}, {setting}\n" for bus, setting in ((400, 50), (7, 500), (101, -30))
    )
    grid = f"'M', 3, 1, 1, 1, 7\n{converters}1, 400\n1, 2\n0\n"
    with pytest.warns(ReliabilityWarning, match="limits of DC M at 101"):
        system = read(RAW_33.replace(TWO_WINDINGS, "").replace("Q\n", "0\n" * 4 + grid + "Q\n"))
    assert shed_mw(system) == pytest.approx(10.5)


@pytest.mark.parametrize(("mode", "limits"), [(1, [-30, 30]), (2, [-37.5, 37.5]), (3, [37.5, 37.5])])
def test_wind_machines(read, mode, limits):
    with pytest.warns(ReliabilityWarning, match="wind or sun.*G2"):
        system = read(RAW_33.replace("70, 10\n", f"70, 10{', 1' * 8}, {mode}, 0.8\n"))
    assert system.generators.loc["G2", ["qmin_mvar", "qmax_mvar"]].tolist() == pytest.approx(limits)


@pytest.mark.parametrize("circuit", ["@1", "*1"])
def test_breakers_of_version_33_never_fail(write, circuit):
    system = load_case(write("tiny.raw", RAW_33.replace("-400,'2 '", f"-400,'{circuit}'")), outages="typical")
    assert (system.unavailability[["L1", "L2"]] > 0).tolist() == [True, False]


def test_loads_of_both_signs_and_a_name_with_an_apostrophe(read):
    text = RAW_33.replace("0 / END OF LOAD", "7,'2', 1, 1, 1, -45\n0 /").replace("'MID'", "'ST JOHNS' BAY'")
    for each in (text, text.replace("7,'ST JOHNS' BAY', 230.0, 1, 1", "7 'ST JOHNS' BAY' 230.0 1 1")):
        with pytest.warns(ReliabilityWarning, match="Netted 45 MW"):
            assert read(each).buses.loc[7, ["name", "base_kv", "pd_mw"]].tolist() == [
                "ST JOHNS' BAY",
                230,
                15,
            ]


@pytest.mark.parametrize(
    "rows",
    [
        {"name": ["T"]},
        {"from_bus": [101], "to_bus": 7, "circuit": "1"},
        {"name": [f"T winding {winding}" for winding in "123"]},
    ],
)
@pytest.mark.filterwarnings("ignore::cases.ReliabilityWarning")
def test_three_windings_fail_as_one(write, rows):
    record = "7, 101, 400,'1', 1, 1, 1, 0, 0, 2,'T', 1\n0, .3, 100, 0, .5, 100, 0, .4, 100\n1\n1\n1\n"
    path = write("tiny.raw", RAW_33.replace(TWO_WINDINGS, record))
    sound = pd.DataFrame({"name": ["G1", "G2", "L1", "L2"], "FOR": 0})
    system = load_case(path, outages=[sound, pd.DataFrame(rows | {"FOR": 0.01})])
    assert system.unavailability[lambda each: each > 0].to_dict() == {"T": 0.01}
    assert br.assess(system, "enumeration").lolp.value == pytest.approx(0.01)
    assert load_case(path, outages="typical").unavailability["T"] == pytest.approx(
        0.02 * 768 / 8760, rel=0.01
    )
    assert system.without("T").components == ["G1", "G2", "L1", "L2"]
