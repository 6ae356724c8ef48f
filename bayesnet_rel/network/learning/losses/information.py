"""How much each test tells about an event, and whether chance could explain that."""

import math

import numpy as np

from bayesnet_rel.network.structure.records import Floats, Ints, Mask
from opf_rel.compiled import compiled

_TINY = 1e-300


def information(tally: Floats, hit_tally: Floats, allowed: Mask) -> tuple[Ints, Floats, Floats]:
    """The allowed tests that divide the rows, their mutual information with the event, and its G statistic.

    The information is weighted by the rows' probability. G is the lesser of two. In one, each cell of a
    test's table counts in its own effective samples, since importance weights differ between cells by orders
    of magnitude. The other counts draws, so that a few heavy ones prove nothing.
    """
    tests = np.flatnonzero(allowed & (tally[2, :-1] > 0) & (tally[2, :-1] < tally[2, -1]))
    gain, g = np.zeros((2, len(tests)))
    _score(np.ascontiguousarray(tally.T), np.ascontiguousarray(hit_tally.T), tests, gain, g)
    return tests, np.where(np.isfinite(gain), gain, 0), g


def least_g(candidates: int) -> float:
    """What the best of so many tests seldom reaches by chance."""
    return 2 * math.log(max(candidates, 1)) + 2


def leader(gain: Floats) -> int:
    """The first of the best, so that rounding does not choose between equals."""
    return int(np.argmax(gain >= gain.max() * (1 - 1e-9)))


@compiled
def _cells(tally: Floats, hit_tally: Floats, test: int, column: int) -> tuple[float, float, float, float]:
    """One sum over the hits that pass the test and that fail it, then over the misses that do."""
    hits, misses = hit_tally[-1, column], tally[-1, column] - hit_tally[-1, column]
    hits_passing = hit_tally[test, column]
    misses_passing = tally[test, column] - hits_passing
    return hits_passing, hits - hits_passing, misses_passing, misses - misses_passing


@compiled
def _deviance(observed: float, expected: float, excess: float) -> float:
    if observed == 0:
        return max(-excess, 0.0)
    return max(observed * math.log1p(max(excess / max(expected, _TINY), 1e-16 - 1)) - excess, 0.0)


@compiled
def _score(tally: Floats, hit_tally: Floats, tests: Ints, gain: Floats, g: Floats) -> None:
    misses = max(tally[-1, 0] - hit_tally[-1, 0], 0.0)
    shares = hit_tally[-1, 0] / tally[-1, 0], misses / tally[-1, 0]
    draw_shares = hit_tally[-1, 2] / tally[-1, 2], (tally[-1, 2] - hit_tally[-1, 2]) / tally[-1, 2]
    usual_weights = (
        hit_tally[-1, 1] / max(hit_tally[-1, 0], _TINY),
        max(tally[-1, 1] - hit_tally[-1, 1], 0.0) / max(misses, _TINY),
    )
    for place in range(len(tests)):
        sums, squares = _cells(tally, hit_tally, tests[place], 0), _cells(tally, hit_tally, tests[place], 1)
        draws = _cells(tally, hit_tally, tests[place], 2)
        # A difference of sums leaves rounding behind in a cell that is empty.
        weights = (
            max(sums[0], 0.0) * (draws[0] > 0),
            max(sums[1], 0.0) * (draws[1] > 0),
            max(sums[2], 0.0) * (draws[2] > 0),
            max(sums[3], 0.0) * (draws[3] > 0),
        )
        first_excess = weights[0] - (weights[0] + weights[2]) * shares[0]
        first_draw_excess = draws[0] - (draws[0] + draws[2]) * draw_shares[0]
        by_weight = by_draws = 0.0
        for cell in range(4):
            is_miss, side = cell // 2, cell % 2
            sign = 1.0 if is_miss == side else -1.0
            expected = (weights[side] + weights[side + 2]) * shares[is_miss]
            deviance = _deviance(weights[cell], expected, sign * first_excess)
            sample_weight = squares[cell] / weights[cell] if weights[cell] else 0.0
            if (
                sign * first_excess < 0
            ):  # it may hold too little only because its heavy samples were not drawn
                sample_weight = max(sample_weight, usual_weights[is_miss])
            gain[place] += deviance
            by_weight += deviance / max(sample_weight, _TINY)
            expected = (draws[side] + draws[side + 2]) * draw_shares[is_miss]
            by_draws += _deviance(draws[cell], expected, sign * first_draw_excess)
        g[place] = 2 * min(by_weight, by_draws)
