"""How often the default method's 95 % interval holds the reference, over many seeds.

Each result is appended to the file that --results names, so a stopped run goes on where it was.
"""

import argparse
import itertools
import json
import warnings
from pathlib import Path

import pandas as pd

import bayesnet_rel as br
from sampling import Enumeration

CASES, LOADS = ("rbts", "rts24", "rts96"), (0.4, 0.6, 0.8, 1.1)
COV, REFERENCE_SAMPLES = 0.05, 4_000_000
# Tuned apart, so that the reference shares no one mixture's blind spot, and no one heavy sample sways it.
REFERENCE_SEEDS = range(1_000_000, 1_000_008)
MOST_ENUMERATED_COMPONENTS = 20


def assessed(model: br.DcOpf, load: float, seed: int) -> br.Study:
    settings = {"model": model, "load": load, "seed": seed, "frequency": False, "progress": False}
    if seed not in REFERENCE_SEEDS:
        return br.assess(model.system, cov=COV, **settings)
    if len(model.system.components) <= MOST_ENUMERATED_COMPONENTS:
        return br.assess(model.system, Enumeration(gap=1e-6), **settings)
    return br.assess(model.system, samples=REFERENCE_SAMPLES, **settings)


def collect(path: Path, cases: list[str], seeds: int) -> pd.DataFrame:
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    done = {(row["case"], row["load"], row["seed"]) for row in rows}
    models = {case: br.DcOpf(br.load_case(case)) for case in cases}
    for seed, case, load in itertools.product([*range(seeds), *REFERENCE_SEEDS], cases, LOADS):
        if (case, load, seed) not in done:
            study = assessed(models[case], load, seed)
            row = {"case": case, "load": load, "seed": seed, "converged": study.converged}
            for name, part in itertools.product(("lolp", "edns"), ("value", "stderr", "low", "high")):
                row[f"{name}_{part}"] = getattr(study.indices[name], part)
            rows.append(row)
            with path.open("a") as file:
                file.write(json.dumps(row) + "\n")
    return pd.DataFrame(rows).query("case in @cases")


def share_held(runs: pd.DataFrame, index: str, reference: float) -> float:
    return ((runs[f"{index}_low"] <= reference) & (reference <= runs[f"{index}_high"])).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--cases", nargs="+", default=CASES)
    given = parser.parse_args()
    print("| System | Load | Reference LOLP | Seeds | LOLP held | EDNS held |\n|---|--:|--:|--:|--:|--:|")
    for (case, load), rows in collect(given.results, given.cases, given.seeds).groupby(["case", "load"]):
        references, runs = rows[rows["seed"].isin(REFERENCE_SEEDS)], rows[rows["seed"] < given.seeds]
        held = [share_held(runs, index, references[f"{index}_value"].mean()) for index in ("lolp", "edns")]
        lolp = br.Estimate.from_stderr(references["lolp_value"].mean(), references["lolp_value"].sem())
        print(f"| {case} | {load} | {lolp} | {len(runs)} | {held[0]:.1%} | {held[1]:.1%} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    main()
