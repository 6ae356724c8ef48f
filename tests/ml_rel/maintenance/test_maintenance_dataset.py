import itertools
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesnet_rel as br
from cases.hours.timeline import Timeline
from ml_rel import maintenance_dataset
from ml_rel.maintenance.common_sample import SampleDesign
from ml_rel.maintenance.outages import Branches
from ml_rel.maintenance.solving import first_twins
from ml_rel.maintenance.table import assessor
from ml_rel.maintenance.table.assessed import Assessed
from ml_rel.maintenance.table.own_search import search
from opf_rel.states import unpack

FIGURES = ["lolp", "edns_mw"]


def ring(unit_rate=0.1, branch_rate=0.02):
    """Twin units, twin branches, and a stub that hangs on L6."""
    return br.System(
        pd.DataFrame({"bus": [40, 7, 11, 5], "pd_mw": [0, 45, 30, 10]}),
        pd.DataFrame({"bus": [40, 40, 40, 11], "pmax_mw": [40, 40, 40, 25], "forced_outage_rate": unit_rate}),
        pd.DataFrame(
            {
                "from_bus": [40, 40, 40, 7, 7, 11],
                "to_bus": [7, 7, 11, 11, 11, 5],
                "x_pu": [0.2, 0.2, 0.1, 0.1, 0.3, 0.1],
                "rating_mva": [30, 30, 50, 40, 20, 20],
                "forced_outage_rate": branch_rate,
            }
        ),
    )


def exact(system, out, loads=(1.0,), max_units_down=None):
    """LOLP and EDNS from every state of the system that lacks these branches."""
    rest = system.without(*out)
    rate = rest.unavailability.to_numpy()
    down = np.array(list(itertools.product([False, True], repeat=len(rate))))
    if max_units_down is not None:
        down = down[down[:, : len(rest.generators)].sum(axis=1) <= max_units_down]
    chance = np.where(down, rate, 1 - rate).prod(axis=1)
    model = br.DcOpf(rest)
    shed_mw = np.array([model.curtail(down, load).sum(axis=1) for load in loads])
    return [np.average(each.mean(axis=0), weights=chance) for each in (shed_mw > 1e-4, shed_mw)]


class Counting:
    """The DC model as a user's own, which fails on its call number `fail_at`."""

    def __init__(self, system, fail_at=None):
        self.inner, self.calls, self.fail_at = br.DcOpf(system), 0, fail_at

    def curtail(self, down, load=1.0):
        self.calls += 1
        if self.calls == self.fail_at:
            raise KeyboardInterrupt
        return self.inner.curtail(down, load)


@pytest.fixture(scope="module")
def small():
    return ring()


def test_rts24_has_696_connected_outages_and_45_others(rts24):
    table = maintenance_dataset(rts24, model="copperplate", samples=16, third_order=20)
    assert table["out"].map(len).value_counts().to_dict() == {1: 37, 2: 659, 3: 20}
    assert table["out"].is_unique
    ends = rts24.branches[["from_bus", "to_bus"]]
    graph = nx.MultiGraph([(first, second, name, {}) for name, first, second in ends.itertuples()])

    def is_connected(out):
        return nx.is_connected(nx.restricted_view(graph, [], [(*ends.loc[name], name) for name in out]))

    assert all(map(is_connected, table["out"].tail(60)))
    assert len(table.attrs["disconnecting"]) == 45
    assert not any(map(is_connected, table.attrs["disconnecting"]))


@pytest.mark.parametrize(
    ("load", "cap"), [(1.0, None), (1.0, 1), ([0.4, 1.0, 0.7], None)], ids=["peak", "cap", "profile"]
)
def test_indices_agree_with_every_state_of_the_reduced_system(small, load, cap):
    table = maintenance_dataset(small, among=["L1", "L2", "L3"], load=load, max_units_down=cap, cov=0.01)
    for row in table.itertuples():
        lolp, edns_mw = exact(small, row.out, np.atleast_1d(load), cap)
        assert row.lolp == pytest.approx(lolp, abs=4 * row.lolp_stderr + 1e-5)
        assert row.edns_mw == pytest.approx(edns_mw, abs=4 * row.edns_stderr + 1e-4)
        assert row.lolp_stderr <= 0.01 * row.lolp and row.edns_stderr <= 0.01 * row.edns_mw


@settings(max_examples=3)
@given(st.sampled_from([0.0, 0.3, 0.7]), st.sampled_from([0.3, 0.5]), st.integers(0, 99))
def test_a_system_small_enough_to_enumerate_is_exact(unit_rate, branch_rate, seed):
    system = ring(unit_rate, branch_rate)
    row = maintenance_dataset(system, 1, among=["L2"], seed=seed).iloc[0]
    assert list(row[FIGURES]) == pytest.approx(exact(system, ["L2"]), abs=1e-5 + 4 * row["edns_stderr"])


def test_standard_errors_cover_the_scatter_of_small_samples(rbts):
    """They allow for one unseen loss, so they err on the large side."""
    design = SampleDesign.of(rbts, 1.0, first_twins(br.DcOpf(rbts), Timeline.of(rbts, 1.0))[0], None, 0)
    model, scores = br.DcOpf(rbts), []
    for seed in range(20):
        sample = replace(design, seed=seed).sample(500)
        mean, stderr = sample.mean(model.curtail(unpack(sample.states, 20)).sum(axis=1))
        scores.append((mean - 0.1200083) / stderr)  # from all 2**20 states
    assert abs(np.mean(scores)) < 0.6
    assert 0.3 < np.std(scores) < 1.3


def test_differences_between_outages_are_far_finer_than_their_errors(rts24):
    tables = [maintenance_dataset(rts24, 1, among=["L30"], seed=seed) for seed in range(3)]
    rises = [table["edns_mw"][0] - table.attrs["intact"]["edns_mw"] for table in tables]
    assert np.ptp(rises) < 0.1 * tables[0]["edns_stderr"][0]
    intact = tables[0].attrs["intact"]
    assert intact["edns_mw"] == pytest.approx(14.7015, abs=4 * intact["edns_stderr"])


def test_labels_agree_with_a_study_of_the_reduced_system(rts24):
    row = maintenance_dataset(rts24, among=["L23", "L29"]).iloc[-1]
    study = br.assess(rts24.without(*row["out"]), seed=1, frequency=False)
    assert row["edns_mw"] > 1.3 * 14.7
    assert abs(row["lolp"] - study.lolp.value) < 4 * np.hypot(row["lolp_stderr"], study.lolp.stderr)
    assert abs(row["edns_mw"] - study.edns.value) < 4 * np.hypot(row["edns_stderr"], study.edns.stderr)


def test_rare_loss_at_half_load_is_searched_for(rts24):
    table = maintenance_dataset(rts24, 1, among=["L5"], load=0.5)
    intact, row = table.attrs["intact"], table.iloc[0]
    assert row["own_search"] and intact["lolp_stderr"] <= 0.01 * intact["lolp"]
    assert intact["lolp"] == pytest.approx(1.328e-6, abs=4 * intact["lolp_stderr"])
    assert row["lolp"] == pytest.approx(rts24.unavailability["L10"], abs=4 * row["lolp_stderr"] + 2e-6)


def test_a_common_sample_that_misses_rare_losses_does_not_claim_precision(rts24):
    """At half load it enumerates the pairs of branches behind 97 % of the risk, and sees none of the rest."""
    intact = maintenance_dataset(rts24, 1, among=["L1"], load=0.5, samples=8000).attrs["intact"]
    assert intact["lolp"] == pytest.approx(1.328e-6, abs=2 * intact["lolp_stderr"])


@pytest.mark.parametrize(
    ("load", "cap"), [(1.0, None), ([0.4, 1.0, 0.7], 1)], ids=["peak", "profile and cap"]
)
def test_a_search_adds_the_exact_rise_to_the_intact_indices(load, cap):
    system = ring(branch_rate=0.2)  # so that the branches' own chance of being down counts
    loads, design = np.atleast_1d(load), SampleDesign.of(system, load, np.arange(4), cap, 0)
    lolp, edns_mw = exact(system, [], loads, cap)
    intact = Assessed(lolp, 0, edns_mw, 0, 0, 0, True, 0)
    for outage, out, start in [((), [], None), ((0, 3), ["L1", "L4"], intact)]:
        row = search(br.DcOpf(system), Timeline.of(system, load), design, outage, start, 0.01)
        lolp, edns_mw = exact(system, out, loads, cap)
        assert row.reaches(0.01)
        assert row.lolp == pytest.approx(lolp, abs=4 * row.lolp_stderr)
        assert row.edns_mw == pytest.approx(edns_mw, abs=4 * row.edns_stderr)


def test_merging_twins_changes_nothing(small):
    merged, apart = (maintenance_dataset(small, model=model) for model in ("dc", Counting(small)))
    assert merged["samples"].max() < apart["samples"].min()
    assert (abs(merged["edns_mw"] - apart["edns_mw"]) <= 4 * apart["edns_stderr"] + 1e-4).all()


def test_any_workers_give_the_same_table(rbts):
    alone = maintenance_dataset(rbts, samples=100)
    with ThreadPoolExecutor(2) as executor:
        for workers in (2, executor):
            pd.testing.assert_frame_equal(maintenance_dataset(rbts, samples=100, workers=workers), alone)


def test_an_interrupted_run_resumes_without_repeating_work(small, tmp_path):
    path, whole, rest = tmp_path / "run", Counting(small), Counting(small)
    expected = maintenance_dataset(small, model=whole, samples=50)
    with pytest.raises(KeyboardInterrupt):
        maintenance_dataset(small, model=Counting(small, fail_at=21), samples=50, checkpoint=path)
    pd.testing.assert_frame_equal(
        maintenance_dataset(small, model=rest, samples=50, checkpoint=path), expected
    )
    assert rest.calls == whole.calls - 20


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"load": 0.9}, {"model": "copperplate"}, {"max_units_down": 1}]
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(small, tmp_path, change):
    path = tmp_path / "run"
    maintenance_dataset(small, 1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(br.InputError, match=f"another {next(iter(change))}"):
        maintenance_dataset(small, 1, checkpoint=path, **change)
    assert path.read_bytes() == before


def test_a_checkpoint_of_format_1_is_used(saved_files, tmp_path, monkeypatch):
    path = shutil.copy(saved_files / "maintenance-v1.checkpoint", tmp_path)
    monkeypatch.delattr(assessor, "total_shed_mw")
    table = maintenance_dataset(ring(), 1, checkpoint=path)
    assert list(table.loc[2, FIGURES]) == pytest.approx(exact(ring(), ["L3"]), rel=1e-3)


def test_the_ac_precheck_leaves_out_what_sheds_on_its_own(rts24):
    table = maintenance_dataset(rts24, 1, among=["L1", "L10"], ac_precheck=True, samples=50)
    assert (table["out"].tolist(), table.attrs["failed_precheck"]) == ([("L1",)], [("L10",)])


def test_unsolved_states_are_counted_and_lose_all_load(small):
    class Failing:
        def curtail(self, down, load=1.0):
            return np.where(down[:, [3]], np.nan, np.zeros(4))

    with pytest.warns(br.ReliabilityWarning, match="solver failed"):
        row = maintenance_dataset(small, 1, among=["L1"], model=Failing()).iloc[0]
    assert list(row[FIGURES]) == pytest.approx([0.1, 8.5], rel=1e-3)
    assert row["solver_failures"] > 0


def test_no_loss_in_the_sample_is_not_reported_as_an_exact_zero(rts24):
    with pytest.warns(br.ReliabilityWarning, match="No state lost load"):
        table = maintenance_dataset(rts24, 1, among=["L1"], model="copperplate", load=0.1, samples=50)
    assert table["lolp"][0] == 0 and np.isnan(table["lolp_stderr"][0])


def test_a_system_that_cannot_lose_load_has_exact_zeros():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = maintenance_dataset(ring(0, 0), 1, load=0.1)
    assert not table[[*FIGURES, "lolp_stderr"]].to_numpy().any()


def test_a_radial_system_gives_an_empty_table(small):
    table = maintenance_dataset(small.without("L1", "L2", "L5"), 1)
    assert table.empty and len(table.attrs["disconnecting"]) == 3


def test_a_split_names_the_smaller_side(small):
    branches = Branches(small)
    assert (
        branches.describe_split(branches.outage(["L3", "L1", "L2"]))
        == "Taking out L1, L2, L3 cuts off bus 40."
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"order": 0}, "order must be"),
        ({"order": 6}, "among="),
        ({"order": 3, "third_order": 2}, "already covers"),
        ({"among": ["L1", "G1"]}, "Unknown branch 'G1'"),
        ({"among": ["L1", "L1"]}, "named twice"),
        ({"among": []}, "among is empty"),
        ({"among": ["L1", "L2", "L3"], "third_order": 2}, "Lower third_order"),
        ({"cov": 2}, "cov must"),
        ({"samples": 3}, "samples must"),
        ({"workers": 0}, "workers must"),
        ({"max_units_down": -1}, "max_units_down must"),
        ({"checkpoint": "no/such/folder/run"}, "no folder"),
    ],
)
def test_bad_input_is_named(rts24, arguments, words):
    with pytest.raises(br.InputError, match=words):
        maintenance_dataset(rts24, **{"order": 1} | arguments)
