"""Outage data kept apart from the network: the table to fill in, and how its rows find their components."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning, counted, listing
from cases.grid.cells import Origin, as_bus_label, as_text, typed_table
from cases.grid.columns import OUTAGE_COLUMNS, OUTAGE_TABLE_COLUMNS
from cases.grid.outage_rates import check_outage_data
from cases.grid.system import System, quietly_replaced
from cases.grid.typical import TYPICAL, typical_assumption, with_typical_outages
from cases.tables.headers import header_row, matched
from cases.tables.table import TableSource, read_grids, read_table, table_of

Outages: TypeAlias = TableSource | Sequence[TableSource]
LACKS_DATA = "The outage table has no data for"  # a later table may supply it, so this warning is not kept
_DATA = [column.name for column in OUTAGE_COLUMNS]
_KEYS = ["name", "bus", "unit_id", "from_bus", "to_bus", "circuit"]


class _Key(NamedTuple):
    """What a row or a component is known by. A unit's `place` is its bus, and a branch's its two ends."""

    name: str
    place: frozenset[object]
    tag: str  # unit id or circuit

    @property
    def where(self) -> str:
        ends = "-".join(sorted(map(str, self.place)))
        tag = f" id {self.tag}" if self.tag else ""
        return f"{'branch' if len(self.place) > 1 else 'bus'} {ends}{tag}"

    def __str__(self) -> str:
        return self.name or self.where


def outage_template(system: System) -> pd.DataFrame:
    """A row for each component, by name, with the outage data that the system already has."""
    parts = [_numbered(part) for part in (system.generators, system.branches)]
    columns = ["bus", "unit_id", "pmax_mw", "from_bus", "to_bus", "circuit", *_DATA]
    columns += ["outage_basis"] * any("outage_basis" in part for part in parts)
    table = pd.concat([part.reindex(columns=columns).astype(object) for part in parts])
    return table.assign(**{end: table[end].map(as_text) for end in ("bus", "from_bus", "to_bus")})


def with_outages(system: System, outages: Outages | None, left_out: Sequence[pd.DataFrame] = ()) -> System:
    """Apply tables in order, and "typical" to what is left. Rows for the elements `left_out` are no fault."""
    sources = list(outages) if isinstance(outages, list | tuple) else [outages]
    sources = [source for source in sources if source is not None]
    tables = [source for source in sources if not (isinstance(source, str) and source.lower() == TYPICAL)]
    for source in tables:
        for table in _tables(source):
            system = _with_table(system, table, left_out)
    if len(tables) < len(sources):
        return with_typical_outages(system)
    lacking = system.unavailability.index[system.unavailability.isna()]
    if tables and len(lacking):
        _warn(f"{LACKS_DATA} {counted(len(lacking), 'component')}: {listing(lacking)}.")
    return system


def _tables(source: TableSource) -> Iterator[pd.DataFrame]:
    """A DataFrame, a CSV file, or each sheet of a workbook that has outage columns."""
    if isinstance(source, pd.DataFrame):
        yield read_table(source, OUTAGE_TABLE_COLUMNS, "outages")
        return
    grids = list(read_grids(source).values())
    with_data = [
        grid
        for grid in grids
        if matched(header_row(grid, OUTAGE_TABLE_COLUMNS)[0], OUTAGE_COLUMNS, grid.source)
    ]
    for grid in with_data or grids:
        yield table_of(grid, OUTAGE_TABLE_COLUMNS)


def _with_table(system: System, raw: pd.DataFrame, left_out: Sequence[pd.DataFrame]) -> System:
    origin = Origin.of(raw, "outages")
    for needed, what in ((_DATA, "outage data"), (_KEYS, "a column that says which component a row is for")):
        if not raw.columns.isin(needed).any():
            raise InputError(
                f"{origin.source} lacks {what}: one of {listing(needed)}. It has {listing(raw.columns, 12)}. "
                "`bayesnet-rel template CASE` writes a table to fill in."
            )
    table = typed_table(raw, OUTAGE_TABLE_COLUMNS, origin)
    keys = _keys(table)
    check_outage_data(table.assign(name=[str(key) for key in keys]), origin)
    units, branches = system.generators, system.branches
    known = _known_keys(system, left_out)
    row_of, unmatched = _rows_of_components(keys, known, origin)
    row_of = row_of[: len(units) + len(branches)]
    is_typical = np.array([basis.lower() == TYPICAL for basis in table["outage_basis"]], dtype=bool)
    has_data = table[_DATA].notna().any(axis=1).to_numpy()
    typical = []
    for target, rows in zip((units, branches), np.split(row_of, [len(units)]), strict=True):
        takes = np.append(has_data, False)[rows]
        target.loc[takes, _DATA] = table[_DATA].to_numpy()[rows[takes]]
        if is_typical.any() or "outage_basis" in target:
            target["outage_basis"] = target.get("outage_basis", "")
            target.loc[takes, "outage_basis"] = np.where(is_typical[rows[takes]], TYPICAL, "")
        typical.append(int(is_typical[rows[takes]].sum()))
    notes = [f"Took outage data from {origin.source}."]
    if unmatched:
        named = listing(f"{keys[row]} (row {origin.rows[row]})" for row in unmatched)
        if len(unmatched) == len(keys):
            raise InputError(
                f"No row of {origin.source} matches a component: {named}. The case has "
                f"{listing(system.components, 4)}; `bayesnet-rel template CASE` lists them all."
            )
        notes.append(_warn(f"In {origin.source}, {counted(len(unmatched), 'row')} matched nothing: {named}."))
    return quietly_replaced(
        system,
        generators=units,
        branches=branches,
        notes=(*system.notes, *notes),
        assumptions=(*system.assumptions, *([typical_assumption(*typical)] if any(typical) else [])),
    )


def _numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Units without an id, and branches without a circuit, count from 1 in each place."""
    column = "unit_id" if "bus" in table else "circuit"
    seen: dict[frozenset[object], int] = defaultdict(int)
    tags = []
    for key in _keys(table.reset_index()):
        seen[key.place] += 1
        tags.append(str(seen[key.place]))
    return table.assign(**{column: table[column].where(table[column] != "", tags)})


def _keys(table: pd.DataFrame) -> list[_Key]:
    keys = []
    for name, bus, unit_id, start, end, circuit in table.reindex(columns=_KEYS, fill_value="").to_numpy(
        object
    ):
        if end != "":  # one "ID" column may serve both kinds
            keys.append(_Key(name, frozenset((bus if start == "" else start, end)), _tag(circuit or unit_id)))
        elif bus != "" or start != "":
            keys.append(_Key(name, frozenset((start if bus == "" else bus,)), _tag(unit_id or circuit)))
        else:
            keys.append(_Key(name or unit_id or circuit, frozenset(), ""))
    return keys


def _tag(text: str) -> str:
    return str(as_bus_label(text.strip("'\" "))).upper()


def _known_keys(system: System, left_out: Sequence[pd.DataFrame]) -> list[_Key]:
    tables = [_numbered(system.generators).reset_index(), _numbered(system.branches).reset_index(), *left_out]
    return [key for table in tables for key in _keys(table)]


def _rows_of_components(keys: list[_Key], known: list[_Key], origin: Origin) -> tuple[np.ndarray, list[int]]:
    """The row that each component takes, or -1, and the rows that found none."""
    index = _index(known)
    untagged: dict[frozenset[object], list[int]] = defaultdict(list)
    found: dict[int, list[int]] = {}
    for row, key in enumerate(keys):
        named = index.get(key.name) or index.get(("loosely", key.name.casefold()))
        if named and key.place and known[named[0]].place != key.place:
            raise InputError(
                f"{origin.cell(row, 'name')}: the case has {key.name} at {known[named[0]].where}, "
                f"and this row at {key.where}. Correct one, or empty the name to match by bus."
            )
        # Beside a bus, a column "Unit" often holds ids and not names.
        found[row] = named or index.get((key.place, key.tag or _tag(key.name)), [])
        if not found[row] and not key.tag and key.place in index:
            untagged[key.place].append(row)
    for place, rows in untagged.items():
        if len(rows) != len(index[place]):
            raise InputError(
                f"{origin.source}, row {origin.rows[rows[0]]}: {keys[rows[0]].where} may be any of "
                f"{listing(known[each] for each in index[place])}. Give the name, unit_id or circuit, or one "
                "row for each, in the case's order."
            )
        found |= {row: [component] for row, component in zip(rows, index[place], strict=True)}
    row_of = np.full(len(known), -1)
    for row, components in found.items():
        for component in components:
            if row_of[component] >= 0:
                both = f"{origin.rows[row_of[component]]} and {origin.rows[row]}"
                raise InputError(f"{origin.source}, rows {both} are both for {known[component]}. Keep one.")
            row_of[component] = row
    return row_of, [row for row, components in found.items() if not components]


def _index(known: list[_Key]) -> dict[object, list[int]]:
    """Components by name, by place, and by place and tag."""
    index: dict[object, list[int]] = defaultdict(list)
    for component, key in enumerate(known):
        # Loosely: in any case, as the file had it before a clash renamed it, and for a whole `count`.
        name = key.name.casefold()
        stem, _, serial = name.rpartition(".")
        loose = {name, name.removeprefix("unit ").removeprefix("branch "), stem if serial.isdigit() else name}
        for entry in (
            key.name,
            key.place,
            (key.place, key.tag),
            *(("loosely", each) for each in loose - {""}),
        ):
            index[entry].append(component)
    return dict(index)


def _warn(message: str) -> str:
    warnings.warn(message, ReliabilityWarning, stacklevel=2)
    return message
