"""Merge the states of a node that act alike."""

import numpy as np

from bayesnet_rel.network.structure.records import Floats, Ints


def merged(effect: Floats, mass: Floats, budget: float, most: int) -> Ints:
    """A group for each row of `effect`, by Ward's method: the cheapest merge first, while `budget` lasts.

    A merge costs the variance of the effect that it hides. No more than `most` groups are left.
    """
    scale = np.abs(effect).max(axis=1, keepdims=True).clip(min=1e-300)
    keys = np.c_[np.round(effect / scale, 11), np.round(np.log(scale), 11)] + 0.0
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    centre, mass = effect[first], np.bincount(group, mass).clip(min=1e-150)
    is_gone = np.zeros(len(mass), dtype=bool)

    def costs(row: int) -> Floats:
        cost = np.square(centre - centre[row]).sum(axis=1) * (mass * mass[row] / (mass + mass[row]))
        cost[is_gone] = cost[row] = np.inf
        return cost

    cost = np.array([costs(row) for row in range(len(mass))])
    cheapest = cost.min(axis=1)
    for left in range(len(mass), 1, -1):
        kept = int(cheapest.argmin())
        gone = int(cost[kept].argmin())
        budget -= cheapest[kept]
        if budget < 0 and left <= most:
            break
        centre[kept] = np.average(centre[[kept, gone]], axis=0, weights=mass[[kept, gone]])
        mass[kept] += mass[gone]
        group[group == gone], is_gone[gone] = kept, True
        stale = (cheapest == cost[:, kept]) | (cheapest == cost[:, gone])
        cost[gone] = cost[:, gone] = np.inf
        cost[kept] = cost[:, kept] = costs(kept)
        cheapest = np.minimum(cheapest, cost[kept])
        stale[[kept, gone]] = True
        cheapest[stale & ~is_gone], cheapest[gone] = cost[stale & ~is_gone].min(axis=1), np.inf
    return np.unique(group, return_inverse=True)[1]


def averaged(rows: Floats, mass: Floats, group: Ints) -> tuple[Floats, Floats]:
    """The mean row of each group, and its mass."""
    members = (group == np.arange(group.max() + 1)[:, None]) * mass.clip(min=1e-150)
    return members / members.sum(axis=1, keepdims=True) @ rows, members.sum(axis=1)
