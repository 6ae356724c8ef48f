"""The result of `assess`."""

import html
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning, listing, whole_number
from cases.grid.system import System
from cases.hours.timeline import Timeline
from cases.saved import StrPath
from cases.uncertainty import Uncertainty
from opf_rel.model import BaseModel
from opf_rel.states import unpack
from opf_rel.stores.fleet import store_names
from sampling.engine.protocol import Findings, Method, Run
from sampling.engine.run_limits import checked_run
from sampling.engine.workers import Workers
from sampling.results.estimate import Estimate
from sampling.results.hours import sampled_days, sampled_hours, sampled_years
from sampling.results.indices import is_a_year
from sampling.results.periods import event_statistics, simulated_years, tail_mean
from sampling.results.regression import Regression
from sampling.results.weighted_states import Rows
from sampling.states.problem import SOLVER_FAILURE, Problem
from sampling.study_file import Recipe, write_study

Tools = Callable[[], tuple[Method, BaseModel]]
_MOST_DATASET_BYTES = 4e9


class Study:
    """Reliability indices with their errors, and the states behind them.

    `method`, `model` and `shedding` are names. `notes` holds what a reader of the numbers must know.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rbts"), cov=0.002)
    >>> study.lolp, study.lolf
    (0.0097... ± 0.0000..., 4.1... ± 0.0... /yr)
    >>> print(study.buses["lolp"].idxmax())
    2
    """

    def __init__(
        self, system: System, timeline: Timeline, recipe: Recipe, findings: Findings, tools: Tools
    ) -> None:
        self.system, self.timeline = system, timeline
        self.method, self.model, self.shedding = recipe.method, recipe.model, recipe.shedding
        self.seed = recipe.seed
        self._recipe, self._findings, self._tools = recipe, findings, tools

    @property
    def lolp(self) -> Estimate:
        """Loss-of-load probability: the share of the time in which any bus is lost."""
        return self._findings.indices.lolp

    @property
    def edns(self) -> Estimate:
        """Expected demand not supplied, in MW."""
        return self._findings.indices.edns

    @property
    def lole(self) -> Estimate:
        """Loss-of-load expectation: hours with loss, in 8760 h or in the profile's hours."""
        return self.lolp.scaled(self.timeline.period_h, f"h{self._per_period}")

    @property
    def eens(self) -> Estimate:
        """Expected energy not supplied, in MWh over the same period."""
        return self.edns.scaled(self.timeline.period_h, f"MWh{self._per_period}")

    @property
    def lolf(self) -> Estimate | None:
        """Loss-of-load frequency: events in the period. None, with the reason in `notes`, if unknown."""
        return self._findings.indices.lolf

    @property
    def lold(self) -> Estimate | None:
        """Loss-of-load duration: the mean length of an event, in hours. None if no event was seen to end."""
        return self._findings.indices.lold

    @cached_property
    def lole_days(self) -> Estimate:
        """The days in the period whose hour of highest load loses load. One day in ten years is 0.1.

        >>> import bayesnet_rel as br
        >>> br.assess(br.load_case("rts24"), "convolution", load="rts").lole_days
        1.368863 d/yr
        """
        known = self._findings.estimates.get("lole_days")
        return known or sampled_days(self.uncertainty, *self._sample(), self.lolp)

    @property
    def hours(self) -> pd.DataFrame:
        """LOLP and EDNS with their errors, by the hour: its time stamp, or its number in the profile."""
        table = self._findings.tables.get("hours")
        table = sampled_hours(self.uncertainty, *self._sample()) if table is None else table
        stamps = self.timeline.stamps
        return table.set_axis(
            pd.RangeIndex(len(table), name="hour") if stamps is None else stamps.rename("time")
        )

    @property
    def years(self) -> pd.DataFrame:
        """LOLE and EENS with their errors, by weather year. The study's own indices are their mean."""
        timeline, tables = self.timeline, self._findings.tables
        if not timeline.years:
            raise InputError(
                "This study has no weather years. Give a load profile that covers several years."
            )
        if "year" in tables.get("periods", ()):
            columns = simulated_years(tables["periods"], len(timeline.years))
            means = np.nanmean(columns[::2], axis=1)  # the control variates correct all years alike
            ratios = np.divide([self.lole.value, self.eens.value], means, out=np.ones(2), where=means > 0)
            columns = (
                columns * np.repeat(ratios, 2)[:, None] if self._findings.arrays["controls"].size else columns
            )
        elif "hours" in tables:
            columns = np.add.reduceat(tables["hours"].to_numpy(), timeline.year_start[:-1]).T
        else:
            columns = sampled_years(self.uncertainty, *self._sample())
        names = pd.Index([name for name, _ in timeline.years], name="year")
        return pd.DataFrame(columns.T, names, ["lole_h", "lole_stderr", "eens_mwh", "eens_stderr"])

    @property
    def loss_days(self) -> Estimate:
        """The days in the period with loss in any hour. It needs the sequential method."""
        self._require_periods("loss_days")
        if "loss_days" not in self._findings.estimates:
            raise InputError("This study was saved without its days. study.repeat(seed=0) finds them.")
        return self._findings.estimates["loss_days"]

    def cvar(self, level: float = 0.95) -> Estimate:
        """The mean MWh not supplied in the worst 1 - `level` of the periods. It needs the sequential method.

        >>> import bayesnet_rel as br
        >>> study = br.assess(br.load_case("rts24"), "sequential", model="copperplate", load="rts", cov=0.02)
        >>> study.loss_days, study.cvar(0.95)
        (1.5... ± 0.0... d/yr, 11...0 ± ... MWh/yr)
        """
        self._require_periods("cvar")
        energy_mwh, arrays = self._findings.tables["periods"]["energy_mwh"].to_numpy(), self._findings.arrays
        if not energy_mwh.any() and isinstance(level, float) and 0 < level < 1:
            return self.eens.scaled(1 / (1 - level), self.eens.unit)
        controls = arrays.get("controls", np.zeros((len(energy_mwh), 0)))
        regression = Regression(controls, arrays.get("control_means", np.zeros(0)))
        return tail_mean(energy_mwh, level, regression, self.eens.unit)

    @property
    def event_sizes(self) -> pd.DataFrame:
        """The mean and quantiles of the events' length, energy and peak, from the sequential method."""
        self._require_periods("event_sizes")
        return event_statistics(self._findings.tables["events"])

    def replay(self, period: int) -> pd.DataFrame:
        """One simulated period, by the hour: its load, capacity and loss, what is down, and the stores' MWh.

        `period` is a number from the index of `tables["periods"]` or `tables["events"]`.
        """
        self._require_periods("replay")
        period, periods = whole_number("period", period, least=0), self._findings.tables["periods"]
        if period >= self.samples:
            raise InputError(f"The periods of this study are numbered 0 to {self.samples - 1}, not {period}.")
        if "year" not in periods or np.isnan(periods["year"].iloc[period]):
            raise InputError("This period was simulated by an earlier release. Use study.repeat(seed=0).")
        method, model = self._tools()
        return method.replay(Problem(self.system, model, self.timeline), self.seed, period)  # type: ignore[attr-defined]

    def _require_periods(self, what: str) -> None:
        if "periods" not in self._findings.tables:
            raise InputError(
                f"{what} needs whole periods in their order of time, which the {self.method} method does not "
                'simulate. Use assess with method="sequential".'
            )
        is_lacking = np.isnan(self.uncertainty.renewal_per_h)
        if is_lacking.any():
            names = listing(np.array(self.system.events.names, dtype=object)[is_lacking])
            raise InputError(
                f"{what} depends on how long outages last. Add mttr_h or mean_duration_h for {names}."
            )

    @cached_property
    def empty_stores(self) -> pd.DataFrame | None:
        """Internal: by row, whether each store held too little for an hour at full power."""
        names = [f"{name} empty" for name in store_names(self.system)]
        if "empty" not in self._findings.arrays or not names or not self._findings.arrays["has_stores"]:
            return None
        return pd.DataFrame(unpack(self._findings.arrays["empty"], len(names)), columns=names)

    def _sample(self) -> tuple[Rows, float]:
        if self.rows is None:
            raise InputError("This study was saved without its hours. study.repeat(seed=0) finds them.")
        return self.rows, self.samples if self._findings.sums else np.inf

    @property
    def indices(self) -> dict[str, Estimate | None]:
        """The six indices by name."""
        return {name: getattr(self, name) for name in ("lolp", "edns", "lole", "eens", "lolf", "lold")}

    @property
    def buses(self) -> pd.DataFrame:
        """The indices by bus label, each with its standard error; `lolp_high` is the top of LOLP's range.

        Where the buses have a `cost_per_kwh`, `cost` is the expected cost of interruptions in the period.
        """
        table = self._findings.indices.buses.copy()
        cost_per_mwh = 1000 * self.system.buses["cost_per_kwh"].reindex(table.index)
        if cost_per_mwh.notna().any():
            for cost, energy in (("cost", "eens_mwh"), ("cost_stderr", "eens_stderr")):
                table[cost] = (table[energy] * cost_per_mwh).mask(table[energy] == 0, 0.0)
        return table

    @property
    def samples(self) -> int:
        """The states drawn or visited; for the sequential method, the periods simulated."""
        return self._findings.samples

    @cached_property
    def evaluations(self) -> int:
        """The distinct states that reached the model, those for tuning and for frequency included."""
        return self._findings.account.count()

    @property
    def converged(self) -> bool:
        """Whether LOLP and EDNS are within the error asked for, and that error can be trusted."""
        return self._findings.converged

    @property
    def effective_samples(self) -> float:
        """How many equally weighted samples with loss would tell as much; infinite without sampling."""
        return self._findings.sums.effective_samples if self._findings.sums else np.inf

    @property
    def largest_weight(self) -> float:
        """The largest share that a single sample has in LOLP or EDNS."""
        return float(self._findings.sums.largest_shares.max()) if self._findings.sums else 0.0

    @property
    def solver_failures(self) -> int:
        """The distinct states that the model could not solve. Each counts as a loss of all load."""
        return self._findings.account.event_counts().get(SOLVER_FAILURE, 0)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings first, then assumptions, the model's fallbacks and how to read the result."""
        events = self._findings.account.event_counts()
        counts = (
            f"{n:,} of the states solved {name}." for name, n in events.items() if name != SOLVER_FAILURE
        )
        of_input = (*self.system.warnings, *self.timeline.warnings)
        return (*self._warnings(), *of_input, *self.system.assumptions, *counts, *self._findings.notes)

    @property
    def history(self) -> pd.DataFrame:
        """LOLP and EDNS with their errors, as the number of samples grew."""
        return self._findings.history.copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """What only some methods give, such as the sequential method's "periods" and "events"."""
        return {name: table.copy() for name, table in self._findings.tables.items() if name != "hours"}

    @cached_property
    def rows(self) -> Rows | None:
        """Internal: `dataset()` in packed and sparse arrays."""
        rows = self._findings.rows
        return rows.scaled(1 / self.samples) if rows and self._findings.sums else rows

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Internal: the meaning of the rows' bits, and of their `hour`, which is a situation."""
        return Uncertainty(self.system, self.timeline)

    def dataset(self) -> pd.DataFrame:
        """A row for each distinct state: components, buses and LOL (1 = down or lost), and its weight.

        A unit's partial state has a column of its own, such as "G22 at 200 MW", and a condition's column
        names its state. Where the load varies, `load` is its total as a factor of the case's. A store has
        a column such as "ST1 empty": it held too little for an hour at full power.
        """
        if self.rows is None:
            raise InputError(f"The {self.method} method visits no states. Use importance or enumeration.")
        rows, events, uncertainty = self.rows, self.system.events, self.uncertainty
        names = [*events.names, *(f"B{label}" for label in self.system.buses.index), "LOL"]
        if len(names) * len(rows.weight) > _MOST_DATASET_BYTES:
            raise InputError(
                f"A table of {len(rows.weight):,} rows and {len(names):,} columns would not fit in memory. "
                "Give the study itself to learn(), or draw fewer samples."
            )
        flags = [
            events.exclusive(unpack(rows.states, len(events))),
            rows.shed_mw.astype(bool).toarray(),
            rows.is_lost,
        ]
        table = pd.DataFrame(np.column_stack(flags).view(np.int8), columns=names)
        if self.empty_stores is not None:
            table = pd.concat([table, self.empty_stores.astype(np.int8)], axis=1)
        for condition, state in zip(uncertainty.conditions, uncertainty.states_of(rows.hour).T, strict=True):
            table[condition.name] = pd.Categorical.from_codes(state, condition.states)
        if uncertainty.situations.hours > 1:
            case_mw = self.system.arrays.pd_mw.clip(min=0).sum()
            table["load"] = uncertainty.situations.load_mw(self.system)[rows.hour] / (case_mw or 1.0)
        return table.assign(weight=rows.weight)

    def refine(
        self,
        *,
        cov: float = 0.01,
        samples: int | None = None,
        max_samples: int | None = None,
        workers: Workers = 1,
        time_limit_s: float | None = None,
        progress: bool = True,
        bus_cov: float | None = None,
    ) -> "Study":
        """A new Study that goes on sampling from this one, to a tighter `cov` or to `samples` in all."""
        if not self._findings.sums:
            raise InputError(f"The {self.method} method cannot go on from a result. Call assess again.")
        run = checked_run(cov, samples, max_samples, self.seed, workers, time_limit_s, progress, bus_cov)
        return self._again(run, self)

    def repeat(self, *, seed: int, samples: int | None = None, workers: Workers = 1) -> "Study":
        """The same study on fresh samples: as many as this one has, unless `samples` says otherwise."""
        count = self.samples if samples is None and self._findings.sums else samples
        return self._again(checked_run(self._recipe.cov, count, None, seed, workers, None, True), None)

    def save(self, path: StrPath) -> None:
        """Write the study to one file, which `load_study` opens."""
        write_study(path, self.system, self.timeline, self._recipe, self._findings)

    def _again(self, run: Run, earlier: "Study | None") -> "Study":
        method, model = self._tools()
        run = replace(run, frequency=self._recipe.frequency)
        return conduct(Problem(self.system, model, self.timeline), method, run, earlier)

    @property
    def _per_period(self) -> str:
        return "/yr" if is_a_year(self.timeline.period_h) else ""

    def _warnings(self) -> tuple[str, ...]:
        if not self.solver_failures:
            return self._findings.warnings
        failures = (
            f"The solver failed on {self.solver_failures:,} of {self.evaluations:,} states. "
            "Each counts as a loss of all load, so the indices may be too high."
        )
        return (failures, *self._findings.warnings)

    @property
    def description(self) -> str:
        """The system, load, model, shedding rule and method, in one line."""
        return (
            f"Study of {self.system.name} at {self.timeline.description}: {self.model} model, "
            f"{self.shedding} shedding, {self.method} method"
        )

    def _status(self) -> str:
        verdict = "converged" if self.converged else "not converged"
        if self._findings.rows is None:
            return verdict
        return f"{self.samples:,} samples, {self.evaluations:,} states solved, {verdict}"

    def __repr__(self) -> str:
        lines = (f"  {name.upper()}  {value}" for name, value in self.indices.items() if value is not None)
        return "\n".join([self.description, *lines, *(f"  {text}" for text in (self._status(), *self.notes))])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name.upper()}</th><td style='text-align:left'>{value._repr_html_()}</td></tr>"
            for name, value in self.indices.items()
            if value is not None
        )
        remarks = "<br>".join(html.escape(text) for text in (self._status(), *self.notes))
        heading = html.escape(self.description)
        return f"<p><b>{heading}</b></p><table>{rows}</table><p><small>{remarks}</small></p>"


def conduct(
    problem: Problem, method: Method, run: Run, earlier: Study | None = None, checkpoint: Path | None = None
) -> Study:
    """Run the method, going on from an earlier study of the same problem if there is one."""
    recipe = Recipe.of(method, problem.model, run)
    tools = partial(tuple, (method, problem.model))
    as_study = partial(Study, problem.system, problem.uncertainty.timeline, recipe, tools=tools)  # type: ignore[arg-type]
    if earlier:
        if run.samples is not None and run.samples < earlier.samples and earlier._findings.sums:
            raise InputError(
                f"samples counts all samples, and {earlier.samples:,} are drawn already. Raise it."
            )
        run = replace(run, earlier=earlier._findings)
    if checkpoint:
        run = replace(run, keep=lambda findings: as_study(findings).save(checkpoint))
    study = as_study(method.run(problem, run))
    if checkpoint:
        study.save(checkpoint)
    for text in study._warnings():
        warnings.warn(text, ReliabilityWarning, stacklevel=3)
    return study
