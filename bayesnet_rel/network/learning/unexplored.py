"""Stand-ins for the states that an enumeration or a search did not reach.

A search keeps mostly failed states. Learnt from as they are, they would describe a system that always fails.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from bayesnet_rel.network.structure.records import Floats, Ints, Records
from bayesnet_rel.network.structure.roots import ratios
from bayesnet_rel.network.structure.variables import Variables
from sampling.states.streams import stream

_MOST_DRAWS, _MOST_OUTAGES = 60_000, 2_000_000
_DONORS = 3000
_DRAWS_AT_A_TIME = 2000


def completed(records: Records, variables: Variables, prior: Floats) -> Records:
    """Exact records plus weighted draws from the rest of the states; any other records as they are.

    A drawn state takes the losses of the largest failed state that it contains, at no lighter a load. If it
    contains none it is served, unless capacity falls short: then it is left out, as its buses are unknown.
    """
    if not records.is_partial:
        return records
    rng, load = stream(0, 1), variables.load
    links, mean = variables.links, variables.mean_probability(prior)
    down, weight = _tilted_draws(records, links.chances(mean), rng)
    down = links.deepest(down)
    hour = rng.choice(len(load.factor), len(weight), p=load.probability / load.probability.sum())
    own, drawn = variables.probabilities(prior), Records(down, down, hour, weight, weight)
    weight = weight * ratios(drawn, variables, np.broadcast_to(mean, own.shape), own)
    keys = rng.integers(1 << 40, size=len(prior))
    is_new = ~np.isin(down @ keys, records.down @ keys) & (weight > 0)
    down, weight, hour = down[is_new], weight[is_new], hour[is_new]
    donor = _donors(records, down, load.factor, hour)
    is_short = variables.reserve.band(links.out(down), hour) > variables.reserve.last_sufficient_band
    kept = np.flatnonzero((donor < len(records)) | ~is_short)
    served = csr_array((1, records.shed_mw.shape[1]))
    return Records(
        down=vstack([records.down, down[kept]], format="csr"),
        shed_mw=vstack([records.shed_mw, served], format="csr")[np.r_[: len(records), donor[kept]]],
        hour=np.r_[records.hour, hour[kept]],
        weight=np.r_[records.weight, weight[kept]],
        weight_sq=np.r_[records.weight_sq, weight[kept] ** 2],
    )


def _tilted_draws(records: Records, prior: Floats, rng: np.random.Generator) -> tuple[csr_array, Floats]:
    """Half from the priors, half with each outage at least as frequent as it is among the losses."""
    losses = records.weight * records.failed
    is_free = (prior > 0) & (prior < 1)
    among_losses = (losses @ records.down) / (losses.sum() or 1)
    tilted = np.where(is_free, np.maximum(np.minimum(among_losses + 0.5 / len(prior), 0.5), prior), prior)
    half = int(min(_MOST_DRAWS, _MOST_OUTAGES / max(tilted.sum(), 1))) // 2
    rows = [
        np.r_[tuple(start + rng.choice(half, rng.binomial(half, p), replace=False) for start, p in pair)]
        for pair in (((0, p), (half, q)) for p, q in zip(prior, tilted, strict=True))
    ]
    columns = np.repeat(np.arange(len(prior)), [len(each) for each in rows])
    down = csr_array(
        (np.ones(len(columns), np.int8), (np.concatenate(rows), columns)), (2 * half, len(prior))
    )
    p, q = np.where(is_free, prior, 0.5), np.where(is_free, tilted, 0.5)
    log_if_up = np.log1p(-q) - np.log1p(-p)
    log_ratio = down @ (np.log(q / p) - log_if_up) + log_if_up.sum()
    return down, np.exp(-np.logaddexp(0, log_ratio).clip(max=600)) / half


def _donors(records: Records, down: csr_array, load_factor: Floats, hour: Ints) -> Ints:
    """For each state the record whose losses it takes, or len(records) if there is none."""
    rows = np.flatnonzero(records.failed)
    sizes = np.diff(records.down.indptr)[rows]
    # The smallest states are the minimal ones, and the heaviest are those most often contained.
    leading = np.union1d(
        np.lexsort((-records.weight[rows], sizes))[:_DONORS], np.argsort(-records.weight[rows])[:_DONORS]
    )
    leading = leading[np.lexsort((load_factor[records.hour[rows[leading]]], sizes[leading]))]
    rows, sizes = rows[leading], sizes[leading]
    members, donor_load = records.down[rows].T.astype(np.float32).toarray(), load_factor[records.hour[rows]]
    donor = np.full(len(hour), len(records))
    for start in range(0, len(hour) if len(rows) else 0, _DRAWS_AT_A_TIME):
        part = slice(start, start + _DRAWS_AT_A_TIME)
        fits = (down[part] @ members == sizes) & (donor_load <= load_factor[hour[part], None])
        donor[part] = np.where(fits.any(axis=1), rows[-1 - fits[:, ::-1].argmax(axis=1)], len(records))
    return donor
