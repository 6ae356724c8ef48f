"""The indices under an outage whose losses are too rare for the common sample.

The importance sampler looks for this outage's own ways of failing. Each state that it draws is solved with
and without the outage, and the mean rise is added to the intact system's indices, so that the differences
between outages are still not noise.
"""

from itertools import count, product

import numpy as np
from numpy.typing import NDArray

from cases.grid.columns import OUTAGE_COLUMNS
from cases.grid.system import System
from cases.hours.timeline import Timeline
from cases.uncertainty import Uncertainty
from ml_rel.maintenance.common_sample import SampleDesign
from ml_rel.maintenance.outages import Outage
from ml_rel.maintenance.solving import outage_state, total_shed_mw
from ml_rel.maintenance.table.assessed import Assessed
from opf_rel.model import BaseModel
from opf_rel.states import Packed, unpack
from sampling.engine.run_limits import checked_run
from sampling.methods.importance.method import Importance
from sampling.states.problem import Problem
from sampling.states.streams import stream

_QUICK_DRAWS, _SLOW_DRAWS, _MOST_BATCHES = 2**14, 2**10, 64
_RISE_STREAM = 13


def search(
    model: BaseModel,
    timeline: Timeline,
    design: SampleDesign,
    outage: Outage,
    intact: Assessed | None,
    cov: float,
) -> Assessed:
    """The row for this outage, less `base_shed_mw`. With `intact` None, it is the intact system's own row."""
    problem = Problem(_always_down(model.system, outage), model, timeline)
    mixture = Importance().tune(problem, checked_run(cov, None, None, design.seed, 1, None, False))
    start, start_stderr = np.zeros((2, 2))
    if intact is not None:
        start = np.array([intact.lolp, intact.edns_mw])
        start_stderr = np.nan_to_num([intact.lolp_stderr, intact.edns_stderr])
    size = _SLOW_DRAWS if problem.is_slow else _QUICK_DRAWS
    (total, squares), samples, failures = np.zeros((2, 2)), 0, 0
    for batch in count(1):
        drawn = mixture.draw(problem, size, stream(design.seed, _RISE_STREAM, len(outage), *outage, batch))
        states, hour = drawn.states.since(0)
        rows = unpack(states, problem.components)[:, : design.units].sum(axis=1) <= design.max_units_down
        rise, unsolved = _rise(model, design.uncertainty, outage, states[rows], hour[rows])
        rise /= design.chance_within_cap
        total += drawn.weight[rows] @ rise
        squares += drawn.weight_sq[rows] @ rise**2
        samples, failures, draws = samples + len(rise), failures + unsolved, batch * size
        value = (start + total / draws).clip(0, [1, np.inf])
        stderr = np.sqrt(start_stderr**2 + (squares - total**2 / draws).clip(min=0) / draws**2)
        stderr[value == 0] = np.nan
        result = Assessed(value[0], stderr[0], value[1], stderr[1], np.nan, samples, True, failures)
        if result.reaches(cov) or batch == (_MOST_BATCHES if value[0] else 4):
            break
    return result


def _rise(
    model: BaseModel, uncertainty: Uncertainty, outage: Outage, states: Packed, hour: NDArray[np.int64]
) -> tuple[NDArray[np.float64], int]:
    """(states, 2): the loss, as 0 or 1 and in MW, less its mean were the outage's branches left to chance."""
    branches = len(model.system.arrays.pmax_mw) + np.array(outage, dtype=np.int64)
    unavailability = uncertainty.probabilities[:, branches][uncertainty.regime[hour]]
    others, rise, failures = states & ~outage_state(model, outage), np.zeros((len(states), 2)), 0
    for is_down in product([False, True], repeat=len(outage)):
        chance = np.where(is_down, unavailability, 1 - unavailability).prod(axis=1) * bool(outage)
        down = outage_state(model, tuple(np.compress(is_down, outage).tolist()))
        shed_mw, unsolved = total_shed_mw(model, others | down, hour, uncertainty.timeline)
        rise += (all(is_down) - chance[:, None]) * np.column_stack([shed_mw > 0, shed_mw])
        failures += unsolved
    return rise, failures


def _always_down(system: System, outage: Outage) -> System:
    unavailability = system.arrays.unavailability[len(system.arrays.pmax_mw) :].copy()
    unavailability[list(outage)] = 1
    branches = system.branches.drop(columns=[column.name for column in OUTAGE_COLUMNS])
    if "outage_profile" in branches:
        branches["outage_profile"] = branches["outage_profile"].where(unavailability < 1, "")
    return system.replace(branches=branches.assign(forced_outage_rate=unavailability))
