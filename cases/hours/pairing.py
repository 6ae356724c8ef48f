"""Which rows of two hourly tables belong together, and where the weather years begin.

A *clock* is the index of an hourly table: it has the level `time`, `year`, both, or only counts the rows.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, counted, listing, warn
from cases.hours.stamps import HOUR_S, as_seconds

Rows = NDArray[np.int64]
_SLACK_H = 7 * 24  # by which a year may be long or short, as after a shift between zones
_LEAP_DAY_H = 59 * 24


class Paired(NamedTuple):
    """The hours that two tables share, and each one's row in either."""

    clock: pd.Index
    own: Rows
    other: Rows


def times_of(clock: pd.Index) -> pd.DatetimeIndex | None:
    return clock.get_level_values("time") if "time" in clock.names else None


def weather_years(clock: pd.Index) -> dict[str, Rows]:
    """The rows of each year, of which the last may be incomplete. Dated years run from the first hour on."""
    if "year" in clock.names:
        codes, names = pd.factorize(clock.get_level_values("year"))
        return {str(name): np.flatnonzero(codes == code) for code, name in enumerate(names)}
    if (times := times_of(clock)) is None:
        return {"": np.arange(len(clock))}
    times = times.tz_localize(None)
    start = times[0]
    new_year = pd.Timestamp((start + pd.Timedelta(hours=_SLACK_H)).year, 1, 1)
    is_calendar = abs(start - new_year) <= pd.Timedelta(hours=_SLACK_H)
    if is_calendar and start > new_year + pd.Timedelta(days=1):
        start = new_year
    turns = pd.DatetimeIndex(
        [start + pd.DateOffset(years=n) for n in range(1, times[-1].year - start.year + 2)]
    )
    codes = np.searchsorted(as_seconds(turns), as_seconds(times), "right")
    if codes[-1] and (codes == codes[-1]).sum() <= min(_SLACK_H, (codes == codes[-1] - 1).sum() / 20):
        codes[codes == codes[-1]] -= 1
    years = {}
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        first, last = times[rows[0]].year, times[rows[-1]].year
        name = new_year.year + code if is_calendar else first if first == last else f"{first}/{last % 100:02}"
        years[str(name)] = rows
    return years


def whole_years(clock: pd.Index, source: str) -> tuple[Rows, tuple[tuple[str, int], ...]]:
    """The rows to study, and their years if there are several. Years are equally likely, so must be alike."""
    years = weather_years(clock)
    longest = max(map(len, years.values()))
    whole = {name: rows for name, rows in years.items() if len(rows) >= 0.95 * longest}
    if len(whole) < 2 or 2 * sum(map(len, whole.values())) < len(clock):
        return np.arange(len(clock)), ()
    if short := [
        f"{name} ({counted(len(rows), 'hour')})" for name, rows in years.items() if name not in whole
    ]:
        warn(f"{source}: the indices are per year, so incomplete years are left out: {listing(short)}.")
    return np.concatenate(list(whole.values())), tuple((name, len(rows)) for name, rows in whole.items())


def paired(own: pd.Index, other: pd.Index, titles: tuple[str, str]) -> Paired:
    """By time where both have stamps, else year by year, else by row. A single year serves each of many."""
    if own.equals(other):
        return Paired(own, np.arange(len(own)), np.arange(len(own)))
    times, other_times = times_of(own), times_of(other)
    if times is not None and other_times is not None:
        if (times.tz is None) != (other_times.tz is None):
            warn(
                f"The stamps of {titles[other_times.tz is None]} have no time zone, and are taken to be in "
                f"{times.tz or other_times.tz}, as those of {titles[times.tz is None]} are. To say "
                "otherwise, give Profile(..., zone=) or --load-zone."
            )
            times, other_times = times.tz_localize(None), other_times.tz_localize(None)
        elif times.tz:
            other_times = other_times.tz_convert(times.tz)
        if "year" not in (*own.names, *other.names):
            rows = _same_times(as_seconds(times), as_seconds(other_times))
            shared = np.flatnonzero(rows >= 0)
            if len(shared) > _SLACK_H or 20 * len(shared) > len(rows):
                if len(shared) < len(rows):
                    warn(
                        f"Paired by time, {titles[1]} covers {len(shared):,} of the {len(rows):,} hours of "
                        f"{titles[0]}. Only these are studied, from {times[shared[0]]} to "
                        f"{times[shared[-1]]}."
                    )
                return Paired(own[shared], shared, rows[shared])
    elif len(own) == len(other) and not ("year" in own.names and "year" in other.names):
        levels = {name: each.get_level_values(name) for each in (other, own) for name in each.names if name}
        clock = pd.MultiIndex.from_arrays(list(levels.values())) if levels else own
        return Paired(clock, np.arange(len(own)), np.arange(len(own)))
    return _year_by_year(own, other, times, other_times, titles)


def _same_times(own_s: Rows, other_s: Rows) -> Rows:
    """The other's row that holds the middle of each hour, or -1. An hour may come twice, or be skipped."""
    row = np.searchsorted(other_s, own_s + HOUR_S // 2, "right") - 1
    before = np.maximum(row - 1, 0)
    is_first_of_two = (
        (other_s[before] == other_s[row]) & (np.diff(own_s, prepend=own_s[0] - 1) != 0) & (row > 0)
    )
    is_between = (row < len(other_s) - 1) & (np.diff(other_s, append=0)[row] == 2 * HOUR_S)
    is_held = (row >= 0) & ((own_s + HOUR_S // 2 - other_s[row] < HOUR_S) | is_between)
    return np.where(is_held, row - is_first_of_two, -1)


def _year_by_year(
    own: pd.Index,
    other: pd.Index,
    times: pd.DatetimeIndex | None,
    other_times: pd.DatetimeIndex | None,
    titles: tuple[str, str],
) -> Paired:
    years, other_years = _years(own, titles[0]), _years(other, titles[1])
    if len(years) == 1 or len(other_years) == 1:
        names = [(one, another) for one in years for another in other_years]
    else:
        names = [(name, name) for name in years if name in other_years]
        if not names:
            raise InputError(
                f"The weather years of {titles[0]} are {listing(years)}, and those of {titles[1]} are "
                f"{listing(other_years)}. Give both for the same years, or one of them for a single year."
            )
        if lacking := [name for name in years if name not in other_years]:
            warn(
                f"The weather years {listing(lacking)} of {titles[0]} are left out, as {titles[1]} lacks "
                "them."
            )
    if times is not None and other_times is not None and "year" not in (*own.names, *other.names):
        warn(
            f"The stamps of {titles[0]} begin at {times[0]}, and those of {titles[1]} at {other_times[0]}. "
            "They are paired by their place in the year, which loses any link between load and weather."
        )
    parts = []
    for name, other_name in names:
        rows, others = years[name], other_years[other_name]
        within = None
        if times is not None and other_times is not None:
            within = _same_dates(times[rows], other_times[others])
        elif len(names) > 1 and {len(rows), len(others)} == {8760, 8784}:
            within = np.arange(len(rows))
            within[_LEAP_DAY_H:] += len(others) - len(rows)
        if within is None and len(rows) != len(others):
            raise InputError(
                f"{titles[0].capitalize()} has {len(rows):,} hours{f' in {name}' * (len(years) > 1)}, but "
                f"{titles[1]} has {len(others):,}{f' in {other_name}' * (len(other_years) > 1)}. Give both "
                "for the same hours, or with time stamps."
            )
        parts.append((rows, others if within is None else others[within]))
    own_rows, other_rows = map(np.concatenate, zip(*parts, strict=True))
    if len(names) == 1:
        return Paired(own[own_rows], own_rows, other_rows)
    labels = np.repeat([pair[len(years) == 1] for pair in names], [len(rows) for rows, _ in parts])
    levels = [
        pd.Index(labels, name="year"),
        *([own.get_level_values("time")[own_rows]] if times is not None else []),
    ]
    return Paired(pd.MultiIndex.from_arrays(levels), own_rows, other_rows)


def _years(clock: pd.Index, title: str) -> dict[str, Rows]:
    rows, years = whole_years(clock, title.capitalize())
    parts = np.split(rows, np.cumsum([hours for _, hours in years])[:-1])
    return dict(zip([name for name, _ in years] or [""], parts, strict=True))


def _same_dates(own: pd.DatetimeIndex, other: pd.DatetimeIndex) -> Rows | None:
    """The other's row of the same month, day and hour. 28 February stands in for a 29th that it lacks."""

    def place(times: pd.DatetimeIndex) -> Rows:
        day = times.day_of_year.to_numpy() - 1 + (~times.is_leap_year & (times.month > 2))
        return day * 24 + times.hour.to_numpy()

    row_at = pd.Series(np.arange(len(other)), place(other))
    row_at = row_at[~row_at.index.duplicated()].reindex(range(366 * 24))
    leap_day = row_at.index // 24 == _LEAP_DAY_H // 24
    row_at = row_at.fillna(row_at.shift(24).where(leap_day)).ffill(limit=1)
    rows = row_at.to_numpy()[place(own)]
    return None if np.isnan(rows).any() else rows.astype(np.int64)
