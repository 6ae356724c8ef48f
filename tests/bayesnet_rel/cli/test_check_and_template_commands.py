import json

import pandas as pd
from case_files import MATPOWER
from click.testing import CliRunner

from bayesnet_rel.cli import main
from cases import load_case


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_check_finds_load_shed_with_nothing_out(write):
    case = write("tiny.m", MATPOWER + "mpc.branch(3, 6) = 30; mpc.storage = [1 2];")
    result = json.loads(run("check", case, "--outages", "typical", "--json").stdout)
    assert (result["buses"], result["load_mw"], round(result["shed_with_nothing_out_mw"], 6)) == (
        3,
        100.5,
        10.5,
    )
    assert "at bus 101" in result["suspicious"][0]
    text = run("check", case).stdout
    assert "Ignored storage" in text
    assert "5 components without outage data" in text


def test_check_of_a_sound_case_and_of_a_bad_one(write):
    assert "nothing looks suspicious" in run("check", "rbts").stdout
    result = run("check", write("bad.m", "mpc.bus = [1"))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "bad.m, line 1" in result.stderr


def test_a_template_is_filled_in_and_read_back(write, tmp_path):
    case, out = write("tiny.m", MATPOWER + "mpc.gen_name = {'=A1'; '1.10'};"), tmp_path / "outages.csv"
    assert run("template", case, "--out", out).exit_code == 0
    assert run("template", case).stdout == out.read_text()
    assert "\nL1,,,,400,7,1," in out.read_text()
    pd.read_csv(out, dtype=str).assign(forced_outage_rate=0.25).to_csv(out, index=False)
    assert run("template", case, "--out", out).exit_code == 2
    unavailability = load_case(case, outages=out).unavailability
    assert unavailability.to_dict() == dict.fromkeys(["=A1", "1.10", "L1", "L2", "L3"], 0.25)


def test_own_outage_data_with_typical_for_the_rest(write):
    own = write("own.csv", "name,FOR\nG1,0.3\n")
    rows = run("template", write("tiny.m", MATPOWER), "--outages", own, "--outages", "typical").stdout.split()
    assert [row.endswith("typical") for row in rows[1:]] == [False, True, True, True, True]
