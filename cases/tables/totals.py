"""Rows of totals, told from rows that only have such a name."""

import re
from math import isclose

from cases.errors import warn
from cases.tables.delimited import Grid
from cases.tables.headers import Match
from cases.tables.numerals import Ambiguous, Notation

_TOTAL = re.compile(r"(?i:(?:grand |sub-?)?totals?|sum):?")


def without_totals(grid: Grid, places: list[int], matches: dict[int, Match]) -> tuple[list[int], list[str]]:
    """Those of the rows at `places` that are data, and a note for each of the others."""
    rows = grid.rows
    named = {place for place in places if _TOTAL.fullmatch(next(filter(None, rows[place])))}
    if not named or (not matches and len(named) > 2 and len({len(rows[place]) for place in places}) == 1):
        return places, []  # in a long table, Total is one of the series
    others = [place for place in places if place not in named]
    needed = [at for at, match in matches.items() if match.column.required]
    sizes = [at for at, match in matches.items() if match.column.name.endswith("_mw")]
    dropped, notes = set(), []
    for place in sorted(named):
        row, last = rows[place], max((each for each in named if each < place), default=-1)
        is_whole = bool(matches) and all(at < len(row) and row[at] for at in needed)
        groups = (others, [each for each in others if last < each < place])
        is_sum = any(_adds_up(grid, place, group, at) for at in sizes for group in groups)
        is_short = sum(map(bool, row)) < min((sum(map(bool, rows[each])) for each in others), default=0)
        is_bus = bool(needed) and row[min(needed)] == next(filter(None, row)) if is_whole else False
        if is_whole and not is_sum and not (is_short and (is_bus or not needed)):
            continue
        dropped.add(place)
        notes.append(f"Left out the totals in {grid.source}, row {grid.numbers[place]}.")
        if not matches or (is_whole and not is_short and not is_bus):
            warn(f"{notes.pop()} If that row is data, give it another name.")
    return [place for place in places if place not in dropped], notes


def _adds_up(grid: Grid, place: int, group: list[int], at: int) -> bool:
    cells = [grid.rows[each][at] if at < len(grid.rows[each]) else "" for each in (place, *group)]
    notation = Notation.of([cells], grid.separator)
    try:
        total, *parts = (notation.number(cell or "0") or 0.0 for cell in cells)
    except Ambiguous:
        return False
    return len(parts) > 1 and total > 0 and isclose(total, sum(parts), rel_tol=0.002)
