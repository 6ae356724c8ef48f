"""Turn the cells of a table into typed columns, naming file, row and column when one is wrong.

A reader says where a table came from in `table.attrs["source"]`, and gives it an index named "row"
that holds the row numbers of the file.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.columns import Column
from cases.errors import InputError, listing

BusLabel = int | str


@dataclass(frozen=True)
class Origin:
    """Where each row of a table came from."""

    source: str
    rows: NDArray[Any]

    @classmethod
    def of(cls, table: pd.DataFrame, title: str) -> "Origin":
        rows = table.index.to_numpy() if table.index.name == "row" else np.arange(1, len(table) + 1)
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
        positions = np.flatnonzero(np.asarray(wrong))
        if len(positions):
            value = np.asarray(values, dtype=object)[positions[0]]
            shown = f"{value:g}" if isinstance(value, float) else repr(value)
            others = f" ({len(positions) - 1} more rows have the same fault.)" if len(positions) > 1 else ""
            raise InputError(f"{self.cell(positions[0], column)}: {problem.replace('{}', shown)}{others}")


def as_text(value: object) -> str:
    """A cell as trimmed text, with 7.0 read as 7 and an empty cell as ""."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_bus_label(value: object) -> BusLabel:
    """A bus label: an int where the cell holds a whole number, otherwise its text."""
    text = as_text(value)
    digits = text.removesuffix(".0").removeprefix("-")
    is_whole = digits.isascii() and digits.isdigit() and len(digits) < 19
    return int(text.removesuffix(".0")) if is_whole else text


def as_numbers(cells: pd.Series, column: Column, origin: Origin) -> NDArray[np.float64]:
    """A column as floats within its range, with the default in its empty cells."""
    if pd.api.types.is_numeric_dtype(cells):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        texts = pd.Series([as_text(cell) for cell in cells], dtype=object)
        numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float, copy=True)
        origin.refuse(np.isnan(numbers) & (texts != ""), column.name, texts, "{} is not a number. Enter one.")
    if column.required:
        origin.refuse(np.isnan(numbers), column.name, numbers, "the cell is empty. Enter a number.")
    if not column.may_be_infinite:
        origin.refuse(np.isinf(numbers), column.name, numbers, "{} is not allowed. Enter a finite number.")
    origin.refuse(numbers < column.least, column.name, numbers, f"{{}} must be at least {column.least:g}.")
    numbers[np.isnan(numbers)] = column.default
    return numbers


def typed_table(table: pd.DataFrame, columns: Sequence[Column], origin: Origin) -> pd.DataFrame:
    """A copy with every declared column present and typed. Other columns follow unchanged."""
    key = columns[0].name
    table = table.reset_index(drop=table.index.name != key or key in table.columns).rename(columns=str)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{origin.source} has the column {twice} twice. Keep one.")
    typed: dict[str, Any] = {}
    for column in columns:
        if column.required and column.name not in table and len(table):
            raise InputError(
                f"{origin.source} has no column {column.name} ({column.meaning}). "
                f"Add it, or rename one of: {listing(table.columns, 12)}."
            )
        cells = table[column.name] if column.name in table else pd.Series(np.nan, index=table.index)
        if column.kind == "number":
            typed[column.name] = as_numbers(cells, column, origin)
            continue
        convert = as_bus_label if column.kind == "bus" else as_text
        values = pd.Series([convert(cell) for cell in cells], dtype=object)
        if column.required:
            origin.refuse(values == "", column.name, values, "the cell is empty. Enter a bus.")
        typed[column.name] = values.infer_objects() if column.kind == "bus" else values
    others = {name: table[name].to_numpy() for name in table.columns if name not in typed}
    return pd.DataFrame(typed | others)
