"""Active learning and its baselines on the cascade model, against crude Monte Carlo on the same population.

Run cascade_populations.py first. Losses are looked up in its folder, so the CPU times leave the model out,
except for subset simulation, whose chains leave the population. Each finished run is kept in the results
folder and not repeated: empty that folder when the code changes.

    python benchmarks/active_learning.py --populations FOLDER --results FOLDER [--cases ieee30] [--seeds 3]
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cascade_populations import THRESHOLD, loss_share, population

import bayesnet_rel as br
import ml_rel
import sampling
from bayesnet_rel import plots

WANTED_PROBABILITY, NEAR_ENOUGH = 0.014, 0.003
AIM_EVALUATIONS = {"ieee30": 4000}
DEFAULTS, CAPPED = "ANR-BART", "ANR-BART, capped"
BASELINES = ("passive bart", "passive mlp", "subset")


class Experiment:
    """One system's population, with the paper's threshold or one that gives about the paper's probability."""

    def __init__(self, case: str, populations: Path, results: Path, states: int) -> None:
        self.system, down, loss = population(case, populations)
        self.case, self.results, self.down, self.loss = case, results, down[:states], loss[:states]
        self.threshold = THRESHOLD[case]
        if abs(self.crude - WANTED_PROBABILITY) > NEAR_ENOUGH:
            self.threshold = float(f"{np.nanquantile(self.loss, 1 - WANTED_PROBABILITY):.3g}")
        self._table = dict(zip(map(bytes, np.packbits(self.down, axis=1)), self.loss, strict=True))

    @property
    def crude(self) -> float:
        return float(np.mean(~(self.loss < self.threshold)))  # an unsolved state fails, as in the estimators

    def look_up(self, down: np.ndarray) -> list[float]:
        return [self._table[bytes(state)] for state in np.packbits(down, axis=1)]

    def run(self, method: str, seed: int, evaluations: int | None) -> dict[str, Any]:
        path = self.results / f"{self.case}-{len(self.loss)}-{method}-{seed}.json"
        if not path.exists():
            start = time.process_time()
            result = self._estimate(method, seed, evaluations)
            row = {"method": method, "seed": seed, "cpu_s": time.process_time() - start}
            row |= {"evaluations": result.evaluations, "error_%": self._percent(result.probability.value)}
            if isinstance(result, ml_rel.BartResult):
                row["stated_%"] = 100 * result.misclassification_stderr / self.crude
                row["unaudited_%"] = self._percent(result.history["probability"].iloc[-1])
                row["stopped"] = result.stopped
                plots.bart_convergence(result).figure.savefig(path.with_suffix(".png"), dpi=100)
            path.write_text(json.dumps(row))
        return json.loads(path.read_text())

    def _percent(self, probability: float) -> float:
        return 100 * (probability / self.crude - 1)

    def _estimate(self, method: str, seed: int, evaluations: Any) -> Any:
        problem = (self.system.unavailability, self.threshold, seed)
        if method == "subset":  # two levels, of which the second has a tenth of its states from the first
            loss = partial(loss_share, br.Cascade(self.system))
            return sampling.subset_simulation(loss, *problem, samples=round(evaluations / 1.9))
        if method.startswith("passive"):
            settings = {"model": method.split()[1], "evaluations": evaluations}
            return ml_rel.passive_surrogate(self.look_up, *problem, population=self.down, **settings)
        return ml_rel.anr_bart(self.look_up, *problem, population=self.down, max_evaluations=evaluations)


def compare(experiment: Experiment, seeds: int, baselines: list[str]) -> None:
    rows = []
    for seed in range(seeds):
        rows.append(experiment.run(DEFAULTS, seed, None))
        if cap := AIM_EVALUATIONS.get(experiment.case):
            rows.append(experiment.run(CAPPED, seed, cap))
        evaluations = rows[-1]["evaluations"]
        rows += [experiment.run(method, seed, evaluations) for method in baselines]
    table = pd.DataFrame(rows)
    summary = (
        table.assign(size=table["error_%"].abs())
        .groupby("method", sort=False)
        .agg(
            mean_error=("size", "mean"),
            largest_error=("size", "max"),
            evaluations=("evaluations", "mean"),
            cpu_s=("cpu_s", "mean"),
        )
    )
    print(
        f"\n{experiment.case}: P(loss ≥ {experiment.threshold:.2%}) = {experiment.crude:.5f} "
        f"in {len(experiment.loss):,} states"
    )
    print(table.round(2).to_string(index=False, na_rep=""), summary.round(2), sep="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--populations", type=Path, required=True)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", choices=THRESHOLD, default=list(THRESHOLD))
    parser.add_argument("--states", type=int, default=40_000, help="use at most so many of a population")
    parser.add_argument("--seeds", type=int, default=3, help="for IEEE 30; the others run once")
    parser.add_argument("--baselines", nargs="*", choices=BASELINES, default=list(BASELINES))
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    for case in arguments.cases:
        experiment = Experiment(case, arguments.populations, arguments.results, arguments.states)
        compare(experiment, arguments.seeds if case in AIM_EVALUATIONS else 1, arguments.baselines)


if __name__ == "__main__":
    main()
