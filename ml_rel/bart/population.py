"""The Monte Carlo population, as distinct states with their counts, and the paper's formulas for sizes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cases.errors import InputError
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, checked_down, pack


@dataclass(frozen=True, eq=False)
class Population:
    """Distinct states in sorted order, and how often each was drawn."""

    states: Packed
    counts: Ints

    @classmethod
    def of(cls, drawn: Packed) -> "Population":
        _, first, counts = np.unique(_keys(drawn), return_index=True, return_counts=True)
        return cls(drawn[first], counts)

    @classmethod
    def given(cls, down: ArrayLike, unavailability: Floats) -> "Population":
        """A user's population, if it could have been drawn from `unavailability`."""
        states = checked_down(down, len(unavailability))
        if not len(states):
            raise InputError("population is empty. Give some states, or leave it out to have them drawn.")
        outages, expected = states.sum(axis=0), len(states) * unavailability
        spread = np.sqrt(expected * (1 - unavailability))
        for position in np.flatnonzero(np.abs(outages - expected) > 6 * spread + 6 * (spread > 0))[:1]:
            raise InputError(
                f"Component {position} is down in {outages[position] / len(states):.3g} of the population, "
                f"but its unavailability is {unavailability[position]:.3g}. Give a plain random sample."
            )
        return cls.of(pack(states))

    @property
    def samples(self) -> int:
        return int(self.counts.sum())

    def find(self, states: Packed) -> Ints:
        """Where each state stands among ours, or −1."""
        ours, theirs = _keys(self.states), _keys(states)
        rows = np.minimum(np.searchsorted(ours, theirs), len(ours) - 1)
        return np.where((self.states[rows] == states).all(axis=1), rows, -1)

    def choose(self, size: int, rng: np.random.Generator) -> Ints:
        """The rows of the first `size` distinct states in a shuffle of the draws."""
        return np.argsort(rng.standard_exponential(len(self.counts)) / self.counts)[:size]


def population_size(probability: float, cov: float) -> int:
    """Equation 15, rounded up to two digits: the crude samples that reach this coefficient of variation."""
    size = max((1 - probability) / (probability * cov**2), 100)
    step = 10 ** (math.floor(math.log10(size)) - 1)
    return math.ceil(size / step - 1e-9) * step


def first_training_size(probability: float, chance: float, components: int) -> int:
    """Equation 19: enough states for this `chance` of at least one failure, and one for each component."""
    return max(math.ceil(math.log1p(-chance) / math.log1p(-probability)), components)


def _keys(states: Packed) -> NDArray[np.void]:
    return np.ascontiguousarray(states).view(f"V{8 * states.shape[1]}").ravel()
