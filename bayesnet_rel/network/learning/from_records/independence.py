"""Tests of conditional independence, by mutual information, on weighted rows with gaps."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.special import kl_div

from bayesnet_rel.network.structure.records import Floats, Ints
from sampling.states.streams import stream

Codes = NDArray[np.int8]
MISSING = -1
_MOST_SCREENED = 1500  # columns, of which every pair is looked at
_TINY = 1e-300


class Sample:
    """Columns of state numbers. In a time series, one long outage counts once however many rows it spans."""

    def __init__(
        self, codes: Codes, counts: Sequence[int], weight: Floats, weight_sq: Floats, is_series: bool = False
    ) -> None:
        self.codes, self.counts = np.asfortranarray(codes), list(counts)
        self.weight, self.weight_sq = weight, weight_sq
        tallies = [np.bincount(self.codes[:, v] + 1, weight, n + 1)[1:] for v, n in enumerate(counts)]
        self.usual = np.array([tally.argmax() for tally in tallies], dtype=np.int8)
        self.unusual_share = np.array([1 - tally.max() / (tally.sum() or 1) for tally in tallies])
        self.persistence = np.array([self._persistence(v) if is_series else 1.0 for v in range(len(counts))])
        self.test = cache(self._test)

    @classmethod
    def of(
        cls, codes: Codes, counts: Sequence[int], weight: Floats, weight_sq: Floats, is_series: bool
    ) -> "Sample":
        """Equal rows are merged, unless their order tells of time."""
        if is_series:
            return cls(codes, counts, weight, weight_sq, is_series)
        keys = np.zeros(len(codes), dtype=np.int64)
        for column, factor in zip(codes.T, stream(0, 5).integers(1 << 62, size=len(counts)), strict=True):
            keys += column * factor
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        weight, weight_sq = (np.bincount(same, each).astype(float) for each in (weight, weight_sq))
        return cls(codes[first], counts, weight, weight_sq)

    def tally(self, columns: Sequence[int], weight: Floats) -> Floats:
        """The weight in each combination of states, over the rows that have all these columns."""
        cell, shape = np.zeros(len(weight), dtype=np.int64), [self.counts[each] + 1 for each in columns]
        for column, size in zip(columns, shape, strict=True):
            cell = cell * size + self.codes[:, column] + 1
        table = np.bincount(cell, weight, np.prod(shape, dtype=int)).reshape(shape).astype(float)
        return table[(slice(1, None),) * len(shape)]

    def _test(self, first: int, second: int, given: tuple[int, ...] = ()) -> tuple[float, int]:
        """The G statistic, which is twice the mutual information times the samples, and its freedom."""
        shape = -1, self.counts[first], self.counts[second]
        seen, squares = (
            self.tally([*given, first, second], each).reshape(shape) for each in (self.weight, self.weight_sq)
        )
        rows, columns = seen.sum(axis=2, keepdims=True), seen.sum(axis=1, keepdims=True)
        expected = rows * columns / rows.sum(axis=1, keepdims=True).clip(min=_TINY)
        # A cell may hold too little only because its heavy samples were not drawn.
        nearby = np.maximum(
            squares.sum(axis=2, keepdims=True) / rows.clip(min=_TINY),
            squares.sum(axis=1, keepdims=True) / columns.clip(min=_TINY),
        )
        own = squares / seen.clip(min=_TINY)
        heft = np.where(seen < expected, np.maximum(own, nearby), own)
        # Rao and Scott's correction: the weight of one sample, as it bears on the odds ratio.
        bearing = np.divide(1, expected, out=np.zeros(seen.shape), where=expected > _TINY)
        sample_weight = (heft * bearing).sum(axis=(1, 2)) / bearing.sum(axis=(1, 2)).clip(min=_TINY)
        deviance = np.where(bearing > 0, kl_div(seen, expected), 0).sum(axis=(1, 2))
        g = 2 * np.divide(deviance, sample_weight, out=np.zeros(len(seen)), where=sample_weight > 0).sum()
        freedom = np.prod([((each > 0).sum(axis=(1, 2)) - 1).clip(min=0) for each in (rows, columns)], axis=0)
        return float(g / self.persistence[[first, second]].min()), max(int(freedom.sum()), 1)

    def suspects(self, least_g: float) -> list[tuple[int, int]]:
        """The pairs of columns worth a test, from one product of matrices."""
        varying = np.flatnonzero(self.unusual_share > 0)
        columns = np.sort(varying[np.argsort(-self.unusual_share[varying], kind="stable")[:_MOST_SCREENED]])
        marks = [(v, state) for v in columns for state in range(self.counts[v]) if state != self.usual[v]]
        if len(columns) < 2:
            return []
        owner = np.array([column for column, _ in marks])
        is_in = _marked([np.flatnonzero(self.codes[:, v] == state) for v, state in marks], len(self.weight))
        is_gap = _marked([np.flatnonzero(self.codes[:, v] == MISSING) for v in owner], len(self.weight))
        weighed = is_in.T * self.weight
        both, gaps = (weighed @ is_in).toarray(), self.weight @ is_gap
        alone = (self.weight @ is_in)[:, None] - (weighed @ is_gap).toarray()
        total = self.weight.sum() - gaps - gaps[:, None] + ((is_gap.T * self.weight) @ is_gap).toarray()
        expected = (alone * alone.T / total.clip(min=_TINY)).clip(min=_TINY)
        rest = ((total - alone) * (total - alone.T) / total.clip(min=_TINY) ** 2).clip(min=1e-3)
        heft = (self.weight_sq @ is_in) / (self.weight @ is_in).clip(min=_TINY)
        # The excess of one cell fixes the other three, which add at most this factor to its deviance.
        is_suspect = 2 * kl_div(both, expected) / rest > least_g * np.minimum.outer(heft, heft)
        first, second = owner[np.array(np.nonzero(is_suspect))].tolist()
        return sorted({(a, b) for a, b in zip(first, second, strict=True) if a < b})

    def _persistence(self, column: int) -> float:
        """By how much runs of one state make the column's frequencies less certain than its rows suggest."""
        codes = self.codes[:, column]
        rows = np.flatnonzero((codes != self.usual[column]) & (codes != MISSING))
        if not self.weight_sq[rows].sum():
            return 1.0
        known = np.cumsum(codes != MISSING)[rows]
        run = np.cumsum(np.r_[0, (np.diff(known) > 1) | (np.diff(codes[rows]) != 0)])
        by_chance = self.unusual_share[column] / (self.counts[column] - 1)
        ratio = (np.bincount(run, self.weight[rows]) ** 2).sum() / self.weight_sq[rows].sum()
        return max(ratio * (1 - by_chance) / (1 + by_chance), 1.0)


def _marked(rows: Sequence[Ints], length: int) -> csc_array:
    starts = np.cumsum([0, *map(len, rows)])
    return csc_array((np.ones(starts[-1]), np.concatenate(rows), starts), shape=(length, len(rows)))
