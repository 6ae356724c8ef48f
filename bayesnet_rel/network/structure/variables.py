"""What a bus can depend on: components, the MW out at a plant, the system's reserve, and the load level.

All are numbered in that order, and all have ordered states, so that any test reads "state > k".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.structure.records import Floats, Ints

LOL, LOAD, RESERVE = "LOL", "load", "Reserve"


class Plant(NamedTuple):
    """The units of one bus. Its state is the number of `edges_mw` that the MW out exceed."""

    name: str
    units: list[int]
    unit_mw: list[float]
    edges_mw: list[float]


@dataclass(frozen=True, eq=False)
class Reserve:
    """Capacity out against each hour's margin, in whole steps of `step_mw`.

    The shortfall is the steps out, counted up to `top`, less the margin. The state, or band, is the number
    of `edges` that the shortfall exceeds. There are no edges when the capacities are unknown.
    """

    steps: Ints  # by component
    step_mw: float
    margin: Floats  # by hour
    edges: Floats
    top: int

    @property
    def last_sufficient_band(self) -> int:
        """In the bands above this one, capacity falls short of the load."""
        return int(np.searchsorted(self.edges, 0))

    def steps_out(self, down: csr_array) -> Ints:
        return np.minimum(down @ self.steps, self.top)

    def band(self, down: csr_array, hour: Ints) -> Ints:
        return np.searchsorted(self.edges, self.steps_out(down) - self.margin[hour])


@dataclass(frozen=True, eq=False)
class Load:
    """Each hour's load factor and probability. Its level is the number of `edges` that the factor exceeds."""

    factor: Floats
    probability: Floats
    edges: Floats

    @cached_property
    def level(self) -> Ints:
        return np.searchsorted(self.edges, self.factor)

    @cached_property
    def level_probability(self) -> Floats:
        return np.bincount(self.level, self.probability).astype(float)

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        """The lowest and highest factor of each level."""
        factors = (self.factor[self.level == level] for level in range(len(self.edges) + 1))
        return [(float(each.min()), float(each.max())) for each in factors]


@dataclass(frozen=True, eq=False)
class Variables:
    """The nodes of a network, but for its failure modes."""

    components: list[str]
    buses: pd.Index
    plants: list[Plant]
    reserve: Reserve
    load: Load

    @property
    def reserve_variable(self) -> int:
        return len(self.components) + len(self.plants)

    @property
    def load_variable(self) -> int:
        return self.reserve_variable + 1

    @property
    def levels(self) -> int:
        return len(self.load.edges) + 1

    @property
    def bands(self) -> int:
        return len(self.reserve.edges) + 1

    @cached_property
    def names(self) -> list[str]:
        return [*self.components, *(plant.name for plant in self.plants), RESERVE, LOAD]

    @cached_property
    def bus_nodes(self) -> list[str]:
        return [f"B{label}" for label in self.buses]

    @cached_property
    def state_counts(self) -> Ints:
        plants = [len(plant.edges_mw) + 1 for plant in self.plants]
        return np.array([2] * len(self.components) + plants + [self.bands, self.levels])

    def plant(self, variable: int) -> Plant | None:
        position = variable - len(self.components)
        return self.plants[position] if 0 <= position < len(self.plants) else None

    @cached_property
    def context_given_steps(self) -> Floats:
        """P(level, band | steps out), as (levels, bands, top + 1)."""
        reserve, steps = self.reserve, np.arange(self.reserve.top + 1)
        table = np.zeros((self.levels, self.bands, len(steps)))
        for level in range(self.levels):
            hours = np.flatnonzero(self.load.level == level)
            hours = hours[np.argsort(reserve.margin[hours])]
            lower = np.r_[0, np.cumsum(self.load.probability[hours])]
            exceeds = lower[np.searchsorted(reserve.margin[hours], steps - reserve.edges[:, None])]
            table[level] = -np.diff(exceeds, axis=0, prepend=lower[-1], append=0)
        return table

    def mean_shortfall_mw(self) -> Floats:
        """The MW by which capacity falls short, in the hours when it does, for 0 to `top` steps out."""
        reserve, steps = self.reserve, np.arange(self.reserve.top + 1)
        hours = np.argsort(reserve.margin)
        margin, probability = reserve.margin[hours], self.load.probability[hours]
        short = np.searchsorted(margin, steps)
        mass, moment = (np.r_[0, np.cumsum(each)][short] for each in (probability, probability * margin))
        return (steps - moment / np.where(mass > 0, mass, 1)) * (mass > 0) * reserve.step_mw
