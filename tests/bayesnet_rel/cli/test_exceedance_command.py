import json

import pytest
from click.testing import CliRunner
from limit_states import lost_capacity

import bayesnet_rel as br
import ml_rel
from bayesnet_rel import plots
from bayesnet_rel.cli import main

# RBTS has 240 MW of units for 185 MW of load.
COPPERPLATE = [
    "rbts",
    "--model",
    "copperplate",
    "--unit-unavailability",
    "0.1",
    "--branch-unavailability",
    "0",
]


def run(*arguments):
    return CliRunner().invoke(main, ["exceedance", *map(str, arguments)])


def exact(rbts, threshold_mw):
    return lost_capacity(rbts.generators["pmax_mw"].astype(int).tolist(), 0.1, 55 + threshold_mw).probability


def test_subset_simulation_of_a_share_of_the_load(rbts):
    answer = json.loads(run(*COPPERPLATE, "--threshold", "20%", "--method", "subset", "--json").stdout)
    assert answer["threshold_mw"] == 37
    assert abs(answer["probability"]["value"] - exact(rbts, 37)) < 3 * answer["probability"]["stderr"]


def test_bart_writes_its_results_and_keeps_earlier_ones(rbts, tmp_path, monkeypatch):
    pytest.importorskip("stochtree")
    quick = ml_rel.BartSettings(trees=10, k=2, q=0.85, nu=3, batch_share=1)
    monkeypatch.setattr("ml_rel.bart.active.checked_settings", lambda _: quick)
    arguments = [*COPPERPLATE, "--threshold", "25MW", "--out", tmp_path]
    printed = run(*arguments).stdout
    surrogate = ml_rel.load_surrogate(tmp_path / "surrogate.zip")
    found = surrogate.probability(surrogate.unavailability)
    assert repr(found) in printed
    assert abs(found.value - exact(rbts, 25)) < 3 * found.stderr
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "history.csv").read_text().startswith("round,evaluations")
    again = run(*arguments)
    assert again.exit_code == 2
    assert "--overwrite" in again.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--threshold", "lots"], "such as 30%"),
        (["--threshold", "120%"], "at most the load of 185 MW"),
        (["--threshold", "0"], "above 0"),
        (["--threshold", "20", "--samples", "500"], "--samples is for --method subset"),
        (["--threshold", "20", "--method", "subset", "--cov", "0.1"], "--cov is for --method bart"),
        (["--threshold", "20", "--load", "80"], "80"),
        (["--threshold", "20", "--model", "dcc"], "Did you mean 'dc'"),
    ],
)
def test_mistakes_are_named(arguments, message):
    result = run("rbts", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_plot_names_what_it_takes():
    with pytest.raises(br.InputError, match="anr_bart"):
        plots.bart_convergence("history.csv")
