"""The distribution that states are drawn from, and the weights that make up for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints, compiled
from opf_rel.states import Packed, as_sparse
from sampling.engine.snapshot_job import Drawn
from sampling.methods.importance.bands import Bands
from sampling.states.draws import draw, draw_in
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex

_LARGEST_LOG = 600.0
_ROWS_AT_ONCE = 1 << 14


class Cuts(NamedTuple):
    """Sets of outages that lose load by themselves."""

    states: Packed  # without the components that are always down
    last_band: Ints  # the mildest band of hours in which each loses load
    shed_mw: Floats

    def take(self, rows: Ints) -> "Cuts":
        return Cuts(self.states[rows], self.last_band[rows], self.shed_mw[rows])

    def log_probability(self, unavailability: Floats, bands: Bands) -> Floats:
        logs = np.log(np.where(unavailability > 0, unavailability, 1.0))
        return as_sparse(self.states, len(logs)) @ logs + np.log(bands.probability.cumsum())[self.last_band]


class Tilt(NamedTuple):
    """Independent components and band of hours, at other probabilities than the true ones."""

    unavailability: Floats
    band_probability: Floats


@dataclass(frozen=True)
class Mixture:
    """Draws from a tilt, or forces a cut down and leaves the rest to chance. Tilt 0 is the true distribution.

    That defensive share bounds every weight, and keeps the estimates unbiased whatever the other parts miss.
    """

    uncertainty: Uncertainty
    bands: Bands
    tilts: list[Tilt]
    tilt_shares: Floats
    cuts: Cuts
    cut_shares: Floats

    @property
    def most_weight(self) -> float:
        return 1 / float(self.tilt_shares[0])

    def draw(self, problem: Problem, size: int, rng: np.random.Generator) -> Drawn:
        counts = rng.multinomial(size, np.r_[self.tilt_shares, self.cut_shares])
        index, numbers = StateIndex(problem.words), []

        def add(extra: Packed, hour: Ints) -> None:
            states = draw_in(self.uncertainty.probabilities, self.uncertainty.regime[hour], rng)
            numbers.append(index.add(states | extra, hour))

        for tilt, extra, count in zip(self.tilts, self._extra.T, counts, strict=False):
            band = np.repeat(np.arange(len(self.bands)), rng.multinomial(count, tilt.band_probability))
            add(draw(extra, count, rng), self.bands.draw_hours(band, band, rng))
        cuts = self.cuts.take(np.repeat(np.arange(len(self.cut_shares)), counts[len(self.tilts) :]))
        add(cuts.states, self.bands.draw_hours(0 * cuts.last_band, cuts.last_band, rng))
        draws = np.bincount(np.concatenate(numbers)).astype(float)
        return Drawn.weighing(index, draws, self.weight_of(*index.since(0)))

    def weight_of(self, states: Packed, hour: Ints) -> Floats:
        """The true probability of each state and situation, over the probability of drawing it."""
        parts = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(hour), _ROWS_AT_ONCE)]
        return 1 / np.concatenate([self.ratios(states[part], hour[part]).sum(axis=1) for part in parts])

    def ratios(self, states: Packed, hour: Ints) -> Floats:
        """What each tilt, and lastly all cuts together, add to (chance of drawing / true probability)."""
        outages, band = as_sparse(states, len(self.tilts[0].unavailability)), self.bands.of_hour[hour]
        row_start, failed = outages.indptr.astype(np.int64), outages.indices.astype(np.int64)
        chances, regime = self.uncertainty.probabilities.clip(min=1e-100), self.uncertainty.regime[hour]
        hours = np.column_stack([tilt.band_probability / self.bands.probability for tilt in self.tilts])
        logs = (np.log(hours) + np.log1p(-self._extra).sum(axis=0) + np.log(self.tilt_shares))[band]
        odds = self._extra / (1 - self._extra)
        for each in np.unique(regime):
            rows = np.flatnonzero(regime == each)
            used = np.unique(outages[rows].indices) if len(chances) > 16 else slice(None)
            logs[rows] += outages[rows][:, used] @ np.log1p(odds[used] / chances[each, used, None])
        from_cuts = np.zeros(len(states))
        lookup = (*self._cut_lookup, chances, regime)
        _add_cut_ratios(np.ascontiguousarray(states), row_start, failed, band, *lookup, from_cuts)
        return np.c_[np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)), from_cuts.clip(max=1e260)]

    @cached_property
    def _extra(self) -> Floats:
        """(events, tilts): the chance of an outage on top of those that happen in the situation anyway."""
        true = self.tilts[0].unavailability[:, None]
        tilted = np.column_stack([tilt.unavailability for tilt in self.tilts])
        return ((tilted - true) / np.where(true < 1, 1 - true, 1)).clip(min=0)

    @cached_property
    def _cut_lookup(self) -> tuple[Ints, Packed, Ints, Floats]:
        """The cuts grouped by their rarest member, so that a state is compared with few of them."""
        true = self.tilts[0].unavailability
        by_rarity = np.argsort(-true, kind="stable")
        rank = np.empty(len(true))
        rank[by_rarity] = np.arange(1, len(true) + 1)
        ranks = csr_array(as_sparse(self.cuts.states, len(true)).multiply(rank))
        rarest = (
            ranks.max(axis=1).toarray().ravel().astype(np.int64) if ranks.nnz else 0 * self.cuts.last_band
        )
        group = np.r_[len(true), by_rarity][rarest]  # the empty cut has the last group to itself
        order = np.argsort(group, kind="stable")
        ratio = self.cut_shares / self.bands.probability.cumsum()[self.cuts.last_band]
        start = np.searchsorted(group[order], np.arange(len(true) + 2))
        return start, self.cuts.states[order], self.cuts.last_band[order], ratio[order]


@compiled
def _add_cut_ratios(
    states: Packed,
    row_start: Ints,
    failed: Ints,
    band: Ints,
    group_start: Ints,
    cuts: Packed,
    last_band: Ints,
    cut_ratio: Floats,
    chances: Floats,
    regime: Ints,
    ratios: Floats,
) -> None:
    for row in range(len(states)):
        for entry in range(row_start[row], row_start[row + 1] + 1):
            group = failed[entry] if entry < row_start[row + 1] else len(group_start) - 2
            for cut in range(group_start[group], group_start[group + 1]):
                still_up = np.uint64(0)
                for word in range(states.shape[1]):
                    still_up |= cuts[cut, word] & ~states[row, word]
                if not still_up and band[row] <= last_band[cut]:
                    ratio = cut_ratio[cut]
                    for event in failed[row_start[row] : row_start[row + 1]]:
                        if cuts[cut, event >> 6] >> np.uint64(event & 63) & np.uint64(1):
                            ratio /= chances[regime[row], event]
                    ratios[row] += ratio
