"""Maintenance outages of the RTS-24: the cost and accuracy of the labels, and of the predictors.

    python benchmarks/maintenance.py labels     [--labels dc|ac] [--load 0.5] [--among L5,L12,L18]
    python benchmarks/maintenance.py predictors [--labels dc|ac] [--splits 5] [--models svm boosting]
    python benchmarks/maintenance.py pictures

With --checkpoint FILE the labels are kept, and a run resumes. The AC labels take about ten minutes.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesnet_rel as br
import ml_rel
from bayesnet_rel import plots
from ml_rel.maintenance.outages import Branches
from ml_rel.maintenance.pairs import INDICES
from ml_rel.maintenance.prediction.features import FEATURE_SETS
from ml_rel.maintenance.prediction.regressors import REGRESSORS
from ml_rel.maintenance.prediction.screen import Screen

LABELS = {"dc": {"cov": 0.02}, "ac": {"model": "ac", "samples": 1024, "max_units_down": 3}}
SHARES = (0.9, 0.7, 0.5)
BASELINES = (("median", "-"), ("median", "screen"))
TRIPLES_DRAWN, TRIPLES_TESTED = 40, 20
IMAGES = Path(__file__).parents[1] / "docs" / "images"
Predict = Callable[[list[tuple[str, ...]]], np.ndarray]


def direct_indices(system: br.System, out: tuple[str, ...], options: argparse.Namespace, seed: int) -> Any:
    """LOLP and EDNS, each with its error, from a study of the system that lacks these branches."""
    settings, rest = LABELS[options.labels], system.without(*out)
    model, chance = settings.get("model", "dc"), 1.0
    if "max_units_down" in settings:
        model = Capped(br.AcOpf(rest), settings["max_units_down"])
        chance = model.chance_within_cap()
    study = br.assess(rest, model=model, load=options.load, cov=options.cov, seed=seed, frequency=False)
    return np.array([[each.value, each.stderr] for each in (study.lolp, study.edns)]).T / chance


class Capped:
    """A model under which a state with too many units down loses nothing, since `assess` has no cap."""

    def __init__(self, model: br.AcOpf, max_units_down: int) -> None:
        self.model, self.cap, self.units = model, max_units_down, len(model.system.generators)
        self.tolerance_mw, self.seconds_per_state = model.tolerance_mw, model.seconds_per_state

    def curtail(self, down: np.ndarray, load: float = 1.0) -> np.ndarray:
        counts = down[:, : self.units].sum(axis=1) <= self.cap
        shed_mw = np.zeros((len(down), len(self.model.system.buses)))
        if counts.any():
            shed_mw[counts] = self.model.curtail(down[counts], load)
        return shed_mw

    def chance_within_cap(self) -> float:
        rates = self.model.system.unavailability.to_numpy()[: self.units]
        return float(np.prod(1 - rates) * np.poly(-rates / (1 - rates))[: self.cap + 1].sum())


def check_labels(system: br.System, table: pd.DataFrame, options: argparse.Namespace) -> None:
    """Compare the worst outages, and as many random ones, with studies that share nothing with the table."""
    worst = table.nlargest(options.checks // 2, "edns_mw")
    others = table.drop(worst.index)
    rows = pd.concat([worst, others.sample(min(len(worst), len(others)), random_state=0)])
    scores, started = [], time.process_time()
    for row in rows.itertuples():
        value, stderr = direct_indices(system, row.out, options, seed=row.Index + 1)
        difference = np.array([row.lolp, row.edns_mw]) - value
        scores.append(difference / np.hypot([row.lolp_stderr, row.edns_stderr], stderr))
        print(f"{'+'.join(row.out):12} {row.lolp:.4g} {row.edns_mw:.4g} against", value, scores[-1].round(1))
    print(
        f"{len(rows)} studies, {(time.process_time() - started) / len(rows):.2f} s each. In standard errors, "
        f"LOLP and EDNS differ by {np.sqrt(np.mean(np.square(scores), axis=0)).round(2)} (root mean square), "
        f"and by at most {np.abs(scores).max(axis=0).round(2)}"
    )


def errors(truth: pd.Series, predicted: np.ndarray) -> dict[str, float]:
    error = (predicted - truth).abs()
    return {"MAE": error.mean(), "MAPE": 100 * (error / truth).mean(), "RMSE": (error**2).mean() ** 0.5}


def median_of(system: br.System, train: pd.DataFrame, index: str, features: str, seed: int) -> Predict:
    """What needs no learner: the median label, or the screen times the labels' median ratio to it."""
    if features != "screen":
        return lambda outages: np.full(len(outages), train[index].median())
    load, branches = train.attrs["peak_load"], Branches(system)
    screen = Screen.of(system, load, seed)

    def rough(outages: Iterable[tuple[str, ...]]) -> np.ndarray:
        return np.exp(screen.log_indices(system, load, list(map(branches.outage, outages)))[index][:, 0])

    ratio = (train[index] / rough(train["out"])).median()
    return lambda outages: ratio * rough(outages)


def trials(system: br.System, table: pd.DataFrame, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for index, share, split in product(INDICES, options.shares, range(options.splits)):
        # As in the paper, AC outages that fail the pre-check, and so have a LOLP of 1, are not predicted.
        rows = table[table["base_shed_mw"] == 0] if (options.labels, index) == ("ac", "lolp") else table
        is_triple = rows["out"].map(len) == 3
        known, triples = rows[~is_triple], rows[is_triple].sample(TRIPLES_TESTED, random_state=split)
        train = known.sample(frac=share, random_state=split)
        test = known.drop(train.index)
        is_worst = test[index].rank(ascending=False, method="first") <= np.ceil(len(test) / 10)
        for model, features in [*BASELINES, *product(options.models, options.features)]:
            started = time.process_time()
            if model == "median":
                predict = median_of(system, train, index, features, split)
            else:
                predictor = ml_rel.MaintenancePredictor(system, model, index, features=features, seed=split)
                predict = predictor.fit(train).predict
            fitted = time.process_time()
            predicted = predict([*test["out"], *triples["out"]])
            predict_ms = 1e3 * (time.process_time() - fitted) / len(predicted)
            held_out, third = np.split(predicted, [len(test)])
            yield (
                {"index": index, "features": features, "model": model, "share": share}
                | errors(test[index], held_out)
                | {"worst MAPE": errors(test[index][is_worst], held_out[is_worst])["MAPE"]}
                | {f"third {name}": value for name, value in errors(triples[index], third).items()}
                | {"fit s": fitted - started, "predict ms": predict_ms}
            )


def compare_predictors(system: br.System, table: pd.DataFrame, options: argparse.Namespace) -> None:
    warnings.filterwarnings("ignore", "Unlike the training data")
    groups = pd.DataFrame(trials(system, table, options)).groupby(["index", "features", "model", "share"])
    summary = groups.mean().assign(**{"MAPE sd": groups["MAPE"].std()})
    print(f"Means of {options.splits} splits")
    print(summary.to_string(float_format="{:.3g}".format, sparsify=False))


def draw_pictures(system: br.System, table: pd.DataFrame, _options: argparse.Namespace) -> None:
    half = table[table["out"].map(len) < 3].sample(frac=0.5, random_state=0)
    bound = ml_rel.MaintenancePredictor(system, "svm", "edns_mw", features="paper").fit(half).risk_bound()
    print(bound, f"suggests {bound.suggested_size}, where W = {bound.excess_risk(bound.suggested_size):.3g}")
    plots.maintenance_pairs(table).figure.savefig(IMAGES / "maintenance-pairs.png", dpi=80)
    plots.risk_bound(bound).figure.savefig(IMAGES / "maintenance-risk-bound.png", dpi=80)


PARTS = {"labels": check_labels, "predictors": compare_predictors, "pictures": draw_pictures}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--labels", choices=LABELS, default="dc")
    parser.add_argument("--checkpoint", type=Path)
    parser.add_argument("--load", type=lambda text: text if text == "rts" else float(text), default=1.0)
    parser.add_argument("--among", type=lambda text: text.split(","))
    parser.add_argument("--checks", type=int, default=40, help="how many labels to check")
    parser.add_argument("--cov", type=float, default=0.01, help="of the studies that check them")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--shares", type=float, nargs="+", default=SHARES)
    parser.add_argument("--models", nargs="+", choices=REGRESSORS, default=list(REGRESSORS))
    parser.add_argument("--features", nargs="+", choices=FEATURE_SETS, default=FEATURE_SETS)
    options, system = parser.parse_args(), br.load_case("rts24")

    br.assess(system, cov=0.1)  # loads the compiled solvers
    started = time.process_time()
    table = ml_rel.maintenance_dataset(
        system,
        among=options.among,
        third_order=TRIPLES_DRAWN if options.part == "predictors" else 0,
        load=options.load,
        checkpoint=options.checkpoint,
        **LABELS[options.labels],
    )
    largest = [(table[f"{index.removesuffix('_mw')}_stderr"] / table[index]).max() for index in INDICES]
    print(
        f"{len(table)} outages in {time.process_time() - started:.1f} s, to {max(largest):.2%} or better; "
        f"{table['own_search'].sum()} searched, {(table['base_shed_mw'] > 0).sum()} shed with all else up, "
        f"{table['solver_failures'].sum()} solver failures",
        flush=True,
    )
    PARTS[options.part](system, table, options)


if __name__ == "__main__":
    main()
