"""`assess` and `load_study`: the two ways to a Study."""

import json
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.grid.system import System, require_unavailability
from cases.hours.conditions import with_load_uncertainty
from cases.hours.timeline import Load, Timeline
from cases.saved import StrPath, system_to_json
from opf_rel.model import BaseModel, Model
from opf_rel.registry import MODELS, make_model
from opf_rel.stores.network import can_dispatch_stores
from sampling.engine.protocol import Method, Sampler
from sampling.engine.run_limits import checked_run
from sampling.engine.workers import Workers
from sampling.methods.registry import METHODS, make_method
from sampling.states.problem import Problem, with_idle_stores
from sampling.study import Study, conduct
from sampling.study_file import Recipe, read_study


def assess(
    system: System,
    method: str | Method | Sampler | None = None,
    *,
    model: str | Model | None = None,
    shedding: str | None = None,
    load: Load = 1.0,
    cov: float = 0.01,
    samples: int | None = None,
    max_samples: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    frequency: bool = True,
    time_limit_s: float | None = None,
    checkpoint: StrPath | None = None,
    progress: bool = True,
    bus_cov: float | None = None,
    load_uncertainty: float = 0.0,
) -> Study:
    """Find how often, how much and where a system loses load.

    method: "importance", "crude", "enumeration", "convolution", "sequential", "ga", "pso", "acs" or "ais";
        an object with settings; or a `Sampler` of your own. The default is "importance", or
        "sequential" for a system with storage or demand response.
    model: "dc" (the default, but for convolution), "copperplate", "transport", "ac" or "cascade"; or a
        `Model`. Storage and demand response need one of the first three.
    shedding: "nearest" (the default), "priority" or "proportional".
    load: a factor of the case's load; hourly factors, as a sequence, table or file; "rts"; or "case".
    cov: stop when LOLP and EDNS both have this coefficient of variation, or at `max_samples`.
    bus_cov: also go on until the LOLP of every bus that can be lost has this coefficient of variation.
    load_uncertainty: the standard deviation of the load forecast, as a share of the load.
    samples: draw exactly this many instead.
    workers: a number of local processes, or any `concurrent.futures.Executor`. The result is the same.
    frequency: whether to find LOLF and LOLD, which needs more states solved.
    time_limit_s: stop with the estimate so far, as Ctrl-C does.
    checkpoint: a file that the study is saved to as it runs. If it exists, the run goes on from it.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rts24"), load=0.5, cov=0.02)
    >>> study.converged, f"{study.lolp:.1e}"
    (True, '1.3e-06')
    """
    require_unavailability(system)
    run = checked_run(cov, samples, max_samples, seed, workers, time_limit_s, progress, bus_cov)
    run = replace(run, frequency=bool(frequency))
    system = with_load_uncertainty(system, load_uncertainty)
    chosen = None if method is None else make_method(method)
    made = make_model(system, getattr(chosen, "default_model", "dc") if model is None else model, shedding)
    chosen = chosen or make_method(default_method(system, made))
    problem = Problem(with_usable_stores(system, chosen, made), made, Timeline.of(system, load))
    if checkpoint is None:
        return conduct(problem, chosen, run)
    path = Path(checkpoint)
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the checkpoint. Make it, or name another.")
    earlier = load_study(path) if path.exists() else None
    if earlier and (other := _difference(earlier, problem, Recipe.of(chosen, problem.model, run))):
        raise InputError(f"{path} holds a study with another {other}. Name another checkpoint, or delete it.")
    return conduct(problem, chosen, run, earlier, path)


def default_method(system: System, model: BaseModel) -> str:
    """Stores are simulated, but not those that came with a power-flow file and cannot be."""
    storage = system.storage
    if len(system.demand_response) or not storage["optional"].all():
        return "sequential"
    has_durations = len(storage) and np.isfinite(system.events.repair_rate_per_h).all()
    return "sequential" if has_durations and can_dispatch_stores(model) else "importance"


def with_usable_stores(system: System, method: Method, model: BaseModel) -> System:
    """`system`, if this method and model can dispatch its stores or may leave them idle."""
    if not can_dispatch_stores(model):
        return with_idle_stores(system, f"The {model.name} model", of_model=True)
    return system if method.name == "sequential" else with_idle_stores(system, f"The {method.name} method")


def load_study(path: StrPath) -> Study:
    """Open a study that `Study.save` wrote, a checkpoint, or the folder that `analyze --out` wrote.

    >>> import tempfile, bayesnet_rel as br
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     br.assess(br.load_case("rbts"), cov=0.05).save(f"{folder}/rbts.study")
    ...     br.load_study(f"{folder}/rbts.study").refine(cov=0.002).lolp
    0.0097... ± 0.0000...
    """
    system, timeline, recipe, findings = read_study(path)
    return Study(system, timeline, recipe, findings, partial(_tools_from, recipe, system))


def _tools_from(recipe: Recipe, system: System) -> tuple[Method, BaseModel]:
    if recipe.method_settings is None or recipe.model_settings is None or recipe.method not in METHODS:
        raise InputError(
            "This study used a model or method of your own, which a file cannot hold. Call assess with it "
            "again; with checkpoint= set to the study's file, the run goes on from there."
        )
    return METHODS[recipe.method](**recipe.method_settings), MODELS[recipe.model](
        system, **recipe.model_settings
    )


def _difference(earlier: Study, problem: Problem, recipe: Recipe) -> str | None:
    """The first thing in which a saved study is not the one asked for. The error asked for may differ."""

    def described(system: System, timeline: Timeline, recipe: Recipe) -> dict[str, str]:
        hours = [timeline.load_factors, timeline.load_column, timeline.period_h]
        facts: dict[str, Any] = {"system": [system_to_json(system)["tables"], system.base_mva], "load": hours}
        facts |= asdict(replace(recipe, cov=0.0))
        if recipe.method in METHODS and recipe.method_settings is not None:
            # An older file lacks the newer settings.
            facts["method_settings"] = asdict(METHODS[recipe.method]()) | recipe.method_settings
        plain = partial(json.dumps, sort_keys=True, default=lambda value: np.asarray(value).tolist())
        return {name.replace("_", " "): plain(value) for name, value in facts.items()}

    saved = described(earlier.system, earlier.timeline, earlier._recipe)
    asked = described(problem.system, problem.uncertainty.timeline, recipe)
    return next((name for name in asked if saved[name] != asked[name]), None)
