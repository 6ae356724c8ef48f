"""What the network can carry to and from the stores, asked of the models' own solvers.

Each store gets a *node*: a bus of its own behind an unrated branch. A load there is charging. Capacity with
an equal load is discharge, which begins as that load is shed. So weighted shedding decides both. For
discharge the node hangs on a one-way DC line instead, or it could draw power to relieve a branch.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cases.grid.system import System, quietly_replaced
from opf_rel.compiled import Floats, Ints, compiled_within
from opf_rel.dc.batch import SERVED, UNSETTLED, Solver, solve_dispatch
from opf_rel.dc.dispatch import Dispatch
from opf_rel.dc.models import Copperplate, DcOpf, LinearModel
from opf_rel.effects import stacked
from opf_rel.model import BaseModel
from opf_rel.shedding import make_rule
from opf_rel.stores.fleet import Stores
from opf_rel.transport import Arcs, Transport, carry, make_arcs

if TYPE_CHECKING:
    from opf_rel.dc.general import GeneralSolver

_LOAD_WEIGHT = 1e3  # the least of any real load's
_TOKEN_MW = 1e-3  # makes a node a load and a source, without moving the solver's usual dispatch
SHEDDING, GIVING, TAKING = range(3)  # what a solve decides
FAILED, FAILED_UNITS = range(2)


class Network(NamedTuple):
    """One hour's network. The nodes follow the real buses, and their units the real units."""

    has_limits: bool
    load_mw: Floats  # by real bus
    capacity_mw: Floats
    shed_mw: Floats
    dispatch: Dispatch  # a solve's question and answer
    weight: Floats
    ranked: Ints  # the nodes, first to be shed first, then the real loads
    failed: Ints
    counts: Ints


class Solvers(NamedTuple):
    by_purpose: tuple[Solver, Solver, Solver]  # for SHEDDING, by the model's own rule; GIVING; TAKING
    is_transport: bool
    arcs: Arcs
    units: int


def can_dispatch_stores(model: BaseModel) -> bool:
    return type(model) in (Copperplate, Transport, DcOpf)


class NodeGrid:
    """A model's plain twin with a node for each store."""

    def __init__(self, model: LinearModel, stores: Stores) -> None:
        twin, kind = model.twin, DcOpf if model.has_network else Copperplate
        system = _with_nodes(twin.system, stores, is_one_way=False)
        one_way = _with_nodes(twin.system, stores, is_one_way=True) if model.has_network else system
        buses, nodes = len(twin.system.arrays.pd_mw), len(system.arrays.pd_mw)
        rule = make_rule(
            system, twin.shedding, None if twin._weights is None else np.resize(twin._weights, nodes)
        )
        real = rule.order[rule.order < buses]
        ranked, weight = np.r_[buses:nodes, real], _LOAD_WEIGHT * rule.weight / rule.weight.min()
        weighted = rule._replace(
            order=ranked, ranked=ranked, weight=weight, by_distance=False, equal_shares=False
        )
        solver = kind(system)._prepared.solver
        giving = solver if one_way is system else kind(one_way)._prepared.solver
        by_purpose = (
            solver._replace(rule=rule._replace(order=real, ranked=real.copy())),
            giving._replace(rule=weighted, dispatch=solver.dispatch),
            solver._replace(rule=weighted),
        )
        self._systems, self._general = (system, one_way, system), dict[int, "GeneralSolver"]()
        self.solvers = Solvers(
            by_purpose, isinstance(model, Transport), make_arcs(system), len(system.arrays.pmax_mw)
        )
        failed, counts = np.zeros(len(system.components), dtype=np.int64), np.zeros(2, dtype=np.int64)
        load_mw, capacity_mw, shed_mw = np.zeros((3, buses))
        self.network = Network(
            not isinstance(model, Copperplate),
            load_mw,
            capacity_mw,
            shed_mw,
            solver.dispatch,
            weight,
            ranked,
            failed,
            counts,
        )

    def solve_slowly(self, purpose: int) -> None:
        """What `solve` left unsettled. The shedding is NaN if there is no solution."""
        from opf_rel.dc.general import GeneralSolver  # most runs never need HiGHS

        system, dispatch, units = self._systems[purpose], self.network.dispatch, self.solvers.units
        if purpose not in self._general:
            self._general[purpose] = GeneralSolver(system, self.solvers.by_purpose[purpose].rule)
        down, pd_mw, unit_bus = (
            np.zeros(len(system.components), bool),
            system.arrays.pd_mw,
            system.arrays.unit_bus,
        )
        down[self.network.failed[: self.network.counts[FAILED]]] = True
        demand_mw = np.where(pd_mw < 0, -dispatch.capacity_mw, dispatch.load_mw)
        factors = np.divide(demand_mw, pd_mw, out=np.zeros(len(pd_mw)), where=pd_mw != 0)
        units_up = np.bincount(unit_bus, ~down[:units], len(pd_mw)).clip(min=1)
        pmax_mw = (dispatch.capacity_mw * (pd_mw >= 0) / units_up)[unit_bus]
        dispatch.shed_mw[:] = self._general[purpose].curtail(down, factors, pmax_mw)


def _with_nodes(system: System, stores: Stores, is_one_way: bool) -> System:
    names, buses = [f"node of store {number}" for number in range(len(stores))], system.buses
    units = {"bus": names, "pmax_mw": _TOKEN_MW, "forced_outage_rate": 0.0}
    ends = pd.DataFrame(
        {"from_bus": names, "to_bus": buses.index[stores["bus"]]}, [f"way from {name}" for name in names]
    )
    if is_one_way:
        links = {
            "dc_lines": stacked(system.dc_lines, ends.assign(pmin_mw=0.0, pmax_mw=stores["give_mw"] + 1))
        }
    else:
        links = {"branches": stacked(system.branches, ends.assign(x_pu=0.1, forced_outage_rate=0.0))}
    return quietly_replaced(
        system,
        **dict.fromkeys(("storage", "demand_response", "conditions", "maintenance")),
        **links,
        buses=stacked(buses, pd.DataFrame({"pd_mw": _TOKEN_MW}, index=names)),
        generators=stacked(system.generators, pd.DataFrame(units, [f"unit at {name}" for name in names])),
    )


@compiled_within
def solve(solvers: Solvers, network: Network, purpose: int) -> bool:
    """Find the shedding for the network's `dispatch`. False if that is left to the general solver."""
    solver, dispatch, failed = (
        solvers.by_purpose[purpose],
        network.dispatch,
        network.failed[: network.counts[FAILED]],
    )
    if solvers.is_transport:
        carry(
            solvers.arcs,
            solver.rule,
            failed,
            solvers.units,
            dispatch.load_mw,
            dispatch.capacity_mw,
            dispatch.shed_mw,
        )
        return True
    outcome = solve_dispatch(solver, failed, network.counts[FAILED_UNITS], solvers.units)
    if outcome == SERVED:
        for bus in range(len(dispatch.shed_mw)):
            dispatch.shed_mw[bus] = 0.0
    return outcome != UNSETTLED
