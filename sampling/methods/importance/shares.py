"""How the samples are shared among the modes and their rungs."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed
from sampling.methods.importance import constants as c
from sampling.methods.importance.bottlenecks import rows_of
from sampling.methods.importance.mixture import Chances, Mixture
from sampling.methods.importance.modes import LOSS, Modes


class Pilot(NamedTuple):
    """The losses among some samples. Their weights add up to LOLP."""

    states: Packed
    hour: Ints
    weight: Floats
    shed_mw: csr_array
    chances: Chances

    @property
    def lolp(self) -> float:
        return float(self.weight.sum())

    @property
    def edns_mw(self) -> float:
        return float((self.weight @ self.shed_mw).sum())

    @property
    def bus_lolp(self) -> Floats:
        return self.weight @ self.shed_mw.sign()

    def share_missed_by(self, earlier: Mixture) -> float:
        """The share of LOLP or EDNS in losses that the earlier mixture would hardly have drawn."""
        weight = earlier.weight_of(self.states, self.hour)
        parts = (np.ones(len(weight)) / (self.lolp or 1), self.shed_mw.sum(axis=1) / (self.edns_mw or 1))
        return max(float(self.weight @ (part * (weight * part > c.HEAVY))) for part in parts)


def expected_shares(modes: Modes, near_miss_share: float) -> Floats:
    """(modes, rungs): the shares that would suit if each mode shed just what its inequality says."""
    probability, shed_mw = modes.probability[:, LOSS:], modes.shed_mw[:, LOSS:]
    if not len(probability):
        return modes.probability
    # Drawing in proportion to the MW shed takes each rung for the MW that it adds to the one before.
    between, between_mw = -np.diff(probability, append=0), -np.diff(shed_mw, append=0)
    mean_mw = np.maximum.accumulate(between_mw / np.where(between > 0, between, np.inf), axis=1)
    for_edns = _as_shares(np.diff(mean_mw, prepend=0).clip(min=0) * probability)
    # Each bus has an equal part, for the modes that it is a large part of. The root is for the less likely.
    row, bus = rows_of(modes.load_mw), modes.load_mw.indices
    value = np.sqrt(probability[row, 0]) * modes.load_mw.data / modes.load_mw.sum(axis=1)[row]
    for_buses = _as_shares(np.bincount(row, value / np.bincount(bus, value)[bus], len(probability)))  # type: ignore[arg-type]
    is_spread = np.diff(modes.load_mw.indptr) > 1
    deep = c.DEPTH_SHARE * is_spread * c.BUS_SHARE * for_buses

    shares = np.zeros_like(modes.probability)
    shares[:, LOSS:] = (
        c.EDNS_SHARE * for_edns + (probability > 0) * (deep / (probability > 0).sum(axis=1))[:, None]
    )
    shares[:, LOSS] += c.LOLP_SHARE * _as_shares(probability[:, 0]) + c.BUS_SHARE * for_buses - deep
    shares[:, LOSS] += c.EVEN_SHARE / len(shares)
    shares[:, :LOSS] = shares.sum(axis=1, keepdims=True) * near_miss_share / (1 - near_miss_share) / LOSS
    return _as_shares(shares)


def fitted_shares(mixture: Mixture, pilot: Pilot, for_buses: bool) -> Floats:
    """The mixture's shares, moved toward those that give the pilot's indices their least variances."""
    modes, shares, chances = mixture.parts.modes, mixture.shares, pilot.chances
    if not chances.rungs.nnz:
        return mixture.mode_shares
    others = mixture.defensive_share + mixture.wide_share * chances.wide
    is_lost, squares = pilot.shed_mw.sign(), pilot.shed_mw.sum(axis=1) ** 2
    at_bus, of_rung = is_lost.T, chances.rungs.T
    emphasis, bus_lolp = (
        c.BUS_EMPHASIS_ASKED if for_buses else c.BUS_EMPHASIS,
        pilot.bus_lolp.clip(min=1e-150),
    )
    for _ in range(c.FIT_STEPS):
        ratio = others + chances.of_modes(modes, shares)
        moment = pilot.weight / ratio  # each loss's part in LOLP's second moment
        bus_moment = at_bus @ moment
        need = _as_shares(bus_moment / bus_lolp**2 if for_buses else np.sign(bus_moment))
        pull = emphasis * moment * (is_lost @ (need / bus_moment.clip(min=1e-300)))
        pull += (1 - emphasis) * (_as_shares(moment) + _as_shares(moment * squares)) / 2
        deeper = (of_rung @ (pull / ratio)).reshape(shares.shape)[:, ::-1].cumsum(axis=1)[:, ::-1]
        gain = np.divide(deeper, modes.probability, out=np.zeros_like(shares), where=shares > 0)
        shares = _as_shares(shares * np.sqrt(gain)) * shares.sum()
    trust = c.MOST_TRUST * len(pilot.weight) / (len(pilot.weight) + c.HALF_TRUST_LOSSES)
    return _as_shares(trust * _as_shares(shares) + (1 - trust) * mixture.mode_shares)


def _as_shares(amounts: Floats) -> Floats:
    return amounts / (amounts.sum() or 1.0)
