"""The stores' way through whole periods. Hours in which they are at rest and not needed are skipped."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cases.grid.validation import bus_fault_names
from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats, Ints, compiled, compiled_within, list_failed
from opf_rel.dc.dispatch import Hours, make_hours
from opf_rel.dc.models import LinearModel
from opf_rel.states import Packed
from opf_rel.stores.dispatch import DONE, PURPOSE, SERVED, SHORT, advance
from opf_rel.stores.fleet import Stores, make_stores, outage_masks, store_names
from opf_rel.stores.network import FAILED, FAILED_UNITS, Network, NodeGrid, Solvers, solve
from opf_rel.transport import fill_buses

_FULL_MWH = 1e-6  # rounding must not keep a store charging for ever
_HOURS_A_CALL = 1 << 18  # Python sees Ctrl-C only between calls
_NOW, _PERIOD, _SPAN, _SHORT, _WATCHED, _ROWS, _IS_AT_REST, _STAGE = range(8)


class Path(NamedTuple):
    """Periods laid end to end, on one clock of whole hours."""

    period_start: Ints  # and the end of the last
    first_step: Ints  # by period
    hour_of_step: Ints
    span_start: Ints  # a span has one state; the last entry is the end
    span_case: Ints
    states: Packed
    short_start: Ints  # the stretches that lose load without the stores
    short_end: Ints
    watched: Ints  # rising hours for which the stores' energy is wanted


class Walked(NamedTuple):
    """The hours with loss. Energies are those that the stores have to go on in that hour."""

    hour: Ints
    span: Ints
    held_mwh: Floats  # (hours, stores)
    is_unsolved: NDArray[np.bool_]
    shed_mw: csr_array
    watched_mwh: Floats


class _Setting(NamedTuple):
    hours: Hours  # of the plain twin, by situation
    inflow_factors: Floats  # by hour of the timeline
    store_masks: Packed
    fault_masks: Packed
    fault_bus: Ints
    cut_off_mw: Floats
    tolerance_mw: float


class _Record(NamedTuple):
    rows: Ints  # (rows, 4): hour, span, whether unsolved, and where the row's entries end
    held_mwh: Floats
    bus: Ints
    shed_mw: Floats


class Walker:
    """Takes one system's stores through paths."""

    def __init__(self, model: LinearModel, situations: Timeline, timeline: Timeline) -> None:
        system, events = model.system, model.system.events
        self._model, self.stores = model, make_stores(system)
        self._grid = NodeGrid(model, self.stores)
        inflow_factors = np.ones((timeline.hours, len(self.stores)))
        if timeline.inflow_factors is not None:
            inflow_factors[:, : len(system.storage)] = timeline.inflow_factors
        fault_bus = events.row[events.of_kind("bus_fault")]
        twin_timeline = situations if events.are_plain else model.effects.timeline(situations)
        self._setting = _Setting(
            hours=make_hours(model.twin.system, twin_timeline),
            inflow_factors=inflow_factors,
            store_masks=outage_masks(system, store_names(system)),
            fault_masks=outage_masks(system, list(np.array(bus_fault_names(system.buses))[fault_bus])),
            fault_bus=fault_bus,
            cut_off_mw=np.zeros(len(fault_bus)),
            tolerance_mw=model.tolerance_mw,
        )

    def walk(self, path: Path) -> Walked:
        model, network, stores = self._model, self._grid.network, len(self.stores)
        twin_states = path.states if model.system.events.are_plain else model.effects.states(path.states)
        rows, buses = int((path.short_end - path.short_start).sum()) + 2, len(network.load_mw)
        record = _Record(
            np.zeros((rows, 4), dtype=np.int64),
            np.zeros((rows, stores)),
            np.zeros(rows + buses, dtype=np.int64),
            np.zeros(rows + buses),
        )
        watched_mwh, place = np.zeros((len(path.watched), stores)), np.zeros(8, dtype=np.int64)
        network.shed_mw[:] = 0
        while place[_NOW] < path.period_start[-1]:
            _walk(
                self._grid.solvers,
                self.stores,
                network,
                self._setting,
                path,
                twin_states,
                place,
                record,
                watched_mwh,
            )
            if place[_STAGE] != DONE:
                self._grid.solve_slowly(PURPOSE[place[_STAGE]])
            elif _is_full(record, place[_ROWS], buses):
                record = _Record(*(np.concatenate([each, each]) for each in record))  # type: ignore[arg-type]
        hour, span, is_unsolved, end = record.rows[: place[_ROWS]].T
        start = np.r_[0, end]
        entries = (record.shed_mw[: start[-1]], record.bus[: start[-1]], start)
        shed_mw = csr_array(entries, shape=(len(hour), len(model.system.arrays.pd_mw)))
        return Walked(hour, span, record.held_mwh[: len(hour)], is_unsolved > 0, shed_mw, watched_mwh)


@compiled
def _walk(
    solvers: Solvers,
    stores: Stores,
    network: Network,
    setting: _Setting,
    path: Path,
    twin_states: Packed,
    place: Ints,
    record: _Record,
    watched_mwh: Floats,
) -> None:
    """Go on from `place` until the path ends, the record is full, or a stage's solve is left unsettled.

    The solvers are called from here alone, as numba compiles them again within every caller.
    """
    for _ in range(_HOURS_A_CALL):
        if place[_STAGE] == DONE:
            if place[_NOW] == path.period_start[-1] or _is_full(record, place[_ROWS], len(network.load_mw)):
                return
            if not _begin_hour(stores, network, setting, path, twin_states, place, watched_mwh):
                continue
        stage, is_solved = place[_STAGE], True
        is_dispatched = stage != DONE
        while stage != DONE:
            is_solved = stage in (SERVED, SHORT) or not np.isnan(network.dispatch.shed_mw[0])
            stage = place[_STAGE] = advance(stores, network, stage) if is_solved else DONE
            if stage != DONE and not solve(solvers, network, PURPOSE[stage]):
                return
        if is_dispatched:
            _finish_shedding(stores, network, setting, is_solved)
        start, end = path.period_start[place[_PERIOD]], path.period_start[place[_PERIOD] + 1]
        place[_IS_AT_REST], is_overdue = _close_hour(
            stores, network.shed_mw, place[_NOW] - start, end - 1 - start
        )
        if is_dispatched or is_overdue:
            _keep_loss(stores, network.shed_mw, setting.tolerance_mw, not is_solved, place, record)
        place[_NOW] += 1
        _watch(stores, path.watched, place, watched_mwh)


@compiled_within
def _begin_hour(
    stores: Stores,
    network: Network,
    setting: _Setting,
    path: Path,
    twin_states: Packed,
    place: Ints,
    watched_mwh: Floats,
) -> bool:
    """Set the hour's first stage, or skip to the next hour in which anything happens and return False."""
    now = place[_NOW]
    place[_PERIOD] += now == path.period_start[place[_PERIOD] + 1]
    start, end = path.period_start[place[_PERIOD]], path.period_start[place[_PERIOD] + 1]
    if now == start:
        for store in stores:
            store.held_mwh = store.initial_mwh
    while place[_SHORT] < len(path.short_end) and path.short_end[place[_SHORT]] <= now:
        place[_SHORT] += 1
    next_short = path.short_start[place[_SHORT]] if place[_SHORT] < len(path.short_end) else end
    if place[_IS_AT_REST] and start < now < next_short:
        for store in stores:
            store.supply_mwh = store.held_mwh
        place[_NOW] = min(next_short, end)
        _watch(stores, path.watched, place, watched_mwh)
        return False
    while path.span_start[place[_SPAN] + 1] <= now:
        place[_SPAN] += 1
    span, hour = place[_SPAN], path.hour_of_step[path.first_step[place[_PERIOD]] + now - start]
    may_charge = _open_hour(stores, setting.inflow_factors[hour], setting.store_masks, path.states[span])
    place[_STAGE] = SHORT if next_short <= now else SERVED if may_charge else DONE
    if place[_STAGE] != DONE:
        situation = path.span_case[span] * len(setting.inflow_factors) + hour
        _set_network(stores, network, setting, situation, path.states[span], twin_states[span])
    return True


@compiled
def _is_full(record: _Record, rows: int, buses: int) -> bool:
    return rows == len(record.rows) or (record.rows[rows - 1, 3] if rows else 0) + buses > len(record.bus)


@compiled_within
def _is_hit(state: NDArray[np.uint64], mask: NDArray[np.uint64]) -> bool:
    hits = np.uint64(0)
    for word in range(len(mask)):
        hits |= state[word] & mask[word]
    return hits != 0


@compiled_within
def _open_hour(stores: Stores, inflow_factors: Floats, masks: Packed, state: NDArray[np.uint64]) -> bool:
    """Set what each store could give and take. Returns whether any could take something."""
    may_charge = False
    for number, store in enumerate(stores):
        kept_mwh = store.held_mwh * store.kept_share if store.kept_share else 0.0
        store.supply_mwh = kept_mwh + store.inflow_mw * inflow_factors[number]
        store.given_mw = store.taken_mw = store.most_given_mw = store.most_taken_mw = 0.0
        if _is_hit(state, masks[number]):
            continue
        store.most_given_mw = min(store.give_mw, (store.supply_mwh - store.floor_mwh) * store.give_efficiency)
        if store.supply_mwh < store.ceiling_mwh:
            room_mwh = store.ceiling_mwh - store.supply_mwh
            store.most_taken_mw = min(store.take_mw, room_mwh / store.take_efficiency)
            may_charge |= store.most_taken_mw > 0
    return may_charge


@compiled_within
def _set_network(
    stores: Stores,
    network: Network,
    setting: _Setting,
    situation: int,
    state: NDArray[np.uint64],
    twin_state: NDArray[np.uint64],
) -> None:
    load_mw, counts, units = network.load_mw, network.counts, len(setting.hours.pmax_mw)
    fill_buses(setting.hours, situation, twin_state, load_mw, network.capacity_mw)
    for fault, bus in enumerate(setting.fault_bus):
        setting.cut_off_mw[fault] = 0.0
        if _is_hit(state, setting.fault_masks[fault]):
            setting.cut_off_mw[fault], load_mw[bus], network.capacity_mw[bus] = load_mw[bus], 0.0, 0.0
    counts[FAILED], counts[FAILED_UNITS] = list_failed(twin_state, network.failed), 0
    for entry in range(counts[FAILED]):
        if network.failed[entry] < units:
            counts[FAILED_UNITS] += 1
        else:
            network.failed[entry] += len(stores)
    # No more load can wait than there is at the bus. The room for shedding serves to count it.
    for store in stores:
        if store.is_demand:
            store.most_given_mw = max(
                min(store.most_given_mw, load_mw[store.bus] - network.shed_mw[store.bus]), 0
            )
            network.shed_mw[store.bus] += store.most_given_mw
    for store in stores:
        network.shed_mw[store.bus] = 0.0


@compiled_within
def _finish_shedding(stores: Stores, network: Network, setting: _Setting, is_solved: bool) -> None:
    if not is_solved:
        for bus in range(len(network.shed_mw)):
            network.shed_mw[bus] = network.load_mw[bus]
        for store in stores:
            store.given_mw = store.taken_mw = 0.0
    for fault, bus in enumerate(setting.fault_bus):
        network.shed_mw[bus] += setting.cut_off_mw[fault]


@compiled_within
def _close_hour(stores: Stores, shed_mw: Floats, hour: int, last_hour: int) -> tuple[bool, bool]:
    """Book the dispatch. Returns whether the stores are at rest, and whether a debt was left unserved."""
    is_at_rest, is_overdue = True, False
    for store in stores:
        if store.is_demand and store.held_mwh == 0:
            store.due_h = min(hour + store.payback_h, last_hour)
        held_mwh = store.supply_mwh + store.taken_mw * store.take_efficiency
        held_mwh = max(held_mwh - store.given_mw / store.give_efficiency, store.floor_mwh)
        if held_mwh > store.ceiling_mwh - _FULL_MWH:
            held_mwh = store.ceiling_mwh
        elif store.is_demand and hour >= store.due_h:
            shed_mw[store.bus] -= held_mwh
            held_mwh, is_overdue = 0.0, True
        store.held_mwh = held_mwh
        cannot_gain = held_mwh == store.ceiling_mwh or store.take_mw + store.inflow_mw == 0
        is_at_rest &= cannot_gain and (store.kept_share == 1 or held_mwh == 0)
    return is_at_rest, is_overdue


@compiled_within
def _watch(stores: Stores, watched: Ints, place: Ints, watched_mwh: Floats) -> None:
    while place[_WATCHED] < len(watched) and watched[place[_WATCHED]] < place[_NOW]:
        for number, store in enumerate(stores):
            watched_mwh[place[_WATCHED], number] = min(store.supply_mwh, store.ceiling_mwh)
        place[_WATCHED] += 1


@compiled_within
def _keep_loss(
    stores: Stores, shed_mw: Floats, tolerance_mw: float, is_unsolved: bool, place: Ints, record: _Record
) -> None:
    """Move `shed_mw` to the record, and leave it 0 for the next hour."""
    row = place[_ROWS]
    first = entries = record.rows[row - 1, 3] if row else 0
    for bus in range(len(shed_mw)):
        if shed_mw[bus] > tolerance_mw:
            record.bus[entries], record.shed_mw[entries] = bus, shed_mw[bus]
            entries += 1
        shed_mw[bus] = 0.0
    if entries > first:
        for column, value in enumerate((place[_NOW], place[_SPAN], np.int64(is_unsolved), entries)):
            record.rows[row, column] = value
        for number, store in enumerate(stores):
            record.held_mwh[row, number] = min(store.supply_mwh, store.ceiling_mwh)
        place[_ROWS] += 1
