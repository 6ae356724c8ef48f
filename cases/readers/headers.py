"""Find a table's header, and recognise its columns however they are spelt."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from cases.columns import Column
from cases.errors import InputError
from cases.readers.delimited import Grid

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
_VALUE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/ TeEZ%\xa0]*|#.*|(?i:nan?|n/a|null)")


class Match(NamedTuple):
    """What a header stands for. Of two headers for one column, that of the lower `rank` is used."""

    column: Column
    scale: float
    rank: int


def folded(header: object) -> str:
    """Only the letters and digits, in lower case: "P Max (MW)" is "pmaxmw"."""
    text = unicodedata.normalize("NFKC", str(header)).casefold().replace("%", "pct").replace("λ", "lambda")
    return "".join(filter(str.isalnum, text))


@cache
def _spellings(columns: tuple[Column, ...]) -> dict[str, Match]:
    known: dict[str, Match] = {}
    for column in columns:
        ending = next(ending for ending in _UNITS if column.name.endswith(ending))
        units = {"": 1.0} | (_UNITS[ending] if column.kind == "number" else {})
        for rank, stem in enumerate([folded(column.name.removesuffix(ending)), *column.spellings.split()]):
            for unit, scale in units.items():
                for spelling in (stem + unit, f"{stem}in{unit}", unit + stem)[: 3 if len(unit) > 1 else 1]:
                    known.setdefault(spelling, Match(column, scale, rank))
    return known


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
    """The headers, and where the data starts. Titles above the header are passed over."""
    rows = grid.rows[:_SEARCHED_ROWS]
    known = _spellings(tuple(columns))
    scores = [len({known[text].column for text in map(folded, row) if text in known}) for row in rows]
    if max(scores) > 1:
        place = scores.index(max(scores))
        return rows[place], place + 1
    widths = Counter(len(row) for row in reversed(grid.rows[: 5 * _SEARCHED_ROWS]))
    width = widths.most_common(1)[0][0]
    place = next((place for place, row in enumerate(rows) if len(row) >= width), 0)
    is_worded = [not any(map(_VALUE.fullmatch, row)) for row in rows]
    if not all(is_worded[place:]):  # in a table of nothing but words, the first wide row is the header
        while is_worded[place] and is_worded[place + 1] and len(rows[place + 1]) >= width:
            place += 1
    if not _is_data(rows[place]):
        return rows[place], place + 1
    if place and len(rows[place - 1]) > 1:  # a header shorter than the rows, which the caller refuses
        return rows[place - 1], place
    return [f"column {number}" for number in range(1, width + 1)], place


def _is_data(row: list[str]) -> bool:
    """Whole numbers that all differ are a header: they are the labels of buses or areas."""
    are_labels = len(set(row)) == len(row) > 1 and all(map(str.isdigit, row[not row[0] :]))
    return all(map(_VALUE.fullmatch, filter(None, row))) and not are_labels and not row[0].startswith("#")
