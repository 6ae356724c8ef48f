import io
import warnings

import numpy as np
import pandas as pd
import pytest
from case_files import TABLES, assert_same_network
from openpyxl import Workbook

from cases import InputError, ReliabilityWarning, limits, load_case
from cases.tables import text, workbook
from cases.tables.table import read_table


def frames():
    return {title: pd.read_csv(io.StringIO(table), dtype={"name": str}) for title, table in TABLES.items()}


@pytest.fixture(scope="module")
def clean():
    return load_case(frames())


def test_the_clean_tables(folder, clean):
    assert_same_network(load_case(folder()), clean)
    assert clean.components == ["Zürich", "007", "L1", "L2"]
    assert clean.arrays.limit_mw.tolist() == [1500, np.inf]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings(folder, clean, encoding):
    assert_same_network(load_case(folder(encoding)), clean)


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Zürich"), ("cp1251", "Саратовская станция")])
def test_a_guessed_code_page_is_named(folder, encoding, name):
    with pytest.warns(ReliabilityWarning, match=encoding):
        system = load_case(folder(encoding, generators=TABLES["generators"].replace("Zürich", name)))
    assert system.components[0] == name


def european(table):
    return table.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "change",
    [
        european,
        lambda table: european(table).replace("1060,5", "1.060,5").replace("1200", "1 200"),
        lambda table: table.replace("1060.5", '"1,060.5"').replace("1500", '"1,500"'),
        lambda table: table.replace(",", "\t"),
        lambda table: "sep=|\n" + table.replace(",", "|"),
        lambda table: table.replace("\n", "\r"),
        lambda table: "Grid study, 2024; draft\n\n" + table,
        lambda table: "\n" + table.replace("\n", ",,\n,,,\n"),
        lambda table: "," + table.replace("\n", "\n,"),
        lambda table: table.replace(",", " , "),
        lambda table: table.replace("\n", "\n# a remark\n", 1) + "Total,99\n",
        lambda table: table + table.split("\n")[0],
        lambda table: f"```csv\n{table}```\n",
        lambda table: table.replace("70.5", "７０．５").replace("ü", "u\u0308"),
        lambda table: table.replace("1200", "1.2 GW").replace(",16", ",16h"),
        lambda table: table.replace("400,", "400.0,").replace(",,", ",N/A,").replace("0.12", "12 %"),
    ],
)
def test_however_it_is_saved(folder, clean, change):
    assert_same_network(load_case(folder(**{title: change(table) for title, table in TABLES.items()})), clean)


def test_the_fields_usual_headers_and_units(folder, clean):
    changed = folder(
        buses="Bus ID,Load (kW),AREA\n400,0,1\n7,1060500,1\n101,40250,2\n",
        generators="Unit,Bus No.,PMax MW,FOR (%),Status\n"
        "Zürich,400,1200,12,yes\n007,400,70.5,2%,\nOld,7,5,1,off\n",
        branches="From Bus,To Bus,X [%],Cont Rating,λ (1/yr),MTTR Hr\n"
        "400,7,10,1500,0.24,16\n7,101,25,,0.5,10\n",
    )
    assert_same_network(load_case(changed), clean)


def test_a_row_of_units_under_the_header(folder, clean):
    changed = folder(
        buses="bus,pd_mw,area\n-,MW,-\n400,0,1\n7,1060.5,1\n101,40.25,2\n",
        generators="Name,Bus,Pmax,FOR\nUnit,,[GW],%\nZürich,400,1.2,12\n007,400,0.0705,2\n",
        branches=TABLES["branches"].replace("\n", "\n,,p.u.,MVA,1/yr,hours\n", 1),
    )
    assert_same_network(load_case(changed), clean)


def test_one_stray_byte_spoils_no_other_name(folder, write):
    path = folder()
    write("grid/generators.csv", TABLES["generators"].encode().replace(b"007", "Genève".encode("cp1252")))
    with pytest.warns(ReliabilityWarning, match=r"mixed.*Genève"):
        assert load_case(path).components[:2] == ["Zürich", "Genève"]


@pytest.mark.parametrize("header", ["Summer rating (MVA)", "ratng_mva"])
def test_a_rating_that_is_not_recognised_does_not_pass_unnoticed(folder, header):
    with pytest.warns(ReliabilityWarning, match=r"is not used\. If it is rating_mva"):
        load_case(folder(branches=TABLES["branches"].replace("rating_mva", header)))


def test_a_table_without_rows_does_not_pass_unnoticed(folder):
    with pytest.warns(ReliabilityWarning, match=r"branches\.csv has no rows"):
        load_case(folder(branches="from_bus,to_bus,x_pu\n"))


def test_units_and_lines_that_are_only_numbered(folder):
    branches = "Line,From,To,X\n1,400,7,0.1\n3,7,101,0.1\n"
    system = load_case(folder(generators="Unit,Bus,Size\n1,400,5\n2,7,5\n", branches=branches))
    assert system.components == ["G1", "G2", "L1", "L3"]
    system = load_case(folder(generators="Unit,Bus,Size\n2,400,5\n2,7,5\n"))
    assert system.generators["unit_id"].to_dict() == {"G1": "2", "G2": "2"}


@pytest.mark.parametrize(
    ("title", "old", "new", "message"),
    [
        ("generators", "007,400", "007,9", "generators.csv, row 3, column bus: there is no bus 9"),
        ("generators", "007", "Zürich", "row 3, column name: the name 'Zürich' is used twice"),
        ("generators", "0.12", "12", "row 2, column forced_outage_rate: 12 is not a probability"),
        ("generators", "\n007,400,70.5", "\n\n\n007,400,7o", "row 5, column pmax_mw: '7o' is not a number"),
        ("generators", "70.5", "#REF!", "row 3, column pmax_mw: '#REF!'"),
        ("generators", "Zürich", '"Zürich', "row 2.*never closed"),
        ("buses", "40.25", "40,25", "row 4: 4 cells under 3 headers"),
        ("buses", "40.25", "", "row 4, column pd_mw: the cell is empty"),
        ("buses", "area", "PD (MW)", "pd_mw twice"),
        (
            "buses",
            TABLES["buses"],
            "bus;pd_mw\n400;1.060\n7;0,5\n101;0",
            "row 2.*1.060 may mean 1060 or 1.060",
        ),
        ("buses", TABLES["buses"], "bus;pd_mw\n400;1,060\n7;5\n101;0", "1,060 may mean"),
        ("buses", TABLES["buses"], " \n", "buses.csv is empty"),
        ("buses", "400", "\0\1", "not a text file"),
        ("branches", "x_pu", "X (ohm)", r"no column x_pu.*X \(ohm\)"),
    ],
)
def test_faults_name_file_row_and_column(folder, title, old, new, message):
    with pytest.raises(InputError, match=message):
        load_case(folder(**{title: TABLES[title].replace(old, new)}))


def test_the_optional_tables(folder):
    system = load_case(
        folder(
            generators="bus,pmax_mw,count,profile,colour\n400,600,2,,red\n7,50,,wind,\n",
            transformers="from_bus,to_bus,x_pu\n400,101,0.3\n",
            dc_lines="from_bus,to_bus,pmax_mw\n400,101,25\n",
            availability="hour,wind\n1,0.5\n2,25%\n",
            hourly_load="hour,area 1 MW,area 2\n1,530.25,1\n2,1060.5,0.8\n",
            outages="name,FOR\nG1,0.1\nG2,0\nL3,0\n",
            system="base_mva\n50\n",
            costs="a,b\n",
        )
    )
    assert system.unavailability.iloc[:3].to_dict() == {"G1.1": 0.1, "G1.2": 0.1, "G2": 0}
    assert system.availability.to_dict("list") == {"wind": [0.5, 0.25]}
    assert system.hourly_load.to_dict("list") == {"area 1": [0.5, 1], "area 2": [1, 0.8]}
    assert (system.base_mva, system.arrays.dc_min_mw[0], system.branches.loc["L3", "tap"]) == (50, -25, 1)
    assert "costs.csv" in system.notes[0]
    assert "colour" in system.notes[1]


def test_missing_and_doubled_tables(folder):
    path = folder(lines=TABLES["branches"])
    with pytest.raises(InputError, match="two tables of branches"):
        load_case(path)
    with pytest.raises(InputError, match="Give the folder"):
        load_case(path / "buses.csv")
    with pytest.raises(InputError, match="no table named branches"):
        load_case({title: table for title, table in frames().items() if title != "branches"})


def test_a_systems_own_tables_load_again(rts24):
    tables = {title: getattr(rts24, title) for title in TABLES}
    assert_same_network(load_case(tables), rts24)


def book():
    made = Workbook()
    for title, table in frames().items():
        sheet = made.create_sheet(title.title())
        for row in (
            ["A title"],
            [],
            list(table),
            *table.astype(object).where(table.notna(), None).to_numpy().tolist(),
        ):
            sheet.append(row)
    return made


def saved(made):
    made.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook(write, clean):
    made = book()
    units = made["Generators"]
    units["D3"], units["D5"], units["D4"].number_format = "FOR %", 2, "0%"
    assert_same_network(load_case(write("grid.xlsx", saved(made))), clean)
    units["C5"] = "=C4/2"
    with pytest.raises(InputError, match="sheet Generators, row 5, column pmax_mw: 'a formula without"):
        load_case(write("grid.xlsx", saved(made)))


def test_only_the_text_of_a_workbook_can_be_ambiguous(write):
    made = book()
    made["Buses"]["B4"], made["Buses"]["B5"], made["Buses"]["B6"] = 1.234, "1060,5", 5
    assert load_case(write("grid.xlsx", saved(made))).arrays.pd_mw.tolist() == [1.234, 1060.5, 5]
    made["Buses"]["B6"] = "1.234"
    with pytest.raises(InputError, match=r"row 6.*may mean 1234"):
        load_case(write("grid.xlsx", saved(made)))


def test_a_sheet_of_remarks_is_passed_over(write):
    made = Workbook()
    made.active.append(["Prepared by planning"])
    sheet = made.create_sheet("Load")
    for row in (["factor"], [0.5], [1]):
        sheet.append(row)
    assert read_table(write("load.xlsx", saved(made))).to_dict("list") == {"factor": [0.5, 1]}


def test_workbooks_that_cannot_be_read(write):
    with pytest.raises(InputError, match="damaged"):
        load_case(write("cut.xlsx", saved(book())[:900]))
    with pytest.raises(InputError, match=r"old \.xls"):
        load_case(write("old.xls", b"\xd0\xcf\x11\xe0" + bytes(50)))
    with pytest.raises(InputError, match="sheets Buses, Generators"):
        read_table(write("grid.xlsx", saved(book())))


@pytest.mark.parametrize(
    ("module", "limit", "most", "message"),
    [
        (text, "MOST_BYTES", 100, "100 bytes"),
        (workbook, "MOST_BYTES", 10_000, "once unpacked"),
        (workbook, "MOST_CELLS", 10, "10 cells"),
        (limits, "MOST_BUSES", 2, "2 buses"),
    ],
)
def test_limits(write, monkeypatch, module, limit, most, message):
    monkeypatch.setattr(module, limit, most)
    with pytest.raises(InputError, match=message):
        load_case(write("grid.xlsx", saved(book())))


def test_a_table_without_declared_columns(write):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = read_table(write("records.csv", "Outage records\n\nG1;L1;weight\nup;1;0,5\ndown;0;2\n"))
    assert table.to_dict("list") == {"G1": ["up", "down"], "L1": [1, 0], "weight": [0.5, 2]}
    assert table.index.tolist() == [4, 5]
