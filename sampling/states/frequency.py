"""How often loss begins, from states that were sampled with no thought of time.

In the steady state a component fails as often as it is repaired, between any two states. So each pair of
states that differ in one component, and in whether load is lost, is counted from the state with that
component down, at its repair rate. This does not assume that a repair always helps. It does assume that
repairing a *unit* never causes loss in a system that had none. A step to the next hour, or to another state
of a condition, is counted where it ends a loss, with the last hour followed by the first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from cases.errors import listing
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, toggle
from sampling.states.draws import carried_over
from sampling.states.problem import Problem, with_total
from sampling.states.state_index import StateIndex

_CELLS_AT_ONCE = 1 << 22
_SERVED_SHARE = 1 / 8  # of the repairs tried on a state with loss, the share tried on a served one


def why_no_frequency(problem: Problem, is_wanted: bool, events: Ints | slice = slice(None)) -> str | None:
    """The sentence that explains absent frequency indices, or None if these events allow them."""
    names = np.array(problem.system.events.names, dtype=object)[events]
    lacking = names[~np.isfinite(problem.repair_rate_per_h[events])]
    if len(lacking):
        column = "mttr_h" if lacking[0] in problem.system.components else "mean_duration_h"
        return f"LOLF and LOLD are absent: there is no repair time ({column}) for {listing(lacking)}."
    return None if is_wanted else "LOLF and LOLD are absent: they were turned off (frequency=False)."


def repairs(problem: Problem, states: Packed, is_lost: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """The (row, component) pairs whose repair might begin or end a loss."""
    is_branch = np.zeros(64 * problem.words, dtype=bool)  # or anything else that may take one out
    is_branch[problem.system.events.of_kind("branch", "bus_fault", "common_cause")] = True
    branch_bits = np.packbits(is_branch, bitorder="little").view(np.uint64)
    may_change = is_lost.copy()
    for word in np.flatnonzero(branch_bits):
        may_change |= (states[:, word] & branch_bits[word]) != 0
    rows = np.flatnonzero(may_change)
    outages = as_sparse(states[rows], problem.components)
    row, component = np.repeat(rows, np.diff(outages.indptr)), outages.indices
    matters = (is_lost[row] | is_branch[component]) & (problem.repair_rate_per_h[component] != 0)
    return row[matters], component[matters]


def repaired(states: Packed, row: Ints, component: Ints) -> Packed:
    neighbours = states[row]
    toggle(neighbours, np.arange(len(row)), component)
    return neighbours


class Crossings(NamedTuple):
    """By state, as (states, buses + 1) with the system last."""

    per_h: csr_array
    is_sampled: NDArray[np.bool_]  # only some of its repairs were tried, the same for all its draws
    variance: csr_array  # between its draws, which a change of regime leaves in different states


def crossing_rates(
    problem: Problem,
    index: StateIndex,
    shed_mw: csr_array,
    draws: Floats,
    tries_a_draw: float,
    rng: np.random.Generator,
) -> Crossings:
    """For each state of `index`, how often an hour a loss ends or begins.

    A state with more repairs than tries has a random part of them tried, and scaled up. The neighbours
    that have to be solved are added to the index.
    """
    known, (states, hour), uncertainty = len(index), index.since(0), problem.uncertainty
    is_lost = np.diff(shed_mw.indptr) > 0
    row, component = repairs(problem, states, is_lost)
    # A quick repair counts for more, and a rare outage is more often the one that matters.
    worth = problem.repair_rate_per_h[component] * problem.unavailability[component] ** -0.25
    tries = tries_a_draw * draws * np.where(is_lost, 1, _SERVED_SHARE)
    has_too_many = np.bincount(row, minlength=known) > tries
    chance = np.where(has_too_many[row], tries[row] * worth / np.bincount(row, worth, known)[row], 1.0)
    is_sampled = np.zeros(known, dtype=bool)
    is_sampled[row[chance < 1]] = True
    is_tried = rng.random(len(row)) < chance
    row, component, chance = row[is_tried], component[is_tried], chance[is_tried].clip(max=1)
    neighbour = index.add(repaired(states, row, component), hour[row])

    steps = uncertainty.situation_rate_per_h[hour[is_lost]]
    stepping, following = (
        np.repeat(np.flatnonzero(is_lost), np.diff(steps.indptr)),
        steps.indices.astype(np.int64),
    )
    before, after = uncertainty.regime[hour[stepping]], uncertainty.regime[following]
    copies = np.where(before == after, 1, draws[stepping].astype(np.int64))
    step = np.repeat(np.arange(len(copies)), copies)
    stepped = _after_change(uncertainty.probabilities, states[stepping[step]], before[step], after[step], rng)
    after_step = index.add(stepped, following[step])

    lost = with_total(vstack([shed_mw, problem.shed(*index.since(known))], format="csr")).sign()
    repair_per_h = uncertainty.repair_rate_per_h(uncertainty.regime[hour[row]], component)
    by_repair = _by_row(repair_per_h / chance, row, known) @ abs(lost[row] - lost[neighbour])
    ended = _by_row(1 / copies[step], step, len(copies)) @ (lost[stepping[step]] - lost[after_step]).maximum(
        0
    )
    variance = _by_row(steps.data**2, stepping, known) @ (ended - ended.power(2))
    return Crossings(by_repair + _by_row(steps.data, stepping, known) @ ended, is_sampled, variance)


def _after_change(
    probabilities: Floats, states: Packed, before: Ints, after: Ints, rng: np.random.Generator
) -> Packed:
    """`states`, changed in place as their regimes change."""
    changing, at_once = np.flatnonzero(before != after), _CELLS_AT_ONCE // max(probabilities.shape[1], 1) + 1
    for first in range(0, len(changing), at_once):
        part = changing[first : first + at_once]
        states[part] = carried_over(
            states[part], probabilities[before[part]], probabilities[after[part]], rng
        )
    return states


def _by_row(factors: Floats, row: Ints, rows: int) -> csr_array:
    """The matrix that sums entries, times their factors, into their (sorted) rows."""
    row_start = np.r_[0, np.cumsum(np.bincount(row, minlength=rows))]
    return csr_array((factors, np.arange(len(row)), row_start), shape=(rows, len(row)))
