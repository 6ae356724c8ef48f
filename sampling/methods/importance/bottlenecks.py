"""Inequalities under which load is lost: some load is more than all that can supply it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from opf_rel.compiled import Floats, Ints
from opf_rel.effects import Effects
from opf_rel.states import as_sparse, toggle
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.constants import AMPLE, FEW_ASSETS, MOST_WITNESSES
from sampling.states.problem import Problem

ANY_STRESS = 1 << 30
_MODES_AT_ONCE = 256


class Bottlenecks(NamedTuple):
    """A row says: with `given` down, at least `load_mw` - `supply_mw` that is up - `firm_mw` is shed.

    For a set of buses that is its load, less its units and the lines into it. A linear programme's prices
    give the same with fractions. Loads and units count times their factor in the situation.
    """

    load_mw: csr_array  # by bus
    supply_mw: csr_array  # by asset
    firm_mw: Floats
    given: csr_array  # by event
    mildest: Ints  # the last rank of stress at which it holds

    @classmethod
    def joined(cls, parts: Sequence["Bottlenecks"]) -> "Bottlenecks":
        load_mw, supply_mw, firm_mw, given, mildest = zip(*parts, strict=True)
        load, supply, events = (vstack(each, format="csr") for each in (load_mw, supply_mw, given))
        return cls(load, supply, np.concatenate(firm_mw), events, np.concatenate(mildest))


class Nesting(NamedTuple):
    """A forest of the events. One that is down hides those below it, which take out no more than it does."""

    parent: Ints  # -1 at the top
    place: Ints  # in an order that has each event just after those below it
    below: Ints  # how many they are

    @classmethod
    def of(cls, taken_by: csr_array) -> "Nesting":
        count, shared = np.diff(taken_by.indptr), (taken_by @ taken_by.T).tocoo()
        events, rank = len(count), np.argsort(np.argsort(count, kind="stable"))
        is_within = (shared.data == count[shared.row]) & (rank[shared.col] > rank[shared.row])
        smallest = np.full(events, events)
        np.minimum.at(smallest, shared.row[is_within], rank[shared.col[is_within]])
        upward = np.argsort(rank)
        parent, below = np.r_[upward, -1][smallest], np.zeros(events, dtype=np.int64)
        nested = upward[parent[upward] >= 0]
        for event in nested:
            below[parent[event]] += below[event] + 1
        place = np.cumsum((below + 1) * (parent < 0)) - 1
        free = place - 1  # the last place below each that is not yet taken
        for event in nested[::-1]:
            place[event], free[event] = free[parent[event]], free[parent[event]] - 1
            free[parent[event]] -= below[event] + 1
        return cls(parent, place, below)


class Assets:
    """The units and branches of the system's plain twin, and what events and situations leave of them."""

    def __init__(self, problem: Problem, bands: Bands) -> None:
        system, events = problem.system, problem.components
        self.bands, self.twin, self.timeline = bands, system, problem.timeline
        self.taken_by = eye_array(events, format="csr")  # (events, assets)
        if not system.events.are_plain:
            effects = problem.model.effects if problem.model.system is system else Effects(system)
            self.twin, self.timeline = effects.twin, effects.timeline(problem.timeline)
            singles = np.zeros((events, problem.words), dtype=np.uint64)
            toggle(singles, np.arange(events), np.arange(events))
            self.taken_by = as_sparse(effects.states(singles), len(self.twin.arrays.unavailability))
        self.nesting = Nesting.of(self.taken_by)
        self.arrays = arrays = self.twin.arrays
        self.units, self.buses = len(arrays.pmax_mw), len(arrays.pd_mw)
        self.own_events = len(system.arrays.unavailability)
        self.has_network = getattr(problem.model, "has_network", True)
        uncertainty = problem.uncertainty
        is_gone = csr_array(uncertainty.probabilities == 1) @ self.taken_by  # (regimes, assets)

        # Assets share a column of factors, unless they are certainly out in some situations.
        is_simple = self.timeline.has_common_factor and len(uncertainty.probabilities) == len(bands.share)
        self._witness_start, witnesses = _witnesses(bands, 2 if is_simple else None)
        self.column = np.r_[self.timeline.unit_column, np.zeros(len(arrays.from_bus), dtype=np.int64)]
        gone = np.unique(is_gone.indices)
        factors = self.timeline.unit_factors[witnesses]
        is_there = is_gone[:, gone][uncertainty.regime[witnesses]].toarray() == 0
        own, of_gone = np.unique(factors[:, self.column[gone]] * is_there, axis=1, return_inverse=True)
        self.is_steady = self.column == 0  # in MW, if it is there at all
        self.column[gone] = factors.shape[1] + of_gone.ravel()
        self._factors = np.c_[factors, own]
        self._load_factors = self.timeline.load_factors[witnesses]
        self.peak_load_factor = self._by_group(np.maximum, self._load_factors)[:, self.timeline.load_column]
        self.least_load_factor = self._by_group(np.minimum, self._load_factors)[:, self.timeline.load_column]
        self.most_factor = self._by_group(np.maximum, self._factors)[:, self.column]
        self.gone_share = self._by_group(np.add, 1.0 * (self._factors == 0))[:, self.column] * self.is_steady
        self.gone_share = self.gone_share / self._by_group(np.add, np.ones((len(witnesses), 1)))
        self.least_factor = self._by_group(np.minimum, self._factors)[:, self.column]

    def of_sets(self, inside: csr_array) -> Bottlenecks:
        """From (sets, buses) with a 1 for each member."""
        arrays, count = self.arrays, inside.shape[0]
        firm_mw = np.zeros(count)
        if len(arrays.dc_from_bus):
            entering = inside[:, arrays.dc_to_bus] - inside[:, arrays.dc_from_bus]
            firm_mw = entering.maximum(0) @ arrays.dc_max_mw + entering.minimum(0) @ arrays.dc_min_mw
        supply_mw = abs(inside @ self.incidence)
        supply_mw.data *= np.r_[arrays.pmax_mw, arrays.limit_mw][supply_mw.indices]
        given = csr_array((count, self.taken_by.shape[0]))
        return Bottlenecks(
            scaled(inside, arrays.pd_mw), supply_mw, firm_mw, given, np.full(count, ANY_STRESS)
        )

    def of_cuts(self, given: csr_array, shed_mw: csr_array, mildest: Ints) -> Bottlenecks:
        """Sets of outages that were seen to shed this much, for whatever reason."""
        count = len(mildest)
        load_mw = hstack([shed_mw, csr_array((count, self.buses - shed_mw.shape[1]))], format="csr")
        return Bottlenecks(load_mw, csr_array((count, len(self.column))), np.zeros(count), given, mildest)

    def margins_mw(self, necks: Bottlenecks, worst: np.ufunc = np.minimum) -> Floats:
        """(bottlenecks, groups, width): the MW that must fail for a loss, in each band's worst situation."""
        supply_mw = _by_column(necks.supply_mw, self.column, self._factors.shape[1])
        load_mw = _by_column(necks.load_mw, self.timeline.load_column, self._load_factors.shape[1])
        margin_mw = np.empty((len(load_mw), self.bands.share.size))
        for first in range(0, len(load_mw), _MODES_AT_ONCE):
            part = slice(first, first + _MODES_AT_ONCE)
            hourly_mw = supply_mw[part] @ self._factors.T - load_mw[part] @ self._load_factors.T
            margin_mw[part] = worst.reduceat(hourly_mw, self._witness_start, axis=1)
        margin_mw += necks.firm_mw[:, None]
        margin_mw[(self.bands.stress > necks.mildest[:, None]) | (self.bands.share.ravel() == 0)] = np.inf
        return margin_mw.reshape(-1, *self.bands.share.shape)

    def simplified(self, necks: Bottlenecks) -> Bottlenecks:
        """An asset that could carry all the load must be out, and counts for little more than that load.

        In a large bottleneck its outage is given instead, which leaves the table's levels to the others.
        """
        supply_mw, given = necks.supply_mw.copy(), necks.given.copy()
        row, asset = rows_of(supply_mw), supply_mw.indices
        peak_mw = necks.load_mw.maximum(0) @ self.peak_load_factor.max(axis=0) - necks.firm_mw.clip(max=0)
        peak_mw = AMPLE * peak_mw
        is_enough = self.is_steady[asset] & (supply_mw.data >= peak_mw[row])
        supply_mw.data[is_enough] = peak_mw[row[is_enough]]
        is_needed = is_enough & (self._only_cause[asset] >= 0) & (np.diff(supply_mw.indptr)[row] > FEW_ASSETS)
        needed = (np.ones(is_needed.sum()), (row[is_needed], self._only_cause[asset[is_needed]]))
        given = (given + csr_array(needed, shape=given.shape)).sign()
        supply_mw = supply_mw - supply_mw.multiply((given @ self.taken_by).sign())
        return necks._replace(supply_mw=csr_array(supply_mw), given=given)

    @cached_property
    def _only_cause(self) -> Ints:
        """By asset: the one event that can take it out, or -1."""
        is_possible = self.bands.probability.any(axis=0)
        count, event = np.c_[is_possible, is_possible * np.arange(len(is_possible))].T @ self.taken_by  # type: ignore[arg-type]
        return np.where((count == 1) & (self.column == 0), event, -1).astype(np.int64)

    @cached_property
    def incidence(self) -> csr_array:
        """(buses, assets): 1 at a unit's bus, and 1 and -1 at a branch's ends."""
        arrays, assets = self.arrays, np.arange(len(self.column))
        places = (np.r_[arrays.unit_bus, arrays.from_bus, arrays.to_bus], np.r_[assets, assets[self.units :]])
        signs = np.r_[np.ones(len(assets)), -np.ones(len(arrays.to_bus))]
        return csr_array((signs, places), shape=(self.buses, len(assets)))

    def _by_group(self, extreme: np.ufunc, table: Floats) -> Floats:
        return extreme.reduceat(table, self._witness_start[:: self.bands.width], axis=0)


def rows_of(matrix: csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scaled(matrix: csr_array, by_column: Floats) -> csr_array:
    return csr_array((matrix.data * by_column[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)


def _by_column(matrix: csr_array, column: Ints, columns: int) -> Floats:
    cell = rows_of(matrix) * columns + column[matrix.indices]
    return np.bincount(cell, matrix.data, matrix.shape[0] * columns).reshape(-1, columns)  # type: ignore[return-value]


def _witnesses(bands: Bands, most: int | None) -> tuple[Ints, Ints]:
    """Where each band's begin, and situations spread over each band. An empty band repeats the last one."""
    size = np.diff(bands.start)
    if most is None:
        most = len(bands.hours) if len(bands.hours) <= MOST_WITNESSES else max(MOST_WITNESSES // len(size), 2)
    count = size.clip(1, most)
    start, band = count.cumsum() - count, np.repeat(np.arange(len(size)), count)
    along = (np.arange(len(band)) - start[band]) * (size[band] - 1) // (count[band] - 1).clip(min=1)
    return start, bands.hours[bands.start[band] + np.where(size[band] > 0, along, -1)]
