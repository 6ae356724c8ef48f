"""Modes: the states that meet a bottleneck's inequality in one group of situations.

A mode's probability comes from convolution, and states are drawn from it exactly, however rare it is. Its
*rungs* are the states at least so far beyond the margin: near misses first, then any loss, then deep ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints
from opf_rel.states import taken
from sampling.methods.importance import constants as c
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.bottlenecks import Assets, Bottlenecks, Nesting, rows_of, scaled
from sampling.methods.importance.tables import GIVEN, Tables, measure

LOSS = len(c.NEAR_MISS_RATIOS)  # the rung of any loss
_RATIOS = np.r_[c.NEAR_MISS_RATIOS, 1.0, 1 / np.array(c.DEEP_RATIOS)]
_FINEST_MW = 1e-6
_FAR = 1 << 28  # levels; a margin that nothing reaches


class Modes(NamedTuple):
    """In the order of their groups."""

    group: Ints
    neck: Ints  # its row among the bottlenecks that it was made from
    size: csr_array  # by event, in levels
    top: Ints  # the most levels out that it holds
    margin: Floats  # by band of its group, in levels
    depth: Ints  # by rung, in levels
    probability: Floats  # by rung
    shed_mw: Floats  # by rung: the probability times the mean MW beyond the margin
    load_mw: csr_array  # by bus: the load behind the bottleneck

    @classmethod
    def of(cls, assets: Assets, necks: Bottlenecks, tolerance_mw: float) -> "Modes":
        """Each holds all states that meet its inequality, and a few more for the rounding."""
        necks, bands = assets.simplified(necks), assets.bands
        margin_mw = assets.margins_mw(necks) + tolerance_mw
        size_mw = [scaled(necks.supply_mw, factor) @ assets.taken_by.T for factor in assets.most_factor]
        drafts = _Drafts.of(bands, necks, size_mw, margin_mw)
        modes, is_coarse = drafts.measured(bands, assets.nesting, np.ceil)
        if is_coarse.any():
            finer = taken(drafts, np.flatnonzero(is_coarse))
            finer_modes, _ = finer.measured(bands, assets.nesting, np.ceil, c.REFINEMENT)
            modes = cls.joined([modes.take(np.flatnonzero(~is_coarse)), finer_modes])
        is_possible = modes.probability[:, LOSS] > 0
        return modes if is_possible.all() else modes.take(np.flatnonzero(is_possible))

    @classmethod
    def joined(cls, parts: Sequence["Modes"]) -> "Modes":
        columns = (
            vstack(each, format="csr") if isinstance(each[0], csr_array) else np.concatenate(each)
            for each in zip(*parts, strict=True)
        )
        whole = cls(*columns)
        return whole.take(np.argsort(whole.group, kind="stable")) if whole.group.any() else whole

    def take(self, rows: Ints) -> "Modes":
        return taken(self, rows)

    def tables(self, bands: Bands, nesting: Nesting) -> Tables:
        mode, event, start = rows_of(self.size), self.size.indices, self.size.indptr.astype(np.int64)
        key = mode * len(nesting.place) + nesting.place[event]
        order = np.argsort(key, kind="stable")
        key, event, size = key[order], event[order].astype(np.int64), self.size.data[order].astype(np.int64)
        hides = np.zeros(len(key), dtype=np.int64)
        above = np.flatnonzero(nesting.below[event] * (size != GIVEN))
        hides[above] = above - np.searchsorted(key, key[above] - nesting.below[event[above]])
        entries = (start, event, size, bands.probability[self.group[mode], event], hides)
        cells = np.empty(((np.diff(start) + 1) * (self.top + 1)).max(initial=0))
        room = (cells, np.empty(self.top.max(initial=0) + 2), np.empty(bands.width))
        return Tables(*entries, self.top, self.group, self.margin, self.depth, bands.share, *room)


def least_lolp(assets: Assets, sets: Bottlenecks, uncertainty: Uncertainty, tolerance_mw: float) -> float:
    """A lower bound on LOLP from the likeliest of these sets of buses, with every rounding turned down.

    Only a unit's or a branch's own outage counts, at its least probability in the group.
    """
    sets, bands = assets.simplified(sets), assets.bands
    group_of = np.full(len(uncertainty.probabilities), -1)
    group_of[uncertainty.regime[bands.hours]] = bands.of_hour[bands.hours] // bands.width
    least_probability = np.array(
        [uncertainty.probabilities[group_of == each].min(axis=0) for each in range(len(bands.share))]
    )
    is_own = (np.diff(assets.taken_by.indptr) == 1) & (
        np.arange(len(least_probability.T)) < assets.own_events
    )
    size_mw = [
        scaled(scaled(sets.supply_mw, factor) @ assets.taken_by.T, is_own) for factor in assets.least_factor
    ]
    margin_mw = assets.margins_mw(sets, np.maximum) + tolerance_mw * assets.buses
    bands = bands._replace(probability=least_probability)
    modes, _ = _Drafts.of(bands, sets, size_mw, margin_mw).measured(bands, assets.nesting, np.floor)
    likeliest = np.zeros(len(least_probability))
    np.maximum.at(likeliest, modes.group, modes.probability[:, LOSS])
    return float(likeliest.sum())


class _Drafts(NamedTuple):
    """Modes that are still in MW."""

    group: Ints
    neck: Ints
    size_mw: csr_array
    given: csr_array
    margin_mw: Floats
    load_mw: csr_array

    @classmethod
    def of(
        cls, bands: Bands, necks: Bottlenecks, by_group_mw: list[csr_array], margin_mw: Floats
    ) -> "_Drafts":
        groups, count = len(by_group_mw), len(necks.firm_mw)
        group, neck = np.divmod(np.arange(groups * count), max(count, 1))
        size_mw, given, load_mw = csr_array(by_group_mw[0]), necks.given, necks.load_mw
        if groups > 1:
            size_mw, given, load_mw = vstack(by_group_mw, format="csr"), given[neck], load_mw[neck]
        size_mw.data *= bands.probability[group[rows_of(size_mw)], size_mw.indices] > 0
        size_mw.eliminate_zeros()
        return cls(group, neck, size_mw, given, margin_mw[neck, group], load_mw.maximum(0))

    def measured(
        self, bands: Bands, nesting: Nesting, rounded: np.ufunc, fineness: int = 1
    ) -> tuple[Modes, np.ndarray]:
        """The modes, and for which of them the rounding may have made most of the probability."""
        size, row = self.size_mw.copy(), rows_of(self.size_mw)
        size.data = np.round(size.data / _FINEST_MW).clip(min=1) * _FINEST_MW
        chance = bands.probability[self.group[row], size.indices]
        step_mw, top, blur = _scales(size, chance, self.margin_mw, fineness)
        slack = 1e-9 if rounded is np.ceil else -1e-9
        size.data = rounded(size.data / step_mw[row] - slack).clip(max=_FAR)
        top = np.minimum(np.bincount(row, size.data, len(top)), top).astype(np.int64)
        margin = (self.margin_mw / step_mw[:, None]).clip(-_FAR, _FAR)
        probability, shed_mw = np.zeros((2, len(top), len(_RATIOS)))
        depth, size = np.zeros(probability.shape, dtype=np.int64), csr_array(size + GIVEN * self.given)
        modes = Modes(self.group, self.neck, size, top, margin, depth, probability, shed_mw, self.load_mw)  # type: ignore[arg-type]
        measure(modes.tables(bands, nesting), _RATIOS, LOSS, probability, shed_mw)
        shed_mw *= step_mw[:, None]
        probability[probability < c.LEAST_PROBABILITY] = 0
        return modes, (depth[:, LOSS + 1] <= blur) & (probability[:, LOSS] > 0)


def _scales(
    size_mw: csr_array, chance: Floats, margin_mw: Floats, fineness: int
) -> tuple[Floats, Floats, Floats]:
    """By mode: the MW of a level, how many levels its table needs, and about how many the rounding adds."""
    row, count, mw = rows_of(size_mw), size_mw.shape[0], size_mw.data
    events, outages, total_mw, mean_mw, variance = (
        np.bincount(row, each, count) for each in (None, chance, mw, chance * mw, chance * mw**2)
    )
    largest_mw, common = np.zeros(count), np.zeros(count, dtype=np.int64)
    first = size_mw.indptr[:-1][events > 0]
    largest_mw[events > 0] = np.maximum.reduceat(mw, first)
    common[events > 0] = np.gcd.reduceat(np.round(mw / _FINEST_MW).astype(np.int64), first)
    needed_mw = np.clip(margin_mw.min(axis=1), mean_mw, np.maximum(total_mw, mean_mw))
    reach_mw = np.minimum(
        total_mw, needed_mw + c.REACH_SIZES * largest_mw + c.REACH_SIGMAS * np.sqrt(variance)
    )
    outages = outages + (needed_mw - mean_mw) * total_mw / np.bincount(row, mw**2, count).clip(min=1e-300)
    levels = np.clip(c.LEVELS_PER_OUTAGE * outages, c.FEWEST_LEVELS, c.MOST_LEVELS)
    levels = np.minimum(fineness * levels, c.MOST_TABLE_CELLS / (events + 1))
    step_mw = np.where(events > 0, np.maximum(common * _FINEST_MW, reach_mw / levels), 1.0)
    top = np.ceil(reach_mw / step_mw) + np.where(reach_mw < total_mw, np.ceil(2 * outages), events)
    return step_mw, top, (1 + outages) * (reach_mw / levels > common * _FINEST_MW)
