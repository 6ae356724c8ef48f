import numpy as np
import pandas as pd
import pytest

from sampling.states.state_index import StateIndex


@pytest.mark.parametrize("rows", [1, 65, 5000, 300_001])  # the last outgrows the cache, and so reads ahead
def test_pairs_are_numbered_in_the_order_of_their_first_appearance(rows):
    rng, index = np.random.default_rng(rows), StateIndex(2)
    states, hour = rng.integers(0, 300, (rows, 2)).astype(np.uint64), rng.integers(0, 3, rows)
    numbers = np.concatenate(
        [index.add(states[part], hour[part]) for part in np.array_split(np.arange(rows), 3)]
    )
    assert np.array_equal(
        numbers, pd.factorize((states[:, 0] * 300 + states[:, 1]).astype(int) * 3 + hour)[0]
    )
    held, held_hour = index.since(0)
    assert np.array_equal(held[numbers], states) and np.array_equal(held_hour[numbers], hour)
