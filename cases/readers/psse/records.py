"""The sections of a PSS/E .raw file as tables, with PSS/E's own field names and defaults."""

import re
from collections.abc import Iterator
from itertools import islice
from math import isfinite
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.grid.cells import Origin

VERSIONS = range(32, 36)
_ITEM = re.compile(r"""'.{0,80}?'(?![^\s,/])|".{0,80}?"(?![^\s,/])|/.*|,|[^\s,/]+""")
_REQUIRED = None

# A field's place in its line, counted from 0, and its default. A default of text marks a text field.
Layout = dict[str, tuple[int, float | str | None]]


class Line(NamedTuple):
    number: int
    items: list[str]


class Raw(NamedTuple):
    """A file's tables by section, and how many lines each section that is not read holds."""

    base_mva: float
    tables: dict[str, pd.DataFrame]
    skipped: dict[str, int]


def _fields(names: str, **defaults: float | str | None) -> Layout:
    """The layout of a line whose fields are `names`; _ is a field that is not read, and most default to 0."""
    return {name: (place, defaults.get(name, 0.0)) for place, name in enumerate(names.split()) if name != "_"}


def _sections(version: int, base_mva: float) -> dict[str, list[Layout]]:
    """Each section in file order, with the layout of each line of a record. Those not read have none."""
    rates = "RATE1 RATE2 RATE3" + " _" * 9 * (version >= 34)
    name, new = "NAME" * (version >= 34), "_" * (version >= 35)
    ends: dict[str, float | str | None] = {"I": _REQUIRED, "J": _REQUIRED, "CKT": "1", "NAME": "", "STAT": 1}
    pairs = ("12", "23", "31")
    return {
        "bus": [
            _fields("I NAME BASKV IDE AREA _ _ _ _ NVHI NVLO", **ends, IDE=1, AREA=1, NVHI=1.1, NVLO=0.9)
        ],
        "load": [
            _fields("I _ STAT _ _ PL QL IP IQ YP YQ" + " _ _ _ DGENP DGENQ DGENF" * (version >= 34), **ends)
        ],
        "fixed shunt": [_fields("I _ STAT GL BL", **ends)],
        "generator": [
            _fields(
                f"I ID PG _ QT QB VS _ {new} _ _ _ _ _ _ STAT _ PT PB",
                **ends,
                ID="1",
                QT=9999,
                QB=-9999,
                VS=1,
                PT=9999,
                PB=-9999,
            )
        ],
        "branch": [_fields(f"I J CKT R X B {name} {rates} GI BI GJ BJ STAT", **ends, X=_REQUIRED)],
        "switching device": [_fields(f"I J CKT X {rates} STAT _ _ _ NAME", **ends, X=0.0001)],
        "transformer": [
            _fields("I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT", **ends, CW=1, CZ=1, CM=1),
            _fields(
                " ".join(f"R{pair} X{pair} SBASE{pair}" for pair in pairs),
                **{f"SBASE{pair}": base_mva for pair in pairs},
                X12=_REQUIRED,
            ),
            *(_fields(f"WINDV{n} NOMV{n} ANG{n} RATE1_{n} RATE2_{n} RATE3_{n}") for n in "123"),
        ],
        "area": [],
        "two-terminal DC": [
            _fields("NAME MDC _ SETVL VSCHD", NAME=""),
            _fields("I", **ends),
            _fields("J", **ends),
        ],
        "VSC DC": [
            _fields("NAME MDC", NAME="", MDC=1),
            _fields("I TYPE1 _ DCSET1 _ _ _ _ SMAX1", **ends),
            _fields("J TYPE2 _ DCSET2 _ _ _ _ SMAX2", **ends),
        ],
        **{title: [] for title in ("impedance correction", "multi-terminal DC", "multi-section line")},
        **{title: [] for title in ("zone", "inter-area transfer", "owner", "FACTS")},
        "switched shunt": [_fields(f"I {new} _ _ STAT _ _ _ {new} _ _ BINIT", **ends)],
        "GNE": [],
        "induction machine": [_fields("I _ STAT _ _ _ _ _ _ _ _ _ _ PSET", **ends)],
        "substation": [],
    }


def read_raw(text: str, source: str) -> Raw:
    """Split a file into its sections."""
    numbered = (pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith("@!"))
    number, first = next((pair for pair in numbered if pair[1].strip()), (1, ""))
    version, base_mva = _case_identification(Line(number, _items(first)), source)
    lines = [Line(number, items) for number, line in islice(numbered, 2, None) if (items := _items(line))]
    start = 0
    if version >= 34:  # solver settings, each led by a word, may stand before the buses
        start = next((place for place, line in enumerate(lines) if not line.items[0][:1].isalpha()), 0)
        start += bool(lines) and lines[start].items[0] == "0"
    stream = iter(lines[start:])
    raw = Raw(base_mva, {}, {})
    has_ended = may_end = False
    for title, layouts in _sections(version, base_mva).items():
        records: list[list[Line]] = []
        if not has_ended and (version >= 34 or title != "switching device"):
            records, last = _records(stream, title, len(layouts))
            has_ended = last is None or last.items[0].upper() == "Q"
            if last is None and (not may_end or (records and layouts)):
                raise InputError(f"{source} ends within its {title} data. Get a whole copy; it ends with Q.")
        may_end |= title == "transformer"
        if layouts:
            raw.tables[title] = _table(records, layouts, title, source)
        else:
            raw.skipped[title] = len(records)
    return raw


def _case_identification(line: Line, source: str) -> tuple[int, float]:
    if line.items[:1] not in (["0"], ["1"], [""]):
        raise InputError(f"{source} does not start as a PSS/E file does, with a line such as 0, 100.0, 33.")
    layout = _fields("_ SBASE REV", SBASE=100)
    base_mva, version = (float(_column([line], field, *how, source)[0]) for field, how in layout.items())
    if version not in VERSIONS:
        raise InputError(
            f"{source} is of PSS/E version {f'{version:g}' if version else '30 or older, or does not say'}. "
            f"Versions {VERSIONS[0]} to {VERSIONS[-1]} are read: save it as one of these."
        )
    if base_mva <= 0:
        raise InputError(f"{source}, line {line.number}: SBASE must be positive, such as 100.")
    return int(version), base_mva


def _items(line: str) -> list[str]:
    """Commas or blanks separate items, two commas leave one out, and a slash starts a comment."""
    items: list[str] = []
    after_comma = True
    for item in _ITEM.findall(line):
        if item[0] == "/":
            break
        if item != ",":
            items.append(item[1:-1].strip() if item[0] in "'\"" else item)
        elif after_comma:
            items.append("")
        after_comma = item == ","
    return items


def _records(stream: Iterator[Line], title: str, length: int) -> tuple[list[list[Line]], Line | None]:
    """The records of a section, and the line that ends it."""
    records: list[list[Line]] = []
    for line in stream:
        filled = len(line.items) - line.items.count("")
        if (line.items[0] == "0" and (filled == 1 or length == 1)) or (
            filled == 1 and line.items[0] in ("Q", "q")
        ):
            return records, line
        has_two_windings = title == "transformer" and not "".join(line.items[2:3]).strip("0.")
        records.append([line, *islice(stream, max(length - 1 - has_two_windings, 0))])
    return records, None


def _table(records: list[list[Line]], layouts: list[Layout], title: str, source: str) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for place, layout in enumerate(layouts):
        lines = [record[place] if place < len(record) else Line(record[0].number, []) for record in records]
        columns |= {
            field: _column(lines, field, *how, f"{source}, {title} data") for field, how in layout.items()
        }
    return Origin(source, np.array([record[0].number for record in records], dtype=int)).mark(
        pd.DataFrame(columns)
    )


def _column(
    lines: list[Line], field: str, place: int, default: float | str | None, source: str
) -> np.ndarray:
    cells = [line.items[place] if place < len(line.items) else "" for line in lines]
    if isinstance(default, str):
        return np.array([cell or default for cell in cells], dtype=object)
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = default if not cell and default is not None else _finite(cell)
        except ValueError:
            problem = f"is {cell!r}, which is not a number" if cell else "is missing"
            raise InputError(
                f"{source}, line {lines[row].number}: {field} {problem}. Correct it, and check that the "
                "version on the first line is the file's own."
            ) from None
    return numbers


def _finite(cell: str) -> float:
    number = float(cell.replace("D", "E"))
    if not isfinite(number):
        raise ValueError(cell)
    return number
