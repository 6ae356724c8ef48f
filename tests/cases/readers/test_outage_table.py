import numpy as np
import pandas as pd
import pytest
from case_files import MATPOWER

from cases import InputError, ReliabilityWarning, load_case
from cases.readers.outage_table import outage_template

EXPECTED = {"G1": 0.1, "G2": 0.2, "L1": 0.01, "L2": 0.02, "L3": 0.03}
BY_NAME = "name,FOR\nG1,0.1\nG2,0.2\nL1,0.01\nL2,0.02\nL3,0.03\n"


@pytest.fixture
def read(write, tiny):
    return lambda table, *more: load_case(tiny, outages=[write("outages.csv", table), *more])


@pytest.mark.parametrize(
    "table",
    [
        BY_NAME,
        "Component;FOR %\nl3;3\nl2;2\nl1;1\ng2;20\ng1;10\n",
        "Bus,Gen ID,From Bus,To Bus,Ckt,FOR\n400,2,,,,.2\n400,1,,,,.1\n"
        ",,400,7,02,.02\n,,7,400,1,.01\n,,101,7,,.03\n",
        "Bus,Unit,From,To,FOR\n400,2,,,.2\n400,1,,,.1\n,,400,7,.01\n,,400,7,.02\n,,7,101,.03\n",
        "name,bus,to bus,id,FOR\nmine,400,,1,.1\n,400,,2,.2\n,400,7,1,.01\n,400,7,2,.02\n,7,101,1,.03\n",
        "bus,from,to,FOR\n400,,,.1\n400,,,.2\n,400,7,.01\n,400,7,.02\n,7,101,.03\n",
    ],
    ids=["name", "other case", "place and id", "ids under Unit", "one id column", "in order"],
)
@pytest.mark.filterwarnings("error")
def test_ways_to_match(read, table):
    system = read(table)
    assert system.unavailability.to_dict() == pytest.approx(EXPECTED)
    assert not system.assumptions


def test_stray_rows_and_bare_components_are_named(read):
    with pytest.warns(ReliabilityWarning) as caught:
        system = read(BY_NAME.replace("L2", "L22"))
    assert "1 row matched nothing: L22 (row 5)" in str(caught[0].message)
    assert "no data for 1 component: L2." in str(caught[1].message)
    assert np.isnan(system.unavailability["L2"])


@pytest.mark.filterwarnings("error")
def test_a_row_for_a_unit_out_of_service_is_no_fault(write):
    case = write("tiny.m", MATPOWER + "mpc.gen(1, 8) = 0; mpc.gen(2, 9) = 200;")
    system = load_case(case, outages=write("outages.csv", BY_NAME))
    assert system.unavailability.tolist() == [0.2, 0.01, 0.02, 0.03]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,FOR\nG1,12\n", "outages.csv, row 2, column forced_outage_rate.*percentage"),
        ("name,FOR\nG1,.1\ng1,.2\n", "rows 2 and 3 are both for G1"),
        ("bus,FOR\n400,.1\n", "bus 400 may be any of G1, G2"),
        ("name,bus,FOR\nG1,7,.1\n", "has G1 at bus 400 id 1, and this row at bus 7"),
        ("name,FOR\nAlpha,.1\n", "No row.*Alpha"),
        ("name,chance\nG1,.1\n", "lacks outage data.*chance"),
        ("what,FOR\nG1,.1\n", "which component"),
    ],
)
def test_faults(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_a_row_replaces_all_of_a_components_own_data(rts24):
    system = load_case(rts24, outages=pd.DataFrame({"name": ["G1"], "MTTF Hr": 99, "MTTR Hr": 1}))
    assert system.unavailability.iloc[:2].tolist() == pytest.approx([0.01, 0.1])


def test_a_workbook_with_a_sheet_for_each_kind(tmp_path, tiny):
    rows = pd.DataFrame(EXPECTED.items(), columns=["name", "FOR"])
    with pd.ExcelWriter(tmp_path / "outages.xlsx") as book:
        for title, part in (("Read me", rows[["name"]]), ("Units", rows[:2]), ("Lines", rows[2:])):
            part.to_excel(book, sheet_name=title, index=False)
    assert load_case(tiny, outages=tmp_path / "outages.xlsx").unavailability.to_dict() == EXPECTED


def test_typical_fills_only_the_gaps_and_says_so(read):
    system = read("name,FOR\nG1,0.3\n", "typical")
    expected = [0.3, 0.02, 0.39 * 11.6 / 8760, 0.39 * 11.6 / 8760, 0.02 * 768 / 8760]
    assert system.unavailability.tolist() == pytest.approx(expected, rel=2e-3)
    assert "1 unit and 3 branches is typical" in system.assumptions[0]


def test_typical_data_is_that_of_the_test_system(rts24):
    blank = dict.fromkeys(["forced_outage_rate", "failure_rate_per_yr", "mttf_h", "mttr_h"], np.nan)
    bare = rts24.replace(generators=rts24.generators.assign(**blank), branches=rts24.branches.assign(**blank))
    typical = load_case(bare, outages="typical")
    is_line = rts24.branches["tap"].isna()
    exact = [*rts24.generators.index, *is_line.index[~is_line]]
    np.testing.assert_allclose(typical.unavailability[exact], rts24.unavailability[exact])
    columns = ["failure_rate_per_yr", "mttr_h"]
    np.testing.assert_allclose(
        *(each.branches.loc[is_line, columns].mean() for each in (typical, rts24)), rtol=0.01
    )


def test_a_template_of_typical_data_stays_marked(tiny):
    typical = load_case(tiny, outages="typical")
    again = load_case(tiny, outages=outage_template(typical))
    pd.testing.assert_series_equal(again.unavailability, typical.unavailability)
    assert again.assumptions == typical.assumptions
