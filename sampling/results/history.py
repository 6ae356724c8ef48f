"""How the estimates moved as the samples came in."""

import numpy as np

from opf_rel.compiled import Floats

HISTORY_COLUMNS = ["samples", "lolp", "lolp_stderr", "edns_mw", "edns_stderr"]
_FIRST_COUNT = 64


def within_batch(
    size: int, draws: Floats, weight: Floats, total_mw: Floats, rng: np.random.Generator
) -> list[tuple[float, ...]]:
    """Rows for growing parts of one batch, from its distinct states. An easy study ends with that batch.

    The draws are independent, so any random order is as good as the one they came in.
    """
    lost = np.flatnonzero(total_mw > 0)
    state = np.repeat(lost, draws[lost].astype(np.int64))
    place = rng.permutation(size)[: len(state)]
    counts = np.round(_FIRST_COUNT * 2 ** np.arange(0, np.log2(size / _FIRST_COUNT) - 0.25, 0.5))
    part, each_weight = np.searchsorted(counts, place, "right"), weight[state] / draws[state]
    columns = [counts.astype(np.int64)]
    for terms in (each_weight, each_weight * total_mw[state]):
        mean, squares = (np.bincount(part, terms**k, len(counts) + 1)[:-1].cumsum() / counts for k in (1, 2))
        columns += [mean, np.sqrt((squares - mean**2).clip(min=0) / (counts - 1))]
    return list(zip(*columns, strict=True))
