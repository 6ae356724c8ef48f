"""The situations in groups of like outage rates, and within each in bands of stress."""

from typing import NamedTuple

import numpy as np

from opf_rel.compiled import Floats, Ints
from sampling.methods.importance.constants import BAND_POWER, BANDS, BANDS_OF_PROFILES, MOST_GROUPS
from sampling.states.problem import Problem


class Bands(NamedTuple):
    """Band `group * width + place`; place 0 has the least margin. A small group ends in empty bands."""

    hours: Ints  # the situations, band by band
    start: Ints  # of each band among them, and the end of the last
    of_hour: Ints
    share: Floats  # (groups, width) of the time
    cumulative: Floats  # by entry of `hours`: the band's number, plus the share of the band before it
    stress: Ints  # by band: its rank among all, 0 for the least margin
    probability: Floats  # (groups, events), over the situations in which the event is not certain

    @classmethod
    def of(cls, problem: Problem) -> "Bands":
        uncertainty, timeline, pmax_mw = problem.uncertainty, problem.timeline, problem.system.arrays.pmax_mw
        out_mw = (uncertainty.probabilities[:, : len(pmax_mw)] @ pmax_mw)[uncertainty.regime]
        margin_mw = timeline.margin_mw(problem.system) - out_mw
        group = _groups(uncertainty.probabilities, uncertainty.regime_share)
        hours = np.lexsort((margin_mw, group[uncertainty.regime]))
        hours = hours[uncertainty.share[hours] > 0]
        counts = np.bincount(group[uncertainty.regime[hours]])
        width = int(min(BANDS if timeline.has_common_factor else BANDS_OF_PROFILES, counts.max()))
        place = np.arange(width)
        within = place + ((counts[:, None] - width).clip(min=0) * (place / width) ** BAND_POWER).astype(int)
        start = np.r_[(np.minimum(within.T, counts) + counts.cumsum() - counts).T.ravel(), len(hours)]
        band = np.repeat(np.arange(len(start) - 1), np.diff(start))
        of_hour = np.zeros(len(margin_mw), dtype=np.int64)
        of_hour[hours] = band
        share = np.bincount(band, uncertainty.share[hours], len(start) - 1)
        part = uncertainty.share[hours] / share[band]
        least_mw = np.where(share > 0, margin_mw[hours[start[:-1].clip(max=len(hours) - 1)]], np.inf)
        stress = np.argsort(np.argsort(least_mw, kind="stable"))
        time = (group == np.arange(len(counts))[:, None]) * uncertainty.regime_share
        is_open = uncertainty.probabilities < 1
        probability = time @ (uncertainty.probabilities * is_open) / (time @ is_open).clip(min=1e-300)
        cumulative = np.maximum.accumulate(part.cumsum() - part)
        cumulative += band - cumulative[start[band]]
        return cls(hours, start, of_hour, share.reshape(-1, width), cumulative, stress, probability)  # type: ignore[arg-type]

    @property
    def width(self) -> int:
        return self.share.shape[1]

    @property
    def by_stress(self) -> Ints:
        """The hardest situation of each band that has any, from the least margin on."""
        return self.hours[self.start[np.argsort(self.stress)[: np.count_nonzero(self.share)]]]

    @property
    def flattened(self) -> Floats:
        """Shares by band that are half the true ones, and half even."""
        share = self.share.ravel()
        return (share / share.sum() + (share > 0) / np.count_nonzero(share)) / 2

    def draw_hours(self, band: Ints, rng: np.random.Generator) -> Ints:
        """A situation of each band, as often as they happen."""
        if len(self.hours) == 1:
            return self.hours.repeat(len(band))
        place = np.searchsorted(self.cumulative, band + rng.random(len(band)), "right") - 1
        return self.hours[place.clip(self.start[band], self.start[band + 1] - 1)]


def _groups(probabilities: Floats, share: Floats) -> Ints:
    """By regime. Each new group forms around the regime that is farthest from those before."""
    group, distance = np.zeros(len(share), dtype=np.int64), np.where(share > 0, np.inf, 0.0)
    varies = np.ptp(probabilities, axis=0) > 0
    # A certain outage is part of the margin, in any group: it only breaks ties here.
    is_certain = probabilities[:, varies] == 1
    logs = np.log(probabilities[:, varies].clip(min=1e-30))
    logs = np.where(is_certain, logs.min(axis=0) + 0.1, logs)
    centre = int(share.argmax())
    for number in range(MOST_GROUPS):
        apart = np.square(logs - logs[centre]).sum(axis=1)
        group[apart < distance] = number
        distance = np.minimum(distance, apart)
        if not distance[centre := int(distance.argmax())]:
            break
    return group
