import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import bayesnet_rel as br
from bayesnet_rel import plots
from bayesnet_rel.cli import main
from ml_rel import RiskBound, maintenance_dataset


def run(*arguments):
    return CliRunner().invoke(main, ["maintenance", "rbts", *map(str, arguments)])


def test_the_ranking_is_printed_and_written_but_never_overwritten(tmp_path):
    result = run("--out", tmp_path, "--top", 3)
    table = pd.read_csv(tmp_path / "outages.csv")
    assert table["edns_mw"].is_monotonic_decreasing and table["rank"].tolist() == list(
        range(1, len(table) + 1)
    )
    assert table["out"][0].replace("+", " + ") in result.stdout
    assert len(table) + len(pd.read_csv(tmp_path / "left_out.csv")) == 9 + 36
    assert (tmp_path / "pairs.png").read_bytes().startswith(b"\x89PNG")
    again = run("--out", tmp_path)
    assert again.exit_code == 2 and "--overwrite" in again.stderr


def test_the_ranking_as_json():
    answer = json.loads(run("--json", "--order", 1, "--index", "lolp", "--among", "L1, L4,L9").stdout)
    assert [row["out"] for row in answer["outages"]] == [["L1"], ["L4"]]
    assert answer["disconnecting"] == [["L9"]]
    assert answer["intact"]["lolp"] == pytest.approx(0.009761306, abs=4 * answer["intact"]["lolp_stderr"])


def test_a_dask_scheduler_gives_the_same_ranking():
    distributed = pytest.importorskip("distributed")
    flags = ("--json", "--order", 1, "--samples", 200)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local) as cluster:
        result = run(*flags, "--scheduler", cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 4
    assert json.loads(result.stdout) == json.loads(run(*flags).stdout)


def test_one_request_names_the_branch_that_is_left_alone(tmp_path):
    answer = json.loads(run("--lines", "L5", "--load", 0.5, "--json", "--out", tmp_path).stdout)
    assert {row["component"] for row in answer["causes"][:2]} == {"L8", "L9"}
    assert answer["indices"]["lolp"]["value"] == pytest.approx(
        2 * answer["intact"]["lolp"]["value"], rel=0.06
    )
    assert "L5" not in pd.read_csv(tmp_path / "causes.csv")["component"].tolist()


def test_a_request_that_splits_the_grid_is_answered_and_says_so():
    result = run("--lines", "L9", "--samples", 2000)
    assert result.exit_code == 0 and "Taking out L9 cuts off bus 6." in result.stdout


def test_a_request_without_any_loss_has_no_causes():
    result = run("--lines", "L1", "--load", 0, "--samples", 500)
    assert result.exit_code == 0 and "Causes" not in result.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--lines", "L1,G1"], "Unknown branch 'G1'"),
        (["--lines", ","], "--lines is empty"),
        (["--lines", "L1", "--order", 1], "--order has no effect with --lines"),
        (["--shedding", "priority"], "--shedding has no effect without --lines"),
    ],
)
def test_bad_flags_end_with_status_2(arguments, words):
    result = run(*arguments)
    assert result.exit_code == 2 and words in result.stderr


def test_the_heat_map_puts_each_outage_in_its_cell(rbts):
    table = maintenance_dataset(rbts)
    ax = plots.maintenance_pairs(table, ax=Figure().add_subplot())
    cells = ax.images[0].get_array()
    rise = dict(zip(table["out"], table["edns_mw"] - table.attrs["intact"]["edns_mw"], strict=True))
    assert (cells[5, 0], cells[1, 1]) == pytest.approx((rise["L1", "L6"], rise["L2",]))
    assert cells.count() == len(table)
    assert [4, 7] in ax.lines[0].get_xydata().tolist()  # L5 and L8 split the grid
    worst = plots.maintenance_pairs(table, top=2, ax=Figure().add_subplot()).get_xticklabels()
    assert rise[tuple(label.get_text() for label in worst)] == max(rise.values())
    with pytest.raises(br.InputError, match="maintenance_dataset"):
        plots.maintenance_pairs(pd.DataFrame())


def test_the_risk_bound_plot_marks_the_suggested_size():
    bound = RiskBound(13.22, 1.8367, 0.7329, 0.9, 696)
    curve, _, mark = plots.risk_bound(bound, ax=Figure().add_subplot()).lines
    assert (np.diff(curve.get_ydata()) < 0).all()
    assert mark.get_xdata()[0] == bound.suggested_size
