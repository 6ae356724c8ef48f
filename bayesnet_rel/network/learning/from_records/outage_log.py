"""A log of outages, as records to learn from and as outage rates with intervals."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv

from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import InputError, counted, listing, unknown_name, warn
from cases.grid.cells import Origin, as_text
from cases.grid.columns import Column
from cases.grid.outage_rates import HOURS_PER_YEAR
from cases.grid.system import System, require_system
from cases.hours.stamps import HOUR_S, as_times, parse_stamps, stamps_of_numbers
from cases.limits import MOST_CELLS, refuse_beyond
from cases.tables.table import TableSource, read_table

_COLUMNS = (
    Column("component", "what was out", "text", spellings="name unit equipment asset element facility"),
    Column(
        "start", "when it went out", "text", spellings="starttime startdate begin from outagestart starth"
    ),
    Column("end", "when it came back", "text", spellings="endtime enddate finish to restored outageend endh"),
)
_TAILS = np.array([[0.025], [0.975]])
_LOSS = re.compile(rf"{LOL}|B-?\d+")
_MOST_HOURS, _SPREADSHEET_DAYS = 1e7, (36_500, 55_000)  # larger numbers are dates, such as 20240131


class OutageLog:
    """Outages as a table of `component`, `start` and `end`: dates and times, or hours as plain numbers.

    Rows named `LOL` or `B<label>` are losses of load. An empty `end` is an outage that still lasts. `start`
    and `end` here are the period that the log covers, by default from its first time to its last.
    `components` names all that it covers, so that those which never failed count too. `day_first` settles
    dates such as 03/04/2024.

    >>> import pandas as pd
    >>> rows = {"component": ["G1", "G1", "L1"], "start": [100, 900, 110], "end": [150, 930, 118]}
    >>> log = OutageLog(pd.DataFrame(rows), start=0, end=2000)
    >>> log.rates().loc["G1", ["failures", "forced_outage_rate", "mttr_h"]].tolist()
    [2.0, 0.04, 40.0]
    """

    def __init__(
        self,
        source: TableSource,
        *,
        start: Any = None,
        end: Any = None,
        components: Iterable[str] = (),
        day_first: bool | None = None,
    ) -> None:
        table = read_table(source, _COLUMNS, "outage log")
        origin = Origin.of(table, "outage log")
        for column in _COLUMNS:
            if column.name not in table:
                raise InputError(
                    f"{origin.source} has no column {column.name} ({column.meaning}). Add it, or rename one "
                    f"of: {listing(table.columns, 12)}."
                )
        if not len(table):
            raise InputError(f"{origin.source} has no outages. Give a row for each.")
        names = table["component"].to_numpy()
        origin.refuse(names == "", "component", names, "the cell is empty. Enter what was out.")
        origin.refuse(table["start"] == "", "start", names, "the cell is empty. Enter when {} went out.")
        (starts_h, ends_h), (first_h, last_h), self._epoch = _in_hours(table, origin, (start, end), day_first)
        origin.refuse(ends_h < starts_h, "end", table["end"], "{} is before the start. Correct one of them.")
        first_h = starts_h.min() if start is None else first_h
        last_h = np.nanmax([*starts_h, *ends_h]) if end is None else last_h
        if not last_h > first_h:
            raise InputError(f"{origin.source} covers no time. Give its period with start= and a later end=.")
        self._period_h = float(first_h), float(last_h)
        self._spells = {
            name: _merged(starts_h[names == name], np.nan_to_num(ends_h[names == name], nan=np.inf))
            for name in dict.fromkeys([*map(as_text, components), *names])
        }

    @property
    def hours(self) -> float:
        """The length of the period."""
        return self._period_h[1] - self._period_h[0]

    def records(self) -> pd.DataFrame:
        """A row for each stretch without a change, for `learn`. Its `weight` is its share of the period.

        A bus's loss is a loss of the system too. Add columns of your own, such as the season, from `time`.
        """
        times = np.concatenate([self._period_h, *(spells.ravel() for spells in self._spells.values())])
        edges = np.unique(times.clip(*self._period_h))
        refuse_beyond(len(edges) * len(self._spells), 20 * MOST_CELLS, "The table of records", "cells")
        table = pd.DataFrame(
            {
                name: (np.searchsorted(spells.ravel(), edges[:-1], side="right") % 2).astype(np.int8)
                for name, spells in self._spells.items()
            }
        )
        if LOL in table:
            table[LOL] = table[[name for name in table if _LOSS.fullmatch(name)]].max(axis=1)
        time = (
            edges[:-1] if self._epoch is None else (self._epoch + pd.to_timedelta(edges[:-1], "h")).round("s")
        )
        return table.assign(time=time, weight=np.diff(edges) / self.hours)

    def rates(self, system: System | None = None, *, prior_failures: float = 2.0) -> pd.DataFrame:
        """By component: `failures`, `hours_down`, and three rates, each with a 95 % interval.

        The rates are `forced_outage_rate` (from `low` to `high`), `failure_rate_per_yr` and `mttr_h`. With
        `system`, its own rates are the prior, and count as much as `prior_failures` failures in the log.
        """
        if not (isinstance(prior_failures, int | float) and 0 < prior_failures < np.inf):
            raise InputError(f"prior_failures must be a positive number, such as 2, not {prior_failures!r}.")
        counts = self._counts(system)
        failures, repairs, down_h = (counts[name].to_numpy(float) for name in counts)
        up_h, spare = self.hours - down_h, np.array([[0.0], [1.0]])  # an exact interval allows one more
        if system is not None:
            prior_up_h, prior_down_h = _prior_spells(system, counts)
            has_prior = np.isfinite(prior_up_h + prior_down_h) & (prior_up_h > 0)
            worth, spare = prior_failures * has_prior, spare * ~has_prior
            failures, up_h = failures + worth, up_h + worth * np.where(has_prior, prior_up_h, 0)
            repairs, down_h = repairs + worth, down_h + worth * np.where(has_prior, prior_down_h, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            per_h, mttr_h = failures / up_h, np.where(repairs > 0, down_h / repairs, np.nan)
            per_h_range = np.nan_to_num(gammaincinv(failures + spare, _TAILS)) / up_h
            mttr_range_h = down_h / gammaincinv(np.where(repairs > 0, repairs, np.nan), 1 - _TAILS)
            # The ratio of two gamma variables. Without a repair, the log's mean repair time stands in.
            usual_h = counts["hours_down"].sum() / (counts["repairs"].sum() or np.nan)
            spent_h = np.where(down_h > 0, down_h, usual_h)
            ratio = np.nan_to_num(betaincinv(failures + spare, np.maximum(repairs, 1), _TAILS))
            low, high = ratio * spent_h / (ratio * spent_h + (1 - ratio) * up_h)
        share = down_h / (up_h + down_h)
        columns = {
            "forced_outage_rate": share,
            "low": np.fmin(low, share),
            "high": np.maximum(high, share),
            "failure_rate_per_yr": per_h * HOURS_PER_YEAR,
            "failure_rate_low": per_h_range[0] * HOURS_PER_YEAR,
            "failure_rate_high": per_h_range[1] * HOURS_PER_YEAR,
            "mttr_h": mttr_h,
            "mttr_low_h": mttr_range_h[0],
            "mttr_high_h": mttr_range_h[1],
        }
        return counts.drop(columns="repairs").assign(**columns)

    def update(self, system: System, *, prior_failures: float = 2.0) -> System:
        """A new System, whose outage data is `rates(system)` for each component that the log covers."""
        rates = self.rates(require_system(system), prior_failures=prior_failures)
        if others := [name for name in system.components if name not in rates.index]:
            warn(
                f"The log does not name {listing(others)}, so their outage data stays. If it covers them and "
                "they never failed, pass components=system.components to OutageLog."
            )
        changed = {}
        for title in (
            "generators",
            "branches",
            "dc_lines",
            "buses",
            "common_causes",
            "storage",
            "demand_response",
        ):
            table = getattr(system, title)
            new = rates.reindex([f"S{label}" for label in table.index] if title == "buses" else table.index)
            if (is_logged := new["failures"].notna().to_numpy()).any():
                for column in ("forced_outage_rate", "mttr_h", "failure_rate_per_yr", "mttf_h"):
                    value = new[column] if column in ("forced_outage_rate", "mttr_h") else np.nan
                    table[column] = np.where(is_logged, value, table.get(column, np.nan))
                changed[title] = table
        said = (
            f"Outage data of {counted(len(rates), 'component')} was updated from {self.hours:,.0f} h of log."
        )
        return system.replace(**changed, assumptions=[*system.assumptions, said])

    def __repr__(self) -> str:
        outages = sum(map(len, self._spells.values()))
        return (
            f"<OutageLog: {counted(outages, 'outage')} of {len(self._spells):,} names in {self.hours:,.0f} h>"
        )

    def _counts(self, system: System | None) -> pd.DataFrame:
        known = set(require_system(system).components) if system else set()
        buses = {f"B{label}" for label in system.buses.index} if system else set()
        (first_h, last_h), rows = self._period_h, {}
        for name, spells in self._spells.items():
            if name in known or not (name in buses or _LOSS.fullmatch(name)):
                if system and name not in known:
                    raise unknown_name("component in the log:", name, system.components)
                changes = ((spells >= first_h) & (spells <= last_h)).sum(axis=0)
                rows[name] = *changes, np.diff(spells.clip(first_h, last_h)).sum()
        table = pd.DataFrame.from_dict(rows, "index", columns=["failures", "repairs", "hours_down"])
        return table.rename_axis("component")


def _prior_spells(system: System, counts: pd.DataFrame) -> tuple[Floats, Floats]:
    """The case's mean hours up and down. Where it has no repair time, the log's is taken."""
    place = pd.Index(system.components).get_indexer(counts.index)
    unavailability, repair_per_h = (
        system.events.unavailability[place],
        system.events.component_repair_per_h[place],
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        usual_h = counts["hours_down"].sum() / counts["repairs"].sum()
        logged_h = np.where(counts["repairs"] > 0, counts["hours_down"] / counts["repairs"], usual_h)
        down_h = np.where(repair_per_h > 0, 1 / repair_per_h, logged_h)
        return down_h * (1 - unavailability) / unavailability, down_h


def _merged(starts_h: Floats, ends_h: Floats) -> Floats:
    """(spells, 2). Outages of one component that touch or overlap are one."""
    order = np.argsort(starts_h)
    starts_h, reach_h = starts_h[order], np.maximum.accumulate(ends_h[order])
    is_first = starts_h > np.r_[-np.inf, reach_h][:-1]
    return np.c_[starts_h[is_first], reach_h[np.roll(is_first, -1)]]


def _in_hours(
    table: pd.DataFrame, origin: Origin, period: tuple[Any, Any], day_first: bool | None
) -> tuple[Floats, Floats, pd.Timestamp | None]:
    """The starts and ends, the period's two ends, and the time that is hour 0, if they are times."""
    texts = pd.Series(
        [*table["start"], *table["end"], *map(as_text, period)], dtype=object, name="start or end"
    )
    is_given, rows = (texts != "").to_numpy(), np.r_[origin.rows, origin.rows, ["start=", "end="]]
    where, hours = Origin(origin.source, rows[is_given]), np.full(len(texts), np.nan)
    cells = texts[is_given].reset_index(drop=True)
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.notna().mean() > 0.5:
        where.refuse(
            ~np.isfinite(numbers), "start or end", cells, "{} is not a number of hours, as the others are."
        )
        hours[is_given] = numbers
        dates = stamps_of_numbers(numbers) if numbers.min() > _MOST_HOURS else None
        if dates is None:
            if numbers.between(*_SPREADSHEET_DAYS).all():
                warn(
                    f"{origin.source}: the times are read as hours. If they are a spreadsheet's days, "
                    "format them as dates."
                )
            return hours[:-2].reshape(2, -1), hours[-2:], None
        cells = dates
    stamps = parse_stamps(cells, where, _order(cells, origin) if day_first is None else day_first)
    if stamps.day_s is None:
        raise InputError(f"{origin.source} has times without dates. Write them as 2024-01-31 17:00.")
    seconds = (
        stamps.day_s
        + (0 if stamps.time_s is None else stamps.time_s)
        - (0 if stamps.offset_s is None else stamps.offset_s)
    )
    hours[is_given], epoch = (seconds - seconds.min()) / HOUR_S, as_times(seconds).min()
    return hours[:-2].reshape(2, -1), hours[-2:], epoch


def _order(cells: pd.Series, origin: Origin) -> bool | None:
    """Outages need not follow one another as hours do, so only a 13th or later tells day from month."""
    dates = cells.astype(str).str.extract(r"^(\d{1,2})[-/](\d{1,2})[-/]\d{2,4}\b").dropna().astype(int)
    if len(dates) and dates.max(axis=None) <= 12 and (dates[0] != dates[1]).any():
        raise InputError(
            f"{origin.source}: a date such as {cells[(dates[0] != dates[1]).idxmax()]} may start with the "
            "day or the month. Pass day_first=True or False, or write dates as 2024-01-31."
        )
    return bool(dates[0].max() > 12) if len(dates) else None
