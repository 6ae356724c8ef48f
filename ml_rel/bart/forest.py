"""Sampling the BART posterior with stochtree, under the priors of Chipman, George and McCulloch."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from cases.errors import import_extra
from ml_rel.bart.rules import Rules
from ml_rel.bart.settings import BartSettings
from opf_rel.compiled import Floats
from opf_rel.states import Down

_ALPHA, _BETA = 0.95, 2.0  # a node at depth d splits with probability alpha (1 + d)^-beta
_ORDERED_CATEGORY = 1  # given binary columns as numbers, grow-from-root never splits
_CONSTANT_LEAVES = 0
_LEAST_NOISE = 1e-3  # of the range; a loss that is exactly linear would else get a prior of no width
_FIRST_REGROWTHS = 4  # times as many as in a later round, for a chain that starts from bare roots


class Prior(NamedTuple):
    """The hyperparameters that cross-validation chooses."""

    trees: int
    k: float
    q: float
    nu: float


class Chain(NamedTuple):
    """Where a Markov chain stands."""

    prior: Prior
    forest: str  # as stochtree's JSON
    variance: float  # of the error


def import_stochtree() -> ModuleType:
    return import_extra("stochtree", "bart", "BART")


def targets_for(losses: Floats, threshold: float, margin: float) -> Floats:
    """What the trees are fitted to: the loss above the threshold, with a gap opened at 0.

    A network often loses exactly the threshold, or nothing under a tiny one. Without the gap all those
    states would stay in doubt for ever. An unsolved state, of infinite loss, is put at the threshold.
    """
    excess = np.where(np.isinf(losses), 0.0, losses - threshold)
    return excess + margin * (excess.std() or 1.0) * np.where(excess >= 0, 1, -1)


def variance_priors(down: Down, targets: Floats, prior: Prior) -> tuple[float, float, float]:
    """The variance of a leaf, then the shape and scale of the error variance's inverse gamma prior.

    The range of the targets spans ± k standard deviations of the sum of the trees, and with probability q
    the error is smaller than that of a linear regression.
    """
    span = float(np.ptp(targets)) or abs(float(targets[0])) or 1.0
    design = np.column_stack([np.ones(len(down)), down])
    coefficients, _, rank, _ = np.linalg.lstsq(design.T @ design, design.T @ targets, rcond=1e-10)
    spare = len(down) - rank
    linear = np.sum((targets - design @ coefficients) ** 2) / spare if spare >= 10 else targets.var()
    shape = prior.nu / 2
    scale = max(linear, (_LEAST_NOISE * span) ** 2) * gammaincinv(shape, 1 - prior.q)
    return (span / (2 * prior.k)) ** 2 / prior.trees, shape, float(scale)


def sample_posterior(
    down: Down,
    targets: Floats,
    prior: Prior,
    settings: BartSettings,
    rng: np.random.Generator,
    start: Chain | None = None,
) -> tuple[Rules, Chain]:
    """Draw forests, carrying on the chain of `start` if it has as many trees."""
    stochtree = import_stochtree()
    if start and not (settings.warm_start and start.prior.trees == prior.trees):
        start = None
    leaf_variance, shape, scale = variance_priors(down, targets, prior)
    offset = float(targets.mean())
    varies = down.any(axis=0) & ~down.all(axis=0) | (len(down) == 1)
    dataset, residual = stochtree.Dataset(), stochtree.Residual(targets - offset)
    dataset.add_covariates(down.astype(np.float64))
    noise = stochtree.GlobalModelConfig(start.variance if start else scale / shape)
    config = stochtree.ForestModelConfig(
        num_trees=prior.trees,
        num_observations=len(down),
        feature_types=np.full(down.shape[1], _ORDERED_CATEGORY),
        variable_weights=varies / varies.sum(),
        alpha=_ALPHA,
        beta=_BETA,
        min_samples_leaf=1,
        leaf_model_scale=leaf_variance,
    )
    sampler, forest = stochtree.ForestSampler(dataset, noise, config), stochtree.Forest(prior.trees)
    sampler.prepare_for_sampler(dataset, residual, forest, _CONSTANT_LEAVES, np.zeros(1))
    if start:
        earlier = stochtree.ForestContainer(prior.trees)
        earlier.load_from_json_string(start.forest)
        forest.reset(earlier, 0)
        sampler.reconstitute_from_forest(forest, dataset, residual, True)

    kept, noise_model = stochtree.ForestContainer(prior.trees), stochtree.GlobalVarianceModel()
    generator = stochtree.RNG(int(rng.integers(2**31 - 1)))
    regrowths = settings.regrow * (1 if start else _FIRST_REGROWTHS)
    for sweep in range(-regrowths - settings.burn_in, settings.draws):
        keep, regrow = sweep >= 0, sweep < -settings.burn_in
        sampler.sample_one_iteration(kept, forest, dataset, residual, generator, noise, config, keep, regrow)
        noise.update_global_error_variance(
            noise_model.sample_one_iteration(residual, generator, shape, scale)
        )
    rules = Rules.from_forests(kept, offset)
    return rules, Chain(prior, _last_forest(kept), noise.get_global_error_variance())


def _last_forest(forests: Any) -> str:
    for draw in reversed(range(forests.num_samples() - 1)):
        forests.delete_sample(draw)
    return forests.dump_json_string()
