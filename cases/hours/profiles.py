"""Hourly load factors, from a sequence, a table, a file or a name."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, counted, listing
from cases.grid.cells import Origin, as_bus_label, as_numbers
from cases.grid.columns import Column
from cases.grid.system import System
from cases.grid.validation import LARGEST_LOAD_FACTOR, factor_table
from cases.hours.clock import hourly_table
from cases.tables.table import read_table

_RTS_YEAR = Path(__file__).parents[1] / "data" / "rts_load" / "year.csv"
_MW = {"mw": 1.0, "kw": 1e-3, "gw": 1e3}
_UNIT = re.compile(r"(?i)(?:^|(?<![ _(\[])[ _(\[]++)([kmg]w|pu|p\.u\.|pct|percent|%)[)\]]?$")
_PLACE = re.compile(r"(?i)(?:load[ _]*)?(bus|b(?=\d)|area|zone|region)[ _#:-]*(.+)")
_NUMBERED = re.compile(r"(?i)(bus|area)[ _]*\d+")
_REST = ("other", "others", "rest", "default")
_FORMS = 'a factor, a sequence of hourly factors, "rts", "case", a DataFrame or the path of a table'

Buses = NDArray[np.int64]


def load_factors(system: System, load: object) -> tuple[NDArray[np.float64], NDArray[np.int64], str]:
    """Factors (hours, columns), the column that each bus follows, and a few words that describe them."""
    if isinstance(load, str) and load.lower() == "rts":
        table, title = _rts_year(), "the RTS load model"
    elif isinstance(load, str) and load.lower() == "case":
        table, title = system.hourly_load, "the case's hourly load"
        if table.empty:
            raise InputError(f'{system.name} has no hourly load of its own. Use load="rts", or give a file.')
    elif isinstance(load, str | os.PathLike):
        if not os.path.exists(os.path.expanduser(load)):
            raise InputError(f"There is no file {load}. load is {_FORMS}.")
        table, title = hourly_table(read_table(load)), Path(load).name
    else:
        table, title = hourly_table(read_table(_frame(load, system), title="load")), "a load profile"
    factors, load_column = bus_factors(system, table)
    values = factors.to_numpy()
    if (values == values[:, :1]).all():  # one common factor is far quicker to study
        values, load_column = values[:, :1], np.zeros_like(load_column)
    return values, load_column, f"{title}, {len(values):,} h"


def bus_factors(system: System, table: pd.DataFrame) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """An hourly table as factors, and the column that each bus follows. Columns in MW are divided down."""
    origin = Origin.of(table, "load")
    headers = [str(header) for header in table.columns]
    labels = [_UNIT.sub("", header).strip() or "load" for header in headers]
    load_column = _columns_of_buses(system, labels, origin.source)
    load_mw = np.bincount(load_column, system.arrays.pd_mw.clip(min=0), minlength=len(labels))
    factors = {}
    for place, (header, (_, cells)) in enumerate(zip(headers, table.items(), strict=True)):
        unit = _UNIT.search(header)
        if unit and unit[1].lower() in _MW:
            mw = as_numbers(cells, Column(header, "", required=True, least=0), origin) * _MW[unit[1].lower()]
            origin.refuse(
                mw > LARGEST_LOAD_FACTOR * load_mw[place],
                header,
                cells,
                f"{{}} is over {LARGEST_LOAD_FACTOR:g} times the case's load there, {load_mw[place]:g} MW. "
                "Check the unit, or raise the case's load.",
            )
            cells = mw / (load_mw[place] or 1)
        factors[place] = np.asarray(cells)
    named = origin.mark(pd.DataFrame(factors).set_axis(labels, axis=1))
    return factor_table(named, "load", LARGEST_LOAD_FACTOR), load_column


@cache
def _rts_year() -> pd.DataFrame:
    return hourly_table(read_table(_RTS_YEAR))


def _frame(load: object, system: System) -> pd.DataFrame:
    if isinstance(load, pd.Series):
        load = load.to_frame(load.name if isinstance(load.name, str) else "load")
    if isinstance(load, pd.DataFrame) and not (
        load.shape[1] == 1 and isinstance(load.columns, pd.RangeIndex)
    ):
        return load.rename_axis("time") if isinstance(load.index, pd.DatetimeIndex) else load
    try:
        frame = pd.DataFrame(load if isinstance(load, dict) else np.asarray(load))
    except (TypeError, ValueError):
        raise InputError(f"load is {_FORMS}; this {type(load).__name__} is none of them.") from None
    if isinstance(load, dict):
        return frame
    buses = system.buses.index
    if frame.shape[1] not in (1, len(buses)):
        raise InputError(
            f"load has {counted(frame.shape[1], 'column')}. An array needs one, or one for each of the "
            f"{len(buses):,} buses. For areas or some of the buses, give a DataFrame with their labels."
        )
    return frame.set_axis(["load"] if frame.shape[1] == 1 else [f"bus {bus}" for bus in buses], axis=1)


def _columns_of_buses(system: System, labels: list[str], source: str) -> Buses:
    """A bare label, such as 2, is a bus or an area: whichever reading gives every load a column."""
    buses = system.buses
    places = {
        "bus": _grouped(buses.index),
        "area": _grouped(buses["area"]),
    }
    readings = [[_place(label, kind, places) for label in labels] for kind in places]
    if len(labels) == 1 and not (any(reading[0] for reading in readings) or _NUMBERED.fullmatch(labels[0])):
        return np.zeros(len(buses), dtype=np.int64)
    for label, *found in zip(labels, *readings, strict=True):
        if not any(found):
            raise InputError(
                f"{source}: the column {label!r} names no bus and no area. Remove it, or call it 'bus 1', "
                "'area 1' or 'other'. A table with one column of factors applies to every bus."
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
    keys = [_key(label) for label in labels]
    return pd.Series(keys).groupby(keys).indices


def _key(label: object) -> str:
    return str(as_bus_label(label)).casefold()


def _place(label: str, preferred: str, places: dict[str, dict[str, Buses]]) -> tuple[str, Buses] | None:
    """The kind of place that a column is for, and its buses."""
    guesses = [(preferred, label), *((kind, label) for kind in places)]
    if stated := _PLACE.fullmatch(label):
        guesses.append(("bus" if stated[1][0] in "bB" else "area", stated[2]))
    for kind, name in guesses:
        if _key(name) in places[kind]:
            return kind, places[kind][_key(name)]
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
