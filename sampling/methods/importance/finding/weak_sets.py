"""Sets of buses that are likely to lack supply, found from the grid's shape alone.

Merging buses along branches in a random order, the hard-to-lose branches first, tends to leave weak cuts for
last (Karger's contraction). Every cluster on the way is a candidate, and so is the rest of its island.
Chernoff's bound on a set's shortage is a sum over its buses and its border, so all are scored at once.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats, Ints, compiled
from sampling.methods.importance import constants as c
from sampling.methods.importance.bottlenecks import Assets, rows_of, scaled

_SURE = 700.0  # minus the log probability of losing a branch that never fails
_ROUNDING = 1e-13  # of a sum of odds
_LOAD, _EVENTS, _BUSES, _KEY, _SURPLUS = range(5)  # a bus's columns after the tilts


class Candidates(NamedTuple):
    """Each is a stretch of one run's order of the buses, which wraps around within its island."""

    key: Ints
    bound: Floats  # on the probability that it lacks supply while its island as a whole does not
    load_mw: Floats
    events: Floats
    run: Ints
    first: Ints
    count: Ints  # type: ignore[assignment]
    island_first: Ints
    island_count: Ints


class WeakSets:
    """Hands out each set once."""

    def __init__(self, assets: Assets, kind: np.ndarray, rng: np.random.Generator) -> None:
        self._assets, self._rng, arrays = assets, rng, assets.arrays
        self._taken = np.zeros(0, dtype=np.int64)
        self._is_load = arrays.pd_mw > 0
        self._ends = np.c_[np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]]
        self._ends = self._ends.astype(np.int64)
        sizes_mw = np.r_[arrays.pmax_mw, arrays.limit_mw, arrays.pd_mw, 1.0]
        sizes_mw = sizes_mw[(sizes_mw > 0) & np.isfinite(sizes_mw)]
        self._per_mw = np.geomspace(
            0.3 / sizes_mw.max(), 50 / np.sort(sizes_mw)[len(sizes_mw) // 10], c.TILTS
        )
        # A cause takes its members out together: each counts as if it failed alone at the cause's root.
        members = np.where(kind == "common_cause", np.diff(assets.taken_by.indptr).clip(min=1), 1)
        self._chance = (assets.bands.probability ** (1 / members) @ assets.taken_by).clip(max=1)
        self._keys = rng.integers(1, (1 << 53) // assets.buses, assets.buses).astype(float)

    def first(self) -> csr_array:
        """The whole system, and each load bus by itself."""
        buses = self._assets.buses
        alone = np.flatnonzero(self._is_load & self._assets.has_network & (buses > 1))
        self._taken = np.r_[self._keys.sum(), self._keys[alone]].astype(np.int64)
        start = np.r_[0, buses + np.arange(len(alone) + 1)]
        return csr_array((np.ones(start[-1]), np.r_[np.arange(buses), alone], start), (len(alone) + 1, buses))

    def more(self, effort: int, lolp: float, edns_mw: float, bus_lolp: Floats) -> csr_array:
        """(sets, buses): new sets that may matter beside these indices."""
        assets = self._assets
        if not assets.has_network or not len(self._ends):
            return csr_array((0, assets.buses))
        runs = effort * max(min(c.CONTRACTIONS, c.MOST_CONTRACTED_BUSES // assets.buses), 1)
        found, order = self._contract(runs)
        lolp, edns_mw = max(lolp, c.LEAST_PROBABILITY), max(edns_mw, c.LEAST_PROBABILITY)
        worth = found.bound * np.maximum(1 / lolp, found.load_mw / edns_mw)
        by_worth = np.argsort(worth, kind="stable")
        matters = by_worth[np.cumsum(worth[by_worth]) > c.NEGLIGIBLE]
        budget = effort * max(c.SET_EVENTS_PER_EVENT * len(assets.column), c.FEWEST_SET_EVENTS)
        chosen = _affordable(found, matters, worth, budget)

        # A bus takes the sets of which it is a large part.
        local = _affordable(found, np.arange(len(worth)), 1 / found.count, effort * c.MOST_SET_EVENTS)
        reach = scaled(self._members(found, order, local), assets.arrays.pd_mw.clip(min=0))
        row, bus = rows_of(reach), reach.indices
        value = found.bound[local[row]] * (reach.data / reach.sum(axis=1)[row].clip(min=1e-300))
        useful = np.flatnonzero(value > c.NEGLIGIBLE_AT_BUS * np.resize(bus_lolp, assets.buses)[bus])
        useful = useful[np.lexsort((-value[useful], bus[useful]))]
        rank = np.arange(len(useful)) - np.searchsorted(bus[useful], bus[useful])
        asked, times = np.unique(local[row[useful[rank < effort]]], return_counts=True)
        chosen = np.union1d(chosen, _affordable(found, asked, np.bincount(asked, times, len(worth)), budget))  # type: ignore[arg-type]
        self._taken = np.r_[self._taken, found.key[chosen]]
        return self._members(found, order, chosen)

    def _contract(self, runs: int) -> tuple[Candidates, Ints]:
        """The distinct new sets, and each run's order of the buses."""
        assets, rng, groups = self._assets, self._rng, len(self._chance)
        by_bus, by_branch = (np.array(each) for each in zip(*map(self._terms, range(groups)), strict=True))
        group = np.arange(runs) % groups
        strength = by_branch[group, :, rng.integers(c.TILTS, size=runs)] ** rng.integers(1, 4, (runs, 1))
        turn = np.argsort(rng.standard_exponential(strength.shape) / strength.clip(min=1e-200), axis=1)
        nodes = 2 * assets.buses
        sums = np.zeros((runs, nodes, 2, 1 + _SURPLUS))
        places, order = np.zeros((runs, nodes, 3), dtype=np.int64), np.zeros((runs, assets.buses), np.int64)
        room = np.zeros((2, nodes), dtype=np.int64), np.zeros((2, nodes, by_branch.shape[2] + 1))
        _merge(self._ends, turn, group, by_bus, by_branch, *room, sums, places, order)

        logs = sums[..., 0] + np.log(assets.bands.share.sum(axis=1))[group, None, None]
        key, load_mw = sums[..., 1 + _KEY].astype(np.int64).ravel(), sums[..., 1 + _LOAD].ravel()
        rows = np.flatnonzero((key > 0) & (load_mw > 1e-6) & (logs.ravel() > np.log(c.LEAST_PROBABILITY)))
        rows = rows[np.lexsort((-logs.ravel()[rows], key[rows]))]
        rows = rows[(np.diff(key[rows], prepend=0) > 0) & ~np.isin(key[rows], self._taken)]
        run, node, is_rest = np.unravel_index(rows, logs.shape)
        first, island_first, island_count = places[run, node].T
        count = sums[run, node, is_rest, 1 + _BUSES].astype(np.int64)
        first = first + is_rest * (island_count - count)
        events = sums[run, node, is_rest, 1 + _EVENTS] + count
        bound = np.exp(logs.ravel()[rows])
        return Candidates(
            key[rows], bound, load_mw[rows], events, run, first, count, island_first, island_count
        ), order

    def _terms(self, group: int) -> tuple[Floats, Floats]:
        """What a bus adds to a set's log bound by tilt, and then its further columns.

        What a branch into the set takes off by tilt; by tilt again, its odds of being out; and its rating.
        """
        assets, arrays, chance = self._assets, self._assets.arrays, self._chance[group, :, None]
        share = np.where(assets.is_steady, assets.most_factor[group], assets.least_factor[group])
        size_mw = np.r_[arrays.pmax_mw, arrays.limit_mw.clip(max=1e12)] * share
        chance = np.maximum(chance, assets.gone_share[group, :, None])
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(np.log(chance), np.log1p(-chance) - size_mw[:, None] * self._per_mw)
        load_mw = arrays.pd_mw * assets.peak_load_factor[group]
        by_bus = load_mw[:, None] * self._per_mw
        np.add.at(by_bus, arrays.unit_bus, logs[: assets.units])
        dc_mw = np.minimum(arrays.dc_max_mw, -arrays.dc_min_mw)
        by_branch = np.r_[-logs[assets.units :], dc_mw[:, None] * self._per_mw]
        by_branch = by_branch.clip(0, _SURE + load_mw.clip(min=0).sum() * self._per_mw)
        is_up = (np.log1p(-chance.clip(max=1 - 1e-9)) - size_mw[:, None] * self._per_mw - logs)[
            assets.units :
        ]
        odds = np.r_[
            np.where(chance[assets.units :] > 0, np.minimum(-is_up, 1.0), 0.0), 0 * by_branch[len(is_up) :]
        ]
        units, surplus_mw = (
            np.bincount(arrays.unit_bus, each, assets.buses)
            for each in (None, arrays.pmax_mw * assets.most_factor[group, : assets.units])
        )
        surplus_mw = surplus_mw - np.minimum(load_mw, arrays.pd_mw * assets.least_load_factor[group])
        rating_mw = np.r_[size_mw[assets.units :], dc_mw].clip(max=abs(surplus_mw).sum())
        further = (load_mw.clip(min=0), units, np.ones(assets.buses), self._keys, surplus_mw)
        return np.column_stack([by_bus, *further]), np.c_[by_branch, odds.clip(min=0), rating_mw]

    def _members(self, found: Candidates, order: Ints, rows: Ints) -> csr_array:
        start = np.r_[0, found.count[rows].cumsum()]
        row = np.repeat(rows, found.count[rows])
        place = found.first[row] + np.arange(start[-1]) - np.repeat(start[:-1], found.count[rows])
        place = found.island_first[row] + (place - found.island_first[row]) % found.island_count[row]
        return csr_array(
            (np.ones(len(row)), order[found.run[row], place], start), (len(rows), order.shape[1])
        )


def _affordable(found: Candidates, rows: Ints, worth: Floats, budget: int) -> Ints:
    rows = rows[np.argsort(-worth[rows] / found.events[rows], kind="stable")]
    return rows[found.events[rows].cumsum() <= budget]


@compiled
def _merge(
    ends: Ints,
    turn: Ints,
    group: Ints,
    by_bus: Floats,
    by_branch: Floats,
    links: Ints,
    totals: Floats,
    sums: Floats,
    places: Ints,
    order: Ints,
) -> None:
    """For each run, cluster and side, set its log bound and the sums of the further columns of `by_bus`.

    `places` gets the cluster's first place in the run's `order`, and its island's first place and size.
    """
    buses, tilts, columns = by_bus.shape[1], by_branch.shape[2] // 2, by_bus.shape[2]
    rating, place = 2 * tilts, 2 * tilts + 1  # columns of `border`
    parent, leader, inside, border = links[0], links[1], totals[0], totals[1]
    for run in range(len(turn)):
        for node in range(2 * buses):
            parent[node] = leader[node] = node
            for column in range(place):
                border[node, column] = 0.0
            for column in range(columns):
                inside[node, column] = by_bus[group[run], node, column] if node < buses else 0.0
        nodes = buses
        for branch in turn[run]:
            one, other = ends[branch, 0], ends[branch, 1]
            while leader[one] != one or leader[other] != other:
                leader[one], leader[other] = leader[leader[one]], leader[leader[other]]
                one, other = leader[one], leader[other]
            if one != other:
                parent[one] = parent[other] = leader[one] = leader[other] = nodes
                nodes += 1
            else:  # it has been inside since its ends' clusters met
                one, other = ends[branch, 0], ends[branch, 1]
            while one != other:
                one, other = parent[min(one, other)], max(one, other)
            for column in range(place):
                cost = by_branch[group[run], branch, column]
                border[ends[branch, 0], column] += cost
                border[ends[branch, 1], column] += cost
                border[one, column] -= 2 * cost
        for node in range(nodes):
            for column in range(columns * (parent[node] != node)):
                inside[parent[node], column] += inside[node, column]
            for column in range(place * (parent[node] != node)):
                border[parent[node], column] += border[node, column]
        placed = 0
        for node in range(nodes - 1, -1, -1):  # `leader` becomes the island
            count, above = int(inside[node, tilts + _BUSES]), parent[node]
            if above == node:
                leader[node], first = node, placed
                placed += count
            else:
                leader[node], first = leader[above], int(border[above, place])
                border[above, place] += count
            island = leader[node]
            border[node, place] = places[run, node, 0] = first
            places[run, node, 1], places[run, node, 2] = (
                places[run, island, 0],
                inside[island, tilts + _BUSES],
            )
            if node < buses:
                order[run, first] = node
            for side in range(2):  # the cluster, and the rest of its island
                found, sign, best = sums[run, node, side], 1 - 2 * side, 0
                found[0] = np.inf
                for tilt in range(tilts):
                    bound = side * inside[island, tilt] + sign * inside[node, tilt] - border[node, tilt]
                    if bound < found[0]:
                        found[0], best = bound, tilt
                for column in range(tilts, tilts + _SURPLUS):
                    found[1 + column - tilts] = side * inside[island, column] + sign * inside[node, column]
                # If the border can carry all that the other side may spare, one of its branches must be out.
                spare_mw = (1 - side) * inside[island, tilts + _SURPLUS] - sign * inside[
                    node, tilts + _SURPLUS
                ]
                if node != island and spare_mw <= border[node, rating]:
                    found[0] += np.log(min(max(border[node, tilts + best], _ROUNDING), 1.0))
                found[0] = min(found[0], 0.0)
