"""A rough value of the indices from a few states, which a predictor learns to correct."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from cases.grid.system import System
from cases.hours.timeline import Timeline
from ml_rel.maintenance.common_sample import SampleDesign, Vector
from ml_rel.maintenance.outages import Outage
from ml_rel.maintenance.solving import first_twins, outage_state, tightest_hour, total_shed_mw
from opf_rel.registry import make_model
from opf_rel.states import Packed

Matrix = NDArray[np.float64]

SCREEN_LOADS = (1.0, 1.06)  # times the peak; the second stands in for losses and reactive flows
_SCREEN_STATES = 128
_OUTAGES_PER_CALL = 256
# Predictors of either index, and of any kind, ask for the same slow solves.
_PROBED: WeakKeyDictionary[System, dict[tuple, dict[Outage, Vector]]] = WeakKeyDictionary()


class Screen(NamedTuple):
    """A few weighted states, on which the DC model gives a rough value of the index."""

    states: Packed
    weight: Vector

    @classmethod
    def of(cls, system: System, load: float, seed: int, max_units_down: int | None = None) -> "Screen":
        twins, _ = first_twins(make_model(system, "dc"), Timeline.of(system, load))
        design = SampleDesign.of(system, load, twins, max_units_down, seed)
        sample = design.sample(_SCREEN_STATES)
        return cls(sample.states, sample.weight)

    def log_indices(self, system: System, load: float, outages: Sequence[Outage]) -> dict[str, Matrix]:
        """The logarithms of "lolp" and "edns_mw", each (outages, load levels)."""
        model, timeline = make_model(system, "dc", "priority"), Timeline.of(system, load)
        lolp, edns_mw = np.empty((2, len(outages), len(SCREEN_LOADS)))
        for start in range(0, len(outages), _OUTAGES_PER_CALL):
            rows = slice(start, start + _OUTAGES_PER_CALL)
            states = np.concatenate([self.states | outage_state(model, outage) for outage in outages[rows]])
            for level, factor in enumerate(SCREEN_LOADS):
                stressed = replace(timeline, load_factors=factor * timeline.load_factors)
                hour = np.full(len(states), tightest_hour(system, timeline))
                shed_mw = total_shed_mw(model, states, hour, stressed)[0].reshape(-1, len(self.weight))
                lolp[rows, level] = (shed_mw > 0) @ self.weight
                edns_mw[rows, level] = shed_mw @ self.weight
        least = self.weight.min()  # where no state loses load, as if the lightest one lost 1 MW
        return {"lolp": np.log(lolp.clip(min=least)), "edns_mw": np.log(edns_mw.clip(min=least))}

    def probed(self, system: System, load: float, outages: Sequence[Outage], name: str) -> dict[str, Matrix]:
        """The same under the model that made the labels, at the load itself."""
        known = _PROBED.setdefault(system, {}).setdefault((name, load, self.states.tobytes()), {})
        model, timeline = make_model(system, name), Timeline.of(system, load)
        hour = np.full(len(self.states), tightest_hour(system, timeline))
        for outage in (each for each in outages if each not in known):
            known[outage] = total_shed_mw(model, self.states | outage_state(model, outage), hour, timeline)[0]
        shed_mw, least = np.array([known[outage] for outage in outages]), self.weight.min()
        return {
            f"probe {index}": np.log((values @ self.weight).clip(min=least))[:, None]
            for index, values in (("lolp", shed_mw > 0), ("edns_mw", shed_mw))
        }
