"""The model protocol, and what the built-in models share."""

from abc import ABC, abstractmethod
from collections import Counter
from functools import cached_property
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from cases.errors import InputError
from cases.grid.system import System, require_system
from cases.hours.timeline import Timeline, checked_load_factors
from opf_rel.effects import Effects
from opf_rel.states import Down, Packed, checked_down, pack, unpack


@runtime_checkable
class Model(Protocol):
    """Anything that turns a batch of states into MW shed per bus can be given to `assess`.

    >>> import numpy as np, bayesnet_rel as br
    >>> class AnyOutageCostsOneMw:
    ...     def curtail(self, down, load=1.0):
    ...         return np.outer(down.any(axis=1), [0, 1, 0, 0, 0, 0])
    >>> br.assess(br.load_case("rbts"), model=AnyOutageCostsOneMw(), method="crude").lolp
    0.2...
    """

    def curtail(self, down: Down, load: float = 1.0) -> NDArray[np.float64]:
        """MW shed, (states, buses). A state that could not be solved is a row of NaN."""


class BaseModel(ABC):
    """A model that also takes packed states and hourly conditions, as the methods give them.

    Constructors only check and store settings: solvers are built on first use and left out of pickles,
    so that a model travels to workers cheaply.
    """

    name: str
    shedding: str  # the rule that results name
    tolerance_mw: float = 1e-4  # a bus that sheds more than this is lost
    is_convex_in_load: bool = False  # then shedding can be interpolated between load levels
    seconds_per_state: float = 1e-4  # a nominal cost that sizes batches; measuring it would unfix results

    def __init__(self, system: System) -> None:
        self.system = require_system(system)
        self.events: Counter[str] = Counter()  # fallbacks and the like, by a phrase that results print

    def curtail(self, down: ArrayLike, load: ArrayLike = 1.0) -> NDArray[np.float64]:
        """MW shed, (states, buses) in table order. A state that could not be solved is a row of NaN.

        `down` is (states, components), True = out of service. `load` is a factor of the case's load:
        one for all, one for each state, or (states, buses).
        """
        states = checked_down(down, self.system.events.components)
        timeline = timeline_by_state(self.system, checked_load_factors(load), len(states))
        hour = np.arange(len(states)) if timeline.hours > 1 else np.zeros(len(states), dtype=np.int64)
        bits = np.pad(states, ((0, 0), (0, len(self.system.events) - states.shape[1])))
        return self.curtail_packed(pack(bits), hour, timeline).toarray()

    def curtail_packed(self, states: Packed, hour: NDArray[np.int64], timeline: Timeline) -> csr_array:
        """What `curtail` gives, as a sparse array, with state i in hour `hour[i]` of the timeline.

        The bits are those of `system.events`. Stores and demand response do nothing here.
        """
        if self.system.events.are_plain:
            return self.curtail_plain(states, hour, timeline)
        shed_mw = self.twin.curtail_plain(self.effects.states(states), hour, self.effects.timeline(timeline))
        buses = len(self.system.arrays.pd_mw)
        return shed_mw if shed_mw.shape[1] == buses else shed_mw[:, :buses]

    @abstractmethod
    def curtail_plain(self, states: Packed, hour: NDArray[np.int64], timeline: Timeline) -> csr_array:
        """The same for a system of two-state units and branches only."""

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.system)

    @cached_property
    def twin(self) -> Self:
        """This model on the plain twin of its system; itself if the system is plain."""
        if self.system.events.are_plain:
            return self
        twin = self._like(self.effects.twin)
        twin.events = self.events
        return twin

    def _like(self, system: System) -> Self:
        return type(self)(system, **self.settings())

    def settings(self) -> dict[str, Any]:
        """The constructor's keyword arguments as JSON values, from which a saved study rebuilds the model."""
        return {"shedding": self.shedding}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.system, self.settings())

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self.settings().items())
        return f"{type(self).__name__}({self.system.name}{settings})"


class StateByStateModel(BaseModel):
    """A model that solves one state at a time."""

    @abstractmethod
    def curtail_state(
        self, down: NDArray[np.bool_], load_factor: NDArray[np.float64], pmax_mw: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """MW shed by bus, or NaN, given each bus's load factor and each unit's capacity when it is up."""

    def curtail_plain(self, states: Packed, hour: NDArray[np.int64], timeline: Timeline) -> csr_array:
        arrays = self.system.arrays
        shed_mw = np.zeros((len(states), len(arrays.pd_mw)))
        for row, down in enumerate(unpack(states, len(arrays.unavailability))):
            shed_mw[row] = self.curtail_state(down, *timeline.conditions(self.system, hour[row]))
        return csr_array(shed_mw)


def _rebuild(kind: type[BaseModel], system: System, settings: dict[str, Any]) -> BaseModel:
    return kind(system, **settings)


def timeline_by_state(system: System, factors: NDArray[np.float64], states: int) -> Timeline:
    """A timeline whose hour i has state i's load, and every unit its full capacity."""
    buses, units = len(system.arrays.pd_mw), len(system.arrays.pmax_mw)
    if factors.shape not in ((), (states,), (states, buses)):
        raise InputError(
            f"load must be one factor, one for each of the {states} states, or an array ({states}, {buses}), "
            f"not of the shape {factors.shape}."
        )
    load_column = np.arange(buses) if factors.ndim == 2 else np.zeros(buses, dtype=np.int64)
    table = np.array(factors if factors.ndim == 2 else factors.reshape(-1, 1), order="C")
    return Timeline(table, load_column, np.ones((len(table), 1)), np.zeros(units, dtype=np.int64), 1.0, "")
