"""Long, wide and day-a-row tables, all brought to a column for each series."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.errors import InputError, listing, warn
from cases.grid.cells import Origin, as_text, spelt_alike
from cases.hours import stamps
from cases.hours.clock import Clock, clock_roles, read_clock, usual_step_s
from cases.hours.profile import Profile, split_unit
from cases.tables.headers import folded

PICK = (
    "Pick with Profile(..., column=), or on the command line with --load-column or --profile "
    "NAME=FILE:COLUMN."
)
_BUS = re.compile(r"(bus|node)(id|no|number|name)?")
_AREA = re.compile(
    r"\w*(zone|area|region|country|state|province)(id|code|name)?|name|ba|balancingauthority|respondent|subba"
    r"|location|site|substation|utility"
)
_SERIES = re.compile(r"profile|plant|generator|technology|carrier|variable|series|type")
_YEAR = re.compile(r"(weather|climate|climatic)(year|scenario)|scenario|wy|cy|ws")
_YEAR_HEADER = re.compile(
    r"(?i)(?:(?:weather|climate)?[ _]?year|[wc]y|y)?[ _]?((?:19|20)\d\d)(?:\.0)?|(ws ?\d+)"
)
_HOUR_HEADER = re.compile(
    r"(?i)(he|hr|h|hour(?: ?ending)?|p|period)?[ _]*(\d{1,3})(?::(\d\d)(?::00)?)?(?: ?- ?[\d:]+)?"
)
_IDENTIFIER = re.compile(r"(pt|pnode|zone|area|region)?id|isverified")


@dataclass
class Wide:
    """A row for each time, in order, and a column for each series. The cells are still as written."""

    cells: pd.DataFrame
    rows: np.ndarray  # where each cell stands in the file
    clock: Clock
    is_second: np.ndarray  # of the hour that a clock change repeats
    year: np.ndarray  # each row's weather year, or ""
    source: str
    remarks: str
    kind: str = ""  # "bus" or "area", if the columns were the entries of such a column
    header: str = ""  # in that case, of the column that held the values


def widened(
    table: pd.DataFrame, how: Profile, one_of: Callable[[list[str], str], str], places: Collection[str]
) -> Wide:
    """`one_of` picks among the headers, where only one can be read. `places` may be headers, as buses are."""
    origin, remarks = Origin.of(table, "hourly"), table.attrs.get("remarks", "")
    table = table.rename(columns=lambda header: re.sub(r"^(\d+)\.0$", r"\1", header))
    if table.columns.has_duplicates:
        raise InputError(
            f"{origin.source} has two columns {listing(table.columns[table.columns.duplicated()])}. Keep one."
        )
    if len(table):
        table = _years_in_rows(_hours_in_rows(table, how, places), places)
    roles = clock_roles(table) if len(table) else {}
    keys = [header for header in table if header not in roles and _is_key(table[header], how)]
    values = [header for header in table if header not in roles and header not in keys]
    if not values or not len(table):
        raise InputError(f"{origin.source} holds no hourly values. Give a row an hour, and a column of them.")
    table, values = _picked(table, values, keys, how)
    texts = {key: spelt_alike(table[key].map(as_text)).to_numpy() for key in keys}
    texts = {
        key: cells for key, cells in texts.items() if len(set(cells)) > 1 or _AREA.fullmatch(folded(key))
    }
    has_dates = "stamp" in roles.values() or {"month", "day"} <= set(roles.values())
    years = [key for key in texts if _YEAR.fullmatch(folded(key))]
    years += [
        key for key, role in roles.items() if role == "year" and not has_dates and table[key].nunique() > 1
    ]
    year = table[years[0]].map(as_text).to_numpy() if years else np.full(len(table), "", dtype=object)
    named = [key for key in texts if any(words.fullmatch(folded(key)) for words in (_BUS, _AREA, _SERIES))]
    series = _numbered(year, *(texts[key] for key in named))
    table = _without_skipped_hour(table, roles, values, series, how)
    if len(table) < len(year):
        return widened(table, how, one_of, places)
    clock = read_clock(table, roles, series, how)
    if not years and _clashes(clock, year).any():  # the same dates for each weather year
        for header in (header for header, role in roles.items() if role == "year"):
            if (
                _clashes(clock, labels := table[header].map(as_text).to_numpy()).sum()
                < _clashes(clock, year).sum()
            ):
                year = labels
    others = [key for key in texts if key not in years]
    key = _key(
        table, clock, year, {key: texts[key] for key in sorted(others, key=lambda key: key not in named)}
    )
    if key:
        values = [header for header in values if not _IDENTIFIER.fullmatch(folded(header))] or values
        values = [one_of(values, origin.source)]
    elif not clock.is_dated:
        _warn_of_blocks(table, roles, {key: texts[key] for key in others})
    wide = _pivoted(table, clock, year, texts[key] if key else None, values)
    wide.remarks = remarks
    if key:
        wide.kind = "bus" if _BUS.fullmatch(folded(key)) else "area" if _AREA.fullmatch(folded(key)) else ""
    return wide


def _is_key(cells: pd.Series, how: Profile) -> bool:
    """Words, and numbers that label. A spreadsheet's #REF! is no word: it is left to be refused."""
    name = folded(cells.name)
    is_label = any(words.fullmatch(name) for words in (_BUS, _AREA, _YEAR))
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "b" or (
            is_label and not (cells % 1).any() and str(cells.name) not in how.column
        )
    texts = set(map(as_text, cells))
    return is_label or not any(re.match(r"[-+]?[\d.#]|\w+\. \d", text) for text in texts)


def _numbered(*labels: np.ndarray) -> np.ndarray:
    return pd.MultiIndex.from_arrays(labels).factorize()[0] if len(labels) > 1 else pd.factorize(labels[0])[0]


def _restacked(table: pd.DataFrame, spread: list[str], header: str, labels: list[str]) -> pd.DataFrame:
    """The cells of the columns `spread`, row by row, beside a column `header` that says which each was."""
    origin = Origin.of(table, "hourly")
    long = (
        table.drop(columns=spread).iloc[np.repeat(np.arange(len(table)), len(spread))].reset_index(drop=True)
    )
    unit = next((unit for _, unit in map(split_unit, spread) if unit), "")
    long[header], long[f"value {unit}".strip()] = (
        np.tile(labels, len(table)),
        table[spread].to_numpy().ravel(),
    )
    long = Origin(origin.source, origin.rows.repeat(len(spread))).mark(long.infer_objects())
    long.attrs["remarks"] = table.attrs.get("remarks", "")
    return long


def _hours_in_rows(table: pd.DataFrame, how: Profile, places: Collection[str]) -> pd.DataFrame:
    found = {header: hour for header in table if (hour := _HOUR_HEADER.fullmatch(split_unit(header)[0]))}
    origin = Origin.of(table, "hourly")
    per_day = next((size for size in (24, 48, 96, 144, 288) if size <= len(found) <= size * 25 // 24), 0)
    numbers = [int(hour[2]) * 60 + int(hour[3]) if hour[3] else int(hour[2]) for hour in found.values()]
    if (
        not per_day
        or numbers[0] > 60
        or len(set(np.diff(numbers[: per_day - 1]))) > 1
        or how.day_a_row is False
    ):
        if how.day_a_row:
            raise InputError(f"{origin.source} has no columns for the hours of a day. Head them 1 to 24.")
        return table
    spread, rest = list(found), table.drop(columns=list(found))
    roles = clock_roles(rest)
    has_days = bool({"stamp", "day"} & set(roles.values()))
    if not how.day_a_row and not any(hour[1] or hour[3] for hour in found.values()):
        if roles and set(roles.values()) & {"stamp", "hour", "period"}:
            clock = read_clock(rest, roles, np.zeros(len(table), dtype=int), how)
            if usual_step_s(clock.at_s) < stamps.DAY_S and (len(table) > 1 or clock.at_s[0] % stamps.DAY_S):
                return table
        if not has_days and all(split_unit(header)[0] in places for header in spread):
            if len(table) not in (364, 365, 366):
                return table
            raise InputError(
                f"{origin.source}: are the columns {spread[0]} to {spread[-1]} the hours of a day, or buses? "
                "For a day a row, add a column of dates or give Profile(..., day_a_row=True) or "
                "--day-a-row. For buses, head them 'bus 1' and so on."
            )
    summaries = [
        h for h in rest if h not in roles and re.search(r"total|sum|peak|max|min|mean|av", folded(h))
    ]
    table = table.drop(columns=summaries + [h for h, role in roles.items() if role in ("count", "calendar")])
    is_spare = table[spread].isna().to_numpy() & (np.arange(len(spread)) >= per_day)
    long = _restacked(table, spread, "period", list(range(1, len(spread) + 1)))  # type: ignore[arg-type]
    if not has_days:
        series = _numbered(
            np.zeros(len(table)), *(rest[h].map(as_text) for h in rest if _AREA.fullmatch(folded(h)))
        )
        long.insert(
            0,
            "day of year",
            (pd.Series(series).groupby(series).cumcount() + 1).to_numpy().repeat(len(spread)),
        )
    return long[~is_spare.ravel()]


def _years_in_rows(table: pd.DataFrame, places: Collection[str]) -> pd.DataFrame:
    found = {header: year for header in table if (year := _YEAR_HEADER.fullmatch(split_unit(header)[0]))}
    if len(found) < 2 or any(split_unit(header)[0] in places for header in found):
        return table
    is_spare = table[list(found)].isna().to_numpy()
    is_spare = is_spare & (is_spare.sum(axis=0) == 24)  # beside a leap year
    long = _restacked(table, list(found), "weather year", [year[1] or year[2] for year in found.values()])
    return long[~is_spare.ravel()]


def _picked(
    table: pd.DataFrame, values: list[str], keys: list[str], how: Profile
) -> tuple[pd.DataFrame, list[str]]:
    """A pick is a header, else an entry of a column of names, else a part of one header."""
    headers: list[str] = []
    entries: dict[str, list[str]] = {}
    written = {key: table[key].map(as_text) for key in keys} if how.column else {}
    for pick in how.column:
        wanted = folded(pick)
        found = [h for h in values if h == pick] or [h for h in values if wanted == folded(h)]
        found = found or [h for h in values if wanted == folded(split_unit(h)[0])]
        holders = [key for key, cells in written.items() if wanted in map(folded, cells.unique())]
        if holders and not found:
            entries.setdefault(holders[-1], []).append(wanted)
            continue
        found = found or [h for h in values if wanted in folded(h)]
        if len(found) != 1:
            names = [name for cells in written.values() if cells.nunique() > 1 for name in cells.unique()]
            raise InputError(
                f"{Origin.of(table, 'hourly').source} has {'several columns' if found else 'no column'} like "
                f"{pick!r}. Pick from {listing(map(repr, found or values + names), 20)}."
            )
        headers += found
    for key, chosen in entries.items():
        table = table[table[key].map(as_text).map(folded).isin(chosen)]
    if not len(table):
        raise InputError(f"No row of {Origin.of(table, 'hourly').source} has all of {listing(how.column)}.")
    return table, list(dict.fromkeys(headers)) or values


def _without_skipped_hour(
    table: pd.DataFrame, roles: dict[str, str], values: list[str], series: np.ndarray, how: Profile
) -> pd.DataFrame:
    """Some files keep empty rows for the hour that the clocks skip."""
    is_empty = table[values].isna().all(axis=1).to_numpy()
    if not is_empty.any():
        return table
    clock = read_clock(table, roles, series, how, on_the_wall=True)
    may_be_skipped = is_empty & stamps.may_be_clock_change(clock.at_s) & (clock.is_dated and not clock.zone)
    hours = pd.Series(clock.at_s // stamps.HOUR_S).where(is_empty).groupby(clock.at_s // stamps.DAY_S)
    return table[~(may_be_skipped & (hours.transform("nunique") == 1).to_numpy())]


def _occurrence(clock: Clock, *labels: np.ndarray) -> np.ndarray:
    """How often each row's time has come before in its series."""
    is_forward = clock.at_s[0] <= clock.at_s[-1]
    return pd.Series(clock.at_s).groupby([clock.at_s, *labels]).cumcount(ascending=is_forward).to_numpy()


def _clashes(clock: Clock, *labels: np.ndarray) -> np.ndarray:
    return _occurrence(clock, *labels) > clock.may_repeat


def _key(table: pd.DataFrame, clock: Clock, year: np.ndarray, texts: dict[str, np.ndarray]) -> str:
    """The column that tells apart the rows of one time; "" if there is none to tell apart."""
    clashes = _clashes(clock, year).sum()
    if not clashes or not texts:
        return ""
    left = {key: _clashes(clock, year, cells).sum() for key, cells in texts.items()}
    key = min(left, key=left.__getitem__)
    if left[key] > _clashes(clock, year, *texts.values()).sum():
        raise InputError(
            f"{Origin.of(table, 'hourly').source} has rows for each "
            + " and each ".join(
                f"{key} ({listing(pd.unique(texts[key]), 5)})" for key in left if left[key] < clashes
            )
            + f". {PICK}"
        )
    return key if left[key] < clashes else ""


def _warn_of_blocks(table: pd.DataFrame, roles: dict[str, str], texts: dict[str, np.ndarray]) -> None:
    for key, cells in texts.items():
        blocks = [table.loc[cells == text, list(roles)].to_numpy().tolist() for text in pd.unique(cells)[:2]]
        if roles and len(blocks) > 1 and blocks[0] == blocks[1]:
            warn(
                f"{Origin.of(table, 'hourly').source} runs through its hours once for each {key}, and these "
                "are taken to follow one another. If they are places, call the column 'zone'."
            )


def _pivoted(
    table: pd.DataFrame, clock: Clock, year: np.ndarray, key: np.ndarray | None, values: list[str]
) -> Wide:
    origin = Origin.of(table, "hourly")
    column, labels = pd.factorize(key) if key is not None else (np.zeros(len(table), dtype=int), [])
    occurrence = _occurrence(clock, year, column)
    if (is_extra := occurrence > clock.may_repeat).any():
        is_copy = table[values].assign(_at=clock.at_s, _year=year, _column=column)
        is_copy = is_copy.duplicated(keep="first" if clock.at_s[0] <= clock.at_s[-1] else "last").to_numpy()
        problem = (
            "{} comes twice, with different values. Keep one row, or add a column 'zone' or 'weather year'."
        )
        origin.refuse(is_extra & ~is_copy, clock.header, table[clock.header], problem)
        warn(f"{origin.source} repeats some rows, which are taken once: {listing(origin.rows[is_extra])}.")
    order = [pd.factorize(year)[0], clock.at_s // stamps.HOUR_S, occurrence, clock.at_s]
    kept = np.flatnonzero(~is_extra)
    _, first, line = np.unique(np.column_stack(order)[kept], axis=0, return_index=True, return_inverse=True)
    first = kept[first]
    if key is None:
        cells, rows = (
            table[values].iloc[first].reset_index(drop=True),
            np.tile(origin.rows[first, None], len(values)),
        )
    else:
        given = table[values[0]].to_numpy()
        spread = np.full(
            (len(first), len(labels)), np.nan, dtype=float if given.dtype.kind != "O" else object
        )
        rows = np.tile(origin.rows[first, None], len(labels))
        spread[line.ravel(), column[kept]], rows[line.ravel(), column[kept]] = given[kept], origin.rows[kept]
        cells = pd.DataFrame(spread, columns=list(labels))
    own = clock._replace(at_s=clock.at_s[first])
    header = "" if key is None else values[0]
    return Wide(cells, rows, own, occurrence[first] > 0, year[first], origin.source, "", header=header)
