"""What a situation (an hour and the conditions) fixes: some nodes, and the events' probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesnet_rel.network.structure.records import Floats, Ints

LOAD = "load"


class Context(NamedTuple):
    """A node whose state follows from the situation."""

    name: str
    kind: str  # load, generation, condition or maintenance
    states: Sequence[str]
    state: Ints  # by situation
    ranges: Sequence[Sequence[float]] = ()  # if the states are levels: each one's lowest and highest value
    edges: Sequence[float] = ()  # between the levels
    affects: Sequence[int] = ()  # the events that it is a parent of
    moves_load: bool = False

    @classmethod
    def of_levels(cls, name: str, kind: str, value: Floats, edges: Floats) -> "Context":
        """The level is the number of `edges` that the value exceeds."""
        level = np.searchsorted(edges, value)
        values = (value[level == each] for each in range(len(edges) + 1))
        ranges = [(float(each.min()), float(each.max())) for each in values]
        states = [f"level_{each + 1}" for each in range(len(ranges))]
        return cls(name, kind, states, level, ranges, edges.tolist())

    @property
    def is_indirect(self) -> bool:
        """Whether it acts on the losses only through the load and the outages."""
        return self.kind in ("condition", "maintenance")


@dataclass(frozen=True, eq=False)
class Load:
    """Each situation's load factor and probability."""

    factor: Floats
    probability: Floats
    edges: Floats

    @cached_property
    def context(self) -> Context:
        return Context.of_levels(LOAD, LOAD, self.factor, self.edges)

    @property
    def level(self) -> Ints:
        return self.context.state

    @cached_property
    def level_probability(self) -> Floats:
        return np.bincount(self.level, self.probability).astype(float)


class Regimes(NamedTuple):
    """Situations with the same regime give the events the same probabilities."""

    of_situation: Ints
    factor: Floats  # (regimes, events), on the probability that the tables give
    is_planned: np.ndarray  # (regimes, events): out for maintenance
    group: Ints  # by regime. Inference takes a pass for each group, and averages the regimes within it

    @classmethod
    def single(cls, situations: int, events: int) -> "Regimes":
        nothing = np.zeros((1, events), dtype=bool)
        return cls(np.zeros(situations, np.int64), 1.0 + nothing, nothing, np.zeros(1, np.int64))
