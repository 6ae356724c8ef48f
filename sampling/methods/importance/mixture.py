"""The distribution that states are drawn from, and the weights that make up for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, pack
from sampling.engine.snapshot_job import Drawn
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.bottlenecks import Nesting, rows_of
from sampling.methods.importance.constants import EXTRA_OUTAGE_SHARE, WIDE_OUTAGES, WIDE_SHARE
from sampling.methods.importance.modes import Modes
from sampling.methods.importance.tables import GIVEN, Lookup, draw_from, find_rungs
from sampling.states.draws import draw_as_they_happen, draw_in
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex

_LARGEST_LOG = 300.0
_RUNGS_AT_ONCE = 1 << 21  # at the most; more would only wait for fresh memory
_LEAST_EXTRA_PROBABILITY = 1e-9  # the odds of a rarer one would drown the others' in their rounding


class Chances(NamedTuple):
    """By state: what the parts of a mixture make of it, as (chance of drawing / true probability)."""

    rungs: csr_array  # for its deepest rung in each mode, were that rung's probability 1
    wide: Floats

    def of_modes(self, modes: Modes, shares: Floats) -> Floats:
        density = np.divide(shares, modes.probability, out=np.zeros_like(shares), where=shares > 0)
        return self.rungs @ density.cumsum(axis=1).ravel()


class Evidence(NamedTuple):
    """What the search knows of its own completeness."""

    unsettled: float = 0.0  # the share of LOLP or EDNS that its last round still found
    least_lolp: float = 0.0  # known for certain
    pilot_lolp: float = 0.0
    rounds: float = 0


class Parts:
    """Draws from modes and wide distributions, and finds the chance that they give a state.

    They use the probabilities of a situation's group. A draw that the situation itself rules out is *void*:
    it stays an impossible state, whose weight is 0.
    """

    def __init__(self, uncertainty: Uncertainty, bands: Bands, nesting: Nesting, modes: Modes) -> None:
        self.uncertainty, self.bands, self.nesting, self.modes = uncertainty, bands, nesting, modes
        self._certain = pack(uncertainty.probabilities == 1)
        self._impossible = pack(uncertainty.probabilities == 0)
        is_extra = bands.probability > _LEAST_EXTRA_PROBABILITY
        self._extra = EXTRA_OUTAGE_SHARE * is_extra / is_extra.sum(axis=1, keepdims=True).clip(min=1)

    def from_modes(self, counts: Ints, rng: np.random.Generator) -> tuple[Packed, Ints]:
        """States and situations, `counts[mode, rung]` from each."""
        group, events = np.repeat(self.modes.group, counts.sum(axis=1)), self._extra.shape[1]
        states = draw_in(self.bands.probability, group, rng)
        for number, extra in enumerate(self._extra):
            rows = np.flatnonzero(group == number)
            event = np.searchsorted(extra.cumsum(), rng.random(len(rows)), "right")
            rows, event = rows[event < events], event[event < events]
            states[rows, event >> 6] |= np.uint64(1) << (event & 63).astype(np.uint64)
        band, left, hidden = np.zeros((3, len(group)), dtype=np.int64)
        seed = rng.integers(1 << 64, dtype=np.uint64)
        draw_from(self.modes.tables(self.bands, self.nesting), counts, seed, states, band, left, hidden)
        return self._in_situations(states, band, rng)

    def wide(self, size: int, outages: tuple[int, int], rng: np.random.Generator) -> tuple[Packed, Ints]:
        """With about this many more (units, other events) down, and more of the hard situations."""
        band = np.repeat(np.arange(self.bands.share.size), rng.multinomial(size, self.bands.flattened))
        return self._in_situations(draw_in(self._widened(*outages), band // self.bands.width, rng), band, rng)

    def chances(self, states: Packed, hour: Ints) -> Chances:
        regime, band = self.uncertainty.regime[hour], self.bands.of_hour[hour]
        outages = as_sparse(states & ~self._certain[regime], self._extra.shape[1])
        row, event = rows_of(outages), outages.indices.astype(np.int64)
        group, usual, wide = band // self.bands.width, self.bands.probability, self._widened(*WIDE_OUTAGES)
        logs = np.zeros(len(hour))
        if len(self._certain) > len(usual):
            true = self.uncertainty.probabilities[regime[row], event]
            logs += np.bincount(row, _log_odds(usual)[group[row], event] - _log_odds(true), len(hour))
            logs += np.log1p(-usual).sum(axis=1)[group] - self._log_all_up[regime]
        wide_logs = np.bincount(row, (_log_odds(wide) - _log_odds(usual))[group[row], event], len(hour))
        wide_logs = wide_logs + logs + (np.log1p(-wide) - np.log1p(-usual)).sum(axis=1)[group]
        by_band = self.bands.flattened[band] / self.bands.share.ravel()[band].clip(min=1e-100)
        rungs = self._rungs(outages.indptr.astype(np.int64), event, band)
        if logs.any():
            rungs.data *= np.exp(logs.clip(max=_LARGEST_LOG))[rows_of(rungs)]
        return Chances(rungs, by_band * np.exp(wide_logs.clip(max=_LARGEST_LOG)))

    def is_possible(self, states: Packed, hour: Ints) -> np.ndarray:
        certain, impossible = (
            each[self.uncertainty.regime[hour]] for each in (self._certain, self._impossible)
        )
        return ~((states ^ certain) & (certain | impossible)).any(axis=1)  # type: ignore[return-value]

    def _in_situations(self, states: Packed, band: Ints, rng: np.random.Generator) -> tuple[Packed, Ints]:
        hour = self.bands.draw_hours(band, rng)
        return states ^ self._certain[self.uncertainty.regime[hour]], hour

    def _widened(self, units: float, others: float) -> Floats:
        """The outages are shared evenly, so that the rarest get their turn."""
        usual, kind = self.bands.probability, self.uncertainty.events.kind
        is_unit, extra = (kind == "unit") | (kind == "partial"), np.zeros(usual.shape)
        for members, outages in ((is_unit & (usual > 0), units), (~is_unit & (usual > 0), others)):
            extra += members * np.minimum(outages / members.sum(axis=1, keepdims=True).clip(min=1), 0.5)
        return usual + extra * (1 - usual)

    def _rungs(self, outage_start: Ints, failed: Ints, band: Ints) -> csr_array:
        lookup, start, done = self._lookup, np.zeros(len(band) + 1, dtype=np.int64), 0
        lookup = lookup._replace(level=lookup.level.copy(), own_odds=lookup.own_odds.copy())  # for threads
        rung = np.empty(8 * len(band) + len(lookup.top), dtype=np.int64)
        gain = np.empty(len(rung))
        while (done := find_rungs(lookup, outage_start, failed, band, done, start, rung, gain)) < len(band):
            found, earlier = start[done], (rung, gain)
            room = int(1.2 * found * len(band) / done) + len(lookup.top)
            rung, gain = np.empty(room, dtype=np.int64), np.empty(room)
            rung[:found], gain[:found] = (each[:found] for each in earlier)
        return csr_array((gain[: start[-1]], rung[: start[-1]], start), (len(band), self.modes.depth.size))

    @cached_property
    def _log_all_up(self) -> Floats:
        """By regime: that no event happens but the certain ones."""
        true = self.uncertainty.probabilities
        return np.log1p(-np.where(true < 1, true, 0)).sum(axis=1)

    @cached_property
    def _lookup(self) -> Lookup:
        modes, (groups, events), count = self.modes, self._extra.shape, len(self.modes.top)
        mode, size = rows_of(modes.size), modes.size.data.astype(np.int64)
        cell = modes.group[mode] * events + modes.size.indices
        order = np.argsort(cell, kind="stable")
        given = np.bincount(mode[size == GIVEN], minlength=count)
        least = np.floor(modes.margin.T).astype(np.int64) + 1 + modes.depth[:, 0] + GIVEN * given
        return Lookup(
            start=np.r_[0, np.bincount(cell, minlength=groups * events).cumsum()],
            mode=mode[order],
            size=size[order],
            parent=self.nesting.parent,
            group_start=np.searchsorted(modes.group, np.arange(groups + 1)),
            least=np.ascontiguousarray(least),
            rise=modes.depth - modes.depth[:, :1],
            top=modes.top,
            extra_odds=self._extra / self.bands.probability.clip(min=_LEAST_EXTRA_PROBABILITY),
            no_extra=1
            - self._extra.sum(axis=1)[modes.group]
            + np.bincount(mode, self._extra.ravel()[cell], count),
            level=np.zeros(count, dtype=np.int64),
            own_odds=np.zeros(count),
        )


@dataclass(frozen=True)
class Mixture:
    """Draws from the true distribution, from a wide one, or from a rung of a mode.

    The true distribution's share bounds every weight, and keeps the estimates unbiased whatever is missed.
    """

    parts: Parts
    defensive_share: float
    mode_shares: Floats  # (modes, rungs), of the samples that modes get
    evidence: Evidence = Evidence()  # noqa: RUF009

    @property
    def most_weight(self) -> float:
        return 1 / self.defensive_share

    @property
    def wide_share(self) -> float:
        return (1 - self.defensive_share) * (WIDE_SHARE if self.mode_shares.size else 1.0)

    @property
    def shares(self) -> Floats:
        """Of all samples, by mode and rung."""
        return self.mode_shares * (1 - self.defensive_share - self.wide_share)

    def draw(self, problem: Problem, size: int, rng: np.random.Generator) -> Drawn:
        index, draws = self.draw_states(size, rng)
        return Drawn.weighing(index, draws, self.weight_of(*index.since(0)))

    def draw_states(self, size: int, rng: np.random.Generator) -> tuple[StateIndex, Floats]:
        counts = rng.multinomial(size, np.r_[self.shares.ravel(), self.wide_share, self.defensive_share])
        drawn = (
            draw_as_they_happen(self.parts.uncertainty, counts[-1], rng),
            self.parts.wide(counts[-2], WIDE_OUTAGES, rng),
            self.parts.from_modes(counts[:-2].reshape(self.mode_shares.shape), rng),
        )
        index = StateIndex(drawn[0][0].shape[1])
        numbers = index.add(*map(np.concatenate, zip(*drawn, strict=True)))  # type: ignore[arg-type]
        return index, np.bincount(numbers).astype(float)

    def weight_of(self, states: Packed, hour: Ints) -> Floats:
        """The true probability of each state and situation, over the probability of drawing it."""
        rows = max(_RUNGS_AT_ONCE // max(len(self.mode_shares), 256), 256)
        parts = [slice(start, start + rows) for start in range(0, len(hour), rows)]
        weights = (self.weight(self.parts.chances(states[part], hour[part])) for part in parts)
        return np.concatenate([[], *weights]) * self.parts.is_possible(states, hour)

    def weight(self, chances: Chances) -> Floats:
        from_modes = chances.of_modes(self.parts.modes, self.shares)
        return 1 / (self.defensive_share + self.wide_share * chances.wide + from_modes)


def _log_odds(probability: Floats) -> Floats:
    probability = probability.clip(1e-100, 1 - 1e-16)
    return np.log(probability) - np.log1p(-probability)
