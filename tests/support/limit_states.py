"""Limit states whose probability of failure is known exactly."""

from typing import NamedTuple

import numpy as np
from scipy.stats import binom


class Known(NamedTuple):
    loss: object
    unavailability: np.ndarray
    threshold: float
    probability: float

    @property
    def arguments(self):
        return self.loss, self.unavailability, self.threshold


def k_out_of_n(k, n, unavailability):
    return Known(
        lambda down: down.sum(axis=1), np.full(n, unavailability), k, binom.sf(k - 1, n, unavailability)
    )


def lost_capacity(sizes, unavailability, threshold):
    """The sum of the sizes that are down, whose distribution is a convolution."""
    unavailability, distribution = np.broadcast_to(unavailability, len(sizes)), np.ones(1)
    for size, chance in zip(sizes, unavailability, strict=True):
        distribution = np.convolve(distribution, [1 - chance, *[0] * (size - 1), chance])
    return Known(
        lambda down: down @ np.array(sizes), unavailability, threshold, distribution[threshold:].sum()
    )


def cut_feeders(feeders, circuits, unavailability, threshold):
    """How many feeders have lost all their parallel circuits. Nearly every state ties at 0."""
    return Known(
        lambda down: down.reshape(len(down), feeders, circuits).all(axis=2).sum(axis=1),
        np.full(feeders * circuits, unavailability),
        threshold,
        binom.sf(threshold - 1, feeders, unavailability**circuits),
    )


class Recorded:
    """A loss function that keeps every state it is given, and can be interrupted."""

    def __init__(self, loss, interrupt_after=np.inf):
        self.loss, self.interrupt_after, self.states = loss, interrupt_after, []

    def __call__(self, down):
        if len(self.states) >= self.interrupt_after:
            raise KeyboardInterrupt
        self.states += map(tuple, down.tolist())
        return self.loss(down)
