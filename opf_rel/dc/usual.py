"""The usual dispatch: the share of its capacity that each bus generates before any redispatch.

It never changes an answer. It is chosen to keep flows far from their limits, measured in how much outages
move them, so that most states pass the flow check and need no linear programme.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from opf_rel.compiled import Floats
from opf_rel.dc.grid import Grid, flows_mw, solve_in_place

_LEAST_SPREAD = 0.03  # of a branch's limit
_ITERATIONS = 150


def usual_shares(grid: Grid, load_mw: Floats, capacity_mw: Floats, spread_mw: Floats) -> Floats:
    """By bus, given its mean capacity and, by branch, how much the flow varies."""
    buses, size = len(load_mw), len(grid.shift_injection)
    rated, sources = np.flatnonzero(np.isfinite(grid.limit_mw)), np.flatnonzero(capacity_mw > 0)
    shares = np.full(buses, 0.5)
    if not (grid.is_factorised and len(rated) and len(sources) and load_mw.any()):
        return shares
    plus, minus, gain, limit_mw = (each[rated] for each in (grid.plus, grid.minus, grid.gain, grid.limit_mw))
    scale_mw = 0.5 * spread_mw[rated] + _LEAST_SPREAD * limit_mw
    island_load_mw = np.bincount(grid.island, load_mw)
    load_share = load_mw / np.where(island_load_mw > 0, island_load_mw, 1.0)[grid.island]
    unit_mw = float(capacity_mw[sources].mean())
    balance_scale_mw = 0.003 * island_load_mw.sum()

    def penalty(output: Floats) -> tuple[float, Floats]:
        generation_mw = np.bincount(sources, output * unit_mw, buses)
        island_mw = np.bincount(grid.island, generation_mw)
        flow_mw = flows_mw(grid, generation_mw - load_share * island_mw[grid.island])[rated]
        excess = (np.abs(flow_mw) - limit_mw) / scale_mw
        slope = gain * np.sign(flow_mw) * expit(excess) / scale_mw
        x = np.subtract(np.bincount(plus, slope, size), np.bincount(minus, slope, size), dtype=float)
        solve_in_place(grid.factors, x)  # the matrix is symmetric, so this is the gradient by bus
        surplus = (island_mw - island_load_mw) / balance_scale_mw
        by_island = 2 * surplus / balance_scale_mw - np.bincount(grid.island, load_share * x[:buses])
        total = np.logaddexp(0, excess).sum() + surplus @ surplus
        return total, (x[:buses] + by_island[grid.island])[sources] * unit_mw

    most = capacity_mw[sources] / unit_mw
    start = most * min(load_mw.sum() / capacity_mw.sum(), 1.0)
    options = {"maxiter": _ITERATIONS, "ftol": 1e-7}
    best = minimize(
        penalty, start, jac=True, method="L-BFGS-B", bounds=np.c_[0 * most, most], options=options
    )
    shares[sources] = (best.x / most).clip(0, 1)
    return shares
