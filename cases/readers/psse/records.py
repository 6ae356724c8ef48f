"""The sections of a PSS/E .raw file as tables, with PSS/E's own field names and defaults."""

import re
from collections.abc import Iterator
from itertools import islice
from math import isfinite
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.errors import InputError, warn
from cases.grid.cells import Origin

_FIRST_VERSION = {"fixed shunt": 31, "switching device": 34}
VERSIONS = range(29, 36)
_ITEM = re.compile(r"""'.{0,80}?'(?![^\s,/])|".{0,80}?"(?![^\s,/])|/.*|,|[^\s,/]+""")
# A name may hold an apostrophe and a blank, as 'ST JOHNS' BAY' does, if it has no comma.
_ITEM_OF_COMMAS = re.compile(r"'[^,]{0,80}?'(?=\s*(?:[,/]|$))|" + _ITEM.pattern)
_ITEM_OF_BLANKS = re.compile(r"'[^']{0,40}'[^',]{0,40}'(?!\S)|" + _ITEM.pattern)
_HAS_COMMAS = re.compile(r"\s*(?:'[^']*'|[^\s,']*)\s*,")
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


def sections(version: int, base_mva: float) -> dict[str, list[Layout]]:
    """Each section in file order, with the layout of each line of a record. Those not read have none."""
    rates = "RATE1 RATE2 RATE3" + " _" * 9 * (version >= 34)
    name, new = "NAME" * (version >= 34), "_" * (version >= 35)
    ends: dict[str, float | str | None] = {"I": _REQUIRED, "J": _REQUIRED, "CKT": "1", "NAME": "", "STAT": 1}
    pairs = ("12", "23", "31")
    bus = "I NAME BASKV IDE AREA _ _ _ _ NVHI NVLO" if version > 30 else "I NAME BASKV IDE GL BL AREA"
    shunt = (
        f"I {new} _ _ STAT _ _ _ {new} _ _ BINIT"
        if version > 31
        else f"I _ _ _ _ _ {'_' * (version > 29)} BINIT"
    )
    found: dict[str, list[Layout]] = {
        "bus": [_fields(bus, **ends, IDE=1, AREA=1, NVHI=1.1, NVLO=0.9)],
        "load": [
            _fields("I _ STAT _ _ PL QL IP IQ YP YQ" + " _ _ _ DGENP DGENQ DGENF" * (version >= 34), **ends)
        ],
        "fixed shunt": [_fields("I _ STAT GL BL", **ends)],
        "generator": [
            _fields(
                f"I ID PG _ QT QB VS _ {new} _ _ _ _ _ _ STAT _ PT PB {new} {'_ ' * 8} WMOD WPF",
                WPF=1,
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
        "impedance correction": [],
        "multi-terminal DC": [
            _fields("NAME _ _ _ MDC VCONV _ VCONVN", NAME=""),
            _fields(f"I {'_ ' * 11} SETVL", **ends),
        ],
        **{title: [] for title in ("multi-section line", "zone", "inter-area transfer", "owner")},
        "FACTS": [
            _fields(
                "NAME I J MODE PDES _ _ SHMX _ _ _ _ IMX LINX _ _ SET1 SET2",
                **ends | {"J": 0},
                MODE=1,
                SHMX=9999,
                LINX=0.05,
            )
        ],
        "switched shunt": [_fields(shunt, **ends)],
        "GNE": [],
        "induction machine": [_fields("I _ STAT _ _ _ _ _ _ _ _ _ _ PSET", **ends)],
        "substation": [],
    }
    order = [title for title in found if title != "switched shunt"]
    order.insert(order.index("GNE" if version > 30 else "impedance correction"), "switched shunt")
    return {title: found[title] for title in order}


def read_raw(text: str, source: str) -> Raw:
    """Split a file into its sections."""
    numbered = (pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith("@!"))
    number, first = next((pair for pair in numbered if pair[1].strip()), (1, ""))
    version, base_mva = _case_identification(Line(number, _items(first)), first, source)
    lines = [Line(number, items) for number, line in islice(numbered, 2, None) if (items := _items(line))]
    version = version or _likely_version(lines, source)
    start = 0
    if version >= 34:  # solver settings, each led by a word, may stand before the buses
        start = next((place for place, line in enumerate(lines) if not line.items[0][:1].isalpha()), 0)
        start += bool(lines) and lines[start].items[0] == "0"
    stream = iter(lines[start:])
    raw = Raw(base_mva, {}, {})
    has_ended = may_end = False
    for title, layouts in sections(version, base_mva).items():
        records: list[list[Line]] = []
        if not has_ended and version >= _FIRST_VERSION.get(title, 0):
            records, last = _records(stream, title, len(layouts))
            has_ended = last is None or last.items[0].upper() == "Q"
            if last is None and (not may_end or (records and layouts)):
                raise InputError(
                    f"{source} ends within its {title} data. Get a whole copy, which ends with Q, and check "
                    f"that it is of version {version}."
                )
        may_end |= title == "transformer"
        if layouts:
            raw.tables[title] = section_table(records, layouts, title, source)
        else:
            raw.skipped[title] = len(records)
    return raw


def _likely_version(lines: list[Line], source: str) -> int:
    """Up to version 30 a bus has 11 fields, with its shunt. In 29, switched shunts lack a field."""
    bus = lines[0].items if lines else []
    if len(bus) < 4 or not bus[3].lstrip("-").isdigit():
        raise InputError(
            f"{source} does not say its PSS/E version, and does not look like one from {VERSIONS[0]} to "
            f"{VERSIONS[-1]}. If it is, enter it as the third item of the first line."
        )
    version = 33 if len(bus) > 11 else 32
    if len(bus) == 11 and not (bus[4].isdigit() and "." in bus[7]):
        ends = [place for place, line in enumerate(lines) if line.items == ["0"]]
        shunt = lines[ends[7] + 1].items if len(ends) > 8 else []
        version = 29 if len(shunt) > 6 and not re.fullmatch(r"[\d.]+", shunt[5]) else 30
    warn(f"{source} does not say its PSS/E version, and is read as {version}. Check its load and capacity.")
    return version


def _case_identification(line: Line, text: str, source: str) -> tuple[int, float]:
    if line.items[:1] not in (["0"], ["1"], [""]):
        raise InputError(f"{source} does not start as a PSS/E file does, with a line such as 0, 100.0, 33.")
    layout = _fields("_ SBASE REV", SBASE=100)
    base_mva, version = (
        float(_column([line], field, *how, f"{source}, line")[0]) for field, how in layout.items()
    )
    if not version and (remark := re.search(r"(?i)PSS\W?(?:\(\w+\))?\W?E\W{0,2}(\d\d)", text)):
        version = float(remark[1])
    if version and version not in VERSIONS:
        raise InputError(
            f"{source} is of PSS/E version {version:g}, and versions {VERSIONS[0]} to {VERSIONS[-1]} are "
            "read. Ask for one of these or a .rawx file, or convert it with MATPOWER's psse2mpc."
        )
    if line.items[0] == "1":
        warn(f"{source} is marked as a change to another case, so it may be only a part of the network.")
    if base_mva <= 0:
        raise InputError(f"{source}, line {line.number}: SBASE must be positive, such as 100.")
    return int(version), base_mva


def _items(line: str) -> list[str]:
    """Commas or blanks separate items, two commas leave one out, and a slash starts a comment."""
    items: list[str] = []
    after_comma = True
    pattern = (
        _ITEM_OF_COMMAS
        if _HAS_COMMAS.match(line)
        else _ITEM_OF_BLANKS
        if line.partition("/")[0].count("'") % 2
        else _ITEM
    )
    for item in pattern.findall(line):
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
        if title == "multi-terminal DC":  # a record for each converter; the DC buses and links follow them
            counts = [int(item) if item.isdecimal() and len(item) < 9 else 0 for item in line.items[1:4]]
            below = list(islice(stream, sum(counts)))
            records += [[line, converter] for converter in below[: sum(counts[:1])]]
            continue
        has_two_windings = title == "transformer" and not "".join(line.items[2:3]).strip("0.")
        records.append([line, *islice(stream, max(length - 1 - has_two_windings, 0))])
    return records, None


def section_table(
    records: list[list[Line]], layouts: list[Layout], title: str, source: str, row: str = "line"
) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for place, layout in enumerate(layouts):
        lines = [record[place] if place < len(record) else Line(record[0].number, []) for record in records]
        columns |= {
            field: _column(lines, field, *how, f"{source}, {title} data, {row}")
            for field, how in layout.items()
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
                f"{source} {lines[row].number}: {field} {problem}. Correct it, and check that the "
                "version on the first line is the file's own."
            ) from None
    return numbers


def _finite(cell: str) -> float:
    number = float(cell.replace("D", "E"))
    if not isfinite(number):
        raise ValueError(cell)
    return number
