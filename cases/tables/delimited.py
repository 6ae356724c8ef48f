"""The cells of a CSV file, whatever separates them."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from cases.errors import InputError
from cases.limits import MOST_CELLS, refuse_beyond

_SAMPLE_LINES = 200
_DECLARED = re.compile(r'"?sep=([^\n"])"?[,;]*\n', re.IGNORECASE)  # as Excel reads and some programs write
_QUOTED = re.compile(r'"[^"\n]*"')
_LONE_NUMBER = re.compile(r"\s*+(\d++)(,\d++)?\s*+%?\s*+")


class Grid(NamedTuple):
    """The rows that are not empty, as trimmed text, each with its number in the file."""

    source: str
    rows: list[list[str]]
    numbers: list[int]
    separator: str | None = None  # None where numbers are not text, as in a workbook

    def add(self, number: int, cells: list[str]) -> None:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
            self.numbers.append(number)


def delimited_grid(text: str, source: str) -> Grid:
    """Split `text` into cells."""
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator([line for line in islice(io.StringIO(text), _SAMPLE_LINES) if line.strip()])
    if separator != " ":
        refuse_beyond(text.count(separator) + text.count("\n"), MOST_CELLS, source, "cells")
    grid = Grid(source, [], [], separator)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, cells = 1, 0
    try:
        for row in reader:
            if reader.line_num > line and any(cell.count("\n") > 1 and separator in cell for cell in row):
                raise csv.Error("a cell runs over the rows below it")
            grid.add(line, list(map(str.strip, row)))
            line, cells = reader.line_num + 1, cells + len(row)
            refuse_beyond(cells, MOST_CELLS, source, "cells")
    except csv.Error as error:
        raise InputError(f'{source}, row {line}: {error}. Look for a " that is never closed.') from None
    return grid


def _separator(lines: list[str]) -> str:
    """The mark that most lines hold, unless the header shows another. A comma may be a decimal comma."""
    lines = [_QUOTED.sub("_", line) for line in lines if not line.startswith(("#", '"#'))]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in lines) > len(lines) or (
            lines and mark in lines[-1] and mark in lines[-2:][0]
        ):
            others = (other for other in "\t;|," if other != mark and _heads_the_rows(lines, other, mark))
            return next(others, mark)
    if _is_one_column(lines):
        return ";"
    words = Counter(len(line.split()) for line in lines if "," not in line and re.search(r"\d", line))
    is_spaced = any(width > 1 and 2 * count >= len(lines) for width, count in words.items())
    return " " if is_spaced and not re.search(r"\d\s+%", lines[-1]) else ","


def _heads_the_rows(lines: list[str], mark: str, rival: str) -> bool:
    """Whether `mark` parts a header and its rows alike, and `rival` stands only in their cells."""
    count = Counter(line.count(mark) for line in lines).most_common(1)[0][0]
    header = next(place for place, line in enumerate(lines) if line.count(mark) == count)
    rows = lines[header + 1 :]
    first = next((line for line in rows if rival in line), "")
    return (
        count > 0
        and (rival not in lines[header] or lines[header].count(rival) != first.count(rival))
        and first.count(mark) == count
        and 10 * sum(line.count(mark) == count for line in rows) >= 8 * len(rows)
        and any(re.fullmatch(r"\s*[-+]?[\d.]+%?\s*", cell) for cell in first.split(mark))
        and not (mark == "," and all(_LONE_NUMBER.fullmatch(cell) for cell in first.split(rival)[1:]))
    )


def _is_one_column(lines: list[str]) -> bool:
    """One column of numbers with decimal commas looks like two, but its header has no comma."""
    matches = [_LONE_NUMBER.fullmatch(line) for line in lines]
    first = next((place for place, match in enumerate(matches) if match), len(lines))
    wholes = [int(match[1][:18]) for match in matches[first:] if match]
    if not wholes or len(wholes) < len(lines) - first or not any("," in line for line in lines[first:]):
        return False
    counts_rows = len(wholes) > 2 and wholes == list(range(wholes[0], wholes[0] + len(wholes)))
    return "," not in lines[first - 1] if first else not counts_rows
