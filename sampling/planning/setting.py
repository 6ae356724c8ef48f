"""The arguments of `assess`, as they apply to a family of systems."""

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from cases.errors import InputError, unknown_name, warn
from cases.grid.system import System, require_unavailability
from cases.hours.conditions import with_load_uncertainty
from cases.hours.timeline import Timeline
from opf_rel.cascade import Cascade
from opf_rel.model import BaseModel, Model
from opf_rel.registry import UserModel, make_model
from opf_rel.stores.network import can_dispatch_stores
from sampling.assessment import assess, default_method, with_usable_stores
from sampling.engine.protocol import Run
from sampling.engine.run_limits import checked_run
from sampling.methods.crude import Crude, UserMethod
from sampling.methods.importance.method import Importance
from sampling.methods.registry import make_method
from sampling.methods.sequential import Sequential
from sampling.planning.pairing.measures import unit_of
from sampling.planning.pairing.periods import Periods
from sampling.planning.pairing.snapshots import Snapshots
from sampling.planning.pairing.trials import Computed, Trial
from sampling.results.hours import day_weights
from sampling.states.problem import Problem

_LIMITS = ("cov", "samples", "max_samples", "seed", "workers", "time_limit_s", "progress")
_FOLLOWED = (*_LIMITS, "method", "model", "shedding", "load", "frequency", "load_uncertainty")


def with_defaults(arguments: dict[str, Any]) -> dict[str, Any]:
    """Every argument of `assess` but the system."""
    defaults = {name: each.default for name, each in inspect.signature(assess).parameters.items()}
    del defaults["system"]
    for name in arguments.keys() - defaults.keys():
        raise unknown_name("argument", name, defaults)
    return defaults | arguments


class Setting:
    """One method, model and load for all the systems that `function` looks at. The first is the base."""

    def __init__(
        self, function: str, systems: Sequence[System], arguments: dict[str, Any], metric: str = "eens"
    ) -> None:
        for system in systems:
            require_unavailability(system)
        defaults, self._given = with_defaults({}), with_defaults(arguments)
        given, self._base = self._given, systems[0]
        for name in given.keys() - _FOLLOWED:
            if given[name] != defaults[name]:
                raise InputError(
                    f"{function} studies several systems at once, and takes no {name}. Leave it out."
                )
        limits = checked_run(**{name: given[name] for name in _LIMITS})
        self.run = replace(limits, frequency=bool(given["frequency"]))
        chosen = None if given["method"] is None else make_method(given["method"])
        self._model = getattr(chosen, "default_model", "dc") if given["model"] is None else given["model"]
        self._first_model = self.model(self._base)
        usual = {default_method(system, self._first_model) for system in systems}
        self.method = chosen or make_method("sequential" if "sequential" in usual else "importance")
        self.dispatches_stores = (
            self.method.name == "sequential"
            and can_dispatch_stores(self._first_model)
            and any(len(system.storage) or len(system.demand_response) for system in systems)
        )
        self._tuned: WeakKeyDictionary[Problem, Any] = WeakKeyDictionary()
        # Unless whole periods are asked for, only the hours before a shortage are, while that is enough.
        has_debts = any(len(system.demand_response) for system in systems)
        self._window_h = 0 if self.dispatches_stores and chosen is None and not has_debts else None
        self._only_peaks = metric == "lole_days"
        has_plans = any(len(system.maintenance) for system in systems)
        self._skips_hours = self._only_peaks and self.method.name != "sequential" and not has_plans
        self.unit = unit_of(metric, self.whole_timeline(self._base))

    @property
    def is_tuned(self) -> bool:
        """Whether a trial's samples depend on the systems that it is drawn for."""
        return isinstance(self.method, Importance) or self._window_h is not None

    def prepared(self, system: System) -> System:
        """As `assess` would study it."""
        system = with_load_uncertainty(system, self._given["load_uncertainty"])
        return with_usable_stores(system, self.method, self._first_model)

    def problem(self, system: System, timeline: Timeline | None = None) -> Problem:
        """Of a `prepared` system."""
        return Problem(system, self.model(system), timeline or self.timeline(system))

    def pair(self, base: System, other: System) -> tuple[Problem, Problem]:
        before, after = (self.problem(self.prepared(system)) for system in (base, other))
        if not math.isclose(before.timeline.period_h, after.timeline.period_h):
            raise InputError(
                f"{base.name} is studied over {before.timeline.description}, but {other.name} over "
                f"{after.timeline.description}. Give both their hourly tables for the same hours."
            )
        return before, after

    def whole_timeline(self, system: System) -> Timeline:
        return Timeline.of(system, self._given["load"])

    def timeline(self, system: System) -> Timeline:
        """Only each day's peak hour, where no other counts."""
        timeline = self.whole_timeline(system)
        if not self._skips_hours or timeline.hours == 1:
            return timeline
        days = day_weights(system, timeline)
        return replace(
            timeline,
            load_factors=timeline.load_factors[days > 0],
            unit_factors=timeline.unit_factors[days > 0],
            period_h=float(days.sum()),
            stamps=pd.date_range("2000", periods=np.count_nonzero(days), freq="D", unit="s"),
            years=(),
            inflow_factors=None,
            unavailability=None if timeline.unavailability is None else timeline.unavailability[days > 0],
        )

    def model(self, system: System) -> BaseModel:
        model = self._model
        if isinstance(model, type) or (callable(model) and not isinstance(model, Model)):
            model = model(system)
        elif isinstance(model, BaseModel) and not isinstance(model, UserModel):
            make_model(self._base, model)  # refuses one that was made for some other system
            if "weights" in model.settings() and not _have_same_loads(system, model.system):
                raise InputError(
                    "weights are for one set of load buses, but these differ. Use a shedding rule."
                )
            model = model._like(system)
        elif isinstance(model, Model) and not all(map(np.array_equal, *map(_grid_of, (system, self._base)))):
            raise InputError(
                "A model of your own knows only the system that it was made for. Give a function that "
                "makes it from a system instead, such as model=MyModel."
            )
        return make_model(system, model, self._given["shedding"])

    def trial(self, sources: Sequence[Problem], key: int = 0, run: Run | None = None) -> Trial:
        """Samples that suit these systems. Another key gives independent ones."""
        run, method = run or self.run, self.method
        if isinstance(method, Importance):
            return self.snapshots(sources, key, run)
        if isinstance(method, UserMethod):
            sources[0].require_plain(method.name, "Use a built-in method.")
        if isinstance(method, Crude | UserMethod):
            return Snapshots([(sources[0], method)], run, key)
        if not isinstance(method, Sequential):
            return Computed(method, run)
        if self._window_h is not None:
            trial = self.snapshots(sources, key, run)
            self._window_h = trial.follow_stores(self._window_h)
            if self._window_h is not None:
                return trial
        hourly = True if method.hourly is None and self.dispatches_stores else method.hourly
        return Periods(sources[0], hourly, run, key)

    def snapshots(self, sources: Sequence[Problem], key: int, run: Run) -> Snapshots:
        """A trial by importance sampling, whatever the method."""
        method = self.method if isinstance(self.method, Importance) else Importance()
        for problem in sources:
            if problem not in self._tuned:
                self._tuned[problem] = method.tune(problem, self.run)
                problem.take_account()
        return Snapshots([(problem, self._tuned[problem]) for problem in sources], run, key, self._only_peaks)

    def describe(self, problem: Problem) -> str:
        method = f"importance method, with the stores followed for {self._window_h} h before each shortage"
        method = method if self._window_h else f"{self.method.name} method"
        return f"{problem.timeline.description}: {problem.model.name} model, {method}"


def doubts(trial: Trial, stop: str | None, *others: str | None) -> tuple[str, ...]:
    """Why a result may not be trusted. Each is also given as a warning."""
    texts = [
        stop and f"{stop} after {trial.samples:,} samples, before the error was as small as asked.",
        *others,
    ]
    if trial.solver_failures:
        texts.append(f"The solver failed {trial.solver_failures:,} times. Each counts as a loss of all load.")
    for text in filter(None, texts):
        warn(text)
    return tuple(filter(None, texts))


def capacity_only_helps(problem: Problem) -> bool:
    """Whether a state that is served stays so with a further unit, or a higher rating."""
    return not isinstance(problem.model, Cascade | UserModel)


def no_risk(system: System, samples: int, consequence: str) -> InputError:
    seen = f"lost no load in {samples:,} samples" if samples else "loses no load"
    return InputError(f"{system.name} {seen}, so {consequence}. Study it at a higher load.")


def _have_same_loads(one: System, other: System) -> bool:
    return one.buses.index.equals(other.buses.index) and np.array_equal(
        one.arrays.pd_mw > 0, other.arrays.pd_mw > 0
    )


def _grid_of(system: System) -> list[Any]:
    """What a model may have taken from the system. Outage data is not its business."""
    arrays = {**vars(system.arrays), "unavailability": 0, "repair_rate_per_h": 0}
    return [system.components, system.branches["x_pu"], *arrays.values()]
