"""A system with more load, or with more firm capacity."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.grid.changes import stacked, with_tables
from cases.grid.system import System, bus_position
from cases.hours.timeline import Timeline
from opf_rel.ac.base import AcModel
from opf_rel.compiled import Floats, Ints
from sampling.planning.setting import Setting
from sampling.states.problem import Problem

Family = Callable[[float], Problem]


def shares_of(system: System, bus: object = None) -> Floats:
    """How a MW is spread over the buses: all at `bus`, or in proportion to the load."""
    load_mw = system.arrays.pd_mw.clip(min=0)
    if bus is not None:
        return 1.0 * (np.arange(len(load_mw)) == bus_position(system.buses.index, bus))
    if not load_mw.any():
        raise InputError(f"{system.name} has no load to spread a MW over. Give its buses some.")
    return load_mw / load_mw.sum()


def with_scaled_load(problem: Problem) -> Family:
    timeline = problem.uncertainty.timeline
    return lambda factor: _over(problem, replace(timeline, load_factors=timeline.load_factors * factor))


def with_flat_load(setting: Setting, problem: Problem, share: Floats) -> Family:
    """MW more in every hour and under every condition. Taking load away stops at none."""
    system, timeline = problem.system, problem.uncertainty.timeline
    pd_mw = system.arrays.pd_mw
    if np.any(share[pd_mw < 0]):
        raise InputError("That bus has a negative load, which is an injection. Name a bus beside it.")
    is_new = (share > 0) & (pd_mw == 0)
    if is_new.any():  # it gets 1 MW, with a factor of 0
        if isinstance(problem.model, AcModel) and system.buses["qd_mvar"][is_new].any():
            raise InputError("That bus has reactive load only, so no power factor for more. Name another.")
        system = with_tables(system, buses=system.buses.assign(pd_mw=pd_mw + is_new))
        problem, pd_mw = setting.problem(system, timeline), system.arrays.pd_mw
    per_mw = share / np.where(pd_mw > 0, pd_mw, 1.0)
    per_mw[pd_mw == 0] = per_mw[pd_mw > 0].min()  # one factor for all buses is quicker, where it will do
    kinds = np.c_[timeline.load_column, np.round(per_mw / per_mw.max(), 9), is_new]
    _, first, column = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    factors = np.ascontiguousarray(timeline.load_factors[:, timeline.load_column[first]] * ~is_new[first])
    timeline = replace(timeline, load_factors=factors, load_column=column.ravel())
    return lambda mw: _over(problem, replace(timeline, flat_factors=mw * per_mw[first]))


def with_firm_units(setting: Setting, problem: Problem, share: Floats) -> Family:
    """MW more of units that never fail."""
    system, timeline, at = problem.system, problem.uncertainty.timeline, np.flatnonzero(share)
    rows = pd.DataFrame(
        {"bus": system.buses.index[at], "pmax_mw": 1.0, "forced_outage_rate": 0.0, "mttr_h": 1.0},
        pd.Index([f"firm capacity at {label}" for label in system.buses.index[at]], name="name"),
    )
    # They bring no reactive power: its worth would be counted as that of the MW.
    rows = System(system.buses[["pd_mw"]], rows.assign(qmin_mvar=0.0, qmax_mvar=0.0)).generators

    def with_units(size_mw: Floats | float, column: Ints) -> Problem:
        larger = with_tables(system, generators=stacked(system.generators, rows.assign(pmax_mw=size_mw)))
        return setting.problem(larger, replace(timeline, unit_column=np.r_[timeline.unit_column, column]))

    if setting.method.name != "convolution":
        return lambda mw: with_units(mw * share[at], 0 * at)
    # Through profiles any size is exact, while a table of capacities would have to round it.
    size_mw = float(min(system.arrays.pmax_mw[system.arrays.pmax_mw > 0], default=1.0))
    sized = with_units(size_mw, timeline.unit_factors.shape[1] + np.arange(len(at)))

    def with_profiles(mw: float) -> Problem:
        factors = np.c_[timeline.unit_factors, np.tile(mw * share[at] / size_mw, (timeline.hours, 1))]
        return _over(sized, replace(sized.uncertainty.timeline, unit_factors=factors))

    return with_profiles


def _over(problem: Problem, timeline: Timeline) -> Problem:
    return Problem(problem.system, problem.model, timeline)
