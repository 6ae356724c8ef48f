"""The system and model that a network describes, with which it can solve further states."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cases.hours.timeline import Timeline
from cases.saved import system_from_json, system_to_json
from opf_rel.model import BaseModel
from opf_rel.registry import MODELS
from opf_rel.states import Packed
from sampling.states.problem import Problem

_TIMELINE_ARRAYS = ("load_factors", "load_column", "unit_factors", "unit_column")
_QUICK_S = 3e-4  # a state, at the model's nominal speed


@dataclass(frozen=True, eq=False)
class Origin:
    """`cuts` are small sets of events that have been seen to lose load. They only guide the sampling."""

    model: BaseModel
    timeline: Timeline
    cuts: Packed

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.model.system, self.model, self.timeline)

    @property
    def is_quick(self) -> bool:
        """Whether states may be solved without being asked for."""
        return self.model.seconds_per_state <= _QUICK_S

    def saved(self) -> tuple[dict[str, Any] | None, dict[str, np.ndarray]]:
        """A header and arrays. A file cannot hold a user's own model."""
        model, timeline = self.model, self.timeline
        if type(model) is not MODELS.get(model.name):
            return None, {}
        header = {
            "system": system_to_json(model.system),
            "model": [model.name, model.settings()],
            "timeline": {name: getattr(timeline, name) for name in ("period_h", "description", "years")},
        }
        return header, {"cuts": self.cuts} | {
            f"timeline.{name}": getattr(timeline, name) for name in _TIMELINE_ARRAYS
        }

    @classmethod
    def read(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Origin":
        (name, settings), hourly = (
            header["model"],
            {name: arrays[f"timeline.{name}"] for name in _TIMELINE_ARRAYS},
        )
        years = {"years": tuple(map(tuple, header["timeline"]["years"]))}
        timeline = Timeline(**header["timeline"] | hourly | years)
        return cls(MODELS[name](system_from_json(header["system"]), **settings), timeline, arrays["cuts"])
