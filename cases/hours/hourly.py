"""From a table of any layout and step to a row an hour."""

import os
import re
from collections.abc import Collection
from math import gcd
from typing import Any

import numpy as np
import pandas as pd

from cases import limits
from cases.errors import InputError, counted, listing, warn
from cases.grid.cells import Origin, as_text
from cases.grid.clocks import clock_of
from cases.grid.system import System, clocked_table
from cases.hours import stamps
from cases.hours.clock import usual_step_s
from cases.hours.layouts import PICK, Wide, widened
from cases.hours.profile import Profile, split_unit
from cases.hours.stamps import DAY_S, HOUR_S
from cases.tables.delimited import Grid
from cases.tables.headers import folded
from cases.tables.table import read_table

_NO_POWER = re.compile(r"temp|price|cost|lmp|humid|speed|irradian|radiat|dew|cloud|precip|eur|usd|flag")
LOAD_WORDS = r"load|demand|consum|last|verbrauch|charge|carga"
OUTPUT_WORDS = r"electricity|availab|factor|output|generation|^cf$"


def read_wide(how: Profile, title: str, words: str, places: Collection[str] = ()) -> Wide:
    """`words` are those by which the header of the wanted values is known."""
    source = how.source
    if not isinstance(source, str | os.PathLike | Grid):
        source = _frame(source, title)
    return widened(
        read_table(source, title=title), how, lambda headers, name: one_of(headers, name, words), places
    )


def hourly_table(table: object, title: str = "hourly") -> pd.DataFrame:
    """A row an hour of every series in a file or a DataFrame."""
    how = Profile(table)
    wide = read_wide(how, title, OUTPUT_WORDS)
    return by_the_hour(wide, list(wide.cells), how)


def one_of(headers: list[str], source: str, words: str) -> str:
    """The only header that may be the wanted one."""
    possible = [header for header in headers if may_be_power(header)] or headers
    likely = [header for header in possible if re.search(words, folded(header))]
    in_units = [header for header in possible if split_unit(header)[1]]
    candidates = likely or in_units or possible
    if len(candidates) > 1:
        raise InputError(f"{source} has several series: {listing(map(repr, candidates), 12)}. {PICK}")
    if others := [header for header in possible if header != candidates[0]]:
        warn(
            f"{source}: read the column {candidates[0]!r}, and left out {listing(map(repr, others))}. {PICK}"
        )
    return candidates[0]


def may_be_power(header: str) -> bool:
    return not _NO_POWER.search(folded(header))


def stated_unit(wide: Wide, header: str, how: Profile) -> str:
    """Of a column that `by_the_hour` has read, and so turned from energy into power."""
    return how.unit or split_unit(wide.header or header)[1].removesuffix("h")


def own_table(system: System, title: str) -> pd.DataFrame:
    """One of a system's hourly tables, with its clock. If the stamps show other steps, its hours."""
    table = clocked_table(system, title)
    if "time" in table.index.names and "year" not in table.index.names and len(table) > 1:
        at_s = stamps.as_seconds(table.index.get_level_values("time"))
        if usual_step_s(at_s) != HOUR_S or (np.diff(at_s) < 0).any():
            hours = hourly_table(
                table.set_axis([f"series {n}" for n in range(table.shape[1])], axis=1), title
            )
            return hours.set_axis(table.columns, axis=1).set_axis(clock_of(hours))
    return table


def _frame(source: Any, title: str) -> pd.DataFrame:
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name if isinstance(source.name, str) else title)
    if not isinstance(source, pd.DataFrame):
        try:
            source = pd.DataFrame(_series_of(source) if isinstance(source, dict) else np.asarray(source))
        except (TypeError, ValueError):
            raise InputError(f"The {title} must be a table, a file or a sequence of numbers.") from None
    if source.shape[1] == 1 and isinstance(source.columns, pd.RangeIndex):
        source = source.set_axis([title], axis=1)
    if isinstance(source.index, pd.PeriodIndex):
        source = source.to_timestamp()
    is_timed = isinstance(source.index, pd.DatetimeIndex)
    return source.rename_axis("time index") if is_timed and source.index.name in (None, *source) else source


def _series_of(columns: dict[object, object]) -> dict[object, object]:
    """Weather years may differ in length."""
    return {
        name: pd.Series(each) if isinstance(each, list | np.ndarray) else each
        for name, each in columns.items()
    }


def by_the_hour(wide: Wide, headers: list[str], how: Profile) -> pd.DataFrame:
    """These columns as numbers. The index has the level `row`, and `year` and `time` if they are known."""
    values = _numbers(wide, headers, how)
    clock, step_s = wide.clock, usual_step_s(wide.clock.at_s)
    if step_s > DAY_S + HOUR_S:
        raise InputError(
            f"{wide.source} has a row every {step_s / DAY_S:.3g} days. Give a row a day at least."
        )
    if step_s > HOUR_S:
        warn(
            f"{wide.source} has a row every {step_s / HOUR_S:.3g} hours, and each value is held for that "
            "long. Means understate the risk, and peaks overstate it."
        )
    ahead_s = np.diff(clock.at_s, append=clock.at_s[-1] + step_s)
    is_near = (ahead_s > 0) & (ahead_s <= max(step_s + HOUR_S * (step_s > 12 * HOUR_S), HOUR_S))
    length_s = np.where(is_near, ahead_s, step_s)
    for place, header in enumerate(headers):
        if split_unit(wide.header or header)[1].endswith("Wh") and not how.unit:
            values[:, place] *= HOUR_S / np.where(
                length_s == np.roll(length_s, 1), length_s, np.minimum(length_s, step_s)
            )
    piece_s = gcd(step_s, HOUR_S) if HOUR_S % step_s else HOUR_S
    pieces = np.maximum(length_s // piece_s, 1)
    limits.refuse_beyond(int(pieces.sum()) * len(headers), limits.MOST_CELLS, wide.source, "hourly values")
    line = np.repeat(np.arange(len(values)), pieces)
    at_s = clock.at_s[line] + piece_s * (np.arange(len(line)) - np.repeat(np.cumsum(pieces) - pieces, pieces))
    first_s = clock.at_s[:1]
    if step_s % HOUR_S:  # the hours of the wall clock, which in India are not those of UTC
        first_s = first_s - stamps.as_seconds(stamps.as_times(first_s, clock.zone).tz_localize(None))
    at_s -= (at_s - first_s) % HOUR_S
    is_new = np.ones(len(line), dtype=bool)
    is_new[1:] = np.any(
        [each[1:] != each[:-1] for each in (at_s, wide.is_second[line], wide.year[line])], axis=0
    )
    means = pd.DataFrame(values[line], columns=headers).groupby(np.cumsum(is_new)).mean()
    line = line[is_new]
    rows = wide.rows[line, wide.cells.columns.get_loc(headers[0])]
    hours = pd.DataFrame({"row": rows, "year": wide.year[line], "time": at_s[is_new]})
    table, hours = _filled(means.reset_index(drop=True), hours, wide, how)
    hours["time"] = stamps.as_times(hours["time"], clock.zone)
    levels = ["row", *["year"] * bool(wide.year[0]), *["time"] * clock.is_dated]
    table.index = pd.MultiIndex.from_frame(hours[levels])
    table.attrs = {"source": wide.source, "step_s": step_s}
    return table


def _numbers(wide: Wide, headers: list[str], how: Profile) -> np.ndarray:
    """NaN where a value is missing, if gaps may be filled."""
    cells = wide.cells[headers]
    values = cells.apply(lambda column: pd.to_numeric(column, errors="coerce")).to_numpy(
        dtype=float, copy=True
    )
    values[np.isinf(values)] = np.nan
    if (is_missing := np.isnan(values)).any() and (not how.fill_gaps_h or is_missing.all(axis=0).any()):
        line, place = np.argwhere(is_missing)[0]
        text = as_text(cells.iat[line, place])
        origin = Origin(wide.source, wide.rows[:, wide.cells.columns.get_loc(headers[place])])
        raise InputError(
            f"{origin.cell(line, headers[place])}: "
            f"{f'{text!r} is not a number' if text else 'the cell is empty'}, and in all "
            f"{counted(int(is_missing.any(axis=1).sum()), 'row')} of {len(values):,} cannot be used. Enter "
            "the values, or fill short gaps with Profile(..., fill_gaps_h=3) or --fill-gaps 3."
        )
    return values


def _filled(
    table: pd.DataFrame, hours: pd.DataFrame, wide: Wide, how: Profile
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fill the short gaps, and tell of the others."""
    at_s, clock = hours["time"].to_numpy(), wide.clock
    lacking = np.diff(at_s, prepend=at_s[0]) // HOUR_S - 1
    lacking[(lacking < 0) | (hours["year"] != hours["year"].shift()).to_numpy()] = 0
    from_s = at_s - lacking * HOUR_S
    if clock.is_dated:
        begins = stamps.as_times(from_s, clock.zone)
        lacking[(lacking == 1) & stamps.may_be_clock_change(from_s) & (clock.zone is None)] = 0
        lacking[(lacking == 24) & (begins.month == 2) & (begins.day == 29)] = 0
    added = np.where(lacking <= how.fill_gaps_h, lacking, 0)
    if len(gaps := np.flatnonzero(lacking > added)):
        first = gaps[0]
        ends = stamps.as_times(np.array([from_s[first], at_s[first] - HOUR_S]), clock.zone).strftime(
            "%Y-%m-%d %H:%M"
        )
        warn(
            f"{wide.source}, row {hours['row'][first]}, column {clock.header}: there is a gap of "
            f"{counted(lacking[first], 'hour')} before this row"
            + f", from {ends[0]} to {ends[1]}" * clock.is_dated
            + f" ({len(gaps):,} gaps in all, of {lacking[gaps].sum():,} hours)" * (len(gaps) > 1)
            + ". The study covers only the hours that are there."
        )
    line = np.repeat(np.arange(len(table)), added + 1)
    before = np.cumsum(added + 1)[line] - 1 - np.arange(len(line))
    table = table.iloc[line].reset_index(drop=True)
    table.loc[before > 0] = np.nan
    hours = hours.iloc[line].reset_index(drop=True)
    hours["time"] -= before * HOUR_S
    is_missing = table.isna()
    if is_missing.any(axis=None):
        for header, missing in is_missing.items():
            run = missing.groupby((~missing).cumsum()).transform("sum").where(missing, 0)
            problem = (
                f"a gap of {{}} hours is longer than the {how.fill_gaps_h:g} that may be filled. Enter its "
                "values."
            )
            first_of_run = (run > how.fill_gaps_h) & ~missing.shift(fill_value=False)
            Origin(wide.source, hours["row"].to_numpy()).refuse(first_of_run, str(header), run, problem)
        warn(
            f"{wide.source}: filled {counted(is_missing.any(axis=1).sum(), 'hour')} from the hours on either "
            "side."
        )
    return table.interpolate(limit_direction="both"), hours
