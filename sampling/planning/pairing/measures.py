"""An index as it was measured, sample by sample, so that differences keep their correlation."""

import math
from dataclasses import dataclass

import numpy as np

from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats
from sampling.results.estimate import Z_95, Estimate
from sampling.results.indices import frequency_unit, is_a_year

METRICS = ("eens", "lole", "lole_days")
LEAST_EFFECTIVE_SAMPLES = 50
_UNSEEN = -math.log(0.05)  # what 95 % confidence allows of an event that was never seen, in samples


def unit_of(metric: str, timeline: Timeline) -> str:
    if metric == "lolf":
        return frequency_unit(timeline.period_h)
    return {"eens": "MWh", "lole": "h", "lole_days": "d"}[metric] + "/yr" * is_a_year(timeline.period_h)


@dataclass(frozen=True, eq=False)
class Measure:
    """The mean of `terms`. A single term was not sampled: the truth is at most `below` and `above` away."""

    terms: Floats
    below: float = 0.0
    above: float = 0.0
    own_variance: float = 0.0  # of the mean, beyond what the terms show
    grain: float = 0.0  # of a difference: what a typical sample with loss adds to either side

    @classmethod
    def known(cls, value: float, low: float | None = None, high: float | None = None) -> "Measure":
        return cls(
            np.array([value]), 0.0 if low is None else value - low, 0.0 if high is None else high - value
        )

    @property
    def is_sampled(self) -> bool:
        return len(self.terms) > 1

    @property
    def value(self) -> float:
        return float(self.terms.mean())

    @property
    def stderr(self) -> float:
        if not self.is_sampled:
            return 0.0
        return math.sqrt(self.terms.var(ddof=1) / len(self.terms) + self.own_variance)

    @property
    def effective_samples(self) -> float:
        """How many equal terms would tell as much (Kish)."""
        if not self.is_sampled:
            return math.inf
        squares = float(self.terms @ self.terms)
        return float(np.abs(self.terms).sum() ** 2 / squares) if squares else 0.0

    def __sub__(self, other: "Measure") -> "Measure":
        grains = (abs(each.value) / (each.effective_samples or 1) for each in (self, other))
        return Measure(
            self.terms - other.terms,
            self.below + other.above,
            self.above + other.below,
            self.own_variance + other.own_variance,
            max(grains),
        )

    def __mul__(self, factor: float) -> "Measure":
        """By a factor that is not negative."""
        below, above, grain = (factor * each for each in (self.below, self.above, self.grain))
        return Measure(self.terms * factor, below, above, self.own_variance * factor**2, grain)

    def signed(self, unit: str = "") -> Estimate:
        """As an estimate that may be negative. That no sample differs does not prove that no state does."""
        value, stderr = self.value, self.stderr
        if not self.is_sampled:
            kind = "bounds" if self.below + self.above > 0 else "exact"
            return Estimate(value, 0.0, value - self.below, value + self.above, unit, kind)
        reach = Z_95 * stderr if self.terms.any() else _UNSEEN * self.grain
        return Estimate(value, stderr, value - reach, value + reach, unit)

    def estimate(self, unit: str = "") -> Estimate:
        """As an index, which cannot be negative."""
        return Estimate.from_stderr(self.value, self.stderr, unit) if self.is_sampled else self.signed(unit)
