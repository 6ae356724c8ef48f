"""`bayesnet-rel som`: Monte Carlo in which a self-organising map stands in for most solves."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli import _options, _output

if TYPE_CHECKING:
    from som_rel import Result

_CLASSIFIER, _STATES = "results.classifier", "states.csv"
_PICTURES = ("labelled_map", "u_matrix", "component_planes")
_FILES = (_CLASSIFIER, _STATES, *(f"{name}.png" for name in _PICTURES))


@click.command("som", short_help="Estimate LOLP with few solves, by a self-organising map.")
@_options.case
@_options.reading
@click.option(
    "--method",
    type=click.Choice(["classify", "cluster"]),
    default="classify",
    help="Train a map that labels fresh states, or cluster the states and solve each cluster.",
)
@_options.model
@_options.load
@click.option("--samples", default=10_000, help="States to draw and label.")
@click.option("--solves", type=int, help="The most states to solve: 500 to classify, 370 to cluster.")
@click.option("--recipe", default="guided", metavar="NAME", help="guided, or paper for the published one.")
@click.option("--branches/--no-branches", default=None, help="Whether the map sees branch states.")
@click.option(
    "--audit", default=0.02, help="Further solves that check the labels, as a share of the samples."
)
@click.option(
    "--classifier", type=click.Path(path_type=Path), metavar="FILE", help="Use one trained earlier."
)
@_options.seed
@_options.workers
@_options.scheduler
@_options.out
@_options.overwrite
@_options.as_json
def command(
    case: str,
    method: str,
    classifier: Path | None,
    workers: int,
    scheduler: str | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Draw states of CASE, label them served or lost with a self-organising map, and audit the labels.

    --out gets the labelled states, three pictures of the map and, from classify, the classifier.
    """
    import som_rel
    from cases import InputError

    if classifier:
        if method == "cluster":
            raise InputError("Clustering uses no classifier. Leave out --classifier, or --method cluster.")
        settings["classifier"] = som_rel.load_classifier(classifier)
    system = _options.read_case(case)
    if out:
        _output.claim_folder(out, _FILES, overwrite)
    with _options.chosen_workers(workers, scheduler) as chosen:
        result = getattr(som_rel, method)(system, workers=chosen, **settings)
    if out:
        with _output.replacing(out, _FILES) as folder:
            _write(result, folder)
    if as_json:
        _output.print_json(_as_dict(result))
    else:
        _output.print_text(repr(result) + (f"\nThe results are in {out}" if out else ""))


def _as_dict(result: "Result") -> dict[str, Any]:
    facts = (
        "method",
        "recipe",
        "model",
        "seed",
        "samples",
        "evaluations",
        "solver_failures",
        "audit",
        "notes",
    )
    return {
        "case": result.system.name,
        "load": result.timeline.description,
        "indices": {"lolp": result.lolp},
        **{name: getattr(result, name) for name in facts},
    }


def _write(result: "Result", folder: Path) -> None:
    import numpy as np
    import pandas as pd
    from matplotlib import pyplot

    from bayesnet_rel import plots
    from cases.saved import atomic_file

    if result.classifier:
        result.classifier.save(folder / _CLASSIFIER)
    names = np.array(result.system.components, dtype=object)
    down = ["; ".join(names[state]) for state in result.down]
    states = pd.DataFrame({"hour": result.hour, "down": down, "predicted": result.predicted.astype(int)})
    _output.write_csv(states.rename_axis("sample"), folder / _STATES)
    pyplot.switch_backend("agg")
    for name in _PICTURES:
        figure = getattr(plots, name)(result).figure
        with atomic_file(folder / f"{name}.png") as file:
            figure.savefig(file, format="png", dpi=130)
        pyplot.close(figure)
