"""Find a table's header, and recognise its columns however they are spelt."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

from cases.errors import InputError
from cases.grid.columns import Column
from cases.tables.delimited import Grid

_SEARCHED_ROWS = 60
_PER_UNIT = {"pu": 1.0, "perunit": 1.0, "pct": 0.01, "percent": 0.01}
_YEAR = ("yr", "year", "y", "a")
# By the ending of our column's name: the units that a header may state, and what converts them to ours.
_UNITS: dict[str, dict[str, float]] = {
    "_mw": {"mw": 1, "kw": 1e-3, "gw": 1e3},
    "_mvar": {"mvar": 1, "kvar": 1e-3},
    "_mva": {"mva": 1, "mw": 1, "kva": 1e-3, "kw": 1e-3},
    "_kv": {"kv": 1},
    "_deg": {"deg": 1, "degrees": 1},
    "_h": dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1) | dict.fromkeys(("d", "day", "days"), 24),
    "_per_yr": {per + year: 1 for per in ("", "per", "1", "f", "occ", "failures") for year in _YEAR},
    "_pu": _PER_UNIT,
    "": _PER_UNIT,
}
_ANY_UNIT = {"kwh", "mwh", "ohm", "ohms", "ω", "km", "mi", "miles", "ka", "amps"}.union(*_UNITS.values())
_NO_UNIT = ("", "unit", "units")  # a dash, or the label of a row of units
_VALUE = re.compile(r"[-+−]?[.,．]?\d[-+\d.,．:/ TeEZ%\xa0]*|#.*|(?i:nan?|n/a|null)")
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
    return next(ending for ending in _UNITS if column.name.endswith(ending))


@cache
def _spellings(columns: tuple[Column, ...]) -> dict[str, Match]:
    known: dict[str, Match] = {}
    for column in columns:
        units = {"": 1.0} | units_of(column)
        for rank, stem in enumerate(_stems(column)):
            for unit, scale in units.items():
                for spelling in (stem + unit, f"{stem}in{unit}", unit + stem)[: 3 if len(unit) > 1 else 1]:
                    known.setdefault(spelling, Match(column, scale, rank))
    return known


def _stems(column: Column) -> list[str]:
    return [folded(column.name.removesuffix(_ending(column))), *column.spellings.split()]


def resembles(header: str, column: Column) -> bool:
    """Whether a header that was not recognised may be meant for `column`: "Summer rating", "ratng_mva"."""
    text = folded(header)
    return any(len(stem) > 4 and stem in text for stem in _stems(column)) or bool(
        difflib.get_close_matches(text, _spellings((column,)), n=1, cutoff=0.85)
    )


def matched(headers: Sequence[str], columns: Sequence[Column], source: str) -> dict[int, Match]:
    """The places of the headers that stand for one of `columns`."""
    known = _spellings(tuple(columns))
    best: dict[str, tuple[int, Match]] = {}
    found = [
        (place, known[folded(header)]) for place, header in enumerate(headers) if folded(header) in known
    ]
    for place, match in sorted(found, key=lambda pair: pair[1].rank):
        other, rival = best.setdefault(match.column.name, (place, match))
        if other != place and rival.rank == match.rank:
            raise InputError(
                f"{source} has the column {match.column.name} twice, as {headers[other]!r} and "
                f"{headers[place]!r}. Keep one."
            )
    return dict(best.values())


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
        and (len(row) > 1 or texts != {""})
    )


def _with_unit(header: str, unit: str, known: dict[str, Match]) -> str:
    match = known.get(folded(header))
    is_said = folded(header).endswith(folded(unit)) or (
        match and units_of(match.column).get(folded(unit)) == match.scale
    )
    return header if is_said or folded(unit) in _NO_UNIT else f"{header} {unit}"


def _headers(grid: Grid, known: dict[str, Match]) -> tuple[list[str], int]:
    rows = grid.rows[:_SEARCHED_ROWS]
    scores = [len({known[text].column for text in map(folded, row) if text in known}) for row in rows]
    if max(scores) > 1:
        place = scores.index(max(scores))
        return rows[place], place + 1
    widths = Counter(len(row) for row in reversed(grid.rows[: 5 * _SEARCHED_ROWS]))
    width = widths.most_common(1)[0][0]
    wide = (place for place, row in enumerate(rows) if len(row) >= width and not _is_remark(row, width))
    place = next(wide, 0)
    is_worded = [not any(map(_VALUE.fullmatch, row)) for row in rows]
    if not all(is_worded[place:]):  # in a table of nothing but words, the first wide row is the header
        while is_worded[place] and is_worded[place + 1] and _may_be_header(rows[place + 1], width):
            place += 1
    if not _is_data(rows[place]):
        return rows[place], place + 1
    if place and len(rows[place - 1]) > 1:  # a header shorter than the rows, which the caller refuses
        return rows[place - 1], place
    return [f"column {number}" for number in range(1, width + 1)], place


def _is_remark(row: list[str], width: int) -> bool:
    """Above several columns, a row that starts with # and is as wide as they are is their header."""
    return width == 1 and row[0].startswith("# ") and ":" in row[0]


def _may_be_header(row: list[str], width: int) -> bool:
    """A mistyped first value, such as "ca. 0.7", must be refused later and not pass for a header."""
    return len(row) >= width and not _is_units(row) and not _DECIMAL.search(row[-1])


def _is_data(row: list[str]) -> bool:
    """Whole numbers that all differ are a header: they are the labels of buses or areas."""
    are_labels = len(set(row)) == len(row) > 1 and all(map(str.isdigit, row[not row[0] :]))
    return all(map(_VALUE.fullmatch, filter(None, row))) and not are_labels and not row[0].startswith("#")
