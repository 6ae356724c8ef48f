"""`DcOpf` and `Copperplate`."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from cases.errors import InputError
from cases.grid.system import System
from cases.hours.timeline import Timeline
from opf_rel.compiled import Ints
from opf_rel.dc.batch import solve_batch
from opf_rel.dc.dispatch import make_hours
from opf_rel.dc.preparation import Prepared, prepare
from opf_rel.model import BaseModel
from opf_rel.shedding import Weights, checked_rule_name, checked_weights, make_rule
from opf_rel.states import Packed, as_sparse, unpack

if TYPE_CHECKING:
    from opf_rel.dc.general import GeneralSolver

_CELLS_AT_ONCE = 1 << 22


class LinearModel(BaseModel):
    has_network: bool

    def __init__(
        self, system: System, shedding: str | None = None, *, weights: Weights | None = None
    ) -> None:
        super().__init__(system)
        if weights is not None and shedding is not None:
            raise InputError("Give shedding or weights, not both: the weights are a rule of their own.")
        self._weights = None if weights is None else checked_weights(system, weights)
        named = "nearest" if shedding is None else shedding
        self.shedding = checked_rule_name(named) if weights is None else "weighted"
        self.is_convex_in_load = weights is None  # with weights, only the weighted sum is

    @property
    def seconds_per_state(self) -> float:  # type: ignore[override]
        return self.twin._prepared.seconds_per_state

    def settings(self) -> dict[str, Any]:
        return super().settings() if self._weights is None else {"weights": self._weights.tolist()}

    def _like(self, system: System) -> Self:
        if self._weights is None:
            return super()._like(system)
        return type(self)(system, weights=np.resize(self._weights, len(system.arrays.pd_mw)))

    def curtail_plain(self, states: Packed, hour: Ints, timeline: Timeline) -> csr_array:
        solver, screen, _ = self._prepared
        shed_mw, unsettled = solve_batch(solver, make_hours(self.system, timeline), states, hour, screen)
        if not len(unsettled):
            return shed_mw
        arrays = self.system.arrays
        answers = [
            self._general_solver.curtail(down, *timeline.conditions(self.system, each_hour))
            for down, each_hour in zip(
                unpack(states[unsettled], len(arrays.unavailability)), hour[unsettled], strict=True
            )
        ]
        rows = (np.ones(len(unsettled)), (unsettled, np.arange(len(unsettled))))
        return shed_mw + csr_array(rows, shape=(len(states), len(unsettled))) @ csr_array(np.array(answers))

    @cached_property
    def _prepared(self) -> Prepared:
        return prepare(self.system, make_rule(self.system, self.shedding, self._weights), self.has_network)

    @cached_property
    def _general_solver(self) -> "GeneralSolver":
        from opf_rel.dc.general import GeneralSolver  # most runs never need HiGHS

        return GeneralSolver(self.system, self._prepared.solver.rule)


class DcOpf(LinearModel):
    """The least shedding that a DC power flow allows.

    `shedding` says who sheds that least total: "nearest" (the default), "priority" or "proportional".
    `weights`, by bus label or in table order, makes it minimise the sum of weight × MW instead.

    >>> import bayesnet_rel as br
    >>> system = br.load_case("rbts")
    >>> br.DcOpf(system).curtail([name == "L9" for name in system.components])
    array([[ 0.,  0.,  0.,  0.,  0., 20.]])
    """

    name = "dc"
    has_network = True


class Copperplate(LinearModel):
    """Generation against load, as if all stood at one bus. The arguments are those of `DcOpf`.

    >>> import bayesnet_rel as br
    >>> system = br.load_case("rbts")
    >>> br.Copperplate(system).curtail([name in ("G1", "G2") for name in system.components]).sum().item()
    25.0
    """

    name = "copperplate"
    has_network = False

    def curtail_packed(self, states: Packed, hour: Ints, timeline: Timeline) -> csr_array:
        """Without a network nothing cuts a faulted bus off, so its load is taken away here, and shed."""
        events, pd_mw = self.system.events, self.system.arrays.pd_mw
        faults = events.of_kind("bus_fault")
        if not len(faults) or not len(states):
            return super().curtail_packed(states, hour, timeline)
        is_faulted = (
            as_sparse(states, len(events))[:, : events.components] @ events.takes_out[:, faults]
        ).sign()
        hit = np.flatnonzero(np.diff(is_faulted.indptr))
        sound = np.setdiff1d(np.arange(len(states)), hit, assume_unique=True)
        parts, rows = [super().curtail_packed(states[sound], hour[sound], timeline)], [sound]
        for part in np.array_split(hit, len(hit) * len(pd_mw) // _CELLS_AT_ONCE + 1) if len(hit) else ():
            factors = timeline.load_factors[hour[part]][:, timeline.load_column]
            is_cut_off = np.zeros(factors.shape, dtype=bool)
            is_cut_off[:, events.row[faults]] = is_faulted[part].toarray()
            by_state = replace(
                timeline,
                load_factors=factors * ~is_cut_off,
                load_column=np.arange(len(pd_mw)),
                unit_factors=timeline.unit_factors[hour[part]],
            )
            elsewhere_mw = super().curtail_packed(states[part], np.arange(len(part)), by_state)
            parts.append(elsewhere_mw + csr_array(factors * is_cut_off * pd_mw.clip(min=0)))
            rows.append(part)
        return vstack(parts, format="csr")[np.argsort(np.concatenate(rows))]
