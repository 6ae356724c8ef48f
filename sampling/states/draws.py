"""Random states, drawn sparsely: the work follows the number of outages, not of components."""

import numpy as np
from numpy.typing import NDArray

from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints, compiled
from opf_rel.states import Packed, as_sparse, pack, toggle, unpack, words_for

_FEW_REGIMES = 16


def draw(unavailability: Floats, size: int, rng: np.random.Generator) -> Packed:
    """`size` states in which each component is down, independently, with its own probability."""
    states = np.zeros((size, words_for(len(unavailability))), dtype=np.uint64)
    with np.errstate(divide="ignore"):
        mean_gap = -1 / np.log1p(-np.asarray(unavailability, dtype=float))
    mean_gap[unavailability == 0] = np.inf
    cursor = np.array([0, -1])
    while cursor[0] < len(mean_gap):
        expected = size * float(np.sum(unavailability[cursor[0] :])) + len(mean_gap)
        _mark_outages(states, mean_gap, rng.standard_exponential(min(int(1.02 * expected), 1 << 16)), cursor)
    return states


def draw_in(probabilities: Floats, regime: Ints, rng: np.random.Generator) -> Packed:
    """A state for each entry of `regime`, from that row of the (regimes, events) probabilities."""
    if len(probabilities) == 1:
        return draw(probabilities[0], len(regime), rng)
    if len(probabilities) <= _FEW_REGIMES:
        states = np.zeros((len(regime), words_for(probabilities.shape[1])), dtype=np.uint64)
        for number, probability in enumerate(probabilities):
            rows = np.flatnonzero(regime == number)
            states[rows] = draw(probability, len(rows), rng)
        return states
    highest = probabilities.max(axis=0)  # draw too many outages, and thin them out
    states = draw(highest, len(regime), rng)
    row, event = as_sparse(states, len(highest)).nonzero()
    is_undone = rng.random(len(row)) * highest[event] >= probabilities[regime[row], event]
    toggle(states, row[is_undone], event[is_undone])
    return states


def draw_as_they_happen(uncertainty: Uncertainty, size: int, rng: np.random.Generator) -> tuple[Packed, Ints]:
    """States and their situations."""
    if len(uncertainty.probabilities) == 1:
        return draw(uncertainty.probabilities[0], size, rng), uncertainty.draw_situations(size, rng)
    situation = uncertainty.draw_situations(size, rng)
    return draw_in(uncertainty.probabilities, uncertainty.regime[situation], rng), situation


def carried_over(states: Packed, before: Floats, after: Floats, rng: np.random.Generator) -> Packed:
    """The states just after the events' probabilities, given as (states, events), have changed."""
    is_down = unpack(states, before.shape[1])
    hidden = rng.random(before.shape)
    hidden = np.where(is_down, hidden * before, before + hidden * (1 - before))
    return pack(np.where(before == after, is_down, (hidden < after) | (after == 1)))


@compiled
def _mark_outages(states: NDArray[np.uint64], mean_gap: Floats, exponentials: Floats, cursor: Ints) -> None:
    """Skip from one state in which a component is down to the next, by geometric gaps."""
    component, row = cursor[0], cursor[1]
    for exponential in exponentials:
        gap = exponential * mean_gap[component]
        if gap < len(states) - 1 - row:
            row += 1 + np.int64(gap)
            states[row, component >> 6] |= np.uint64(1) << np.uint64(component & 63)
        else:
            component, row = component + 1, -1
            if component == len(mean_gap):
                break
    cursor[0], cursor[1] = component, row
