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
from opf_rel.states import Packed, as_sparse, pack, unpack
from opf_rel.transport import Transport

MODELS: dict[str, Any] = {
    "copperplate": Copperplate,
    "transport": Transport,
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
    """A model never sees the conditions, so that table may differ."""
    titles = set(Tables._fields) - {"conditions"}
    return all(getattr(one, title).equals(getattr(other, title)) for title in titles)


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
        if len(system.unit_states):
            raise InputError(
                f"{self.name} is told only which components are down, so it cannot follow the unit_states "
                "table. Use a built-in model, or system.replace(unit_states=None)."
            )

    def curtail_packed(self, states: Packed, hour: Ints, timeline: Timeline) -> csr_array:
        """What a common cause or a bus fault takes out is down too, and a faulted bus loses its load."""
        events = self.system.events
        if events.are_plain:
            return self.curtail_plain(states, hour, timeline)
        down = (as_sparse(states, len(events)) @ events.takes_out).toarray() > 0
        shed_mw = self.curtail_plain(pack(down), hour, timeline).toarray()
        faults = events.of_kind("bus_fault")
        buses = events.row[faults]
        load_mw = timeline.load_factors[hour, :1] * self.system.arrays.pd_mw[buses].clip(min=0)
        shed_mw[:, buses] = np.where(down[:, faults], load_mw, shed_mw[:, buses])
        return csr_array(shed_mw)

    def curtail_plain(self, states: Packed, hour: Ints, timeline: Timeline) -> csr_array:
        if not timeline.has_common_factor:
            raise InputError(
                f"{self.name} takes one load factor for all buses, so it cannot follow profiles by bus, "
                "area or unit. Use a single load profile, or a built-in model."
            )
        down = unpack(states, self.system.events.components)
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
