"""`anr_bart`: the probability of failure from few evaluations of an expensive loss function."""

import math
import warnings
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cases.errors import InputError, ReliabilityWarning, fraction, whole_number
from cases.saved import StrPath
from ml_rel.bart.checkpoint import Checkpoint, Position
from ml_rel.bart.forest import import_stochtree
from ml_rel.bart.learner import OUT_OF_EVALUATIONS, Learner
from ml_rel.bart.population import Population, first_training_size, population_size
from ml_rel.bart.settings import BartSettings, checked_settings
from ml_rel.bart.stopping import Round
from ml_rel.bart.surrogate import BartSurrogate
from sampling.engine.progress import progress_bar
from sampling.loss_functions.limit_state import LimitState, Loss
from sampling.loss_functions.model_loss import ModelLoss
from sampling.results.estimate import Estimate

_SLACK = 1.5  # two independent errors, each within cov, add up to less than this many times cov


@dataclass(frozen=True, eq=False)
class BartResult:
    """What `anr_bart` found.

    The error of `probability` holds both the sampling of the population and `misclassification_stderr`,
    which is the surrogate's. `history` has a row for each round, and `stopped` says why they ended.

    >>> quick = BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> anr_bart(lambda down: down.sum(axis=1), [0.2] * 6, 4, settings=quick).stopped
    'every state evaluated'
    """

    probability: Estimate
    evaluations: int
    samples: int
    converged: bool
    stopped: str = field(repr=False)
    misclassification_stderr: float = field(repr=False)
    solver_failures: int = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    surrogate: BartSurrogate = field(repr=False)


def anr_bart(
    loss: Loss,
    unavailability: ArrayLike,
    threshold: float,
    seed: int = 0,
    *,
    assumed_probability: float = 0.01,
    cov: float = 0.05,
    max_samples: int = 1_000_000,
    max_evaluations: int | None = None,
    population: ArrayLike | None = None,
    settings: BartSettings | None = None,
    checkpoint: StrPath | None = None,
    progress: bool = True,
) -> BartResult:
    """The probability that `loss(down) >= threshold`, by active learning with BART.

    `loss` takes a bool array (states, components), True = out of service, and returns one number for each
    state. The population is sized to reach `cov` at `assumed_probability`, and grows up to `max_samples` if
    the estimate is lower. Your own `population` of random states is used as it is. A run with a
    `checkpoint` file writes it after every batch, and goes on from it when called again, also with a
    higher `max_evaluations` or `max_samples`.

    >>> quick = BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> result = anr_bart(lambda down: down.sum(axis=1), [0.1] * 10, 4, cov=0.1, settings=quick)
    >>> result.probability.low < 0.0128 < result.probability.high  # the binomial tail
    True
    """
    limit, settings = LimitState(loss, unavailability, threshold), checked_settings(settings)
    assumed, cov = fraction("assumed_probability", assumed_probability), fraction("cov", cov)
    seed, max_samples = whole_number("seed", seed, least=0), whole_number("max_samples", max_samples, 100)
    budget = math.inf if max_evaluations is None else whole_number("max_evaluations", max_evaluations)
    given = None if population is None else Population.given(population, limit.unavailability)
    samples = given.samples if given else min(population_size(assumed, cov), max_samples)
    variables = int(np.count_nonzero(limit.unavailability % 1))
    first_size = max(first_training_size(assumed, settings.first_failure_chance, variables), 10)
    if budget < (least := math.ceil(first_size / (1 - settings.audit_share))):
        raise InputError(
            f"max_evaluations must be at least {least:,}, for the first {first_size:,} states "
            "and an audit. Raise it, or raise assumed_probability."
        )
    import_stochtree()

    position, file = Position((samples,), np.empty(0)), None
    if checkpoint is not None:
        arguments = {
            "loss": loss.identity() if isinstance(loss, ModelLoss) else None,
            "unavailability": limit.unavailability,
            "threshold": limit.threshold,
            "seed": seed,
            "assumed_probability": assumed,
            "cov": cov,
            "population": given and np.column_stack([given.states, given.counts.astype(np.uint64)]),
            "choice of settings": asdict(settings),
        }
        file = Checkpoint(checkpoint, arguments, [max_samples, max_evaluations and budget])
        position = file.restore(limit) or position
        if limit.evaluations > budget:
            raise InputError(
                f"{checkpoint} already holds {limit.evaluations:,} evaluations. Raise max_evaluations."
            )
        file.save(position, limit)  # a path that cannot be written is found before any work

    with progress_bar("Active learning", None, "evaluations", progress) as bar:

        def report(row: Round) -> None:
            bar.set_postfix_str(f"probability {row.probability:.3g}", refresh=False)
            bar.update(row.evaluations - bar.n)

        learner = Learner(limit, settings, seed, cov, first_size, max_samples, budget, given, file, report)
        surrogate, history, stopped = learner.run(position)

    probability, samples = surrogate.probability(limit.unavailability), history[-1].samples
    converged = probability.value > 0 and probability.cov <= _SLACK * cov
    if not converged:
        warnings.warn(_shortfall(probability, cov, stopped, bool(given)), ReliabilityWarning, stacklevel=2)
    limit.warn_of_solver_failures()
    return BartResult(
        probability,
        limit.evaluations,
        samples,
        converged,
        stopped,
        surrogate.misclassification_stderr,
        limit.solver_failures,
        pd.DataFrame(history).rename_axis("round"),
        surrogate,
    )


def _shortfall(probability: Estimate, cov: float, stopped: str, is_given: bool) -> str:
    if not probability.value:
        return "No evaluated state reached the threshold, so there is only an upper bound. Check its unit."
    remedy = "Give a larger population" if is_given else "Raise max_samples"
    if stopped == OUT_OF_EVALUATIONS:
        remedy = "Raise max_evaluations"
    return (
        f"The coefficient of variation is {probability.cov:.2g}, well above the {cov:g} asked for. {remedy}."
    )
