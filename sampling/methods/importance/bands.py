"""The hours in bands of stress, which are narrow at the top, where loss happens."""

from dataclasses import dataclass

import numpy as np

from opf_rel.compiled import Floats, Ints
from sampling.states.problem import Problem

_BANDS = 16


@dataclass(frozen=True)
class Bands:
    """Band 0 holds the hours of least margin."""

    hours: Ints  # by rising margin
    start: Ints  # of each band among them, and the end of the last
    of_hour: Ints
    cumulative: Floats  # the probability of the hours before each

    @classmethod
    def of(cls, problem: Problem) -> "Bands":
        uncertainty, pmax_mw = problem.uncertainty, problem.system.arrays.pmax_mw
        out_mw = (uncertainty.probabilities[:, : len(pmax_mw)] @ pmax_mw)[uncertainty.regime]
        hours = np.argsort(problem.timeline.margin_mw(problem.system) - out_mw, kind="stable")
        hours = hours[uncertainty.share[hours] > 0]
        start = np.unique(np.ceil(len(hours) * np.linspace(0, 1, _BANDS + 1) ** 3).astype(np.int64))
        of_hour = np.zeros(len(out_mw), dtype=np.int64)
        of_hour[hours] = np.repeat(np.arange(len(start) - 1), np.diff(start))
        return cls(hours, start, of_hour, np.r_[0, uncertainty.share[hours].cumsum()])

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def probability(self) -> Floats:
        return np.diff(self.cumulative[self.start])

    @property
    def hardest_hour(self) -> Ints:
        return self.hours[self.start[:-1]]

    def draw_hours(self, first_band: Ints, last_band: Ints, rng: np.random.Generator) -> Ints:
        """For each entry, any hour of its bands."""
        if len(self.hours) == 1:
            return self.hours.repeat(len(last_band))
        first, end = self.start[first_band], self.start[last_band + 1]
        place = np.searchsorted(self.cumulative, rng.uniform(self.cumulative[first], self.cumulative[end]))
        return self.hours[(place - 1).clip(first, end - 1)]
