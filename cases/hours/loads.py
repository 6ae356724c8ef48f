"""Hourly load factors, from a sequence, a table, a file or a name."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, counted, listing, warn
from cases.grid.cells import Origin, bus_key
from cases.grid.system import System
from cases.grid.validation import LARGEST_LOAD_FACTOR, factor_table
from cases.hours.hourly import (
    LOAD_WORDS,
    by_the_hour,
    may_be_power,
    one_of,
    own_table,
    read_wide,
    stated_unit,
)
from cases.hours.layouts import PICK, Wide
from cases.hours.profile import MW_OF, Profile, split_unit
from cases.hours.stamps import HOUR_S
from cases.tables.headers import folded

_RTS_YEAR = Path(__file__).parents[1] / "data" / "rts_load" / "year.csv"
_PLACE = re.compile(r"(?i)(?:load[ _]*)?(bus|b(?=\d)|area|zone|region)[ _#:-]*(.+)")
_NUMBERED = re.compile(r"(?i)(bus|area)[ _]*\d+")
_TOTAL = re.compile(r"(grand|system)?(total|sum|system|rto)(load|demand)?")
_REST = ("other", "others", "rest", "default")
_FORMS = (
    'a factor, a sequence of hourly factors, "rts", "case", a DataFrame, the path of a table or a Profile'
)
_MOST_PERCENT = 200
_SAY_UNIT = "State the unit in the header, or with Profile(..., unit=) or --load-unit"

Buses = NDArray[np.int64]


def load_factors(system: System, load: object) -> tuple[pd.DataFrame, Buses, str]:
    """Factors by the hour, the column that each bus follows, and a few words that describe them."""
    how = load if isinstance(load, Profile) else Profile(load)
    name = how.source.lower() if isinstance(how.source, str) else ""
    if name in ("rts", "case") and how != Profile(how.source):
        raise InputError(f'The load "{name}" has no columns, units or stamps to choose. Leave those out.')
    if name == "rts":
        return _rts_year(), np.zeros(len(system.arrays.pd_mw), dtype=np.int64), "the RTS load model"
    if name == "case":
        table, title = own_table(system, "hourly_load"), "the case's hourly load"
        if table.empty:
            raise InputError(f'{system.name} has no hourly load of its own. Use load="rts", or give a file.')
        factors, load_column = _as_factors(system, table, [split_unit(header)[1] for header in table])
    elif isinstance(how.source, str | os.PathLike):
        if not os.path.exists(os.path.expanduser(how.source)):
            raise InputError(f"There is no file {how.source}. load is {_FORMS}.")
        factors, load_column, title = read_load(system, how, Path(how.source).name)
    else:
        how = replace(how, source=_frame(how.source, system, how))
        factors, load_column, title = read_load(system, how, "a load profile")
    values = factors.to_numpy()
    if (values == values[:, :1]).all():  # one common factor is far quicker to study
        factors, load_column = factors.iloc[:, :1], np.zeros_like(load_column)
    return factors, load_column, title


def read_load(system: System, how: Profile, title: str = "") -> tuple[pd.DataFrame, Buses, str]:
    """As `load_factors`, for any table. The description adds to `title` what was chosen or guessed."""
    places = _places(system)
    wide = read_wide(how, "load", LOAD_WORDS, {*places["bus"], *places["area"]})
    labels = {header: _label(header, wide.kind, places) for header in wide.cells}
    headers, has_total = _wanted(system, wide, labels, how)
    table = by_the_hour(wide, headers, how)
    units = [stated_unit(wide, header, how) for header in headers]
    said = headers * (
        (len(headers) < len(labels) and len(headers) == 1) or len(how.column) == 1 == len(headers)
    )
    is_guessed = not any(units) and (table.max() > LARGEST_LOAD_FACTOR).any()
    if is_guessed := is_guessed and (has_total or table.max(axis=None) > _MOST_PERCENT):
        remark = re.search(rf"(?<!\w){re.escape(wide.header or headers[0])} in ([kMG]W)\b", wide.remarks)
        units = [remark[1] if remark else "MW"] * len(headers)
        said = [*said, f"taken as {units[0]}"]
    if how.unit == "%" and table.max(axis=None) > 2:  # or else the cells or headers have said so
        table /= 100
    table.columns = [labels[header] for header in headers]
    if len(headers) > 1 and not any(_is_placed(label, places) for label in table):
        if not all(unit in (*MW_OF, "peak") for unit in units):
            raise InputError(f"{wide.source}: {listing(headers)} can be added up only in MW. {_SAY_UNIT}.")
        total = (table * [MW_OF.get(unit, 1.0) for unit in units]).sum(axis=1).to_frame("load")
        total.attrs, said = table.attrs, [f"the sum of {listing(headers, 4)}", *said]
        table, units = total, ["peak" if how.unit == "peak" else "MW"]
    factors, load_column = _as_factors(system, table, units)
    if is_guessed and not 0.2 < factors.max(axis=None) < 3:
        warn(
            f"{wide.source} states no unit, and is taken as {units[0]}. Its peak is then "
            f"{factors.max(axis=None):.2g} times the case's load. {_SAY_UNIT}."
        )
    if table.attrs["step_s"] < HOUR_S:
        said = [*said, f"hourly means of {table.attrs['step_s'] / 60:g} min"]
    return factors, load_column, title + f" ({', '.join(said)})" * bool(said)


def _wanted(system: System, wide: Wide, labels: dict[str, str], how: Profile) -> tuple[list[str], bool]:
    """The columns for buses and areas, else the total, else the only load; and whether there is a total."""
    headers, places = list(labels), _places(system)
    others = [header for header in headers if not _is_placed(labels[header], places)]
    if len(headers) == 1 or not others:
        return headers, False
    total = _total(wide, others)
    if len(others) < len(headers):
        parts = [header for header in headers if header != total]
        kept = [header for header in parts if header not in others or may_be_power(header)]
        with suppress(InputError):
            _columns_of_buses(system, [labels[header] for header in kept], wide.source)
            return kept, bool(total)
        return parts, bool(total)
    if total:
        return [total], True
    if wide.kind == "area" or len(how.column) >= len(headers):
        return headers, False
    return [one_of(headers, wide.source, LOAD_WORDS)], False


def _total(wide: Wide, candidates: list[str]) -> str:
    """The column that is the sum of the others, or is called so."""
    headers = [header for header in wide.cells if may_be_power(header)]
    values = wide.cells[headers][:1000].apply(lambda cells: pd.to_numeric(cells, errors="coerce")).dropna()
    for header in candidates:
        is_sum = header in headers and len(headers) > 2 and len(values) > 0
        is_sum = is_sum and np.allclose(2 * values[header], values.sum(axis=1), rtol=0.002)
        if is_sum or _TOTAL.fullmatch(folded(split_unit(header)[0])):
            return header
    return ""


def _as_factors(system: System, table: pd.DataFrame, units: list[str]) -> tuple[pd.DataFrame, Buses]:
    origin = Origin.of(table, "load")
    labels = [split_unit(header)[0] or "load" for header in table]
    load_column = _columns_of_buses(system, labels, origin.source)
    load_mw = np.bincount(load_column, system.arrays.pd_mw.clip(min=0), minlength=len(labels))
    values = table.to_numpy(dtype=float, copy=True)
    for place, (label, unit) in enumerate(zip(labels, units, strict=True)):
        cells = values[:, place]
        origin.refuse(cells < 0, label, cells, "{} must be at least 0.")
        if unit in MW_OF:
            origin.refuse(
                cells * MW_OF[unit] > LARGEST_LOAD_FACTOR * load_mw[place],
                label,
                cells,
                f"{{}} is over {LARGEST_LOAD_FACTOR:g} times the case's load there, {load_mw[place]:g} MW. "
                f"{_SAY_UNIT}; 'peak' scales the series to the case's load.",
            )
            cells *= MW_OF[unit]
            cells /= load_mw[place] or 1
        elif unit == "peak":
            cells /= cells.max() or 1
        problem = (
            f"{{}} is above {LARGEST_LOAD_FACTOR:g}, so it is no factor. Is it in % or in MW? {_SAY_UNIT}."
        )
        origin.refuse(cells > LARGEST_LOAD_FACTOR, label, cells, problem)
    named = pd.DataFrame(values, table.index, labels)
    named.attrs["source"] = origin.source
    return factor_table(named, "load", LARGEST_LOAD_FACTOR), load_column


@cache
def _rts_year() -> pd.DataFrame:
    return pd.read_csv(_RTS_YEAR, usecols=[1], converters={"load_pu": float})  # to the last bit


def _frame(load: object, system: System, how: Profile) -> object:
    if isinstance(load, pd.Series | pd.DataFrame | dict):
        return load
    try:
        frame = pd.DataFrame(np.asarray(load))
    except (TypeError, ValueError):
        raise InputError(f"load is {_FORMS}; this {type(load).__name__} is none of them.") from None
    buses = system.buses.index
    if how.day_a_row:
        return frame.rename(columns=lambda place: place + 1)
    if frame.shape[1] not in (1, len(buses)):
        raise InputError(
            f"load has {counted(frame.shape[1], 'column')}. An array needs one, or one for each of the "
            f"{len(buses):,} buses. For areas or some of the buses, give a DataFrame with their labels."
        )
    return frame.set_axis(["load"] if frame.shape[1] == 1 else [f"bus {bus}" for bus in buses], axis=1)


def _places(system: System) -> dict[str, dict[str, Buses]]:
    buses = system.buses
    return {"bus": _grouped(buses.index), "area": _grouped(buses["area"][: len(buses) * any(buses["area"])])}


def _label(header: str, kind: str, places: dict[str, dict[str, Buses]]) -> str:
    label = split_unit(header)[0] or "load"
    is_of_kind = kind and (bus_key(label) in places[kind] or (kind == "bus" and label.isdigit()))
    return f"{kind} {label}" if is_of_kind else label


def _is_placed(label: str, places: dict[str, dict[str, Buses]]) -> bool:
    return bool(_place(label, "bus", places) or _NUMBERED.fullmatch(label))


def _columns_of_buses(system: System, labels: list[str], source: str) -> Buses:
    """A bare label, such as 2, is a bus or an area: whichever reading gives every load a column."""
    buses = system.buses
    places = _places(system)
    readings = [[_place(label, kind, places) for label in labels] for kind in places]
    if len(labels) == 1 and not (any(reading[0] for reading in readings) or _NUMBERED.fullmatch(labels[0])):
        return np.zeros(len(buses), dtype=np.int64)
    for label, *found in zip(labels, *readings, strict=True):
        if not any(found):
            raise InputError(
                f"{source}: the column {label!r} names no bus and no area. Remove it, or call it 'bus 1', "
                f"'area 1' or 'other'. A single column applies to every bus. {PICK}"
            )
    has_load = system.arrays.pd_mw != 0
    columns = [_assigned(reading, len(buses), labels, source) for reading in readings]
    whole = [column for column in columns if (column[has_load] >= 0).all()]
    if not whole:
        lacking = min((buses.index[has_load & (column < 0)] for column in columns), key=len)
        raise InputError(
            f"{source} has no column for the load at bus {listing(lacking)}. Add one for each, or for its "
            "area, or a column 'other' for all the rest."
        )
    if len(whole) == 2 and (whole[0] != whole[1])[has_load].any():
        raise InputError(f"{source}: {listing(labels)} may be buses or areas. Write 'bus 1' or 'area 1'.")
    return whole[0].clip(min=0)


def _grouped(labels: pd.Index | pd.Series) -> dict[str, Buses]:
    keys = [bus_key(label) for label in labels]
    return pd.Series(keys).groupby(keys).indices


def _place(label: str, preferred: str, places: dict[str, dict[str, Buses]]) -> tuple[str, Buses] | None:
    """The kind of place that a column is for, and its buses."""
    guesses = [(preferred, label), *((kind, label) for kind in places)]
    if stated := _PLACE.fullmatch(label):
        guesses.append(("bus" if stated[1][0] in "bB" else "area", stated[2]))
    for kind, name in guesses:
        if bus_key(name) in places[kind]:
            return kind, places[kind][bus_key(name)]
    return ("other", np.empty(0, dtype=np.int64)) if label.casefold() in _REST else None


def _assigned(reading: list[tuple[str, Buses] | None], size: int, labels: list[str], source: str) -> Buses:
    """A bus's own column comes before its area's, and that before 'other'. -1 where there is none."""
    load_column = np.full(size, -1)
    for kind in ("other", "area", "bus"):
        taken = np.zeros(size, dtype=bool)
        for column, place in enumerate(reading):
            if place and place[0] == kind:
                members = slice(None) if kind == "other" else place[1]
                if taken[members].any():
                    raise InputError(f"{source} has two columns for {labels[column]}. Keep one.")
                load_column[members], taken[members] = column, True
    return load_column
