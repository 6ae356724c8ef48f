"""Weighted outage records in sparse form: what a network learns from, and what it is checked against."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from opf_rel.states import Packed, as_sparse
from sampling.states.streams import stream

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_MOST_ENTRIES = 8_000_000  # outages and losses kept, counting each row as a few more
_ENTRIES_PER_ROW = 8


@dataclass(frozen=True, eq=False)
class Records:
    """Rows of outages and losses. Σ weight·f estimates E[f], and `weight_sq` is 0 for an exact row.

    `shed_mw` has an entry wherever a bus is lost, NaN if the MW are unknown. Its last column stands for a
    loss at no named bus.
    """

    down: csr_array
    shed_mw: csr_array
    hour: Ints
    weight: Floats
    weight_sq: Floats

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def failed(self) -> Mask:
        return np.diff(self.shed_mw.indptr) > 0

    @cached_property
    def is_partial(self) -> bool:
        """Whether the rows are exact but leave states out, as a search does. Their error is unknown."""
        return not self.weight_sq.any() and bool(self.weight.sum() < 1 - 1e-9)

    @cached_property
    def lost(self) -> csc_array:
        """1 where a bus is lost."""
        shed_mw = self.shed_mw
        return csr_array((np.ones(shed_mw.nnz), shed_mw.indices, shed_mw.indptr), shed_mw.shape).tocsc()

    @cached_property
    def down_by_component(self) -> csc_array:
        return self.down.tocsc()

    def is_down(self, component: int) -> Mask:
        return column_mask(self.down_by_component, component)

    def is_lost(self, bus: int) -> Mask:
        return column_mask(self.lost, bus)

    def take(self, rows: Ints) -> "Records":
        return Records(
            self.down[rows], self.shed_mw[rows], self.hour[rows], self.weight[rows], self.weight_sq[rows]
        )

    def effective_samples(self, chosen: Mask | Floats) -> float:
        """How many equal samples the chosen rows are worth; infinite if they are exact and complete."""
        return float(self.effective_samples_of(chosen[:, None] > 0, chosen)[0])

    def effective_samples_of(self, events: Any, chosen: Mask | Floats) -> Floats:
        """The same, for the chosen rows of each 0/1 column of `events`."""
        if self.is_partial:
            return (chosen * self.weight > 0).astype(float) @ events
        total, spread = (self.weight * chosen) @ events, (self.weight_sq * chosen * chosen) @ events
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(total > 0, total / (spread / total), 0)

    def shares(self, events: Any, chosen: Mask | Floats) -> tuple[Floats, Floats]:
        """P(event | chosen rows) for each 0/1 column of `events`, and its standard error.

        Under soft evidence, `chosen` is each row's likelihood.
        """
        weight, weight_sq = self.weight, self.weight_sq
        if isinstance(events, csr_array) and len(rows := np.flatnonzero(chosen)) < len(self) / 4:
            events, chosen, weight, weight_sq = events[rows], chosen[rows], weight[rows], weight_sq[rows]
        total = (weight * chosen).sum()
        if not total > 0:
            return np.full(events.shape[1], np.nan), np.full(events.shape[1], np.nan)
        spread = weight_sq * chosen * chosen / total / total
        share = np.minimum((weight * chosen / total) @ events, 1)
        if self.is_partial:
            return share, np.full(len(share), np.nan)
        spread_where_true = spread @ events
        variance = spread_where_true * (1 - share) ** 2 + (spread.sum() - spread_where_true) * share**2
        return share, np.sqrt(variance.clip(min=0))

    def scaled(self, ratio: Floats) -> "Records":
        return replace(self, weight=self.weight * ratio, weight_sq=self.weight_sq * ratio**2)


def column_rows(matrix: csc_array, column: int) -> Ints:
    return matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]]


def column_mask(matrix: csc_array, column: int) -> Mask:
    mask = np.zeros(matrix.shape[0], dtype=bool)
    mask[column_rows(matrix, column)] = True
    return mask


def _outages(states: Packed, components: int, rows: Ints) -> csr_array:
    """These rows in sparse form, in a third of the memory that `as_sparse` takes."""
    down = as_sparse(states[rows], components)
    indices, starts = down.indices.astype(np.int32), down.indptr.astype(np.int32)
    return csr_array((np.ones(down.nnz, dtype=np.int8), indices, starts), shape=down.shape)


def packed_records(
    states: Packed, components: int, shed_mw: csr_array, hour: Ints, weight: Floats, weight_sq: Floats
) -> Records:
    """Records from packed rows. If they are too many, a weighted draw of them stands for the whole."""
    losses = np.diff(shed_mw.indptr)
    probe = np.arange(0, len(states), max(1, len(states) // 1000))
    outages_per_row = _outages(states, components, probe).nnz / max(len(probe), 1)
    chance = _keeping_chance(weight, losses > 0, losses + outages_per_row + _ENTRIES_PER_ROW)
    rows = np.flatnonzero(stream(0, 0).random(len(weight)) < chance)
    chance, weight = chance[rows], weight[rows]
    return Records(
        down=_outages(states, components, rows),
        shed_mw=shed_mw[rows],
        hour=hour[rows],
        weight=weight / chance,
        weight_sq=weight_sq[rows] / chance + (weight / chance) ** 2 * (1 - chance),
    )


def _keeping_chance(weight: Floats, failed: Mask, size: Floats) -> Floats:
    """Failed rows get the room first. Heavy rows are kept more often, so that no weight grows by much."""
    chance = (weight > 0).astype(float)
    room = float(_MOST_ENTRIES)
    served_need = min(float(size[~failed].sum()), room / 3)
    for group, reserved in ((failed, served_need), (~failed, 0.0)):
        rows = np.flatnonzero(group & (weight > 0))
        if size[rows].sum() > room - reserved:
            merit = weight[rows] / weight[rows].sum() + 1 / len(rows)
            chance[rows] = np.minimum(merit * (room - reserved) / (merit @ size[rows]), 1)
        room -= chance[rows] @ size[rows]
    return chance
