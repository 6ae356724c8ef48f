"""What a method works on: a system, a model and the hours, with an account of what the model was asked."""

import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from cases.errors import InputError, ReliabilityWarning, listing
from cases.grid.system import System, quietly_replaced
from cases.grid.validation import FURTHER_TABLES
from cases.hours.timeline import Timeline
from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints
from opf_rel.model import BaseModel, StateByStateModel
from opf_rel.states import Packed, words_for
from sampling.states.state_index import fingerprints, sorted_set

SOLVER_FAILURE = "solver failures"
_SLOW_S = 1e-3  # a state; from here on, remembering answers costs less than solving again
_MOST_REMEMBERED = 500_000
_THINNED = 262_139  # no round number, so that no other account has just this many


@dataclass
class Account:
    """The states that a model was asked about, by fingerprint, so that a repeat does not count twice."""

    asked: list[NDArray[np.uint64]] = field(default_factory=list)
    events: dict[int, dict[str, int]] = field(default_factory=dict)

    def merge(self, other: "Account") -> None:
        self.asked += other.asked
        self.events |= other.events
        if sum(map(len, self.asked[1:])) > max(len(self.asked[0]) if self.asked else 0, 1 << 20):
            self.distinct()

    def distinct(self) -> NDArray[np.uint64]:
        self.asked = [sorted_set(*self.asked)]
        return self.asked[0]

    def thin(self) -> None:
        """Keep only the smallest fingerprints. How far they reach tells their number, to 0.2 %."""
        if self.asked and len(kept := self.asked[0]) == _THINNED:
            self.asked = [each[each <= kept[-1]] for each in self.asked]
        self.asked = [self.distinct()[:_THINNED].copy()]

    def count(self) -> int:
        keys = self.distinct()
        return (
            max(round(_THINNED * 2.0**64 / float(keys[-1])), _THINNED) if len(keys) == _THINNED else len(keys)
        )

    def event_counts(self) -> dict[str, int]:
        total: Counter[str] = Counter()
        for events in self.events.values():
            total.update(events)
        return dict(sorted(total.items()))


class Problem:
    """A system under a model, over a timeline.

    `timeline` holds the *situations* of `uncertainty`, and every `hour` of a state is a row of it. They are
    equally likely, and `unavailability` holds in all of them, only if `uncertainty.is_plain`. `components`
    counts the bits of a state, which are `system.events`.
    """

    def __init__(self, system: System, model: BaseModel, timeline: Timeline) -> None:
        self.system, self.model, self.uncertainty = system, model, Uncertainty(system, timeline)
        self.timeline, self.unavailability = self.uncertainty.situations, self.uncertainty.mean_probability
        self.components, self.buses = len(self.unavailability), len(system.arrays.pd_mw)
        self.words = words_for(self.components)
        self.is_slow = not model.is_convex_in_load and model.seconds_per_state >= _SLOW_S
        self.account = Account()
        self._remembered: dict[int, tuple[Ints, Floats, dict[str, int]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.system, self.model, self.uncertainty.timeline)

    @property
    def is_plain(self) -> bool:
        """Whether there are only units and branches, which fail independently and at fixed rates."""
        return self.uncertainty.is_plain and self.system.events.are_plain

    def require_plain(self, what: str, remedy: str = "Use assess with its default method.") -> None:
        """Refuse a system whose outages depend on each other or on the hour, or that has further events."""
        titles = [title for title in FURTHER_TABLES if len(getattr(self.system, title))]
        if not self.is_plain:
            raise InputError(
                f"{what} takes only units and branches that fail independently, and cannot follow "
                f"{', '.join(titles) or 'the outage data of buses and DC lines'}. {remedy}"
            )

    @cached_property
    def can_change(self) -> NDArray[np.bool_]:
        """By component: whether it is neither always up nor always down."""
        return (self.unavailability > 0) & (self.unavailability < 1)

    @cached_property
    def repair_rate_per_h(self) -> Floats:
        """The fastest in any regime; 0 for an event that never changes, NaN where the data does not say."""
        slowest_to_fail = self.uncertainty.probabilities.argmin(axis=0)
        return self.uncertainty.repair_rate_per_h(slowest_to_fail, np.arange(self.components))

    def take_account(self) -> Account:
        """The account since the last call."""
        account, self.account = self.account, Account()
        return account

    def shed(self, states: Packed, hour: Ints) -> csr_array:
        """MW shed, with an entry only where a bus is lost. An unsolved state loses all its load."""
        return self.solve(states, hour)[0]

    def solve(self, states: Packed, hour: Ints) -> tuple[csr_array, Ints]:
        """What `shed` gives, and the rows on which the solver failed."""
        keys = fingerprints(states, hour)
        self.account.asked.append(keys)
        if self.is_slow:
            shed_mw = self._recall_or_solve(states, hour, keys.tolist())
        else:
            shed_mw = self.model.curtail_packed(states, hour, self.timeline)
        is_unknown = ~np.isfinite(shed_mw.data)
        unsolved = np.unique(np.searchsorted(shed_mw.indptr, np.flatnonzero(is_unknown), "right") - 1)
        if len(unsolved):
            shed_mw = shed_mw.tolil()
            for row in unsolved:
                load_factor, _ = self.timeline.conditions(self.system, hour[row])
                shed_mw[[row]] = self.system.arrays.pd_mw * load_factor
                self.account.events.setdefault(int(keys[row]), {})[SOLVER_FAILURE] = 1
            shed_mw = shed_mw.tocsr()
        shed_mw.data[shed_mw.data <= self.model.tolerance_mw] = 0
        shed_mw.eliminate_zeros()
        return shed_mw, unsolved

    def _recall_or_solve(self, states: Packed, hour: Ints, keys: list[int]) -> csr_array:
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered.clear()
        new = list({key: row for row, key in enumerate(keys) if key not in self._remembered}.values())
        one_by_one = isinstance(self.model, StateByStateModel)  # to know which state an event belongs to
        for rows in [[row] for row in new] if one_by_one or not new else [new]:
            before = self.model.events.copy()
            shed_mw = self.model.curtail_packed(states[rows], hour[rows], self.timeline)
            events = dict(self.model.events - before)
            for row, start, end in zip(rows, shed_mw.indptr[:-1], shed_mw.indptr[1:], strict=True):
                self._remembered[keys[row]] = (shed_mw.indices[start:end], shed_mw.data[start:end], events)
                events = {}
        answers = [self._remembered[key] for key in keys]
        self.account.events |= {
            key: dict(each[2]) for key, each in zip(keys, answers, strict=True) if each[2]
        }
        buses = np.concatenate([np.zeros(0, dtype=np.int64), *(answer[0] for answer in answers)])
        amounts_mw = np.concatenate([np.zeros(0), *(answer[1] for answer in answers)])
        row_start = np.cumsum([0, *(len(answer[0]) for answer in answers)])
        return csr_array((amounts_mw, buses, row_start), shape=(len(keys), self.buses))


def with_idle_stores(system: System, what: str, of_model: bool = False) -> System:
    """For what cannot follow time. Only stores that came with a power-flow file may stand idle."""
    storage = system.storage
    fault, remedy = "cannot follow time", 'Use assess with method="sequential"'
    if of_model:
        fault, remedy = "cannot carry energy from hour to hour", "Use the dc, transport or copperplate model"
    if needed := [*storage.index[storage["optional"] == 0], *system.demand_response.index]:
        raise InputError(
            f"{what} {fault}, which storage and demand response need ({listing(needed)}). "
            f"{remedy}, or leave them out with system.without()."
        )
    text = f"{what} {fault}, so the storage is left out: {listing(storage.index)}."
    if not len(storage) or text in system.assumptions:
        return system
    warnings.warn(f"{text} {remedy} to count it.", ReliabilityWarning, stacklevel=3)
    return quietly_replaced(system, assumptions=(*system.assumptions, text))


def with_total(shed_mw: csr_array) -> csr_array:
    """The buses' columns, and one more for the whole system."""
    return hstack([shed_mw, shed_mw @ csr_array(np.ones((shed_mw.shape[1], 1)))], format="csr")
