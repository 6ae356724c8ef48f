"""When to stop learning: the paper's equations 21 to 23, and a rule on the surrogate's recent mistakes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ml_rel.bart.settings import BartSettings
from opf_rel.compiled import Floats

LEVELLED_OFF, FEW_SURPRISES = "learning levelled off", "few surprises"
_RATES = np.sinh(np.linspace(-9, 9, 2001)) / 1000  # for B: fine near 0, where the rule looks, and out to ±4


class Round(NamedTuple):
    """One fit of the surrogate. The columns of a result's history."""

    evaluations: int
    samples: int
    probability: float
    u_batch: float  # the mean of U′ over the next batch
    u_population: float
    delta: float
    surprises: int  # states of the batch before that the surrogate had on the wrong side


def fit_exponential(deltas: Floats) -> tuple[float, float]:
    """The least-squares curve A·exp(B·i) through `deltas`, as its last value and B."""
    exponents = np.outer(_RATES, np.arange(len(deltas)))
    curves = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    products, squares = (curves * deltas).sum(axis=1), (curves**2).sum(axis=1)
    best = np.argmax(products**2 / squares)
    return float(products[best] / squares[best] * curves[best, -1]), float(_RATES[best])


def has_levelled_off(deltas: Floats, settings: BartSettings) -> bool:
    """Equation 23, with a bound on the size of the relative change in slope.

    That change is exp(−B) − 1. It is positive for a decaying curve, and the printed rule asks for a
    negative one.
    """
    fitted, rate = fit_exponential(deltas)
    is_small = max(deltas[-1], fitted) < settings.delta_tolerance
    return bool(is_small and rate < 0 and math.expm1(-rate) < settings.slope_tolerance)


def reason_to_stop(rounds: Sequence[Round], settings: BartSettings) -> str | None:
    """Why the surrogate has learnt enough, if so, given the rounds since the last audit or enlargement."""
    if len(rounds) < settings.fewest_rounds:
        return None
    if has_levelled_off(np.array([each.delta for each in rounds[1:]]), settings):
        return LEVELLED_OFF
    surprises = sum(each.surprises for each in rounds[-settings.fewest_rounds // 2 :])
    allowed = settings.surprise_tolerance * rounds[-1].probability * rounds[-1].samples
    return FEW_SURPRISES if settings.surprise_tolerance and surprises <= allowed else None
