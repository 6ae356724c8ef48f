"""Dates and times as people and operators write them."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError
from cases.grid.cells import Origin, as_text

HOUR_S, DAY_S = 3600, 86_400
Seconds = NDArray[np.int64]

_OFFSETS_H = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_OFFSETS_H |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_OFFSETS_H |= {
    f"{region}{season}T": hours + (season == "D")
    for region, hours in {"A": -4, "E": -5, "C": -6, "M": -7, "P": -8}.items()
    for season in "SD"
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d{1,2}):?(\d\d)?")
_MONTH = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?i)(?:[a-z]+\.?,? )?(?:\d{{1,4}}(?:[-./年] ?\d{{1,2}}[-./月 ]|[-/]\d{{1,2}}$)|\d{{8}}[T:_ ]\d"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-./ ]*{_MONTH}|{_MONTH}[-./ ]*\d)"
)
_TIME = re.compile(
    r"(?i)(?<![\d+])(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\b\.?|uhr|h\b)? ?"
    r"(\(?(?:(?:UTC|GMT)? ?[-+]\d{1,2}:?(?:\d\d)?(?![-./\d])|[A-Z]{1,4}\b(?![-. ]*\d\d?\b)|\*)\)?)?"
)
_UNTIL = re.compile(r"(?<=[\dA-Za-z)]) (?:[-–]|to|bis) (?=.*\d:\d)|(?<=[\dZ])/(?=\d{4}-\d\d-)")
_RESPELT = [  # times without a colon
    (
        re.compile(r"^(\d{8})[T:_ ]?(\d\d)(\d\d)?(?:\d\d)?"),
        lambda part: f"{part[1]} {part[2]}:{part[3] or '00'}",
    ),
    (re.compile(r"(?<=\d )(\d{1,2})\.(\d\d)(?:\.\d\d)?$"), r"\1:\2"),
    (re.compile(r"(?i)(?<![\d:])(\d{1,2}) ?([ap]\.?m\b)"), r"\1:00 \2"),
    (re.compile(r"^(\d+[-./年]\d+[-./月]\d+日?)[T ]+(?:HE ?)?(\d{1,2})時?(?![\d:h])"), r"\1 \2:00"),
]
_YEARLESS = re.compile(rf"(?i)\d{{1,2}}-\d{{1,2}}|\d{{1,2}}-?{_MONTH}|{_MONTH}-\d{{1,2}}")
_ORDERS = {False: ("%m-%d-%Y", "%m-%d-%y"), True: ("%d-%m-%Y", "%d-%m-%y"), None: ("%y-%m-%d",)}


class Stamps(NamedTuple):
    """A column of dates, of times of day or of both, in seconds on the wall clock."""

    day_s: Seconds | None  # from 1970
    time_s: Seconds | None  # from midnight
    offset_s: Seconds | None  # from UTC, if every row has one
    is_repeat: NDArray[np.bool_]  # marked as the hour that a clock change repeats
    has_year: bool = True
    are_spans: bool = False  # "00:00 - 00:15", of which the beginning is taken
    zone: tzinfo | None = None  # of a column that is of times already


def holds_stamps(cells: pd.Series) -> bool:
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "mM"
    texts = [text for text in map(as_text, cells[:5]) if text]
    return 2 * sum(bool(_DATE.match(text) or _TIME.match(text)) for text in texts) > len(texts)


def stamps_of_numbers(cells: pd.Series) -> pd.Series | None:
    """Numbers that are dates: 20240131 with or without an hour, a spreadsheet's days, or Unix time."""
    values = cells.to_numpy(dtype=float)
    least, most = values.min(), values.max()
    for digits in (8, 10, 12, 14):
        if 19 * 10 ** (digits - 2) < least <= most < 22 * 10 ** (digits - 2):
            return cells.map(as_text)
    if 20_000 < least <= most < 80_000:
        minutes = np.round((values - 25_569) * 1440)  # a spreadsheet's day 25,569 is 1 January 1970
        near_hour = np.round(minutes / 60) * 60
        is_rounded = np.abs(minutes - near_hour).max() < 5
        return pd.Series(pd.to_datetime(near_hour if is_rounded else minutes, unit="m"), cells.index)
    for unit, size in (("s", 1), ("ms", 1e3)):
        if 1e8 < least / size <= most / size < 5e9:
            return pd.Series(pd.to_datetime(values, unit=unit, utc=True), cells.index)
    return None


def offset_s(text: str) -> int | None:
    """Of such as "-08:00", "UTC+1" or "EDT"."""
    text = text.strip("() ").upper()
    if stated := _OFFSET.fullmatch(text):
        return int(f"{stated[1]}1") * (int(stated[2]) * HOUR_S + int(stated[3] or 0) * 60)
    return _OFFSETS_H[text] * HOUR_S if text in _OFFSETS_H else None


def fixed_zone(seconds: int) -> tzinfo:
    return timezone(timedelta(seconds=int(seconds)))


def as_seconds(times: pd.DatetimeIndex) -> Seconds:
    """From 1970: in UTC if the times have a zone, and else on their own clock."""
    return times.as_unit("s").asi8


def as_times(seconds: Seconds, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(np.asarray(seconds).astype("datetime64[s]"), name="time")
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def may_be_clock_change(wall_s: Seconds) -> NDArray[np.bool_]:
    """Clocks change in the small hours of a Sunday in spring or autumn."""
    times = as_times(wall_s)
    return (times.day_of_week == 6) & (times.hour < 4) & times.month.isin([3, 4, 9, 10, 11])


def parse_stamps(cells: pd.Series, origin: Origin, day_first: bool | None = None) -> Stamps:
    """The cells may be text or times. `day_first` settles 01/02/2024, where the other rows do not."""
    header, never = str(cells.name), np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "mM":
        origin.refuse(cells.isna(), header, cells, "the cell is empty. Enter its time.")
        if cells.dtype.kind == "m":
            return Stamps(None, cells.dt.total_seconds().to_numpy().astype(np.int64), None, never)
        times = pd.DatetimeIndex(cells)
        wall_s = as_seconds(times.tz_localize(None))
        offsets = wall_s - as_seconds(times) if times.tz else None
        return Stamps(wall_s - wall_s % DAY_S, wall_s % DAY_S, offsets, never, zone=times.tz)
    codes, texts = pd.factorize(cells.map(as_text))
    dates, time_s, marks, are_spans = (
        np.array(part, object)[codes] for part in zip(*map(_parts, texts), strict=True)
    )
    time_s = time_s.astype(float)
    problem = "{} is not a date or a time. Write it as 2024-01-31 17:00."
    is_timeless = np.isnan(time_s) & (dates == "") & (not np.isnan(time_s).all())
    origin.refuse((time_s > DAY_S + HOUR_S) | is_timeless, header, cells, problem)
    distinct = set(marks)
    if all(mark.startswith("-") for mark in distinct) and (len(distinct) > 3 or not any(dates)):
        marks[:], are_spans[:], distinct = "", True, {""}  # 00:00-01:00 is a span, and no offset
    meant = {mark: offset_s(mark) for mark in distinct}
    offsets = np.array([meant[mark] for mark in marks], dtype=float)
    if any(_OFFSET.fullmatch(mark) for mark in distinct):
        origin.refuse(np.isnan(offsets), header, cells, "{} has no offset from UTC, as others do. Add it.")
    day_s, has_year = None, True
    if any(dates):
        dates = pd.Series(dates).replace("", np.nan).ffill().fillna("")  # some write it once a day
        day_s, has_year = _days(dates, cells, origin, day_first)
    return Stamps(
        day_s,
        None if np.isnan(time_s).all() else np.nan_to_num(time_s).astype(np.int64),
        None if np.isnan(offsets).any() else offsets.astype(np.int64),
        np.isin(marks, ["DST", "*", "B", "X"]),
        has_year,
        bool(are_spans.any()),
    )


def _parts(text: str) -> tuple[str, float, str, bool]:
    """The date, the seconds of the day, what follows the time, and whether it begins a span."""
    text, *until = _UNTIL.split(" ".join(text.split()), maxsplit=1)
    if not (time := _TIME.search(text)):
        for pattern, respelt in _RESPELT:
            text = pattern.sub(respelt, text)  # type: ignore[call-overload]
        if not (time := _TIME.search(text)):
            return text, np.nan, "", False
    hour, minute, second = (int(part or 0) for part in time.groups()[:3])
    if time[4]:
        hour = hour % 12 + 12 * (time[4] in "pP")
    date = f"{text[: time.start()].removesuffix('T')} {text[time.end() :]}".strip(" ,:_")
    if date in ("1 day", "1900-01-01"):  # how workbooks hold 24:00
        date, hour = "", hour + 24
    seconds = hour * HOUR_S + minute * 60 + second if minute < 60 else np.inf
    return date.removesuffix(" at"), seconds, (time[5] or "").strip("() ").upper(), bool(until)


def _days(dates: pd.Series, cells: pd.Series, origin: Origin, day_first: bool | None) -> tuple[Seconds, bool]:
    """Day and month are taken in the order that makes every row a date, and the dates follow one another."""
    codes, written = pd.factorize(dates)
    plain = written.str.replace(r"^[^\W\d]{2,9}\.?,? (?=\d+[-./]\d)", "", regex=True)
    plain = plain.str.replace(r"[-./年月日, ]+", "-", regex=True).str.strip("-")
    has_year = not plain.str.fullmatch(_YEARLESS.pattern).all()
    if not has_year:
        plain += "-2000" if plain.str.fullmatch(r"(?i)29-?(0?2|feb\w*)|(0?2|feb\w*)-29").any() else "-2001"
    is_numeric = plain.str.fullmatch(r"\d{1,2}-\d{1,2}-\d+")
    in_words = plain.where(~is_numeric & plain.str.contains(r"\d{4}|\d\D+\d"), "").str.replace("-", " ")
    clear = pd.Series(pd.to_datetime(in_words, format="mixed", errors="coerce", utc=True).tz_localize(None))
    clear = clear.mask(plain.str.fullmatch(r"\d{4}-(1[3-9]|[2-9]\d)-\d+"))
    if day_first is None and written.str.match(r"\d{1,2}\. ?\d{1,2}\.").all():
        day_first = True
    readings = []
    for order in _ORDERS if day_first is None else [day_first]:
        days = clear
        for form in _ORDERS[order]:
            days = days.fillna(pd.Series(pd.to_datetime(plain, format=form, errors="coerce")))
        readings.append(days)
    fewest = min(days.isna().sum() for days in readings)
    readings = sorted(
        (days for days in readings if days.isna().sum() == fewest), key=lambda days: days.max() - days.min()
    )
    problem = "{} is not a date. Write it as 2024-01-31."
    origin.refuse(readings[0].isna().to_numpy()[codes], str(cells.name), cells, problem)
    best = readings[0]
    if (best.max() - best.min()).days >= 2 * len(best) and any(not best.equals(other) for other in readings):
        raise InputError(
            f"{origin.cell(0, str(cells.name))}: dates such as {written[-1]} may have the day or the month "
            "first. Say which with Profile(..., day_first=) or --day-first, or write them as 2024-01-31."
        )
    return as_seconds(pd.DatetimeIndex(best))[codes], has_year
