"""The search for losses that the mixture hardly draws, by asking the model itself.

Nothing here assumes that one more outage cannot help, or that the model is a linear programme.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, pack, taken, toggle
from sampling.methods.importance import constants as c
from sampling.methods.importance.bottlenecks import Assets, rows_of
from sampling.methods.importance.finding.nearby import every_pair, local_states, promising_pairs
from sampling.methods.importance.mixture import Mixture
from sampling.methods.importance.shares import Pilot
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex

Shed = Callable[[Packed, Ints], csr_array]


class Cuts(NamedTuple):
    """Sets of outages that lose load, without the events that are certain in their situations."""

    states: Packed
    hour: Ints
    log_probability: Floats

    def take(self, rows: Ints) -> "Cuts":
        return taken(self, rows)


class Stress:
    """One round of the search, against one mixture and what its pilot showed."""

    def __init__(
        self,
        problem: Problem,
        assets: Assets,
        shed: Shed,
        mixture: Mixture,
        pilot: Pilot,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._shed, self._mixture, self._rng = problem, shed, mixture, rng
        self._pilot, self._assets, self._bands = pilot, assets, assets.bands
        self._certain = pack(problem.uncertainty.probabilities == 1)
        self._logs = np.log(self._bands.probability.max(axis=0).clip(min=1e-300))
        self._lolp, self._edns_mw = pilot.lolp or 1e-300, pilot.edns_mw or 1e-300
        # A bus has only its own part of the samples, so its losses may weigh that much more.
        self._bus_lolp = (
            pilot.bus_lolp.clip(min=1e-300) * np.count_nonzero(pilot.bus_lolp).clip(min=1) / c.BUS_SHARE
        )
        self._found = [self._heavy(pilot.states, pilot.hour, pilot.shed_mw)]

    def try_low_orders(self, solves: int) -> bool:
        """Single and double outages, in the hardest situation. Returns whether all were tried."""
        likely_first = np.argsort(-self._logs, kind="stable")[
            : np.count_nonzero(self._bands.probability.any(axis=0))
        ]
        singles = likely_first[:solves]
        intact_mw = self._try(np.zeros((1, 0), dtype=np.int64))[0]
        harmless = singles[self._try(singles[:, None]) <= 2 * intact_mw]
        spare = solves - len(singles)
        has_room = len(singles) == len(likely_first) and len(harmless) ** 2 <= 2 * spare
        if spare:
            self._try(every_pair(harmless) if has_room else promising_pairs(self._assets, harmless, spare))
        return has_room

    def try_draws(self, solves: int) -> None:
        """States with many more outages than usual, and near misses of every mode."""
        parts, rng, size = self._mixture.parts, self._rng, solves // (2 * len(c.WIDENINGS)) + 1
        drawn = [parts.wide(size, outages, rng) for outages in c.WIDENINGS]
        near = self._mixture.mode_shares * (np.arange(parts.modes.depth.shape[1]) < len(c.NEAR_MISS_RATIOS))
        if near.any():
            counts = rng.multinomial(solves // 2, (near / near.sum()).ravel()).reshape(near.shape)
            drawn.append(parts.from_modes(counts, rng))
        else:
            hour, uncertainty = self._bands.by_stress[:1], self._problem.uncertainty
            drawn.append((pack(uncertainty.probabilities[uncertainty.regime[hour]] > 0), hour))
        self._try_states(*map(np.concatenate, zip(*drawn, strict=True)))

    def try_neighbourhoods(self, size: int) -> None:
        """Each bus in turn, with as many outages around it as may still matter to the system or to itself."""
        assets, bands, rng, lolp = self._assets, self._bands, self._rng, self._pilot.lolp
        degree = np.diff(assets.incidence.indptr).clip(max=c.USUAL_DEGREE)
        if not (assets.has_network and len(assets.arrays.from_bus)):
            return
        size = min(size, c.MOST_LOCAL_WORDS // self._problem.words)
        bus = np.resize(np.repeat(np.arange(assets.buses), degree), size)
        band = rng.choice(bands.share.size, size, p=bands.flattened)
        band -= band % bands.width * (rng.random(size) < c.HARDEST_SHARE)
        hour, own = bands.hours[bands.start[band]], np.resize(self._pilot.bus_lolp, assets.buses)[bus]
        level = np.where(rng.random(size) < c.BUS_SHARE, np.maximum(own, c.RAREST_BUS * lolp), lolp)
        rarity = -np.log(level) if lolp else rng.uniform(0, -np.log(c.RAREST_BUS) * 4, size)
        rarity -= np.log(c.SETTLED) * rng.random(size)
        uncertainty = self._problem.uncertainty
        states = local_states(assets, bus, band // bands.width, rarity, rng)
        states &= pack(uncertainty.probabilities > 0)[uncertainty.regime[hour]]
        self._try_states(self.with_certain(states, hour), hour)

    def _try_states(self, states: Packed, hour: Ints) -> None:
        rows, index = (
            np.flatnonzero(self._mixture.parts.is_possible(states, hour)),
            StateIndex(states.shape[1]),
        )
        index.add(states[rows], hour[rows])
        self._found.append(self._heavy(*index.since(0), self._shed(*index.since(0))))

    def cuts(self, most: int, most_small: int) -> Cuts:
        """The cuts within up to `most` of the losses found, and `most_small` of those with two outages."""
        states, hour = map(np.concatenate, zip(*self._found, strict=True))
        states = states & ~self._certain[self._problem.uncertainty.regime[hour]]
        found = self._as_cuts(states, hour)
        is_small = np.bitwise_count(found.states).sum(axis=1) <= 2
        small = found.take(np.flatnonzero(is_small)[:most_small])
        large = found.take(np.flatnonzero(~is_small))
        large = large.take(likeliest_and_any(len(large.hour), most, self._rng))
        return self._as_cuts(np.r_[small.states, self._stripped(large)], np.r_[small.hour, large.hour])

    def mildest(self, cuts: Cuts) -> Ints:
        """By bisection, the last rank of stress at which each cut still loses load."""
        by_stress = self._bands.by_stress
        lost = self._bands.stress[self._bands.of_hour[cuts.hour]]
        served = np.full(len(lost), len(by_stress))
        while len(rows := np.flatnonzero(served - lost > 1 + lost // 8)):
            middle = (lost[rows] + served[rows]) // 2
            is_lost = np.diff(self.shed(cuts.states[rows], by_stress[middle]).indptr) > 0
            lost[rows[is_lost]], served[rows[~is_lost]] = middle[is_lost], middle[~is_lost]
        return served - 1

    def shed(self, states: Packed, hour: Ints) -> csr_array:
        return self._shed(self.with_certain(states, hour), hour)

    def with_certain(self, states: Packed, hour: Ints) -> Packed:
        return states | self._certain[self._problem.uncertainty.regime[hour]]

    def _try(self, outages: Ints) -> Floats:
        states = np.zeros((len(outages), self._problem.words), dtype=np.uint64)
        toggle(states, np.arange(len(outages))[:, None], outages)
        hour = self._bands.by_stress[:1].repeat(len(states))
        states &= pack(
            self._problem.uncertainty.probabilities[self._problem.uncertainty.regime[hour[:1]]] > 0
        )
        shed_mw = self.shed(states, hour)
        self._found.append(self._heavy(states, hour, shed_mw))
        return shed_mw.sum(axis=1)

    def _heavy(self, states: Packed, hour: Ints, shed_mw: csr_array) -> tuple[Packed, Ints]:
        rows = np.flatnonzero(self._is_heavy(states, hour, shed_mw))
        return states[rows], hour[rows]

    def _is_heavy(self, states: Packed, hour: Ints, shed_mw: csr_array) -> np.ndarray:
        """Whether each state is a loss that the modes draw too seldom, for the system or for a bus."""
        is_heavy, mixture = np.diff(shed_mw.indptr) > 0, self._mixture
        if len(lost := np.flatnonzero(is_heavy)):
            first = shed_mw.indptr[lost]
            part = np.maximum(1 / self._lolp, np.add.reduceat(shed_mw.data, first) / self._edns_mw)
            part = np.maximum(part, 1 / np.minimum.reduceat(self._bus_lolp[shed_mw.indices], first))
            chances = mixture.parts.chances(states[lost], hour[lost])
            ratio = mixture.defensive_share + chances.of_modes(mixture.parts.modes, mixture.shares)
            is_heavy[lost] = part > c.HEAVY * ratio
        return is_heavy

    def _as_cuts(self, states: Packed, hour: Ints) -> Cuts:
        """The distinct ones, each in its mildest situation, and the likeliest first."""
        order = np.argsort(-self._bands.stress[self._bands.of_hour[hour]], kind="stable")
        first = np.unique(StateIndex(states.shape[1]).add(states[order], 0 * hour), return_index=True)[1]
        states, hour = states[order[first]], hour[order[first]]
        logs = as_sparse(states, len(self._logs)) @ self._logs
        return Cuts(states, hour, logs).take(np.argsort(-logs, kind="stable"))

    def _stripped(self, cuts: Cuts) -> Packed:
        """Repair blocks of outages while the loss stays heavy. The outcome doubles or halves the block."""
        states, outages = cuts.states.copy(), as_sparse(cuts.states, len(self._logs))
        cursor, end = outages.indptr[:-1].astype(np.int64), outages.indptr[1:]
        # Rare outages tend to go first, which leaves a likely cut.
        rarity = self._logs[outages.indices] + self._rng.normal(0, c.RARITY_NOISE, outages.nnz)
        event = outages.indices[np.lexsort((rarity, rows_of(outages)))]
        block = np.maximum((end - cursor) // 4, 1)
        while len(rows := np.flatnonzero(cursor < end)):
            size, trial, hour = (
                np.minimum(block[rows], end[rows] - cursor[rows]),
                states[rows],
                cuts.hour[rows],
            )
            entries = np.repeat(cursor[rows] - size.cumsum() + size, size) + np.arange(size.sum())
            toggle(trial, np.repeat(np.arange(len(rows)), size), event[entries])
            holds = self._is_heavy(trial, hour, self.shed(trial, hour))
            states[rows[holds]] = trial[holds]
            cursor[rows] += np.where(holds | (size == 1), size, 0)
            block[rows] = np.where(holds, 2 * size, np.maximum(size // 2, 1))
        return states


def likeliest_and_any(count: int, most: int, rng: np.random.Generator) -> Ints:
    """Of rows in falling probability, the first and some at random: a likely mode may have only rare cuts."""
    return np.r_[np.arange(min(most // 2, count)), most // 2 + rng.permutation(max(count - most // 2, 0))][
        :most
    ]
