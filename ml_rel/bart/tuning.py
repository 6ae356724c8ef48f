"""The choice of BART's prior by cross-validation."""

import itertools
import math
from functools import cache

import numpy as np

from ml_rel.bart.forest import Prior, sample_posterior
from ml_rel.bart.settings import BartSettings
from opf_rel.compiled import Floats
from opf_rel.states import Down, pack


def best_prior(down: Down, targets: Floats, settings: BartSettings, rng: np.random.Generator) -> Prior:
    """The prior with the least squared error out of sample, on the same folds for all."""
    grid = {name: getattr(settings, name) for name in Prior._fields}
    best = Prior._make(choices[0] for choices in grid.values())
    if math.prod(map(len, grid.values())) == 1 or len(down) < 2 * settings.folds:
        return best
    fold = rng.permutation(len(down)) % settings.folds

    @cache
    def squared_error(prior: Prior) -> float:
        total = 0.0
        for held in (fold == each for each in range(settings.folds)):
            rules, _ = sample_posterior(down[~held], targets[~held], prior, settings, rng)
            total += float(np.sum((rules.predict(pack(down[held]))[0] - targets[held]) ** 2))
        return total

    if settings.full_grid:
        return min(map(Prior._make, itertools.product(*grid.values())), key=squared_error)
    # Each hyperparameter moves along its values while the error falls. The number of trees comes last, so
    # that the others are tried on the smallest, quickest forest.
    for name, choices in reversed(grid.items()):
        for candidate in (best._replace(**{name: choice}) for choice in choices[1:]):
            if squared_error(candidate) >= squared_error(best):
                break
            best = candidate
    return best
