"""The search for cuts: small sets of events that are enough for what a question is about.

It only guides the sampling. A cut that it misses costs precision, never bias.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from bayesnet_rel.network.simulation.pool import Pool
from bayesnet_rel.network.simulation.tilts import DEEP, MILD, SHORT, TILTS, WIDE, WIDE_MILD, Tilts
from bayesnet_rel.network.structure.origin import Origin
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, Records
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.variables import Variables
from opf_rel.states import Packed, as_sparse, pack, toggle, unpack

Target = Callable[[Records], Mask]
_NOISE = 0.5  # in the order of repairs, so that one state can give several cuts


class Search:
    """A pool of states, and the numbers of those of its sets that are `cuts` for the target."""

    def __init__(
        self, origin: Origin, variables: Variables, roots: Roots, rng: np.random.Generator, target: Target
    ) -> None:
        self.variables, self.target, self.tilts = variables, target, Tilts(variables, roots)
        self.pool = Pool(origin.problem, variables.links, self.tilts, rng)
        self.outages = float((self.tilts.mean + self.tilts.extra[MILD])[self.tilts.is_free].sum()) + 4
        is_possible = ~(origin.cuts & pack(self.tilts.mean[None] == 0)).any(axis=1)
        self.cuts = np.zeros(0, dtype=np.int64)
        self.add(origin.cuts[is_possible])

    def add(self, cuts: Packed) -> None:
        self.cuts = np.union1d(self.cuts, self.pool.numbered(cuts & pack(self.tilts.is_free[None])))

    def at_worst(self, sets: Packed) -> tuple[Records, Packed]:
        """Each set alone, in the hardest situation."""
        states = sets | self.tilts.always[self.tilts.roots.regime[self.tilts.hardest]]
        return self.pool.solved(states, np.full(len(sets), self.tilts.hardest)), states

    def try_few_outages(self, solves: float) -> None:
        """Every event; then every pair, every three and so on, while they are few enough."""
        events = np.flatnonzero(self.tilts.is_free)
        sets = np.r_[self.pool.sets[:1], self.as_sets(events[:, None])]
        is_enough = self.target(self.at_worst(sets)[0])
        self.add(sets[:1] if is_enough[0] else sets[is_enough])
        others = events[~is_enough[1:]] if not is_enough[0] else events[:0]
        for size in range(2, len(others) + 1):
            if (solves := solves - math.comb(len(others), size)) < 0:
                return
            sets = self.as_sets(np.array(list(itertools.combinations(others.tolist(), size))))
            sets = sets[self.target(self.at_worst(sets)[0])]
            self.add(
                sets[
                    ~self.pool.is_covered(
                        sets, np.full(len(sets), self.tilts.hardest), self.cuts[self.cuts > 0]
                    )
                ]
            )

    def search_widely(self, draws: float, solves: float, wanted: Target) -> None:
        """Many outages at once test many small sets at once. Only the states that are news are shrunk."""
        pool, known, expected = self.pool, len(self.pool), np.zeros((1, TILTS))
        expected[0, [WIDE, WIDE_MILD]] = 0.7 * draws, 0.3 * draws
        pool.draw(expected)
        new = pool.unweighted().take(np.arange(known, len(pool)))
        rows = np.flatnonzero(wanted(new))
        rows = rows[~pool.is_covered(pool.states[known + rows], new.hour[rows], self.cuts[self.cuts > 0])]
        rows = rows[: int(solves / (self.outages + 3))]
        self.shrink(pool.states[known + rows], new.hour[rows])

    def stressed(self, count: int) -> tuple[Packed, Ints]:
        """States with nearly all the capacity out that can be spared: the likeliest such, or whole plants.

        Whatever loses load together with some of those units is likely to do so with all of them.
        """
        tilts, rng, reserve = self.tilts, self.pool.rng, self.variables.reserve
        states, hour = tilts.draw(SHORT, 2 * count, rng)
        steps = reserve.steps * tilts.is_free
        plant = np.arange(len(steps))
        for each in self.variables.plants:
            plant[each.units] = each.units[0]
        down = unpack(states, len(steps)) & (steps > 0)
        turn = rng.random(down.shape)
        turn[::2] = turn[::2, plant]
        turn[1::2] += ~down[1::2]
        order, given = np.argsort(turn, axis=1, kind="stable"), tilts.always[tilts.roots.regime[hour]]
        spare = reserve.margin[hour] - unpack(given, len(steps)) @ reserve.steps
        fits = steps[order].cumsum(axis=1) < (spare * rng.uniform(0.75, 1, len(hour)))[:, None]
        np.put_along_axis(down, order, fits & (steps[order] > 0), axis=1)
        return pack(down) | given, hour

    def shrink(
        self, states: Packed, hour: Ints, holds: Callable[[Records, Ints], Mask] | None = None
    ) -> None:
        """Repair outages while the target stays, or while `holds` does for the states of these numbers.

        The grid's go first, then the units that are rare for their MW, which leaves a likely cut. They go in
        blocks that grow or halve by the outcome, as a large grid's states have hundreds.
        """
        pool, always = self.pool, self.tilts.always[self.tilts.roots.regime[hour]]
        states = states & ~always
        outages = as_sparse(states, pool.problem.components)
        cursor, end = outages.indptr[:-1].astype(np.int64), outages.indptr[1:]
        rarity, steps = np.log(self.tilts.mean.clip(1e-300, 0.9)), self.variables.reserve.steps
        rarity = np.where(steps > 0, rarity / steps.clip(min=1), 1e3 * rarity)[outages.indices]
        rarity *= pool.rng.lognormal(0, _NOISE, outages.nnz)
        event = outages.indices[np.lexsort((rarity, np.repeat(np.arange(len(hour)), end - cursor)))]
        block = np.maximum((end - cursor) // 6, 1)
        while len(rows := np.flatnonzero(cursor < end)):
            size, trial = np.minimum(block[rows], end[rows] - cursor[rows]), states[rows]
            entries = np.repeat(cursor[rows] - size.cumsum() + size, size) + np.arange(size.sum())
            toggle(trial, np.repeat(np.arange(len(rows)), size), event[entries])
            solved = pool.solved(trial | always[rows], hour[rows])
            still = holds(solved, rows) if holds else self.target(solved)
            states[rows[still]] = trial[still]
            cursor[rows] += np.where(still | (size == 1), size, 0)
            block[rows] = np.where(still, size + size // 2, np.maximum(size // 2, 1))
        self.add(states)

    def as_sets(self, events: Ints) -> Packed:
        """A set for each row of events."""
        sets = np.zeros((len(events), self.pool.problem.words), dtype=np.uint64)
        toggle(sets, np.arange(len(events))[:, None], events)
        return sets

    def isolating(self, buses: Ints) -> Packed:
        """For each bus, all its branches and units."""
        problem = self.pool.problem
        arrays = problem.system.arrays
        branches = len(arrays.unit_bus) + np.arange(len(arrays.from_bus))
        event = np.r_[np.arange(len(arrays.unit_bus)), branches, branches]
        bus = np.r_[arrays.unit_bus, arrays.from_bus, arrays.to_bus]
        at_bus = csr_array((self.tilts.is_free[event], (bus, event)), (problem.buses, problem.components))
        sets = np.zeros((len(buses), problem.words), dtype=np.uint64)
        toggle(sets, *at_bus[buses].nonzero())
        return sets

    def log_probability(self, sets: Packed) -> Floats:
        return as_sparse(sets, self.pool.problem.components) @ np.log(self.tilts.mean.clip(min=1e-300))

    def trials(self, cuts: Ints, draws: Floats) -> Floats:
        """The draws that try these sets as they are, and their outages of the grid with more capacity out."""
        pool, light = self.pool, self.tilts.light
        in_grid = pool.numbered(pool.sets[cuts] & pack(self.tilts.is_grid[None]))
        expected = np.zeros(pool.counts.shape)
        expected[:, light] = np.bincount(cuts, draws, len(expected))[:, None] / len(light)
        expected[:, [MILD, SHORT, DEEP]] = np.bincount(in_grid, draws, len(expected))[:, None] * [
            0.5,
            0.3,
            0.02,
        ]
        return expected


def scaled_to(expected: Floats, total: float, like: Floats) -> Floats:
    """So many draws in all, with a row for every set that `like` has."""
    return np.pad(expected, ((0, len(like) - len(expected)), (0, 0))) * (total / (expected.sum() or 1))
