"""Find a table's header, and recognise its columns however they are spelt."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

from cases.errors import InputError
from cases.grid.columns import Column
from cases.tables.delimited import Grid

_SEARCHED_ROWS = 60
_PER_UNIT = {"pu": 1.0, "perunit": 1.0, "pct": 0.01, "percent": 0.01}
_HOURS = {
    unit: hours
    for hours, units in {
        1 / 3600: "s sec seconds",
        1 / 60: "min mins minute minutes",
        1: "h hr hrs hour hours",
        24: "d day days",
        168: "wk week weeks",
        730: "month months",
        8760: "yr yrs year years y a annum",
    }.items()
    for unit in units.split()
}
KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344}
_TIMES = ("", "1", "f", "occ", "occurrences", "events", "failures", "faults", "outages")
_PER_YEAR = {
    f"{times}{per}{unit}": 8760 / hours
    for times in _TIMES
    for per in ("", "per")
    for unit, hours in _HOURS.items()
} | {f"{unit}1": 8760 / hours for unit, hours in _HOURS.items()}
# By the ending of our column's name: the units that a header may state, and what converts them to ours.
_UNITS: dict[str, dict[str, float]] = {
    "_mw": {"mw": 1, "mwe": 1, "kw": 1e-3, "gw": 1e3},
    "_mwh": {"mwh": 1, "kwh": 1e-3, "gwh": 1e3},
    "_mvar": {"mvar": 1, "kvar": 1e-3},
    "_mva": {"mva": 1, "mw": 1, "kva": 1e-3, "kw": 1e-3},
    "_kv": {"kv": 1},
    "_km": KM,
    "_deg": {"deg": 1, "degrees": 1},
    "_per_h": {
        f"{share}{per}{unit}": size / hours
        for share, size in (_PER_UNIT | {"": 1.0, "1": 1.0}).items()
        for per in ("", "per")
        for unit, hours in _HOURS.items()
    },
    "_h": _HOURS,
    "_per_yr": _PER_YEAR,
    "_pu": _PER_UNIT,
    "": _PER_UNIT,
}
_ANY_UNIT = {"ohm", "ohms", "ω", "ka", "amps", "factor"}.union(*_UNITS.values())
_VARIANT = re.compile(r"summer|winter|spring|autumn|seasonal|net|gross|nameplate|dependable|firm|(19|20)\d\d")
_NO_UNIT = ("", "unit", "units")  # a dash, or the label of a row of units
_VALUE = re.compile(r"[-+−]?[.,．]?\d[-+\d.,．:/ TeEZ%\xa0]*|#.*|(?i:nan?|n/a|null)")
_LABEL = re.compile(r"\d+(:\d\d)*")
_DECIMAL = re.compile(r"\d[.,]\d")


class Match(NamedTuple):
    """What a header stands for. Of two headers for one column, that of the lower `rank` is used."""

    column: Column
    scale: float
    rank: int


def folded(header: object) -> str:
    """Only the letters and digits, in lower case: "P Max (MW)" is "pmaxmw"."""
    text = unicodedata.normalize("NFKC", str(header)).casefold().replace("%", "pct").replace("λ", "lambda")
    return "".join(filter(str.isalnum, text))


def units_of(column: Column) -> dict[str, float]:
    """The units in which a column may be given, folded, each with the factor that gives ours."""
    return _UNITS[_ending(column)] if column.kind == "number" else {}


def _ending(column: Column) -> str:
    return (
        "_h" if column.name == "hours" else next(ending for ending in _UNITS if column.name.endswith(ending))
    )


class _Spellings:
    """Recognises a folded header as a column's stem, with or without a unit before or after it."""

    def __init__(self, columns: tuple[Column, ...]) -> None:
        self.chosen = {folded(column.chosen): column for column in columns if column.chosen}
        self.stems: dict[str, list[tuple[int, int, Column]]] = {}
        for place, column in enumerate(columns):
            for rank, stem in enumerate(_stems(column)):
                self.stems.setdefault(stem, []).append((place, rank, column))

    def get(self, text: str) -> Match | None:
        if column := self.chosen.get(text):
            units = [unit for unit in units_of(column) if len(unit) > 1 and text.endswith(unit)]
            return Match(column, units_of(column)[max(units, key=len)] if units else 1.0, -1)
        found = []
        for cut in range(min(len(text), 40), 0, -1):
            head, tail = text[:cut], text[cut:]
            for stem, unit in ((head, tail), (head, tail.removeprefix("in") or tail), (tail, head)):
                for place, rank, column in self.stems.get(stem, ()):
                    is_short = len(unit) == 1 and unit != tail
                    if (scale := units_of(column).get(unit) if unit else 1.0) and not is_short:
                        found.append((place, rank, Match(column, scale, rank)))
        return min(found, key=lambda each: each[:2])[2] if found else None


_spellings = cache(_Spellings)


def _stems(column: Column) -> list[str]:
    return [folded(column.name.removesuffix(_ending(column))), *column.spellings.split()]


def resembles(header: str, column: Column) -> bool:
    """Whether a header that was not recognised may be meant for `column`: "Summer rating", "ratng_mva"."""
    text = folded(header)
    spellings = [stem + unit for stem in _stems(column) for unit in ("", folded(_ending(column)))]
    return any(len(stem) > 4 and stem in text for stem in _stems(column)) or bool(
        difflib.get_close_matches(text, spellings, n=1, cutoff=0.85)
    )


def matched(headers: Sequence[str], columns: Sequence[Column], source: str) -> dict[int, Match]:
    """The places of the headers that stand for one of `columns`."""
    known = _spellings(tuple(columns))
    best: dict[str, tuple[int, Match]] = {}
    found = [(place, match) for place, header in enumerate(headers) if (match := known.get(folded(header)))]
    for place, match in sorted(found, key=lambda pair: pair[1].rank):
        other, rival = best.setdefault(match.column.name, (place, match))
        if other != place and rival.rank == match.rank:
            raise InputError(
                f"{source} has the column {match.column.name} twice, as {headers[other]!r} and "
                f"{headers[place]!r}. Keep one."
            )
    return dict(best.values())


def with_choices(columns: Sequence[Column], chosen: Mapping[str, str]) -> tuple[Column, ...]:
    """`columns`, each with the header that the user has chosen for it."""
    return tuple(replace(each, chosen=chosen[each.name]) if each.name in chosen else each for each in columns)


def rival_of(header: str, columns: Sequence[Column]) -> Match | None:
    """What an unused header would stand for, but for a better one or a word such as "Winter"."""
    known = _spellings(tuple(columns))
    return known.get(folded(header)) or known.get(_VARIANT.sub("", folded(header)))


def header_row(grid: Grid, columns: Sequence[Column]) -> tuple[list[str], int]:
    """The headers, and where the data starts. Titles are passed over, and a row of units joins the header."""
    known = _spellings(tuple(columns))
    headers, start = _headers(grid, known)
    if start == len(grid.rows) or not _is_units(grid.rows[start]):
        return headers, start
    pairs = zip_longest(headers, grid.rows[start], fillvalue="")
    return [_with_unit(header, unit, known) for header, unit in pairs], start + 1


def has_values(grid: Grid) -> bool:
    """Whether a sheet looks like a table of numbers, and not like a page of remarks."""
    return sum(any(map(_VALUE.fullmatch, row)) for row in grid.rows[-_SEARCHED_ROWS:]) > 1


def _is_units(row: list[str]) -> bool:
    """Dashes alone are units only beside others; in a single column a dash is a missing value."""
    texts = {folded(cell) for cell in row}
    return (
        texts <= {*_ANY_UNIT, *_NO_UNIT}
        and not any(map(_VALUE.fullmatch, row))
        and not texts <= {"a", "d", "f", "m", "s", "y"}
        and (len(row) > 1 or texts != {""})
    )


def _with_unit(header: str, unit: str, known: _Spellings) -> str:
    match = known.get(folded(header))
    is_said = folded(header).endswith(folded(unit)) or (
        match and units_of(match.column).get(folded(unit)) == match.scale
    )
    return header if is_said or folded(unit) in _NO_UNIT else f"{header} {unit}"


def _headers(grid: Grid, known: _Spellings) -> tuple[list[str], int]:
    rows = grid.rows[:_SEARCHED_ROWS]
    texts = [[folded(cell) for cell in row if known.stems and not cell[:1].isdigit()] for row in rows]
    scores = [len({match.column.name for match in map(known.get, row) if match}) for row in texts]
    is_remark = [_is_remark(row, below) for row, below in zip_longest(rows, rows[1:], fillvalue=[""])]
    scores = [score * (not remark) for score, remark in zip(scores, is_remark, strict=True)]
    if max(scores) > 1:
        place = scores.index(max(scores))
        return rows[place], place + 1
    widths = Counter(len(row) for row in reversed(grid.rows[: 5 * _SEARCHED_ROWS]))
    width = widths.most_common(1)[0][0]
    wide = (place for place, row in enumerate(rows) if len(row) >= width and not is_remark[place])
    place = next(wide, 0)
    is_worded = [not any(map(_VALUE.fullmatch, row)) for row in rows]
    if not all(is_worded[place:]):  # in a table of nothing but words, the first wide row is the header
        while is_worded[place] and is_worded[place + 1] and _may_be_header(rows[place + 1 :], width):
            place += 1
    if not _is_data(rows[place]):
        return rows[place], place + 1
    if place and len(rows[place - 1]) > 1:  # a header shorter than the rows, which the caller refuses
        return rows[place - 1], place
    return [f"column {number}" for number in range(1, width + 1)], place


def _is_remark(row: list[str], below: list[str]) -> bool:
    """A row that starts with # is the header only if values follow it."""
    if not row[0].startswith("#") or row[0] == "#":
        return False
    is_above_words = not any(_VALUE.fullmatch(cell) for cell in below if not cell.startswith("#"))
    return (is_above_words and not _is_units(below)) or (row[0].startswith("# ") and ":" in row[0])


def _may_be_header(rows: list[list[str]], width: int) -> bool:
    """Of the first of these rows. A mistyped value, such as "ca. 0.7", must be refused later and not pass.

    Nor must states in words, which repeat along the row or down their column.
    """
    row, words = rows[0], list(filter(None, rows[0]))
    recurs = any(a and a == b for below in rows[1:] if below != row for a, b in zip(row, below, strict=False))
    is_states = recurs or len(set(words)) < len(words)
    return len(row) >= width and not (_is_units(row) or _DECIMAL.search(row[-1]) or is_states)


def _is_data(row: list[str]) -> bool:
    """Whole numbers that all differ are a header: they are the labels of buses, areas or hours."""
    are_labels = len(set(row)) == len(row) > 1 and all(map(_LABEL.fullmatch, row[not row[0] :]))
    return all(map(_VALUE.fullmatch, filter(None, row))) and not are_labels and not row[0].startswith("#")
