import inspect
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import bayesnet_rel as br
from bayesnet_rel.cli import _options, main
from cases.bundled import NAMES

OWN_DATA = Path(__file__).parents[3] / "examples" / "own_data"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def analyze(*arguments):
    return CliRunner().invoke(main, ["analyze", *arguments])


def printed(*arguments):
    result = analyze(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_the_flags_are_the_arguments_of_assess_with_their_defaults():
    flags = main.get_command(None, "analyze").make_context("analyze", ["rbts"]).params
    for name, argument in inspect.signature(br.assess).parameters.items():
        assert name in ("system", "progress") or flags[name] == argument.default
    assert set(_options.CASE.names) == set(NAMES)


def test_written_settings_give_the_same_study_after_the_folder_has_moved(monkeypatch):
    shutil.copytree(OWN_DATA, "study/my grid")
    Path("study/load.csv").write_text("factor\n" + "0.9\n1.0\n" * 12)
    flags = ["--load", "study/load.csv", "--method", "crude", "--samples", "2000", "--no-frequency"]
    first = printed("study/my grid", *flags, "--seed", "3", "--out", "study/results")
    Path("study").rename("moved")
    assert printed("--settings", "moved/results")["indices"] == first["indices"]
    monkeypatch.chdir("moved/results")
    assert printed("--settings", "settings.toml")["indices"] == first["indices"]


def test_a_typed_flag_beats_the_commands_section_which_beats_the_top_of_the_file():
    Path("s.toml").write_text(
        'case = "rbts"\nmethod = "crude"\nsamples = 1e3\nseed = 1\nthreshold = "5%"\n'
        "[analyze]\nseed = 2\n[som]\nseed = 9\n"
    )
    kept = printed("--settings", "s.toml")
    assert (kept["case"], kept["samples"], kept["seed"]) == ("rbts", 1000, 2)
    typed = printed("--settings", "s.toml", "--seed", "3", "--cov", "0.1")
    assert (typed["seed"], typed["samples"] > 1000, typed["converged"]) == (3, True, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1", "Did you mean 'seed'"),
        ("[analyze]\nthreshold = 1", "Unknown setting 'threshold'"),
        ("seed = 1.5", "s.toml: seed"),
        ("load = [0.5, 0.6]", "one number or text"),
        ("model = dc", "text in quotes"),
        ("bus_cov = 0.1\nbus-cov = 0.2", "two spellings"),
    ],
)
def test_a_bad_setting_is_named(text, message):
    Path("s.toml").write_text(text)
    result = analyze("rbts", "--settings", "s.toml")
    assert (result.exit_code, message in result.stderr) == (2, True)
