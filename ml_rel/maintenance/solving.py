"""States under an outage, and what they shed."""

import numpy as np
from numpy.typing import NDArray

from cases.hours.timeline import Timeline
from ml_rel.maintenance.common_sample import Vector
from ml_rel.maintenance.outages import Outage
from opf_rel.model import BaseModel
from opf_rel.states import Packed, pack
from sampling.states.problem import Problem


def outage_state(model: BaseModel, outage: Outage) -> Packed:
    """The one state in which these branches are down, and nothing else."""
    arrays = model.system.arrays
    down = np.zeros((1, len(arrays.unavailability)), dtype=np.bool_)
    down[0, len(arrays.pmax_mw) :][list(outage)] = True
    return pack(down)


def total_shed_mw(
    model: BaseModel, states: Packed, hour: NDArray[np.int64], timeline: Timeline
) -> tuple[Vector, int]:
    """The MW that each state sheds, and how many states could not be solved and so lose all their load."""
    shed_mw, unsolved = Problem(model.system, model, timeline).solve(states, hour)
    return shed_mw @ np.ones(shed_mw.shape[1]), len(unsolved)
