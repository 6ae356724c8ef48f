"""The published structure: components, then buses with a full table over a few parents, then LOL."""

from contextlib import suppress

import numpy as np

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.expert import Expert
from bayesnet_rel.network.learning.losses.growing import Cell, Tests, grow_table
from bayesnet_rel.network.learning.losses.information import information, least_g
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, column_rows
from bayesnet_rel.network.structure.trees import Mode, Split, Tree

PRUNED = "Other losses"
_LAYERED_PARENTS, _FEWEST_PARENTS = 14, 4
_MOST_EXCESS = 1.1
_LEAST_SHIFT = 0.01  # of a component's probability, given the loss, that earns it a place among the parents
_LEAST_BUS_INFORMATION = 0.01  # of the entropy of LOL


def layered_inference(tests: Tests, expert: Expert, prior: Floats) -> Inference:
    """Whatever is not a bus's parent keeps its prior in a loss, so take as many as inference allows.

    But no more than the records can fill: a row of a table that they never reach can inflate P(LOL).
    """
    lolp = tests.records.weight @ tests.records.failed
    counts = [expert.max_parents] if expert.max_parents else range(_LAYERED_PARENTS, _FEWEST_PARENTS - 1, -2)
    for parents in counts:
        inference = Inference(tests.variables, _modes(tests, expert, parents, prior))
        with suppress(TooLargeError):
            if inference.likelihood(Evidence(lost={ANYWHERE: True}), prior) <= _MOST_EXCESS * lolp:
                break
    return inference


def _modes(tests: Tests, expert: Expert, parents: int, prior: Floats) -> list[Mode]:
    """A table for each bus that tells enough about LOL. The other buses share one constant leak."""
    records, variables = tests.records, tests.variables
    everything = np.arange(len(records))
    tally, named = tests.tally(everything), len(variables.buses)
    lolp, bus_lolp = records.weight @ records.failed, records.weight @ records.lost
    is_kept = _information_about_lol(bus_lolp, lolp) >= _LEAST_BUS_INFORMATION * _entropy(lolp)
    kept = sorted({*np.flatnonzero((is_kept & (bus_lolp > 0))[:named]).tolist(), *expert.required})
    is_plain = (tests.variable < len(variables.components)) | (tests.variable >= variables.load_variable)
    mean_mw = (records.weight @ records.shed_mw) / np.where(bus_lolp > 0, bus_lolp, 1)
    modes = []
    for bus in kept:
        root, allowed = (
            Cell.of(tests, everything, column_rows(records.lost, bus), tally),
            expert.allowed(tests, bus) & is_plain,
        )
        required = expert.required.get(bus, ())
        forced = list(dict.fromkeys([*required, *_most_shifted(tests, root, allowed)]))[
            : max(parents, len(required))
        ]
        table, _ = grow_table(tests, root, allowed, parents=max(parents, len(required)), forced=forced)
        if variables.is_plain and records.weight_sq.any():
            table = _per_row(tests, table, everything, 1.0, prior)
        modes.append(Mode(variables.bus_nodes[bus], table, {bus: 1.0}, float(mean_mw[bus])))
    others = np.setdiff1d(np.flatnonzero(bus_lolp), kept)
    kept_served = records.lost[:, kept].sum(axis=1) == 0
    leak = float(records.weight @ (records.failed & kept_served))
    if leak:
        occurs = min(leak / float(records.weight @ kept_served), 1.0)
        takes: dict[int, Tree] = {int(bus): min(float(bus_lolp[bus]) / occurs, 1.0) for bus in others}
        takes.pop(named, None)
        modes.append(Mode(PRUNED, occurs, takes, float(bus_lolp[others] @ mean_mw[others]) / occurs))
    return modes


def _per_row(tests: Tests, tree: Tree, rows: Ints, probability: float, prior: Floats) -> Tree:
    """Importance sampling may reach a row only in its losses. Its known probability then divides them."""
    weight = tests.records.weight
    if not isinstance(tree, Split):
        most = weight[rows].sum() + 3 * np.sqrt(tests.records.weight_sq[rows].sum())
        is_thin = len(rows) and probability > 2 * most
        return tree * float(weight[rows].sum()) / probability if is_thin else tree
    is_high = tests.exceeds(tree.variable, tree.above, rows)
    seen = weight[rows[is_high]].sum() / (weight[rows].sum() or 1)
    high = float(prior[tree.variable] if tree.variable < len(prior) else seen)
    return tree._replace(
        low=_per_row(tests, tree.low, rows[~is_high], probability * (1 - high), prior),
        high=_per_row(tests, tree.high, rows[is_high], probability * high, prior),
    )


def _most_shifted(tests: Tests, root: Cell, allowed: Mask) -> list[int]:
    """The outages and contexts, one test of each, whose probability the loss changes most."""
    candidates, _, g = information(root.tally, root.hit_tally, allowed)
    if not len(root.hits) or not len(candidates):
        return []
    shift = np.abs(
        root.hit_tally[0, candidates] / root.hit_tally[0, -1] - root.tally[0, candidates] / root.tally[0, -1]
    )
    shift = np.round(shift * (g > least_g(len(candidates)) + 4), 9)
    order = candidates[np.argsort(-shift, kind="stable")][: np.count_nonzero(shift > _LEAST_SHIFT)]
    return order[np.sort(np.unique(tests.variable[order], return_index=True)[1])].tolist()


def _entropy(probability: Floats) -> Floats:
    share = np.clip(probability, 1e-300, 1 - 1e-16)
    return -share * np.log(share) - (1 - share) * np.log1p(-share)


def _information_about_lol(bus_lolp: Floats, lolp: Floats) -> Floats:
    served = np.maximum(1 - bus_lolp, 1e-300)
    return _entropy(lolp) - served * _entropy((lolp - bus_lolp) / served)
