"""The one reader of tables: cases, outage tables, load profiles and outage records all come through it."""

import os
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing
from cases.grid.cells import Origin, as_text
from cases.grid.columns import Column
from cases.limits import MOST_CELLS, refuse_beyond
from cases.tables.delimited import Grid, delimited_grid
from cases.tables.headers import Match, folded, has_values, header_row, matched, units_of
from cases.tables.numerals import Ambiguous, Exact, Notation
from cases.tables.text import decoded, read_bytes
from cases.tables.workbook import is_workbook, workbook_grids

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_COMMENT = re.compile(r"```|#(?!\d|[A-Z/0]+[!?]$|N/A)")  # not "#1", nor an error value of a spreadsheet
_TOTAL = re.compile(r"(?i:(?:grand |sub)?totals?|sum):?")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")
_DEFUSED = re.compile(r"^'(?=[-=+@])")  # our own CSV files guard such text against spreadsheets


def read_table(path: TableSource, columns: Sequence[Column] = (), title: str = "given") -> pd.DataFrame:
    """The table in a CSV file, a workbook's only sheet of data or a DataFrame, indexed by row number.

    Columns of numbers become floats. A header that spells one of `columns` takes its name and unit, and a
    column declared as text stays text. Messages call a DataFrame "the `title` table".
    """
    if isinstance(path, pd.DataFrame):
        return _from_frame(path, columns, title)
    grids = read_grids(path)
    sheets = [title for title, grid in grids.items() if has_values(grid)] or list(grids)
    if len(sheets) > 1:
        raise InputError(
            f"{path} has the sheets {listing(sheets)}. Save the one to read as a file of its own."
        )
    return table_of(grids[sheets[0]], columns)


def read_grids(path: str | os.PathLike[str]) -> dict[str, Grid]:
    """The cells of a CSV file, or of each sheet of a workbook."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is a path or a pandas DataFrame, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    data = read_bytes(file)
    if is_workbook(data):
        grids = workbook_grids(data, str(path))
    else:
        grids = {file.stem: delimited_grid(decoded(data, str(path)), str(path))}
    if not any(grid.rows for grid in grids.values()):
        raise InputError(f"{path} is empty. It needs a header and rows.")
    return grids


def table_of(grid: Grid, columns: Sequence[Column] = ()) -> pd.DataFrame:
    """The table in `grid`, without titles, comments, totals and repeated headers."""
    headers, start = header_row(grid, columns)
    kept = [place for place in range(start, len(grid.rows)) if _holds_data(grid.rows[place], headers)]
    for place in kept:
        if len(grid.rows[place]) > len(headers) and (grid.separator == "," or not columns):
            raise InputError(
                f"{grid.source}, row {grid.numbers[place]}: {counted(len(grid.rows[place]), 'cell')} under "
                f"{counted(len(headers), 'header')}. Name each column, and quote any cell that holds a comma."
            )
    refuse_beyond(len(kept) * len(headers), MOST_CELLS, grid.source, "cells")
    cells = zip_longest(headers, *(grid.rows[place][: len(headers)] for place in kept), fillvalue="")
    filled = [column for column in cells if any(column)]
    names = [column[0] or f"column {number}" for number, column in enumerate(filled, 1)]
    origin = Origin(grid.source, np.array(grid.numbers)[kept])
    return _typed(names, [column[1:] for column in filled], columns, origin, grid.separator)


def _holds_data(row: list[str], headers: list[str]) -> bool:
    first = row[0] or next(filter(None, row))
    return first[0].isdigit() or not (_COMMENT.match(first) or _TOTAL.fullmatch(first) or row == headers)


def _from_frame(frame: pd.DataFrame, columns: Sequence[Column], title: str) -> pd.DataFrame:
    origin = Origin.of(frame, title)
    if named := [name for name in frame.index.names if name not in (None, "row") and name not in frame]:
        frame = frame.reset_index(named)
    cells = [
        values.to_numpy() if values.dtype.kind in "biufmM" else [_cell(value) for value in values]
        for _, values in frame.items()
    ]
    return _typed([as_text(name) for name in frame.columns], cells, columns, origin, None)


def _cell(value: object) -> str:
    return as_text(value) if isinstance(value, str) else Exact(as_text(value))


def _typed(
    headers: list[str], cells: list[Any], columns: Sequence[Column], origin: Origin, separator: str | None
) -> pd.DataFrame:
    matches = matched(headers, columns, origin.source)
    labels = {place for place, match in matches.items() if match.column.kind in ("text", "bus")}
    texts = [
        each for place, each in enumerate(cells) if place not in labels and not isinstance(each, np.ndarray)
    ]
    notation = Notation.of(texts, separator)
    typed = {}
    for place, (header, values) in enumerate(zip(headers, cells, strict=True)):
        match = matches.get(place)
        if place in labels:
            values = np.array([_DEFUSED.sub("", as_text(cell)) for cell in values], dtype=object)
        else:
            values = _numbers(values, header, match, notation, origin, is_used=bool(match or not columns))
        typed[place] = values
    table = pd.DataFrame(typed, index=range(len(origin.rows)))
    table.columns = [
        matches[place].column.name if place in matches else name for place, name in enumerate(headers)
    ]
    if columns:  # remarks often share a header, and are never used
        table = table.loc[:, ~table.columns.duplicated()]
    return origin.mark(table)


def _numbers(
    cells: Any, header: str, match: Match | None, notation: Notation, origin: Origin, is_used: bool
) -> np.ndarray:
    """Floats if every cell is a number. Otherwise the text stays, for whoever uses the column to refuse."""
    says_percent = not match and is_used and re.search("pct|percent", folded(header))
    scale = match.scale if match else 0.01 if says_percent else 1
    plain = cells if isinstance(cells, np.ndarray) else notation.numbers(cells)
    if plain is not None:
        return plain * scale if scale != 1 and plain.dtype.kind in "iuf" else plain
    units = units_of(match.column) if match else {}
    values: list[float | str] = []
    for position, cell in enumerate(cells):
        try:
            number = _number(cell, scale, units, notation)
        except Ambiguous as doubt:
            if is_used:
                raise InputError(f"{origin.cell(position, header)}: {doubt}") from None
            number = None
        values.append(cell if number is None else number)
    if not any(isinstance(value, str) for value in values):
        return np.array(values, dtype=float)
    has_numbers = match or any(isinstance(value, float) and not np.isnan(value) for value in values)
    return np.array(values if has_numbers else cells, dtype=object)


def _number(cell: str, scale: float, units: dict[str, float], notation: Notation) -> float | None:
    """A cell's own unit, as in "12%" or "2 days", comes before the header's."""
    if cell.endswith(("%", "％")):
        scale = 1
    elif (stated := _WITH_UNIT.fullmatch(cell)) and folded(stated[2]) in units:
        cell, scale = stated[1], units[folded(stated[2])]
    number = notation.number(cell)
    return None if number is None else number * scale
