"""Plans against trying every set."""

import itertools

import numpy as np
import pandas as pd
import pytest
from eventful import LOAD, eventful_system
from exact_indices import ring
from planning_cases import line, rating, unit
from small_systems import make_system

import bayesnet_rel as br
from sampling.planning.building.candidates import Candidates
from sampling.planning.building.search import Goal, Search

FOR_RING = pd.DataFrame(
    [unit("big", 5, 1, 50), unit("near", 3, 2, 15), line("tie", 2, 1, 2, 0.1, 40), rating("up", 1, "L3", 60)]
)


def every_set(system, table, **arguments):
    offered = Candidates(system, table)
    sets = [each for size in range(len(table) + 1) for each in itertools.combinations(table.index, size)]
    studies = (br.assess(offered.system(each), "enumeration", frequency=False, **arguments) for each in sets)
    rows = [
        (list(table["name"][list(each)]), table["cost"][list(each)].sum(), study.eens.value)
        for each, study in zip(sets, studies, strict=True)
    ]
    return pd.DataFrame(rows, columns=["chosen", "cost", "eens"])


@pytest.fixture(scope="module")
def ring_sets():
    return every_set(ring(), FOR_RING)


def test_the_best_within_a_budget(ring_sets):
    plan = br.reinforce(ring(), FOR_RING, budget=8, cov=0.03)
    best = ring_sets.query("cost <= 8").sort_values("eens").iloc[0]
    assert (plan.chosen, plan.cost, plan.is_exhaustive) == (best.chosen, best.cost, True)
    assert abs(plan.eens.value - best.eens) < 4 * plan.eens.stderr
    assert set(plan.system.components) - set(ring().components) == set(plan.chosen) - {"up"}
    exact = ring_sets.set_index(ring_sets["chosen"].map(tuple))["eens"]
    for row in plan.curve.itertuples():
        assert abs(row.risk - exact[[tuple(row.chosen)]].item()) < 4 * row.stderr
    assert plan.curve["risk"].is_monotonic_decreasing and (plan.steps["rise_without"] > 0).all()


def test_the_cheapest_that_meets_a_standard(ring_sets):
    standard = 1.2 * ring_sets.query("cost <= 5")["eens"].min()
    plan = br.reinforce(ring(), FOR_RING, eens=standard, cov=0.03)
    assert plan.cost == ring_sets.query("eens <= @standard")["cost"].min()
    assert br.reinforce(ring(), FOR_RING, lole=8000, cov=0.05).chosen == []
    with pytest.raises(br.InputError, match="No set of these candidates was found to meet"):
        br.reinforce(ring(), FOR_RING, eens=standard, budget=1, cov=0.05)


def test_a_pair_that_helps_only_together_and_a_line_that_harms():
    system = make_system({1: 0, 2: 0, 3: 60}, [(1, 90)], [(1, 2, 0.1, 40), (2, 3, 0.1, 40)], 0.01)
    table = pd.DataFrame(
        [
            rating("a", 1, "L1", 70),
            rating("b", 1, "L2", 70),
            line("weak", 0, 1, 3, 0.01, 5),
            unit("small", 2, 3, 5),
        ]
    )
    assert br.reinforce(system, table, budget=2, cov=0.05).chosen == ["a", "b"]


def test_with_every_further_table():
    table = pd.DataFrame([unit("farm", 1, 2, 30, profile="wind", count=2), rating("up", 1, "L2", 60)])
    plan = br.reinforce(eventful_system(), table, budget=1, load=LOAD, method="enumeration")
    best = every_set(eventful_system(), table, load=LOAD).query("cost <= 1").sort_values("eens").iloc[0]
    assert (plan.chosen, plan.eens.value) == (best.chosen, pytest.approx(best.eens))


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_best_of_a_tangled_function(seed):
    """Each way of failing is eased by some candidates, and some of those count only in twos or threes."""
    rng = np.random.default_rng(seed)
    costs, sizes = rng.integers(1, 10, 12).astype(float), rng.exponential(size=8)
    cures = [
        (rng.choice(12, rng.integers(1, 4), replace=False), rng.integers(8), rng.uniform(-0.3, 2))
        for _ in range(16)
    ]
    sets = np.array(list(itertools.product([False, True], repeat=12)))[:, ::-1]
    eased = np.zeros((len(sets), 8))
    for members, way, strength in cures:
        eased[:, way] += strength * sets[:, members].all(axis=1)
    risks = np.exp(-eased) @ sizes
    goal = Goal(budget=25) if seed % 2 else Goal(standard=np.quantile(risks, 0.1))
    search = Search(costs, goal, lambda chosen: risks[sum(1 << each for each in chosen)], lambda: True)
    search.start()
    search.improve(rng)
    if goal.standard:
        assert search.cost(search.best) == (sets @ costs)[risks <= goal.standard].min()
    else:
        assert search.risks[search.best] <= 1.01 * risks[sets @ costs <= 25].min()
    assert len(search.risks) < len(sets) / 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (unit("x", 1, 9, 10), "row 2, column bus: there is no bus 9"),
        (unit("x", -1, 1, 10), "row 2, column cost: -1 must be at least 0"),
        (unit("x", None, 1, 10), "row 2, column cost: the cell is empty"),
        (unit("ok", 1, 1, 10), "row 2, column name: the name 'ok' is used twice"),
        (unit("L1", 1, 1, 10), "row 2, column name: 'L1' is the name of something"),
        (unit("x", 1, 1, 10, profile="sun"), "row 2, column profile"),
        (
            unit("x", 1, 1, 10, forced_outage_rate=None, mttr_h=None),
            "row 2, column forced_outage_rate: 'x' has no outage",
        ),
        (unit("x", 1, 1, 10, kind="wind"), "row 2, column kind"),
        (line("x", 1, 1, 1, 0.1, 5), "row 2, column to_bus"),
        (rating("x", 1, "L9", 50), "row 2, column branch"),
        (rating("x", 1, "L1", 10), "row 2, column rating_mva: 10 is not above"),
    ],
)
def test_a_bad_candidate_is_named_by_its_row(row, message):
    with pytest.raises(br.InputError, match=message):
        br.reinforce(ring(), pd.DataFrame([rating("ok", 1, "L1", 50), row]), budget=5)


def test_other_refusals(tmp_path):
    (tmp_path / "c.csv").write_text("name,cost,kind,bus,pmax_mw,FOR %\n\nx,1,Unit,7,10,5\n")
    with pytest.raises(br.InputError, match=r"c\.csv, row 3, column bus"):
        br.reinforce(ring(), tmp_path / "c.csv", budget=1)
    for arguments in ({}, {"budget": -1}, {"budget": float("nan")}):
        with pytest.raises(br.InputError, match="budget"):
            br.reinforce(ring(), FOR_RING, **arguments)
    safe = make_system({1: 5}, [(1, 10)], unavailability=0.0)
    with pytest.raises(br.InputError, match="nothing to reinforce"):
        br.reinforce(safe, pd.DataFrame([unit("x", 1, 1, 5)]), budget=1, samples=500)
