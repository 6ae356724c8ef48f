"""Outage data kept apart from the network: the table to fill in, and what its rows do to a system."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing, warn
from cases.grid.cells import Origin, as_text, typed_table
from cases.grid.columns import OUTAGE_COLUMNS, OUTAGE_PROFILE, OUTAGE_TABLE_COLUMNS
from cases.grid.further_tables import are_wholes, names_in
from cases.grid.outage_rates import check_outage_data, outage_rates
from cases.grid.system import System, clocked_table, quietly_replaced
from cases.grid.validation import bus_fault_names
from cases.hours.availability import read_factors
from cases.hours.pairing import times_of
from cases.hours.profile import Profile
from cases.readers import further, unit_lists
from cases.readers.matching import KEYS, keys_by_name, keys_of, numbered, rows_of_components
from cases.readers.typical import TYPICAL, typical_assumption, with_typical_outages
from cases.tables.delimited import Grid
from cases.tables.headers import folded, has_values, header_row, matched, with_choices
from cases.tables.table import TableSource, read_grids, read_table, table_files

Outages: TypeAlias = TableSource | Sequence[TableSource]
LACKS_DATA = "The outage table has no data for"  # a later table may supply it, so this warning is not kept
HOURLY_NAMES = "hourlyunavailability unavailability outageprofiles"
HELP_SHEET = "read me"
_DATA = [column.name for column in OUTAGE_COLUMNS]
_COLUMNS = (*OUTAGE_TABLE_COLUMNS, OUTAGE_PROFILE)
_NAMES = further.NAMES | {"hourly_unavailability": HOURLY_NAMES}
_BY_NAME = ("common_causes", "dc_lines", "storage", "demand_response")


def outage_template(system: System) -> pd.DataFrame:
    """A row for each unit, branch, DC line and three-winding transformer, with the data that it has."""
    causes, branches = system.common_causes, numbered(system.branches)
    wholes = causes[are_wholes(causes)]
    windings = [name for cell in wholes["components"] for name in names_in(cell)]
    parts = [numbered(system.generators), branches.drop(index=windings), wholes, system.dc_lines]
    columns = ["bus", "unit_id", "pmax_mw", "from_bus", "to_bus", "circuit", *_DATA]
    columns += [name for name in ("outage_profile", "outage_basis") if any(name in part for part in parts)]
    table = pd.concat([part.reindex(columns=columns).astype(object) for part in parts])
    table = table[~table.index.duplicated()]
    return table.assign(**{end: table[end].map(as_text) for end in ("bus", "from_bus", "to_bus")})


def with_outages(
    system: System,
    outages: Any,
    left_out: Sequence[pd.DataFrame] = (),
    chosen: Mapping[str, str] | None = None,
) -> System:
    """Apply tables in order, and "typical" to what is left. Rows for the elements `left_out` are no fault."""
    sources = list(outages) if isinstance(outages, list | tuple) else [outages]
    sources = [source for source in sources if source is not None]
    given = [source for source in sources if not (isinstance(source, str) and source.lower() == TYPICAL)]
    parts = [part for source in given for part in _parts(source)]
    system = _with_further(system, [part for part in parts if part[0]], chosen or {})
    tables = [table for title, table in parts if not title]
    for table in tables:
        system = _with_table(
            system, read_table(table, with_choices(_COLUMNS, chosen or {}), "outages"), left_out
        )
    if len(given) < len(sources):
        return with_typical_outages(system)
    lacking = system.unavailability.index[system.unavailability.isna()] if tables else ()
    if len(lacking):
        warn(f"{LACKS_DATA} {counted(len(lacking), 'component')}: {listing(lacking)}.")
    return system


def _parts(source: Any) -> Iterator[tuple[str | None, Any]]:
    """The tables of a file, a workbook, a folder or a dict, each with its title; None for outage data."""
    if isinstance(source, Grid):
        yield None, source
    elif isinstance(source, pd.DataFrame):
        yield further.title_by_headers(source.columns), source
    elif isinstance(source, Mapping):
        yield from ((further.title_of(str(name), _NAMES), table) for name, table in source.items())
    elif isinstance(source, str | os.PathLike) and os.fspath(source) and Path(source).expanduser().is_dir():
        if not (files := table_files(Path(source).expanduser())):
            raise InputError(f"The folder {source} holds no tables. Give one that has outages.csv.")
        yield from (part for file in files for part in _parts(file))
    else:
        grids = read_grids(source)
        for name, grid in grids.items():
            if folded(name) == folded(HELP_SHEET):
                continue
            headers = header_row(grid, _COLUMNS)[0]
            title = further.title_of(name, _NAMES) or further.title_by_headers(headers)
            has_data = [match.column.name for match in matched(headers, OUTAGE_COLUMNS, grid.source).values()]
            if title == "hourly_unavailability" and has_data and matched(headers, _COLUMNS[:2], grid.source):
                title = None
            if title or has_data or len(grids) == 1:
                yield title, grid
            elif has_values(grid):
                warn(f"{grid.source} is not used: it has no outage data, nor is it named {listing(_NAMES)}.")


def _with_further(system: System, parts: list[tuple[Any, Any]], chosen: Mapping[str, str]) -> System:
    """A table's rows replace those that the case has of the same name or variable."""
    changes, assumptions = {}, []
    for title, source in parts:
        if title == "hourly_unavailability":
            if not isinstance(source, Grid) or len(source.rows) > 1:
                changes[title] = read_factors(Profile(source), title, {})
            continue
        table, old = further.read_further(source, title, chosen), changes.get(title, getattr(system, title))
        if title == "maintenance":
            table, assumed = further.with_start_hours(
                table, times_of(clocked_table(system, "hourly_load").index)
            )
            assumptions += assumed
        key, old = (
            "variable" if title == "conditions" else "name",
            old.reset_index(drop=old.index.name != "name"),
        )
        old = old[~old[key].isin(table.get(key, ()))] if key in old else old
        if len(table):
            origin = Origin.of(table, title)
            rows = np.array(
                [*origin.rows, *(f"{row} of the case" for row in range(1, len(old) + 1))], dtype=object
            )
            changes[title] = Origin(origin.source, rows).mark(pd.concat([table, old])) if len(old) else table
    if not changes:
        return system
    notes = (*system.notes, f"Took {listing(changes)} from the outage data.")
    return quietly_replaced(system, **changes, notes=notes, assumptions=(*system.assumptions, *assumptions))


def _with_table(system: System, raw: pd.DataFrame, left_out: Sequence[pd.DataFrame]) -> System:
    origin = Origin.of(raw, "outages")
    if not raw.columns.isin(KEYS).any():
        raise _lacks("a column that says which component a row is for", KEYS, raw)
    keys = keys_of(typed_table(raw, _COLUMNS, origin))
    targets = {title: getattr(system, title) for title in ("generators", "branches", *_BY_NAME)}
    known = [
        key for title in ("generators", "branches") for key in keys_of(numbered(targets[title]).reset_index())
    ]
    taken = {key.name for key in known}
    buses = targets["buses"] = system.buses.set_axis(bus_fault_names(system.buses))
    others = [key for table in [*targets.values()][2:] for key in keys_by_name(table)]
    known += [key._replace(name="") if key.name in taken else key for key in others]
    row_of, unmatched = rows_of_components(
        keys, known + [key for each in left_out for key in keys_of(each)], origin
    )
    rows_of = dict(
        zip(targets, np.split(row_of, np.cumsum([len(each) for each in targets.values()])), strict=False)
    )
    units, assumptions = targets["generators"], [unit_lists.EFORD] * unit_lists.uses_eford(raw)
    unit_lists.rates_by_length(
        raw, _by_row(targets["branches"].get("length_km"), rows_of["branches"], len(raw))
    )
    names = np.full(len(raw) + 1, "", dtype=object)
    for name, row in zip(units.index, rows_of["generators"], strict=True):
        names[row] += ";" * bool(names[row]) + name
    pmax_mw = _by_row(units["pmax_mw"], rows_of["generators"], len(raw))
    states, assumed = unit_lists.derated_states(raw, names[:-1].tolist(), pmax_mw)
    if not (raw.columns.isin([*_DATA, "outage_profile"]).any() or len(states)):
        raise _lacks("outage data", _DATA, raw)
    table = typed_table(raw, _COLUMNS, origin)
    check_outage_data(table.assign(name=[str(key) for key in keys]), origin)
    has_data = table[_DATA].notna().any(axis=1).to_numpy()
    is_typical = (table["outage_basis"].str.lower() == TYPICAL).to_numpy()
    changes: dict[str, Any] = {}
    for title, target in targets.items():
        rows = rows_of[title]
        if (takes := np.append(has_data, False)[rows]).any():
            changes[title] = target
            target.loc[takes, _DATA] = table[_DATA].to_numpy()[rows[takes]]
            if is_typical.any() or "outage_basis" in target:
                target["outage_basis"] = target.get("outage_basis", "")
                target.loc[takes, "outage_basis"] = np.where(is_typical[rows[takes]], TYPICAL, "")
        if (
            "outage_profile" in table
            and (named := np.append(table["outage_profile"], "")[rows]).astype(bool).any()
        ):
            changes[title] = target
            target["outage_profile"] = np.where(named != "", named, target.get("outage_profile", ""))
    if "branches" in changes and _moved_to_wholes(targets["branches"], targets["common_causes"], origin):
        changes["common_causes"] = targets["common_causes"]
    if "buses" in changes:
        changes["buses"] = buses.set_axis(system.buses.index)
    if len(states):
        old = system.unit_states
        old = old[~old["name"].isin([name for cell in states["name"] for name in names_in(cell)])]
        changes["unit_states"] = pd.concat([old, states], ignore_index=True) if len(old) else states
    notes = [f"Took outage data from {origin.source}.", *raw.attrs.get("notes", ())]
    if unmatched:
        strays = listing(f"{keys[row]} (row {origin.rows[row]})" for row in unmatched)
        if len(unmatched) == len(keys):
            raise InputError(
                f"No row of {origin.source} matches a component: {strays}. The case has "
                f"{listing(system.components, 4)}; `bayesnet-rel template CASE` lists them all."
            )
        notes.append(f"In {origin.source}, {counted(len(unmatched), 'row')} matched nothing: {strays}.")
        warn(notes[-1])
    typical = [int(np.append(is_typical & has_data, False)[rows].sum()) for rows in rows_of.values()]
    assumptions += assumed + [typical_assumption(typical[0], sum(typical[1:]))] * any(typical)
    assumed = list(dict.fromkeys([*system.assumptions, *assumptions]))
    return quietly_replaced(system, **changes, notes=(*system.notes, *notes), assumptions=assumed)


def _lacks(what: str, needed: list[str], raw: pd.DataFrame) -> InputError:
    return InputError(
        f"{Origin.of(raw, 'outages').source} lacks {what}: one of {listing(needed)}. It has "
        f"{listing(raw.columns, 12)}. `bayesnet-rel template CASE` writes a table to fill in."
    )


def _by_row(values: pd.Series | None, rows: np.ndarray, size: int) -> np.ndarray:
    """A figure of the components, at the rows that are for them."""
    found = np.full(size + 1, np.nan)
    found[rows] = np.nan if values is None else pd.to_numeric(values, errors="coerce")
    return found[:-1]


def _moved_to_wholes(branches: pd.DataFrame, causes: pd.DataFrame, origin: Origin) -> bool:
    """Data for the windings of a transformer that has none of its own is the transformer's."""
    moved = []
    for name, cell in causes["components"][are_wholes(causes) & np.isnan(outage_rates(causes)[0])].items():
        windings = branches.loc[names_in(cell)]
        if (unavailability := np.nan_to_num(outage_rates(windings)[0])).any():
            causes.loc[name, _DATA] = windings[_DATA].to_numpy()[unavailability.argmax()]
            branches.loc[windings.index, _DATA] = [0.0, np.nan, np.nan, np.nan]
            moved.append(name)
    if moved:
        warn(
            f"{origin.source} has rows for the windings of {listing(moved)}. A transformer fails as a whole, "
            "at the highest of their rates. Give one row with its own name."
        )
    return bool(moved)
