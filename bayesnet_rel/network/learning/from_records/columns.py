"""What each column of a table of records is, and its cells as state numbers. Every guess is said."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesnet_rel.network.learning.from_records.independence import MISSING, Codes
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.variables import LOAD, LOL
from cases.errors import InputError, counted, listing, unknown_name, warn
from cases.grid.cells import Origin, as_bus_label, as_numbers, as_text
from cases.grid.columns import Column
from cases.grid.system import System
from cases.hours.stamps import holds_stamps
from cases.tables.headers import folded
from cases.tables.table import TableSource, read_table

KINDS = ("component", "bus", "condition", "weight", "load", "time", "ignore")
_WEIGHT = Column("weight", "the row's weight", required=True, least=0)
_LOAD = Column(LOAD, "the load, as a factor of the case's", least=0)
_BY_HEADER = {
    "weight": re.compile("weights?"),
    "load": re.compile("load|loadfactor"),
    "time": re.compile(r"(utc|local)?(date|time|datetime|timestamp)(utc|local)?|hour|hourofyear"),
    "ignore": re.compile(
        r"(remark|note|comment|description)s?|(row|record)?(id|index|no)|unnamed\d+|column\d+"
    ),
}
_YES_NO = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1, "n": 0, "y": 1}
_COMPONENT_WORDS = {"up": 0, "down": 1, "in": 0, "out": 1, "ok": 0, "failed": 1}
_COMPONENT_WORDS |= {"in service": 0, "out of service": 1, "available": 0, "unavailable": 1}
_LOSS_WORDS = {"served": 0, "lost": 1}
_EQUIPMENT = re.compile(r"(?i)b(reaker|rk|kr|ranch|us|atter|ess|ank|ay|oiler|lock)")
_BLANKS = ("", "na", "n/a", "nan", "?", "-", "null", "unknown", "missing")
_MOST_STATES, _CLASSES = 12, 4
_STRAY_SHARE = 0.02  # of cells that are not states, below which they are slips and not a third state


@dataclass
class Observations:
    """Columns of state numbers, `MISSING` where a cell is empty."""

    origin: Origin
    weight: Floats
    load: Floats | None = None
    is_series: bool = False
    down: dict[str, Codes] = field(default_factory=dict)
    lost: dict[str, Codes] = field(default_factory=dict)  # by node name, LOL included
    conditions: dict[str, tuple[Codes, tuple[str, ...]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    known_edges: list[tuple[str, str]] = field(default_factory=list)

    @property
    def share(self) -> Floats:
        return self.weight / self.weight.sum()

    @property
    def share_sq(self) -> Floats:
        """Whole numbers count observations. Other weights are each taken for one weighted sample."""
        is_count = bool((self.weight == self.weight.round()).all()) and not self.is_series
        return self.share / self.weight.sum() if is_count else self.share**2

    @property
    def buses(self) -> pd.Index:
        return pd.Index([as_bus_label(name[1:]) for name in self.lost if name != LOL], name="bus")


class Reading(NamedTuple):
    """What the user says of the columns."""

    target: str | None = None
    kinds: Mapping[str, str] | None = None


class _Cells:
    """A column as its distinct texts, and which of them each row has."""

    def __init__(self, header: str, cells: pd.Series) -> None:
        self.header, self.cells = header, cells
        self.of_row, distinct = pd.factorize(cells, use_na_sentinel=False)
        is_plain = cells.dtype.kind in "biuf" or len(distinct) < 10_000
        self.texts = [as_text(each) for each in (distinct if is_plain else distinct.astype(str))]
        self.words = np.array([text.lower() for text in self.texts], dtype=object)
        self.is_blank = np.isin(self.words, _BLANKS)

    def share_in(self, words: Mapping[str, int]) -> float:
        times = np.bincount(self.of_row) * ~self.is_blank
        return float(times @ np.isin(self.words, list(words)) / (times.sum() or 1))

    def flags(self, words: Mapping[str, int], origin: Origin) -> Codes:
        meanings = dict.fromkeys(_BLANKS, MISSING) | _YES_NO | dict(words)
        codes = np.array([meanings.get(word, 2) for word in self.words], dtype=np.int8)[self.of_row]
        good, bad = list(words)[:2]
        remedy = f"Enter 0 or {good}, 1 or {bad}; or pass columns={{{self.header!r}: 'condition'}}."
        origin.refuse(codes == 2, self.header, self.cells, f"{{}} is not a state. {remedy}")
        return codes


def read_observations(source: TableSource, system: System | None, reading: Reading) -> Observations:
    target, kinds = reading
    table = read_table(source, title="records")
    origin = Origin.of(table, "records")
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{origin.source} has the column {twice} twice. Keep one.")
    stated = _stated_kinds(table, target, kinds)
    columns = {header: _Cells(header, cells) for header, cells in table.items()} if len(table) else {}
    found = Observations(origin, np.ones(len(table)))
    guesses: dict[str, list[str]] = {}
    if target is None:
        target = next((header for header in columns if folded(header) in ("lol", "lossofload")), None)
    if target in columns:
        found.lost[LOL] = _target_flags(columns.pop(target), found)
    for header, column in columns.items():
        kind = stated.get(header) or _known_kind(column, system) or _guessed_kind(column, system, found)
        if header not in stated and kind in ("condition", "ignore", "time"):
            guesses.setdefault(kind, []).append(header)
        _read_column(column, kind, found)
    if not found.weight.sum() > 0:
        raise InputError(f"{origin.source} has no rows with any weight. Give a row for each observed state.")
    if not (found.lost and (found.down or found.conditions)):
        raise InputError(
            f"{origin.source} needs a 0/1 column for each component, and LOL or a column B<label> for each "
            "bus; or name the column of losses with target=. It has "
            f"{listing(table.columns) or 'no columns'}."
        )
    said = {"condition": "Read as conditions", "ignore": "Left out", "time": "Read as the rows' time"}
    found.notes += [f"{said[kind]}: {listing(headers)}." for kind, headers in guesses.items()]
    _reconcile_losses(found)
    return found


def _stated_kinds(
    table: pd.DataFrame, target: str | None, kinds: Mapping[str, str] | None
) -> Mapping[str, str]:
    if not isinstance(kinds, Mapping | None):
        raise InputError(f"columns maps headers to kinds, such as {{'season': 'condition'}}, not {kinds!r}.")
    for header in [*(kinds or ()), *([] if target is None else [target])]:
        if header not in table.columns:
            raise unknown_name("column", header, table.columns)
    for kind in (kinds or {}).values():
        if kind not in KINDS:
            raise unknown_name("kind of column", kind, KINDS)
    return ({LOL: "ignore"} if target not in (None, LOL) else {}) | dict(kinds or {})


def _target_flags(column: _Cells, found: Observations) -> Codes:
    """The target may also hold the MW or the customers lost."""
    cells = column.cells
    if cells.dtype.kind in "iuf" and column.share_in(_YES_NO) < 1 and folded(column.header) != "lol":
        found.origin.refuse(cells < 0, column.header, cells, "{} is no amount of loss. Enter 0 or more.")
        found.notes.append(f"Load is taken as lost where {column.header} is above 0.")
        return np.where(cells.isna(), MISSING, cells > 0).astype(np.int8)
    return column.flags(_LOSS_WORDS | {"up": 0, "down": 1}, found.origin)


def _known_kind(column: _Cells, system: System | None) -> str | None:
    header = column.header
    if system is not None:
        if header in system.events.names:
            return "component"
        if header[:1] == "B" and header[1:] in map(str, system.buses.index):
            return "bus"
        if header in set(system.conditions["variable"]):
            return "condition"
    return next((kind for kind, pattern in _BY_HEADER.items() if pattern.fullmatch(folded(header))), None)


def _guessed_kind(column: _Cells, system: System | None, found: Observations) -> str:
    header, texts = column.header, np.array(column.texts, dtype=object)[~column.is_blank]
    is_number = column.cells.dtype.kind in "iuf"
    if not len(texts):
        return "ignore"
    if holds_stamps(column.cells):
        return "time"
    is_flags = column.share_in(_YES_NO | _COMPONENT_WORDS | _LOSS_WORDS) > 1 - _STRAY_SHARE
    if is_flags or column.share_in(_COMPONENT_WORDS) > 0.5 or (is_number and len(texts) == 1):
        if system is None:
            return _component_or_bus(column, found)
        names = [*system.events.names, *(f"B{label}" for label in system.buses.index)]
        if re.fullmatch(r"[A-Z]{1,2}-?\d+", header, re.IGNORECASE) or folded(header) in map(folded, names):
            raise unknown_name(f"column of {found.origin.source}:", header, names)
        warn(f"{header} is not a component of {system.name}, so it is read as a condition of its own.")
        return "condition"
    if len(texts) == 1:
        return "ignore"
    if len(texts) <= _MOST_STATES and 2 * len(texts) <= len(column.cells):
        return "condition"
    if is_number and not column.cells.is_monotonic_increasing:
        warn(
            f"{found.origin.source}: the numbers in {header} are cut into {_CLASSES} classes, as a "
            f"condition. If it is not a cause of losses, pass columns={{{header!r}: 'ignore'}}."
        )
        return "condition"
    warn(
        f"{found.origin.source}: {header} has {counted(len(texts), 'different value')}, so it is left out. "
        f"To learn from it, sort them into {_MOST_STATES} classes or fewer."
    )
    return "ignore"


def _component_or_bus(column: _Cells, found: Observations) -> str:
    header = column.header
    if header[:1] != "B" or not header[1:] or column.share_in(_COMPONENT_WORDS):
        return "component"
    if header[1:].lstrip("-").isdigit() or column.share_in(_LOSS_WORDS):
        return "bus"
    # "BZürich" may be a bus, but "Breaker1" is not, even if it is down only in losses.
    if LOL in found.lost and not (header[1].islower() or _EQUIPMENT.match(header)):
        is_set = np.isin(column.words, [word for word, flag in _YES_NO.items() if flag])[column.of_row]
        if not (is_set & (found.lost[LOL] == 0)).any():
            warn(
                f"{found.origin.source}: {header} is read as the bus {header[1:]}, as it is 1 only in "
                f"losses. If it is a component, pass columns={{{header!r}: 'component'}}."
            )
            return "bus"
    return "component"


def _read_column(column: _Cells, kind: str, found: Observations) -> None:
    header, origin = column.header, found.origin
    if kind == "component":
        found.down[header] = column.flags(_COMPONENT_WORDS, origin)
    elif kind == "bus":
        found.lost[header if header[:1] == "B" else f"B{header}"] = column.flags(_LOSS_WORDS, origin)
    elif kind == "condition":
        found.conditions[header] = _classes(column, origin)
    elif kind == "weight":
        found.weight = as_numbers(column.cells, _WEIGHT, origin)
    elif kind == "load":
        found.load = as_numbers(column.cells, _LOAD, origin)
    elif kind == "time":
        found.is_series = True


def _classes(column: _Cells, origin: Origin) -> tuple[Codes, tuple[str, ...]]:
    """A condition's states: numbers in their order, words in the alphabet's, whatever their case."""
    cells, known = column.cells, np.flatnonzero(~column.is_blank)
    if cells.dtype.kind in "iuf" and len(known) > _MOST_STATES:
        values = cells.to_numpy(dtype=float)
        edges = np.unique(np.nanquantile(values, np.arange(1, _CLASSES) / _CLASSES, method="lower"))
        edges = edges[edges < np.nanmax(values)]
        bounds = [f"{each:.6g}" for each in (np.nanmin(values), *edges, np.nanmax(values))]
        states = tuple(f"{low} to {high}" for low, high in pairwise(bounds))
        return np.where(np.isnan(values), MISSING, np.searchsorted(edges, values)).astype(np.int8), states
    spelt = {column.words[each]: column.texts[each] for each in known[::-1]}
    if not 0 < len(spelt) <= 100:
        raise InputError(f"{origin.source}: {column.header} has {len(spelt):,} states. Give it 1 to 100.")
    order = sorted(spelt, key=float if cells.dtype.kind in "iuf" else None)
    codes = np.array([order.index(word) if word in spelt else MISSING for word in column.words], np.int8)
    return codes[column.of_row], tuple(spelt[word] for word in order)


def _reconcile_losses(found: Observations) -> None:
    """Fill the empty cells that the others decide: no bus is lost without LOL."""
    if (lol := found.lost.get(LOL)) is None:
        return
    for name, lost in found.lost.items():
        wrong = (lost == 1) & (lol == 0)
        found.origin.refuse(wrong, name, lost, "the bus is lost, but LOL is not. Correct one of them.")
        lost[(lost == MISSING) & (lol == 0)] = 0
        lol[lost == 1] = 1
