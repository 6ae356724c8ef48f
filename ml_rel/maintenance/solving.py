"""States under an outage, and what they shed."""

import numpy as np
from numpy.typing import NDArray

from cases.grid.system import System
from cases.hours.timeline import Timeline
from cases.uncertainty import Uncertainty
from ml_rel.maintenance.common_sample import Vector
from ml_rel.maintenance.outages import Outage
from opf_rel.model import BaseModel
from opf_rel.states import Packed, pack
from sampling.methods.search.groups import interchangeable
from sampling.states.problem import Problem


def outage_state(model: BaseModel, outage: Outage) -> Packed:
    """The one state in which these branches are down, and nothing else."""
    down = np.zeros((1, len(model.system.events)), dtype=np.bool_)
    down[0, len(model.system.arrays.pmax_mw) :][list(outage)] = True
    return pack(down)


def tightest_hour(system: System, timeline: Timeline) -> int:
    """The situation of least spare capacity, under the likeliest conditions."""
    usual = Uncertainty(system, timeline).case_probability.argmax()
    return int(usual * timeline.hours + timeline.margin_mw(system).argmin())


def first_twins(model: BaseModel, timeline: Timeline) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each unit, and for each branch, the first in its table that the model cannot tell from it."""
    group = interchangeable(model, Uncertainty(model.system, timeline).probabilities)
    _, first, of_group = np.unique(group, return_index=True, return_inverse=True)
    units, branches = len(model.system.arrays.pmax_mw), len(model.system.arrays.tap)
    return first[of_group][:units], first[of_group][units : units + branches] - units


def total_shed_mw(
    model: BaseModel, states: Packed, hour: NDArray[np.int64], timeline: Timeline
) -> tuple[Vector, int]:
    """The MW that each state sheds, and how many states could not be solved and so lose all their load."""
    shed_mw, unsolved = Problem(model.system, model, timeline).solve(states, hour)
    return shed_mw @ np.ones(shed_mw.shape[1]), len(unsolved)
