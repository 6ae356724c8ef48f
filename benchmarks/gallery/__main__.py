"""Importance sampling against the gallery's exact answers: `python -m benchmarks.gallery unseen`.

Each result is added to the file as it comes, and a second call goes on from there.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayesnet_rel as br
from benchmarks.gallery.systems import FAMILIES, case, numbers
from sampling.results.estimate import interval

COV, MOST_S, MOST_SAMPLES = 0.02, 30.0, 2_000_000


def judged(number: int, seed: int) -> dict:
    made = case(number)
    started = time.process_time()
    limits = {"cov": COV, "max_samples": MOST_SAMPLES, "frequency": False, "progress": False}
    study = br.assess(made.system, seed=seed + number, **limits, **made.settings)
    row = {
        "number": number,
        "family": made.family,
        "components": len(made.system.components),
        "lolp": made.lolp,
    }
    row |= {"seconds": time.process_time() - started, "samples": study.samples, "converged": study.converged}
    for name, estimate, exact in (("lolp", study.lolp, made.lolp), ("edns", study.edns, made.edns_mw)):
        row[f"{name}_held"] = bool(estimate.low <= exact <= estimate.high)
        row[f"{name}_z"] = (estimate.value - exact) / (estimate.stderr or 1e-300)
    buses, exact = study.buses[made.bus_lolp > 0], made.bus_lolp[made.bus_lolp > 0]
    is_held = (interval(buses["lolp"], buses["lolp_stderr"])[0] <= exact) & (exact <= buses["lolp_high"])
    is_seen = buses["lolp"] > 0
    # A bus that was never seen lost has a wide interval, which holds for nothing: it is counted apart.
    row |= {"buses": int(is_seen.sum()), "buses_held": int((is_held & is_seen).sum())}
    return row | {
        "unseen": int((~is_seen).sum()),
        "missed": int((~is_seen & (exact > 1e-6 * made.lolp)).sum()),
    }


def summary(rows: pd.DataFrame) -> dict[str, str]:
    converged = rows[rows["converged"]]
    return {
        "Systems": f"{len(rows)}",
        "LOLP held": f"{rows['lolp_held'].mean():.1%}",
        "EDNS held": f"{rows['edns_held'].mean():.1%}",
        "Buses held": f"{rows['buses_held'].sum() / rows['buses'].sum():.1%}" if rows["buses"].any() else "",
        "Worst error": f"{np.max(abs(converged[['lolp_z', 'edns_z']]).to_numpy(), initial=0):.1f}",
        f"Converged in {MOST_S:g} s": f"{(converged['seconds'] <= MOST_S).sum() / len(rows):.1%}",
        "Median s": f"{rows['seconds'].median():.2f}",
        "Longest s": f"{rows['seconds'].max():.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=["development", "unseen"])
    parser.add_argument("--rounds", type=int, default=10, help=f"of {len(FAMILIES)} systems each")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--results", type=Path, help="by default gallery-HALF.jsonl")
    asked = parser.parse_args()
    path = asked.results or Path(f"gallery-{asked.half}.jsonl")
    rows = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    br.assess(br.load_case("rts24"), cov=0.1, progress=False)  # loads the compiled code
    for number in sorted(set(numbers(asked.half, asked.rounds)) - {row["number"] for row in rows}):
        rows.append(judged(number, asked.seed))
        with path.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    table = pd.DataFrame(rows)
    lines = {name.replace("_", " "): summary(part) for name, part in table.groupby("family", sort=False)}
    lines["all"] = summary(table)
    print(f"| Family | {' | '.join(lines['all'])} |\n|---|{'--:|' * len(lines['all'])}")
    print("\n".join(f"| {name} | {' | '.join(line.values())} |" for name, line in lines.items()))
    print(
        f"\nLOLP from {table['lolp'].min():.0e} to {table['lolp'].max():.0e}; up to "
        f"{table['components'].max()} components. {table['buses'].sum():,} buses were seen lost and "
        f"{table['unseen'].sum():,} were not, of which {table['missed'].sum()} are in over 1e-6 of losses."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    with threadpool_limits(1):
        main()
