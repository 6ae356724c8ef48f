"""Marginal values from the states of one study under a linear model."""

import numpy as np

from opf_rel.compiled import Floats, Ints
from opf_rel.dc.models import Copperplate, DcOpf
from opf_rel.model import BaseModel
from opf_rel.states import Packed, as_sparse, unpack
from opf_rel.transport import Transport
from sampling.planning.marginal.sums import ValueSums
from sampling.states.streams import PLANNING, stream
from sampling.study import Study

_CELLS_AT_ONCE = 1 << 20


def has_duals(model: BaseModel) -> bool:
    return type(model) in (DcOpf, Transport, Copperplate) and model.is_convex_in_load


def dual_sums(study: Study, model: BaseModel, most_cells: float) -> ValueSums:
    """Beyond `most_cells` of states × (events + buses), a random part of the states stands for all."""
    rows, system, sums = study.rows, study.system, ValueSums(study.system)
    assert rows is not None
    size = len(system.events) + len(system.arrays.pd_mw)
    lost = np.flatnonzero(rows.is_lost & (rows.weight > 0))
    # The root keeps some of the rare states, which alone give the smaller values.
    worth = np.sqrt(rows.weight[lost])
    chance = (
        (worth * (most_cells / size) / worth.sum()).clip(max=1)
        if len(lost) * size > most_cells
        else 0 * worth + 1
    )
    is_kept = stream(study.seed, PLANNING).random(len(lost)) < chance
    lost, chance = lost[is_kept], chance[is_kept]
    weight = rows.weight[lost] / chance * study.timeline.period_h
    weight_sq = rows.weight_sq[lost] / chance * study.timeline.period_h**2 + weight**2 * (1 - chance)
    valuer, shed_mw = _Valuer(study, model), rows.shed_mw.sum(axis=1)
    for part in np.array_split(np.arange(len(lost)), len(lost) * size // _CELLS_AT_ONCE + 1):
        values = valuer(rows.states[lost[part]], rows.hour[lost[part]], shed_mw[lost[part]])
        sums.add(weight[part], weight_sq[part], values["buses"] @ sums.share, **values)
    return sums


def unit_shares(model: BaseModel, states: Packed, unit_factors: Floats) -> Floats:
    """(states, units): what each can give, as a share of its nameplate."""
    system, events = model.system, model.system.events
    pmax_mw, units = system.arrays.pmax_mw, len(system.arrays.pmax_mw)
    bits = unpack(states, len(events))
    share = 1.0 - (bits[:, :units] if events.are_plain else _taken_out(model, states)[:, :units])
    for bit, mw in zip(events.of_kind("partial"), events.partial_states["available_mw"], strict=True):
        unit = events.row[bit]
        share[bits[:, bit], unit] = share[bits[:, bit], unit].clip(max=mw / (pmax_mw[unit] or 1.0))
    return share * unit_factors


def _taken_out(model: BaseModel, states: Packed) -> np.ndarray:
    events = model.system.events
    return (as_sparse(states, len(events))[:, : events.components] @ events.takes_out).toarray() > 0


class _Valuer:
    """What a MW more saves in each state."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        from opf_rel.dc.prices import Pricer  # most runs never need HiGHS

        self._model, self._timeline = model, study.uncertainty.situations
        is_plain = model.system.events.are_plain
        twin_timeline = self._timeline if is_plain else model.effects.timeline(self._timeline)
        self._pricer = None if isinstance(model, Copperplate) else Pricer(model.twin, twin_timeline)

    def __call__(self, states: Packed, hour: Ints, shed_mw: Floats) -> dict[str, Floats]:
        model, timeline = self._model, self._timeline
        arrays, events = model.system.arrays, model.system.events
        buses, branches, lines = len(arrays.pd_mw), len(arrays.tap), len(arrays.dc_from_bus)
        is_faulted, faults = np.zeros((len(states), buses), dtype=bool), events.of_kind("bus_fault")
        if len(faults):
            is_faulted[:, events.row[faults]] = _taken_out(model, states)[:, faults]
        if self._pricer:
            twin_states = states if events.are_plain else model.effects.states(states)
            bus, link, together = self._pricer(
                unpack(twin_states, len(model.twin.system.events)), hour, shed_mw
            )
        else:
            load_mw = timeline.load_factors[hour][:, timeline.load_column] * arrays.pd_mw.clip(min=0)
            is_short = shed_mw > (load_mw * is_faulted).sum(axis=1) + model.tolerance_mw
            bus = np.outer(is_short, np.ones(buses))
            link = together = np.zeros((len(states), branches + lines))
        at_bus = bus[:, :buses] * ~is_faulted  # a fault would take the new MW out too
        links = np.r_[:branches, link.shape[1] - lines : link.shape[1]]
        shares = unit_shares(model, states, timeline.unit_factors[hour][:, timeline.unit_column])
        return {
            "buses": at_bus,
            "links": link[:, links],
            "together": together[:, links],
            "units": at_bus[:, arrays.unit_bus] * shares,
        }
