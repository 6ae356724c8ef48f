"""Tables with a row an hour: their clock columns are checked and then dropped."""

import re
import warnings

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning, counted
from cases.grid.cells import Origin, as_text
from cases.tables.headers import folded

_HOURS = re.compile(r"(hours?|hr|h|he|hour(ending|beginning|ofday|ofyear)|period)h?")
_CALENDAR = {"year", "month", "week", "day", "weekday", "dayofweek", "dayofyear", "season", "minute"}
_INDEX = re.compile(r"t|no|index|step|timestep|unnamed0|snapshots?|(utc|local)?(date|time).*")
_HOUR_STEPS = (0, 1, 1 / 24, 60, 100, 3600, 3.6e6)  # in hours, days, minutes, as hhmm, in s and in ms
_NOT_HOURLY = "{} is not a whole hour after the row above. Give a row an hour, averaging shorter steps."
_STAMP = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}\b.*|\d{1,2}:\d\d.*")
_TIME_OF_DAY = r"(\d{1,2}):(\d\d)"


def hourly_table(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that hold values. Refuses rows that are not hours, and warns of gaps."""
    origin = Origin.of(table, "hourly")
    names = [folded(name) for name in table.columns]
    kept = []
    for place, (name, (header, cells)) in enumerate(zip(names, table.items(), strict=True)):
        is_unnamed_counter = place == 0 and name == "column1" and len(names) > 1 and _counts(cells)
        if _HOURS.fullmatch(name) or is_unnamed_counter:
            _check_hours(cells, str(header), origin, is_of_day=bool({"day", "date"} & {*names}))
        elif _holds_times(cells):
            _check_times(cells, str(header), origin)
        elif name == "minute":
            origin.refuse(cells != cells.iloc[:1].sum(), str(header), cells, _NOT_HOURLY)
        elif _INDEX.fullmatch(name):
            _check_steps(cells, str(header), origin)
        elif name in _CALENDAR:
            if len(cells) > 2 and (cells != cells.shift()).all():
                raise InputError(f"{origin.source} has a row for each {header}. Give a row an hour.")
        elif not _holds_remarks(cells):
            kept.append(place)
    if not kept or not len(table):
        raise InputError(
            f"{origin.source} holds no hourly values. Give a row an hour, and a column of factors."
        )
    return origin.mark(table.iloc[:, kept].copy())


def _counts(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iuf" and len(cells) > 1 and bool((np.diff(cells) == 1).all())


def _holds_remarks(cells: pd.Series) -> bool:
    """Nothing but words. A spreadsheet's #REF! is no remark: it is left for the caller to refuse."""
    return cells.dtype.kind == "O" and not re.search(r"[\d#]", "".join(map(as_text, cells)))


def _holds_times(cells: pd.Series) -> bool:
    first = cells.iloc[0] if len(cells) else None
    return cells.dtype.kind == "M" or isinstance(first, pd.Timestamp) or bool(_STAMP.fullmatch(str(first)))


def _check_times(cells: pd.Series, header: str, origin: Origin) -> None:
    """Only the time of day is read, so 01/02/2024 needs no guess."""
    texts = cells.map(str)
    clock = texts.str.extract(_TIME_OF_DAY).astype(float).fillna(0)
    origin.refuse(clock[1] != clock[1].iloc[0], header, texts, _NOT_HOURLY)
    if clock[0].nunique() > 1:
        is_twelve_hour = texts.str.contains(r"(?i)[ap]\.?m").any()
        _warn_of_gaps(np.diff(clock[0]) % (12 if is_twelve_hour else 24) != 1, header, origin)
    elif len(texts) > 1 and texts.is_unique:
        raise InputError(f"{origin.source} has a row a day in its column {header}. Give a row an hour.")


def _check_steps(cells: pd.Series, header: str, origin: Origin) -> None:
    """Time as a plain number: even steps must be an hour in one of the usual units."""
    if cells.dtype.kind in "iuf" and len(cells) > 2 and np.isfinite(cells).all():
        steps = np.diff(cells)
        if np.allclose(steps, steps[0], rtol=0.05) and not np.isclose(steps[0], _HOUR_STEPS, rtol=0.05).any():
            origin.refuse(np.arange(len(cells)) == 1, header, cells, _NOT_HOURLY)


def _check_hours(cells: pd.Series, header: str, origin: Origin, is_of_day: bool) -> None:
    if _holds_times(cells):
        _check_times(cells, header, origin)
    elif cells.dtype.kind in "iuf":
        hours = cells.to_numpy(dtype=float)
        steps = np.diff(hours)
        origin.refuse(np.append(False, steps % 1 > 0), header, hours, _NOT_HOURLY)
        if is_of_day and (steps < 0).any():
            origin.refuse(hours > 25, header, hours, "a day has no hour {}. Give a row an hour.")
        _warn_of_gaps((steps != 1) & ~((steps < 0) & (hours[1:] <= 1)), header, origin)


def _warn_of_gaps(is_gap: np.ndarray, header: str, origin: Origin) -> None:
    if is_gap.any():
        warnings.warn(
            f"{origin.cell(int(is_gap.argmax()) + 1, header)}: this is not the hour after the row above "
            f"({counted(is_gap.sum(), 'such row')} in all). Each row is taken as one hour, in this order.",
            ReliabilityWarning,
            stacklevel=2,
        )
