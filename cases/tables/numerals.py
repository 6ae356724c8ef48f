"""Numbers as people write them: decimal commas, thousands marks, percentages."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—", "<na>"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"} | dict.fromkeys("\xa0\u202f\u2009", " "))
_SIGNS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type them
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 each have two readings
_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class Exact(str):
    """A number that was stored as one, as in a workbook. It has one reading, and says nothing of the text."""


class Ambiguous(Exception):
    """A number with two readings, in a file that does not show which is meant."""


@dataclass(frozen=True)
class Notation:
    """The decimal marks that a file's unambiguous numbers use."""

    marks: frozenset[str]
    separator: str | None

    @classmethod
    def of(cls, columns: Sequence[Sequence[str]], separator: str | None) -> "Notation":
        """Gather the evidence. The search for a mark stops at its first sighting."""
        marks = set()
        for mark in ".,":
            cells = (cell for column in columns if mark in "".join(column) for cell in column if mark in cell)
            if _shows(mark, (cell for cell in cells if not isinstance(cell, Exact))):
                marks.add(mark)
        return cls(frozenset(marks), separator)

    def numbers(self, cells: Sequence[str]) -> np.ndarray | None:
        """A whole column at once, if it is plain enough for that."""
        joined = "".join(cells)
        if "_" in joined or ("." in joined and not self._trusts_point):
            return None
        try:
            return np.array([cell or "nan" for cell in cells], dtype=float)
        except ValueError:
            return None

    def number(self, cell: str) -> float | None:
        """A cell's number, with 12% as 0.12. NaN if it is blank, and None if it is text."""
        if cell.casefold() in _BLANKS:
            return nan
        digits = _bare(cell)
        if digits.casefold().lstrip("+-") in ("inf", "infinity"):
            return float(digits)
        marks = [mark for mark in ".," if _WITH[mark].fullmatch(digits)]
        if _EITHER.fullmatch(digits):
            marks = ["." if isinstance(cell, Exact) else self._mark_for(digits)]
        if not marks:
            return None
        plain = digits.replace("," if marks[0] == "." else ".", "").replace(",", ".")
        return float(f"{float(plain) / 100:.15g}") if cell.endswith(("%", "％")) else float(plain)

    @property
    def _trusts_point(self) -> bool:
        """Semicolons are the sign of a language that writes 1.234 for a thousand and more."""
        return self.marks == {"."} or (not self.marks and self.separator != ";")

    def _mark_for(self, digits: str) -> str:
        if "." in digits and self._trusts_point:
            return "."
        if "," in digits and len(self.marks) == 1:
            return next(iter(self.marks))
        if "," in digits and not self.marks and self.separator == ",":
            return "."
        whole = digits.replace(",", "").replace(".", "")
        raise Ambiguous(
            f"{digits} may mean {whole} or {digits.replace(',', '.')}. Write {whole} or {digits}0."
        )


def _bare(cell: str) -> str:
    digits = cell.translate(_SIGNS).removeprefix("'").removesuffix("%").strip()
    return re.sub("[ ']", "", digits) if _SPACED_THOUSANDS.fullmatch(digits) else digits


def _shows(mark: str, cells: Iterable[str]) -> bool:
    return any(
        _WITH[mark].fullmatch(digits) and not _EITHER.fullmatch(digits) for digits in map(_bare, cells)
    )
