"""The intact network, factorised once.

The unknowns are the bus angles (times the MVA base, so that flows are in MW), then the flow on each tie
of zero reactance. One bus of each island is grounded. The matrix is symmetric, so one kind of solve gives
both a branch's shift factors and the network's response to a phase shift in that branch.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from cases.grid.system import System
from opf_rel.compiled import Floats, Indices, Ints, compiled

_SINGULAR = 1e-13  # smallest pivot over largest
_ROUNDED_ZERO_PU = 1e-12  # a smaller reactance is a tie


class Factors(NamedTuple):
    """A sparse LU factorisation as a flat list of eliminations: x[target] -= factor * x[source]."""

    row_position: Indices
    column_position: Indices
    target: Indices
    source: Indices
    factor: Floats
    forward_steps: int  # the rest are the back substitution
    inverse_pivot: Floats  # 0 at a grounded bus
    scratch: Floats


class Grid(NamedTuple):
    """Branch l carries `gain * (x[plus] - x[minus]) - susceptance * shift` MW, where x solves the matrix."""

    factors: Factors
    is_factorised: bool  # false for a loop of ties, or reactances that cancel
    from_bus: Ints
    to_bus: Ints
    plus: Indices
    minus: Indices
    gain: Floats
    susceptance: Floats  # 0 for a tie
    shift_flow_mw: Floats  # susceptance × shift
    shift_injection: Floats  # what the phase shifters add to the right-hand side
    limit_mw: Floats
    island: Ints
    islands: int


def series_reactance(system: System) -> Floats:
    reactance = system.branches["x_pu"].to_numpy() * system.arrays.tap
    return np.where(abs(reactance) < _ROUNDED_ZERO_PU, 0.0, reactance)


def scaled_shift(system: System) -> Floats:
    """Each branch's phase shift in radians, times the MVA base."""
    return np.deg2rad(system.branches["shift_deg"].to_numpy()) * system.base_mva


def make_grid(system: System) -> Grid:
    arrays, reactance = system.arrays, series_reactance(system)
    buses, branches = len(arrays.pd_mw), len(reactance)
    islands, island = _islands(buses, arrays.from_bus, arrays.to_bus)
    grounded = np.unique(island, return_index=True)[1]
    is_tie = reactance == 0
    ties = int(is_tie.sum())
    size = buses + ties
    susceptance = np.divide(1, reactance, out=np.zeros(branches), where=~is_tie)
    gain = np.where(is_tie, 1.0, susceptance)
    plus = np.where(is_tie, buses + np.cumsum(is_tie) - 1, arrays.from_bus)
    minus = np.where(is_tie, grounded[0], arrays.to_bus)

    incidence = incidence_matrix(arrays.from_bus, arrays.to_bus, size)
    flow = sparse.diags_array(gain) @ incidence_matrix(plus, minus, size)
    matrix = incidence.T @ flow + flow.T @ sparse.diags_array(is_tie * 1.0) @ incidence
    is_free = np.ones(size)
    is_free[grounded] = 0
    free = sparse.diags_array(is_free)
    has_tie_loop = ties > buses - _islands(buses, arrays.from_bus[is_tie], arrays.to_bus[is_tie])[0]
    factors = None if has_tie_loop else _factorise(free @ matrix @ free + sparse.diags_array(1 - is_free))
    is_factorised = factors is not None
    factors = factors or _factorise(sparse.eye_array(size))
    assert factors is not None
    factors.inverse_pivot[factors.column_position[grounded]] = 0
    shift = scaled_shift(system)
    return Grid(
        factors=factors,
        is_factorised=is_factorised,
        from_bus=arrays.from_bus.astype(np.int64),
        to_bus=arrays.to_bus.astype(np.int64),
        plus=plus.astype(np.uint32),
        minus=minus.astype(np.uint32),
        gain=gain,
        susceptance=susceptance,
        shift_flow_mw=susceptance * shift,
        shift_injection=flow.T @ shift,
        limit_mw=arrays.limit_mw.copy(),
        island=island.astype(np.int64),
        islands=islands,
    )


def incidence_matrix(plus: Ints, minus: Ints, columns: int) -> sparse.csr_array:
    """A row for each pair, with 1 in the column `plus` and -1 in the column `minus`."""
    rows = np.arange(len(plus))
    entries = (np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], np.r_[plus, minus]))
    return sparse.csr_array(entries, shape=(len(rows), columns))


def flows_mw(grid: Grid, injection_mw: Floats) -> Floats:
    """In the intact network. Each island's grounded bus takes up its imbalance."""
    x = grid.shift_injection.copy()
    x[: len(injection_mw)] += injection_mw
    solve_in_place(grid.factors, x)
    return grid.gain * (x[grid.plus] - x[grid.minus]) - grid.shift_flow_mw


@compiled
def solve_in_place(factors: Factors, vector: Floats) -> None:
    x, target, source, factor = factors.scratch, factors.target, factors.source, factors.factor
    for row in range(len(x)):
        x[factors.row_position[row]] = vector[row]
    for step in range(factors.forward_steps):
        x[target[step]] -= factor[step] * x[source[step]]
    for row in range(len(x)):
        x[row] *= factors.inverse_pivot[row]
    for step in range(np.uint64(factors.forward_steps), np.uint64(len(factor))):
        x[target[step]] -= factor[step] * x[source[step]]
    for column in range(len(x)):
        vector[column] = x[factors.column_position[column]]


def _islands(buses: int, from_bus: Ints, to_bus: Ints) -> tuple[int, Ints]:
    links = sparse.csr_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(buses, buses))
    count, island = connected_components(links, directed=False)
    return int(count), island


def _factorise(matrix: sparse.sparray) -> Factors | None:
    try:
        lu = splu(
            sparse.csc_matrix(matrix),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    pivot = lu.U.diagonal()
    if np.abs(pivot).min() < _SINGULAR * np.abs(pivot).max():
        return None
    lower, upper = sparse.tril(lu.L, -1, format="coo"), sparse.triu(lu.U, 1, format="coo")
    forward, backward = np.argsort(lower.col, kind="stable"), np.argsort(-upper.col, kind="stable")
    forward = forward[_unhindered(lower.row[forward], lower.col[forward], len(pivot))]
    backward = backward[_unhindered(upper.row[backward], upper.col[backward], len(pivot))]
    return Factors(
        row_position=lu.perm_r.astype(np.uint32),
        column_position=lu.perm_c.astype(np.uint32),
        target=np.r_[lower.row[forward], upper.row[backward]].astype(np.uint32),
        source=np.r_[lower.col[forward], upper.col[backward]].astype(np.uint32),
        factor=np.r_[lower.data[forward], (upper.data / pivot[upper.row])[backward]],
        forward_steps=len(forward),
        inverse_pivot=1 / pivot,
        scratch=np.zeros(len(pivot)),
    )


def _unhindered(target: Ints, source: Ints, size: int) -> Ints:
    """An order in which few eliminations wait for the one before, so that a processor overlaps them."""
    ready, turns = [0] * size, []
    for into, out_of in zip(target.tolist(), source.tolist(), strict=True):
        ready[into] = max(ready[into], ready[out_of]) + 1
        turns.append(ready[into])
    return np.argsort(np.array(turns, dtype=np.int64), kind="stable")
