"""The models by name."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cases.errors import InputError, unknown_name
from cases.grid.system import System
from cases.grid.validation import Tables
from cases.hours.timeline import Timeline
from opf_rel.ac.opf import AcOpf
from opf_rel.cascade import Cascade
from opf_rel.compiled import Ints
from opf_rel.dc.models import Copperplate, DcOpf
from opf_rel.model import BaseModel, Model
from opf_rel.states import Packed, unpack

MODELS: dict[str, Any] = {
    "copperplate": Copperplate,
    "dc": DcOpf,
    "ac": AcOpf,
    "cascade": Cascade,
}


def make_model(system: System, model: str | Model, shedding: str | None = None) -> BaseModel:
    """The model that the `model` and `shedding` arguments stand for. None is the model's own rule."""
    if isinstance(model, str):
        if model not in MODELS:
            raise unknown_name("model", model, MODELS)
        return MODELS[model](system) if shedding is None else MODELS[model](system, shedding=shedding)
    if isinstance(model, type) or not isinstance(model, Model):
        raise InputError(
            f"model must be one of {', '.join(MODELS)}, or an object with curtail(down, load), not {model!r}."
        )
    made = model if isinstance(model, BaseModel) else UserModel(system, model)
    if made.system is not system and not _have_equal_tables(made.system, system):
        raise InputError(f"{made!r} was made for another system. Make the model from the one that you study.")
    if shedding not in (None, made.shedding):
        raise InputError(
            f"shedding={shedding!r} contradicts the model, whose rule is {made.shedding}. "
            "Give the rule to the model alone."
        )
    return made


def _have_equal_tables(one: System, other: System) -> bool:
    return all(getattr(one, title).equals(getattr(other, title)) for title in Tables._fields)


class UserModel(BaseModel):
    """Makes any object with `curtail` serve the methods. It is given one load factor at a time."""

    seconds_per_state = 1e-3

    def __init__(self, system: System, model: Model) -> None:
        super().__init__(system)
        self._model = model
        self.name = str(getattr(model, "name", type(model).__name__))
        self.shedding = str(getattr(model, "shedding", "the model's own"))
        self.tolerance_mw = float(getattr(model, "tolerance_mw", self.tolerance_mw))
        self.seconds_per_state = float(getattr(model, "seconds_per_state", self.seconds_per_state))

    def curtail_packed(self, states: Packed, hour: Ints, timeline: Timeline) -> csr_array:
        if not timeline.has_common_factor:
            raise InputError(
                f"{self.name} takes one load factor for all buses, so it cannot follow profiles by bus, "
                "area or unit. Use a single load profile, or a built-in model."
            )
        down = unpack(states, len(self.system.arrays.unavailability))
        shed_mw = np.zeros((len(down), len(self.system.arrays.pd_mw)))
        factor = timeline.load_factors[hour, 0]
        order = np.argsort(factor, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(factor[order])) + 1) if len(order) else ():
            answer = np.asarray(self._model.curtail(down[rows], load=float(factor[rows[0]])), dtype=float)
            if answer.shape != (len(rows), shed_mw.shape[1]):
                raise InputError(
                    f"{self.name}.curtail returned the shape {answer.shape}. "
                    f"It must be (states, buses), here {(len(rows), shed_mw.shape[1])}."
                )
            shed_mw[rows] = answer
        return csr_array(shed_mw)

    def __reduce__(self) -> tuple[Any, ...]:
        return UserModel, (self.system, self._model)
