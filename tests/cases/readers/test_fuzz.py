"""Whatever a file holds, reading it gives a result or an InputError."""

import contextlib

import pytest
from case_files import MATPOWER, RAW_33, TABLES
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import InputError, load_case
from cases.hours.timeline import Timeline
from cases.readers.matpower.matlab.script import Script
from cases.tables.table import read_table

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::cases.ReliabilityWarning"),
]

FEW = settings(max_examples=settings().max_examples // 2)  # each example builds a whole System
PIECES = [
    *"[](){};,:'\"%#=/\\^*-+.~&|\n\t 0179eQ\0é²٣",
    "...",
    "1e999",
    "NaN",
    "Inf",
    "-1",
    "end",
    "if ",
    "else ",
    "mpc.bus",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(["", *PIECES])), min_size=1, max_size=4
)
SCRIPT = (
    MATPOWER
    + "k = 2:3; if k(1) > 1, mpc.bus(k, [3 4]) = mpc.bus(k, 3:4) / 1e3; end\nmpc.gen_name = {'a'; 'b'};"
)
OUTAGES = "name,bus,id,from,to,FOR %,MTTR\nG1,400,1,,,2,50\n,400,2,,,3,\nL3,,,7,101,1,10\n"
LOAD = "time,hour,area 1 MW,2\n2024-01-01 00:00,1,30,0.5\n2024-01-01 01:00,2,60,1\n"


def edited(text, edits):
    for share, length, piece in edits:
        start = int(share * len(text))
        text = text[:start] + piece + text[start + length :]
    return text


@FEW
@pytest.mark.parametrize(("name", "text"), [("case.m", SCRIPT), ("case.raw", RAW_33)], ids=["m", "raw"])
@given(edits=EDITS)
def test_case_files(write, name, text, edits):
    with contextlib.suppress(InputError):
        assert len(load_case(write(name, edited(text, edits)), outages="typical").buses)


@FEW
@given(title=st.sampled_from(list(TABLES)), edits=EDITS)
def test_folders(folder, title, edits):
    with contextlib.suppress(InputError):
        assert len(load_case(folder(**{title: edited(TABLES[title], edits)})).buses)


@FEW
@given(edits=EDITS)
def test_outage_tables_and_profiles(write, tiny, edits):
    with contextlib.suppress(InputError):
        assert not (
            load_case(tiny, outages=write("outages.csv", edited(OUTAGES, edits))).unavailability > 1
        ).any()
    with contextlib.suppress(InputError):
        assert Timeline.of(tiny, write("load.csv", edited(LOAD, edits))).load_factors.min() >= 0


@given(pieces=st.lists(st.sampled_from([*PIECES, "x", "x = ", "zeros(", "find("]), max_size=15))
def test_any_script(pieces):
    with contextlib.suppress(InputError):
        assert Script("x = [1 2; 3 4];\nx" + "".join(pieces), "test", {}).workspace.variables


@given(
    data=st.binary(max_size=40)
    | st.lists(st.sampled_from(PIECES), max_size=20).map(lambda x: "".join(x).encode())
)
def test_any_bytes_as_a_table(write, data):
    with contextlib.suppress(InputError):
        assert read_table(write("table.csv", data)).index.name == "row"
