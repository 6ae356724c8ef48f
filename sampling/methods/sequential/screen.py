"""The hours of a history in which load may be lost. Most are proved served without being solved.

Without a network, and in a transport network of a few buses, an hour is served if every set of buses has a
margin above all that is out. Under a linear model and loads that move along one line, a state that is served
at both ends of its range of loads is served between them. In any other case every hour is solved.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cases.grid.system import System
from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats, Ints, compiled, list_failed
from opf_rel.dc.models import Copperplate
from opf_rel.states import taken
from opf_rel.stores.network import can_dispatch_stores
from opf_rel.transport import Transport
from sampling.methods.sequential.calendar import Calendar
from sampling.methods.sequential.history import Spans
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex

_BLOCK_BITS = 4  # margins are looked at 16 hours at a time first
_MOST_CUT_BUSES, _MOST_MARGINS = 6, 20_000_000
_EVERYTHING_MW = 1e30


class Pieces(NamedTuple):
    """Parts of spans, each within one situation, in order."""

    span: Ints
    start_h: Floats
    end_h: Floats
    situation: Ints

    def taken(self, rows: np.ndarray) -> "Pieces":
        return taken(self, rows)


class Losses(NamedTuple):
    pieces: Pieces
    shed_mw: csr_array
    is_unsolved: np.ndarray


class _Margins(NamedTuple):
    step_mw: Floats  # (cases, steps, sets of buses)
    block_mw: Floats  # the least of each block of steps
    least_mw: Floats  # by set
    event_mw: Floats  # (events, sets): the most that each can take away
    hour_of_step: Ints
    next_hour_step: Ints
    hours: int
    failed: Ints
    out_mw: Floats


class Screen:
    """Finds the losses of a history as if there were no stores."""

    def __init__(self, problem: Problem, calendar: Calendar) -> None:
        self._problem, self._calendar = problem, calendar
        system, situations, hours = problem.system, problem.timeline, problem.uncertainty.timeline.hours
        steps = np.arange(situations.hours).reshape(-1, hours)[:, calendar.hour]
        self._extremes: list[Floats] = []
        self._same_situation = np.arange(situations.hours)
        self.solves_every_hour = False
        if (sets := _sets_of_buses(problem, steps.size)) is not None:
            margin_mw, event_mw = _cut_margins(system, situations, sets, isinstance(problem.model, Transport))
            margin_mw += problem.model.tolerance_mw / 2
        else:
            margin_mw, event_mw = np.zeros((situations.hours, 1)), np.zeros((problem.components, 1))
            factors = np.c_[situations.load_factors, situations.unit_factors]
            if can_dispatch_stores(problem.model) and (along := _along_a_line(factors, hours)) is not None:
                # No load at all is always served, unless a phase shifter alone overloads a loop.
                has_low_end = not situations.has_common_factor or system.branches["shift_deg"].any()
                self._extremes = [
                    np.ascontiguousarray(sign * along[steps]) for sign in (1, -1)[: 1 + has_low_end]
                ]
            else:
                self.solves_every_hour = True
                _, first, same = np.unique(factors, axis=0, return_index=True, return_inverse=True)
                self._same_situation = first[same.ravel()]
        self.solves_a_span = len(self._extremes)
        step_mw = np.ascontiguousarray(margin_mw[steps])
        self._margins = _Margins(
            step_mw=step_mw,
            block_mw=np.minimum.reduceat(step_mw, np.arange(0, steps.shape[1], 1 << _BLOCK_BITS), axis=1),
            least_mw=margin_mw.min(axis=0),
            event_mw=np.ascontiguousarray(event_mw),
            hour_of_step=calendar.hour,
            next_hour_step=calendar.next_change(np.arange(hours)),
            hours=hours,
            failed=np.zeros(problem.components, dtype=np.int64),
            out_mw=np.zeros(event_mw.shape[1]),
        )

    def losses(self, spans: Spans, first_step: Ints) -> Losses:
        """`first_step` is that of each period."""
        pieces = self._at_risk(spans, first_step)
        index = StateIndex(self._problem.words)
        number = index.add(spans.states[pieces.span], self._same_situation[pieces.situation])
        shed_mw, unsolved = self._problem.solve(*index.since(0))
        lost = np.flatnonzero(np.diff(shed_mw.indptr)[number])
        return Losses(pieces.taken(lost), shed_mw[number[lost]], np.isin(number[lost], unsolved))

    def _at_risk(self, spans: Spans, first_step: Ints) -> Pieces:
        is_doubtful = np.full(len(spans.case), self.solves_every_hour)
        for values in self._extremes:
            step = np.empty(len(spans.case), dtype=np.int64)
            _find_highest(values, spans, first_step, step)
            situation = spans.case * self._margins.hours + self._calendar.hour[step]
            is_doubtful |= np.diff(self._problem.shed(spans.states, situation).indptr) > 0
        room = len(first_step) * (int(self._calendar.mean_h + 24) if self.solves_every_hour else 16)
        room = min(room, len(first_step) * self._margins.hours) + len(spans.case)
        while True:
            span, situation = np.empty((2, room), dtype=np.int64)
            pieces = Pieces(span, *np.empty((2, room)), situation)  # type: ignore[call-arg]
            count = _list_at_risk(self._margins, spans, first_step, is_doubtful, pieces)
            if count <= room:
                return taken(pieces, slice(count))
            room = count


def _sets_of_buses(problem: Problem, steps: int) -> Floats | None:
    """(buses, sets), if their margins decide whether an hour is served."""
    buses = problem.buses
    if type(problem.model) is Copperplate:
        return np.ones((buses, 1))
    if type(problem.model) is Transport and buses <= _MOST_CUT_BUSES and steps << buses <= _MOST_MARGINS:
        return (np.arange(1, 1 << buses) >> np.arange(buses)[:, None] & 1).astype(float)
    return None


def _cut_margins(
    system: System, situations: Timeline, sets: Floats, has_lines: bool
) -> tuple[Floats, Floats]:
    """Each set's capacity and imports less its load, by situation; and what each event takes from that."""
    arrays, events = system.arrays, system.events

    def total_mw(factors: Floats, column: Ints, mw: Floats) -> Floats:
        by_column = np.zeros((factors.shape[1], mw.shape[1]))
        np.add.at(by_column, column, mw)
        return factors @ by_column

    def imports_mw(start: Ints, end: Ints, forth_mw: Floats, back_mw: Floats) -> Floats:
        most_mw, inward = situations.load_mw(system).max() * has_lines, sets[end] - sets[start]
        return np.where(inward > 0, forth_mw[:, None], back_mw[:, None]).clip(max=most_mw) * abs(inward)

    unit_mw = arrays.pmax_mw[:, None] * sets[arrays.unit_bus]
    branch_mw = imports_mw(arrays.from_bus, arrays.to_bus, arrays.limit_mw, arrays.limit_mw)
    line_mw = imports_mw(arrays.dc_from_bus, arrays.dc_to_bus, arrays.dc_max_mw, -arrays.dc_min_mw)
    margin_mw = total_mw(situations.unit_factors, situations.unit_column, unit_mw)
    margin_mw -= total_mw(situations.load_factors, situations.load_column, arrays.pd_mw[:, None] * sets)

    highest = situations.unit_factors.max(axis=0)[situations.unit_column, None]
    own_mw = np.zeros((events.components, sets.shape[1]))
    own_mw[: len(unit_mw) + len(branch_mw)] = np.r_[unit_mw * highest, branch_mw]
    own_mw[events.of_kind("dc_line")] = line_mw[events.row[events.of_kind("dc_line")]]
    own_mw[events.of_kind("bus_fault")] = _EVERYTHING_MW
    unit, left_mw = events.row[events.components :], events.partial_states["available_mw"].to_numpy()
    partial_mw = (arrays.pmax_mw[unit] - left_mw)[:, None] * sets[arrays.unit_bus[unit]] * highest[unit]
    return margin_mw + branch_mw.sum(axis=0) + line_mw.sum(axis=0), np.r_[
        events.takes_out @ own_mw, partial_mw
    ]


def _along_a_line(factors: Floats, hours: int) -> Floats | None:
    """Each situation's place on the line on which all of its case lie; None if they do not."""
    places = []
    for case in factors.reshape(-1, hours, factors.shape[1]):
        place = case[:, np.ptp(case, axis=0).argmax()]
        share = (place - place.min()) / (np.ptp(place) or 1.0)
        low, high = case[place.argmin()], case[place.argmax()]
        if abs(low + share[:, None] * (high - low) - case).max() > 1e-12:
            return None
        places.append(place)
    return np.concatenate(places)


@compiled
def _find_highest(values: Floats, spans: Spans, first_step: Ints, highest: Ints) -> None:
    for span in range(len(highest)):
        own, offset = values[spans.case[span]], first_step[spans.period[span]]
        best = first = np.uint64(offset + int(spans.start_h[span]))
        best_value = own[best]
        for step in range(first, np.uint64(offset + int(np.ceil(spans.end_h[span])))):
            if own[step] > best_value:
                best, best_value = step, own[step]  # type: ignore[assignment]
        highest[span] = best


@compiled
def _list_at_risk(
    margins: _Margins, spans: Spans, first_step: Ints, is_doubtful: np.ndarray, pieces: Pieces
) -> int:
    """Returns how many there are, though the room may not hold them all."""
    step_mw, block_mw, least_mw, event_mw, hour_of_step, next_hour_step, hours, failed, out_mw = margins
    count, sets = 0, len(out_mw)
    for span in range(len(spans.case)):
        down, is_tight = list_failed(spans.states[span], failed), False
        for each in range(sets):
            total_mw = np.inf if is_doubtful[span] else 0.0
            for entry in range(down):
                total_mw += event_mw[failed[entry], each]
            out_mw[each], is_tight = total_mw, is_tight or total_mw > least_mw[each]
        if not is_tight:
            continue
        case, offset = spans.case[span], first_step[spans.period[span]]
        step, end = offset + int(spans.start_h[span]), offset + int(np.ceil(spans.end_h[span]))
        while step < end:
            block, is_tight = step >> _BLOCK_BITS, False
            for each in range(sets):
                is_tight |= out_mw[each] > block_mw[case, block, each]
            block_end = min((block + 1) << _BLOCK_BITS, end)
            while is_tight and step < block_end:
                is_short, following = False, next_hour_step[step]
                for each in range(sets):
                    is_short |= out_mw[each] > step_mw[case, step, each]
                if is_short and count < len(pieces.span):
                    pieces.span[count], pieces.situation[count] = span, case * hours + hour_of_step[step]
                    pieces.start_h[count] = max(spans.start_h[span], step - offset)
                    pieces.end_h[count] = min(spans.end_h[span], following - offset)
                count, step = count + is_short, following
            step = max(step, block_end)
    return count
