"""The indices under one outage: from the common sample, or else from a search of its own."""

import numpy as np

from cases.hours.timeline import Timeline
from ml_rel.maintenance.common_sample import CommonSample, SampleDesign
from ml_rel.maintenance.outages import Outage
from ml_rel.maintenance.solving import outage_state, tightest_hour, total_shed_mw
from ml_rel.maintenance.table.assessed import EXCLUDED, Assessed
from ml_rel.maintenance.table.own_search import search
from opf_rel.model import BaseModel

_LEAST_STATES, _STATES_PER_COMPONENT = 2**10, 32  # enough to see each branch fail in many of them
_GROWTHS = (1, 4, 16)
_MOST_CELLS = 2**26  # states × components, which bounds the memory on large grids
_HOPELESS = 16  # times the error asked for; no larger common sample is then tried


class Assessor:
    """A job for `ordered_map`. It has a `cov` to reach, or a number of `samples`."""

    def __init__(
        self,
        model: BaseModel,
        timeline: Timeline,
        design: SampleDesign,
        cov: float | None,
        samples: int | None,
        precheck: BaseModel | None,
    ) -> None:
        self.model, self.timeline, self.design = model, timeline, design
        self.cov, self.precheck = cov, precheck
        self._sizes = [samples] if samples else _sizes(len(model.system.components))
        self._tightest_hour = np.array([tightest_hour(model.system, timeline)])
        self._samples: dict[int, CommonSample] = {}

    def __call__(self, task: tuple[Outage, Assessed]) -> Assessed:
        """The row of an outage, which starts from the sample that the intact system needed."""
        outage, intact = task
        if self.precheck is not None and self._base_shed_mw(self.precheck, outage) > 0:
            return EXCLUDED
        sizes = [] if intact.own_search else [size for size in self._sizes if size >= intact.samples]
        return self._assess(outage, sizes, self.cov, intact)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_samples": {}}  # a worker draws the same ones again

    def intact(self) -> Assessed:
        """Held to half the error, so that the outages that resemble it can share its sample."""
        return self._assess((), self._sizes, self.cov and self.cov / 2, None)

    def _assess(
        self, outage: Outage, sizes: list[int], cov: float | None, intact: Assessed | None
    ) -> Assessed:
        base_shed_mw = self._base_shed_mw(self.model, outage)
        if cov is None:
            return self._on_common_sample(outage, sizes[0], base_shed_mw)
        for size in sizes:
            result = self._on_common_sample(outage, size, base_shed_mw)
            if result.reaches(cov):
                return result
            if not result.reaches(_HOPELESS * cov):
                break
        result = search(self.model, self.timeline, self.design, outage, intact, cov)
        return result._replace(base_shed_mw=base_shed_mw)

    def _on_common_sample(self, outage: Outage, size: int, base_shed_mw: float) -> Assessed:
        if size not in self._samples:
            self._samples[size] = self.design.sample(size)
        sample = self._samples[size]
        states = sample.states | outage_state(self.model, outage)
        shed_mw, failures = total_shed_mw(self.model, states, sample.hour, self.timeline)
        lolp, lolp_stderr = sample.mean((shed_mw > 0).astype(float))
        edns_mw, edns_stderr = sample.mean(shed_mw)
        if lolp == 0 and not sample.is_complete:
            lolp_stderr = edns_stderr = np.nan  # seeing no loss is no proof that there is none
        return Assessed(lolp, lolp_stderr, edns_mw, edns_stderr, base_shed_mw, len(shed_mw), False, failures)

    def _base_shed_mw(self, model: BaseModel, outage: Outage) -> float:
        return total_shed_mw(model, outage_state(model, outage), self._tightest_hour, self.timeline)[0].item()


def _sizes(components: int) -> list[int]:
    first, most = (
        max(size, _LEAST_STATES) for size in (_STATES_PER_COMPONENT * components, _MOST_CELLS // components)
    )
    return sorted({min(growth * first, most) for growth in _GROWTHS})
