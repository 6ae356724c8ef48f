"""When a sampled result is as precise as was asked, and its errors can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cases.errors import listing
from opf_rel.compiled import Floats
from opf_rel.states import pack
from sampling.engine.protocol import Run
from sampling.results.accumulator import CROSSINGS, LOST, SYSTEM, Sums
from sampling.states.problem import Problem

_LEAST_EFFECTIVE_SAMPLES = 50


@dataclass
class Goal:
    """`objection` is a method's own reason to distrust a result. It does not keep the run going."""

    problem: Problem
    run: Run
    objection: Callable[[Sums], str | None] = lambda _: None

    def is_met(self, sums: Sums) -> bool:
        return (
            bool(_covs(sums).max() <= self.run.cov) and not self._doubt(sums) and self._bus_excess(sums) <= 1
        )

    def samples_needed(self, sums: Sums) -> float:
        excess = max(_covs(sums).max() / self.run.cov, self._bus_excess(sums), 1.05)
        return float(np.ceil(sums.samples * excess**2))

    def warnings(self, sums: Sums, stop: str, is_cut_short: bool) -> tuple[str, ...]:
        texts, worst_cov = [self._doubt(sums), self.objection(sums)], _covs(sums).max()
        if is_cut_short or (self.run.samples is None and self.run.cov < worst_cov < np.inf):
            reached = f" at a coefficient of variation of {worst_cov:.2%}" if worst_cov < np.inf else ""
            texts.append(f"{stop}{reached}, after {sums.samples:,} samples.")
        if self.run.bus_cov and self._bus_excess(sums) > 1:
            buses = self.problem.system.buses.index[self._bus_covs(sums) > self.run.bus_cov]
            texts.append(
                f"The LOLP of bus {listing(buses)} has not reached bus_cov={self.run.bus_cov:g}. Draw more "
                "samples; the importance method gives each bus its own share of them."
            )
        return tuple(filter(None, texts))

    def _doubt(self, sums: Sums) -> str | None:
        """Why the error bar itself cannot be trusted yet, if so."""
        if not sums.first[LOST, SYSTEM]:
            return f"No loss was seen in {sums.samples:,} samples, so the indices are only upper bounds."
        if sums.effective_samples < _LEAST_EFFECTIVE_SAMPLES:
            count = sums.effective_samples
            return f"The errors rest on about {count:.0f} samples with loss, and may be too small."
        # A sample that makes a quarter of the variance is a sign of others like it, not yet drawn.
        if np.any(sums.largest_shares > np.maximum(_covs(sums) / 2, self.run.cov / 5)):
            share = sums.largest_shares.max()
            return f"One sample makes {share:.1%} of an index, so the errors may be too small."
        return None

    def _bus_excess(self, sums: Sums) -> float:
        return float(self._bus_covs(sums).max() / self.run.bus_cov) if self.run.bus_cov else 0.0

    def _bus_covs(self, sums: Sums) -> Floats:
        mean, stderr = sums.mean[LOST, :SYSTEM], sums.stderr[LOST, :SYSTEM]
        return np.divide(stderr, mean, out=np.where(self._can_be_lost, np.inf, 0.0), where=mean > 0)

    @cached_property
    def _can_be_lost(self) -> np.ndarray:
        """By bus: whether it sheds with everything down that can fail, when the margin is least."""
        problem, uncertainty = self.problem, self.problem.uncertainty
        hour = np.argmin(problem.timeline.margin_mw(problem.system), keepdims=True)
        everything = pack(uncertainty.probabilities[uncertainty.regime[hour]] > 0)
        return (
            problem.model.curtail_packed(everything, hour, problem.timeline).toarray()[0]
            > problem.model.tolerance_mw
        )


def _covs(sums: Sums) -> Floats:
    mean, stderr = sums.mean[:CROSSINGS, SYSTEM], sums.stderr[:CROSSINGS, SYSTEM]
    return np.divide(stderr, mean, out=np.full(2, np.inf), where=mean > 0)
