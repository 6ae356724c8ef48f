"""From classes to the rows of a dataset, which must stand for all states if `learn` is to be right."""

import numpy as np

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed
from sampling.methods.search.archive import Archive
from sampling.methods.search.space import Space
from sampling.results.weighted_states import Ledger, Rows
from sampling.states.draws import draw_as_they_happen
from sampling.states.problem import Problem

_MOST_DRAWS, _MOST_CELLS = 50_000, 20_000_000
_REST_BUDGET_S = 2.0  # at the model's nominal speed


def draws_for(problem: Problem) -> int:
    """How many rows to draw for the lost states, for the served, and from all states."""
    return min(_MOST_DRAWS, _MOST_CELLS // max(problem.components, 1))


def merged(problem: Problem, *parts: Rows) -> Rows:
    ledger = Ledger(problem.words, problem.buses)
    for rows in parts:
        ledger.add(rows)
    return ledger.rows()


def solved_rows(problem: Problem, states: Packed, hour: Ints, total: float) -> Rows:
    """Draws that share the probability `total` equally."""
    weight = np.full(len(states), total / max(len(states), 1))
    return Rows(states, hour, weight, weight**2, problem.shed(states, hour))


def spread(rows: Rows, space: Space, draws: int, rng: np.random.Generator) -> Rows:
    """Share the weight of each representative among random members of its class, which all shed the same."""
    is_lost, has_others = rows.is_lost, space.has_others(rows.states)
    stratum_weight: Floats = np.bincount(is_lost, rows.weight, 2).clip(min=1e-300)[is_lost.astype(int)]
    copies = (
        np.where(has_others, np.ceil(draws * rows.weight / stratum_weight), 1).astype(np.int64).clip(min=1)
    )
    weight = rows.weight / copies
    weight_sq = np.maximum(rows.weight_sq / copies, weight**2 * has_others)
    row = np.repeat(np.arange(len(copies)), copies)
    members = space.any_member(rows.states[row], rng)
    return Rows(members, rows.hour[row], weight[row], weight_sq[row], rows.shed_mw[row])


def unexplored_rows(
    problem: Problem, archive: Archive, visited: int, unexplored: float, rng: np.random.Generator
) -> Rows:
    """A Monte Carlo sample of the states outside the archive's first `visited` classes."""
    states, hour = draw_as_they_happen(problem.uncertainty, draws_for(problem), rng)
    affordable = min(int(_REST_BUDGET_S / problem.model.seconds_per_state) + 1, max(visited, 100))
    outside = np.flatnonzero(~archive.holds(states, visited))[:affordable]
    return solved_rows(problem, states[outside], hour[outside], unexplored)
