"""The reliability indices of the system and its buses, from sampled sums or from hard bounds."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from opf_rel.compiled import Floats
from sampling.results.accumulator import CROSSINGS, LOST, MW, SYSTEM, Sums
from sampling.results.estimate import Estimate, interval
from sampling.states.problem import Problem

_UNSEEN = -math.log(0.05)  # what 95 % confidence allows of an event that was never seen, in samples


@dataclass(frozen=True)
class Indices:
    """LOLE and EENS follow from these and the period."""

    lolp: Estimate
    edns: Estimate
    lolf: Estimate | None
    lold: Estimate | None
    buses: pd.DataFrame


def frequency_unit(period_h: float) -> str:
    return "/yr" if is_a_year(period_h) else f"/{period_h:g} h"


def is_a_year(period_h: float) -> bool:
    return 8736 <= period_h <= 8784  # 52 weeks, up to a leap year


def sampled_indices(problem: Problem, sums: Sums, most_weight: float, has_frequency: bool) -> Indices:
    """`most_weight` is the largest weight that a sample can have: it bounds what was never seen."""
    mean, stderr, period_h = sums.mean, sums.stderr, problem.timeline.period_h
    mean[LOST] = mean[LOST].clip(max=1)
    unseen = min(most_weight * _UNSEEN / max(sums.samples, 1), 1.0)
    if mean[LOST, SYSTEM] == 0:
        lolp = Estimate(0.0, 0.0, 0.0, unseen)
        edns = Estimate(0.0, 0.0, 0.0, unseen * float(problem.timeline.load_mw(problem.system).max()), "MW")
    else:
        lolp = Estimate.from_stderr(mean[LOST, SYSTEM], stderr[LOST, SYSTEM], most=1.0)
        edns = Estimate.from_stderr(mean[MW, SYSTEM], stderr[MW, SYSTEM], "MW")
        if lolp.value == 1:  # no sample was served, which does not prove that no state is
            lolp = replace(lolp, low=min(lolp.low, 1 - unseen))
        lolp, edns = (  # the states that could not be solved may have lost nothing
            replace(estimate, low=max(estimate.low - float(part) / sums.samples, 0.0))
            for estimate, part in zip((lolp, edns), sums.unsolved, strict=True)
        )
    lolf = lold = None
    duration_stderr_h = sums.duration_stderr_h
    if has_frequency:
        per_hour = Estimate.from_stderr(mean[CROSSINGS, SYSTEM], stderr[CROSSINGS, SYSTEM])
        if per_hour.value:
            lold = Estimate.from_stderr(lolp.value / per_hour.value, duration_stderr_h[SYSTEM], "h")
        else:
            per_hour = replace(per_hour, high=unseen * fastest_crossing_per_h(problem))
        lolf = per_hour.scaled(period_h, frequency_unit(period_h))
    high = np.where(mean[LOST] > 0, interval(mean[LOST], stderr[LOST])[1], unseen)
    table = bus_table(problem, mean, stderr, high, duration_stderr_h if has_frequency else None)
    return Indices(lolp, edns, lolf, lold, table)


def bounded_indices(problem: Problem, low: Floats, high: Floats) -> Indices:
    """From bounds as (quantities, buses + 1), with NaN for what is not known."""
    lolp, edns, per_hour = (
        Estimate.from_bounds(low[quantity, SYSTEM], high[quantity, SYSTEM], unit)
        for quantity, unit in ((LOST, ""), (MW, "MW"), (CROSSINGS, ""))
    )
    lolf = lold = None
    if not math.isnan(per_hour.value):
        lolf = per_hour.scaled(problem.timeline.period_h, frequency_unit(problem.timeline.period_h))
    if per_hour.value > 0:
        lold = Estimate.from_bounds(lolp.low / per_hour.high, lolp.high / per_hour.low, "h")
        lold = replace(lold, value=lolp.value / per_hour.value)
    no_error = np.zeros_like(low)
    has_bus_frequency = not np.isnan(low[CROSSINGS]).any()
    table = bus_table(problem, low, no_error, high[LOST], no_error[0] if has_bus_frequency else None)
    return Indices(lolp, edns, lolf, lold, table.iloc[:0] if np.isnan(low[LOST]).any() else table)


def fastest_crossing_per_h(problem: Problem) -> float:
    """No state is left faster than this: every component repaired, and the situation changing."""
    return float(problem.repair_rate_per_h.sum()) + float(
        problem.uncertainty.situation_rate_per_h.sum(axis=1).max()
    )


def bus_table(
    problem: Problem, mean: Floats, stderr: Floats, lolp_high: Floats, duration_stderr_h: Floats | None
) -> pd.DataFrame:
    period_h = problem.timeline.period_h
    columns = {
        "lolp": mean[LOST],
        "lolp_stderr": stderr[LOST],
        "edns_mw": mean[MW],
        "edns_stderr": stderr[MW],
        "lole_h": mean[LOST] * period_h,
        "lole_stderr": stderr[LOST] * period_h,
        "eens_mwh": mean[MW] * period_h,
        "eens_stderr": stderr[MW] * period_h,
    }
    if duration_stderr_h is not None:
        crosses = mean[CROSSINGS] > 0
        never = np.where(mean[LOST] > 0, np.inf, 0.0)
        columns |= {
            "lolf": mean[CROSSINGS] * period_h,
            "lolf_stderr": stderr[CROSSINGS] * period_h,
            "lold_h": np.divide(mean[LOST], mean[CROSSINGS], out=never, where=crosses),
            "lold_stderr": np.where(crosses, duration_stderr_h, 0.0),
        }
    table = pd.DataFrame(
        {name: values[:SYSTEM] for name, values in columns.items()}, problem.system.buses.index
    )
    can_lose = (problem.system.arrays.pd_mw > 0) | (table["lolp"] > 0)
    return table.assign(lolp_high=np.where(can_lose, lolp_high[:SYSTEM].clip(max=1), 0.0))
