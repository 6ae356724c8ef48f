"""`reinforce`: search on one sample, choose among the finalists on a second, and confirm on a third."""

import html
import math
import numbers
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cases.errors import InputError, listing, whole_number
from cases.grid.system import System, require_unavailability
from cases.tables.table import TableSource
from sampling.planning.building.candidates import Candidates
from sampling.planning.building.planner import Planner
from sampling.planning.building.search import Goal
from sampling.planning.credit import checked_standard
from sampling.planning.setting import Setting, doubts
from sampling.results.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The candidates to build, with the risk that is left.

    eens: of the reinforced `system`, on samples that had no part in the choice, as is `risk`.
    before, risk: the index that was aimed at (`metric`), without the plan and with it.
    steps: the chosen candidates by name, each with the rise in that index if it alone were left out.
    curve: the best set that was found at each cost, with its `risk` and `stderr`.
    is_exhaustive: whether every affordable set was tried. `tried` counts the sets.
    """

    chosen: list[str]
    cost: float
    system: System
    eens: Estimate
    risk: Estimate
    metric: str
    before: Estimate
    budget: float | None
    standard: float | None
    steps: pd.DataFrame
    curve: pd.DataFrame
    tried: int
    is_exhaustive: bool
    description: str
    converged: bool
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [
            f"Build {listing(self.chosen, 20)} for {self.cost:,.10g}" if self.chosen else "Build nothing",
            f"{self.metric.upper()}  {self.risk}  (from {self.before})",
            f"{'All ' * self.is_exhaustive}{self.tried:,} sets were tried",
        ]
        return "\n".join([self.description, *(f"  {text}" for text in (*lines, *self.notes))])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def reinforce(
    system: System,
    candidates: TableSource,
    budget: float | None = None,
    *,
    lole: float | None = None,
    lole_days: float | None = None,
    eens: float | None = None,
    max_sets: int | None = None,
    **assess_arguments: Any,
) -> Plan:
    """Find the candidates with the least EENS within a budget, or the cheapest that meet a standard.

    candidates: a table or file with `name`, `cost` and `kind` (unit, branch, storage or rating), and the
        columns of that kind's own table. A rating names a `branch` and its new `rating_mva`.
    lole, lole_days, eens: a standard, as for `load_margin`. A budget may be given as well.
    max_sets: the most sets to try. By default that follows the speed of the model.

    >>> import pandas as pd, bayesnet_rel as br
    >>> lines = pd.DataFrame({"name": ["1-2", "5-6"], "from_bus": [1, 5], "to_bus": [2, 6]}).assign(
    ...     kind="branch", cost=1, x_pu=0.12, rating_mva=71, forced_outage_rate=0.001)
    >>> br.reinforce(br.load_case("rbts"), lines, budget=1).chosen
    ['5-6']
    """
    metric, goal = checked_goal(budget, lole, lole_days, eens)
    standard = goal.standard
    most_sets = None if max_sets is None else whole_number("max_sets", max_sets)
    require_unavailability(system)
    offered = Candidates(system, candidates)
    setting = Setting("reinforce", [system, offered.everything], assess_arguments, metric)
    planner = Planner(setting, system, offered, goal, metric)
    search, is_exhaustive = planner.search(most_sets)
    trial, best, stop = planner.choose(search)

    risk, doubted = planner.confirm(best)
    energy = risk
    if metric != "eens":
        of_energy = Setting("reinforce", [system, offered.everything], assess_arguments)
        energy, also = Planner(of_energy, system, offered, goal, "eens").confirm(best)
        doubted += also
    is_close = standard is not None and risk.value > standard
    close = f"On fresh samples {metric.upper()} is {risk}, so the plan may just miss the standard."
    notes = tuple(dict.fromkeys([*doubts(trial, stop, close if is_close else None), *doubted]))
    aim = f"to meet {metric.upper()} {standard:g} {setting.unit}" if standard else f"for {budget:,.10g}"
    return Plan(
        chosen=offered.table.index[sorted(best)].tolist(),
        cost=search.cost(best),
        system=offered.system(best),
        eens=energy,
        risk=risk,
        metric=metric,
        before=planner.measure(trial, frozenset()).estimate(setting.unit),
        budget=budget,
        standard=standard,
        steps=planner.steps(trial, best),
        curve=planner.curve(trial, search, best),
        tried=len(search.risks),
        is_exhaustive=is_exhaustive,
        description=f"Plan for {system.name} {aim}, at {setting.describe(planner.base)}",
        converged=not notes,
        notes=(*notes, *planner.base.system.assumptions),
    )


def checked_goal(budget: object, lole: object, lole_days: object, eens: object) -> tuple[str, Goal]:
    """The index that is aimed at, and the goal."""
    metric, standard = checked_standard(lole, lole_days, eens) or ("eens", None)
    if budget is None and standard is None:
        raise InputError("Give a budget, or a standard to meet, such as lole=2.4 or lole_days=0.1.")
    if budget is not None and (
        isinstance(budget, bool) or not (isinstance(budget, numbers.Real) and float(budget) >= 0)
    ):
        raise InputError(f"budget must be a number of 0 or more, in the unit of the costs, not {budget!r}.")
    return metric, Goal(math.inf if budget is None else float(budget), standard)
