"""The further states that a network learns from.

A study draws what matters to its indices. A network is also asked about each component being down, about
pairs of them, and about the losses of every bus, however rare. So each of those questions gets its share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from bayesnet_rel.network.simulation.cuts import Search, scaled_to
from bayesnet_rel.network.simulation.tilts import DEEP, FITTED, MILD, SHORT, TILTS, TRUE, WIDE, WIDE_MILD
from bayesnet_rel.network.structure.origin import Origin
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, Records
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.variables import Variables
from opf_rel.states import Packed, as_sparse, pack, toggle
from sampling.states.streams import stream

_STREAM = 140
_DRAWS_PER_EVENT, _LEAST_DRAWS_PER_EVENT = 4000, 300
_SOLVING_S = 4.0  # at the model's nominal speed
_MOST_ENTRIES = 16_000_000
_WIDE_ROUNDS, _ROUNDS = (0.005, 0.015, 0.05), (0.08, 0.12, 0.22)
_TRIAL_DRAWS, _MOST_STRESSED = 24, 200
_MOST_PAIRED_EVENTS = 600
_LEAST_WORTH = 1e-3  # of the answer to some question, for a cut to be tried
_MAJOR_BUS = 0.03  # of the losses
_FITTED_SHARE = 0.5  # on top of each round
_MOST_CUTS = 20_000


class Explored(NamedTuple):
    records: Records
    cuts: Packed


def affordable_draws(origin: Origin, prior: Floats) -> int:
    """The default budget. It is 0 where too few states for each event could be solved to beat the study's."""
    by_time = _SOLVING_S / origin.model.seconds_per_state
    wanted = _DRAWS_PER_EVENT * len(prior) * min(len(prior) / 30, 1)
    draws = int(min(wanted, by_time, _MOST_ENTRIES / (2 * prior.sum() + 10)))
    return max(draws, 2000) if origin.is_quick and by_time >= _LEAST_DRAWS_PER_EVENT * len(prior) else 0


def explore(
    origin: Origin, variables: Variables, roots: Roots, draws: int, seed: int, buses: Sequence[int] = ()
) -> Explored:
    """Records weighted as under `roots`, and the cuts that were found. `buses` get most of the attention."""
    explorer = _Explorer(origin, variables, roots, stream(seed, _STREAM), lambda records: records.failed)
    return explorer.run(draws, buses)


class _Explorer(Search):
    def run(self, budget: int, buses: Sequence[int]) -> Explored:
        pool, self.buses = self.pool, list(buses)
        self.tried, self.is_of_grid = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool)
        self.try_few_outages(budget / 10)
        self._isolate_buses(budget)
        self._draw_each_event(0.2 * budget)
        self._try_under_stress(0.2 * budget)
        lolp = max(pool.records(self.target).weight.sum(), 1e-300)
        wide = np.zeros((1, TILTS))
        wide[0, [WIDE, WIDE_MILD]] = 0.6, 0.4
        for share in _WIDE_ROUNDS:
            pool.draw(share * budget * wide)
            self._shrink_news(0.04 * budget)
        for share in _ROUNDS:
            pool.draw(self._new_trials(lolp, 0.12 * budget))
            self._shrink_news(0.04 * budget)
            records = pool.records(self.target)
            worth, by_bus = self._worth(records)
            claims = pool.claims(worth) ** 0.75
            near_misses = self._near_misses(claims, 0.1 * share * budget)
            self._shrink_heaviest(records, worth, by_bus, 0.02 * budget)
            expected = scaled_to(claims, 0.9 * share * budget, near_misses) + near_misses
            if share == _ROUNDS[0]:  # a seldom-lost bus goes in deep shortages, which no few cuts cover
                seldom = by_bus @ (records.weight @ records.lost < _MAJOR_BUS * lolp) * ~self.is_of_grid
                fitted_share = _FITTED_SHARE if seldom.any() else 0.0
                if fitted_share:
                    self.tilts.fit(records, pool.draws, seldom)
            expected[0, FITTED] = fitted_share * share * budget
            pool.draw(expected)
        pool.draw(self._new_trials(lolp, 0.06 * budget))
        cuts = pool.sets[np.unique(self.cuts)]
        likeliest = np.argsort(-self.log_probability(cuts), kind="stable")[:_MOST_CUTS]
        records = pool.records()
        return Explored(records.take(np.flatnonzero(records.weight > 1e-150)), cuts[likeliest])

    def _shrink_news(self, solves: float) -> None:
        """Find which new losses need an outage of the grid, and shrink those that hold no known cut.

        A shortage is not among them. It needs no samples to be right, as the reserve sums it exactly.
        """
        pool, reserve, known = self.pool, self.variables.reserve, len(self.is_of_grid)
        new, grid = pool.unweighted().take(np.arange(known, len(pool))), pack(self.tilts.is_grid[None])
        is_sufficient = (
            reserve.band(self.variables.links.out(new.down), new.hour) <= reserve.last_sufficient_band
        )
        rows = np.flatnonzero(new.failed & is_sufficient & (pool.states[known:] & grid).any(axis=1))
        states, hour = pool.states[known + rows], new.hour[rows]
        is_of_grid = ~pool.solved(states & ~grid, hour).failed
        self.is_of_grid = np.r_[self.is_of_grid, np.isin(np.arange(len(new)), rows[is_of_grid])]
        rows = np.flatnonzero(is_of_grid & ~pool.is_covered(states, hour, self.cuts[self.cuts > 0]))
        likely_first = rows[np.argsort(-self.log_probability(states[rows] & ~grid), kind="stable")]
        rows = likely_first[: int(solves / (self.outages + 3))]
        self.shrink(states[rows], hour[rows])

    def _try_under_stress(self, solves: float) -> None:
        """Each outage of the grid, then each pair, in states that are served but only just."""
        pool, grid = self.pool, np.flatnonzero(self.tilts.is_grid)
        count = int(min(0.15 * solves / max(len(grid), 1), _MOST_STRESSED))
        states, hour = self.stressed(count)
        served = np.flatnonzero(~pool.solved(states, hour).failed)[:count] if count else ()
        if not (len(served) and len(grid)):
            return
        states, hour = states[served], hour[served]

        def losses(outages: Ints, is_tried: Mask, most: float) -> Mask:
            which, state = np.nonzero(is_tried)
            trial, is_lost = (
                self.as_sets(outages[which]) | states[state],
                np.zeros(is_tried.shape, dtype=bool),
            )
            is_lost[which, state] = pool.solved(trial, hour[state]).failed
            rows = np.flatnonzero(is_lost[which, state])
            rows = rows[~pool.is_covered(trial[rows], hour[state[rows]], self.cuts[self.cuts > 0])]
            turn = np.arange(len(rows)) - np.searchsorted(which[rows], which[rows])
            rows = rows[np.argsort(turn, kind="stable")[: int(most / (self.outages + 8))]]
            self.shrink(trial[rows], hour[state[rows]])
            return is_lost

        alone = losses(grid[:, None], np.ones((len(grid), len(hour)), dtype=bool), 0.15 * solves)
        if (count := int(solves / len(grid) ** 2)) >= 2:
            first, second = np.triu_indices(len(grid), 1)
            losses(
                np.c_[grid[first], grid[second]], ~alone[first, :count] & ~alone[second, :count], 0.3 * solves
            )

    def _isolate_buses(self, budget: int) -> None:
        """Cutting a bus off shows that it can be lost, and shrinks to likelier ways."""
        loads = np.flatnonzero(self.pool.problem.system.arrays.pd_mw > 0)
        repeats = int(np.clip(budget / (200 * max(len(loads), 1)), 1, 8))
        buses = self.pool.rng.permutation(loads)[: budget // 40].repeat(repeats)
        records, states = self.at_worst(self.isolating(buses))
        self._shrink(states, records.hour, buses, np.flatnonzero(_is_lost_at(records, buses)))

    def _shrink(self, states: Packed, hour: Ints, bus: Ints, rows: Ints) -> None:
        """To what loses each row's own bus, or any bus where that is negative."""
        own = bus[rows]
        self.shrink(states[rows], hour[rows], lambda trial, which: _is_lost_at(trial, own[which]))

    def _draw_each_event(self, draws: float) -> None:
        pool, events = self.pool, np.flatnonzero(self.tilts.is_free)
        singles = pool.numbered(self.as_sets(events[:, None]))
        by_tilt = np.zeros(TILTS)
        by_tilt[self.tilts.light], by_tilt[[MILD, SHORT, DEEP]] = (
            0.2 / len(self.tilts.light),
            (0.25, 0.45, 0.1),
        )
        expected = np.zeros(pool.counts.shape)
        expected[singles] = np.where(self.tilts.is_grid[events], 1, 0.4)[:, None] * by_tilt
        expected = scaled_to(expected, 0.8 * draws, expected)
        expected[0] += 0.2 * draws * by_tilt
        expected[0, TRUE] += 0.1 * draws + 1
        pool.draw(expected)

    def _new_trials(self, lolp: float, most: float) -> Floats:
        """Each new cut, and it less each member, which shows a tree where the loss ends.

        A cut of the grid is worth trying by its probability once two of its members are given as down.
        """
        pool, cuts = self.pool, np.setdiff1d(self.cuts, [0, *self.tried])
        members = as_sparse(pool.sets[cuts], pool.problem.components)
        row = np.repeat(np.arange(len(cuts)), np.diff(members.indptr))
        logs = np.log(self.tilts.mean[members.indices].clip(min=1e-300))
        is_given = (np.arange(len(row)) - members.indptr[row] < 2) & (members @ self.tilts.is_grid > 0)[row]
        worth = np.exp(np.bincount(row, logs[np.lexsort((logs, row))] * ~is_given, len(cuts))) / lolp
        draws = _TRIAL_DRAWS * np.where(worth > _LEAST_WORTH, np.minimum(worth, 1) ** 0.2, 0.1)
        less = pool.sets[cuts[row]]
        toggle(less, np.arange(len(row)), members.indices)
        numbers, self.tried = pool.numbered(less), self.cuts
        expected = self.trials(cuts, draws)
        near = np.bincount(numbers, draws[row], len(expected))[:, None] ** 0.7
        expected[:, self.tilts.light] += 0.7 * near / len(self.tilts.light)
        expected[:, [MILD]] += 0.7 * near
        expected[0] = 0
        return scaled_to(expected, min(most, expected.sum()), expected)

    def _worth(self, records: Records) -> tuple[Floats, csr_array]:
        """Each row's share in the answers to all questions; and, by bus, in those about that bus alone."""
        weight, mean = records.weight, self.tilts.mean
        lolp, bus_lolp = max(weight.sum(), 1e-300), weight @ records.lost
        claim = np.where(bus_lolp > _MAJOR_BUS * lolp, 3.0, 1.0) * (bus_lolp > 0)
        claim[self.buses] *= len(claim)
        by_bus = (
            diags_array(weight)
            @ records.lost
            @ diags_array(claim / (claim.sum() or 1) / bus_lolp.clip(1e-300))
        )
        worth = 0.05 * weight / lolp + 0.45 * by_bus.sum(axis=1)
        lost = np.flatnonzero(records.failed)
        local, down = self.is_of_grid[lost], records.down[lost].astype(float)
        with_one = np.maximum(weight[lost] @ down, mean * lolp).clip(1e-300)
        shares = [(down @ (self.tilts.is_free / with_one)) * local, np.zeros(len(lost))]
        if len(mean) <= _MOST_PAIRED_EVENTS:
            with_two = (down.T @ diags_array(weight[lost]) @ down).toarray()
            with_two = np.maximum(with_two, np.maximum(np.outer(with_one, mean), np.outer(mean, with_one)))
            grid, free = self.tilts.is_grid, self.tilts.is_free
            is_asked = np.outer(grid, grid) + 0.1 * np.outer(free, free)
            per_pair = np.triu(is_asked / with_two.clip(1e-300), 1)
            for rows in np.array_split(np.flatnonzero(local), 1 + local.sum() // 20_000):
                shares[1][rows] = down[rows].multiply(down[rows] @ per_pair).sum(axis=1)
        for each, part in zip(shares, (0.2, 0.3), strict=True):
            worth[lost] += part * weight[lost] * each / ((weight[lost] @ each) or 1)
        return worth, csr_array(by_bus)

    def _shrink_heaviest(self, records: Records, worth: Floats, by_bus: csr_array, solves: float) -> None:
        """A draw that weighs much shows a way to lose load that no proposal aims at yet."""
        each = worth / self.pool.draws
        rows = np.argsort(-each, kind="stable")[: int(solves / self.outages)]
        rows = rows[each[rows] > 0]
        bus = np.full(len(each), -1)
        is_for_bus = 0.45 * by_bus[rows].sum(axis=1) > 0.5 * worth[rows]
        if is_for_bus.any():
            bus[rows[is_for_bus]] = by_bus[rows[is_for_bus]].argmax(axis=1)
        self._shrink(self.pool.states, records.hour, bus, rows)

    def _near_misses(self, claims: Floats, draws: float) -> Floats:
        """Cuts less one member, which show a tree where a loss ends."""
        pool, light = self.pool, self.tilts.light
        share = claims[:, light].sum(axis=1)[1:] ** 0.7
        if not share.any():
            return np.zeros(pool.counts.shape)
        sets = pool.sets[1 + pool.rng.choice(len(share), int(draws / 3) + 1, p=share / share.sum())]
        members = as_sparse(sets, pool.problem.components)
        toggle(
            sets,
            np.arange(len(sets)),
            members.indices[pool.rng.integers(members.indptr[:-1], members.indptr[1:])],
        )
        numbers = pool.numbered(sets)
        expected = np.zeros(pool.counts.shape)
        expected[:, light] = np.bincount(numbers, minlength=len(expected))[:, None] * 3 / len(light)
        return expected


def _is_lost_at(records: Records, bus: Ints) -> Mask:
    """For each row, whether its own bus is lost; or any, where that is negative."""
    shed_mw = records.shed_mw
    row = np.repeat(np.arange(len(bus)), np.diff(shed_mw.indptr))
    return np.bincount(row, (shed_mw.indices == bus[row]) | (bus[row] < 0), len(bus)) > 0
