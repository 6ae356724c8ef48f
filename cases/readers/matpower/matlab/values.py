"""MATLAB's values and what can be done with them. Every number is a two-dimensional array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cases.limits import MOST_CELLS

Matrix = NDArray[Any]
EVERY = slice(None)  # a bare colon as a subscript


class NotUnderstood(Exception):
    """Code outside the part of MATLAB that is read. It matters only if the case's data depends on it."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


@dataclass
class Budget:
    """Bounds the numbers that a file may compute, so that a few lines cannot take all memory or time."""

    left: float = 10 * MOST_CELLS

    def spend(self, *shape: float) -> None:
        size = float(np.prod([max(length, 1) for length in shape], dtype=float))
        if not size <= min(MOST_CELLS, self.left):
            raise NotUnderstood("it computes too many numbers")
        self.left -= size


def matrix(value: object) -> Matrix:
    """`value`, which must be numeric."""
    if isinstance(value, str | list | slice):
        raise NotUnderstood("it has text where a number belongs")
    return np.atleast_2d(np.asarray(value))


def scalar(value: object) -> float:
    if matrix(value).size != 1:
        raise NotUnderstood("it has a matrix where one number belongs")
    return float(matrix(value).item())


def _find(values: Matrix) -> Matrix:
    places = np.flatnonzero(values.T) + 1.0
    return places[None, :] if len(values) == 1 else places[:, None]


def _reduction(reduce: Callable[..., Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda values: reduce(values, axis=int(len(values) == 1), keepdims=True)


CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1.0,
    "false": 0.0,
}
FUNCTIONS: dict[str, Callable[[Matrix], Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "isinf", "isnan")
    },
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    **{name: _reduction(getattr(np, name)) for name in ("sum", "max", "min")},
    "find": _find,
}
OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    **dict.fromkeys(("|", "||"), np.logical_or),
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("~=", "!="), np.not_equal),
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "+": np.add,
    "-": np.subtract,
}


def operate(operator: str, left: Matrix, right: Matrix, budget: Budget) -> Matrix:
    single = (left.size == 1, right.size == 1)
    if not {"*": any(single), "/": single[1], "^": all(single)}.get(operator, True):
        raise NotUnderstood(f"it applies {operator} to whole matrices")
    budget.spend(*np.broadcast_shapes(left.shape, right.shape))
    return OPERATORS[operator](left.astype(float), right.astype(float))


def call(name: str, arguments: list[Any], budget: Budget) -> Matrix:
    if name in FUNCTIONS and len(arguments) == 1:
        budget.spend(matrix(arguments[0]).size)
        return matrix(FUNCTIONS[name](matrix(arguments[0]).astype(float)))
    if name in ("zeros", "ones") and len(arguments) == 2:
        budget.spend(*map(scalar, arguments))
        return np.full([int(scalar(length)) for length in arguments], float(name == "ones"))
    if name == "size" and len(arguments) == 2 and scalar(arguments[1]) in (1, 2):
        return matrix(float(matrix(arguments[0]).shape[int(scalar(arguments[1])) - 1]))
    raise NotUnderstood(f"it uses {name}, which is not known")


def span(first: float, step: float, last: float, budget: Budget) -> Matrix:
    """first:step:last"""
    count = np.floor((last - first) / step + 1e-10) + 1 if step else 0
    budget.spend(count)
    return matrix(first + step * np.arange(max(count, 0)))


def _places(subscript: Any, length: int) -> NDArray[np.int64]:
    if subscript is EVERY:
        return np.arange(length)
    values = matrix(subscript).ravel(order="F")
    if values.dtype == bool:
        return np.flatnonzero(values)
    if not np.all((values >= 1) & (values <= MOST_CELLS) & (values % 1 == 0)):
        raise NotUnderstood("a subscript is not a positive whole number")
    return values.astype(np.int64) - 1


def _rows_and_columns(table: Matrix, subscripts: list[Any]) -> list[NDArray[np.int64]]:
    if len(subscripts) == 1 and 1 in table.shape and subscripts[0] is not EVERY:
        subscripts = [1, *subscripts] if len(table) == 1 else [*subscripts, 1]
    if len(subscripts) != 2:
        raise NotUnderstood("a matrix needs two subscripts, for rows and columns")
    return [_places(*pair) for pair in zip(subscripts, table.shape, strict=True)]


def part(table: Matrix, subscripts: list[Any], budget: Budget) -> Matrix:
    """table(rows, columns)"""
    rows, columns = _rows_and_columns(table, subscripts)
    budget.spend(len(rows), len(columns))
    return table[np.ix_(rows, columns)]


def with_part(table: Matrix, subscripts: list[Any], value: Matrix, budget: Budget) -> Matrix:
    """The result of table(rows, columns) = value, which may grow the table or delete rows of it."""
    rows, columns = _rows_and_columns(table, subscripts)
    if value.shape == (0, 0) and subscripts[-1] is EVERY:
        budget.spend(table.size)
        return np.delete(table, rows, axis=0)
    wanted = (len(rows), len(columns))
    budget.spend(*wanted)
    if value.size != 1 and value.shape != wanted:
        if 1 not in value.shape or value.shape[::-1] != wanted:
            raise NotUnderstood("the sizes of its two sides differ")
        value = value.T
    shape = tuple(np.maximum(table.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1)))
    if shape != table.shape or table.dtype != np.result_type(table, value):
        budget.spend(*shape)
        grown = np.zeros(shape)
        grown[: table.shape[0], : table.shape[1]] = table
        table = grown
    table[np.ix_(rows, columns)] = value
    return table
