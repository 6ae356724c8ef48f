"""Outages that are close together, and so overload the same branches."""

import numpy as np
from scipy.sparse import csr_array, triu

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, words_for
from sampling.methods.importance import constants as c
from sampling.methods.importance.bottlenecks import Assets


def every_pair(events: Ints) -> Ints:
    return events[np.column_stack(np.triu_indices(len(events), 1))]


def promising_pairs(assets: Assets, likely_first: Ints, most: int) -> Ints:
    """The likeliest pairs anywhere, and the likeliest at most one branch apart."""
    at_bus = assets.taken_by[likely_first] @ abs(assets.incidence).T
    is_small = at_bus.sum(axis=0) <= c.HUB_COMPONENTS
    at_bus, ends = at_bus[:, is_small], abs(assets.incidence)[is_small]
    near = triu(at_bus @ (ends @ ends.T) @ at_bus.T, 1)
    pairs = likely_first[np.column_stack([near.row, near.col])]
    anywhere = every_pair(likely_first[: int(np.sqrt(most / 4))])
    order = np.argsort(-assets.bands.probability.max(axis=0)[pairs].prod(axis=1), kind="stable")
    return np.concatenate([anywhere, pairs[order[: most - len(anywhere)]]])


def local_states(assets: Assets, bus: Ints, group: Ints, rarity: Floats, rng: np.random.Generator) -> Packed:
    """For each entry, outages around the bus whose log probability adds up to about -`rarity`.

    A cut that matters is no rarer than that, so it lies within some such state.
    """
    arrays, at_bus, causes = assets.arrays, assets.incidence, csr_array(assets.taken_by.T)
    chance, degree, size = assets.bands.probability, np.diff(at_bus.indptr), len(bus)
    states = np.zeros((size, words_for(chance.shape[1])), dtype=np.uint64)
    both_ends = np.r_[2 * arrays.unit_bus, arrays.from_bus + arrays.to_bus]
    # Any unit of a plant may do as well as another, so together they are likelier than each.
    alike = np.r_[np.bincount(arrays.unit_bus)[arrays.unit_bus], np.ones(len(arrays.from_bus))]
    reached, count = np.repeat(bus[:, None], c.LOCAL_STEPS + 1, axis=1), np.ones(size, dtype=np.int64)
    eagerness, left, rows = (
        rng.uniform(c.LEAST_EAGERNESS, 1, size),
        rarity.copy(),
        np.flatnonzero(degree[bus]),
    )
    for _ in range(c.LOCAL_STEPS):
        picks = rng.random((4, len(rows)))
        here = reached[rows, (picks[0] * count[rows]).astype(np.int64)]
        asset = at_bus.indices[at_bus.indptr[here] + (picks[1] * degree[here]).astype(np.int64)]
        # A step from a hub mostly leads away from where the walk began.
        is_taken = (asset < assets.units) | (here == bus[rows]) | (picks[2] * degree[here] < c.USUAL_DEGREE)
        row, asset, here, picks = rows[is_taken], asset[is_taken], here[is_taken], picks[:, is_taken]
        reached[row, count[row]] = both_ends[asset] - here
        count[row] += 1
        first, end = causes.indptr[asset], causes.indptr[asset + 1]
        event = causes.indices[first + (rng.random(len(row)) * (end - first)).astype(np.int64)]
        with np.errstate(divide="ignore"):
            cost = -np.log(np.minimum(chance[group[row], event] * alike[asset], 0.5))
        bit = np.uint64(1) << (event & 63).astype(np.uint64)
        fails = (cost <= left[row]) & (picks[3] < eagerness[row]) & (states[row, event >> 6] & bit == 0)
        states[row[fails], event[fails] >> 6] |= bit[fails]
        left[row[fails]] -= cost[fails]
    return states
