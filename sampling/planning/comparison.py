"""`compare`: what a change does to each index."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, eye_array, hstack, kron

from cases.grid.system import System
from cases.tables.table import TableSource
from sampling.planning.building.candidates import changed
from sampling.planning.pairing.measures import LEAST_EFFECTIVE_SAMPLES, METRICS, Measure, unit_of
from sampling.planning.pairing.trials import Trial
from sampling.planning.setting import Setting, doubts, no_risk
from sampling.results.estimate import Estimate
from sampling.states.problem import Problem

_SMALL_CHANGE = 0.1  # of an index; a smaller change is found to the error that one this large would get
_ORDER = ("lolp", "edns", "lole", "eens", "lole_days", "lolf", "lold")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each index of the other system minus that of the base. `base` and `other` hold their own, by name.

    `buses` has the changes by bus label, and `cost` the change in the expected cost of interruptions.
    """

    lolp: Estimate
    edns: Estimate
    lole: Estimate
    eens: Estimate
    lole_days: Estimate
    lolf: Estimate | None
    lold: Estimate | None
    cost: Estimate | None
    base: dict[str, Estimate]
    other: dict[str, Estimate]
    buses: pd.DataFrame
    description: str
    samples: int
    converged: bool
    notes: tuple[str, ...]

    @property
    def indices(self) -> dict[str, Estimate | None]:
        """The changes by name."""
        return {name: getattr(self, name) for name in _ORDER}

    def __repr__(self) -> str:
        lines = (f"  {name.upper():9}  {self.indices[name]}  (from {was})" for name, was in self.base.items())
        return "\n".join([self.description, *lines, *(f"  {text}" for text in self.notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def compare(base: System, other: System | TableSource, **assess_arguments: Any) -> Comparison:
    """Find how much each index changes from `base` to `other`, on common random numbers.

    `other` is a System, or a table of what is added to `base`, like the candidates of `reinforce`.
    Components and conditions of the same name share their fate, so a small change has a small error.
    Sampling stops when the changes in LOLE and EENS have the coefficient of variation `cov`; a change of
    under a tenth of its index counts as a tenth.

    >>> import bayesnet_rel as br
    >>> rbts = br.load_case("rbts")
    >>> br.compare(rbts, rbts.without("G5"), method="convolution").eens
    3... MWh/yr
    """
    other = changed(base, other)
    setting = Setting("compare", [base, other], assess_arguments)
    problems = list(setting.pair(base, other))
    trial = setting.trial(problems)

    def find() -> tuple[dict[str, list[Measure]], float]:
        has_frequency = all([trial.has_frequency(problem) for problem in problems])  # noqa: C419
        metrics = (*METRICS, "lolf") if has_frequency else METRICS
        found = {metric: [trial.measure(problem, metric) for problem in problems] for metric in metrics}
        return found, max(_excess(*found[metric], setting.run.cov) for metric in ("lole", "eens"))  # type: ignore[arg-type, call-arg]

    found, stop = trial.settle(find)
    if not any(each.value + each.above for each in found["lole"]):
        raise no_risk(base, trial.samples, f"there is nothing to compare: nor does {other.name}")
    before, after, change = _indices(found, problems)
    events = (found["eens"][1] - found["eens"][0]).effective_samples
    few = f"The systems differ in only about {events:.0f} samples, so the errors may be too small."
    notes = doubts(trial, stop, few if 0 < events < LEAST_EFFECTIVE_SAMPLES else None)
    buses, cost = _by_bus(trial, problems)
    return Comparison(
        **{name: change.get(name) for name in _ORDER},  # type: ignore[arg-type]
        cost=cost,
        base=before,
        other=after,
        buses=buses,
        description=f"Change from {base.name} to {other.name} at {setting.describe(problems[0])}",
        samples=trial.samples,
        converged=not notes,
        notes=(*notes, *dict.fromkeys(text for each in problems for text in each.system.assumptions)),
    )


def _excess(before: Measure, after: Measure, cov: float) -> float:
    change, larger = after - before, max(before, after, key=lambda each: each.value)
    if larger.effective_samples < LEAST_EFFECTIVE_SAMPLES:
        return np.inf
    return change.stderr / (cov * max(abs(change.value), _SMALL_CHANGE * larger.value) or 1.0)


def _indices(found: dict[str, list[Measure]], problems: list[Problem]) -> list[dict[str, Estimate]]:
    """Those of the base, those of the other system, and the changes."""
    timelines = [problem.uncertainty.timeline for problem in problems]
    units = {metric: unit_of(metric, timelines[0]) for metric in found} | {
        "lolp": "",
        "edns": "MW",
        "lold": "h",
    }
    found = found | {
        name: [each * (1 / timeline.period_h) for each, timeline in zip(found[total], timelines, strict=True)]
        for name, total in (("lolp", "lole"), ("edns", "eens"))
    }
    if "lolf" in found and all(each.value > 0 for each in found["lolf"]):
        found["lold"] = [_ratio(*pair) for pair in zip(found["lole"], found["lolf"], strict=True)]
    names = [name for name in _ORDER if name in found]
    return [
        *({name: found[name][side].estimate(units[name]) for name in names} for side in range(2)),
        {name: (found[name][1] - found[name][0]).signed(units[name]) for name in names},
    ]


def _ratio(top: Measure, bottom: Measure) -> Measure:
    """To first order in the samples."""
    ratio = top.value / bottom.value
    if top.is_sampled:
        variance = bottom.own_variance * (ratio / bottom.value) ** 2
        return Measure(ratio + (top.terms - ratio * bottom.terms) / bottom.value, own_variance=variance)
    over, under = top.signed(), bottom.signed()
    return Measure.known(ratio, over.low / under.high, over.high / under.low)


def _by_bus(trial: Trial, problems: list[Problem]) -> tuple[pd.DataFrame, Estimate | None]:
    tables = [problem.system.buses for problem in problems]
    labels = tables[0].index.union(tables[1].index, sort=False)
    sides = []
    for problem, table in zip(problems, tables, strict=True):
        if (terms := trial.by_bus(problem)) is None:
            return pd.DataFrame(index=labels[:0]), None
        placed = eye_array(len(labels), format="csr")[labels.get_indexer(table.index)]
        # An unknown cost spreads to the total only if that bus loses load.
        costs = terms[:, len(table) :] @ diags_array(1000 * table["cost_per_kwh"].to_numpy()) @ placed
        sides.append(hstack([terms @ kron(eye_array(2), placed), costs], format="csr"))
    change = csr_array(sides[1] - sides[0])
    count = change.shape[0]
    mean = change.sum(axis=0) / count
    stderr = np.sqrt((change.power(2).sum(axis=0) / count - mean**2).clip(min=0) / max(count - 1, 1))
    names = [("lole_h", "lole_stderr"), ("eens_mwh", "eens_stderr"), ("cost", "cost_stderr")]
    has_costs = any(table["cost_per_kwh"].notna().any() for table in tables)
    buses = pd.DataFrame(index=labels)
    for (value, error), means, errors in zip(
        names[: 2 + has_costs], mean.reshape(3, -1), stderr.reshape(3, -1), strict=False
    ):
        buses[value], buses[error] = means, errors
    total = Measure(change[:, 2 * len(labels) :].sum(axis=1))
    is_exact = trial.measure(problems[0], "eens").above + trial.measure(problems[1], "eens").above == 0
    return buses, total.signed() if has_costs and is_exact and np.isfinite(total.value) else None
