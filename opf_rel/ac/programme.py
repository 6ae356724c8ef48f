"""Least curtailment of an island, written as injections with costs. One per unit of shed load costs 1.

Slack at a prohibitive price gives the programme a solution even where the network has none. An optimum that
uses no slack is an optimum of the programme without it, so the slack distorts nothing.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from opf_rel.ac.equations import Complexes, Network
from opf_rel.ac.grid import Links, Supply
from opf_rel.ac.interior import Injections
from opf_rel.compiled import Floats, allocating

PROHIBITIVE = 1e3
_SLACK_COSTS = 1.0, 100.0  # to absorb and to supply: shedding is the cure for a sag, but hardly for a swell
_MOST_SLACK = 1e3


class Relief(IntEnum):
    """What may be done besides dispatching and shedding. Each includes those before it."""

    NONE = 0
    SHUNTS = 1  # shunts and purely reactive loads may be turned down
    SLACK = 2  # reactive power may be absorbed or supplied at any bus, at a price


class Kind(IntEnum):
    """What an injection stands for."""

    SHED = 0
    REAL = 1
    REACTIVE = 2
    SHUNT = 3
    TRANSFER = 4
    ABSORPTION = 5
    SUPPORT = 6
    REAL_SLACK = 7


class Programme(NamedTuple):
    demand: Complexes  # less any reactive output that cannot be adjusted
    injections: Injections
    kind: np.ndarray


@allocating
def formulate(
    network: Network,
    supply: Supply,
    links: Links,
    demand: Complexes,
    weight: Floats,
    growth: float,
    relief: int,
) -> Programme:
    """A load of which the share s is shed costs its real power × (weight × s + growth × s² / 2)."""
    may_switch = relief >= Relief.SHUNTS.value
    absorption_cost, support_cost = (
        _SLACK_COSTS if relief >= Relief.SLACK.value else (PROHIBITIVE, PROHIBITIVE)
    )
    load = capacity = 0.0
    for bus in range(len(demand)):
        load, capacity = load + demand[bus].real, capacity + supply.pmax[bus]
    running = min(max(load / capacity, 0.1), 0.9)
    fixed = demand.copy()
    rows = []  # kind, bus, source, power, low, high, start, cost
    for bus in range(len(demand)):
        pd, pmax, qmin, qmax = demand[bus].real, supply.pmax[bus], supply.qmin[bus], supply.qmax[bus]
        if abs(pd) > 1e-9 or (may_switch and abs(demand[bus].imag) > 1e-9):
            size = abs(pd) if abs(pd) > 1e-9 else abs(demand[bus].imag)
            cost = weight[bus] if pd > 1e-9 else 0.0
            rows.append((Kind.SHED.value, bus, -1, demand[bus] / size, 0.0, size, 0.2 * size, cost))
        if pmax > 0:
            rows.append((Kind.REAL.value, bus, -1, 1 + 0j, 0.0, pmax, running * pmax, 0.0))
        if qmax - qmin > 1e-9:
            margin = min(0.25 * (qmax - qmin), 1.0)
            start = min(max(0.0, qmin + margin), qmax - margin)
            rows.append((Kind.REACTIVE.value, bus, -1, 1j, qmin, qmax, start, 0.0))
        else:
            fixed[bus] -= 1j * qmin
        if may_switch and network.shunt[bus].imag != 0:
            size = abs(network.shunt[bus].imag)
            power = 1j * network.shunt[bus].imag / size
            rows.append((Kind.SHUNT.value, bus, -1, power, 0.0, size, 0.5 * size, 0.0))
        rows.append((Kind.ABSORPTION.value, bus, -1, -1j, 0.0, _MOST_SLACK, 1.0, absorption_cost))
        rows.append((Kind.SUPPORT.value, bus, -1, 1j, 0.0, _MOST_SLACK, 1.0, support_cost))
    for bus in network.reference:
        rows.append((Kind.REAL_SLACK.value, bus, -1, 1 + 0j, 0.0, _MOST_SLACK, 1.0, PROHIBITIVE))
    for link in range(len(links.ends)):
        source, bus = links.ends[link, 0], links.ends[link, 1]
        low, high = max(links.low[link], -_MOST_SLACK), min(links.high[link], _MOST_SLACK)
        if high > low and source != bus:
            rows.append((Kind.TRANSFER.value, bus, source, 1 + 0j, low, high, (low + high) / 2, 0.0))

    whole, real = np.full((3, len(rows)), 0), np.zeros((5, len(rows)))
    powers, is_shunt = np.zeros(len(rows), np.complex128), np.full(len(rows), False)
    for k, row in enumerate(rows):
        whole[0, k], whole[1, k], whole[2, k], powers[k], real[0, k], real[1, k], real[2, k], real[3, k] = row
        is_shunt[k] = whole[0, k] == Kind.SHUNT.value
        if whole[0, k] == Kind.SHED.value and real[3, k] > 0:
            real[4, k] = growth / real[1, k]
    injections = Injections(whole[1], whole[2], powers, is_shunt, real[0], real[1], real[2], real[3], real[4])
    return Programme(fixed, injections, whole[0])
