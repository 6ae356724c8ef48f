"""The AC power balance in polar form, with its first and second derivatives.

A bus has four unknowns, in this order: angle, voltage, and the prices of its real and reactive balance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints, allocating, compiled

Complexes = NDArray[np.complex128]

ANGLE, VOLTAGE, REAL, REACTIVE = range(4)
PINNED = 1e30  # on the diagonal, this keeps an unknown where it is


class Network(NamedTuple):
    """Energised buses and the branches in service between them, per unit."""

    ends: Ints  # (branches, 2)
    admittance: Complexes  # (branches, 2, 2): at each end, to its own voltage and to the far one
    limit: Floats  # apparent power at either end; inf where unrated
    shunt: Complexes  # power drawn at 1 per unit
    vmin: Floats
    vmax: Floats
    reference: Ints  # a bus in each synchronous area


class Flows(NamedTuple):
    """What enters each end of each branch."""

    power: Complexes  # (branches, 2)
    loading: Floats  # (branches, 2): the square of apparent power over the limit
    slope: Floats  # (branches, 2, 4): of the loading, by angle and voltage at this end and then the far one
    gradient: Complexes  # scratch, for one branch end
    curvature: Floats


@allocating
def empty_flows(branches: int) -> Flows:
    power, gradient = np.zeros((branches, 2), np.complex128), np.zeros(4, np.complex128)
    return Flows(power, np.zeros((branches, 2)), np.zeros((branches, 2, 4)), gradient, np.zeros((4, 4)))


@compiled
def linearise(
    network: Network,
    slots: Ints,
    demand: Complexes,
    point: Floats,
    limit_price: Floats,
    limit_stiffness: Floats,
    blocks: Floats,
    residual: Floats,
    flows: Flows,
) -> None:
    """Fill `blocks`, `residual` and `flows` with the Newton system of the network at `point`, (buses, 4).

    The residual holds the gradient of price × balance, then the balance itself. `limit_price` and
    `limit_stiffness`, (branches, 2), weigh the curvature and the squared slope of each loading.
    """
    ends, admittance, limit = network.ends, network.admittance, network.limit
    power, loading, slope, gradient, curvature = flows
    for slot in range(len(blocks)):
        for i in range(4):
            for j in range(4):
                blocks[slot, i, j] = 0.0
    for bus in range(len(point)):
        voltage, shunt = point[bus, VOLTAGE], network.shunt[bus]
        priced = 2 * (point[bus, REAL] * shunt.real + point[bus, REACTIVE] * shunt.imag)
        residual[bus, ANGLE], residual[bus, VOLTAGE] = 0.0, priced * voltage
        residual[bus, REAL] = demand[bus].real + shunt.real * voltage * voltage
        residual[bus, REACTIVE] = demand[bus].imag + shunt.imag * voltage * voltage
        blocks[bus, VOLTAGE, VOLTAGE] = priced
        blocks[bus, REAL, VOLTAGE] = 2 * shunt.real * voltage
        blocks[bus, REACTIVE, VOLTAGE] = 2 * shunt.imag * voltage
    for bus in network.reference:
        blocks[bus, ANGLE, ANGLE] = PINNED

    for branch in range(len(ends)):
        angle = point[ends[branch, 0], ANGLE] - point[ends[branch, 1], ANGLE]
        turn, slot, per_limit = complex(np.cos(angle), np.sin(angle)), slots[branch], 1 / limit[branch] ** 2
        for end in range(2):
            near, far = ends[branch, end], ends[branch, 1 - end]
            v_near, v_far = point[near, VOLTAGE], point[far, VOLTAGE]
            own, mutual = (
                admittance[branch, end, 0].conjugate(),
                admittance[branch, end, 1].conjugate() * turn,
            )
            turn = turn.conjugate()
            flow = (own * v_near + mutual * v_far) * v_near
            gradient[0] = 1j * mutual * (v_near * v_far)
            gradient[1] = own * (2 * v_near) + mutual * v_far
            gradient[2] = -gradient[0]
            gradient[3] = mutual * v_near
            power[branch, end] = flow
            price = complex(point[near, REAL], -point[near, REACTIVE])
            residual[near, REAL] += flow.real
            residual[near, REACTIVE] += flow.imag
            for i in range(2):
                residual[near, i] += (price * gradient[i]).real
                residual[far, i] += (price * gradient[2 + i]).real
                blocks[near, REAL, i] += gradient[i].real
                blocks[near, REACTIVE, i] += gradient[i].imag
                if near > far:
                    blocks[slot, REAL, i] += gradient[2 + i].real
                    blocks[slot, REACTIVE, i] += gradient[2 + i].imag
                else:
                    blocks[slot, i, REAL] += gradient[2 + i].real
                    blocks[slot, i, REACTIVE] += gradient[2 + i].imag

            weight = 2 * per_limit * limit_price[branch, end]
            price += weight * flow.conjugate()
            cosine, sine = (price * mutual).real, -(price * mutual).imag
            curvature[0, 0] = curvature[2, 2] = -cosine * v_near * v_far
            curvature[1, 0], curvature[1, 1] = sine * v_far, 2 * (price * own).real
            curvature[2, 0], curvature[2, 1] = cosine * v_near * v_far, -sine * v_far
            curvature[3, 0], curvature[3, 1] = sine * v_near, cosine
            curvature[3, 2], curvature[3, 3] = -sine * v_near, 0.0
            if per_limit > 0:
                loading[branch, end] = (flow.real**2 + flow.imag**2) * per_limit
                for i in range(4):
                    slope[branch, end, i] = 2 * per_limit * (flow.conjugate() * gradient[i]).real
                    stiff = limit_stiffness[branch, end] * slope[branch, end, i]
                    for j in range(i + 1):
                        curvature[i, j] += weight * (gradient[i].conjugate() * gradient[j]).real
                        curvature[i, j] += stiff * slope[branch, end, j]
            for i in range(2):
                for j in range(i + 1):
                    blocks[near, i, j] += curvature[i, j]
                    blocks[far, i, j] += curvature[2 + i, 2 + j]
                for j in range(2):
                    blocks[slot, i, j] += curvature[2 + i, j] if far > near else curvature[2 + j, i]
    for bus in range(len(point)):
        for i in range(4):
            for j in range(i):
                blocks[bus, j, i] = blocks[bus, i, j]
