"""From the text of an M-file to its statements, without comments and with the strings set aside."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cases.errors import InputError

CONTINUED = "\f"  # stands for "..." and its line break: a space that still counts as a line
_NOT_CODE = re.compile(
    r"""[%\#][^\n]*
      | \.\.\.[^\n]*\n?
      | '(?<![\w)\]}.']')(?:[^'\n]|'')*+'  # straight after a value, ' transposes it
      | "(?:[^"\n]|"")*+"?""",
    re.VERBOSE,
)
_BRACKET = re.compile(r"[()\[\]{}]")
_BRACKET_OR_END = re.compile(r"[()\[\]{};,\n]")
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class Statement(NamedTuple):
    """Code in which "3" stands for the file's fourth string."""

    code: str
    line: int


def lines_in(code: str) -> int:
    return code.count("\n") + code.count(CONTINUED)


def split_statements(text: str, source: str) -> tuple[Iterator[Statement], list[str]]:
    """The statements, and the strings that they refer to."""
    strings: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        found, first = match[0], match[0][0]
        if first in "%#.":
            return CONTINUED if first == "." else ""
        strings.append(found[1:-1].replace(first * 2, first))
        return f'"{len(strings) - 1}"'

    code = _NOT_CODE.sub(set_aside, _without_block_comments(text.replace(CONTINUED, " ")))
    return _statements(code + "\n", source), strings


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    depth, kept = 0, []
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        kept.append("%" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(kept)


def _statements(code: str, source: str) -> Iterator[Statement]:
    start, position, line = 0, 0, 1
    awaited: list[str] = []
    while match := (_BRACKET if awaited else _BRACKET_OR_END).search(code, position):
        mark, position = match[0], match.end()
        if mark in _CLOSER:
            awaited.append(_CLOSER[mark])
        elif mark in ";,\n":
            if statement := code[start : position - 1].strip():
                yield Statement(statement, line)
            line += lines_in(code[start:position])
            start = position
        elif not awaited or awaited.pop() != mark:
            line += lines_in(code[start:position])
            raise InputError(f"{source}, line {line}: this {mark} closes nothing. Correct the brackets.")
    if awaited:
        raise InputError(
            f"{source}, line {line}: the {awaited[0]} that ends this statement is missing. Add it, or get a "
            "whole copy if the file is cut short."
        )
