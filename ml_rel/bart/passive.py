"""The baselines for active learning: a surrogate trained once, on states chosen at random."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cases.errors import InputError, counted, unknown_name, whole_number
from ml_rel.bart.forest import import_stochtree, sample_posterior, targets_for
from ml_rel.bart.population import Population
from ml_rel.bart.settings import BartSettings, checked_settings
from ml_rel.bart.tuning import best_prior
from opf_rel.compiled import Floats
from opf_rel.states import Down, Packed, unpack
from sampling.loss_functions.limit_state import LimitState, Loss, none_seen
from sampling.results.estimate import Estimate
from sampling.states.draws import draw
from sampling.states.streams import stream

_Fit = tuple[Callable[[Packed], Floats], dict[str, object]]  # the prediction, and what was chosen for it
_SAMPLES, _FEWEST_EVALUATIONS = 40_000, 50
_LONGER_CHAIN = 10  # a passive fit has one chain, where active learning carries one through all its rounds
_ARCHITECTURES = {
    "hidden_layer_sizes": [(width,) * depth for width in (16, 32, 64) for depth in (1, 2, 4)],
    "activation": ["relu", "tanh"],
    "alpha": [0.01, 0.1, 1.0],
}
_ARCHITECTURES_TRIED = 8


@dataclass(frozen=True, eq=False)
class PassiveResult:
    """What `passive_surrogate` found. `crude` is the estimate from the training states alone.

    The error of `probability` is its distance from `crude` together with the error of `crude`, since a
    passive surrogate is biased. `hyperparameters` are those that cross-validation chose.

    >>> quick = BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> result = passive_surrogate(lambda down: down.sum(1), [0.2] * 9, 4, evaluations=50, settings=quick)
    >>> result.evaluations
    50
    """

    probability: Estimate
    evaluations: int
    crude: Estimate
    solver_failures: int = field(repr=False)
    hyperparameters: dict[str, object] = field(repr=False)


def passive_surrogate(
    loss: Loss,
    unavailability: ArrayLike,
    threshold: float,
    seed: int = 0,
    *,
    evaluations: int,
    model: str = "bart",
    population: ArrayLike | None = None,
    settings: BartSettings | None = None,
) -> PassiveResult:
    """The probability that `loss(down) >= threshold`, from a "bart" or "mlp" model of random states.

    This is a baseline: `anr_bart` does better with as many `evaluations`, and has the same other arguments.
    Without a `population`, 40,000 states are drawn. Of `settings`, "mlp" uses `folds` and `margin`.

    >>> quick = BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> result = passive_surrogate(lambda down: down.sum(1), [0.2] * 9, 4, evaluations=99, settings=quick)
    >>> result.probability.low < 0.0856 < result.probability.high  # the binomial tail
    True
    """
    limit, settings = LimitState(loss, unavailability, threshold), checked_settings(settings)
    evaluations, rng = whole_number("evaluations", evaluations, _FEWEST_EVALUATIONS), stream(seed)
    if not isinstance(model, str) or model not in _MODELS:
        raise unknown_name("model", model, _MODELS)
    if model == "bart":
        import_stochtree()
    if population is None:
        pool = Population.of(draw(limit.unavailability, _SAMPLES, rng))
    else:
        pool = Population.given(population, limit.unavailability)
    if evaluations >= len(pool.counts):
        raise InputError(
            f"The population has only {counted(len(pool.counts), 'distinct state')}, so {evaluations:,} "
            "evaluations leave nothing to predict. Ask for fewer, or give a larger population."
        )

    shuffled = rng.permutation(np.repeat(np.arange(len(pool.counts)), pool.counts))
    firsts = np.sort(np.unique(shuffled, return_index=True)[1])
    rows, drawn = shuffled[firsts[:evaluations]], shuffled[: firsts[evaluations]]
    targets = targets_for(limit.losses(pool.states[rows]), limit.threshold, settings.margin)
    predict, chosen = _MODELS[model](unpack(pool.states[rows], limit.components), targets, settings, rng)
    fails = predict(pool.states) >= 0
    fails[rows] = targets >= 0
    limit.warn_of_solver_failures()

    value, share = int(pool.counts @ fails) / pool.samples, float(fails[drawn].mean())
    if share:
        crude = Estimate.from_stderr(share, math.sqrt(share * (1 - share) / len(drawn)), most=1)
        probability = Estimate.from_stderr(value, math.hypot(value - share, crude.stderr), most=1)
    else:
        probability = crude = none_seen(len(drawn))
    return PassiveResult(probability, limit.evaluations, crude, limit.solver_failures, chosen)


def _fit_bart(down: Down, targets: Floats, settings: BartSettings, rng: np.random.Generator) -> _Fit:
    prior, chain = best_prior(down, targets, settings, rng), None
    for _ in range(_LONGER_CHAIN if settings.warm_start else 1):
        rules, chain = sample_posterior(down, targets, prior, settings, rng, chain)
    return lambda states: rules.predict(states)[0], prior._asdict()


def _fit_mlp(down: Down, targets: Floats, settings: BartSettings, rng: np.random.Generator) -> _Fit:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.model_selection import RandomizedSearchCV
    from sklearn.neural_network import MLPRegressor

    seed, centre, spread = int(rng.integers(2**31)), targets.mean(), targets.std() or 1.0
    network = MLPRegressor(learning_rate_init=0.005, early_stopping=True, random_state=seed)
    search = RandomizedSearchCV(
        network,
        _ARCHITECTURES,
        n_iter=_ARCHITECTURES_TRIED,
        scoring="neg_mean_squared_error",
        cv=settings.folds,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a slow architecture just loses the search
        search.fit(down.astype(np.float32), ((targets - centre) / spread).astype(np.float32))

    def predict(states: Packed) -> Floats:
        return centre + spread * search.predict(unpack(states, down.shape[1]).astype(np.float32))

    return predict, search.best_params_


_MODELS = {"bart": _fit_bart, "mlp": _fit_mlp}
