"""What a bus can depend on: events, the MW out at a plant, the reserve, the load and the other contexts.

All are numbered in that order, and all have ordered states, so that any test reads "state > k". A test of
an event asks whether it is out of service, for whatever reason (see `Links`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from bayesnet_rel.network.structure.links import Links
from bayesnet_rel.network.structure.records import Floats, Ints, Mask
from bayesnet_rel.network.structure.situations import LOAD, Context, Load, Regimes
from bayesnet_rel.network.structure.tables import Table

__all__ = ["LOAD", "LOL", "RESERVE", "Load", "Plant", "Reserve", "Variables"]

LOL, RESERVE = "LOL", "Reserve"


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

    def steps_out(self, out: csr_array) -> Ints:
        return np.minimum(out @ self.steps, self.top)

    def band(self, out: csr_array, hour: Ints) -> Ints:
        return np.searchsorted(self.edges, self.steps_out(out) - self.margin[hour])


@dataclass(frozen=True, eq=False)
class Variables:
    """The nodes of a network, but for its failure modes."""

    components: list[str]  # the events, so the units' partial states too
    buses: pd.Index
    plants: list[Plant]
    reserve: Reserve
    load: Load
    further_contexts: Sequence[Context] = ()
    known_links: Links | None = None
    known_regimes: Regimes | None = None
    tables: Mapping[int, Table] = field(default_factory=dict)  # learnt dependence, and an expert's
    target: str = LOL  # what a user's records call LOL
    usual_chance: Floats | None = None  # by event: what the rarity of the minor modes was measured at
    stores: int = 0  # so many of the last events are a store's being empty

    @cached_property
    def is_emptiness(self) -> Mask:
        """By event: whether it is a store's being empty, which is an outcome and not an outage."""
        return np.arange(len(self.components)) >= len(self.components) - self.stores

    def usual_chances(self, prior: Floats) -> Floats:
        """By event: the chance of its bit, over all situations."""
        return self.links.chances(self.mean_probability(prior))

    @cached_property
    def contexts(self) -> list[Context]:
        """Context k is the variable `load_variable + k`."""
        return [self.load.context, *self.further_contexts]

    @cached_property
    def links(self) -> Links:
        return self.known_links or Links.none(len(self.components))

    @cached_property
    def regimes(self) -> Regimes:
        return self.known_regimes or Regimes.single(len(self.load.factor), len(self.components))

    @cached_property
    def bundles(self) -> dict[int, list[int]]:
        """For each event whose MW out overlap another's: all that are so tied, causes before units."""
        links = self.links
        if not (shared := [event for event in links.sources if self.reserve.steps[event]]):
            return {}
        takes = links.implies.astype(float) @ diags_array((self.reserve.steps > 0).astype(float))
        takes.eliminate_zeros()
        _, label = connected_components(takes, directed=False)
        taken, found = takes.tolil().rows, dict[int, list[int]]()
        for each in np.unique(label[shared]):
            events = np.flatnonzero(label == each).tolist()
            events.sort(key=lambda event: (min(links.unit[taken[event]]), -len(taken[event]), -event))
            found |= dict.fromkeys(events, events)
        return found

    @property
    def is_plain(self) -> bool:
        """Whether the roots are just two-state components and the load, all independent."""
        return not (self.further_contexts or self.known_links or self.known_regimes or self.tables)

    def probabilities(self, prior: Floats) -> Floats:
        """(regimes, events): that each event is down, when the tables give it the probability `prior`."""
        regimes = self.regimes
        probability = np.where(regimes.is_planned | (prior == 1), 1.0, (regimes.factor * prior).clip(max=1))
        for unit, states in self.links.partial_states.items():
            room = 1 - probability[:, unit]
            for event in states:
                probability[:, event] = np.minimum(probability[:, event], room)
                room = room - probability[:, event]
        return probability

    def mean_probability(self, prior: Floats) -> Floats:
        probability = self.probabilities(prior)
        share = np.bincount(self.regimes.of_situation, self.load.probability, len(probability))
        return np.clip(share @ probability, probability.min(axis=0), probability.max(axis=0))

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
        plants, contexts = ([each.name for each in nodes] for nodes in (self.plants, self.contexts))
        return [*self.components, *plants, RESERVE, *contexts]

    @cached_property
    def bus_nodes(self) -> list[str]:
        return [f"B{label}" for label in self.buses]

    @cached_property
    def state_counts(self) -> Ints:
        plants = [len(plant.edges_mw) + 1 for plant in self.plants]
        contexts = [len(context.states) for context in self.contexts]
        return np.array([2] * len(self.components) + plants + [self.bands] + contexts)

    def plant(self, variable: int) -> Plant | None:
        position = variable - len(self.components)
        return self.plants[position] if 0 <= position < len(self.plants) else None

    def context(self, variable: int) -> Context | None:
        return self.contexts[variable - self.load_variable] if variable >= self.load_variable else None

    def states(self, variable: int) -> Sequence[str]:
        """As a user names them. A unit's partial states come between up and down, the deepest last."""
        if context := self.context(variable):
            return context.states
        if variable >= len(self.components):
            word = "s" if self.plant(variable) else "band_"
            return [f"{word}{each}" for each in range(self.state_counts[variable])]
        partial = [self.components[each] for each in reversed(self.links.partial_states.get(variable, []))]
        derated = [f"derated to {name.rpartition(' at ')[2]}" for name in partial]
        return ["up", *(["derated"] if len(derated) == 1 else derated), "down"]

    def kind(self, variable: int) -> str:
        if context := self.context(variable):
            return context.kind
        return (
            "component" if variable < len(self.components) else "plant" if self.plant(variable) else "reserve"
        )

    def states_in(self, variable: int, down: csr_array, hour: Ints) -> Ints:
        """The variable's state in each row, as the trees test it."""
        if context := self.context(variable):
            return context.state[hour]
        out = self.links.out(down)
        if variable == self.reserve_variable:
            return self.reserve.band(out, hour)
        plant = self.plant(variable) or Plant("", [variable], [1.0], [0.5])
        return np.searchsorted(plant.edges_mw, out[:, plant.units] @ np.array(plant.unit_mw))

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
