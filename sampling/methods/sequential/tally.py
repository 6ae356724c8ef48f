"""Merging batches of periods. Beyond a few numbers for each period, its memory is bounded."""

from copy import copy
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from opf_rel.compiled import Floats
from sampling.engine.batches import Batch, Job, Merged
from sampling.engine.protocol import Findings, Run
from sampling.methods.sequential.moments import Moments
from sampling.methods.sequential.periods import QUANTITIES
from sampling.methods.sequential.simulation import Simulator
from sampling.results.accumulator import CROSSINGS, LOST, SYSTEM, Sums
from sampling.results.estimate import Estimate
from sampling.results.hours import HOUR_COLUMNS, days_unit
from sampling.results.regression import Regression, variance_of_mean
from sampling.results.weighted_states import Ledger
from sampling.states.streams import HOURS, stream

_MOST_EVENTS, _MOST_WAITING_ROWS = 200_000, 100_000
_FITTED_AT_ONCE = 50_000
_SUM_ARRAYS = [each.name for each in fields(Sums)][1:]


class Tally(Merged):
    """`sums` are those that give the corrected means and their errors. The plain ones are kept beside them.

    A batch's `arrays` are what `findings` saves: the "controls" by period, their "products" with the buses'
    quantities, the "hours" sums and the "empty" bits of the rows.
    """

    def __init__(self, simulator: Simulator, run: Run, control_means: Floats) -> None:
        problem = simulator.problem
        ledger = Ledger(problem.words, problem.buses)
        super().__init__(problem, run, Sums.zero(problem.buses), ledger, problem.take_account())
        self._simulator, self._plain, self._control_means = simulator, self.sums, control_means
        self._moments: list[Moments] = []
        self._controls = np.zeros((0, len(control_means)))
        self._products = np.zeros((3, len(control_means) + 3, problem.buses + 1))
        self._hours = np.zeros((4, problem.uncertainty.timeline.hours))
        self._periods, self._events = pd.DataFrame(), pd.DataFrame()
        if (earlier := run.earlier) and earlier.sums and earlier.rows:
            self._go_on_from(earlier)

    def _go_on_from(self, earlier: Findings) -> None:
        assert earlier.sums
        assert earlier.rows
        arrays, plain = earlier.arrays, earlier.sums
        if arrays:
            plain = Sums(plain.samples, *(arrays[f"plain.{name}"] for name in _SUM_ARRAYS))
        else:  # the first release kept less, so the days and the hours rest on the new periods alone
            arrays = {
                "controls": np.zeros((plain.samples, 0)),
                "empty": np.zeros((len(earlier.rows.hour), 1), dtype=np.uint64),
                "products": 0 * self._products,
                "hours": 0 * self._hours,
            }
        self._plain, self._periods, self._events = plain, earlier.tables["periods"], earlier.tables["events"]
        self._controls, self._products, self._hours = (
            arrays[name] for name in ("controls", "products", "hours")
        )
        self._moments = [
            Moments(earlier.rows, arrays["empty"]).weighing(plain.first[LOST, SYSTEM], plain.samples)
        ]
        self.sums, self.batches = earlier.sums, earlier.batches
        self.history = list(earlier.history.itertuples(index=False))
        self.account.merge(earlier.account)

    def add(self, batch: Batch) -> None:
        periods, events = (
            table.set_axis(table.index + self._plain.samples) for table in batch.tables.values()
        )
        self._periods = _joined(self._periods, periods)
        if len(self._events) < _MOST_EVENTS:
            self._events = _joined(self._events, events)
        self._plain += batch.sums
        self._controls = np.r_[self._controls, batch.arrays["controls"]]
        self._products = self._products + batch.arrays["products"]
        self._hours = self._hours + batch.arrays["hours"]
        self._moments.append(Moments(batch.rows, batch.arrays["empty"]))
        if sum(len(part.empty) for part in self._moments[1:]) > _MOST_WAITING_ROWS:
            self._moments = [self._all_moments()]
        # A fit takes all periods, so in a long run some batches are added as they are until the next one.
        is_due = self.batches % (self._plain.samples // _FITTED_AT_ONCE + 1) == 0
        sums, self.sums = (
            self._corrected() if is_due else self.sums + batch.sums,
            Sums.zero(self.problem.buses),
        )
        super().add(Batch(sums, self.ledger.rows(), batch.account, {}))
        self.account.thin()

    def findings(self, job: Job, stop: str, is_cut_short: bool) -> Findings:
        if self._plain.samples < _FITTED_AT_ONCE:
            return self._findings(job, stop, is_cut_short)
        fitted = copy(self)  # a checkpoint must not change where the run stops
        fitted.sums = self._corrected()
        return fitted._findings(job, stop, is_cut_short)

    def _findings(self, job: Job, stop: str, is_cut_short: bool) -> Findings:
        found, plain, periods = super().findings(job, stop, is_cut_short), self._plain, self._periods
        rows, empty = self._all_moments().weighing(
            min(self.sums.first[LOST, SYSTEM], plain.samples), plain.samples
        )
        arrays = {
            "controls": self._controls,
            "products": self._products,
            "hours": self._hours,
            "empty": empty,
        }
        arrays |= {f"plain.{name}": getattr(plain, name) for name in _SUM_ARRAYS}
        tables, estimates, notes = {"periods": periods, "events": self._events}, {}, list(found.notes)
        if "year" in periods:
            tables["hours"] = self._hour_table()
            estimates = {name: self._days(column, found) for name, column in _DAYS.items()}
        if self._simulator.is_hourly:
            notes.append("Outages are seen on the hour, so an event is a run of whole hours with loss.")
        if len(self._events) >= _MOST_EVENTS:
            notes.append(f"The table of events covers the first {self._events.index[-1] + 1:,} periods.")
        arrays |= {
            "control_means": self._control_means,
            "has_stores": np.array(len(self._simulator.stores) > 0),
        }
        return replace(
            found, rows=rows, tables=tables, estimates=estimates, arrays=arrays, notes=tuple(notes)
        )

    def _all_moments(self) -> Moments:
        return Moments.merged(self._moments).thinned(stream(self.run.seed, HOURS, self.batches))

    def _days(self, column: str, found: Findings) -> Estimate:
        timeline, days = self.problem.uncertainty.timeline, self._periods[column].to_numpy()
        is_known, unit = ~np.isnan(days), days_unit(timeline)
        if not days[is_known].any():
            most = max(found.indices.lolp.high * timeline.period_h, 3 / is_known.sum())
            return Estimate(0.0, 0.0, 0.0, min(most, float(np.ceil(timeline.period_h / 24))), unit)
        return Estimate.from_stderr(
            *Regression(self._controls[is_known], self._control_means).mean(days[is_known]), unit
        )

    def _hour_table(self) -> pd.DataFrame:
        """An hour is simulated only in the periods of its own weather year."""
        start = self.problem.uncertainty.timeline.year_start
        visits = np.bincount(self._periods["year"].dropna().astype(int), minlength=len(start) - 1)
        count = np.repeat(np.where(visits > 0, visits, np.nan), np.diff(start))
        plain = self._plain.first[:CROSSINGS, SYSTEM]
        ratios = np.divide(self.sums.first[:CROSSINGS, SYSTEM], plain, out=np.ones(2), where=plain > 0)
        columns = []
        for (first, second), ratio in zip(self._hours.reshape(2, 2, -1) / count, ratios, strict=True):
            variance = np.where(count > 1, (second - first**2).clip(min=0) / (count - 1).clip(min=1), second)
            columns += [first * ratio, np.sqrt(variance) * ratio]
        columns[0] = columns[0].clip(max=1)
        return pd.DataFrame(dict(zip(HOUR_COLUMNS, columns, strict=True))).rename_axis("hour")

    def _corrected(self) -> Sums:
        """The system's quantities are regressed on the controls, and each bus keeps its share of them."""
        plain, count, controls = self._plain, self._plain.samples, len(self._control_means)
        if not controls:
            return plain
        values = self._periods[list(QUANTITIES)].to_numpy() / self.problem.uncertainty.timeline.period_h
        regression = Regression(self._controls, self._control_means)
        means, slopes, rests = map(np.array, zip(*map(regression.fit, values.T), strict=True))
        if not slopes.any():
            return plain
        # A period moves bus b's result by ratio × its own value + share × pull · (controls, system's values).
        regressors, total = np.c_[self._controls, values], plain.mean[:, SYSTEM]
        ratio = np.divide(means, total, out=np.ones(3), where=total > 0)
        share = np.divide(plain.mean, total[:, None], out=0 * plain.mean, where=total[:, None] > 0)
        pull = np.c_[-slopes, np.diag(1 - ratio)]
        among = pull @ np.cov(regressors.T) @ pull.T * (count - 1)
        with_bus = pull @ (self._products - regressors.mean(axis=0)[:, None] * plain.first[:, None])
        first = plain.first * ratio[:, None]

        def products(one: int, other: int, of_plain: Floats) -> Floats:
            own = (of_plain - plain.first[one] * plain.first[other] / count) * ratio[one] * ratio[other]
            own += (
                ratio[one] * share[other] * with_bus[one, other]
                + ratio[other] * share[one] * with_bus[other, one]
            )
            return own + share[one] * share[other] * among[one, other]

        second = np.array([products(each, each, plain.second[each]) for each in range(3)])
        for each in range(
            3
        ):  # the system's error is the one that allows for the fit, and the buses follow it
            wanted = variance_of_mean(values[:, each], slopes[each], rests[each]) * count * (count - 1)
            second[each] += share[each] ** 2 * (wanted - second[each, SYSTEM])
        return replace(
            plain,
            first=first,
            second=second + first**2 / count,
            lost_by_crossings=products(LOST, CROSSINGS, plain.lost_by_crossings)
            + first[LOST] * first[CROSSINGS] / count,
            largest=abs(rests[:CROSSINGS]).max(axis=1),
        )


_DAYS = {"lole_days": "peak_days", "loss_days": "loss_days"}


def _joined(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, more]) if len(table.columns) else more
