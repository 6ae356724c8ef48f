"""Bring a network up to a situation or to unavailabilities that its records know little of."""

from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.fitting import refitted
from bayesnet_rel.network.learning.losses.calibration import calibrated
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.simulation.estimating import Effort, estimate, simulator_of
from bayesnet_rel.network.simulation.exploring import affordable_draws, explore
from bayesnet_rel.network.structure.evidence import Evidence, find_node
from bayesnet_rel.network.structure.records import Records
from bayesnet_rel.network.structure.roots import conditioned
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import whole_number

_LEAK = "Loss at the new rates"
_LEAST_DRAWS = 1000
_MILD_RISE = 2.0  # of an unavailability, which the learnt modes bear without a check


def refined(parts: Parts, evidence: Evidence, draws: int | None, seed: int) -> Parts:
    """Explore states under the evidence, join them to the records, and learn again."""
    origin, variables, old = simulator_of(parts), parts.inference.variables, parts.records
    roots = conditioned(variables, parts.prior, evidence, merged=False)
    if not roots.share.any():
        raise parts.inference.impossible(evidence, parts.prior)
    buses = [bus for bus, is_lost in evidence.lost.items() if is_lost and bus >= 0]
    draws = draws or max(affordable_draws(origin, parts.prior) // 2, _LEAST_DRAWS)
    new, cuts = explore(
        origin, variables, roots, draws, whole_number("seed", seed, least=0) + len(old), buses
    )

    # Both sets of records cover the situation. Each counts by how many of its losses it holds.
    fresh, known = (
        each.effective_samples(each.failed * evidence.likelihoods(each, variables)) for each in (new, old)
    )
    share = 1.0 if parts.about.get("lacks_states") else fresh / (fresh + known) if fresh else 0.0
    sums = evidence.beyond_roots(variables).variables
    on_roots = Evidence(evidence.down, {}, {v: own for v, own in evidence.variables.items() if v not in sums})
    old = old.scaled(1 - share * on_roots.likelihoods(old, variables))
    new = new.scaled(np.full(len(new), share * np.exp(roots.log_probability)))
    records = Records(
        vstack([old.down, new.down], "csr"),
        vstack([old.shed_mw, new.shed_mw], "csr"),
        *(np.r_[getattr(old, name), getattr(new, name)] for name in ("hour", "weight", "weight_sq")),
    )
    given = sorted(each for each, is_down in evidence.down.items() if is_down)
    forced = np.zeros(cuts.shape[1], dtype=np.uint64)
    for each in given:
        forced[each // 64] |= np.uint64(1 << each % 64)
    variables = replace(variables, usual_chance=variables.usual_chances(parts.prior))
    parts = parts._replace(
        inference=Inference(variables, parts.inference.modes),
        records=records.take(np.flatnonzero(records.weight > 1e-150)),
        origin=replace(origin, cuts=np.unique(np.r_[origin.cuts, cuts | forced], axis=0)),
        about={
            **parts.about,
            "refined": [*parts.about.get("refined", ()), given],
            "lacks_states": bool(on_roots and parts.about.get("lacks_states")),
        },
    )
    return parts._replace(inference=refitted(parts, parts.records))


def recalibrated(parts: Parts) -> Parts:
    """Far higher unavailabilities bring in sets of outages that no mode knows. A leak stands for them."""
    variables, records = parts.inference.variables, parts.records
    if not (parts.simulator and parts.simulator.is_quick and variables.usual_chance is not None):
        return parts
    inference = parts.inference
    if inference.modes and inference.modes[-1].name == _LEAK:
        inference = Inference(variables, inference.modes[:-1])
    if (variables.usual_chances(parts.prior) > _MILD_RISE * variables.usual_chance).any():
        effort = Effort(0.007, max_samples=100_000, tuning=0.25)
        lolp = estimate(parts, find_node(variables, LOL), np.array([False, True]), Evidence(), effort)
        shed_mw = records.weight @ records.shed_mw.sum(axis=1) / (records.weight @ records.failed or 1)
        if lolp.value:
            inference = calibrated(inference, parts.prior, lolp, float(shed_mw), _LEAK)
    return parts._replace(inference=inference)
