"""A weighted sample of the simulated time, for the dataset. Its size is bounded, however long the run."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, pack, taken
from opf_rel.stores.fleet import is_empty
from sampling.methods.sequential.simulation import Simulated, Simulator
from sampling.results.weighted_states import Rows
from sampling.states.state_index import StateIndex

_MOST_LOST, _MOST_SERVED = 100_000, 40_000  # rows, on average
_SERVED_A_PERIOD = 64


class Moments(NamedTuple):
    """A period weighs 1. The moments of one period are not independent, so their errors count as one."""

    rows: Rows
    empty: Packed  # a bit for each store

    @classmethod
    def merged(cls, parts: "list[Moments]") -> "Moments":
        """Equal rows become one. Stores may shed different MW in them, of which the mean is kept."""
        *dense, sparse, bits = zip(*((*part.rows, part.empty) for part in parts), strict=True)
        (states, hour, weight, weight_sq), empty = map(np.concatenate, dense), np.concatenate(bits)
        shed_mw = vstack(sparse, "csr")
        marks = np.random.default_rng(0).integers(1 << 40, size=shed_mw.shape[1]).astype(float)
        keys = np.c_[states, empty, (shed_mw.sign() @ marks).astype(np.uint64)]
        number = StateIndex(keys.shape[1]).add(keys, hour)
        first = np.flatnonzero(number > np.maximum.accumulate(np.r_[-1, number[:-1]]))
        total, total_sq = (
            np.bincount(number, each, len(first)).astype(float) for each in (weight, weight_sq)
        )
        means = csr_array(
            (weight / total[number], (number, np.arange(len(number)))), (len(first), len(number))
        )
        return cls(Rows(states[first], hour[first], total, total_sq, means @ shed_mw), empty[first])

    def thinned(self, rng: np.random.Generator, share: float = 1.0) -> "Moments":
        """Down to this share of the most rows. A light row is dropped, or stands for those that are."""
        rows, chance = self.rows, np.ones(len(self.empty))
        kinds = (rows.is_lost, _MOST_LOST * share, 1.0), (~rows.is_lost, _MOST_SERVED * share, 0.1)
        for kind, most, power in kinds:  # the light served rows are those in which the stores helped
            if kind.sum() > most:
                merit = rows.weight[kind] ** power
                chance[kind] = (merit * most / merit.sum()).clip(max=1)
        kept = np.flatnonzero(rng.random(len(chance)) < chance)
        states, hour, weight, weight_sq, shed_mw = taken(rows, kept)
        weight = weight / chance[kept]
        weight_sq = weight_sq / chance[kept] + weight**2 * (1 - chance[kept])
        thin = Moments(Rows(states, hour, weight, weight_sq, shed_mw), self.empty[kept])
        return thin.weighing(rows.weight @ rows.is_lost, rows.weight.sum())

    def weighing(self, lost: float, total: float) -> "Moments":
        """Scaled so that the lost rows, and all rows, weigh this much."""
        rows, kind = self.rows, self.rows.is_lost.astype(np.int64)
        now = np.bincount(kind, rows.weight, 2)
        factor = np.array([max(total - lost, 1e-300), lost])[kind] / now[kind]
        return self._replace(
            rows=rows._replace(weight=rows.weight * factor, weight_sq=rows.weight_sq * factor**2)
        )


class RandomMoments:
    """Rising `times_h` on the clock of some periods, which are this share of all so far, and their `weight`.

    As many again fall in the shortages that the stores meet, or the dataset would seldom show them help.
    """

    def __init__(self, clock_start: Ints, share: float, rng: np.random.Generator) -> None:
        self._count = min(_SERVED_A_PERIOD * (len(clock_start) - 1), int(_MOST_SERVED * share) + 1)
        self._whole_h, self._rng = clock_start[-1], rng

    def __call__(self, start_h: Floats, end_h: Floats) -> Ints:
        times_h, ends = self._rng.uniform(0, self._whole_h, self._count), (end_h - start_h).cumsum()
        self.times_h, self.weight = np.sort(times_h), np.ones(self._count)
        if len(ends):
            within = self._rng.uniform(0, ends[-1], count := min(self._count, int(ends[-1]) + 1))
            piece = np.searchsorted(ends, within, "right")
            self.times_h = np.sort(np.r_[times_h, start_h[piece] + within - np.r_[0, ends][piece]])
            is_short = self.times_h < np.r_[end_h, 0][np.searchsorted(start_h, self.times_h, "right") - 1]
            self.weight = 1 / (1 + is_short * (count / ends[-1]) / (self._count / self._whole_h))
        return self.times_h.astype(np.int64)


def moments_of(simulator: Simulator, simulated: Simulated, moments: RandomMoments) -> Moments:
    """Every piece with loss, and those of the random moments that are served."""
    spans, clock_start, (lost, shed_mw, _) = simulated.spans, simulated.clock_start, simulated.losses
    calendar, period, moment_h = simulator.calendar, spans.period[lost.span], moments.times_h
    before = np.searchsorted(clock_start[period] + lost.start_h, moment_h, "right") - 1
    served = np.flatnonzero(moment_h >= np.r_[clock_start[period] + lost.end_h, 0][before])
    span = simulated.span_at(moment_h[served])
    step = (
        simulated.watched[served]
        + (calendar.year_start[simulated.year] - clock_start[:-1])[spans.period[span]]
    )
    situation = spans.case[span] * simulator.problem.uncertainty.timeline.hours + calendar.hour[step]

    lost_weight = (lost.end_h - lost.start_h) / calendar.mean_h
    served_weight = moments.weight[served] / moments.weight[served].sum()
    served_weight *= max(clock_start[-1] / calendar.mean_h - lost_weight.sum(), 1e-300)
    weight_sq = np.r_[lost_weight * np.bincount(period, lost_weight)[period], served_weight**2]
    rows = Rows(
        spans.states[np.r_[lost.span, span]],
        np.r_[lost.situation, situation],
        np.r_[lost_weight, served_weight],
        weight_sq,
        vstack([shed_mw, csr_array((len(span), shed_mw.shape[1]))], format="csr"),
    )
    return Moments(
        rows, pack(is_empty(simulator.stores, np.r_[simulated.held_mwh, simulated.watched_mwh[served]]))
    )
