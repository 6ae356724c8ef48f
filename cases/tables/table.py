"""The one reader of tables: cases, outage tables, load profiles and outage records all come through it."""

import os
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing, warn
from cases.grid.cells import Origin, as_text
from cases.grid.columns import Column
from cases.limits import MOST_CELLS, refuse_beyond
from cases.tables.delimited import Grid, delimited_grid
from cases.tables.headers import Match, folded, has_values, header_row, matched, rival_of, units_of
from cases.tables.numerals import Ambiguous, Exact, Notation
from cases.tables.text import decoded, has_suffix, read_bytes
from cases.tables.totals import without_totals
from cases.tables.workbook import is_workbook, workbook_grids

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_COMMENT = re.compile(r"```|#(?!\d|[A-Z/0]+[!?]$|N/A)")  # not "#1", nor an error value of a spreadsheet
WORKBOOKS = (".xlsx", ".xlsm", ".xls")
TEXTS = (".csv", ".tsv", ".txt")
_MOST_TITLES = 1000
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")
_DEFUSED = re.compile(r"^'(?=[-=+@])")  # our own CSV files guard such text against spreadsheets


def read_table(
    path: TableSource | Grid,
    columns: Sequence[Column] = (),
    title: str = "given",
    most_rows: int = MOST_CELLS,
) -> pd.DataFrame:
    """The table in a CSV file, a workbook's only sheet of data or a DataFrame, indexed by row number.

    Columns of numbers become floats. A header that spells one of `columns` takes its name and unit, and a
    column declared as text stays text. Messages call a DataFrame "the `title` table".

    Its `attrs` hold the `remarks` above the header, the `headers` that were renamed, and `notes`.
    """
    if isinstance(path, Grid):
        return table_of(path, columns)
    if isinstance(path, pd.DataFrame):
        refuse_beyond(len(path), most_rows, f"The {title} table", "rows")
        return _from_frame(path, columns, title)
    grids = read_grids(path, most_rows)
    sheets = [title for title, grid in grids.items() if has_values(grid)] or list(grids)
    if len(sheets) > 1:
        raise InputError(
            f"{path} has the sheets {listing(sheets)}. Save the one to read as a file of its own."
        )
    return table_of(grids[sheets[0]], columns)


def read_grids(path: str | os.PathLike[str], most_rows: int = MOST_CELLS) -> dict[str, Grid]:
    """The cells of a CSV file, or of each sheet of a workbook."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is a path or a pandas DataFrame, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    data = read_bytes(file)
    if is_workbook(data):
        grids = workbook_grids(data, str(path))
    else:
        text = decoded(data, str(path))
        refuse_beyond(text.count("\n") - _MOST_TITLES, most_rows, path, "rows")
        grids = {file.stem: delimited_grid(text, str(path))}
    if not any(grid.rows for grid in grids.values()):
        raise InputError(f"{path} is empty. It needs a header and rows.")
    return grids


def table_files(folder: Path) -> list[Path]:
    """The tables in a folder, without the hidden and lock files that programs leave there."""
    files = (file for file in sorted(folder.iterdir()) if has_suffix(file, *TEXTS, *WORKBOOKS))
    return [file for file in files if not file.name.startswith((".", "~$"))]


def table_of(grid: Grid, columns: Sequence[Column] = ()) -> pd.DataFrame:
    """The table in `grid`, without titles, comments, totals and repeated headers."""
    headers, start = header_row(grid, columns)
    kept = [place for place in range(start, len(grid.rows)) if _holds_data(grid.rows[place], headers)]
    kept, notes = without_totals(grid, kept, matched(headers, columns, grid.source))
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
    table = _typed(names, [column[1:] for column in filled], columns, origin, grid.separator)
    table.attrs |= {"remarks": "\n".join(", ".join(row) for row in grid.rows[:start]), "notes": notes}
    return table


def _holds_data(row: list[str], headers: list[str]) -> bool:
    first = row[0] or next(filter(None, row))
    return first[0].isdigit() or not (_COMMENT.match(first) or row == headers)


def _from_frame(frame: pd.DataFrame, columns: Sequence[Column], title: str) -> pd.DataFrame:
    origin = Origin.of(frame, title)
    frame = frame.rename_axis(columns=None)
    if named := [name for name in frame.index.names if name not in (None, "row") and name not in frame]:
        frame = frame.reset_index(named)
    cells = [values.array if values.dtype.kind == "M" else _cells(values) for _, values in frame.items()]
    return _typed([as_text(name) for name in frame.columns], cells, columns, origin, None)


def _cells(values: pd.Series) -> Any:
    is_plain = values.dtype.kind in "biufm" and isinstance(values.dtype, np.dtype)
    return values.to_numpy() if is_plain else [_cell(value) for value in values]


def _cell(value: object) -> str:
    return as_text(value) if isinstance(value, str) else Exact(as_text(value))


def _typed(
    headers: list[str], cells: list[Any], columns: Sequence[Column], origin: Origin, separator: str | None
) -> pd.DataFrame:
    matches = matched(headers, columns, origin.source)
    labels = {place for place, match in matches.items() if match.column.kind in ("text", "bus")}
    texts = [
        each for place, each in enumerate(cells) if place not in labels and isinstance(each, list | tuple)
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
    _warn_of_rivals(headers, typed, matches, columns, origin.source)
    table = pd.DataFrame(typed, index=range(len(origin.rows)))
    table.columns = [
        matches[place].column.name if place in matches else name for place, name in enumerate(headers)
    ]
    if columns:  # remarks often share a header, and are never used
        table = table.loc[:, ~table.columns.duplicated()]
    table.attrs["headers"] = {match.column.name: headers[place] for place, match in matches.items()}
    return origin.mark(table)


def _warn_of_rivals(
    headers: list[str],
    values: dict[int, Any],
    matches: dict[int, Match],
    columns: Sequence[Column],
    source: str,
) -> None:
    """Two columns may hold the same thing, such as FOR and EFORd. If they differ, say which is read."""
    for used, (column, _, rank) in matches.items():
        if column.chosen and rank >= 0 and column.kind == "number":
            warn(f"{source} has no column {column.chosen!r}, so {headers[used]!r} is used as {column.name}.")
        if column.kind != "number" or rank < 0 or values[used].dtype.kind not in "iuf":
            continue
        rivals = [
            header
            for place, header in enumerate(headers)
            if place not in matches and values[place].dtype.kind in "iuf"
            if (rival := rival_of(header, columns)) and rival.column == column
            if not np.allclose(values[place] * rival.scale, values[used], equal_nan=True)
        ]
        if rivals:
            warn(
                f"{source}: {headers[used]!r} is used as {column.name}, and not "
                f"{listing(map(repr, rivals))}. To "
                f'choose, give columns={{"{column.name}": "{rivals[0]}"}} or '
                f'--column "{column.name}={rivals[0]}".'
            )


def _numbers(
    cells: Any, header: str, match: Match | None, notation: Notation, origin: Origin, is_used: bool
) -> np.ndarray:
    """Floats if every cell is a number. Otherwise the text stays, for whoever uses the column to refuse."""
    says_percent = not match and re.search("pct|percent", folded(header))
    scale = match.scale if match else 0.01 if says_percent else 1
    plain = notation.numbers(cells) if isinstance(cells, list | tuple) else cells
    if plain is not None:
        return plain * scale if scale != 1 and plain.dtype.kind in "iuf" else plain
    units = units_of(match.column) if match else {}
    values: list[float | str] = []
    for position, cell in enumerate(cells):
        try:
            is_time = cell[2:3] == ":" or cell[-3:-2] == ":"  # spares a long column of stamps the search
            number = None if is_time else _number(cell, scale, units, notation)
        except Ambiguous as doubt:
            if is_used:
                raise InputError(f"{origin.cell(position, header)}: {doubt}") from None
            number = None
        values.append(cell if number is None else number)
    if not any(isinstance(value, str) for value in values):
        if scale == 1 and is_used:
            _check_percentages(cells, np.array(values, dtype=float), header, origin)
        return np.array(values, dtype=float)
    has_numbers = match or any(isinstance(value, float) and not np.isnan(value) for value in values)
    return np.array(values if has_numbers else cells, dtype=object)


def _check_percentages(cells: Sequence[str], values: np.ndarray, header: str, origin: Origin) -> None:
    """Beside 2% and 4%, a bare 1 is far more likely to lack its sign than to be 100 %."""
    has_sign = np.array([cell.endswith(("%", "％")) for cell in cells])
    if (
        has_sign.any()
        and (is_odd := ~has_sign & (values >= 0.2) & (values > 3 * values[has_sign].max())).any()
    ):
        value = values[is_odd][0]
        warn(
            f"{origin.cell(int(is_odd.argmax()), header)}: {value:g} is read as {100 * value:g}%, among "
            f"smaller percentages. If {value:g}% is meant, write it so."
        )


def _number(cell: str, scale: float, units: dict[str, float], notation: Notation) -> float | None:
    """A cell's own unit, as in "12%" or "2 days", comes before the header's."""
    if cell.endswith(("%", "％")):
        scale = 1
    elif (stated := _WITH_UNIT.fullmatch(cell)) and folded(stated[2]) in units:
        cell, scale = stated[1], units[folded(stated[2])]
    number = notation.number(cell)
    return None if number is None else number * scale
