"""The per-state loops that the speed benchmarks compare with. Each finds only the least total MW shed."""

import itertools
import time
from collections.abc import Callable

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

import bayesnet_rel as br
from opf_rel.dc.grid import incidence_matrix, scaled_shift, series_reactance

State = NDArray[np.bool_]
Solve = Callable[[State], float]


class _Programme:
    """Columns: shed, unit output, flows, DC transfers, angles. Rows: bus balances, then branch laws."""

    def __init__(self, system: br.System) -> None:
        self.arrays = arrays = system.arrays
        buses, units = len(arrays.pd_mw), len(arrays.pmax_mw)
        branches = incidence_matrix(arrays.from_bus, arrays.to_bus, buses)
        transfers = incidence_matrix(arrays.dc_from_bus, arrays.dc_to_bus, buses)
        at_bus = sparse.csr_array((np.ones(units), (arrays.unit_bus, np.arange(units))), (buses, units))
        balances = [sparse.eye_array(buses), at_bus, -branches.T, -transfers.T, None]
        laws = [None, None, -sparse.diags_array(series_reactance(system)), None, branches]
        self.matrix = sparse.block_array([balances, laws], format="csc")
        self.right = np.r_[arrays.pd_mw, scaled_shift(system)]
        free = np.where(np.arange(buses), np.inf, 0)
        self.lower = np.r_[
            arrays.pd_mw.clip(max=0), np.zeros(units), -arrays.limit_mw, arrays.dc_min_mw, -free
        ]
        self.upper = np.r_[arrays.pd_mw.clip(min=0), arrays.pmax_mw, arrays.limit_mw, arrays.dc_max_mw, free]
        self.cost = np.r_[arrays.pd_mw > 0, np.zeros(len(self.lower) - buses)]
        self.buses, self.units = buses, units


def warm_highs(system: br.System) -> Solve:
    """One HiGHS model, in which only the bounds that differ from the last state's are changed."""
    lp, highs = _Programme(system), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    rows = lp.matrix.tocsr()
    highs.addVars(len(lp.cost), lp.lower, lp.upper)
    highs.changeColsCost(len(lp.cost), np.arange(len(lp.cost)), lp.cost)
    highs.addRows(len(lp.right), lp.right, lp.right, rows.nnz, rows.indptr, rows.indices, rows.data)
    last = np.zeros(len(system.components), dtype=bool)

    def solve(down: State) -> float:
        changed = np.flatnonzero(down != last)
        last[:] = down
        columns, is_up = lp.buses + changed, ~down[changed]
        lower, upper = (np.where(is_up, bounds[columns], 0) for bounds in (lp.lower, lp.upper))
        highs.changeColsBounds(len(columns), columns, lower, upper)
        for row, is_out in zip(columns - lp.units, down[changed], strict=True):
            if row >= lp.buses:
                slack = np.inf if is_out else 0
                highs.changeRowBounds(row, lp.right[row] - slack, lp.right[row] + slack)
        highs.run()
        is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs.getObjectiveValue() if is_solved else np.nan

    solve(last.copy())
    return solve


def scipy_linprog(system: br.System) -> Solve:
    lp = _Programme(system)
    rows = lp.matrix.tocsr()

    def solve(down: State) -> float:
        bounds = np.c_[lp.lower, lp.upper]
        bounds[lp.buses + np.flatnonzero(down)] = 0
        kept = np.r_[np.ones(lp.buses, dtype=bool), ~down[lp.units :]]
        result = linprog(lp.cost, A_eq=rows[kept], b_eq=lp.right[kept], bounds=bounds)
        return result.fun if result.success else np.nan

    return solve


def pypower_rundcopf(system: br.System) -> Solve:
    """Shedding is a costly unit at each load. PYPOWER cannot solve a split grid."""
    from pypower.api import ppoption, rundcopf

    case, units = _pypower_case(system), len(system.generators)
    options = ppoption(VERBOSE=0, OUT_ALL=0)

    def solve(down: State) -> float:
        case["gen"][:units, 7], case["branch"][:, 10] = ~down[:units], ~down[units:]
        result = rundcopf(case, options)
        return result["gen"][units:, 1].sum() if result["success"] else np.nan

    return solve


def pandapower_rundcopp(system: br.System) -> Solve:
    import pandapower as pp

    arrays, units, net = system.arrays, len(system.generators), pp.create_empty_network()
    buses, loads = len(arrays.pd_mw), np.flatnonzero(arrays.pd_mw > 0)
    pp.create_buses(net, buses, vn_kv=100)
    pp.create_ext_grid(net, arrays.from_bus[0], min_p_mw=0, max_p_mw=0)
    pp.create_loads(net, loads, arrays.pd_mw[loads])
    net.load["controllable"] = False
    most_mw = np.r_[arrays.pmax_mw, arrays.pd_mw[loads]]
    pp.create_sgens(net, np.r_[arrays.unit_bus, loads], 0, min_p_mw=0, max_p_mw=most_mw, controllable=True)
    pp.create_poly_costs(net, np.arange(units, len(most_mw)), "sgen", cp1_eur_per_mw=1)
    x_ohm, most_ka = series_reactance(system) * 1e4 / system.base_mva, arrays.limit_mw / (100 * np.sqrt(3))
    ends = (arrays.from_bus, arrays.to_bus)
    pp.create_lines_from_parameters(net, *ends, 1, 0, x_ohm, 0, most_ka, max_loading_percent=100)

    def solve(down: State) -> float:
        net.sgen.loc[: units - 1, "in_service"], net.line["in_service"] = ~down[:units], ~down[units:]
        try:
            pp.rundcopp(net)
        except pp.OPFNotConverged:
            return np.nan
        return net.res_sgen["p_mw"].iloc[units:].sum()

    return solve


def timed_loop(system: br.System, solve: Solve, cpu_s: float) -> tuple[float, float]:
    """CPU seconds a state over random states, and the share of them on which `DcOpf` finds the same MW."""
    rng, unavailability = np.random.default_rng(0), system.unavailability.to_numpy()
    states, totals_mw, spent_s = [], [], 0.0
    for count in itertools.count(1):
        states.append(rng.random(len(unavailability)) < unavailability)
        started = time.process_time()
        totals_mw.append(solve(states[-1]))
        spent_s += time.process_time() - started
        if spent_s > cpu_s and count >= 10:
            break
    ours_mw = br.DcOpf(system).curtail(np.array(states)).sum(axis=1)
    return spent_s / count, float(np.isclose(ours_mw, totals_mw, rtol=1e-5, atol=0.01).mean())


def _pypower_case(system: br.System) -> dict:
    arrays, loads = system.arrays, np.flatnonzero(system.arrays.pd_mw > 0)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9], (len(arrays.pd_mw), 1))
    bus[:, 0], bus[:, 2], bus[0, 1] = np.arange(len(bus)) + 1, arrays.pd_mw, 3
    gen = np.zeros((len(arrays.pmax_mw) + len(loads), 21))
    gen[:, 0], gen[:, 5:8] = np.r_[arrays.unit_bus, loads] + 1, [1, system.base_mva, 1]
    gen[:, 8] = np.r_[arrays.pmax_mw, arrays.pd_mw[loads]]
    cost = np.tile([2.0, 0, 0, 2, 0, 0], (len(gen), 1))
    cost[len(arrays.pmax_mw) :, 4] = 1
    branch = np.tile([0.0] * 10 + [1, -360, 360], (len(arrays.tap), 1))
    branch[:, 0], branch[:, 1] = arrays.from_bus + 1, arrays.to_bus + 1
    branch[:, 3], branch[:, 5] = series_reactance(system), arrays.limit_mw
    return {
        "version": "2",
        "baseMVA": system.base_mva,
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "gencost": cost,
    }
