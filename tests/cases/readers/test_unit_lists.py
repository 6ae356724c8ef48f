"""Lists of units and lines as utilities keep them, and the further tables."""

import warnings

import pytest
from case_files import MATPOWER, TABLES
from click.testing import CliRunner
from openpyxl import load_workbook

import bayesnet_rel as br
from bayesnet_rel.cli import main
from cases import InputError, ReliabilityWarning, load_case
from cases.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("error::cases.ReliabilityWarning")
FURTHER = {
    "unit_states": "Unit,Available MW,Probability (%),Duration (days)\nZürich,600,5,2\n",
    "common_causes": "Event,Components,Failure rate (1/yr),MTTR\ntower,L1;L2,0.5,16\n",
    "conditions": "variable,state,probability,outage_factor,applies_to\n"
    "weather,calm,98%,,\nweather,storm,2%,30,L1;L2\n",
    "maintenance": "Unit,Start,End\n007,2024-01-03,2024-01-04\n",
    "storage": "Name,Bus,Power (MW),Duration (h),Round-trip efficiency\ncell,7,10,4,85%\n",
    "demand_response": "name,bus,power_mw,Energy (kWh),payback_h\nmill,7,5,9000,3\n",
}


def units(header, *rows):
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        "bus,pd_mw,owner\n1,10,North;South\n2,20,East;West\n",
        "Owners; 2024\nbus,pd_mw,owner\n1,10,North|South\n2,20,East|West\n",
        "bus|pd_mw|owner\n1|10|North;South\n2|20|East;West\n",
        "Study, 2024\nbus;pd_mw;owner\n1;10,0;a\n2;20,0;b\n",
        "bus;pd_mw;owner, if known\n1;10;North, South\n2;20;East, West\n",
        "# Units: bus as a number, pd_mw in MW, owner in words\nbus,pd_mw,owner\n1,10,a\n2,20,b\n",
    ],
)
def test_the_header_shows_the_separator(write, text):
    assert read_table(write("buses.csv", text))["pd_mw"].tolist() == [10, 20]


def test_a_bare_number_among_percentages(folder):
    with pytest.warns(ReliabilityWarning) as caught:
        load_case(folder(generators=units("bus,pmax_mw,FOR", "7,900,2%", "7,900,4%", "7,900,1")))
    assert "row 4, column FOR: 1 is read as 100%" in str(caught[0].message)


def test_two_columns_for_one_thing(folder):
    case = folder(generators=units("bus,Capacity,Summer Capacity,FOR,EFORd", "400,1300,1200,0.1,0.07"))
    with pytest.warns(ReliabilityWarning) as caught:
        system = load_case(case)
    assert (system.arrays.pmax_mw[0], system.unavailability["G1"], system.assumptions) == (1300, 0.1, ())
    assert "'Capacity' is used as pmax_mw, and not 'Summer Capacity'" in str(caught[1].message)
    assert "'FOR' is used as forced_outage_rate, and not 'EFORd'" in str(caught[0].message)
    system = load_case(case, columns={"pmax_mw": "summer capacity", "forced_outage_rate": "EFORd"})
    assert (system.arrays.pmax_mw[0], system.unavailability["G1"]) == (1200, 0.07)
    assert "EFORd is taken as" in system.assumptions[0]
    assert "1,200" in run("check", case, "--column", "pmax_mw=Summer Capacity").stdout


@pytest.mark.parametrize("name", ["Total", "Sum"])
def test_a_unit_named_total(folder, name):
    rows = ["name,bus,pmax_mw,FOR", "a,7,700,0.1", "b,7,500,0.1", f"{name},7,20,0.1"]
    assert load_case(folder(generators=units(*rows))).arrays.pmax_mw.tolist() == [700, 500, 20]
    system = load_case(folder(generators=units(*rows[:3], f"{name},,1200,")))
    assert (len(system.generators), "totals" in system.notes[0]) == (2, True)
    with pytest.warns(ReliabilityWarning, match="totals.*row 4"):
        assert len(load_case(folder(generators=units(*rows[:3], f"{name},7,1200,0.1"))).generators) == 2


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("MTTF (years),MTTR (min)", "2,600"),
        ("MTTF [days],Repair time (hours)", "730,10"),
        ("Failure rate (1/h),MTTR", f"{0.5 / 8760},10"),
        ("Failures per day,MTTR", f"{0.5 / 365},10"),
        ("MTTF,MTTR", "2 years,600 min"),
        ("Failure rate (1/km/yr),Length,MTTR", "0.01,50,10"),
        ("Faults per 100 km-yr,Length (m),MTTR", "1,50000,10"),
        ("Outage rate per mile per year,length_km,MTTR", "0.01609344,50,10"),
    ],
)
def test_units_of_outage_data(folder, write, header, cells):
    branches = units(f"from,to,x,rating,{header}", f"400,7,0.1,2000,{cells}", f"7,101,0.1,2000,{cells}")
    assert load_case(folder(branches=branches)).unavailability["L2"] == pytest.approx(10 / 17530)
    outages = write("outages.csv", units(f"name,{header}", f"L1,{cells}"))
    assert load_case(folder(), outages=outages).unavailability["L1"] == pytest.approx(10 / 17530)


def test_a_label_keeps_its_zeros(folder):
    system = load_case(folder(buses=TABLES["buses"].replace("\n7,", "\n007,")))
    assert system.buses.index.tolist() == [400, "007", 101]
    assert system.branches["to_bus"].tolist() == ["007", 101]
    assert "B007" in br.assess(system, "crude", samples=2000).dataset()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("derated_mw,derated_probability", "900,0.05"),
        ("Derated Capacity (MW),Derated FOR (%)", "900,5"),
        ("Derate MW,DFOR", "300,5%"),
        ("Partial outage derating factor,Partial outage rate", "0.25,0.05"),
        ("Derate 1 (%),Derate 1 probability,Derate 2 (%),Derate 2 probability", "25,0.05,,"),
    ],
)
def test_derates_in_a_unit_list(folder, write, header, cells):
    listed = folder(generators=units(f"name,bus,pmax_mw,FOR,{header}", f"Zürich,400,1200,0.1,{cells}"))
    systems = [load_case(listed)]
    systems += [
        load_case(folder(), outages=write("rates.csv", units(f"name,FOR,{header}", f"Zürich,0.1,{cells}")))
    ]
    for system in systems:
        assert system.unit_states.iloc[:, :3].to_numpy().tolist() == [["Zürich", 900, 0.05]]
        assert "is taken as the capacity" in system.assumptions[0]


def test_derates_that_cannot_be_used(folder):
    with pytest.raises(InputError, match=r"row 2, column Derated MW: 1300 MW is above"):
        load_case(folder(generators=units("bus,pmax_mw,FOR,Derated MW,DFOR", "400,1200,0.1,1300,0.1")))
    with pytest.warns(ReliabilityWarning, match="'De-rated capacity' is not used"):
        load_case(folder(generators=units("bus,pmax_mw,FOR,De-rated capacity", "400,1200,0.1,1000")))
    with pytest.warns(ReliabilityWarning, match="count twice"):
        load_case(folder(generators=units("bus,pmax_mw,EFORd,Derated MW,DFOR", "400,1200,0.1,600,0.1")))


def assert_has_further_tables(system):
    assert system.unit_states.to_numpy().tolist() == [["Zürich", 600, 0.05, 48]]
    assert system.common_causes.loc["tower", ["components", "failure_rate_per_yr"]].tolist() == ["L1;L2", 0.5]
    assert system.conditions[["probability", "applies_to"]].to_numpy().tolist() == [
        [0.98, ""],
        [0.02, "L1;L2"],
    ]
    assert system.maintenance.to_numpy().tolist() == [["007", 48, 48]]
    assert system.storage.loc["cell", ["energy_mwh", "charge_efficiency"]].tolist() == [40, 0.85]
    assert system.demand_response.loc["mill", "energy_mwh"] == 9


def run(*arguments):
    with warnings.catch_warnings(action="default"):
        return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def test_further_tables_in_a_case_and_through_the_template(folder, write, tmp_path):
    bare = load_case(folder())
    assert_has_further_tables(
        load_case(bare, outages=[write(f"{title}.csv", text) for title, text in FURTHER.items()])
    )
    case = folder(**FURTHER)
    assert_has_further_tables(load_case(case))
    for out, flags in ((tmp_path / "all.xlsx", []), (tmp_path / "all", ["--all-tables"])):
        assert run("template", case, "--out", out, *flags).exit_code == 0
        for each in (bare, case):
            assert_has_further_tables(load_case(each, outages=out))


def test_an_empty_template_is_filled_in(write, tmp_path):
    case, out = write("tiny.m", MATPOWER + "mpc.gen_name = {'=A1'; 'b'};"), tmp_path / "study.xlsx"
    run("template", case, "--outages", "typical", "--out", out)
    book = load_workbook(out)
    book["common_causes"].append(["tower", "L1;L2", 0.001])
    book["outages"].append(["S7", *[None] * 6, 0.002])
    book.save(out)
    system = load_case(case, outages=out)
    assert system.components == ["=A1", "b", "L1", "L2", "L3", "S7", "tower"]
    assert system.unavailability[-2:].tolist() == [0.002, 0.001]


def test_hourly_unavailability(folder):
    case = folder(
        generators=units("bus,pmax_mw,outage_profile", "400,1200,cold"),
        branches=units("from,to,x,rating,FOR", "400,7,0.1,2000,0", "7,101,0.1,2000,0"),
        hourly_unavailability="time,cold (%)\n2024-01-01 01:00,30\n2024-01-01 00:00,10\n",
    )
    assert br.assess(load_case(case), "convolution").hours["lolp"].tolist() == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(
    ("title", "old", "new", "message"),
    [
        ("unit_states", ",600,", ",1300,", "unit_states.csv, row 2, column available_mw"),
        ("unit_states", ",5,", ",95,", "unit_states.csv, row 2, column probability.*over 1"),
        ("unit_states", "Zürich", "Zurich", "row 2, column name.*Did you mean 'Zürich'"),
        ("common_causes", "L2", "L9", "common_causes.csv, row 2, column components.*'L9'"),
        ("common_causes", ",0.5,16", ",0.5,", "common_causes.csv, row 2.*repair time"),
        ("conditions", "2%", "12%", "conditions.csv, row 3, column probability.*over 1"),
        ("conditions", "L2", "L9", "conditions.csv, row 3, column applies_to"),
        ("maintenance", "01-04", "01-01", "maintenance.csv, row 2, column end"),
        ("maintenance", "007", "008", "maintenance.csv, row 2, column name"),
        ("storage", "85%", "85", "storage.csv, row 2, column charge_efficiency.*percentage"),
        ("storage", ",7,", ",8,", "storage.csv, row 2, column bus"),
    ],
)
def test_a_table_that_contradicts_itself(folder, title, old, new, message):
    with pytest.raises(InputError, match=message):
        load_case(folder(**{title: FURTHER[title].replace(old, new)}))


def test_a_table_with_a_misspelt_name(folder):
    with pytest.warns(ReliabilityWarning, match="maintenance"):
        load_case(folder(maintainance=FURTHER["maintenance"]))


def test_conductance_that_the_dc_model_leaves_out(write):
    with pytest.warns(ReliabilityWarning, match="conductance draws 70,285 MW"):
        load_case(write("tiny.m", MATPOWER + "mpc.bus(2, 5) = 70285;"))


def test_suspicions_reach_every_command(folder, tmp_path):
    case = folder(generators=units("bus,pmax_mw,FOR,Fuel", "400,1200,0.1,Wind"))
    with pytest.warns(ReliabilityWarning, match="taken as firm"):
        load_case(case)
    result = run("analyze", case, "--method", "convolution", "--out", tmp_path / "out")
    for text in (result.stdout, (tmp_path / "out" / "report.html").read_text(), run("check", case).stdout):
        assert "taken as firm" in text
        assert "without a rating" in text


def test_names_may_be_listed(rbts):
    assert rbts.without(["L1", "L2"], "G1").components == rbts.without("L1", "L2", "G1").components


def test_what_is_too_large_is_refused(folder):
    for tables in (
        {"generators": units("bus,pmax_mw,count,FOR", "400,40,900000,0.03")},
        {"buses": "bus,pd_mw\n" + "1,1\n" * 3_000_000},
    ):
        with pytest.raises(InputError, match="the most that is"):
            load_case(folder(**tables))
