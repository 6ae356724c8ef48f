"""The states behind a study: each distinct one once, with the summed weights of its draws."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed
from sampling.states.state_index import StateIndex, grown


class Rows(NamedTuple):
    """Σ weight·f estimates the mean of f, with a variance of about Σ weight_sq·f² − mean² / samples."""

    states: Packed
    hour: Ints  # into the timeline
    weight: Floats
    weight_sq: Floats  # 0 where the weight is an exact probability
    shed_mw: csr_array  # (rows, buses), with an entry only where the bus is lost

    @property
    def is_lost(self) -> np.ndarray:
        return np.diff(self.shed_mw.indptr) > 0

    def scaled(self, factor: float) -> "Rows":
        return self._replace(weight=self.weight * factor, weight_sq=self.weight_sq * factor**2)


class Ledger:
    """Merges rows as they come, so that memory follows the distinct states."""

    def __init__(self, words: int, buses: int) -> None:
        self._index = StateIndex(words)
        self._weight, self._weight_sq = np.zeros(0), np.zeros(0)
        self._shed_mw = [csr_array((0, buses))]

    def add(self, rows: Rows) -> None:
        before = len(self._index)
        numbers = self._index.add(rows.states, rows.hour)
        if len(self._index) > len(self._weight):
            room = len(self._index) * 5 // 4
            self._weight, self._weight_sq = grown(self._weight, room), grown(self._weight_sq, room)
        np.add.at(self._weight, numbers, rows.weight)
        np.add.at(self._weight_sq, numbers, rows.weight_sq)
        is_first = numbers > np.maximum.accumulate(np.r_[before - 1, numbers[:-1]])
        self._shed_mw.append(rows.shed_mw[np.flatnonzero(is_first)])

    def rows(self) -> Rows:
        """All so far. The weights are views, which the next `add` changes."""
        count = len(self._index)
        self._shed_mw = [vstack(self._shed_mw, format="csr")]
        return Rows(*self._index.since(0), self._weight[:count], self._weight_sq[:count], self._shed_mw[0])
