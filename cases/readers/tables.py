"""A case as tables: a folder of CSV files, the sheets of a workbook, or a dict of DataFrames."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning, listing
from cases.grid import columns
from cases.grid.cells import Origin, as_numbers
from cases.grid.columns import IN_SERVICE, Column
from cases.hours.clock import hourly_table
from cases.readers.draft import Draft
from cases.tables.delimited import Grid
from cases.tables.headers import folded, resembles
from cases.tables.table import read_grids, read_table, table_of
from cases.tables.text import has_suffix

DESCRIPTION = "a folder of CSV tables, an .xlsx workbook or a dict of DataFrames"

_BASE_MVA = Column("base_mva", "the base of the per-unit values", required=True, spellings="sbase")
_BRANCH_COLUMNS = (*columns.BRANCH_COLUMNS, IN_SERVICE)
# Each table's columns, and the names that its file, sheet or key may have.
_TABLES: dict[str, tuple[Sequence[Column], str]] = {
    "buses": ((*columns.BUS_COLUMNS, IN_SERVICE), "buses bus busses nodes node"),
    "generators": (
        (*columns.GENERATOR_COLUMNS, IN_SERVICE),
        "generators generator gen gens units unit generation",
    ),
    "branches": (_BRANCH_COLUMNS, "branches branch lines line"),
    "transformers": (_BRANCH_COLUMNS, "transformers transformer trafos trafo"),
    "dc_lines": ((*columns.DC_LINE_COLUMNS, IN_SERVICE), "dclines dcline hvdc"),
    "outages": (columns.OUTAGE_TABLE_COLUMNS, "outages outage"),
    "availability": ((), "availability"),
    "hourly_load": ((), "hourlyload loadprofile"),
    "system": ((_BASE_MVA,), "system"),
}
_TITLES = {name: title for title, (_, names) in _TABLES.items() for name in names.split()}
_MOST_COMPARED = 100  # headers, as the search for a likeness is slow
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_TEXTS = (".csv", ".tsv", ".txt")


def recognises(case: object) -> bool:
    is_folder = isinstance(case, Path) and case.is_dir()
    return is_folder or has_suffix(case, *_WORKBOOKS, *_TEXTS) or isinstance(case, Mapping)


def read(case: Path | Mapping[str, Any]) -> Draft:
    if isinstance(case, Mapping):
        return _draft("system", "The dict", {str(key): table for key, table in case.items()}, str)
    if has_suffix(case, *_TEXTS):
        raise InputError(f"{case} is one table. Give the folder that holds buses.csv and generators.csv.")
    if not case.is_dir():
        return _draft(case.stem, str(case), read_grids(case), str)
    files = {file.name: file for file in table_files(case)}
    return _draft(case.resolve().name, str(case), files, lambda name: Path(name).stem)


def table_files(folder: Path) -> list[Path]:
    """The tables in a folder, without the hidden and lock files that programs leave there."""
    files = (file for file in sorted(folder.iterdir()) if has_suffix(file, *_TEXTS, *_WORKBOOKS))
    return [file for file in files if not file.name.startswith((".", "~$"))]


def _draft(name: str, source: str, parts: Mapping[str, Any], stem: Callable[[str], str]) -> Draft:
    chosen: dict[str, str] = {}
    for part in parts:
        title = _TITLES.get(folded(stem(part)).removesuffix("data"))
        if title and parts[part] is not None and chosen.setdefault(title, part) != part:
            raise InputError(f"{source} has two tables of {title}, {chosen[title]} and {part}. Keep one.")
    for title in ("buses", "generators"):
        if title not in chosen:
            raise InputError(
                f"{source} has no table named {title}; it has {listing(parts) or 'none'}. A case needs buses "
                "and generators, and branches unless it has one bus."
            )
    tables = {title: _table(parts[part], title) for title, part in chosen.items()}
    if not {"branches", "transformers", "dc_lines"} & tables.keys() and len(tables["buses"]) > 1:
        raise InputError(f"{source} has no table named branches; it has {listing(parts)}. Add or rename one.")
    ignored = [part for part in parts if part not in chosen.values()]
    notes = [f"Ignored {listing(ignored, 12)}."] if ignored else []
    for title, table in tables.items():
        if unused := _unused_columns(table, title):
            notes.append(f"Kept but did not use these columns of {title}: {listing(unused, 12)}.")
        if not len(table) and (title == "generators" or (title == "branches" and len(tables["buses"]) > 1)):
            _warn(f"{Origin.of(table, title).source} has no rows, so the system has no {title}.")
    if "transformers" in tables:
        tables["branches"] = _with_transformers(tables.get("branches"), tables.pop("transformers"), source)
    _settle_names(tables["generators"], tables.get("branches", pd.DataFrame()))
    base = {"base_mva": _base_mva(tables.pop("system"))} if "system" in tables else {}
    return Draft(name, notes=notes, **tables, **base)


def _table(part: Any, title: str) -> pd.DataFrame:
    declared = _TABLES[title][0]
    table = table_of(part, declared) if isinstance(part, Grid) else read_table(part, declared, title)
    return table if declared else hourly_table(table)


def _unused_columns(table: pd.DataFrame, title: str) -> list[str]:
    """Warns of those that look meant for a column that is absent, whose default would pass unnoticed."""
    declared = {column.name: column for column in _TABLES[title][0]}
    unused = [header for header in table.columns if declared and header not in declared]
    for name, column in declared.items():
        if name not in table and not column.required and column.kind in ("number", "flag"):
            for header in [header for header in unused[:_MOST_COMPARED] if resembles(header, column)][:1]:
                _warn(
                    f"{Origin.of(table, title).source}: the column {header!r} is not used. If it is {name} "
                    f"({column.meaning}), rename it."
                )
    return unused


def _warn(message: str) -> None:
    warnings.warn(message, ReliabilityWarning, stacklevel=2)


def _settle_names(units: pd.DataFrame, branches: pd.DataFrame) -> None:
    """Columns such as "ID", "Unit" and "Line" may hold names, ids that recur at each bus, or row numbers."""
    if "name" not in units and "unit_id" in units and units["unit_id"].is_unique:
        units["name"] = [label if not label.isdigit() else "" for label in units["unit_id"]]
    for table, tag in ((units, "unit_id"), (branches, "circuit")):
        if _is_numbered(table) and not table["name"].is_unique and tag not in table:
            table[tag] = table.pop("name")
    if _is_numbered(units) and _is_numbered(branches) and units["name"].isin(branches["name"]).any():
        units["name"], branches["name"] = "G" + units["name"], "L" + branches["name"]


def _is_numbered(table: pd.DataFrame) -> bool:
    return "name" in table and all(str(name).isdigit() for name in table["name"])


def _with_transformers(lines: pd.DataFrame | None, transformers: pd.DataFrame, source: str) -> pd.DataFrame:
    transformers["tap"] = transformers["tap"].fillna(1.0) if "tap" in transformers else 1.0
    if lines is None:
        return transformers
    rows = [f"{row} of the lines" for row in lines.index] + [
        f"{row} of the transformers" for row in transformers.index
    ]
    return Origin(source, np.array(rows)).mark(pd.concat([lines, transformers]))


def _base_mva(table: pd.DataFrame) -> float:
    origin = Origin.of(table, "system")
    if "base_mva" not in table or len(table) != 1:
        raise InputError(f"{origin.source} must have the column base_mva and one row. Correct or remove it.")
    return float(as_numbers(table["base_mva"], _BASE_MVA, origin)[0])
