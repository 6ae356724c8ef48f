"""One weighted sample of states that serves every outage, so that their differences are not noise.

A pool is drawn from a mixture of three proposals and thinned by priority sampling. A distinct state is
weighted by its exact probability over its chance of being kept. The likely states are thus enumerated, and
only the tail is sampled.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from cases.errors import InputError, ReliabilityWarning
from cases.grid.system import System
from cases.hours.timeline import Load, Timeline
from cases.uncertainty import Uncertainty
from opf_rel.states import Down, Packed, pack, unpack
from sampling.assessment import assess
from sampling.states.draws import draw
from sampling.states.streams import stream

Vector = NDArray[np.float64]
_SHARES = (0.5, 0.3, 0.2)  # of the proposals: toward loss, more units down, more branches down
_DRAWS_PER_STATE, _LEAST_DRAWS, _MOST_DRAWS = 16, 2**16, 2**22
_CELLS_PER_CHUNK = 2**22
_HOUR_BANDS = 24
_CRUDE_PILOT_DRAWS, _LEAST_PILOT_LOSSES = 40_000, 200
_POOL_STREAM = 11


class CommonSample(NamedTuple):
    """Distinct pairs of a state and an hour."""

    states: Packed
    hour: NDArray[np.int64]
    weight: Vector  # sums to 1
    kept: Vector  # the chance of being in the sample: 1 for an enumerated state
    is_complete: bool  # it holds every state that can occur

    def mean(self, values: Vector) -> tuple[float, float]:
        """The estimate of E[values], which are not negative, and its standard error.

        The error allows for one more loss in the sampled tail than was seen. Without that, a sample that has
        enumerated the likely losses and missed the others would claim to be nearly exact.
        """
        mean = float(np.clip(self.weight @ values, values.min(), values.max()))
        tail = (1 - self.kept) * self.weight
        variance = tail @ (self.weight * (values - mean) ** 2)
        if mean and tail.any():
            variance += (np.average(self.weight, weights=tail) * (self.weight @ values**2) / mean) ** 2
        return mean, float(np.sqrt(variance))


class Proposal(NamedTuple):
    """Independent chances of each component's being down, and the chance of each situation."""

    down: Vector
    hour: Vector

    def log_chance(self, down: Down, hour: NDArray[np.int64]) -> Vector:
        varies = (self.down > 0) & (self.down < 1)
        chance = self.down[varies]
        log_up = np.log1p(-chance)
        return down[:, varies] @ (np.log(chance) - log_up) + log_up.sum() + np.log(self.hour[hour])


@dataclass(frozen=True)
class SampleDesign:
    """How to draw common samples of any size."""

    uncertainty: Uncertainty
    true: Proposal  # at the mean over the regimes
    proposals: tuple[Proposal, ...]
    twin_units: tuple[NDArray[np.int64], ...]  # sets of units in which only the number down matters
    units: int
    max_units_down: int
    seed: int

    @classmethod
    def of(
        cls, system: System, load: Load, first_twin: NDArray[np.int64], max_units_down: int | None, seed: int
    ) -> "SampleDesign":
        uncertainty, units = Uncertainty(system, Timeline.of(system, load)), len(first_twin)
        timeline, unavailability = uncertainty.situations, uncertainty.mean_probability
        true = Proposal(unavailability, uncertainty.share)
        twin_units = tuple(
            np.flatnonzero(first_twin == kind) for kind in np.flatnonzero(np.bincount(first_twin) > 1)
        )
        given_loss = _given_loss(system, load, timeline, true, seed)
        toward_loss = np.maximum(np.minimum(given_loss.down, 0.9), unavailability)
        for twins in twin_units:
            toward_loss[twins] = toward_loss[twins].mean()
        is_unit = np.arange(len(unavailability)) < units
        any_hour = (true.hour + given_loss.hour) / 2
        proposals = (
            Proposal(toward_loss, given_loss.hour),
            Proposal(_one_more_down(unavailability, is_unit), any_hour),
            Proposal(_one_more_down(unavailability, ~is_unit), any_hour),
        )
        cap = units if max_units_down is None else max_units_down
        return cls(uncertainty, true, proposals, twin_units, units, cap, seed)

    def sample(self, size: int) -> CommonSample:
        """At most `size` distinct states. Samples of different sizes are independent."""
        rng = stream(self.seed, _POOL_STREAM, size)
        draws = max(min(_DRAWS_PER_STATE * size, _MOST_DRAWS), _LEAST_DRAWS, 2 * size)
        states, hour = self._pool(draws, rng)
        true, proposed = self._chances(states, hour)
        states, hour, true, proposed = (each[true > 0] for each in (states, hour, true, proposed))  # type: ignore[assignment]
        kept = -np.expm1(draws * np.log1p(-np.minimum(proposed, 1 - 1e-16)))
        chosen = np.arange(len(states))
        if len(states) > size:
            merit = proposed / kept
            priority = merit / (1 - rng.random(len(states)))
            order = np.argsort(-priority, kind="stable")
            chosen = np.sort(order[:size])
            kept = kept * np.minimum(merit / priority[order[size]], 1)
        weight = true[chosen] / kept[chosen]
        is_complete = bool(len(states) <= size and true.sum() > (1 - 1e-12) * self.chance_within_cap)
        if is_complete:
            weight, kept = true, np.ones(len(true))
        return CommonSample(states[chosen], hour[chosen], weight / weight.sum(), kept[chosen], is_complete)

    def _pool(self, draws: int, rng: np.random.Generator) -> tuple[Packed, NDArray[np.int64]]:
        """The distinct draws within the cap, with the first of each set of twins down before the others."""
        components, rows = len(self.true.down), []
        for proposal, count in zip(self.proposals, rng.multinomial(draws, _SHARES), strict=True):
            for start in range(0, count, self._chunk):
                down = unpack(draw(proposal.down, min(self._chunk, count - start), rng), components)
                down = down[down[:, : self.units].sum(axis=1) <= self.max_units_down]
                for twins in self.twin_units:
                    down[:, twins] = np.arange(len(twins)) < down[:, twins].sum(axis=1, keepdims=True)
                hour = rng.choice(len(proposal.hour), len(down), p=proposal.hour)
                rows.append(np.column_stack([pack(down), hour.astype(np.uint64)]))
        pool = np.concatenate(rows)
        if not len(pool):
            raise InputError(
                f"Hardly any state has as few as {self.max_units_down} units down. Raise max_units_down."
            )
        pool = pool[np.lexsort(pool.T)]
        pool = pool[np.r_[True, (pool[1:] != pool[:-1]).any(axis=1)]]
        return np.ascontiguousarray(pool[:, :-1]), pool[:, -1].astype(np.int64)

    def _chances(self, states: Packed, hour: NDArray[np.int64]) -> tuple[Vector, Vector]:
        """Each state's true probability and its probability under the mixture, with those it stands for."""
        true, proposed = np.empty((2, len(states)))
        for start in range(0, len(states), self._chunk):
            rows = slice(start, start + self._chunk)
            down = unpack(states[rows], len(self.true.down))
            log_ways = np.zeros(len(down))
            for twins in self.twin_units:
                count = np.arange(len(twins) + 1)
                log_choose = gammaln(len(twins) + 1) - gammaln(count + 1) - gammaln(count[::-1] + 1)
                log_ways += log_choose[down[:, twins].sum(axis=1)]
            each = np.column_stack([proposal.log_chance(down, hour[rows]) for proposal in self.proposals])
            true[rows] = np.exp(log_ways + self.true.log_chance(down, hour[rows]))
            true[rows] *= self.uncertainty.likelihood_ratios(down, self.uncertainty.regime[hour[rows]])
            proposed[rows] = np.exp(log_ways + logsumexp(each, axis=1, b=_SHARES))
        return true, proposed

    @property
    def chance_within_cap(self) -> float:
        if self.max_units_down >= self.units:
            return 1.0
        by_count = np.zeros((self.max_units_down + 1, len(self.uncertainty.probabilities)))
        by_count[0] = 1
        for chance in self.uncertainty.probabilities.T[: self.units]:
            by_count[1:], by_count[0] = (
                by_count[1:] * (1 - chance) + by_count[:-1] * chance,
                by_count[0] * (1 - chance),
            )
        return float(by_count.sum(axis=0) @ self.uncertainty.regime_share)

    @property
    def _chunk(self) -> int:
        return max(_CELLS_PER_CHUNK // len(self.true.down), 1)


def _given_loss(system: System, load: Load, timeline: Timeline, true: Proposal, seed: int) -> Proposal:
    """The chances given that the intact system loses load, from a rough DC study."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)  # a poor pilot costs time, never bias
        pilot = partial(assess, system, load=load, seed=seed, frequency=False, progress=False)
        study = pilot("crude", samples=_CRUDE_PILOT_DRAWS)
        if study.lolp.value * _CRUDE_PILOT_DRAWS < _LEAST_PILOT_LOSSES:
            study = pilot("importance", cov=0.03, max_samples=4 * _CRUDE_PILOT_DRAWS)
    rows = study.rows
    assert rows  # both methods visit states
    lost = np.diff(rows.shed_mw.indptr) > 0
    if not lost.any():
        return true
    weight = rows.weight[lost] / rows.weight[lost].sum()
    down = np.where(true.down > 0, weight @ unpack(rows.states[lost], len(true.down)), 0)
    # Single hours are too noisy, so hours are pooled in bands of margin, the narrowest at the peak.
    rank = np.argsort(np.argsort(timeline.margin_mw(system), kind="stable"))
    band = np.searchsorted(np.geomspace(1, timeline.hours, _HOUR_BANDS), rank + 0.5)
    by_band = np.bincount(band[rows.hour[lost]], weight, minlength=_HOUR_BANDS)
    hour = by_band[band] * true.hour / np.bincount(band, true.hour)[band]
    return Proposal(down, 0.95 * hour + 0.05 * true.hour)


def _one_more_down(unavailability: Vector, among: NDArray[np.bool_]) -> Vector:
    """Chances under which about one more of these components is down, the reliable ones included."""
    spread = np.sqrt(unavailability * (1 - unavailability)) * among
    if not spread.any():
        return unavailability
    return np.maximum(np.minimum(unavailability + spread / spread.sum(), 0.5), unavailability)
