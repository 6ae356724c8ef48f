"""Subset simulation: a rare failure as a chain of likelier events, each sampled by Markov chains.

A network's loss has many ties, most of all at 0, so no level of loss need split the samples as wanted.
Samples are therefore ordered by loss, then by their number of outages, then by a uniform random number
that belongs to the chain's state. Every level in that order still contains all the failures.
"""

import math
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from cases.errors import InputError, ReliabilityWarning, counted, fraction, whole_number
from opf_rel.states import Down, pack, unpack
from sampling.engine.progress import progress_bar
from sampling.loss_functions.limit_state import LimitState, Loss, none_seen
from sampling.results.estimate import Estimate
from sampling.states.draws import draw
from sampling.states.streams import stream

_RAREST_LEVEL = 1e-12  # the search for a failure ends here
_LARGEST_FLIP_RATE = 0.5  # the uniform proposal
_WANTED_ACCEPTANCE = 0.4
_FEWEST_LINEAGES = 3  # with fewer, the error is itself a guess


@dataclass(frozen=True, eq=False)
class SubsetResult:
    """What `subset_simulation` found. `levels` has each level's `loss`, `probability` and `evaluations`.

    >>> result = subset_simulation(lambda down: down.sum(axis=1), [0.1] * 20, 8)
    >>> result.converged, float(result.levels["loss"].iloc[-1])
    (True, 8.0)
    """

    probability: Estimate
    evaluations: int
    solver_failures: int = field(repr=False)
    converged: bool
    levels: pd.DataFrame = field(repr=False)


class _Samples(NamedTuple):
    down: Down
    loss: NDArray[np.float64]
    tie_break: NDArray[np.float64]  # the number of outages, plus a uniform number
    lineage: NDArray[np.int64]  # the first-level sample that each descends from

    def take(self, rows: NDArray[np.int64]) -> "_Samples":
        return _Samples._make(column[rows] for column in self)


def subset_simulation(
    loss: Loss,
    unavailability: ArrayLike,
    threshold: float,
    seed: int = 0,
    *,
    samples: int = 2000,
    level_probability: float = 0.1,
    progress: bool = True,
) -> SubsetResult:
    """The probability that `loss(down) >= threshold`, by subset simulation with modified Metropolis moves.

    `loss` takes a bool array (states, components), True = out of service, and returns one number for each
    state. Each level has `samples` states, of which the share `level_probability` seeds the next.

    >>> result = subset_simulation(lambda down: down.sum(axis=1), [0.1] * 20, 10)
    >>> result.probability.low < 7.15e-6 < result.probability.high  # the binomial tail
    True
    """
    limit = LimitState(loss, unavailability, threshold)
    samples = whole_number("samples", samples)
    seeds = round(fraction("level_probability", level_probability) * samples)
    if not 2 <= seeds <= 0.9 * samples:
        raise InputError(
            f"level_probability × samples keeps {seeds:,} of {counted(samples, 'sample')} for the next "
            "level. Keep at least 2 and at most 90 %, as with 0.1 × 2000."
        )
    rng = stream(seed, 0)
    states = draw(limit.unavailability, samples, rng)
    down = unpack(states, limit.components)
    levels, reached, flip_rate = [], 1.0, _LARGEST_FLIP_RATE
    with progress_bar("Subset simulation", None, "levels", progress) as bar:
        tie_break = down.sum(axis=1) + rng.random(samples)
        current = _Samples(down, limit.losses(states), tie_break, np.arange(samples))
        while np.sum(current.loss >= limit.threshold) <= seeds and reached > _RAREST_LEVEL:
            order = np.lexsort((current.tie_break, current.loss))
            # The level is the best sample left behind: at the worst one kept, the estimate would run high.
            level = float(current.loss[order[-seeds - 1]]), float(current.tie_break[order[-seeds - 1]])
            reached *= seeds / samples
            levels.append((level[0], reached, limit.evaluations))
            starts = current.take(rng.permutation(order[-seeds:]))
            current, flip_rate = _run_chains(
                limit, starts, level, samples, flip_rate, stream(seed, len(levels))
            )
            bar.update()

    failures = np.bincount(current.lineage[current.loss >= limit.threshold], minlength=samples)
    probability, converged = _estimate(reached, failures)
    levels.append((limit.threshold, probability.value, limit.evaluations))
    table = pd.DataFrame(levels, pd.RangeIndex(1, len(levels) + 1, name="level"))
    table.columns = ["loss", "probability", "evaluations"]
    limit.warn_of_solver_failures()
    return SubsetResult(probability, limit.evaluations, limit.solver_failures, converged, table)


def _run_chains(
    limit: LimitState,
    starts: _Samples,
    level: tuple[float, float],
    samples: int,
    flip_rate: float,
    rng: np.random.Generator,
) -> tuple[_Samples, float]:
    """Move all the chains in step until there are `samples` states above the level."""
    steps, missing = [starts], samples - len(starts.loss)
    while missing:
        chains = steps[-1].take(np.arange(min(len(starts.loss), missing)))
        moved, acceptance = _move(limit, chains, level, flip_rate, rng)
        flip_rate = min(flip_rate * math.exp(acceptance - _WANTED_ACCEPTANCE), _LARGEST_FLIP_RATE)
        steps.append(moved)
        missing -= len(moved.loss)
    return _Samples._make(map(np.concatenate, zip(*steps, strict=True))), flip_rate


def _move(
    limit: LimitState,
    chains: _Samples,
    level: tuple[float, float],
    flip_rate: float,
    rng: np.random.Generator,
) -> tuple[_Samples, float]:
    """One modified Metropolis move of each chain, and the share of them that was accepted."""
    level_loss, level_tie_break = level
    now = np.where(chains.down, limit.unavailability, 1 - limit.unavailability)
    proposed = chains.down ^ (rng.random(now.shape) < flip_rate * np.minimum((1 - now) / now, 1))
    loss = limit.losses(pack(proposed))
    tie_break = proposed.sum(axis=1) + chains.tie_break % 1
    accepted = (loss > level_loss) | ((loss == level_loss) & (tie_break > level_tie_break))
    down, loss = np.where(accepted[:, None], proposed, chains.down), np.where(accepted, loss, chains.loss)
    # Drawing the uniform number again, within the level, keeps a chain that stood still from tying.
    outages = down.sum(axis=1)
    least = np.where(loss == level_loss, np.maximum(level_tie_break - outages, 0), 0)
    return _Samples(down, loss, outages + rng.uniform(least, 1), chains.lineage), float(accepted.mean())


def _estimate(reached: float, failures: NDArray[np.int64]) -> tuple[Estimate, bool]:
    """The probability from the failures in each lineage, and whether its error can be trusted.

    Lineages are nearly independent, so their spread holds the correlation both along chains and between
    levels. The usual formula leaves out the second, and gives too small an error.
    """
    samples = len(failures)
    if not failures.any():
        _warn("No state reached the threshold, so there is only an upper bound. Check the threshold's unit.")
        # Chains can miss a failure that no rising loss leads to: only the first level bounds it.
        return none_seen(samples), False
    value = reached * float(failures.mean())
    stderr = reached * float(failures.std(ddof=1)) / math.sqrt(samples)
    lineages = float(failures.sum() ** 2 / np.sum(failures**2))
    if lineages < _FEWEST_LINEAGES:
        _warn(
            f"The failures descend from about {lineages:.0f} first samples: too few to trust. Raise samples."
        )
    factor = math.exp(stdtrit(max(lineages - 1, 1), 0.975) * stderr / value)  # a product is near lognormal
    return Estimate(value, stderr, value / factor, min(value * factor, 1.0)), lineages >= _FEWEST_LINEAGES


def _warn(message: str) -> None:
    warnings.warn(message, ReliabilityWarning, stacklevel=4)
