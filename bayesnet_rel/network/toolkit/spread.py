"""What uncertain outage data does to an answer. Nothing is solved again."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import Evidence
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import ratios
from cases.errors import InputError, listing, unknown_name, warn
from sampling.results.estimate import Z_95

_OPEN_END = 100  # an interval that starts at 0 starts this far below its top
_FEW_SAMPLES = 30

Intervals: TypeAlias = Mapping[Any, tuple[float, float]] | pd.DataFrame | float
Group = tuple[list[int], float, float]  # the events that share a rate, and its ends


@dataclass(frozen=True, eq=False, repr=False)
class Spread:
    """`value` holds at the network's own rates. 95 % of the `draws` lie from `low` to `high`.

    `rates` has the answer `at_low` and `at_high` of each rate alone, and the `share` of the spread that is
    due to it, the largest first.
    """

    value: float
    mean: float
    low: float
    high: float
    draws: pd.Series
    rates: pd.DataFrame

    def __repr__(self) -> str:
        leading = self.rates["share"].head(3)
        due = ", ".join(f"{name} {share:.0%}" for name, share in leading[leading > 0].items())
        return (
            f"{self.draws.name} {self.value:.3g}; 95 % from {self.low:.3g} to {self.high:.3g}"
            + f"; due to {due}" * bool(due)
        )


def spread(
    parts: Parts,
    intervals: Intervals,
    name: str,
    answer: Callable[[Floats], float],
    draws: int,
    rng: np.random.Generator,
) -> Spread:
    """The log-odds of each rate are normal, independent of the others, and drawn by Latin hypercube."""
    if not (groups := _groups(parts, intervals)):
        raise InputError("No component of this network can fail, so there is no rate to vary.")
    ends = np.array([each[1:] for each in groups.values()])
    odds = logit(
        np.c_[np.where(ends[:, 0] > 0, ends[:, 0], ends[:, 1] / _OPEN_END), ends[:, 1]].clip(
            1e-300, 1 - 1e-12
        )
    )
    strata = rng.permuted(np.tile(np.arange(draws), (len(ends), 1)), axis=1).T
    normal = ndtri((strata + rng.random(strata.shape)) / draws)
    drawn = expit(odds.mean(axis=1) + normal * np.diff(odds)[:, 0] / (2 * Z_95))
    members = [event for events, *_ in groups.values() for event in events]
    of_member = np.repeat(np.arange(len(ends)), [len(events) for events, *_ in groups.values()])

    def at(events: list[int], values: Floats | float) -> float:
        prior = parts.prior.copy()
        prior[events] = values
        return float(answer(prior))

    values = pd.Series([at(members, each[of_member]) for each in drawn], name=name)
    at_ends = np.array(
        [
            [at(events, end) for end in expit(own)]
            for (events, *_), own in zip(groups.values(), odds, strict=True)
        ]
    )
    swing = np.diff(at_ends)[:, 0] ** 2
    rates = pd.DataFrame(
        np.c_[ends, at_ends, swing / (swing.sum() or 1)],
        pd.Index(groups, name="component"),
        ["low", "high", "at_low", "at_high", "share"],
    )
    rates = rates.sort_values("share", ascending=False, kind="stable", key=lambda share: share.round(11))
    low, high = values.quantile([0.025, 0.975])
    return Spread(float(answer(parts.prior)), float(values.mean()), low, high, values, rates)


def shed_mw(parts: Parts, bus: int | None, evidence: Evidence) -> Callable[[Floats], float]:
    """The expected MW shed under any prior, from the records with loss, each reweighted."""
    variables, records = parts.inference.variables, parts.records
    each_mw = records.shed_mw.sum(axis=1) if bus is None else records.shed_mw[:, [bus]].sum(axis=1)
    if np.isnan(each_mw).any():
        raise InputError("These records do not hold the MW lost. Ask for lolp or for a node's probability.")
    if evidence != Evidence():
        raise InputError(
            "given= goes with lolp, lole or a node. For a component that is out, use do() first."
        )
    records, each_mw = records.take(np.flatnonzero(each_mw)), each_mw[each_mw > 0]
    usual, down = variables.probabilities(parts.prior), records.down.astype(float)
    is_simple, has_warned = variables.is_plain and bool(((usual > 0) & (usual < 1)).all()), False

    def answer(prior: Floats) -> float:
        nonlocal has_warned
        if (is_new := (prior != parts.prior) & np.isin(parts.prior, (0, 1))).any():
            raise InputError(
                f"The study has {listing(compress(variables.components, is_new))} always up or always down, "
                "so its states say nothing of the MW at another rate. Assess it at a rate in the interval."
            )
        if is_simple:
            if_up = np.log1p(-prior) - np.log1p(-parts.prior)
            ratio = np.exp(down @ (np.log(prior.clip(1e-300) / parts.prior) - if_up) + if_up.sum())
        else:
            ratio = ratios(records, variables, usual, variables.probabilities(prior))
        total, squares = records.weight @ (ratio * each_mw), records.weight_sq @ (ratio * each_mw) ** 2
        if total**2 < _FEW_SAMPLES * squares and not has_warned:
            has_warned = True
            warn(
                "Some rates lie so far from the study's that few of its states stand for them, so the "
                "spread is rough. Assess the system at the middle of the intervals, or with more samples."
            )
        return float(total)

    return answer


def _groups(parts: Parts, intervals: Intervals) -> dict[str, Group]:
    names = parts.inference.variables.components
    if isinstance(intervals, numbers.Real) and 1 < float(intervals) < np.inf:
        odds, step = logit(parts.prior), np.log(float(intervals))
        return {
            name: ([e], expit(odds[e] - step), expit(odds[e] + step))
            for e, name in enumerate(names)
            if np.isfinite(odds[e]) and not parts.inference.variables.is_emptiness[e]
        }
    if isinstance(intervals, pd.DataFrame) and {"low", "high"} <= set(intervals):
        intervals = dict(zip(intervals.index, intervals[["low", "high"]].to_numpy(), strict=True))
    if not (isinstance(intervals, Mapping) and intervals):
        raise InputError(
            "Give 95 % intervals of unavailability by component, such as {'G22': (0.08, 0.16)}; a table with "
            "the columns low and high; or one factor above 1, by which any rate may be too high or too low."
        )
    groups: dict[str, Group] = {}
    for key, ends in intervals.items():
        members = key if isinstance(key, tuple) else (key,)
        for member in set(members).difference(names):
            raise unknown_name("component", member, names)
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = np.nan
        if not 0 <= low <= high <= 1:
            raise InputError(f"The interval of {listing(members)} is (low, high), from 0 to 1, not {ends!r}.")
        groups[listing(members)] = [names.index(member) for member in members], low, high
    events = [event for own, *_ in groups.values() for event in own]
    if twice := [names[event] for event in set(events) if events.count(event) > 1]:
        raise InputError(f"{listing(twice)} has two intervals. Keep one.")
    return groups
