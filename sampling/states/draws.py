"""Random states, drawn sparsely: the work follows the number of outages, not of components."""

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints, compiled
from opf_rel.states import Packed, words_for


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
