"""The tilt for a shortage, and how the cross-entropy method fits any tilt to weighted samples."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import softmax

from opf_rel.compiled import Floats, Ints
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.mixture import Tilt
from sampling.methods.importance.modes import mean_capacity_mw, tilted_by_mw
from sampling.states.problem import Problem

_MOST_UNAVAILABLE = 0.99
_SIGNIFICANT_Z_SQUARED = 6.0
_HALF_TRUST_SAMPLES = 10.0  # with this many effective samples, a fit and the tilt before it count alike


def shortage_tilt(problem: Problem, bands: Bands) -> Tilt:
    """The exponential tilt of units and hours under which capacity and load are equal on average."""
    margin_mw, capacity_mw = problem.timeline.margin_mw(problem.system), mean_capacity_mw(problem)

    with np.errstate(divide="ignore"):
        log_share = np.log(problem.uncertainty.share)

    def surplus_mw(per_mw: float) -> float:
        out_mw = tilted_by_mw(problem, capacity_mw, per_mw) @ capacity_mw
        return softmax(log_share - per_mw * margin_mw) @ margin_mw - out_mw

    per_mw = root_per_mw(surplus_mw, capacity_mw)
    hours = np.bincount(bands.of_hour, softmax(log_share - per_mw * margin_mw)).astype(float)
    return Tilt(tilted_by_mw(problem, capacity_mw, per_mw), defended(hours, bands))


def refitted(
    problem: Problem,
    bands: Bands,
    tilt: Tilt,
    size_mw: Floats,
    outages: csr_array,
    band: Ints,
    weight: Floats,
    effective_samples: float,
) -> Tilt:
    """The tilt moved toward the weighted samples' frequencies, as far as their number warrants.

    Noise in thousands of frequencies would multiply into wild weights. So they are compared with the tilt by
    `size_mw` that has as many MW out, and only clear departures from it are kept.
    """
    share = weight / weight.sum()
    seen = share @ outages
    per_mw = root_per_mw(lambda per_mw: (seen - tilted_by_mw(problem, size_mw, per_mw)) @ size_mw, size_mw)
    smooth = tilted_by_mw(problem, size_mw, per_mw)
    middle = ((seen + smooth) / 2).clip(1e-300, _MOST_UNAVAILABLE)
    z_squared = effective_samples * (seen - smooth) ** 2 / (middle * (1 - middle))
    fitted = smooth + (seen - smooth) * (
        1 - _SIGNIFICANT_Z_SQUARED / np.maximum(z_squared, _SIGNIFICANT_Z_SQUARED)
    )
    trust = 0.9 * effective_samples / (effective_samples + _HALF_TRUST_SAMPLES)
    hours = defended(np.bincount(band, share, len(bands)).astype(float), bands)
    return Tilt(
        within_limits(problem, trust * fitted + (1 - trust) * tilt.unavailability),
        trust * hours + (1 - trust) * tilt.band_probability,
    )


def root_per_mw(falling: Callable[[float], float], size_mw: Floats) -> float:
    """Where a falling function of the tilt per MW reaches 0, within the tilts that make any difference."""
    counted_mw = size_mw[size_mw > 0]
    if not len(counted_mw) or falling(0.0) <= 0:
        return 0.0
    steepest = 30 / float(np.median(counted_mw))
    return steepest if falling(steepest) >= 0 else brentq(falling, 0.0, steepest, rtol=1e-3)


def within_limits(problem: Problem, unavailability: Floats) -> Floats:
    true = problem.unavailability
    return np.where(problem.can_change, np.maximum(unavailability.clip(max=_MOST_UNAVAILABLE), true), true)


def defended(band_probability: Floats, bands: Bands) -> Floats:
    return 0.9 * band_probability / band_probability.sum() + 0.05 * bands.probability + 0.05 / len(bands)
