"""Random streams keyed by seed and batch number, so that results do not depend on who draws them."""

import numpy as np

from cases.errors import whole_number

SAMPLES, TUNING, HOURS = 101, 102, 103  # the first part of a key: what `assess` draws for
PLANNING = 120


def stream(seed: int, *key: int) -> np.random.Generator:
    """The stream for `key` under this seed. Different keys give independent streams."""
    sequence = np.random.SeedSequence(whole_number("seed", seed, least=0), spawn_key=key)
    return np.random.Generator(np.random.PCG64DXSM(sequence))
