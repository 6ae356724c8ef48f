"""The indices under one outage, from the common sample."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.timeline import Timeline
from ml_rel.maintenance.common_sample import CommonSample, SampleDesign, Vector
from ml_rel.maintenance.outages import Outage
from opf_rel.model import BaseModel
from opf_rel.states import Packed, pack
from sampling.problem import Problem

MOST_STATES = 2**20
GROWTH = 4


class Assessed(NamedTuple):
    """One row of the table."""

    lolp: float
    lolp_stderr: float
    edns_mw: float
    edns_stderr: float
    base_shed_mw: float
    samples: int
    solver_failures: int

    def reaches(self, cov: float) -> bool:
        return (self.lolp_stderr <= cov * self.lolp) & (self.edns_stderr <= cov * self.edns_mw)


EXCLUDED = Assessed(np.nan, np.nan, np.nan, np.nan, np.nan, 0, 0)  # failed the pre-check


class Assessor:
    """A job for `ordered_map`. With a `cov`, an outage that misses it gets a larger sample."""

    def __init__(
        self,
        model: BaseModel,
        timeline: Timeline,
        design: SampleDesign,
        cov: float | None,
        precheck: BaseModel | None,
    ) -> None:
        self.model, self.timeline, self.design = model, timeline, design
        self.cov, self.precheck = cov, precheck
        self._tightest_hour = timeline.margin_mw(model.system).argmin(keepdims=True)
        self._samples: dict[int, CommonSample] = {}

    def __call__(self, task: tuple[Outage, int]) -> Assessed:
        outage, size = task
        if self.precheck is not None and self._base_shed_mw(self.precheck, outage) > 0:
            return EXCLUDED
        return self.assess(outage, size, self.cov)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_samples": {}}  # a worker draws the same ones again

    def assess(self, outage: Outage, size: int, cov: float | None) -> Assessed:
        result = self._assess_once(outage, size)
        while cov is not None and not result.reaches(cov) and size * GROWTH <= MOST_STATES:
            size *= GROWTH
            result = self._assess_once(outage, size)
        return result

    def _assess_once(self, outage: Outage, size: int) -> Assessed:
        if size not in self._samples:
            self._samples[size] = self.design.sample(size)
        sample = self._samples[size]
        states = sample.states | outage_state(self.model, outage)
        shed_mw, failures = total_shed_mw(self.model, states, sample.hour, self.timeline)
        lolp, lolp_stderr = sample.mean((shed_mw > 0).astype(float))
        edns_mw, edns_stderr = sample.mean(shed_mw)
        if lolp == 0 and not sample.is_complete:
            lolp_stderr = edns_stderr = np.nan  # seeing no loss is no proof that there is none
        base_shed_mw = self._base_shed_mw(self.model, outage)
        return Assessed(lolp, lolp_stderr, edns_mw, edns_stderr, base_shed_mw, len(shed_mw), failures)

    def _base_shed_mw(self, model: BaseModel, outage: Outage) -> float:
        return total_shed_mw(model, outage_state(model, outage), self._tightest_hour, self.timeline)[0].item()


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
