"""The minimal sets of outages behind a loss."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.evidence import Evidence
from bayesnet_rel.network.inference import Circuit, Inference
from bayesnet_rel.network.records import Floats, Records

_STARTS = 1000
_MATTERS = 0.5  # an outage belongs to a set if the loss is less than this much as likely without it


def minimal_sets(inference: Inference, prior: Floats, records: Records, bus: int, top: int) -> pd.DataFrame:
    """Shrink the heaviest recorded losses to minimal sets, and weigh those in the network."""
    variables, evidence = inference.variables, Evidence(lost={bus: True})
    total = inference.likelihood(evidence, prior)
    if not total:
        raise evidence.impossible(variables)
    rows = np.flatnonzero(evidence.matches(records, variables))
    rows = rows[np.argsort(-records.weight[rows], kind="stable")[: max(_STARTS, 20 * top)]]
    down, chance = _shrunk(inference.circuit(evidence.lost), records.down[rows], prior)
    found = {
        tuple(members.tolist()): (float(prior[members].prod()), float(each))
        for members, each in zip(np.split(down.indices, down.indptr[1:-1]), chance, strict=False)
        if each * prior[members].prod() > 0
    }
    leading = sorted(found, key=lambda members: (-found[members][0] * found[members][1], members))
    table = []
    for members in leading[: 2 * top + 2]:
        probability, alone = found[members]
        if members:
            given_down = inference.likelihood(Evidence(dict.fromkeys(members, True), evidence.lost), prior)
        else:
            given_down = min(np.float64(alone), total)  # every state holds the empty set
        names = tuple(variables.components[each] for each in members)
        table.append((names, min(float(probability * given_down / total), 1.0), probability, alone))
    table.sort(key=lambda row: -float(f"{row[1]:.9e}"))
    frame = pd.DataFrame(table[:top], columns=["out", "share", "probability", "loss_probability"])
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="rank"))


def _shrunk(circuit: Circuit, down: csr_array, prior: Floats) -> tuple[csr_array, Floats]:
    """Restore one outage of every row at a time, the rarest first, wherever the loss does not need it."""
    chance = circuit.in_states(down)
    down, chance = down[chance > 0], chance[chance > 0]
    entries = -1
    while down.nnz != entries:
        entries, sizes = down.nnz, np.diff(down.indptr)
        rarest_first = np.lexsort((prior[down.indices], np.repeat(np.arange(len(sizes)), sizes)))
        for turn in range(sizes.max(initial=0)):
            rows = np.flatnonzero(sizes > turn)
            tried = rarest_first[down.indptr[rows] + turn]
            down.data[tried] = 0
            trial = down[rows]
            trial.eliminate_zeros()
            without = circuit.in_states(trial)
            is_needed = without < _MATTERS * chance[rows]
            down.data[tried[is_needed]] = 1
            chance[rows[~is_needed]] = without[~is_needed]
        down.eliminate_zeros()
    return down, chance
