"""The section "What would help": where a MW saves most, the ratings that bind, and the plan."""

from typing import NamedTuple

import pandas as pd
from markupsafe import Markup

from bayesnet_rel.plots.drawing.shapes import Shape
from bayesnet_rel.plots.planning import NAMES, reinforce, value_map
from bayesnet_rel.report.figures import inline_svg
from cases.errors import InputError
from sampling.planning import MarginalValue, Plan
from sampling.planning.marginal.sums import VALUE
from sampling.planning.marginal.value import quick_values
from sampling.study import Study

_ROWS, _MAP_PT = 6, 450.0


class Drawing(NamedTuple):
    width: float
    shapes: list[Shape]
    height: float


class Remedies(NamedTuple):
    value: MarginalValue | None
    buses: pd.DataFrame | None
    binding: pd.DataFrame | None
    credits: pd.DataFrame | None
    plan: Plan | None
    aim: str  # the name of the index that the plan aims at
    map: Drawing | None
    curve: Markup | None


def remedies(study: Study, value: MarginalValue | None, plan: Plan | None) -> Remedies | None:
    """None if there is nothing to say."""
    for thing, kind, maker in ((value, MarginalValue, "marginal_value"), (plan, Plan, "reinforce")):
        if thing is not None and not isinstance(thing, kind):
            raise InputError(f"Give the result of {maker}(), not a {type(thing).__name__}.")
    if value and value.system.components != study.system.components:
        raise InputError("The marginal values are those of another system. Find them for the study's.")
    if plan and not set(study.system.components) <= set(plan.system.components):
        raise InputError("The plan is for another system. Call reinforce on the study's.")
    if study.rows is None or not study.lolp.value:
        if not (value or plan):
            return None
    else:
        value = value or quick_values(study)
    buses = binding = credits = drawing = None
    if value:
        buses = value.buses.sort_values(VALUE, ascending=False, kind="stable").head(_ROWS)
        binding = value.binding.head(_ROWS)
        credits = (value.technologies if len(value.technologies) else value.profiles).dropna()
        credits = credits.sort_values("pmax_mw", ascending=False, kind="stable").head(2 * _ROWS)
        if len(study.system.branches) + len(study.system.dc_lines) and study.model != "copperplate":
            drawing = Drawing(_MAP_PT, *value_map(value, _MAP_PT, _MAP_PT))
    curve = inline_svg("Risk against cost", 4.5, 3.4, reinforce, plan) if plan else None
    return Remedies(value, buses, binding, credits, plan, NAMES[plan.metric] if plan else "", drawing, curve)
