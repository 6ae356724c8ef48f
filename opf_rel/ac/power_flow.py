"""Newton's power flow, which knows no limits."""

import numpy as np

from opf_rel.ac.blocks import factorise, slots_of, substitute, zero_matrix
from opf_rel.ac.equations import (
    ANGLE,
    PINNED,
    REACTIVE,
    REAL,
    VOLTAGE,
    Complexes,
    Network,
    empty_flows,
    linearise,
)
from opf_rel.compiled import Floats, allocating

_ITERATIONS = 20
_BALANCED = 1e-8


@allocating
def power_flow(network: Network, net_demand: Complexes, set_point: Floats) -> tuple[bool, Complexes]:
    """Whether it converged from a flat start, and the power into each branch end, (branches, 2).

    A bus whose `set_point` is positive holds that voltage. Reference buses take up the real mismatch.
    """
    buses, branches = len(net_demand), len(network.ends)
    matrix = zero_matrix(buses, network.ends)
    slots, flows, unpriced = slots_of(matrix, network.ends), empty_flows(branches), np.zeros((branches, 2))
    point, residual = np.zeros((buses, 4)), np.zeros((buses, 4))
    for bus in range(buses):
        point[bus, VOLTAGE] = set_point[bus] if set_point[bus] > 0 else 1.0
    for _ in range(_ITERATIONS):
        # With no prices, the optimiser's Newton system is the power flow's Jacobian beside its transpose.
        linearise(network, slots, net_demand, point, unpriced, unpriced, matrix.blocks, residual, flows)
        for bus in network.reference:
            matrix.blocks[bus, REAL, REAL], residual[bus, REAL] = -PINNED, 0.0
        mismatch = 0.0
        for bus in range(buses):
            if set_point[bus] > 0:
                matrix.blocks[bus, VOLTAGE, VOLTAGE] = PINNED
                matrix.blocks[bus, REACTIVE, REACTIVE], residual[bus, REACTIVE] = -PINNED, 0.0
            mismatch += abs(residual[bus, REAL]) + abs(residual[bus, REACTIVE])
        if mismatch < _BALANCED * buses:
            return True, flows.power
        factorise(matrix)
        substitute(matrix, residual)
        for bus in range(buses):
            point[bus, ANGLE] -= residual[bus, ANGLE]
            point[bus, VOLTAGE] -= residual[bus, VOLTAGE]
    return False, flows.power
