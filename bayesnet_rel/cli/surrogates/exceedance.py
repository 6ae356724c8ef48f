"""`bayesnet-rel exceedance`: the probability of a large loss, from few evaluations of the model."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from bayesnet_rel.cli import _options
from bayesnet_rel.cli._output import claim_folder, print_json, print_table, print_text, replacing, write_csv

if TYPE_CHECKING:
    from cases import System
    from ml_rel import BartResult
    from opf_rel.compiled import Floats

_TITLES = {"bart": "active learning with BART", "subset": "subset simulation"}
_OWN_FLAGS = {"bart": ("cov", "assumed_probability", "max_evaluations", "checkpoint"), "subset": ("samples",)}
_FILES = {"bart": ("history.csv", "surrogate.zip", "convergence.png"), "subset": ("levels.csv",)}
_PROBABILITY = click.FloatRange(0, 1)


@click.command()
@_options.case
@click.option("--threshold", required=True, metavar="MW|N%", help="A loss in MW, or a share of the load.")
@click.option("--method", type=click.Choice(list(_TITLES)), default="bart", help="How to choose the states.")
@_options.reading
@click.option("--branch-unavailability", type=_PROBABILITY, metavar="P", help="Use this for every branch.")
@click.option("--unit-unavailability", type=_PROBABILITY, metavar="P", help="Use this for every unit.")
@_options.model
@click.option("--load", default=1.0, metavar="FACTOR", help="A factor of the case's load.")
@click.option("--cov", default=0.05, help="bart: the coefficient of variation to reach.")
@click.option("--assumed-probability", default=0.01, help="bart: a first guess, which sizes the population.")
@click.option("--max-evaluations", type=int, metavar="N", help="bart: solve no more states than this.")
@click.option("--checkpoint", metavar="FILE", help="bart: save progress here, and resume from it.")
@click.option("--samples", default=2000, help="subset: states in each level.")
@_options.seed
@_options.workers
@_options.scheduler
@_options.out
@_options.overwrite
@_options.as_json
def command(case: str, method: str, load: float, out: Path | None, **flags: Any) -> None:
    """The probability of losing at least a given load, for a model too slow to sample crudely.

    With --out, bart writes its history, the surrogate and a convergence plot, and subset writes its levels.
    """
    import ml_rel
    import sampling
    from opf_rel.registry import make_model

    _refuse_other_flags(method)
    system = _options.read_case(case)
    unavailability = _unavailability(system, flags["unit_unavailability"], flags["branch_unavailability"])
    model = make_model(system, flags["model"])
    with _options.chosen_workers(flags["workers"], flags["scheduler"]) as workers:
        loss = sampling.loss_function(model, load=load, workers=workers)
        threshold_mw = _threshold_mw(flags["threshold"], load * system.arrays.pd_mw.clip(min=0).sum())
        if out:
            claim_folder(out, _FILES[method], flags["overwrite"])
        estimator: Any = ml_rel.anr_bart if method == "bart" else sampling.subset_simulation
        settings = {name: flags[name] for name in _OWN_FLAGS[method]}
        result = estimator(loss, unavailability, threshold_mw, flags["seed"], **settings)

    if out:
        with replacing(out, _FILES[method]) as folder:
            if method == "bart":
                _write_learning(result, folder)
            else:
                write_csv(result.levels, folder / _FILES[method][0])
    uses_case_data = None in (flags["unit_unavailability"], flags["branch_unavailability"])
    assumptions = system.assumptions if uses_case_data else ()
    if flags["as_json"]:
        facts = {"system": system.name, "model": model.name, "method": method, "load": load}
        own = ("samples", "stopped", "history") if method == "bart" else ("levels",)
        names = ("probability", "evaluations", "converged", "solver_failures", *own)
        findings = {name: getattr(result, name) for name in names}
        print_json(facts | {"threshold_mw": threshold_mw, "assumptions": assumptions} | findings)
        return
    print_text("\n".join([f"{system.name}: {model.name} model, {_TITLES[method]}", *assumptions]))
    _print_result(result, method, threshold_mw)
    if out:
        print_text(f"\nWrote {', '.join(_FILES[method])} to {out}.")


def _refuse_other_flags(method: str) -> None:
    from cases import InputError

    context = click.get_current_context()
    for other, names in _OWN_FLAGS.items():
        for name in names:
            if other != method and context.get_parameter_source(name) is not ParameterSource.DEFAULT:
                raise InputError(f"--{name.replace('_', '-')} is for --method {other}. Drop one of the two.")


def _unavailability(system: "System", of_units: float | None, of_branches: float | None) -> "Floats":
    from cases.grid.system import require_unavailability

    given = of_units is not None and of_branches is not None
    if not given:
        require_unavailability(system)
    unavailability = system.events.unavailability.copy()
    for kind, value in (("unit", of_units), ("branch", of_branches)):
        if value is not None:
            unavailability[system.events.of_kind(kind)] = value  # type: ignore[arg-type]
    return unavailability


def _threshold_mw(text: str, load_mw: float) -> float:
    from cases import InputError

    number = text.strip().casefold().removesuffix("mw")
    try:
        mw = float(number[:-1]) / 100 * load_mw if number.endswith("%") else float(number)
    except ValueError:
        mw = math.nan
    if not 0 < round(mw, 6) <= round(load_mw, 6):
        raise InputError(
            f"--threshold must be above 0 and at most the load of {load_mw:g} MW, not {text!r}. "
            "Give MW, such as 50, or a share of the load, such as 30%."
        )
    return round(float(mw), 6)  # as losses are rounded


def _print_result(result: Any, method: str, threshold_mw: float) -> None:
    probability = result.probability
    rows = [
        ("Probability", repr(probability)),
        ("95 % interval", f"{probability.low:.3g} to {probability.high:.3g}"),
        ("Evaluations", f"{result.evaluations:,}"),
    ]
    if method == "bart":
        rows += [("Population", f"{result.samples:,}"), ("Stopped", result.stopped)]
    else:
        rows += [("Levels", f"{len(result.levels)}")]
    print_table(f"Loss of at least {threshold_mw:g} MW", ["", "Result"], rows, left=2)


def _write_learning(result: "BartResult", folder: Path) -> None:
    from matplotlib.figure import Figure

    from bayesnet_rel.plots import bart_convergence
    from cases.saved import atomic_file

    history, surrogate, picture = (folder / name for name in _FILES["bart"])
    result.surrogate.save(surrogate)
    write_csv(result.history, history)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    bart_convergence(result, unit="MW", ax=figure.add_subplot())
    with atomic_file(picture) as file:
        figure.savefig(file, format="png", dpi=150)
