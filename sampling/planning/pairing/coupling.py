"""States drawn for one system, carried over to any other.

Think of every event, every condition and the hour as decided by a hidden uniform number that belongs to its
name. Whatever two systems share then happens in both, and an event that is likelier in one happens there
whenever it does in the other. Each system by itself still sees its true distribution.
"""

import hashlib
from functools import cached_property

import numpy as np
import pandas as pd

from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, words_for
from sampling.states.streams import stream


class Draws:
    """States and situations of `source`, a row for each draw. `key` fixes the hidden numbers."""

    def __init__(self, source: Uncertainty, states: Packed, situation: Ints, key: tuple[int, ...]) -> None:
        self._source, self._states, self._situation, self._key = source, states, situation, key
        self._last = source, (states, situation)

    def seen_by(self, other: Uncertainty) -> tuple[Packed, Ints]:
        """The same draws as states and situations of another system."""
        last, seen = self._last
        if last.system is not other.system or last.timeline.hours != other.timeline.hours:
            situation = self._situation_in(other)
            seen = self._states_in(other, situation), situation
            self._last = other, seen
        return seen

    def _situation_in(self, other: Uncertainty) -> Ints:
        source, hours = self._source, other.timeline.hours
        hour = source.hour_of(self._situation)
        if source.timeline.hours != hours:
            moment = (hour + self._uniform("the", "hour")) / source.timeline.hours
            hour = (moment * hours).astype(np.int64).clip(max=hours - 1)
        own = {each.name: place for place, each in enumerate(source.conditions)}
        case = np.zeros(len(hour), dtype=np.int64)
        for condition in other.conditions:
            hidden = self._uniform("condition", condition.name)
            if (place := own.get(condition.name)) is not None:
                chance, state = (
                    source.conditions[place].probability,
                    source.states_of(self._situation)[:, place],
                )
                hidden = chance.cumsum()[state] - chance[state] * hidden
            state = np.searchsorted(condition.probability.cumsum()[:-1], hidden)
            case = case * len(condition.states) + state
        return case * hours + hour

    def _states_in(self, other: Uncertainty, situation: Ints) -> Packed:
        source, names = self._source, other.events.names
        regime, other_regime = source.regime[self._situation], other.regime[situation]
        own = pd.Index(source.events.names).get_indexer(names)
        regimes = len(other.probabilities)
        before, after = np.divmod(pd.unique(regime * regimes + other_regime), regimes)
        shared = np.flatnonzero(own >= 0)
        is_alike = source.probabilities[before][:, own[shared]] == other.probabilities[after][:, shared]
        copied = shared[is_alike.all(axis=0)]

        moved = np.full(len(source.events), -1)
        moved[own[copied]] = copied
        row, event = self._outages[0], moved[self._outages[1]]
        rows, events = [row[event >= 0]], [event[event >= 0]]
        for each in np.setdiff1d(np.flatnonzero(other.probabilities.any(axis=0)), copied):
            hidden = self._uniform("event", names[each])
            if (bit := own[each]) >= 0:
                chance = source.probabilities[regime, bit]
                is_down = self._states[:, bit >> 6] >> np.uint64(bit & 63) & np.uint64(1)
                hidden = np.where(is_down, hidden * chance, chance + hidden * (1 - chance))
            rows.append(np.flatnonzero(hidden < other.probabilities[other_regime, each]))
            events.append(np.full(len(rows[-1]), each))
        row, event, words = np.concatenate(rows), np.concatenate(events), words_for(len(names))
        states = np.zeros(len(situation) * words, dtype=np.uint64)
        np.add.at(states, row * words + (event >> 6), np.uint64(1) << (event & 63).astype(np.uint64))
        return states.reshape(-1, words)

    @cached_property
    def _outages(self) -> tuple[Ints, Ints]:
        outages = as_sparse(self._states, len(self._source.events))
        return np.repeat(np.arange(len(self._states)), np.diff(outages.indptr)), outages.indices

    def _uniform(self, kind: str, name: str) -> Floats:
        digest = hashlib.blake2b(f"{kind} {name}".encode(errors="replace"), digest_size=8).digest()
        return stream(*self._key, int.from_bytes(digest)).random(len(self._situation))
