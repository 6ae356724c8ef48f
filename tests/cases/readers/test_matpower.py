import io

import numpy as np
import pytest
from case_files import MATPOWER, assert_same_network
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from cases import InputError, ReliabilityWarning, load_case
from cases.readers.matpower import mat
from cases.readers.matpower.matlab.script import Script

NEXT_LINE = MATPOWER.count("\n") + 1


@pytest.fixture
def read(write):
    return lambda text: load_case(write("tiny.m", text))


def test_columns_and_labels(tiny):
    assert tiny.buses["pd_mw"].to_dict() == {400: 0, 7: 60, 101: 40.5}
    assert tiny.buses.loc[101, ["qd_mvar", "area", "base_kv", "vmax", "vmin"]].tolist() == [
        5,
        "2",
        138,
        1.1,
        0.9,
    ]
    columns = ["bus", "unit_id", "pg_base_mw", "qmax_mvar", "qmin_mvar", "vset_pu", "pmax_mw"]
    assert tiny.generators.loc["G2", columns].tolist() == [400, "2", 50, 30, -30, 1.02, 70]
    assert tiny.branches.loc["L2", ["r_pu", "x_pu", "b_pu", "circuit"]].tolist() == [0.01, 0.1, 0.02, "2"]
    assert tiny.arrays.limit_mw.tolist() == [90, 90, np.inf]
    assert tiny.arrays.tap.tolist() == [1, 1, 1.05]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        (";\n", "\n"),
        (";\n    ", "; "),
        (" 230 ", ", 230, ... the base; in kV\n "),
        ("mpc.gen = [\n", "mpc.gen = [ % it's [MW]\n% 7 0 0 0 0 1 100 1 999 0;\n"),
        ("mpc.gen = [\n", "%{\nmpc.bus = [];\n%{\n%}\n]\n%}\nmpc.gen = [\n"),
        ("40.5 5 ", "81/2 6 - 1 "),
        ("30 -30", "+3e1 -3D1"),
        ("mpc", "grid"),
        ("function mpc = tiny", "\ufeffclear; clc\nmpc = struct();"),
        ("= 100;", "= 100; disp('base; 50%'), mpc.gencost = costs(3); unused = magic(4)';"),
        ("1.05 0 1;\n];", "1.05 0 1;\n];\nreturn\nmpc.bus = [];"),
        ("1.05 0 1;\n];", "1.05 0 1;\n];\nend\nfunction other\nmpc.bus = [];"),
    ],
)
def test_read_as_matlab_would(read, tiny, old, new):
    assert old in MATPOWER
    assert_same_network(read(MATPOWER.replace(old, new)), tiny)


def test_version_1(read, tiny):
    text = MATPOWER.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "")
    assert_same_network(read(text), tiny)


def test_signs_inside_quoted_names(read):
    system = read(
        MATPOWER + "mpc.bus_name = {'a;b'; 'c%d' % note\n 'it''s ]'};\nmpc.gen_name = {'X' 'CT'; \"X\" 'ST'};"
    )
    assert system.buses["name"].tolist() == ["a;b", "c%d", "it's ]"]
    assert system.components[:2] == ["X (G1)", "X (G2)"]


def test_base_mva_is_evaluated(read):
    assert read(MATPOWER.replace("= 100;", "= 50/3;")).base_mva == 50 / 3


def test_conversions_after_the_tables(read):
    system = read(
        MATPOWER
        + """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [~, ~, BR_R, BR_X] = idx_brch;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;  Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"""
    )
    assert system.buses["pd_mw"].sum() == pytest.approx(0.1005)
    assert system.branches.loc["L3", "x_pu"] == pytest.approx(0.2 / 529)


def test_case33bw():
    matpower = pytest.importorskip("matpower")
    assert load_case(f"{matpower.path_matpower}/data/case33bw.m").arrays.pd_mw.sum() == pytest.approx(3.715)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = -2^2 + 2^-1 - 2^3^2", [[-67.5]]),
        ("x = 8/4/2 - 1 - 1", [[-1]]),
        ("x = [1 -2, 3 - 4, 5-6 (7)]", [[1, -2, -1, -1, 7]]),
        ("x = [1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("x = 1:2:6; x(end) = x(end) * x(2)", [[1, 3, 15]]),
        ("a = [1 2; 3 4]; x = a; x(1, :) = 0; x = [a(end, 1); x(:, end)]", [[3], [0], [4]]),
        ("x = [1; 2; 3]; x(x(:, 1) > 1 & ~(x == 3), 1) = 9", [[1], [9], [3]]),
        ("x = [1 2; 3 4]; x(end + 1, :) = [5 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = 2.*[1 2].^2 ./ ones(1, 2)", [[2, 8]]),
        ("x = sin(acos(0.6)) * sum(find([0 1 1])) + size(zeros(2, 3), 2)", [[7]]),
        ("x = 1; if x > 1, x = 2; elseif x == 1, x = 3; else x = 4; end", [[3]]),
        ("x = 1; if 0\n if 1, x = 2; else, x = 3; end\n what(x)\n else x = 5; end", [[5]]),
        ("x = 1; for k = 1:3, y = k; end", [[1]]),
    ],
)
def test_the_evaluator(code, expected):
    np.testing.assert_allclose(Script(code, "test", {}).workspace.value("x"), expected)


@given(
    rows=st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=4),
    gap=st.sampled_from([" ", ",", " , ", "\t"]),
    end=st.sampled_from([";", "\n", " ;\n\n"]),
)
def test_bare_numbers_are_read_alike_by_the_quick_paths_and_the_parser(rows, gap, end):
    for cell, first in (("{}", ""), ("{}", "[];"), ("({})", "")):
        text = end.join(gap.join(cell.format(repr(value).title()) for value in row) for row in rows)
        assert Script(f"x = [{first}{text}]", "test", {}).workspace.value("x").tolist() == rows


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "[mpc, ok] = runpf(mpc);",
        "mpc.bus(:, 3) = rand(3, 1);",
        "k = pick(); mpc.bus(k, 3) = 0;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.('bus') = [];",
        "mpc.bus(:, 3) = [1; 2];",
        "mpc.bus = mpc.bus * mpc.bus';",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "for k = 1:3 mpc.bus(k, 3) = 0; end",
        "if 1 mpc.bus(2, 3) = 0; end",
        "if nargin > 0, mpc.baseMVA = 1; end",
        "if unknown, return, end",
        "try, mpc.baseMVA = 1; catch, end",
        "eval('mpc.baseMVA = 1');",
        "load other.mat",
        "mpc.bus(1e7, 1e7) = 1;",
        "mpc.bus = 1:1e15;",
        "mpc.baseMVA = " + "(" * 3000 + "1" + ")" * 3000,
        "mpc.gen = [1 2 3",
        "mpc.gen = 1];",
    ],
    ids=lambda statement: statement[:30],
)
def test_any_other_change_to_the_data_is_refused_with_its_line(read, statement):
    with pytest.raises(InputError, match=rf"tiny.m, line {NEXT_LINE}:"):
        read(MATPOWER + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("60   10", "60", "line 6.*12 values"),
        ("60   10", "sixty 10", "line 6.*sixty"),
        ("7   101", "7   102", "branch table, row 3, column to_bus: there is no bus 102"),
        ("mpc.branch", "mpc.lines", "has no branch"),
        (" 1.1 0.9", "", "bus has 11 columns"),
    ],
)
def test_faults_are_located(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(MATPOWER.replace(old, new))


def test_what_is_out_is_left_out_and_the_rest_keep_their_numbers(read):
    system = read(MATPOWER + "mpc.gen(1, 8) = 0; mpc.bus(3, 2) = 4; mpc.storage = [1 2];")
    assert system.components == ["G2", "L1", "L2"]
    assert system.notes == (
        "Ignored storage (1 row).",
        "Left out 1 isolated bus with 40.5 MW of load: 101.",
        "Left out 1 unit out of service: G1.",
        "Left out 1 branch at an isolated bus: L3.",
    )


def test_units_that_cannot_generate(read):
    machines = "mpc.gen(3:4, :) = [7 0 0 20 -5 1.01 100 1 0 0; 101 0 0 0 -3 1 100 1 0 -25];"
    system = read(MATPOWER + machines)
    assert system.components[:3] == ["G1", "G2", "L1"]
    assert system.buses.loc[7, ["condenser_qmin_mvar", "condenser_qmax_mvar"]].tolist() == [-5, 20]
    assert system.arrays.pd_mw.sum() == 100.5
    assert read(MATPOWER + machines + "mpc.bus(:, 3) = 0;").buses["pd_mw"].to_dict() == {
        400: 0,
        7: 0,
        101: 25,
    }
    with pytest.warns(ReliabilityWarning, match="Pmax of 0.*G1"):
        read(MATPOWER + "mpc.gen(1, 9:10) = 0;")


def test_dc_lines_and_unlimited_units(read):
    system = read(MATPOWER + "mpc.gen(1, 9) = Inf; mpc.dcline = [400 101 1 0 0 0 0 1 1 -20 30];")
    assert system.dc_lines.loc["DC1"].tolist() == [400, 101, 30, -20]
    assert system.arrays.pmax_mw[0] == 1005


def as_dict():
    variables = Script(MATPOWER, "test", {}).workspace.variables
    return {name.removeprefix("mpc."): value for name, value in variables.items()}


def test_a_pypower_dict_is_read_and_not_changed(tiny):
    case = as_dict()
    assert_same_network(load_case(case), tiny)
    assert all(np.array_equal(case[field], value) for field, value in as_dict().items())


@pytest.mark.parametrize("variables", [{"mpc": as_dict()}, {"grid": as_dict(), "x": 1}, as_dict()])
def test_mat_files(write, tiny, variables):
    savemat(file := io.BytesIO(), variables, do_compression=True)
    assert_same_network(load_case(write("tiny.mat", file.getvalue())), tiny)


def test_mat_files_that_are_damaged_or_unpack_too_far(write, monkeypatch):
    savemat(file := io.BytesIO(), {"mpc": as_dict(), "x": np.zeros(10_000)}, do_compression=True)
    with pytest.raises(InputError, match="damaged"):
        load_case(write("cut.mat", file.getvalue()[:200]))
    monkeypatch.setattr(mat, "MOST_BYTES", 50_000)
    with pytest.raises(InputError, match="once unpacked"):
        load_case(write("big.mat", file.getvalue()))
