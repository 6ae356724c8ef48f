"""The published structure: components, then buses with a full table over a few parents, then LOL."""

import numpy as np

from bayesnet_rel.network.learning.expert import Expert
from bayesnet_rel.network.learning.growing import Cell, Tests, grow_table
from bayesnet_rel.network.structure.records import Floats, column_rows
from bayesnet_rel.network.structure.trees import Mode, Tree

PRUNED = "Other losses"
_LAYERED_PARENTS = 4
_LEAST_BUS_INFORMATION = 0.01  # of the entropy of LOL


def layered_modes(tests: Tests, expert: Expert) -> list[Mode]:
    """A table for each bus that tells enough about LOL. The other buses share one constant leak."""
    records, variables = tests.records, tests.variables
    everything = np.arange(len(records))
    tally, named = tests.tally(everything), len(variables.buses)
    lolp, bus_lolp = records.weight @ records.failed, records.weight @ records.lost
    is_kept = _information_about_lol(bus_lolp, lolp) >= _LEAST_BUS_INFORMATION * _entropy(lolp)
    kept = sorted({*np.flatnonzero((is_kept & (bus_lolp > 0))[:named]).tolist(), *expert.required})
    is_plain = (tests.variable < len(variables.components)) | (tests.variable == variables.load_variable)
    mean_mw = (records.weight @ records.shed_mw) / np.where(bus_lolp > 0, bus_lolp, 1)
    modes = []
    for bus in kept:
        table, _ = grow_table(
            tests,
            Cell.of(tests, everything, column_rows(records.lost, bus), tally),
            expert.allowed(tests, bus) & is_plain,
            parents=expert.max_parents or max(_LAYERED_PARENTS, len(expert.required.get(bus, ()))),
            forced=expert.required.get(bus, ()),
        )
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


def _entropy(probability: Floats) -> Floats:
    share = np.clip(probability, 1e-300, 1 - 1e-16)
    return -share * np.log(share) - (1 - share) * np.log1p(-share)


def _information_about_lol(bus_lolp: Floats, lolp: Floats) -> Floats:
    served = np.maximum(1 - bus_lolp, 1e-300)
    return _entropy(lolp) - served * _entropy((lolp - bus_lolp) / served)
