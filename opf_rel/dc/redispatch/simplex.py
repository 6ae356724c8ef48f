"""A dual simplex for bounded variables, with two objectives in order of precedence.

Every variable runs from 0 to its span and has costs that are not negative, so all at 0 is a dual feasible
start. The tableau holds the cost and the basic variables as functions of the nonbasic ones. Constraints and
variables are added on demand. A constraint has a column while it binds and is forgotten otherwise, which
keeps the tableau a few rows high.
"""

from typing import NamedTuple

import numpy as np

from opf_rel.compiled import Floats, Ints, compiled_within, not_literal

_MOST_ROWS = 1000
_TOLERANCE = 1e-9  # of bounds, and of tableau entries
_TIED, _WRONG = 1e-9, 1e-4  # reduced costs, as shares of the least cost of their objective
_SECOND_TIED = 1e-8  # as a share of the greatest second cost
_GOLDEN = 0.6180339887498949
COLUMNS, ROWS, PIVOTS, STUCK = range(4)
OPTIMAL, CHANGED, FAILED = range(3)


class Simplex(NamedTuple):
    counts: Ints  # at COLUMNS, ROWS (that of the cost included) and PIVOTS; at STUCK, see `_step`
    value: Floats  # by variable
    span: Floats
    tableau: Floats  # the cost is the first row
    row_variable: Ints
    column_variable: Ints  # or, below 0, the tag of the constraint that the column holds
    column_span: Floats
    direction: Floats  # by column: 1 at its lower bound, -1 at its upper
    leaving: Floats  # the row that is being brought to a bound
    ratio: Floats  # by entry of `heap`
    heap: Ints


def make_simplex(variables: int) -> Simplex:
    rows = min(variables, _MOST_ROWS) + 3
    value, span, column_span, direction, leaving, ratio = np.zeros((6, variables))
    column_variable, heap = np.zeros((2, variables), dtype=np.int64)
    return Simplex(
        counts=np.zeros(4, dtype=np.int64),
        value=value,
        span=span,
        tableau=np.zeros((rows, variables)),
        row_variable=np.zeros(rows, dtype=np.int64),
        column_variable=column_variable,
        column_span=column_span,
        direction=direction,
        leaving=leaving,
        ratio=ratio,
        heap=heap,
    )


@compiled_within
def clear(lp: Simplex) -> None:
    lp.counts[COLUMNS], lp.counts[ROWS], lp.counts[PIVOTS] = 0, 1, 0


@compiled_within
def add_variable(lp: Simplex, span: float, cost: float) -> int:
    """Its column has the same number. Call `count_in` for each binding constraint that it appears in."""
    variable = lp.counts[COLUMNS]
    lp.counts[COLUMNS] += 1
    lp.value[variable], lp.span[variable], lp.column_span[variable] = 0.0, span, span
    lp.column_variable[variable], lp.direction[variable], lp.tableau[0, variable] = variable, 1.0, cost
    for row in range(1, lp.counts[ROWS]):
        lp.tableau[row, variable] = 0.0
    return variable


@compiled_within
def count_in(lp: Simplex, variable: int, column: int, coefficient: float) -> None:
    """Give a variable that was just added its part in the constraint that this column holds."""
    for row in range(lp.counts[ROWS]):
        lp.tableau[row, variable] -= coefficient * lp.tableau[row, column]


@compiled_within
def uneven(number: int) -> float:
    """About 1, but no two are equal, so that the simplex cannot cycle."""
    return 1.0 + 0.1 * (number * _GOLDEN - np.floor(number * _GOLDEN))


@compiled_within
def enforce(
    lp: Simplex, tag: int, coefficients: Floats, change: float, span: float, most_price: float
) -> bool:
    """Move a violated constraint by `change` to its bound, `span` away from its other one, at least cost.

    `tag` is any negative number. False if there is no way. Call `repair` next.
    """
    express(lp, coefficients, lp.leaving)
    return _step(lp, tag, change, span, most_price)


@compiled_within
def express(lp: Simplex, by_variable: Floats, by_column: Floats) -> None:
    """Write a linear function of the variables in terms of the nonbasic ones."""
    columns = lp.counts[COLUMNS]
    for column in range(columns):
        variable = lp.column_variable[column]
        by_column[column] = 0.0 if variable < 0 else by_variable[variable]
    for row in range(1, lp.counts[ROWS]):
        entries, coefficient = lp.tableau[row], by_variable[lp.row_variable[row]]
        if coefficient != 0:
            for column in range(columns):
                by_column[column] += coefficient * entries[column]


@compiled_within
def repair(lp: Simplex, most_price: float) -> bool:
    """Bring every basic variable within its bounds."""
    while True:
        worst, change = -1, _TOLERANCE
        for row in range(1, lp.counts[ROWS]):
            value, span = lp.value[lp.row_variable[row]], lp.span[lp.row_variable[row]]
            if abs(min(max(value, 0.0), span) - value) > abs(change):
                worst, change = row, min(max(value, 0.0), span) - value
        if worst < 0:
            return True
        variable, entries = lp.row_variable[worst], lp.tableau[worst]
        for column in range(lp.counts[COLUMNS]):
            lp.leaving[column] = entries[column]
        if not _step(lp, variable, change, lp.span[variable], most_price):
            return False
        lp.value[variable] = 0.0 if change > 0 else lp.span[variable]
        last = lp.counts[ROWS] = lp.counts[ROWS] - 1
        lp.row_variable[worst], last_entries = lp.row_variable[last], lp.tableau[last]
        for column in range(lp.counts[COLUMNS]):
            entries[column] = last_entries[column]


@compiled_within
def hold_optimum(lp: Simplex, costs: Floats, least_cost: float) -> bool:
    """Fix every column whose move would change these costs. False if they are not at their least."""
    express(lp, costs, lp.leaving)
    is_optimal = True
    for column in range(lp.counts[COLUMNS]):
        cost = lp.leaving[column] * lp.direction[column]
        is_optimal &= (cost > -_WRONG * least_cost) | (lp.column_span[column] == 0)
        lp.column_span[column] = 0.0 if abs(cost) > _TIED * least_cost else lp.column_span[column]
    return is_optimal


@compiled_within
def change_costs(lp: Simplex, costs: Floats, greatest_cost: float) -> int:
    """Minimise these from now on. OPTIMAL if nothing has to move for it."""
    express(lp, costs, lp.tableau[0])
    tied, outcome = _SECOND_TIED * greatest_cost, not_literal(OPTIMAL)
    for column in range(lp.counts[COLUMNS]):
        cost = lp.tableau[0, column] * lp.direction[column]
        if abs(cost) <= 10 * tied:
            lp.tableau[0, column] = lp.direction[column] * tied * uneven(column)
        elif cost < 0 and lp.column_span[column] > 0:
            flip(lp, column)
            outcome = CHANGED
    return outcome


@compiled_within
def flip(lp: Simplex, column: int) -> None:
    """Send a column to its other bound."""
    _move(lp, column, lp.column_span[column])
    lp.direction[column] = -lp.direction[column]


@compiled_within
def _step(lp: Simplex, variable: int, change: float, span: float, most_price: float) -> bool:
    """One long step: the cheapest columns go to their other bound until one can enter the basis.

    If those up to `most_price` are not enough, nothing changes, and the count at STUCK is the change's sign.
    """
    sign, remaining = (1.0 if change > 0 else -1.0), abs(change)
    lp.counts[PIVOTS], lp.counts[STUCK] = lp.counts[PIVOTS] + 1, 0
    if lp.counts[PIVOTS] > 200 + 4 * len(lp.value) or lp.counts[ROWS] == len(lp.row_variable):
        return False
    heap, ratio, leaving, costs, size = lp.heap, lp.ratio, lp.leaving, lp.tableau[0], not_literal(0)
    for column in range(lp.counts[COLUMNS]):
        heap[size] = column
        size += (leaving[column] * lp.direction[column] * sign > _TOLERANCE) & (lp.column_span[column] > 0)
    for entry in range(size):
        ratio[entry] = max(costs[heap[entry]] * sign / leaving[heap[entry]], 0.0)
    for parent in range(size // 2 - 1, -1, -1):
        _sift_down(heap, ratio, parent, size)
    candidates = size
    while size and ratio[0] <= most_price:
        column = heap[0]
        gain = abs(leaving[column])
        if gain * lp.column_span[column] >= remaining - _TOLERANCE:
            costs[column] = ratio[0] * sign * leaving[column]  # without a wrong sign from rounding
            for passed in heap[size:candidates]:
                flip(lp, passed)
            _move(lp, column, remaining / gain)
            _exchange(lp, column)
            lp.column_variable[column], lp.column_span[column], lp.direction[column] = variable, span, sign
            return True
        remaining -= gain * lp.column_span[column]
        size -= 1
        heap[0], ratio[0] = heap[size], ratio[size]
        heap[size] = column
        _sift_down(heap, ratio, not_literal(0), size)
    lp.counts[STUCK] = 1 if change > 0 else -1
    return False


@compiled_within
def _sift_down(heap: Ints, ratio: Floats, parent: int, size: int) -> None:
    column, own = heap[parent], ratio[parent]
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        child += ratio[min(child + 1, size - 1)] < ratio[child]
        if ratio[child] >= own:
            break
        heap[parent], ratio[parent], parent = heap[child], ratio[child], child
    heap[parent], ratio[parent] = column, own


@compiled_within
def _move(lp: Simplex, column: int, distance: float) -> None:
    step = distance * lp.direction[column]
    if lp.column_variable[column] >= 0:
        lp.value[lp.column_variable[column]] += step
    for row in range(1, lp.counts[ROWS]):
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
