"""Evaluate one MATLAB expression by recursive descent."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cases.readers.matpower.matlab import values
from cases.readers.matpower.matlab.statements import Statement, lines_in
from cases.readers.matpower.matlab.values import Budget, Matrix, NotUnderstood, matrix, scalar

NAME = r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
_NAME = re.compile(NAME)
_SPACE = re.compile(r"[^\S\n]*")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/^])[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?(?![\w.]\w|\w)")
_STRING = re.compile(r'"([0-9]+)"')
_PLAIN_ROW = re.compile(r"([-+0-9.eE, \t]*+)(?:[;\n]\s*+|(?=\]))")
_PLAIN_MATRIX = re.compile(r"\s*+([-+0-9.][-+0-9.eEInf,; \t\n]*+)\]")
_LONE_STRING = re.compile(r'\s*+"([0-9]+)"[ \t]*+[;\n]')
_OPERATOR = re.compile(r"\|\|?|&&?|[=~!<>]=|\.?[*/^]|[-+<>:]")
_RANGE, _SIGN, _POWER = 5, 8, 9
_BINDING = {
    "||": 0,
    "&&": 1,
    "|": 2,
    "&": 3,
    ":": _RANGE,
    "+": 6,
    "-": 6,
    "^": _POWER,
    ".^": _POWER,
    **dict.fromkeys(("==", "~=", "!=", "<", "<=", ">", ">="), 4),
    **dict.fromkeys(("*", "/", ".*", "./"), 7),
}


@dataclass
class Workspace:
    """Variables by their dotted names. One whose statement was not understood holds that exception."""

    strings: list[str]
    variables: dict[str, Any] = field(default_factory=dict)
    budget: Budget = field(default_factory=Budget)

    def value(self, name: str) -> Any:
        """A variable's value, or None if it was never set."""
        for holder in (name.partition(".")[0], name):
            if isinstance(failure := self.variables.get(holder), NotUnderstood):
                raise NotUnderstood(str(failure), failure.line)
        return self.variables.get(name)


class Parser:
    """Reads a statement from `position` on, computing as it goes."""

    def __init__(self, statement: Statement, position: int, workspace: Workspace) -> None:
        self.code, self.first_line = statement
        self.position = position
        self.workspace = workspace
        self.budget = workspace.budget
        self.ends: list[int] = []  # what `end` means in the subscripts being read

    def line(self) -> int:
        return self.first_line + lines_in(self.code[: self.position])

    def rest(self) -> Any:
        """The value of all that is left of the statement."""
        value = self._expression()
        if self._next():
            raise self._unexpected()
        return value

    def take(self, mark: str) -> bool:
        found = self._next() == mark
        self.position += found
        return found

    def arguments(self, shape: tuple[int, ...]) -> list[Any]:
        """What stands between the parenthesis just read and its partner."""
        found: list[Any] = []
        while not self.take(")"):
            if found and not self.take(","):
                raise self._unexpected()
            self.ends.append(shape[min(len(found), 1)])
            found.append(values.EVERY if self.take(":") else self._expression())
            self.ends.pop()
        return found

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.code, self.position):
            self.position = match.end()
        return match

    def _next(self) -> str:
        self._match(_SPACE)
        return self.code[self.position : self.position + 1]

    def _unexpected(self) -> NotUnderstood:
        found = self.code[self.position : self.position + 20].split()
        return NotUnderstood(f"{found[0]!r} is not expected here" if found else "it ends too early")

    def _operator(self, least: int, in_row: bool) -> str | None:
        start = self.position
        self._next()
        spaced = self.position > start
        if (match := self._match(_OPERATOR)) and _BINDING[match[0]] >= least:
            tight = not self.code[self.position : self.position + 1].isspace()
            if not (in_row and match[0] in "+-" and spaced and tight):  # [1 -2] is two numbers
                return match[0]
        self.position = start
        return None

    def _expression(self, least: int = 0, in_row: bool = False) -> Any:
        left = self._signed(max(least, _SIGN), in_row)
        while operator := self._operator(least, in_row):
            right = self._expression(_BINDING[operator] + 1, in_row)
            if operator != ":":
                left = values.operate(operator, matrix(left), matrix(right), self.budget)
            elif self._operator(_RANGE, in_row):
                last = scalar(self._expression(_RANGE + 1, in_row))
                left = values.span(scalar(left), scalar(right), last, self.budget)
            else:
                left = values.span(scalar(left), 1, scalar(right), self.budget)
        return left

    def _signed(self, least: int, in_row: bool) -> Any:
        if (sign := self._next()) and sign in "+-~!":
            self.position += 1
            operand = matrix(self._expression(least, in_row))
            return values.operate("*" if sign in "+-" else "==", operand, _SIGNS[sign], self.budget)
        value = self._operand(in_row)
        while self.code.startswith("'", self.position):
            self.position += 1
            value = matrix(value).T
        return value

    def _operand(self, in_row: bool) -> Any:
        if match := self._match(_NUMBER):
            return matrix(float(match[0].lower().replace("d", "e")))
        if match := self._match(_STRING):
            return self.workspace.strings[int(match[1])]
        if match := self._match(_NAME):
            return self._named(match[0], in_row)
        if self.take("["):
            return self._matrix()
        if self.take("{"):
            return self._cells()
        if self.take("("):
            value = self._expression()
            if self.take(")"):
                return value
        raise self._unexpected()

    def _named(self, name: str, in_row: bool) -> Any:
        if name == "end" and self.ends:
            return matrix(float(self.ends[-1]))
        value = self.workspace.value(name)
        if (not in_row or self.code.startswith("(", self.position)) and self.take("("):
            if value is None:
                return values.call(name, self.arguments((0, 0)), self.budget)
            table = matrix(value)
            return values.part(table, self.subscripts(table), self.budget)
        if value is None and name not in values.CONSTANTS:
            raise NotUnderstood(f"it uses {name}, which is not known")
        return matrix(values.CONSTANTS[name]) if value is None else value

    def _extent(self, table: Matrix) -> tuple[int, ...]:
        """What `end` stands for in each subscript; in a row vector's only subscript, its length."""
        is_only = re.compile(r"[^,()]*+\)").match(self.code, self.position)
        return (table.size, 1) if is_only else table.shape

    def subscripts(self, table: Matrix) -> list[Any]:
        return self.arguments(self._extent(table))

    def _row(self, closer: str) -> list[Any]:
        row = []
        while self._next() != closer and not (self.take(";") or self.take("\n")):
            if not self.take(","):
                row.append(self._expression(in_row=True))
        return row

    def _cells(self) -> list[list[Any]]:
        rows = []
        while match := self._match(_LONE_STRING):  # a list of names, read without the general parser
            rows.append([self.workspace.strings[int(match[1])]])
        while not self.take("}"):
            if row := self._row("}"):
                rows.append([cell if isinstance(cell, str) else f"{scalar(cell):.15g}" for cell in row])
        return rows

    def _plain_matrix(self) -> Matrix | None:
        """A matrix of bare numbers, which is nearly all of a case, read at once."""
        start = self.position
        if match := self._match(_PLAIN_MATRIX):
            try:
                return np.loadtxt(match[1].replace(",", " ").replace(";", "\n").split("\n"), ndmin=2)
            except ValueError:
                self.position = start
        return None

    def _plain_row(self) -> list[float] | None:
        """A row of bare numbers, so that one odd row does not slow down a whole matrix."""
        start = self.position
        if match := self._match(_PLAIN_ROW):
            try:
                return list(map(float, match[1].replace(",", " ").split()))
            except ValueError:
                self.position = start
        return None

    def _matrix(self) -> Matrix:
        if (whole := self._plain_matrix()) is not None:
            self.budget.spend(*whole.shape)
            return whole
        rows: list[Any] = []
        while not self.code.startswith("]", self.position):
            start = self.position
            if (plain := self._plain_row()) is not None:
                block: Any = [plain] if plain else []
            else:
                pieces = [piece for piece in map(matrix, self._row("]")) if piece.size]
                self.budget.spend(sum(piece.size for piece in pieces))
                block = np.hstack(pieces) if pieces else []
            if len(block) and rows and len(block[0]) != len(rows[0]):
                self.position = start
                raise NotUnderstood(f"this row has {len(block[0])} values, and the first has {len(rows[0])}")
            rows.extend(block)
        self.position += 1
        self.budget.spend(len(rows), len(rows[0]) if rows else 0)
        return np.array(rows) if rows else np.empty((0, 0))


_SIGNS = {"+": matrix(1.0), "-": matrix(-1.0), "~": matrix(0.0), "!": matrix(0.0)}
