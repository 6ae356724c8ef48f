"""How often loss begins, from states that were sampled with no thought of time.

In the steady state a component fails as often as it is repaired, between any two states. So each pair of
states that differ in one component, and in whether load is lost, is counted from the state with that
component down, at its repair rate. This does not assume that a repair always helps. It does assume that
repairing a *unit* never causes loss in a system that had none. The step to the next hour is counted where
it ends a loss, with the last hour followed by the first.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from cases.errors import listing
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, toggle
from sampling.states.problem import Problem, with_total
from sampling.states.state_index import StateIndex

_SERVED_SHARE = 1 / 8  # of the repairs tried on a state with loss, the share tried on a served one


def why_no_frequency(problem: Problem, is_wanted: bool, components: int | None = None) -> str | None:
    """The sentence that explains absent frequency indices, or None if the first `components` allow them."""
    names = np.array(problem.system.components[:components], dtype=object)
    lacking = names[~np.isfinite(problem.repair_rate_per_h[:components])]
    if len(lacking):
        return f"LOLF and LOLD are absent: there is no repair time (mttr_h) for {listing(lacking)}."
    return None if is_wanted else "LOLF and LOLD are absent: they were turned off (frequency=False)."


def repairs(problem: Problem, states: Packed, is_lost: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """The (row, component) pairs whose repair might begin or end a loss."""
    is_branch = np.arange(64 * problem.words) >= len(problem.system.arrays.pmax_mw)
    branch_bits = np.packbits(is_branch, bitorder="little").view(np.uint64)
    may_change = is_lost.copy()
    for word in np.flatnonzero(branch_bits):
        may_change |= (states[:, word] & branch_bits[word]) != 0
    rows = np.flatnonzero(may_change)
    outages = as_sparse(states[rows], problem.components)
    row, component = np.repeat(rows, np.diff(outages.indptr)), outages.indices
    matters = (is_lost[row] | is_branch[component]) & problem.can_change[component]
    return row[matters], component[matters]


def repaired(states: Packed, row: Ints, component: Ints) -> Packed:
    neighbours = states[row]
    toggle(neighbours, np.arange(len(row)), component)
    return neighbours


def crossing_rates(
    problem: Problem, index: StateIndex, shed_mw: csr_array, tries: Floats, rng: np.random.Generator
) -> tuple[csr_array, NDArray[np.bool_]]:
    """For each state of `index`, its crossings an hour by bus and for the system; and which were sampled.

    A state with more repairs than `tries` has a random part of them tried, and scaled up. The neighbours
    that have to be solved are added to the index.
    """
    known, (states, hour) = len(index), index.since(0)
    is_lost = np.diff(shed_mw.indptr) > 0
    row, component = repairs(problem, states, is_lost)
    # A quick repair counts for more, and a rare outage is more often the one that matters.
    worth = problem.repair_rate_per_h[component] * problem.unavailability[component] ** -0.25
    tries = tries * np.where(is_lost, 1, _SERVED_SHARE)
    has_too_many = np.bincount(row, minlength=known) > tries
    chance = np.where(has_too_many[row], tries[row] * worth / np.bincount(row, worth, known)[row], 1.0)
    is_sampled = np.zeros(known, dtype=bool)
    is_sampled[row[chance < 1]] = True
    is_tried = rng.random(len(row)) < chance
    row, component, chance = row[is_tried], component[is_tried], chance[is_tried].clip(max=1)
    neighbour = index.add(repaired(states, row, component), hour[row])
    stepping = np.flatnonzero(is_lost & (problem.timeline.hours > 1))
    next_hour = index.add(states[stepping], (hour[stepping] + 1) % problem.timeline.hours)

    lost = with_total(vstack([shed_mw, problem.shed(*index.since(known))], format="csr")).sign()
    by_repair = _by_row(problem.repair_rate_per_h[component] / chance, row, known) @ abs(
        lost[row] - lost[neighbour]
    )
    by_load = _by_row(np.ones(len(stepping)), stepping, known) @ (lost[stepping] - lost[next_hour]).maximum(0)
    return by_repair + by_load, is_sampled


def _by_row(factors: Floats, row: Ints, rows: int) -> csr_array:
    """The matrix that sums entries, times their factors, into their (sorted) rows."""
    row_start = np.r_[0, np.cumsum(np.bincount(row, minlength=rows))]
    return csr_array((factors, np.arange(len(row)), row_start), shape=(rows, len(row)))
