"""How the rows of an outage table find their components: by name, or by bus and id."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.errors import InputError, listing
from cases.grid.cells import Origin, as_text, bus_key
from cases.grid.further_tables import names_in

KEYS = ["name", "bus", "unit_id", "from_bus", "to_bus", "circuit"]


class Key(NamedTuple):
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


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Units without an id, and branches without a circuit, count from 1 in each place."""
    column = "unit_id" if "bus" in table else "circuit"
    seen: dict[frozenset[object], int] = defaultdict(int)
    tags = []
    for key in keys_of(table.reset_index()):
        seen[key.place] += 1
        tags.append(str(seen[key.place]))
    return table.assign(**{column: table[column].where(table[column] != "", tags)})


def keys_of(table: pd.DataFrame) -> list[Key]:
    keys = []
    for name, bus, unit_id, start, end, circuit in table.reindex(columns=KEYS, fill_value="").to_numpy(
        object
    ):
        if end != "":  # one "ID" column may serve both kinds
            keys.append(Key(name, _place(bus if start == "" else start, end), _tag(circuit or unit_id)))
        elif bus != "" or start != "":
            keys.append(Key(name, _place(start if bus == "" else bus), _tag(unit_id or circuit)))
        else:
            keys.append(Key(name or unit_id or circuit, frozenset(), ""))
    return keys


def keys_by_name(table: pd.DataFrame) -> list[Key]:
    """For what is neither a unit nor a branch. Only a transformer of three windings has a place."""
    cells = table.reindex(columns=["buses", "circuit"]).map(as_text)
    return [Key(name, _place(*names_in(buses)), _tag(circuit)) for name, buses, circuit in cells.itertuples()]


def _tag(text: str) -> str:
    return bus_key(text.strip("'\" ")).upper()


def _place(*buses: object) -> frozenset[object]:
    return frozenset(text.lstrip("0") or "0" if text.isdigit() else text for text in map(as_text, buses))


def rows_of_components(keys: list[Key], known: list[Key], origin: Origin) -> tuple[np.ndarray, list[int]]:
    """The row that each component takes, or -1, and the rows that found none."""
    index = _index(known)
    untagged: dict[frozenset[object], list[int]] = defaultdict(list)
    found: dict[int, list[int]] = {}
    for row, key in enumerate(keys):
        named = index.get(key.name) or index.get(("loosely", key.name.casefold()))
        if named and key.place and known[named[0]].place and not known[named[0]].place >= key.place:
            raise InputError(
                f"{origin.cell(row, 'name')}: the case has {key.name} at {known[named[0]].where}, "
                f"and this row at {key.where}. Correct one, or empty the name to match by bus."
            )
        # Beside a bus, a column "Unit" often holds ids and not names.
        found[row] = named or index.get((key.place or None, key.tag or _tag(key.name)), [])
        if not found[row] and not key.tag and key.place and key.place in index:
            untagged[key.place].append(row)
    for place, rows in untagged.items():
        stems = {known[each].name.rpartition(".")[0] for each in index[place]}
        if len(rows) == 1 == len(stems) and all(stems):  # the circuits of one line, or the units of one count
            found[rows[0]] = index[place]
            continue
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


def _index(known: list[Key]) -> dict[object, list[int]]:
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
    for component, key in enumerate(
        known
    ):  # a transformer of three windings is known by any two of its buses
        for pair in map(frozenset, combinations(key.place, 2) if len(key.place) > 2 else ()):
            for entry in (pair, (pair, key.tag)):
                index.setdefault(entry, [component])
    return dict(index)
