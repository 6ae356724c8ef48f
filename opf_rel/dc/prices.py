"""How fast the least shedding falls with more capacity at a bus, or a higher rating, from the LP's duals.

A solution of the dual, a *vertex*, bounds the shedding of every state from below, and is that state's own
exactly when it gives the shedding that the model found. A few serve most states, so few LPs are solved.

Round ratings and twin circuits often leave a state several vertices. The worth of one more MW is the least
that any of them gives, so each is read from a state that has been nudged in that direction.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from cases.grid.changes import stacked, with_higher_ratings, with_tables
from cases.grid.system import System
from cases.highs import quiet_highs
from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats, Ints
from opf_rel.dc.grid import incidence_matrix, scaled_shift, series_reactance
from opf_rel.dc.models import DcOpf
from opf_rel.model import BaseModel
from opf_rel.states import pack

_BUS_NUDGE_MW, _RATING_NUDGE_MW = 1e-4, 1e-3
_SAME_MW, _NO_PRICE, _BARRED = 2e-6, 1e-7, -1e9
_GOLDEN = 0.6180339887498949
_FIRST_TRIED = 8


class Prices(NamedTuple):
    """MW less shed for each MW more, by state. Links are the branches, then the DC lines."""

    bus: Floats
    link: Floats  # if it alone is raised
    link_with_others: Floats  # its part of the fall if all are raised


class Pricer:
    """For the DC or transport model of a system of two-state units and branches, over a timeline."""

    def __init__(self, model: BaseModel, timeline: Timeline) -> None:
        system, like = model.system, partial(type(model), shedding="priority")  # type: ignore[call-arg]
        self._system, self._timeline, arrays = system, timeline, system.arrays
        buses, self._branches = len(arrays.pd_mw), len(arrays.tap)
        self._at_bus = sparse.eye_array(buses, format="csr")[arrays.unit_bus]
        self._low_mw = np.r_[-arrays.limit_mw, arrays.dc_min_mw]
        self._high_mw = np.r_[arrays.limit_mw, arrays.dc_max_mw]
        self._lp = DualLp(system, isinstance(model, DcOpf))
        self._vertices, self._uses = np.zeros((0, buses + 2 * len(self._low_mw))), np.zeros(0)
        # Neighbours in the table, as twin circuits are, get nudges far apart, and in both orders.
        uneven = np.arange(len(self._low_mw)) * _GOLDEN % 1
        self._rating_nudges = [_RATING_NUDGE_MW * each for each in (1 + uneven, 2 - uneven)]
        self._rated = [like(with_higher_ratings(system, each)) for each in self._rating_nudges]
        nudges = System(
            system.buses[["pd_mw"]], pd.DataFrame({"bus": system.buses.index, "pmax_mw": _BUS_NUDGE_MW})
        )
        units = stacked(nudges.generators.rename("nudge {}".format), system.generators)
        self._fed = like(with_tables(system, generators=units))

    def __call__(self, down: NDArray[np.bool_], hour: Ints, shed_mw: Floats) -> Prices:
        """`shed_mw` is each state's total. A state that cannot be solved gets no prices."""
        arrays, timeline = self._system.arrays, self._timeline
        buses, units, links = len(arrays.pd_mw), len(arrays.pmax_mw), len(self._low_mw)
        demand_mw = timeline.load_factors[hour][:, timeline.load_column] * arrays.pd_mw
        unit_mw = timeline.unit_factors[hour][:, timeline.unit_column] * arrays.pmax_mw * ~down[:, :units]
        is_out = np.pad(down[:, units:], ((0, 0), (0, links - self._branches)))
        facts = np.c_[demand_mw.clip(min=0), unit_mw @ self._at_bus - demand_mw.clip(max=0), ~is_out, is_out]

        fed = replace(timeline, unit_column=np.pad(timeline.unit_column, (buses, 0)))
        fed_mw = self._fed.curtail_packed(pack(np.pad(down, ((0, 0), (buses, 0)))), hour, fed).sum(axis=1)
        bus = self._duals(facts, fed_mw, _BUS_NUDGE_MW, np.zeros(links))[:, :buses].clip(min=0)
        link, rows = np.zeros((2, len(down), links)), np.arange(len(down))
        for order, (model, nudge_mw) in enumerate(zip(self._rated, self._rating_nudges, strict=True)):
            rated_mw = model.curtail_packed(pack(down[rows]), hour[rows], timeline).sum(axis=1)
            is_helped = rated_mw < shed_mw[rows] - _SAME_MW
            rows, rated_mw = rows[is_helped], rated_mw[is_helped]
            link[order, rows] = abs(
                self._duals(facts[rows], rated_mw, 0.0, nudge_mw)[:, buses : buses + links]
            )
        link *= ~is_out
        return Prices(bus, link.min(axis=0), link.mean(axis=0))

    def _duals(self, facts: Floats, shed_mw: Floats, more_mw: float, wider_mw: Floats) -> Floats:
        """By state: the duals of the balances, the links' reduced costs, and the duals of their laws."""
        buses, links = len(self._system.arrays.pd_mw), len(wider_mw)
        low_mw, high_mw = self._low_mw - wider_mw * (self._low_mw < 0), self._high_mw + wider_mw
        found, open_rows = np.full(len(facts), -1), np.flatnonzero(np.isfinite(shed_mw))

        def fresh() -> Iterator[Ints]:
            """Vertices to try: the most used, then the rest, then those of the states that are left."""
            yield from np.split(np.argsort(-self._uses, kind="stable"), [1, _FIRST_TRIED])
            for row in open_rows:
                if found[row] < 0:
                    load_mw, capacity_mw, _, is_out = np.split(facts[row], np.cumsum([buses, buses, links]))
                    vertex = self._lp.duals(load_mw, capacity_mw + more_mw, low_mw, high_mw, is_out > 0)
                    if vertex is not None:
                        self._vertices, self._uses = np.vstack([self._vertices, vertex]), np.r_[self._uses, 1]
                        found[row] = len(self._uses) - 1
                        yield found[[row]]

        for tried in fresh():
            open_rows = open_rows[found[open_rows] < 0]
            if not len(tried) or not len(open_rows):
                continue
            price, cost, law = np.split(self._vertices[tried], [buses, buses + links], axis=1)
            with np.errstate(invalid="ignore"):
                limited = np.where(cost == 0, 0.0, np.minimum(cost * low_mw, cost * high_mw)).clip(
                    min=_BARRED
                )
            slopes = np.c_[
                price.clip(max=1), -price.clip(min=0), limited + law * self._lp.shift, _BARRED * (law != 0)
            ]
            bound_mw = facts[open_rows] @ slopes.T - more_mw * price.clip(min=0).sum(axis=1)
            is_tight = bound_mw.max(axis=1) > shed_mw[open_rows] - _SAME_MW
            found[open_rows[is_tight]] = tried[bound_mw.argmax(axis=1)[is_tight]]
        self._uses += np.bincount(found[found >= 0], minlength=len(self._uses))
        return np.vstack([self._vertices, np.zeros(buses + 2 * links)])[found]


class DualLp:
    """Columns: shed, generation, the links' flows, angles. Rows: balances, then a law for each link."""

    def __init__(self, system: System, has_laws: bool = True) -> None:
        arrays, buses = system.arrays, len(system.arrays.pd_mw)
        ends = np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]
        links, identity = incidence_matrix(*ends, buses), sparse.eye_array(buses)
        lines = (0, len(arrays.dc_from_bus))
        self.shift = np.pad(scaled_shift(system), lines)
        self._is_free = np.arange(len(self.shift)) >= len(arrays.tap) * has_laws
        reactance = sparse.diags_array(np.pad(series_reactance(system), lines), shape=(len(self.shift),) * 2)
        matrix = sparse.block_array(
            [[identity, identity, -links.T, None], [None, None, -reactance, links]], format="csc"
        )
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_ = 1.0 * (np.arange(lp.num_col_) < buses)
        lp.col_lower_, lp.col_upper_ = np.full(lp.num_col_, -np.inf), np.full(lp.num_col_, np.inf)
        lp.row_lower_ = lp.row_upper_ = np.zeros(lp.num_row_)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        self._highs, self._row_bounds = quiet_highs(), np.zeros((2, lp.num_row_))
        self._highs.passModel(lp)

    @property
    def shed_mw(self) -> float:
        """In all, in the state that was solved last."""
        return self._highs.getObjectiveValue()

    def duals(
        self, load_mw: Floats, capacity_mw: Floats, low_mw: Floats, high_mw: Floats, is_out: NDArray[np.bool_]
    ) -> Floats | None:
        highs, buses, is_free = self._highs, len(load_mw), is_out | self._is_free
        lower = np.concatenate([np.zeros(2 * buses), np.where(is_out, 0, low_mw)])
        upper = np.concatenate([load_mw, capacity_mw, np.where(is_out, 0, high_mw)])
        highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
        bounds = np.array(
            [np.concatenate([load_mw, np.where(is_free, end, self.shift)]) for end in (-np.inf, np.inf)]
        )
        for row in np.flatnonzero((bounds != self._row_bounds).any(axis=0)).tolist():
            highs.changeRowBounds(row, bounds[0, row], bounds[1, row])
        self._row_bounds = bounds
        for _ in range(2):  # warm, then cold
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                row_dual, costs = np.array(solution.row_dual), solution.col_dual[2 * buses : len(lower)]
                vertex = np.concatenate([row_dual[:buses], costs, row_dual[buses:]])
                return np.where(abs(vertex) > _NO_PRICE, vertex, 0.0)
            highs.clearSolver()
        return None
