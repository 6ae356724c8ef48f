"""A primal-dual interior-point method for the cheapest injections that balance an AC network.

Injections and branch limits are eliminated from each Newton system, which leaves a 4 × 4 block for each bus.
The bounded unknowns lie in one vector: voltages, then injections, then the loading of each rated branch end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opf_rel.ac.blocks import Matrix, factorise, slots_of, substitute, zero_matrix
from opf_rel.ac.equations import (
    ANGLE,
    REACTIVE,
    REAL,
    VOLTAGE,
    Complexes,
    Flows,
    Network,
    empty_flows,
    linearise,
)
from opf_rel.compiled import Floats, Ints, allocating, compiled


class Injections(NamedTuple):
    """What can be adjusted. An amount u injects u × `power` at `bus`, for cost × u + growth × u² / 2."""

    bus: Ints
    source: Ints  # the bus that the real power is taken from, as by a DC line, or -1
    power: Complexes
    is_shunt: NDArray[np.bool_]  # then the power goes with the square of the voltage
    low: Floats
    high: Floats
    start: Floats
    cost: Floats
    growth: Floats


class Tactic(NamedTuple):
    """How boldly to iterate."""

    barrier: float  # its first value
    least_centring: float  # the barrier falls to no less than this share of the mean complementarity
    corrector: float  # weight of Mehrotra's second-order term
    longest_turn: float  # of the angle across any branch in one step, in radians
    iterations: int
    gap: float = 2e-7  # the duality gap that counts as closed, for a small cost


class _Bounded(NamedTuple):
    value: Floats
    below: Floats  # distance to the lower bound, kept apart from the value so that it has full precision
    above: Floats
    below_price: Floats
    above_price: Floats
    stiffness: Floats  # second derivative of the barrier and the cost
    pull: Floats  # first derivative of the barrier
    step: Floats
    below_price_step: Floats
    above_price_step: Floats


BALANCED = 1e-6  # largest mismatch, per unit
NEGLIGIBLE_COST = 1e-5  # no cost is negative, so a balanced point this cheap is optimal
_STATIONARY = 1e-5
_LEAST_LOADING = -100.0  # never reached: it gives every unknown two bounds


@allocating
def minimise(
    network: Network, demand: Complexes, injections: Injections, tactic: Tactic, hopeless_cost: float
) -> tuple[bool, Floats, Floats, int]:
    """Whether a local optimum was found from a flat start; angles, voltages and prices; and the amounts.

    The search ends early once the optimum plainly uses an injection that costs `hopeless_cost` or more.
    """
    buses, branches, count = len(demand), len(network.ends), len(injections.bus)
    matrix, slots, link_slots = _structure(network, injections)
    rated = np.flatnonzero(network.limit < np.inf)
    bounded = _starting_point(network, injections, len(rated), tactic.barrier)
    value, first_end = bounded.value, buses + count
    point, residual, step = np.zeros((buses, 4)), np.zeros((buses, 4)), np.zeros((buses, 4))
    blocks = matrix.blocks
    limit_price, limit_stiffness = np.zeros((branches, 2)), np.zeros((branches, 2))
    flows, columns, slope = empty_flows(branches), np.zeros((count, 4)), np.zeros(count)
    damping = last_damping = 0.0
    for iteration in range(tactic.iterations):
        gap = _stiffen(bounded)
        for bus in range(buses):
            point[bus, VOLTAGE] = value[bus]
        for index in range(2 * len(rated)):
            k, branch, end = first_end + index, rated[index // 2], index % 2
            limit_price[branch, end] = bounded.above_price[k] - bounded.below_price[k]
            limit_stiffness[branch, end] = bounded.stiffness[k]
        linearise(network, slots, demand, point, limit_price, limit_stiffness, blocks, residual, flows)
        _eliminate(injections, link_slots, bounded, point, damping, blocks, residual, columns, slope)

        mismatch, tilt = _errors(network, rated, bounded, point, residual, slope, flows, step)
        cost = hopeless = 0.0
        for k in range(count):
            cost += injections.cost[k] * value[buses + k]
            hopeless += injections.cost[k] * value[buses + k] * (injections.cost[k] >= hopeless_cost)
        if not np.isfinite(mismatch + tilt + gap):
            break
        is_optimal = cost < NEGLIGIBLE_COST or (gap < tactic.gap * (1 + 10 * cost) and tilt < _STATIONARY)
        is_hopeless = hopeless > 10 * gap + 1e-3 and mismatch < 1e-5 and tilt < 1e-4
        if (mismatch < BALANCED and is_optimal) or is_hopeless:
            return True, point, value[buses:first_end], iteration

        if factorise(matrix) != 2 * buses:  # the step would not lead downhill
            damping = max(1e-6, last_damping / 4) if damping == 0 else damping * 10
            continue
        last_damping, damping = damping if damping else last_damping, 0.0
        barrier = primal = dual = 0.0
        for stage in range(2):  # Mehrotra's predictor, then the corrector
            _aim(bounded, barrier, stage * tactic.corrector * min(primal, dual))
            _direction(network, injections, rated, matrix, residual, columns, slope, flows, bounded, step)
            primal, dual, reached = _step_lengths(bounded)
            centring = min(1.0, max(tactic.least_centring, (reached / gap) ** 2))
            barrier = max(centring * gap, 0.3 * tactic.gap * (1 + 10 * cost)) / (2 * len(value))
        for branch in range(branches):
            turn = abs(step[network.ends[branch, 0], ANGLE] - step[network.ends[branch, 1], ANGLE])
            primal = min(primal, tactic.longest_turn / turn)
        _advance(bounded, primal, dual)
        for bus in range(buses):
            point[bus, ANGLE] += primal * step[bus, ANGLE]
            point[bus, REAL] += dual * step[bus, REAL]
            point[bus, REACTIVE] += dual * step[bus, REACTIVE]
    return False, point, value[buses:first_end], iteration


@allocating
def _structure(network: Network, injections: Injections) -> tuple[Matrix, Ints, Ints]:
    """The Newton matrix, and the slots of the branches and of the injections that have a source."""
    edges = len(network.ends)
    ends = np.full((edges + len(injections.bus), 2), 0)
    for branch in range(edges):
        ends[branch, 0], ends[branch, 1] = network.ends[branch, 0], network.ends[branch, 1]
    for k in range(len(injections.bus)):
        if injections.source[k] >= 0:
            ends[edges, 0], ends[edges, 1] = injections.bus[k], injections.source[k]
            edges += 1
    matrix = zero_matrix(len(network.shunt), ends[:edges])
    slots = slots_of(matrix, ends[:edges])
    return matrix, slots, slots[len(network.ends) :]


@allocating
def _starting_point(network: Network, injections: Injections, rated: int, barrier: float) -> _Bounded:
    buses, count = len(network.vmin), len(injections.bus)
    rows = np.zeros((10, buses + count + 2 * rated))
    for k in range(rows.shape[1]):
        low, high, value, cost = _LEAST_LOADING, 1.0, 0.0, 0.0
        if k < buses:
            low, high = network.vmin[k], network.vmax[k]
            value = min(max(1.0, 0.75 * low + 0.25 * high), 0.25 * low + 0.75 * high)
        elif k < buses + count:
            low, high, cost = (
                injections.low[k - buses],
                injections.high[k - buses],
                injections.cost[k - buses],
            )
            value = injections.start[k - buses]
            if cost > 0:
                value = min(value, low + barrier / cost)
        rows[0, k], rows[1, k], rows[2, k] = value, value - low, high - value
        rows[3, k], rows[4, k] = barrier / (value - low), barrier / (high - value)
    return _Bounded(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7], rows[8], rows[9])


@compiled
def _stiffen(bounded: _Bounded) -> float:
    """Set the barrier's stiffness, and return the duality gap."""
    _, below, above, below_price, above_price, stiffness = bounded[:6]
    gap = 0.0
    for k in range(len(below)):
        stiffness[k] = below_price[k] / below[k] + above_price[k] / above[k]
        gap += below_price[k] * below[k] + above_price[k] * above[k]
    return gap


@compiled
def _eliminate(
    injections: Injections,
    link_slots: Ints,
    bounded: _Bounded,
    point: Floats,
    damping: float,
    blocks: Floats,
    residual: Floats,
    columns: Floats,
    slope: Floats,
) -> None:
    """Fold the injections into the Newton system, keeping each one's column and the slope of its net cost."""
    buses, link, value, stiffness = len(point), 0, bounded.value, bounded.stiffness
    for bus in range(buses):
        blocks[bus, ANGLE, ANGLE] += damping
        blocks[bus, VOLTAGE, VOLTAGE] += damping + stiffness[bus]
    for k in range(len(slope)):
        bus, source, power, amount = (
            injections.bus[k],
            injections.source[k],
            injections.power[k],
            value[buses + k],
        )
        worth = point[bus, REAL] * power.real + point[bus, REACTIVE] * power.imag
        if injections.is_shunt[k]:
            voltage = point[bus, VOLTAGE]
            columns[k, VOLTAGE] = -2 * voltage * worth
            residual[bus, VOLTAGE] -= 2 * voltage * worth * amount
            blocks[bus, VOLTAGE, VOLTAGE] -= 2 * worth * amount
            for i, part in ((REAL, power.real), (REACTIVE, power.imag)):
                blocks[bus, i, VOLTAGE] -= 2 * voltage * part * amount
                blocks[bus, VOLTAGE, i] -= 2 * voltage * part * amount
            power, worth = power * voltage * voltage, worth * voltage * voltage
        columns[k, REAL], columns[k, REACTIVE] = -power.real, -power.imag
        residual[bus, REAL] -= power.real * amount
        residual[bus, REACTIVE] -= power.imag * amount
        slope[k] = injections.cost[k] + injections.growth[k] * amount - worth
        stiffness[buses + k] += injections.growth[k]
        give = 1 / stiffness[buses + k]
        for i in range(VOLTAGE, 4):
            for j in range(VOLTAGE, 4):
                blocks[bus, i, j] -= columns[k, i] * columns[k, j] * give
        if source >= 0:
            residual[source, REAL] += amount
            slope[k] += point[source, REAL]
            blocks[source, REAL, REAL] -= give
            blocks[link_slots[link], REAL, REAL] += give
            link += 1


@compiled
def _errors(
    network: Network,
    rated: Ints,
    bounded: _Bounded,
    point: Floats,
    residual: Floats,
    slope: Floats,
    flows: Flows,
    gradient: Floats,
) -> tuple[float, float]:
    """The largest error in the constraints, and in stationarity as a share of the largest price."""
    buses, below_price, above_price = len(point), bounded.below_price, bounded.above_price
    mismatch, tilt, dearest = 0.0, 0.0, 1.0
    for bus in range(buses):
        gradient[bus, ANGLE] = residual[bus, ANGLE]
        gradient[bus, VOLTAGE] = residual[bus, VOLTAGE] + above_price[bus] - below_price[bus]
        mismatch = max(abs(residual[bus, REAL]) + abs(residual[bus, REACTIVE]), mismatch)
        dearest = max(dearest, abs(point[bus, REAL]), abs(point[bus, REACTIVE]))
    for k in range(len(slope)):
        tilt = max(tilt, abs(slope[k] + above_price[buses + k] - below_price[buses + k]))
    for index in range(2 * len(rated)):
        k, branch, end = buses + len(slope) + index, rated[index // 2], index % 2
        mismatch = max(mismatch, abs(flows.loading[branch, end] - bounded.value[k]))
        for i in range(4):
            bus = network.ends[branch, end ^ (i // 2)]
            gradient[bus, i % 2] += (above_price[k] - below_price[k]) * flows.slope[branch, end, i]
    for bus in range(buses):
        tilt = max(tilt, abs(gradient[bus, ANGLE]), abs(gradient[bus, VOLTAGE]))
    return mismatch, tilt / dearest


@compiled
def _aim(bounded: _Bounded, barrier: float, corrector: float) -> None:
    """Set the pull toward this barrier. The price steps hold the prices aimed at until `_step_lengths`."""
    _, below, above, _, _, _, pull, step, below_step, above_step = bounded
    for k in range(len(pull)):
        below_step[k] = (barrier - corrector * step[k] * below_step[k]) / below[k]
        above_step[k] = (barrier + corrector * step[k] * above_step[k]) / above[k]
        pull[k] = above_step[k] - below_step[k]


@compiled
def _direction(
    network: Network,
    injections: Injections,
    rated: Ints,
    factors: Matrix,
    residual: Floats,
    columns: Floats,
    slope: Floats,
    flows: Flows,
    bounded: _Bounded,
    step: Floats,
) -> None:
    """Solve for the Newton step of the buses' unknowns, and recover that of the eliminated ones."""
    buses, count, ends = len(step), len(slope), network.ends
    pull, stiffness, change = bounded.pull, bounded.stiffness, bounded.step
    for bus in range(buses):
        for i in range(4):
            step[bus, i] = -residual[bus, i]
        step[bus, VOLTAGE] -= pull[bus]
    for k in range(count):
        change[buses + k] = free = -(slope[k] + pull[buses + k]) / stiffness[buses + k]
        for i in range(VOLTAGE, 4):
            step[injections.bus[k], i] -= columns[k, i] * free
        if injections.source[k] >= 0:
            step[injections.source[k], REAL] -= free
    for index in range(2 * len(rated)):
        k, branch, end = buses + count + index, rated[index // 2], index % 2
        change[k] = flows.loading[branch, end] - bounded.value[k]
        force = stiffness[k] * change[k] + pull[k]
        for i in range(4):
            step[ends[branch, end ^ (i // 2)], i % 2] -= force * flows.slope[branch, end, i]
    substitute(factors, step)
    for bus in range(buses):
        change[bus] = step[bus, VOLTAGE]
    for k in range(count):
        force = step[injections.source[k], REAL] if injections.source[k] >= 0 else 0.0
        for i in range(VOLTAGE, 4):
            force += columns[k, i] * step[injections.bus[k], i]
        change[buses + k] -= force / stiffness[buses + k]
    for index in range(2 * len(rated)):
        k, branch, end = buses + count + index, rated[index // 2], index % 2
        for i in range(4):
            change[k] += flows.slope[branch, end, i] * step[ends[branch, end ^ (i // 2)], i % 2]


@compiled
def _step_lengths(bounded: _Bounded) -> tuple[float, float, float]:
    """The primal and dual step lengths that stay inside the bounds, and the duality gap that they reach."""
    _, below, above, below_price, above_price, _, _, step, below_step, above_step = bounded
    primal_excess = dual_excess = inside = 0.995
    for k in range(len(step)):
        down, up = -step[k] / below[k], step[k] / above[k]
        below_step[k] += below_price[k] * (down - 1)
        above_step[k] += above_price[k] * (up - 1)
        primal_excess = max(primal_excess, down, up)
        dual_excess = max(dual_excess, -below_step[k] / below_price[k], -above_step[k] / above_price[k])
    primal, dual, gap = inside / primal_excess, inside / dual_excess, 0.0
    for k in range(len(step)):
        gap += (below[k] + primal * step[k]) * (below_price[k] + dual * below_step[k])
        gap += (above[k] - primal * step[k]) * (above_price[k] + dual * above_step[k])
    return primal, dual, gap


@compiled
def _advance(bounded: _Bounded, primal: float, dual: float) -> None:
    value, below, above, below_price, above_price, _, _, step, below_step, above_step = bounded
    for k in range(len(step)):
        value[k] += primal * step[k]
        below[k] += primal * step[k]
        above[k] -= primal * step[k]
        below_price[k] += dual * below_step[k]
        above_price[k] += dual * above_step[k]
