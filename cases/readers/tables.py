"""A case as tables: a folder of CSV files, the sheets of a workbook, or a dict of DataFrames."""

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases import limits
from cases.errors import InputError, listing, warn
from cases.grid import columns
from cases.grid.cells import Origin, as_numbers, typed_table
from cases.grid.columns import IN_SERVICE, Column
from cases.grid.validation import with_default_names
from cases.hours.profile import Profile
from cases.readers import further, unit_lists
from cases.readers.draft import Draft
from cases.readers.outage_table import HELP_SHEET, HOURLY_NAMES
from cases.tables.headers import folded, resembles, with_choices
from cases.tables.table import TEXTS, WORKBOOKS, read_grids, read_table, table_files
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
    "availability": ((), "availability profiles"),
    "hourly_load": ((), "hourlyload loadprofile loadprofiles"),
    "hourly_unavailability": ((), HOURLY_NAMES),
    "system": ((_BASE_MVA,), "system"),
}
_TABLES |= {title: (further.COLUMNS[title], names) for title, names in further.NAMES.items()}
_NAMES = {title: names for title, (_, names) in _TABLES.items()}
COLUMN_NAMES = {column.name: None for declared, _ in _TABLES.values() for column in declared}.keys()
_MOST_ROWS = {"buses": limits.MOST_BUSES, "generators": limits.MOST_UNITS, "branches": limits.MOST_BRANCHES}
_MOST_COMPARED = 100  # headers, as the search for a likeness is slow


def recognises(case: object) -> bool:
    is_folder = isinstance(case, Path) and case.is_dir()
    return is_folder or has_suffix(case, *WORKBOOKS, *TEXTS) or isinstance(case, Mapping)


def read(case: Path | Mapping[str, Any], picks: Mapping[str, str] | None = None) -> Draft:
    """`picks` has the header to read for some of our columns."""
    picks = picks or {}
    if isinstance(case, Mapping):
        return _draft("system", "The dict", {str(key): table for key, table in case.items()}, str, picks)
    if has_suffix(case, *TEXTS):
        raise InputError(f"{case} is one table. Give the folder that holds buses.csv and generators.csv.")
    if not case.is_dir():
        return _draft(case.stem, str(case), read_grids(case), str, picks)
    files = {file.name: file for file in table_files(case)}
    return _draft(case.resolve().name, str(case), files, lambda name: Path(name).stem, picks)


def _draft(
    name: str, source: str, parts: Mapping[str, Any], stem: Callable[[str], str], picks: Mapping[str, str]
) -> Draft:
    chosen: dict[str, str] = {}
    for part in parts:
        title = further.title_of(stem(part), _NAMES)
        if title and parts[part] is not None and chosen.setdefault(title, part) != part:
            raise InputError(f"{source} has two tables of {title}, {chosen[title]} and {part}. Keep one.")
    for title in ("buses", "generators"):
        if title not in chosen:
            raise InputError(
                f"{source} has no table named {title}; it has {listing(parts) or 'none'}. A case needs buses "
                "and generators, and branches unless it has one bus."
            )
    tables = {title: _table(parts[part], title, picks) for title, part in chosen.items()}
    if not {"branches", "transformers", "dc_lines"} & tables.keys() and len(tables["buses"]) > 1:
        raise InputError(f"{source} has no table named branches; it has {listing(parts)}. Add or rename one.")
    ignored = [part for part in parts if part not in chosen.values() and folded(part) != folded(HELP_SHEET)]
    _warn_of_misnamed({part: stem(part) for part in ignored}, chosen, source)
    notes = [f"Ignored {listing(ignored, 12)}."] if ignored else []
    frames = {title: table for title, table in tables.items() if isinstance(table, pd.DataFrame)}
    _settle_names(tables["generators"], tables.get("branches", pd.DataFrame()))
    assumptions = _read_unit_lists(frames)
    tables |= frames
    for title, table in frames.items():
        notes += table.attrs.get("notes", ())
        if unused := _unused_columns(table, title):
            notes.append(f"Kept but did not use these columns of {title}: {listing(unused, 12)}.")
        if not len(table) and (title == "generators" or (title == "branches" and len(tables["buses"]) > 1)):
            warn(f"{Origin.of(table, title).source} has no rows, so the system has no {title}.")
    if "transformers" in tables:
        tables["branches"] = _with_transformers(tables.get("branches"), tables.pop("transformers"), source)
    base: dict[str, Any] = {"base_mva": _base_mva(tables.pop("system"))} if "system" in tables else {}
    return Draft(name, notes=notes, assumptions=assumptions, picks=picks, **tables, **base)


def _table(part: Any, title: str, picks: Mapping[str, str]) -> Any:
    """Hourly and outage tables are read later, when the system is known."""
    if title in further.NAMES:
        return further.read_further(part, title, picks)
    if title == "outages":
        return [part]
    if not (declared := _TABLES[title][0]):
        return part if isinstance(part, Profile) else Profile(part)
    return read_table(part, with_choices(declared, picks), title, _MOST_ROWS.get(title, limits.MOST_CELLS))


def _read_unit_lists(tables: dict[str, pd.DataFrame]) -> list[str]:
    """Applies derates and rates by length, and gives the assumptions that go with them."""
    for title in tables.keys() & {"branches", "transformers", "dc_lines"}:
        unit_lists.rates_by_length(tables[title])
    units = tables["generators"]
    origin = Origin.of(units, "generators")
    typed = with_default_names(typed_table(units, columns.GENERATOR_COLUMNS[:3], origin), "G")
    states, assumptions = unit_lists.derated_states(
        units, typed["name"].tolist(), typed["pmax_mw"].to_numpy()
    )
    if len(states):
        listed = tables.get("unit_states", ())
        tables["unit_states"] = pd.concat([listed, states], ignore_index=True) if len(listed) else states
    return [unit_lists.EFORD] * unit_lists.uses_eford(units) + assumptions


def _warn_of_misnamed(ignored: dict[str, str], chosen: dict[str, str], source: str) -> None:
    lacking = {
        name: title for title, names in _NAMES.items() if title not in chosen for name in names.split()
    }
    for part, stem in list(ignored.items())[:_MOST_COMPARED]:
        alike = [name for name in lacking if len(name) > 6 and name in folded(stem)]
        for name in (alike or get_close_matches(folded(stem), lacking, cutoff=0.8))[:1]:
            warn(f"{source}: {part} is not used. If it is the table {lacking[name]}, give it that name.")


def _unused_columns(table: pd.DataFrame, title: str) -> list[str]:
    """Warns of those that look meant for a column that is absent, whose default would pass unnoticed."""
    declared = {column.name: column for column in _TABLES[title][0]}
    unused = [header for header in table.columns if declared and header not in declared]
    for name, column in declared.items():
        if name in ("duration_h", "optional"):
            continue
        if name not in table and not column.required and column.kind in ("number", "flag"):
            for header in [header for header in unused[:_MOST_COMPARED] if resembles(header, column)][:1]:
                warn(
                    f"{Origin.of(table, title).source}: the column {header!r} is not used. If it is {name} "
                    f"({column.meaning}), rename it."
                )
    return unused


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
