import numpy as np
import pytest
from case_files import RAW_33, assert_same_network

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
