"""How many states the surrogate still has wrong, from a random audit of those it did not choose.

The states not yet evaluated are ranked by doubt. On each side of the threshold, the chance that the state
of rank r is wrong is taken to be height · (1 + r / scale)^−power, which may fall at once or hardly at all.
The three numbers get a posterior from the audit and from the last batches, which stood at rank 0.
Weighting each audited mistake by its inverse chance of selection would need no model, but with only a few
mistakes left its noise is several times the error that it corrects.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints

Flags = NDArray[np.bool_]
_HEIGHTS = np.geomspace(1e-4, 0.9, 60)
_POWERS = np.array([1.0, 2.0, 3.0])
_SCALES = 30
_USUAL_REACH, _REACH_SPREAD, _REACH_TAIL = 0.4, 0.7, 5  # centre, scale and freedom of a Student's t in logs
_BINS_PER_E_FOLD = 6


class Trials(NamedTuple):
    """States whose side the surrogate predicted before they were evaluated."""

    rank: Ints
    predicted: Flags
    failed: Flags


def choose_audit(counts: Ints, size: int, rng: np.random.Generator) -> Ints:
    """The ranks of `size` states, which occur `counts` times: likelier the more doubtful and common."""
    appeal = counts / (np.arange(len(counts)) + size)
    return np.sort(np.argsort(rng.standard_exponential(len(counts)) / appeal)[:size])


def failure_chances(predicted: Flags, unknown: Ints, trials: Trials, learnt: int) -> tuple[Floats, float]:
    """Each ranked state's chance of failure, and the standard error of the failures among the `unknown`.

    `unknown` is how often each state occurs, or 0 once it is audited. `learnt` is the training set's size.
    """
    chances, variance = predicted.astype(float), 0.0
    bins, trial_bins = _bin(np.arange(len(predicted))), _bin(trials.rank)
    curves, log_prior = _curves(np.bincount(bins, minlength=1), learnt)

    def by_bin(where: Ints, weights: Ints | Flags) -> Floats:
        return np.bincount(where, weights, minlength=curves.shape[1]).astype(float)

    for side in (False, True):
        tried = trials.predicted == side
        wrong = by_bin(trial_bins, tried & (trials.failed != side))
        right = by_bin(trial_bins, tried & (trials.failed == side))
        log_posterior = log_prior + np.log(curves) @ wrong + np.log1p(-curves) @ right
        posterior = np.exp(log_posterior - log_posterior.max())
        posterior /= posterior.sum()
        here = predicted == side
        mistakes = curves @ by_bin(bins, unknown * here)
        # The posterior has a long upper tail, which would make its mean jump with one audited mistake.
        typical = math.expm1(posterior @ np.log1p(mistakes))
        shrinkage = typical / (posterior @ mistakes) if typical else 1.0
        variance += posterior @ (mistakes - typical) ** 2
        variance += posterior @ (curves * (1 - curves)) @ by_bin(bins, unknown**2 * here)
        chances[here] = np.abs(side - shrinkage * (posterior @ curves)[bins[here]])
    return chances, math.sqrt(variance)


def _bin(rank: Ints) -> Ints:
    return (_BINS_PER_E_FOLD * np.log1p(rank)).astype(np.int64)


def _curves(sizes: Ints, learnt: int) -> tuple[Floats, Floats]:
    """The chance of a mistake, (curves, bins of `sizes` states), and each curve's log prior.

    Any height is as likely as another. A curve's reach, the mistakes left for each unit of height, has a
    heavy-tailed prior: on DC models and noisy limit states it lay between 0.3 and 2 training sets.
    """
    ranks = np.expm1((np.arange(len(sizes)) + 0.5) / _BINS_PER_E_FOLD)
    scales = np.geomspace(1, 3 * max(sizes.sum(), learnt), _SCALES)
    shapes = ((1 + ranks / scales[:, None, None]) ** -_POWERS[:, None]).reshape(-1, len(sizes))
    distance = np.log(np.maximum(shapes @ sizes, 1) / (_USUAL_REACH * learnt)) / _REACH_SPREAD
    log_prior = -(_REACH_TAIL + 1) / 2 * np.log1p(distance**2 / _REACH_TAIL)
    return np.multiply.outer(_HEIGHTS, shapes).reshape(-1, len(sizes)), np.tile(log_prior, len(_HEIGHTS))
