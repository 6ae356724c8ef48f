"""The planning commands, their files, and the report's section."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner
from planning_cases import line, unit

from bayesnet_rel.cli import main

EXACT = ("--method", "convolution")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture
def candidates(tmp_path):
    rows = [unit("<turbine>", 2, 3, 20), line("second", 1, 5, 6, 0.12, 71)]
    pd.DataFrame(rows).to_csv(tmp_path / "candidates.csv", index=False)
    return tmp_path / "candidates.csv"


@pytest.mark.parametrize(
    ("arguments", "said", "table"),
    [
        (("compare", "rbts", "--without", "G5", *EXACT), "823.2555 MWh/yr", "changes"),
        (("capacity-credit", "rts24", "--of", "G1", *EXACT), "MW, at which EENS is", "answer"),
        (("load-margin", "rts24", "--lole", 2.4, "--load", "rts", *EXACT), "6.9% less load", "curve"),
        (
            ("marginal-value", "rbts", "--method", "enumeration", "--samples", 500),
            "The ratings that bind",
            "units",
        ),
    ],
)
def test_a_command_prints_and_writes(tmp_path, arguments, said, table):
    result = run(*arguments, "--out", tmp_path)
    assert result.exit_code == 0 and said in result.stdout
    assert len(pd.read_csv(tmp_path / f"{table}.csv")) and len(list(tmp_path.glob("*.png"))) == 1
    assert run(*arguments, "--out", tmp_path).exit_code == 2
    assert run(arguments[0], "--settings", tmp_path).stdout in result.stdout


def test_json(candidates):
    credit = json.loads(run("capacity-credit", "rbts", "--add", candidates, *EXACT, "--json").stdout)
    assert 0 < credit["credit"]["value"] < 20
    plan = json.loads(
        run("reinforce", "rbts", "--candidates", candidates, "--budget", 3, *EXACT, "--json").stdout
    )
    assert plan["chosen"] == ["<turbine>"] and plan["eens"]["value"] < plan["before"]["value"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("compare", "rbts"), "Give one change"),
        (("capacity-credit", "rbts", "rts24", "--of", "G1"), "Give one change"),
        (("load-margin", "rbts"), "Give a standard"),
        (("reinforce", "rbts", "--budget", 1), "Give --candidates"),
        (("analyze", "rbts", "--budget", 1), "Give --candidates"),
        (("analyze", "rbts", "--candidates", "none.csv"), "Give a budget"),
    ],
)
def test_bad_input(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_analyze_puts_the_plan_in_the_report(tmp_path, candidates):
    result = run(
        "analyze", "rbts", "--candidates", candidates, "--budget", 2, "--cov", 0.05, "--out", tmp_path / "r"
    )
    assert result.exit_code == 0 and "What to build, for 2" in result.stdout
    section = (tmp_path / "r" / "report.html").read_text(encoding="utf-8").partition('<section id="help">')[2]
    for text in ("The best places for a firm MW", "The ratings that bind", "The plan", "&lt;turbine&gt;"):
        assert text in section
    assert "<turbine>" not in section
    assert pd.read_csv(tmp_path / "r" / "plan.csv")["name"].tolist() == ["<turbine>"]
