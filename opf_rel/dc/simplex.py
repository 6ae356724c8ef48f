"""A dual simplex for bounded variables, three objectives in order of precedence, and rows added on demand.

Every variable runs from 0 to its span and has costs that are not negative, so all at 0 is a dual feasible
start. The tableau holds the objectives and the basic variables as functions of the nonbasic ones. A
constraint has a column while it binds and is forgotten otherwise, which keeps the tableau a few rows high.
"""

from typing import NamedTuple

import numpy as np

from opf_rel.compiled import Floats, Ints, compiled_within, not_literal

OBJECTIVES = 3
_MOST_ROWS = 1000
_TOLERANCE = 1e-9  # of bounds, of tableau entries, and between ratios that count as equal
_ZERO_COST = 1e-11
_WRONG_COST = 1e-6
COLUMNS, ROWS, PIVOTS = range(3)


class Simplex(NamedTuple):
    counts: Ints  # at COLUMNS, ROWS (objectives included) and PIVOTS
    value: Floats  # by variable
    span: Floats
    tableau: Floats
    row_variable: Ints
    column_variable: Ints  # or, below 0, the tag of the constraint that the column holds
    column_span: Floats
    direction: Floats  # by column: 1 at its lower bound, -1 at its upper
    leaving: Floats  # the row that is being brought to a bound
    ratio: Floats  # (columns, objectives)
    heap: Ints


def make_simplex(variables: int) -> Simplex:
    rows = OBJECTIVES + min(variables, _MOST_ROWS) + 1
    value, span, column_span, direction, leaving = np.zeros((5, variables))
    column_variable, heap = np.zeros((2, variables), dtype=np.int64)
    return Simplex(
        counts=np.zeros(3, dtype=np.int64),
        value=value,
        span=span,
        tableau=np.zeros((rows, variables)),
        row_variable=np.zeros(rows, dtype=np.int64),
        column_variable=column_variable,
        column_span=column_span,
        direction=direction,
        leaving=leaving,
        ratio=np.zeros((variables, OBJECTIVES)),
        heap=heap,
    )


@compiled_within
def clear(lp: Simplex) -> None:
    lp.counts[COLUMNS], lp.counts[ROWS], lp.counts[PIVOTS] = 0, OBJECTIVES, 0


@compiled_within
def add_variable(lp: Simplex, span: float, first_cost: float, second_cost: float, third_cost: float) -> int:
    variable = lp.counts[COLUMNS]
    lp.counts[COLUMNS] += 1
    lp.value[variable], lp.span[variable], lp.column_span[variable] = 0.0, span, span
    lp.column_variable[variable], lp.direction[variable] = variable, 1.0
    lp.tableau[0, variable], lp.tableau[1, variable] = first_cost, second_cost
    lp.tableau[2, variable] = third_cost
    return variable


@compiled_within
def enforce(lp: Simplex, tag: int, coefficients: Floats, change: float, span: float) -> bool:
    """Move a violated constraint by `change` to its bound, `span` away from its other one, at least cost.

    `tag` is any negative number. False if there is no way, or no room in the tableau.
    """
    columns, leaving = lp.counts[COLUMNS], lp.leaving
    for column in range(columns):
        variable = lp.column_variable[column]
        leaving[column] = 0.0 if variable < 0 else coefficients[variable]
    for row in range(OBJECTIVES, lp.counts[ROWS]):
        entries, coefficient = lp.tableau[row], coefficients[lp.row_variable[row]]
        for column in range(columns):
            leaving[column] += coefficient * entries[column]
    variable = not_literal(tag)
    while lp.counts[ROWS] < len(lp.row_variable) and _step(lp, variable, change, span):
        row, change = _worst_row(lp)
        if row < 0:
            return True
        variable = lp.row_variable[row]
        span = lp.span[variable]
        lp.value[variable] = 0.0 if change > 0 else span
        last = lp.counts[ROWS] = lp.counts[ROWS] - 1
        lp.row_variable[row] = lp.row_variable[last]
        for column in range(columns):
            leaving[column] = lp.tableau[row, column]
            lp.tableau[row, column] = lp.tableau[last, column]
    return False


@compiled_within
def is_optimal(lp: Simplex) -> bool:
    """Whether rounding has left the first two objectives dual feasible."""
    for column in range(lp.counts[COLUMNS]):
        first = lp.tableau[0, column] * lp.direction[column]
        second = lp.tableau[1, column] * lp.direction[column]
        is_wrong = first < -_TOLERANCE or (first <= _ZERO_COST and second < -_WRONG_COST)
        if is_wrong and lp.column_span[column] > 0:
            return False
    return True


@compiled_within
def _worst_row(lp: Simplex) -> tuple[int, float]:
    worst, change = -1, _TOLERANCE
    for row in range(OBJECTIVES, lp.counts[ROWS]):
        value, span = lp.value[lp.row_variable[row]], lp.span[lp.row_variable[row]]
        needed = min(max(value, 0.0), span) - value
        if abs(needed) > abs(change):
            worst, change = row, needed
    return worst, change


@compiled_within
def _step(lp: Simplex, variable: int, change: float, span: float) -> bool:
    """One long step: the cheapest columns go to their other bound until one can enter the basis."""
    sign, remaining = (1.0 if change > 0 else -1.0), abs(change)
    lp.counts[PIVOTS] += 1
    if lp.counts[PIVOTS] > 200 + 4 * lp.counts[COLUMNS]:
        return False
    candidates = _heap_candidates(lp, sign)
    while candidates:
        column = lp.heap[0]
        gain = abs(lp.leaving[column])
        if gain * lp.column_span[column] >= remaining - _TOLERANCE:
            _move(lp, column, remaining / gain)
            _exchange(lp, column)
            lp.column_variable[column], lp.column_span[column], lp.direction[column] = variable, span, sign
            return True
        _move(lp, column, lp.column_span[column])
        lp.direction[column] = -lp.direction[column]
        remaining -= gain * lp.column_span[column]
        candidates -= 1
        lp.heap[0] = lp.heap[candidates]
        _sift_down(lp.heap, lp.ratio, not_literal(0), candidates)
    return False


@compiled_within
def _heap_candidates(lp: Simplex, sign: float) -> int:
    candidates = not_literal(0)
    for column in range(lp.counts[COLUMNS]):
        gain = lp.leaving[column] * lp.direction[column] * sign
        if gain > _TOLERANCE and lp.column_span[column] > 0:
            scale = lp.direction[column] / gain
            for objective in range(OBJECTIVES):
                cost = lp.tableau[objective, column]
                lp.ratio[column, objective] = cost * scale if abs(cost) > _ZERO_COST else 0.0
            lp.heap[candidates] = column
            candidates += 1
    for parent in range(candidates // 2 - 1, -1, -1):
        _sift_down(lp.heap, lp.ratio, parent, candidates)
    return candidates


@compiled_within
def _sift_down(heap: Ints, ratio: Floats, parent: int, size: int) -> None:
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size and _is_cheaper(ratio, heap[child + 1], heap[child]):
            child += 1
        if not _is_cheaper(ratio, heap[child], heap[parent]):
            return
        heap[parent], heap[child] = heap[child], heap[parent]
        parent = child


@compiled_within
def _is_cheaper(ratio: Floats, one: int, other: int) -> bool:
    for objective in range(OBJECTIVES - 1):
        difference = ratio[one, objective] - ratio[other, objective]
        if abs(difference) > _ZERO_COST * (1.0 + abs(ratio[one, objective])):
            return difference < 0
    return ratio[one, OBJECTIVES - 1] < ratio[other, OBJECTIVES - 1]


@compiled_within
def _move(lp: Simplex, column: int, distance: float) -> None:
    step = distance * lp.direction[column]
    if lp.column_variable[column] >= 0:
        lp.value[lp.column_variable[column]] += step
    for row in range(OBJECTIVES, lp.counts[ROWS]):
        lp.value[lp.row_variable[row]] += step * lp.tableau[row, column]


@compiled_within
def _exchange(lp: Simplex, entering: int) -> None:
    columns, rows = lp.counts[COLUMNS], lp.counts[ROWS]
    new_row, inverse = lp.tableau[rows], 1.0 / lp.leaving[entering]
    for column in range(columns):
        new_row[column] = -lp.leaving[column] * inverse
    new_row[entering] = inverse
    for row in range(rows):
        entries = lp.tableau[row]
        factor, entries[entering] = entries[entering], 0.0
        if factor != 0:
            for column in range(columns):
                entries[column] += factor * new_row[column]
    if lp.column_variable[entering] >= 0:
        lp.row_variable[rows] = lp.column_variable[entering]
        lp.counts[ROWS] += 1
