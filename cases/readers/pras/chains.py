"""PRAS gives the chances of failure and of repair in each step; a system has rates in continuous time.

The two are matched so that the process, seen once a step, has exactly PRAS's chances. Their sum is the
chance that the state is drawn anew within a step, which is 1 - exp(-renewal rate × step).
"""

import numpy as np

_LEAST_MEMORY = 1e-6  # steps that are independent would need an infinite rate


def unavailability_by_step(failure: np.ndarray, repair: np.ndarray) -> np.ndarray:
    """(steps, things). PRAS starts from the balance of the first step's chances."""
    renewal = failure + repair
    first = np.divide(failure[0], renewal[0], out=np.zeros(failure.shape[1]), where=renewal[0] > 0)
    down = np.tile(first, (len(failure), 1))
    varies = ((failure != failure[0]) | (repair != repair[0])).any(axis=0)
    if varies.any():
        fails, stays, chance = failure[:, varies], 1 - renewal[:, varies], first[varies]
        for step in range(1, len(down)):
            chance = down[step, varies] = fails[step] + stays[step] * chance
    return down.clip(0, 1)


def repair_time_h(renewal: np.ndarray, unavailability: np.ndarray, step_h: float) -> np.ndarray:
    """From the sum of the two chances. NaN for what is never, or always, down."""
    renewal_per_h = -np.log1p(-renewal.clip(max=1 - _LEAST_MEMORY)) / step_h
    is_uncertain = (unavailability > 0) & (unavailability < 1) & (renewal > 0)
    return 1 / np.where(is_uncertain, renewal_per_h * (1 - unavailability), np.nan)


def hourly_chances(down: np.ndarray, renewal_per_h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chances of failure and repair that give the unavailability `down`, (hours, things).

    Where it changes, so many fail or return at once that the new value holds in that same hour.
    """
    renewal = -np.expm1(-renewal_per_h)
    before = np.vstack([down[:1], down[:-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.where(down > before, (down - before) / (1 - before), 0.0)
        fall = np.where(down < before, (before - down) / before, 0.0)
    return renewal * down + (1 - renewal) * rise, renewal * (1 - down) + (1 - renewal) * fall
