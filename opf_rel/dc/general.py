"""The DC problem as one ordinary linear programme in HiGHS, for the states that the compiled solver leaves.

Every state starts cold, so that the answer does not depend on those before it.
"""

import highspy
import numpy as np
from scipy import sparse

from cases.grid.system import System
from cases.highs import quiet_highs
from opf_rel.compiled import Floats
from opf_rel.dc.grid import incidence_matrix, scaled_shift, series_reactance
from opf_rel.shedding import Rule, shedding_order
from opf_rel.states import Down

_SLACK_MW = 1e-8  # what a later objective may take from an earlier one
_BINDING = 1e-9


class _NoSolutionError(Exception):
    pass


class GeneralSolver:
    """Columns: shed by bus, generation by bus, flows, DC transfers, angles. Rows: balances, branch laws."""

    def __init__(self, system: System, rule: Rule) -> None:
        self._arrays = arrays = system.arrays
        self._rule, self._shift = rule, scaled_shift(system)
        buses = len(arrays.pd_mw)
        branches = incidence_matrix(arrays.from_bus, arrays.to_bus, buses)
        transfers = incidence_matrix(arrays.dc_from_bus, arrays.dc_to_bus, buses)
        identity, reactance = sparse.eye_array(buses), sparse.diags_array(series_reactance(system))
        self._matrix = sparse.block_array(
            [[identity, identity, -branches.T, -transfers.T, None], [None, None, -reactance, None, branches]],
            format="csc",
        )
        self._highs = quiet_highs()

    def curtail(self, down: Down, load_factor: Floats, pmax_mw: Floats) -> Floats:
        """MW shed by bus; NaN if there is no solution, as when a phase shifter alone overloads a loop."""
        load_mw = self._load_state(down, load_factor, pmax_mw)
        rule, buses = self._rule, len(load_mw)
        try:
            shed_mw = self._minimise(rule.weight)
            if shed_mw.max() > _SLACK_MW:
                everywhere = np.arange(buses, dtype=np.int32)
                self._highs.addRow(-np.inf, rule.weight @ shed_mw + _SLACK_MW, buses, everywhere, rule.weight)
                shed_mw = self._level_shares(load_mw) if rule.equal_shares else self._by_rank(down)
        except _NoSolutionError:
            return np.full(buses, np.nan)
        return np.where(shed_mw > 10 * _SLACK_MW, np.minimum(shed_mw, load_mw), 0.0)

    def _load_state(self, down: Down, load_factor: Floats, pmax_mw: Floats) -> Floats:
        arrays, matrix = self._arrays, self._matrix
        buses, is_out = len(arrays.pd_mw), down[len(pmax_mw) :]
        demand_mw = arrays.pd_mw * load_factor
        load_mw = demand_mw.clip(min=0)
        capacity_mw = (
            np.bincount(arrays.unit_bus, pmax_mw * ~down[: len(pmax_mw)], buses) + load_mw - demand_mw
        )
        limit_mw, free = np.where(is_out, 0, arrays.limit_mw), np.full(buses, np.inf)
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_ = np.zeros(matrix.shape[1])
        lp.col_lower_ = np.r_[np.zeros(2 * buses), -limit_mw, arrays.dc_min_mw, -free]
        lp.col_upper_ = np.r_[load_mw, capacity_mw, limit_mw, arrays.dc_max_mw, free]
        lp.row_lower_ = np.r_[load_mw, np.where(is_out, -np.inf, self._shift)]
        lp.row_upper_ = np.r_[load_mw, np.where(is_out, np.inf, self._shift)]
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        self._highs.clearModel()
        self._highs.passModel(lp)
        return load_mw

    def _minimise(self, shed_cost: Floats) -> Floats:
        highs, buses = self._highs, len(shed_cost)
        highs.changeColsCost(buses, np.arange(buses, dtype=np.int32), shed_cost)
        for solver, presolve in (("simplex", "on"), ("simplex", "off"), ("ipm", "on")):
            highs.setOptionValue("solver", solver)
            highs.setOptionValue("presolve", presolve)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value[:buses])
            highs.clearSolver()
        raise _NoSolutionError

    def _by_rank(self, down: Down) -> Floats:
        rank = np.zeros(len(self._rule.weight))
        order = shedding_order(self._rule, np.flatnonzero(down))
        rank[order] = np.arange(1, len(order) + 1)
        return self._minimise(rank)

    def _level_shares(self, load_mw: Floats) -> Floats:
        """Make the largest share as small as it can be, fix the buses that hold it there, and go on."""
        highs, loads = self._highs, np.flatnonzero(load_mw > 0)
        level, first_row, total_mw = highs.getNumCol(), highs.getNumRow(), load_mw.sum()
        highs.addCol(1.0, 0.0, np.inf, 0, np.zeros(0, dtype=np.int32), np.zeros(0))  # share × total MW
        for bus in loads:
            highs.addRow(
                -np.inf, 0.0, 2, np.array([bus, level], np.int32), np.array([1.0, -load_mw[bus] / total_mw])
            )
        is_open = np.ones(len(loads), dtype=bool)
        while True:
            shed_mw = self._minimise(np.zeros(len(load_mw)))
            solution = highs.getSolution()
            holds_level = is_open & (np.abs(solution.row_dual[first_row:]) > _BINDING)
            is_open &= ~holds_level
            if solution.col_value[level] <= _SLACK_MW or not is_open.any() or not holds_level.any():
                return shed_mw
            for entry in np.flatnonzero(holds_level):
                highs.changeColBounds(loads[entry], 0.0, max(shed_mw[loads[entry]], 0.0) + _SLACK_MW)
                highs.changeRowBounds(first_row + entry, -np.inf, np.inf)
