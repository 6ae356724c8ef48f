"""A few ways to draw states under stress: more capacity out, harder hours, or more of the grid down."""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax

from bayesnet_rel.network.structure.records import Floats, Ints, Records
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.variables import Variables
from opf_rel.states import Packed, pack
from sampling.states.draws import draw, draw_in

TRUE, HARD_HOURS, MILD, SHORT, DEEP, WIDE, WIDE_MILD, FITTED = range(8)
TILTS = 8
_DEEP_SHARE = 0.12  # of all capacity, by which a deep shortage falls short
_WIDE_OUTAGES = 4.0
_STORMY_SHARE = 0.35
_FITTED_OUTAGES = 0.6  # of the grid, at the least: the same units may do harm with another line
_TEMPERING = 0.7  # the power of the weights in the fit, so that no single draw rules it
_MOST_FITTED = 0.9  # so that the ways which need no such outage are still met


class Tilts:
    """Each tilt has its own share for every situation, and outages on top of those that happen anyway."""

    def __init__(self, variables: Variables, roots: Roots) -> None:
        self.roots, reserve = roots, variables.reserve
        self.chance = np.ascontiguousarray(roots.chance)
        mass = np.bincount(roots.regime, roots.share, len(self.chance))
        self.mean = np.clip(mass @ self.chance, 0, 1)
        self.is_free: Any = ((self.chance > 0) & (self.chance < 1))[mass > 0].any(axis=0)
        self.always = pack(self.chance == 1)  # by regime
        size = (variables.links.implies @ reserve.steps).astype(float)
        self.is_grid = self.is_free & (reserve.steps == 0)
        margin = reserve.margin - (self.chance @ size)[roots.regime] + self.mean @ size
        possible = np.flatnonzero(roots.share)
        log_share = np.log(roots.share[possible])

        def raised(slope: float) -> Floats:
            tilted = expit(logit(self.mean) + slope * size).clip(max=0.97)
            return np.where(self.is_free & (size > 0), np.maximum(tilted, self.mean), self.mean)

        def hours(slope: float) -> Floats:
            return softmax(log_share - slope * margin[possible])

        def slope_for(shortfall: float) -> float:
            def surplus(slope: float) -> float:
                return float(hours(slope) @ margin[possible] - raised(slope) @ size + shortfall)

            if not size.any() or surplus(0) <= 0:
                return 0.0
            steepest = 10 / float(np.median(size[size > 0]))
            return steepest if surplus(steepest) >= 0 else brentq(surplus, 0, steepest, rtol=1e-2)

        short = slope_for(0)
        slopes = [0, 0, short / 2, short, slope_for(_DEEP_SHARE * reserve.steps.sum()), short / 5, short / 2]
        slopes.append(short)  # until it is fitted
        self.extra = np.array(
            [(raised(each) - self.mean) / (1 - self.mean).clip(min=1e-12) for each in slopes]
        )
        wide = min(_WIDE_OUTAGES / max(self.is_grid.sum(), 1), 0.25)
        self.extra[WIDE, self.is_grid], self.extra[WIDE_MILD, self.is_grid] = wide, wide / 2

        # Every order of magnitude of rarity gets the same share of the hard hours.
        order = np.argsort(margin[possible], kind="stable")
        hard = np.empty(len(possible))
        hard[order] = roots.share[possible][order] / (roots.share[possible][order].cumsum() + 1e-3)
        rise = (self.chance * (self.chance < 1))[:, self.is_free] / self.mean[self.is_free].clip(min=1e-300)
        storminess = (rise**2).sum(axis=1)[roots.regime[possible]] + 1e-9
        self.share = np.zeros((TILTS, len(roots.share)))
        for tilt, slope in enumerate(slopes):
            calm = hours(slope) if tilt in (MILD, SHORT, DEEP, FITTED) else hard / hard.sum()
            stormy = calm * storminess / (calm @ storminess)
            self.share[tilt, possible] = (1 - _STORMY_SHARE) * calm + _STORMY_SHARE * stormy
        self.share[TRUE] = roots.share
        self.hardest = int(possible[order[0]])
        self.light = [TRUE, HARD_HOURS] if len(possible) > 1 else [TRUE]  # those that add no outage
        self.base_ratio = self._base_ratio()

    def fit(self, records: Records, draws: Floats, worth: Floats) -> None:
        """Make `FITTED` like these rows, by their worth. It must not have been drawn from yet."""
        share = draws * (worth / draws) ** _TEMPERING
        down, hours = share @ records.down, np.bincount(records.hour, share, len(self.roots.share))
        down, hours = down / share.sum(), hours / share.sum()
        extra = (down.clip(max=_MOST_FITTED) - self.mean) / (1 - self.mean).clip(min=1e-12)
        least = _FITTED_OUTAGES * self.is_grid / max(self.is_grid.sum(), 3)
        self.extra[FITTED] = np.maximum(extra, least) * self.is_free
        self.share[FITTED] = (hours + self.share[SHORT]) / 2
        self.base_ratio = self._base_ratio()

    def _base_ratio(self) -> Floats:
        """By situation and tilt: how much likelier than it truly is, if no further outage is drawn."""
        ratio = np.ascontiguousarray(self.share.T / self.roots.share.clip(min=1e-300)[:, None])
        return ratio * np.exp(np.log1p(-self.extra).sum(axis=1))

    def draw(self, tilt: int, size: int, rng: np.random.Generator) -> tuple[Packed, Ints]:
        share = self.share[tilt]
        hour = rng.choice(len(share), size, p=share) if len(share) > 1 else np.zeros(size, dtype=np.int64)
        states = draw_in(self.chance, self.roots.regime[hour], rng)
        return states | draw(self.extra[tilt], size, rng) if self.extra[tilt].any() else states, hour
