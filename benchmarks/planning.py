"""The planning functions against exact answers, and their CPU time.

    python benchmarks/planning.py speed | marginal | plans | coverage [FILE [SEEDS]]

`coverage` keeps its results in FILE, and goes on from them.
"""

import itertools
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayesnet_rel as br
from cases.grid.changes import with_higher_ratings
from sampling.planning.building.candidates import Candidates

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from planning_cases import four_hour_system, random_candidates, with_unit

UNITS = [(400, 0.12), (100, 0.04), (50, 0.01)]
STEP_MW = 1e-3


def timed(call: Callable[..., Any], *given: Any, **arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return call(*given, **arguments, progress=False), time.process_time() - started


def speed() -> None:
    rts = br.load_case("rts24")
    other, candidates = with_unit(rts, 13, *UNITS[0]), random_candidates(rts, 50, 0)
    calls = {
        "`assess`": (br.assess, lambda study: f"EENS {study.eens}"),
        "`assess(frequency=False)`": (
            partial(br.assess, frequency=False),
            lambda study: f"EENS {study.eens}",
        ),
        "`compare`, 400 MW more": (partial(br.compare, other=other), lambda change: change.eens),
        "`capacity_credit`, its ELCC": (partial(br.capacity_credit, other=other), repr),
        "`capacity_credit`, its EFC": (partial(br.capacity_credit, other=other, kind="efc"), repr),
        "`capacity_credit`, its ELCC by LOLE": (
            partial(br.capacity_credit, other=other, metric="lole"),
            repr,
        ),
        "`load_margin`, 0.1 days": (partial(br.load_margin, lole_days=0.1), repr),
        "`marginal_value`": (br.marginal_value, lambda value: value.firm),
        "`reinforce`, 50 candidates": (
            partial(br.reinforce, candidates=candidates, budget=60),
            lambda plan: f"EENS {plan.eens}, {plan.tried} sets tried",
        ),
    }
    print("| Call | Result | Seconds | Studies |\n|---|---|--:|--:|")
    study_s = None
    for title, (call, shown) in calls.items():
        runs = [timed(call, rts, load="rts") for _ in range(1 if "reinforce" in title else 3)]
        seconds = min(each for _, each in runs)
        study_s = study_s or seconds
        print(f"| {title} | {shown(runs[0][0])} | {seconds:.1f} | {seconds / study_s:.1f} |", flush=True)


def marginal() -> None:
    """Every state of RBTS at its peak, with each bus and each rating a little larger in turn."""
    rbts = br.load_case("rbts")

    def eens(system: br.System) -> float:
        return br.assess(system, "enumeration", frequency=False, progress=False).eens.value

    larger = [with_unit(rbts, bus, STEP_MW) for bus in rbts.buses.index]
    larger += [with_higher_ratings(rbts, step) for step in STEP_MW * np.eye(len(rbts.branches))]
    falls = (eens(rbts) - np.array([eens(each) for each in larger])) / STEP_MW
    exact, sampled = (
        pd.concat([value.buses, value.branches])
        for value in (br.marginal_value(rbts, method=method) for method in ("enumeration", "importance"))
    )
    table = pd.DataFrame({"difference": falls, "duals": exact["eens_mwh_per_mw"]})
    print(table.assign(sampled=sampled["eens_mwh_per_mw"], stderr=sampled["stderr"]).to_string())
    print(f"Largest gap between duals and differences: {abs(table['duals'] - falls).max():.1e} MWh per MW")


def best_of_all(system: br.System, table: pd.DataFrame, budget: float) -> tuple[float, Callable, int]:
    """Enumeration gives lower bounds, so a short one rules most sets out."""
    offered, costs = Candidates(system, table), table["cost"].to_numpy()

    def eens(chosen: Any, states: int = 200_000) -> float:
        return br.assess(offered.system(chosen), "enumeration", samples=states, frequency=False).eens.value

    sets = [each for size in range(len(table) + 1) for each in itertools.combinations(table.index, size)]
    bounds = sorted((eens(each, 1000), each) for each in sets if costs[list(each)].sum() <= budget)
    best = np.inf
    for bound, chosen in bounds:
        if bound < best and eens(chosen, 10_000) < best:
            best = min(best, eens(chosen))
    return best, eens, len(bounds)


def plans(first: str = "0", count: str = "6") -> None:
    rbts = br.load_case("rbts")
    print("| Candidates | Budget | Affordable sets | Tried | Best EENS | The plan's, over it | Seconds |")
    for seed in range(int(first), int(first) + int(count)):
        table, budget = random_candidates(rbts, 12, seed), (30, 40, 50)[seed % 3]
        plan, seconds = timed(br.reinforce, rbts, table, budget)
        best, eens, sets = best_of_all(rbts, table, budget)
        ratio = eens(table.index[table["name"].isin(plan.chosen)]) / best
        print(
            f"| {seed} | {budget} | {sets} | {plan.tried} | {best:.2f} | {ratio:.4f} | {seconds:.0f} |",
            flush=True,
        )


def coverage(file: str = "planning-coverage.jsonl", seeds: str = "100") -> None:
    rts, (small, hours) = br.load_case("rts24"), four_hour_system()
    calls: dict[str, Callable] = {}
    for pmax_mw, rate in UNITS:
        pair = rts, with_unit(rts, 13, pmax_mw, rate)
        calls[f"{pmax_mw} MW: change"] = lambda pair=pair, **given: (
            br.compare(*pair, load="rts", **given).eens
        )
        for kind in ("elcc", "efc"):
            calls[f"{pmax_mw} MW: {kind}"] = partial(br.capacity_credit, *pair, kind, load="rts")
    for standard in ({"lole": 2.4}, {"lole_days": 0.1}):
        calls[f"margin {standard}"] = partial(br.load_margin, rts, load="rts", **standard)
    for kind in ("elcc", "efc"):
        calls[f"four hours: {kind}"] = partial(
            br.capacity_credit, small, with_unit(small, 1, 10, 0.1), kind, load=hours
        )
    exact = {name: call(method="convolution").value for name, call in calls.items()}
    path = Path(file)
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    done = {(row["name"], row["seed"]) for row in rows}
    for seed, name in itertools.product(range(int(seeds)), calls):
        if (name, seed) not in done:
            found = calls[name](model="copperplate", seed=seed, frequency=False, progress=False)
            rows.append(
                {"name": name, "seed": seed, "value": found.value, "low": found.low, "high": found.high}
            )
            with path.open("a") as kept:
                print(json.dumps(rows[-1]), file=kept)
    print("| Answer | Exact | Mean | Interval, ± | Intervals that hold it |\n|---|--:|--:|--:|--:|")
    for name, runs in pd.DataFrame(rows).groupby("name", sort=False):
        held = (runs["low"] <= exact[name]) & (exact[name] <= runs["high"])
        mean, reach = runs["value"].mean(), (runs["high"] - runs["low"]).mean() / 2
        print(f"| {name} | {exact[name]:.6g} | {mean:.6g} | {reach:.2g} | {held.sum()} of {len(runs)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    br.marginal_value(br.load_case("rbts"), progress=False)  # loads the compiled code
    part, *arguments = sys.argv[1:] or ["speed"]
    with threadpool_limits(1):
        {each.__name__: each for each in (speed, marginal, plans, coverage)}[part](*arguments)
