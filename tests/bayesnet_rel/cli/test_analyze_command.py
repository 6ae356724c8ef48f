import json
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import bayesnet_rel as br
from bayesnet_rel.cli import main


def analyze(*arguments):
    return CliRunner().invoke(main, ["analyze", *map(str, arguments)])


def test_the_tables_say_how_often_where_and_why():
    result = analyze("rbts")
    assert (result.exit_code, result.stderr) == (0, "")
    lines = result.stdout.splitlines()
    assert any(line.startswith("6 ") and "L9 100%" in line for line in lines)
    assert all(word in result.stdout for word in ("LOLP", "LOLF", "nearest", "40 MW at bus 1"))


def test_a_misspelt_command_gets_the_closest():
    result = CliRunner().invoke(main, ["analyse", "rbts"])
    assert (result.exit_code, "Did you mean 'analyze'?" in result.stderr) == (2, True)


def test_json_is_what_assess_gives(rbts):
    result = analyze("rbts", "--json", "--method", "crude", "--samples", 50_000, "--load", 1.1, "--seed", 4)
    printed, lolp = json.loads(result.stdout), br.assess(rbts, "crude", samples=50_000, load=1.1, seed=4).lolp
    for name in ("value", "stderr", "low", "high", "unit"):
        assert printed["indices"]["lolp"][name] == getattr(lolp, name)


def test_results_are_written_and_never_overwritten_unasked(tmp_path):
    assert analyze("rbts", "--out", tmp_path).stdout.rstrip().endswith("report.html")
    assert br.load_network(tmp_path / "results.network").causes(bus=6).index[0] == "L9"
    assert pd.read_csv(tmp_path / "bus_causes.csv").query("bus == 6")["component"].iloc[0] == "L9"
    refused = analyze("rbts", "--out", tmp_path, "--method", "convolution")
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)
    assert br.load_study(tmp_path / "results.study").method == "importance"

    replaced = analyze("rbts", "--out", tmp_path, "--method", "convolution", "--overwrite")
    assert "No causes are given" in replaced.stdout
    assert not (tmp_path / "results.network").exists()


def test_a_run_without_loss_gives_bounds_everywhere(tmp_path):
    result = analyze("rts24", "--method", "crude", "--load", 0.3, "--samples", 2000, "--out", tmp_path)
    assert (result.exit_code, "< 0.0015" in result.stdout, "Why" in result.stdout) == (0, True, False)
    assert result.stderr.count("Warning") == result.stderr.count("No loss was seen") == 1
    assert "&lt; 0.0015" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for table, column in (("indices.csv", "high"), ("buses.csv", "lolp_high")):
        assert pd.read_csv(tmp_path / table)[column][0] == pytest.approx(0.0015, rel=0.01)
    assert br.load_study(tmp_path).samples == 2000


@pytest.mark.parametrize("method", ["enumeration", "convolution"])
def test_a_system_that_cannot_lose_load_is_said_to(tmp_path, method):
    (tmp_path / "buses.csv").write_text("bus,pd_mw\n1,10\n")
    (tmp_path / "generators.csv").write_text("bus,pmax_mw,forced_outage_rate\n1,20,0\n1,20,0.1\n")
    result = analyze(tmp_path, "--method", method, "--out", tmp_path / "r")
    assert (result.exit_code, "cannot lose load" in result.stdout) == (0, True)
    assert "evidence" not in result.output
    assert "No state of the system loses load" in (tmp_path / "r" / "report.html").read_text("utf-8")


def test_the_indices_are_printed_before_the_network_is_learnt(monkeypatch):
    monkeypatch.setattr("bayesnet_rel.cli.analyze.analysis.learn", lambda _study: sys.exit(7))
    result = analyze("rbts", "--cov", 0.1)
    assert (result.exit_code, "EENS" in result.stdout) == (7, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rts25"], "rts24"),
        (["rbts", "--load", "80"], "0.8"),
        (["rbts", "--model", "acc"], "ac"),
        (["ieee30"], "typical"),
    ],
)
def test_bad_input_ends_with_status_2_and_a_remedy(arguments, message):
    result = analyze(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_help_loads_no_numerical_library():
    script = "import sys; from bayesnet_rel.cli import main; main(['--help'], standalone_mode=False); "
    result = subprocess.run(
        [sys.executable, "-c", script + "sys.exit('numpy' in sys.modules)"], capture_output=True
    )
    assert (result.returncode, b"analyze" in result.stdout) == (0, True)


def test_a_users_own_cases_file_is_named(tmp_path):
    (tmp_path / "cases.py").touch()
    result = subprocess.run([sys.executable, "-c", "import bayesnet_rel"], cwd=tmp_path, capture_output=True)
    assert b"cases.py hides" in result.stderr
