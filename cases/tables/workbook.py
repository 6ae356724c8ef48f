"""The cells of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from cases.errors import InputError
from cases.limits import MOST_BYTES, MOST_CELLS, refuse_beyond
from cases.tables.delimited import Grid
from cases.tables.numerals import Exact

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password
_UNCOMPUTED = "a formula without a saved value"


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_OFFICE))


def workbook_grids(data: bytes, source: str) -> dict[str, Grid]:
    """Each sheet that has cells, by its title."""
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{source} is an old .xls workbook or has a password. Save it as a plain .xlsx.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            unpacked = sum(member.file_size for member in zipped.infolist())
        refuse_beyond(unpacked, MOST_BYTES, source, "bytes once unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _grids(data, source)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one family of errors for a damaged file
        raise InputError(
            f"{source} is not an .xlsx workbook, or is damaged ({error}). Save it again."
        ) from error


def _grids(data: bytes, source: str) -> dict[str, Grid]:
    grids: dict[str, Grid] = {}
    computed = None
    cells = 0
    for place, (title, number, row) in enumerate(_rows(data, values=False)):
        cells += len(row) + 1
        refuse_beyond(cells, MOST_CELLS, source, "cells")
        texts = [_text(cell) for cell in row]
        if any(cell.data_type == "f" for cell in row):
            # A formula's value takes a second pass. It is how an empty result is told from none at all.
            computed = computed or enumerate(_rows(data, values=True))
            values = next(each[2] for other, each in computed if other == place)
            texts = [
                _UNCOMPUTED
                if cell.data_type == "f" and value.value is None and value.data_type == "n"
                else _text(value)
                for cell, value in zip(row, values, strict=True)
            ]
        grids.setdefault(title, Grid(f"{source}, sheet {title}", [], [])).add(number, texts)
    return {title: grid for title, grid in grids.items() if grid.rows}


def _rows(data: bytes, values: bool) -> Iterator[tuple[str, int, tuple[Any, ...]]]:
    from openpyxl import load_workbook

    for sheet in load_workbook(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    ).worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield sheet.title, number, row


def _text(cell: Any) -> str:
    """The cell as a CSV file would hold it, with all its digits."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        shows_percent = "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
        if shows_percent:
            return Exact(f"{value * 100:.15g}%")
        return Exact(f"{value!r}%" if "%" in cell.number_format else repr(value))
    return str(value).strip()
