"""How events overlap: what a common cause takes out, and which states of a unit exclude each other."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from bayesnet_rel.network.structure.records import Floats, Ints


@dataclass(frozen=True, eq=False)
class Links:
    """An event is *down* when it happens itself, and *out* when it or any event that implies it does.

    A partial state stands for the block of MW just above it, which is out in any deeper state too. So the
    capacity out is a plain sum over what is out, and losses depend on nothing else.
    """

    unit: Ints  # by event: the unit of a partial state, else itself. A unit's deeper states come first
    cause: Ints  # with `effect`, the pairs in which one event takes out another
    effect: Ints

    @classmethod
    def none(cls, events: int) -> "Links":
        return cls(np.arange(events), np.zeros(0, np.int64), np.zeros(0, np.int64))

    @cached_property
    def partial_states(self) -> dict[int, list[int]]:
        """By unit, the deepest first."""
        found = defaultdict(list)
        for event in np.flatnonzero(self.unit != np.arange(len(self.unit))).tolist():
            found[int(self.unit[event])].append(event)
        return dict(found)

    @cached_property
    def implies(self) -> csr_array:
        """(events, events), with 1 where the column is out whenever the row is down."""
        size = len(self.unit)
        pairs = [
            (deeper, event)
            for unit, states in self.partial_states.items()
            for place, event in enumerate(states)
            for deeper in (unit, *states[:place])
        ]
        deeper, shallower = np.reshape(pairs, (-1, 2)).astype(np.int64).T
        takes, covers = (
            csr_array((np.ones(len(ends[0])), ends), (size, size)) + eye_array(size)
            for ends in ((self.cause, self.effect), (deeper, shallower))
        )
        return csr_array((takes @ covers).sign(), dtype=np.int8)

    @cached_property
    def sources(self) -> dict[int, list[int]]:
        """For the events that others can take out: all that do, themselves included."""
        rows = self.implies.T.tolil().rows if self else []
        return {event: list(row) for event, row in enumerate(rows) if len(row) > 1}

    def __bool__(self) -> bool:
        return bool(len(self.cause) or self.partial_states)

    def out(self, down: csr_array) -> csr_array:
        if not self:
            return down
        return csr_array((down.astype(bool) @ self.implies.astype(bool)).sorted_indices(), dtype=np.int8)

    def deepest(self, bits: csr_array) -> csr_array:
        """Independent bits, with each unit left in only the deepest of its states."""
        if not self.partial_states:
            return bits
        bits = bits.sorted_indices()
        keys = np.repeat(np.arange(bits.shape[0]), np.diff(bits.indptr)) * len(self.unit)
        first = np.unique(keys + self.unit[bits.indices], return_index=True)[1]
        bits.data[:] = 0
        bits.data[first] = 1
        bits.eliminate_zeros()
        return bits

    def chances(self, probability: Floats) -> Floats:
        """Along the last axis, from each state's probability to that of an independent bit."""
        chance = probability.copy()
        for unit, states in self.partial_states.items():
            room = 1 - probability[..., unit]
            for event in states:
                own = probability[..., event]
                is_last = (own > 0) & (own > room * (1 - 1e-12))
                chance[..., event] = np.where(is_last, 1.0, own / np.maximum(room, 1e-300))
                room = room - own
        return chance
