"""Run the statements of a case file.

A statement that is not understood spoils only the variable that it sets, so a file is refused exactly when
its data depends on such a statement.
"""

import re
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.readers.matpower.matlab.expressions import NAME, Parser, Workspace
from cases.readers.matpower.matlab.statements import Statement, split_statements
from cases.readers.matpower.matlab.values import NotUnderstood, matrix, with_part

_WORD = re.compile(r"\w*")
_TARGET = re.compile(rf"({NAME})\s*+(?:[({{.][^\n]*?)??(?<![=~!<>])=(?!=)")
_TARGETS = re.compile(r"\[([^\]]*+)\]\s*+=\s*+(\w*+)")
_OUTPUT = re.compile(r"function\s*+(\[[^\]]*+\]|\w++)\s*+=")
_LOOPS = {"for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_HARMLESS = {"disp", "display", "fprintf", "warning", "clc", "close", "format", "tic", "toc"}
_PARTS_OF_LOOPS = {"case", "otherwise", "catch", "break", "continue"}
_FAULTS = (NotUnderstood, RecursionError, ValueError, IndexError, OverflowError)


class _Block(Enum):
    RUNS = 0
    WAITS = 1  # for a branch whose condition holds
    IS_SKIPPED = 2
    MAY_RUN = 3  # a loop, or a condition that is not understood


class Script:
    """The variables after a file has run. `constants` holds what the column-naming functions return."""

    def __init__(self, text: str, source: str, constants: Mapping[str, Mapping[str, int]]) -> None:
        self.source = source
        self.outputs: list[str] = []
        self._constants = constants
        self._blocks: list[_Block] = []
        statements, strings = split_statements(text, source)
        self.workspace = Workspace(strings)
        with np.errstate(all="ignore"):
            for statement in statements:
                if not self._run(statement):
                    break

    def refusal(self, failure: NotUnderstood) -> InputError:
        return InputError(
            f"{self.source}, line {failure.line}: cannot apply this statement, as {failure}. Correct it, or "
            "run the case in MATLAB or Octave and write the result with savecase."
        )

    def _state(self) -> _Block:
        return self._blocks[-1] if self._blocks else _Block.RUNS

    def _run(self, statement: Statement) -> bool:
        """Run one statement, and say whether the next one follows."""
        word = _WORD.findall(statement.code[:40])[0]
        state = self._state()
        if word == "function":
            is_first = not (self.outputs or self.workspace.variables)
            if is_first and (match := _OUTPUT.match(statement.code)):
                self.outputs = re.findall(r"\w+", match[1])
            return is_first
        if word in {"if", "elseif", "else", *_LOOPS, *_ENDS}:
            self._steer(word, statement)
        elif state in (_Block.WAITS, _Block.IS_SKIPPED) or word in _PARTS_OF_LOOPS:
            pass
        elif word == "return" and state is _Block.RUNS:
            return False
        elif word == "define_constants":
            for names in self._constants.values():
                self.workspace.variables |= {name: matrix(float(value)) for name, value in names.items()}
        elif match := _TARGETS.match(statement.code):
            self._assign_several(re.findall(rf"{NAME}|~", match[1]), match[2], statement)
        elif match := _TARGET.match(statement.code):
            self._assign(match[1], statement)
        elif word not in _HARMLESS and not self._changes_nothing(word, statement):
            raise self.refusal(
                NotUnderstood("it is not an assignment and may change the data", statement.line)
            )
        return True

    def _changes_nothing(self, word: str, statement: Statement) -> bool:
        """A variable shown on the screen, or `clear` before there is anything to clear."""
        variables = self.workspace.variables
        return statement.code in variables or (word == "clear" and not variables)

    def _steer(self, word: str, statement: Statement) -> None:
        if word in _ENDS:
            del self._blocks[-1:]
            return
        state = self._state()
        if word == "if" or word in _LOOPS:
            if state is _Block.RUNS:
                state = self._branch(word, statement) if word == "if" else _Block.MAY_RUN
            self._blocks.append(_Block.IS_SKIPPED if self._state() is _Block.WAITS else state)
        elif state is _Block.WAITS:
            self._blocks[-1] = _Block.RUNS if word == "else" else self._branch(word, statement)
        elif state is _Block.RUNS and self._blocks:
            self._blocks[-1] = _Block.IS_SKIPPED
        if word in ("else", "try") and (rest := statement.code[len(word) :].strip()):
            if _WORD.findall(rest[:40])[0] in ("else", "try"):
                raise self.refusal(NotUnderstood(f"{word} stands twice", statement.line))
            self._run(Statement(rest, statement.line))
        elif word in _LOOPS | {"if", "elseif"} and self._state() is _Block.MAY_RUN:
            for name in re.findall(rf"(?<![\w.])({NAME})\s*+(?:\([^()]*+\)\s*+)?=(?!=)", statement.code):
                self._assign(name, statement)  # a loop's counter, or a body on the same line

    def _branch(self, word: str, statement: Statement) -> _Block:
        try:
            condition = matrix(Parser(statement, len(word), self.workspace).rest())
        except _FAULTS:
            return _Block.MAY_RUN
        return _Block.RUNS if condition.size and condition.all() else _Block.WAITS

    def _assign_several(self, names: list[str], function: str, statement: Statement) -> None:
        outputs = list(self._constants.get(function, {}).values())
        failure = NotUnderstood(f"it uses {function}, which is not known", statement.line)
        for place, name in enumerate(names):
            self.workspace.variables[name] = (
                matrix(float(outputs[place])) if place < len(outputs) else failure
            )

    def _assign(self, name: str, statement: Statement) -> None:
        variables = self.workspace.variables
        if not variables and re.fullmatch(r"\w+\s*=\s*(struct(\(\))?|\[\])", statement.code):
            return
        parser = Parser(statement, len(name), self.workspace)
        try:
            if self._state() is _Block.MAY_RUN:
                raise NotUnderstood("it stands in a loop, or under a condition that is not understood")
            variables[name] = self._new_value(name, parser)
        except NotUnderstood as failure:
            variables[name] = NotUnderstood(str(failure), failure.line or parser.line())
        except _FAULTS as fault:
            reason = "it is nested too deeply" if isinstance(fault, RecursionError) else "sizes do not fit"
            variables[name] = NotUnderstood(reason, parser.line())

    def _new_value(self, name: str, parser: Parser) -> Any:
        budget = self.workspace.budget
        if parser.take("="):
            value = parser.rest()
            if isinstance(value, np.ndarray):
                budget.spend(value.size)
                return value.copy()  # parts are later assigned in place
            return value
        if parser.take("("):
            old = self.workspace.value(name)
            table = np.empty((0, 0)) if old is None else matrix(old)
            subscripts = parser.subscripts(table)
            if parser.take("="):
                return with_part(table, subscripts, matrix(parser.rest()), budget)
        raise NotUnderstood("this kind of assignment is not known")
