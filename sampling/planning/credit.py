"""`capacity_credit` and `load_margin`: what a resource is worth, and how much load a system carries."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError, unknown_name
from cases.grid.system import System
from cases.grid.validation import LARGEST_LOAD_FACTOR
from cases.tables.table import TableSource
from sampling.planning.building.candidates import changed
from sampling.planning.matching import Match, Question, Sides, match
from sampling.planning.pairing.measures import METRICS
from sampling.planning.setting import Setting, no_risk
from sampling.planning.variants import shares_of, with_firm_units, with_flat_load, with_scaled_load
from sampling.results.estimate import Estimate

_KINDS = {"elcc": "ELCC", "efc": "Equivalent firm capacity"}
_SIZES = {
    "generators": "pmax_mw",
    "branches": "rating_mva",
    "dc_lines": "pmax_mw",
    "storage": "power_mw",
    "demand_response": "power_mw",
}
_LEAST_FACTOR = 0.01


def capacity_credit(
    base: System,
    other: System | TableSource,
    kind: str = "elcc",
    metric: str = "eens",
    *,
    bus: object = None,
    **assess_arguments: Any,
) -> Match:
    """Find what the change from `base` to `other` is worth, in MW. It is negative if `other` is worse.

    other: a System, or a table of what is added to `base`, like the candidates of `reinforce`.
    kind: "elcc" is the flat load that `other` can take on and still have the risk of `base`. "efc" is the
        size of the perfect unit that gives `base` the risk of `other`.
    metric: the risk that is matched: "eens", "lole" or "lole_days".
    bus: where that load or unit stands. By default it is spread in proportion to the buses' load.
    cov: stop when the 95 % interval reaches no further either way than this share of the MW that were added.

    >>> import bayesnet_rel as br
    >>> rts = br.load_case("rts24")
    >>> br.capacity_credit(rts.without("G22"), rts, method="convolution", load="rts")
    2... MW
    """
    for name, value, known in (("kind", kind, _KINDS), ("metric", metric, METRICS)):
        if not isinstance(value, str) or value not in known:
            raise unknown_name(name, value, known)
    other = changed(base, other)
    setting = Setting("capacity_credit", [base, other], assess_arguments, metric)
    before, after = setting.pair(base, other)
    load_mw = float(max(each.timeline.load_mw(each.system).max() for each in (before, after)))
    size_mw = nameplate_mw(base, other) or load_mw / 20 or 1.0
    most_mw = 2 * (load_mw + size_mw)
    place = "spread over the buses" if bus is None else f"at bus {bus}"

    def beyond(limit_mw: float, risk: Estimate, target: Estimate) -> InputError:
        if not target.value and (kind == "elcc" or not risk.value):
            return no_risk(base, 0, "there is no risk to match")
        if not target.value:
            return InputError(f'{other.name} loses no load, so there is no risk to match. Use kind="elcc".')
        what = "firm capacity" if kind == "efc" else "load" if limit_mw > 0 else "relief from load"
        remedy = "Name another bus, or none." if bus is not None else "Use compare for the change in risk."
        return InputError(
            f"No amount of {what} {place} matches the change: it takes {metric.upper()} only to {risk}, "
            f"not to {target}. {remedy}"
        )

    if kind == "elcc":
        loaded = with_flat_load(setting, after, shares_of(other, bus))
        sides: Sides = lambda mw: (loaded(mw), before)  # noqa: E731
    else:  # a negative one is what the other system would need to be as good as the base
        firm, mirrored = (
            with_firm_units(setting, each, shares_of(each.system, bus)) for each in (before, after)
        )
        sides = lambda mw: (firm(mw) if mw > 0 else before, mirrored(-mw) if mw < 0 else after)  # noqa: E731
    wanted_mw = setting.run.cov * size_mw
    question = Question(
        "load_mw" if kind == "elcc" else "firm_mw",
        sides,
        metric,
        kind == "elcc",
        0.0,
        size_mw,
        (-most_mw, most_mw),
        wanted_mw,
        beyond,
    )
    title = f"{_KINDS[kind]} by {metric.upper()}, {place}, of the change from {base.name} to {other.name}"
    return match(setting, question, "MW", title)


def load_margin(
    system: System,
    lole: float | None = None,
    *,
    lole_days: float | None = None,
    eens: float | None = None,
    **assess_arguments: Any,
) -> Match:
    """Find the factor on all load at which the system just meets a standard. Above 1, it has room to spare.

    Give one of `lole` (hours), `lole_days` (0.1 is one day in ten years) and `eens` (MWh), each for the
    study's period. Sampling stops when that index has the coefficient of variation `cov`.

    >>> import bayesnet_rel as br
    >>> round(br.load_margin(br.load_case("rts24"), lole=2.4, method="convolution", load="rts").value, 5)
    0.93084
    """
    metric, target = checked_standard(lole, lole_days, eens) or (None, 0.0)
    if metric is None:
        raise InputError(
            "Give a standard: lole in hours, lole_days in days, or eens in MWh, such as lole=2.4."
        )
    setting = Setting("load_margin", [system], assess_arguments, metric)
    problem = setting.problem(setting.prepared(system))

    def beyond(factor: float, risk: Estimate, standard: Estimate) -> InputError:
        if factor > 1:
            return InputError(
                f"{system.name} meets {standard} even at {factor:g} times its load. Tighten the standard."
            )
        return InputError(
            f"{system.name} cannot meet {standard} at any load: at {factor:.0%}, {metric.upper()} is "
            f"still {risk}. Outages cut some load off however small it is; `analyze` names them."
        )

    limits = (_LEAST_FACTOR, LARGEST_LOAD_FACTOR)
    scaled = with_scaled_load(problem)
    question = Question(
        "load_factor", lambda factor: (scaled(factor), target), metric, True, 1.0, 0.05, limits, None, beyond
    )
    found = match(setting, question, "", "")
    title = f"Factor on the load of {system.name} that meets {metric.upper()} {found.target}"
    return replace(found, description=title + found.description)


def checked_standard(lole: object, lole_days: object, eens: object) -> tuple[str, float] | None:
    """The one that is given, and its value."""
    named = {"lole": lole, "lole_days": lole_days, "eens": eens}
    given = {name: value for name, value in named.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"Give one standard, not {' and '.join(given)}.")
    for name, value in given.items():
        if isinstance(value, bool) or not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} is a standard, and must be a number above 0, not {value!r}.")
        return name, float(value)
    return None


def nameplate_mw(base: System, other: System) -> float:
    """The MW of units, ratings and stores that were added, or else taken away."""
    changes = pd.concat(
        [
            getattr(other, title)[column].astype(float).sub(getattr(base, title)[column], fill_value=0)
            for title, column in _SIZES.items()
        ]
    ).to_numpy(float)
    changes = changes[np.isfinite(changes)]
    return float(max(changes.clip(min=0).sum(), -changes.clip(max=0).sum()))
