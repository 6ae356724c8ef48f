"""How wrong a map's labels are, from a few of them checked with the real model."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from opf_rel.compiled import Ints
from sampling.results.estimate import Z_95, Estimate
from som_rel.answers import Answers, Mask

_TAIL = 0.025


@dataclass(frozen=True)
class Audit:
    """What the real model says of the labels, at a cost of `evaluations` solves.

    `missed` (lost, but labelled served) and `false_alarms` are shares of all the states drawn. The answer is
    known for certain in the share `certain`, and the errors in the rest are estimated from a random sample.

    >>> import bayesnet_rel as br, som_rel
    >>> audit = som_rel.cluster(br.load_case("rbts"), solves=40).audit
    >>> audit.certain > 0.99, audit.missed.high < 0.001
    (True, True)
    """

    evaluations: int
    certain: float
    missed: Estimate
    false_alarms: Estimate


def audit_labels(
    answers: Answers, cases: Ints, predicted: Mask, solves: int, rng: np.random.Generator
) -> Audit:
    """Spend at most `solves` on checking `predicted`, which labels states of these cases."""
    before = answers.evaluations
    # One solve of a case that was drawn often settles all its draws, which no random sample could do.
    repeats = np.bincount(cases[~answers.is_solved[cases]])
    commonest = np.argsort(-repeats, kind="stable")[: np.count_nonzero(repeats)]
    answers.lost(commonest if len(commonest) <= solves else commonest[repeats[commonest] > 1][: solves // 2])

    is_certain, left = answers.is_solved[cases], solves - (answers.evaluations - before)
    in_doubt = [np.flatnonzero(~is_certain & (predicted == label)) for label in (False, True)]
    # By the root of their sizes, so that the few states labelled lost still get a sample of their own.
    roots = np.sqrt([len(rows) for rows in in_doubt])
    of_lost = min(round(left * roots[1] / max(roots.sum(), 1)), len(in_doubt[1]))
    errors = []
    for label, rows, size in zip((False, True), in_doubt, (left - of_lost, of_lost), strict=True):
        known = np.count_nonzero(answers.lost(cases[is_certain & (predicted == label)]) != label)
        sample = rng.choice(rows, min(size, len(rows)), replace=False)
        wrong = int(np.count_nonzero(answers.lost(cases[sample]) != label))
        value, low, high = (
            (known + each) / len(cases) for each in _errors_among(len(rows), len(sample), wrong)
        )
        errors.append(_estimate(value, low, high))
    return Audit(answers.evaluations - before, float(is_certain.mean()), *errors)


def audited_lolp(predicted: Mask, audit: Audit) -> Estimate:
    """The share labelled lost, in an interval for the true LOLP that holds both sampling and labelling error.

    The interval is centred on the share as the audit corrects it. Each side adds the errors' own sides in
    quadrature, and is widened if need be to hold the uncorrected value.
    """
    samples, value, missed, alarms = len(predicted), float(predicted.mean()), audit.missed, audit.false_alarms
    centre = min(max(value + missed.value - alarms.value, 0.0), 1.0)
    lost, served = centre * samples, (1 - centre) * samples
    least = betaincinv(lost, served + 1, _TAIL) if lost else 0.0  # Clopper and Pearson's limits
    most = betaincinv(lost + 1, served, 1 - _TAIL) if served else 1.0
    below = math.hypot(centre - least, missed.value - missed.low, alarms.high - alarms.value)
    above = math.hypot(most - centre, missed.high - missed.value, alarms.value - alarms.low)
    return _estimate(value, max(min(centre - below, value), 0.0), min(max(centre + above, value), 1.0))


def _errors_among(states: int, checked: int, wrong: int) -> tuple[float, int, int]:
    """How many of the states are wrong, and exact 95 % limits, if `wrong` of a random `checked` were."""
    if not checked:
        return 0.0, 0, states
    from scipy.stats import hypergeom

    totals = range(wrong, states - (checked - wrong) + 1)
    low = bisect_left(totals, True, key=lambda total: hypergeom.sf(wrong - 1, states, total, checked) > _TAIL)
    end = bisect_left(totals, True, key=lambda total: hypergeom.cdf(wrong, states, total, checked) <= _TAIL)
    value = states * wrong / checked
    return value, min(totals[low], math.floor(value)), max(totals[end - 1], math.ceil(value))


def _estimate(value: float, low: float, high: float) -> Estimate:
    """The standard error follows the longer side, so that the printed ± never hides it."""
    value, low, high = float(value), float(low), float(high)
    return Estimate(value, max(value - low, high - value) / Z_95, low, high)
