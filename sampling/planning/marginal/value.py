"""`marginal_value`."""

import html
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cases.errors import InputError, listing
from cases.grid.system import System
from sampling.assessment import assess
from sampling.planning.marginal.duals import dual_sums, has_duals
from sampling.planning.marginal.steps import Steps
from sampling.planning.marginal.sums import VALUE, ValueSums
from sampling.planning.setting import Setting, doubts, no_risk
from sampling.results.estimate import Estimate
from sampling.states.problem import Problem
from sampling.study import Study

_OF_ONE_STUDY = ("checkpoint", "bus_cov")
_MOST_CELLS, _QUICK_CELLS = 2e7, 1e6
_LEAST_BINDING = 1e-4  # of a firm MW's value
_SHOWN, _MOST_QUICK_BUSES = 5, 500


@dataclass(frozen=True, eq=False, repr=False)
class MarginalValue:
    """The fall in EENS for each MW more, as `eens_mwh_per_mw` with its `stderr`, in tables by label.

    firm: of a MW that never fails, spread over the buses in proportion to their load.
    buses: of such a MW at each bus.
    branches, dc_lines: of a MW of rating. `with_others` is its part of the fall when all ratings rise
        together, which is more where twin circuits hold each other back.
    units, profiles, technologies: of a MW of nameplate. `credit` is that over `firm`, and `credit_mw` the
        credit times `pmax_mw`.
    """

    system: System
    firm: Estimate
    buses: pd.DataFrame
    branches: pd.DataFrame
    dc_lines: pd.DataFrame
    units: pd.DataFrame
    profiles: pd.DataFrame
    technologies: pd.DataFrame
    description: str
    samples: int
    converged: bool
    notes: tuple[str, ...]

    @property
    def binding(self) -> pd.DataFrame:
        """The branches and DC lines whose rating matters, the most valuable first."""
        links = pd.concat(
            [table for table in (self.branches, self.dc_lines) if len(table)] or [self.branches]
        )
        worth = links[[VALUE, "with_others"]].max(axis=1)
        return links.iloc[
            (-worth)
            .argsort(kind="stable")
            .to_numpy()[: int((worth > _LEAST_BINDING * self.firm.value).sum())]
        ]

    def __repr__(self) -> str:
        def best(table: pd.DataFrame) -> str:
            rows = table.head(_SHOWN).iterrows()
            return listing(f"{label} ({row[VALUE]:.3g})" for label, row in rows) or "none"

        lines = [
            f"A firm MW saves {self.firm}",
            f"Best buses: {best(self.buses.sort_values(VALUE, ascending=False, kind='stable'))}",
            f"Ratings that bind: {best(self.binding)}",
        ]
        return "\n".join([self.description, *(f"  {text}" for text in (*lines, *self.notes))])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def marginal_value(system: System | Study, **assess_arguments: Any) -> MarginalValue:
    """Find how fast EENS falls with a MW more at each bus, on each branch, and of each unit.

    Under the DC and copperplate models this takes the duals of one study, which may be given in place of the
    system. Under another model, or with stores, each is made a little larger in turn, on the same samples.

    >>> import bayesnet_rel as br
    >>> print(br.marginal_value(br.load_case("rbts")).buses["eens_mwh_per_mw"].idxmax())
    6
    """
    if isinstance(system, Study):
        if assess_arguments:
            raise InputError(f"A study has its own {listing(assess_arguments)}. Give its system instead.")
        return _of_study(system)
    shared = {name: value for name, value in assess_arguments.items() if name not in _OF_ONE_STUDY}
    setting = Setting("marginal_value", [system], shared)
    model = setting.model(system)
    if setting.method.name == "convolution":
        raise InputError('Convolution visits no states to take values from. Use model="copperplate" alone.')
    if has_duals(model) and not _has_memory(system, setting.method.name):
        arguments: dict[str, Any] = {"frequency": False} | assess_arguments | {"model": model}
        return _of_study(assess(system, **arguments))
    setting = Setting("marginal_value", [system], assess_arguments)
    return _by_steps(setting, setting.problem(setting.prepared(system)))


def quick_values(study: Study) -> MarginalValue | None:
    """The values, if they take little time beside the study."""
    if len(study.system.arrays.pd_mw) > _MOST_QUICK_BUSES or _has_memory(study.system, study.method):
        return None
    try:
        return _of_study(study, _QUICK_CELLS) if has_duals(study._tools()[1]) else None
    except InputError:  # a saved study of a model or method of the user's own
        return None


def _has_memory(system: System, method: str) -> bool:
    return method == "sequential" and bool(len(system.storage) or len(system.demand_response))


def _of_study(study: Study, most_cells: float = _MOST_CELLS) -> MarginalValue:
    method, model = study._tools()
    if study.rows is None:
        raise InputError(f"The {study.method} method visits no states to take values from. Use importance.")
    if not study.lolp.value:
        raise no_risk(study.system, study.samples, "no MW has any value")
    if not has_duals(model) or _has_memory(study.system, study.method):
        given = {"method": method, "model": model, "seed": study.seed, "samples": study.samples}
        setting = Setting("marginal_value", [study.system], given)
        return _by_steps(setting, setting.problem(study.system, study.timeline))
    notes = [*study._warnings(), *study.system.assumptions]
    if study.lolp.kind == "bounds":
        notes.append("The states that were not visited are left out, so the values are lower bounds.")
    samples = study.samples if study._findings.sums else math.inf
    what = f"{study.timeline.description}: {study.model} model, {study.method} method"
    return _result(dual_sums(study, model, most_cells), samples, what, study.samples, study.converged, notes)


def _by_steps(setting: Setting, problem: Problem) -> MarginalValue:
    trial = setting.trial([problem])
    steps = Steps(setting, problem, trial)
    stop = steps.settle()
    sums, warnings = steps.sums(), doubts(trial, stop)
    notes = [*warnings, *problem.system.assumptions, f"Each value is that of a step of {steps.step_mw:g} MW."]
    samples = trial.samples or 1
    return _result(sums, samples, setting.describe(problem), trial.samples, not warnings, notes)


def _result(
    sums: ValueSums, independent: float, what: str, samples: int, converged: bool, notes: list[str]
) -> MarginalValue:
    tables = sums.tables(independent)
    value, stderr = tables.pop("firm").iloc[0]
    unit = "MWh per MW"
    return MarginalValue(
        sums.system,
        Estimate.from_stderr(value, stderr, unit) if stderr else Estimate.from_bounds(value, value, unit),
        **tables,
        description=f"Marginal values of {sums.system.name} at {what}",
        samples=samples,
        converged=converged,
        notes=tuple(notes),
    )
