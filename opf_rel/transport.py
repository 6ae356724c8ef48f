"""The transport model: power takes any path that has room, as between the regions of an adequacy study.

That is a maximum flow. Serving one load never takes from another that is served already, so the loads are
served one by one, the last to shed first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from cases.grid.system import System
from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats, Ints, compiled, compiled_within, list_failed
from opf_rel.dc.dispatch import NOTHING_MW, Hours, make_hours
from opf_rel.dc.models import LinearModel
from opf_rel.shedding import Rule, make_rule, rank_loads
from opf_rel.states import Packed

_CELLS_AT_ONCE = 1 << 20
_SECONDS_PER_BUS = 5e-8
_UNSEEN, _ROOT = -1, -2
_ALL_SERVED_MW = 1e-7


class Arcs(NamedTuple):
    """Branch l, and after them each DC line, is the arc 2l and its reverse 2l + 1."""

    limit_mw: Floats
    tail: Ints  # where an arc starts; it ends where its reverse starts
    entering: Ints  # the arcs, by the bus at which they end
    entering_start: Ints
    room_mw: Floats
    spare_mw: Floats  # by bus, like all that follow
    is_dry: NDArray[np.bool_]  # no spare power can reach it
    via: Ints
    queue: Ints
    share: Floats  # of its load, what a bus is served; NaN while that is open


class Transport(LinearModel):
    """The least shedding if branches and DC lines limit power only by their ratings, and not by reactance.

    It sheds no more than `DcOpf` and no less than `Copperplate`. The arguments are those of `DcOpf`.

    >>> import bayesnet_rel as br
    >>> system = br.load_case("rbts")
    >>> br.Transport(system).curtail([name == "L9" for name in system.components])
    array([[ 0.,  0.,  0.,  0.,  0., 20.]])
    """

    name = "transport"
    has_network = False  # none that the DC solver would have to factorise

    @property
    def seconds_per_state(self) -> float:  # type: ignore[override]
        return _SECONDS_PER_BUS * len(self.twin.system.arrays.pd_mw)

    def curtail_plain(self, states: Packed, hour: Ints, timeline: Timeline) -> csr_array:
        states, hour = np.require(states, np.uint64, ("C", "W")), np.require(hour, np.int64, ("C", "W"))
        hours, buses = make_hours(self.system, timeline), len(self.system.arrays.pd_mw)
        work = (np.zeros(64 * states.shape[1], dtype=np.int64), np.zeros(buses), np.zeros(buses))
        parts, at_once = [csr_array((0, buses))], _CELLS_AT_ONCE // buses + 1
        for first in range(0, len(states), at_once):
            rows = slice(first, first + at_once)
            shed_mw = np.zeros((len(hour[rows]), buses))
            _solve_rows(*self._arcs_and_rule, hours, states[rows], hour[rows], *work, shed_mw)  # type: ignore[arg-type]
            parts.append(csr_array(shed_mw))
        return vstack(parts, format="csr")

    @cached_property
    def _arcs_and_rule(self) -> tuple[Arcs, Rule]:
        return make_arcs(self.system), make_rule(self.system, self.shedding, self._weights)


def make_arcs(system: System) -> Arcs:
    arrays, buses = system.arrays, len(system.arrays.pd_mw)
    ends = np.c_[np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]]
    limit_mw = np.c_[np.r_[arrays.limit_mw, arrays.dc_max_mw], np.r_[arrays.limit_mw, -arrays.dc_min_mw]]
    head = ends[:, ::-1].ravel().astype(np.int64)
    return Arcs(
        limit_mw=limit_mw.ravel().astype(float),
        tail=ends.ravel().astype(np.int64),
        entering=np.argsort(head, kind="stable"),
        entering_start=np.r_[0, np.bincount(head, minlength=buses).cumsum()],
        room_mw=np.zeros(len(head)),
        spare_mw=np.zeros(buses),
        is_dry=np.zeros(buses, dtype=np.bool_),
        via=np.full(buses, _UNSEEN, dtype=np.int64),
        queue=np.zeros(buses, dtype=np.int64),
        share=np.zeros(buses),
    )


@compiled
def _solve_rows(
    arcs: Arcs,
    rule: Rule,
    hours: Hours,
    states: Packed,
    hour: Ints,
    room: Ints,
    load_mw: Floats,
    capacity_mw: Floats,
    shed_mw: Floats,
) -> None:
    for row in range(len(states)):
        failed = room[: list_failed(states[row], room)]
        fill_buses(hours, hour[row], states[row], load_mw, capacity_mw)
        carry(arcs, rule, failed, len(hours.pmax_mw), load_mw, capacity_mw, shed_mw[row])


@compiled_within
def fill_buses(
    hours: Hours, hour: int, state: NDArray[np.uint64], load_mw: Floats, capacity_mw: Floats
) -> None:
    """Each bus's load, and the capacity of its units that are up. A negative load counts as capacity."""
    load_factors, unit_factors = hours.load_factors[hour], hours.unit_factors[hour]
    for bus in range(len(hours.pd_mw)):
        demand_mw = hours.pd_mw[bus] * load_factors[hours.load_column[bus]]
        load_mw[bus], capacity_mw[bus] = max(demand_mw, 0.0), max(-demand_mw, 0.0)
    for unit in range(len(hours.pmax_mw)):
        if not state[unit >> 6] >> np.uint64(unit & 63) & np.uint64(1):
            capacity_mw[hours.unit_bus[unit]] += hours.pmax_mw[unit] * unit_factors[hours.unit_column[unit]]


@compiled_within
def carry(
    arcs: Arcs, rule: Rule, failed: Ints, units: int, load_mw: Floats, capacity_mw: Floats, shed_mw: Floats
) -> None:
    """Set `shed_mw`. Components count their branches from `units`."""
    _clear(arcs, failed, units, capacity_mw)
    for bus in range(len(load_mw)):
        arcs.spare_mw[bus], shed_mw[bus] = max(capacity_mw[bus] - load_mw[bus], 0.0), 0.0
    is_served = True
    for bus in range(len(load_mw)):
        if is_served and load_mw[bus] > capacity_mw[bus]:
            is_served = _draw(arcs, bus, load_mw[bus] - capacity_mw[bus]) == 0
    if is_served:
        return
    if rule.equal_shares:
        _share_equally(arcs, failed, units, load_mw, capacity_mw, shed_mw)
        return
    _clear(arcs, failed, units, capacity_mw)
    rank_loads(rule, failed)
    for bus in rule.ranked[::-1]:
        shed_mw[bus] = _draw(arcs, bus, load_mw[bus])


@compiled_within
def _share_equally(
    arcs: Arcs, failed: Ints, units: int, load_mw: Floats, capacity_mw: Floats, shed_mw: Floats
) -> None:
    """Lower the open loads' share until all can be served, fix those behind the last cut, and go on."""
    buses, share = len(load_mw), 1.0
    for bus in range(buses):
        arcs.share[bus], shed_mw[bus] = np.nan, 0.0
    for _ in range(buses * buses + 2):
        _clear(arcs, failed, units, capacity_mw)
        unmet_mw = behind_mw = 0.0
        for bus in range(buses):
            unmet_mw += _draw(
                arcs, bus, load_mw[bus] * (share if np.isnan(arcs.share[bus]) else arcs.share[bus])
            )
        for bus in range(buses):
            behind_mw += load_mw[bus] if arcs.is_dry[bus] and np.isnan(arcs.share[bus]) else 0.0
        if unmet_mw > _ALL_SERVED_MW and behind_mw > 0 and share > 0:
            share = max(share - unmet_mw / behind_mw, 0.0)
            for bus in range(buses):
                if np.isnan(arcs.share[bus]):
                    shed_mw[bus] = load_mw[bus] * (1 - share) * arcs.is_dry[bus]
        elif share == 1:
            return
        else:
            for bus in range(buses):
                if shed_mw[bus] > 0 and np.isnan(arcs.share[bus]):
                    arcs.share[bus] = share
            share = 1.0


@compiled_within
def _clear(arcs: Arcs, failed: Ints, units: int, capacity_mw: Floats) -> None:
    for arc in range(len(arcs.limit_mw)):
        arcs.room_mw[arc] = arcs.limit_mw[arc]
    for component in failed:
        if component >= units:
            arcs.room_mw[2 * (component - units)] = arcs.room_mw[2 * (component - units) + 1] = 0.0
    for bus in range(len(capacity_mw)):
        arcs.spare_mw[bus], arcs.is_dry[bus] = capacity_mw[bus], False


@compiled_within
def _draw(arcs: Arcs, sink: int, need_mw: float) -> float:
    """Bring spare power to this bus, the nearest first. Returns the MW that could not be found."""
    room_mw, tail, via, queue = arcs.room_mw, arcs.tail, arcs.via, arcs.queue
    while need_mw > NOTHING_MW and not arcs.is_dry[sink]:
        queue[0], via[sink], queued, done, has_drawn = sink, _ROOT, 1, 0, False
        while done < queued and need_mw > NOTHING_MW:
            source = bus = queue[done]
            done += 1
            flow_mw = min(need_mw, arcs.spare_mw[source])
            while bus != sink and flow_mw > NOTHING_MW:
                flow_mw, bus = min(flow_mw, room_mw[via[bus]]), tail[via[bus] ^ 1]
            if flow_mw > NOTHING_MW:
                arcs.spare_mw[source] -= flow_mw
                need_mw, bus, has_drawn = need_mw - flow_mw, source, True
                while bus != sink:
                    room_mw[via[bus]] -= flow_mw
                    room_mw[via[bus] ^ 1] += flow_mw
                    bus = tail[via[bus] ^ 1]
            for arc in arcs.entering[arcs.entering_start[source] : arcs.entering_start[source + 1]]:
                if via[tail[arc]] == _UNSEEN and room_mw[arc] > NOTHING_MW and not arcs.is_dry[tail[arc]]:
                    queue[queued], via[tail[arc]] = tail[arc], arc
                    queued += 1
        for bus in queue[:queued]:
            via[bus], arcs.is_dry[bus] = _UNSEEN, not has_drawn
    return need_mw if need_mw > NOTHING_MW else 0.0
