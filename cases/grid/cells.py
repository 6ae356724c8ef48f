"""Turn the cells of a table into typed columns, naming file, row and column when one is wrong.

A reader says where a table came from in `table.attrs["source"]`, and gives it an index named "row"
that holds the row numbers of the file.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, listing
from cases.grid.columns import Column

BusLabel = int | str
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "in", "in service", "closed", "online", "active"), "1")
_FLAGS |= dict.fromkeys(
    ("false", "no", "n", "off", "out", "out of service", "open", "offline", "inactive"), "0"
)


@dataclass(frozen=True)
class Origin:
    """Where each row of a table came from."""

    source: str
    rows: NDArray[Any]

    @classmethod
    def of(cls, table: pd.DataFrame, title: str) -> "Origin":
        rows = (
            table.index.get_level_values("row").to_numpy()
            if "row" in table.index.names
            else np.arange(1, len(table) + 1)
        )
        return cls(table.attrs.get("source", f"the {title} table"), rows)

    def mark(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table`, now saying that its rows came from here."""
        table.index = pd.Index(self.rows, name="row")
        table.attrs["source"] = self.source
        return table

    def cell(self, position: int, column: str) -> str:
        return f"{self.source}, row {self.rows[position]}, column {column}"

    def refuse(self, wrong: Any, column: str, values: Any, problem: str) -> None:
        """Raise for the first row where `wrong` holds; `{}` in `problem` stands for its value."""
        if np.asarray(wrong).any():
            positions = np.flatnonzero(np.asarray(wrong))
            value = np.asarray(values, dtype=object)[positions[0]]
            shown = f"{value:g}" if isinstance(value, float) else repr(value)
            others = f" ({len(positions) - 1} more rows have the same fault.)" if len(positions) > 1 else ""
            raise InputError(f"{self.cell(positions[0], column)}: {problem.replace('{}', shown)}{others}")


def as_text(value: object) -> str:
    """A cell as trimmed text, with 7.0 read as 7 and an empty cell as ""."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())  # a Mac may write ü as two characters
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def spelt_alike(names: pd.Series) -> pd.Series:
    """Names that differ only in letter case or a full stop, each as it is first spelt."""
    first: dict[str, str] = {}
    plain = {name: unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names.unique()}
    return names.map({name: first.setdefault(key, name) for name, key in plain.items()}).astype(object)


def as_bus_label(value: object) -> BusLabel:
    """A bus label: an int where the cell holds a whole number, otherwise its text. 007 is text."""
    text = as_text(value)
    digits = text.removesuffix(".0").removeprefix("-")
    is_whole = (
        digits.isascii() and digits.isdigit() and len(digits) < 19 and (digits[0] != "0" or digits == "0")
    )
    return int(text.removesuffix(".0")) if is_whole else text


def bus_key(label: object) -> str:
    """What two spellings of one label have in common. Spreadsheets drop the zeros of 007."""
    text = str(as_bus_label(label)).casefold()
    return text.lstrip("0") or "0" if text.isdigit() else text


def as_labelled(cells: pd.Series, labels: pd.Index) -> pd.Series:
    """`cells`, with each unknown number in the spelling of the one bus that has that number."""
    if (is_known := cells.isin(labels)).all():
        return cells
    numbered = pd.Series(labels, [bus_key(label) for label in labels], dtype=object)
    numbered = numbered[~numbered.index.duplicated(keep=False) & numbered.index.str.isdigit()].to_dict()
    found = [
        cell if known else numbered.get(bus_key(cell), cell)
        for cell, known in zip(cells, is_known, strict=True)
    ]
    return pd.Series(found, cells.index, dtype=object).infer_objects()


def _number(text: str) -> float:
    try:
        return float(text.removesuffix("%").replace("_", "?")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return np.nan


def _as_flags(cells: pd.Series, column: Column, origin: Origin) -> NDArray[np.float64]:
    if not pd.api.types.is_numeric_dtype(cells):
        cells = pd.Series([_FLAGS.get(text.casefold(), text) for text in map(as_text, cells)], dtype=object)
        is_word = [text != "" and np.isnan(_number(text)) for text in cells]
        origin.refuse(is_word, column.name, cells, "{} is neither in service nor out. Enter 1 or 0.")
    return as_numbers(cells, column, origin)


def _as_labels(cells: pd.Series, column: Column) -> pd.Series:
    """Text or bus labels. Whole columns are converted at once where they can be, for large cases."""
    if cells.dtype.kind in "iuf" and isinstance(cells.dtype, np.dtype):
        numbers = cells.to_numpy()
        if np.isnan(numbers).all():
            return pd.Series([""] * len(cells), dtype=object)
        if np.all(np.abs(numbers) < 2**53) and np.all(numbers % 1 == 0):
            whole = numbers.astype(np.int64)
            return (
                pd.Series(whole)
                if column.kind == "bus"
                else pd.Series(map(str, whole.tolist()), dtype=object)
            )
    if column.kind == "bus":
        return pd.Series([as_bus_label(cell) for cell in cells.tolist()], dtype=object).infer_objects()
    return pd.Series([as_text(cell) for cell in cells.tolist()], dtype=object)


def as_numbers(cells: pd.Series, column: Column, origin: Origin) -> NDArray[np.float64]:
    """A column as floats within its range, with the default in its empty cells."""
    if pd.api.types.is_numeric_dtype(cells):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        texts = pd.Series([as_text(cell) for cell in cells], dtype=object)
        numbers = np.array([_number(text) for text in texts], dtype=float)
        origin.refuse(np.isnan(numbers) & (texts != ""), column.name, texts, "{} is not a number. Enter one.")
    if column.required:
        origin.refuse(np.isnan(numbers), column.name, numbers, "the cell is empty or N/A. Enter a number.")
    if not column.may_be_infinite:
        origin.refuse(np.isinf(numbers), column.name, numbers, "{} is not allowed. Enter a finite number.")
    origin.refuse(numbers < column.least, column.name, numbers, f"{{}} must be at least {column.least:g}.")
    numbers[np.isnan(numbers)] = column.default
    return numbers


def typed_table(table: pd.DataFrame, columns: Sequence[Column], origin: Origin) -> pd.DataFrame:
    """A copy with every declared column present and typed. Other columns follow unchanged."""
    key = columns[0].name
    table = table.reset_index(drop=table.index.name != key or key in table.columns)
    table.attrs = {}  # pandas would copy them for every column
    table.columns = table.columns.map(str)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{origin.source} has the column {twice} twice. Keep one.")
    given = dict(table.items())
    blank = pd.Series([""] * len(table), dtype=object)
    typed: dict[str, Any] = {}
    for column in columns:
        is_label = column.kind in ("text", "bus")
        cells = given.pop(column.name, None)
        if cells is None and column.only_if_given:
            continue
        if cells is None and column.required and len(table):
            raise InputError(
                f"{origin.source} has no column {column.name} ({column.meaning}). "
                f"Add it, or rename one of: {listing(table.columns, 12)}."
            )
        if cells is None or not len(table):
            typed[column.name] = blank if is_label else np.full(len(table), column.default, dtype=float)
        elif is_label:
            labels = typed[column.name] = _as_labels(cells, column)
            if column.required and labels.dtype == object:
                wanted = "a bus" if column.kind == "bus" else column.meaning
                origin.refuse(labels == "", column.name, labels, f"the cell is empty. Enter {wanted}.")
        else:
            typed[column.name] = (as_numbers if column.kind == "number" else _as_flags)(cells, column, origin)
    return pd.DataFrame(typed | {name: cells.to_numpy() for name, cells in given.items()})
