"""Setting the solver up for one system, by trying it on a few fixed states."""

from typing import NamedTuple

import numpy as np

from cases.grid.system import System
from opf_rel.compiled import Floats
from opf_rel.dc.batch import Solver, make_solver, solve_batch
from opf_rel.dc.dispatch import Hours, make_hours
from opf_rel.dc.grid import make_grid
from opf_rel.dc.redispatch.simplex import PIVOTS
from opf_rel.dc.screen import Screen, make_screen
from opf_rel.dc.usual import usual_shares
from opf_rel.model import timeline_by_state
from opf_rel.shedding import Rule
from opf_rel.states import Packed, pack

_TRIAL_STATES, _MOST_TRIAL_PIVOTS = 32, 3000
_SECONDS_PER_BUS = 5e-8  # for the flow check, and as much again for each pivot of a redispatch
_SMALL_GRID_BUSES = 100  # up to here no dispatch is slow enough to be worth trials


class Prepared(NamedTuple):
    solver: Solver
    screen: Screen | None
    seconds_per_state: float


def prepare(system: System, rule: Rule, has_network: bool) -> Prepared:
    arrays, grid = system.arrays, make_grid(system)
    buses, units = len(arrays.pd_mw), len(arrays.pmax_mw)
    unrated = grid._replace(limit_mw=np.full_like(grid.limit_mw, np.inf))
    if not has_network:
        grid = unrated._replace(island=np.zeros(buses, dtype=np.int64), islands=1)
    solver = make_solver(system, rule, grid, has_network)
    unavailability = np.nan_to_num(arrays.unavailability)
    trials = _TRIAL_STATES if has_network and buses > _SMALL_GRID_BUSES else 0
    states = pack(np.random.default_rng(0).random((trials, len(unavailability))) < unavailability)
    hours = make_hours(system, timeline_by_state(system, np.ones(()), 1))

    spread_mw = np.zeros(len(grid.gain))
    if trials:
        spread_mw = _flow_spread_mw(make_solver(system, rule, unrated, has_network), hours, states)
    capacity_mw = np.bincount(arrays.unit_bus, arrays.pmax_mw * (1 - unavailability[:units]), buses)
    capacity_mw = capacity_mw - arrays.pd_mw.clip(max=0)
    solver.dispatch.usual_share[:] = usual_shares(grid, arrays.pd_mw.clip(min=0), capacity_mw, spread_mw)
    # Pivots, unlike a clock, give the same figure every time. Rounding hides the last bits of other machines.
    effort = 2.0 ** np.round(np.log2(1 + _mean_pivots(solver, hours, states)))
    screen = make_screen(system, grid, solver.dispatch.usual_share)
    return Prepared(solver, screen, _SECONDS_PER_BUS * buses * float(effort))


def _flow_spread_mw(unrated: Solver, hours: Hours, states: Packed) -> Floats:
    flows_mw = []
    for state in states:
        solve_batch(unrated, hours, state[None], np.zeros(1, dtype=np.int64))
        flows_mw.append(unrated.topology.flow_mw.copy())
    return np.std(flows_mw, axis=0)


def _mean_pivots(solver: Solver, hours: Hours, states: Packed) -> float:
    pivots: list[int] = []
    for state in states:
        solver.redispatch.lp.counts[PIVOTS] = 0
        solve_batch(solver, hours, state[None], np.zeros(1, dtype=np.int64))
        pivots.append(solver.redispatch.lp.counts[PIVOTS])
        if sum(pivots) > _MOST_TRIAL_PIVOTS:
            break
    return sum(pivots) / max(len(pivots), 1)
