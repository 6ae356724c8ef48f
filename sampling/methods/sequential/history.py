"""Every failure, repair and change of the conditions in its time, as `cases.uncertainty` defines them.

Each event and condition has a random stream of its own in each period, keyed by its name and the period's
number. Two systems therefore share the history of all that they have in common.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints, compiled, compiled_within
from opf_rel.states import Packed, taken, words_for
from sampling.methods.sequential.calendar import Calendar, stream_key
from sampling.states.state_index import mixed

Keys = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # a stream is the hashes of a counter that goes up in this step
_UNKNOWN_RENEWAL_PER_H = 1 / 24


class Spans(NamedTuple):
    """Stretches of time in which no event and no condition changes, in order."""

    period: Ints  # among those simulated together
    start_h: Floats
    end_h: Floats
    case: Ints
    states: Packed


class _Events(NamedTuple):
    """An event is *exposed* while its hidden number is below its highest probability short of 1."""

    key: Keys
    exposure: Floats
    safe_h: Floats  # the mean wait until it is exposed
    exposed_h: Floats  # until the number is drawn anew; for a steady event, until its repair
    row: Ints  # in `probabilities`, or -1 for a steady event, which is down whenever it is exposed
    is_ever_certain: NDArray[np.bool_]
    probabilities: Floats  # (varying events, regimes)


class _Conditions(NamedTuple):
    key: Keys
    stride: Ints  # of its state in the number of a case
    chances: Floats  # (conditions, 1 + states, states), summed along the last: at the start, and from each
    stay_h: Floats  # (conditions, states)
    regime: Ints  # (cases, hours)
    hour_of_step: Ints
    next_regime_step: Ints
    state: Ints
    counter: Keys
    next_h: Floats


class _Work(NamedTuple):
    time_h: Floats  # (2, room): of the changes as they are drawn, and in order
    what: Ints  # (2, room): an event, or -1 - the new case
    bucket: Ints
    turn_h: Floats  # when each of a period's regimes begins
    turn_regime: Ints


class History:
    """`hourly` draws the same process, but looks at it only on the hour."""

    def __init__(self, uncertainty: Uncertainty, calendar: Calendar, seed: int, hourly: bool) -> None:
        self._calendar, self._hourly, self._words = calendar, hourly, words_for(len(uncertainty.events))
        self._events = events = _events(uncertainty, seed, hourly)
        self._conditions = _conditions(uncertainty, calendar, seed)
        longest_h = float(np.diff(calendar.year_start).max())
        turns = longest_h * float(uncertainty.case_probability @ uncertainty.case_rate_per_h.sum(axis=1))
        swings = abs(np.diff(events.probabilities[:, self._conditions.regime[0]], axis=1)).sum()
        changes = 2 * longest_h * (events.exposure / (events.exposed_h + hourly / 2)).sum()
        self.changes = float(1 + changes + turns + swings / calendar.years)  # about so many in a period
        self._room = (
            int(
                2 * self.changes + len(uncertainty.events) + (longest_h + 2) * bool(len(events.probabilities))
            )
            + 64
        )

    def draw(self, periods: Ints, year: Ints) -> tuple[Spans, Packed, Ints]:
        """Also the state and the case in which each period would begin again."""
        start = self._calendar.year_start
        first_step, length_h = start[year], np.diff(start)[year].astype(float)
        again, again_case = np.zeros((len(periods), self._words), dtype=np.uint64), np.zeros_like(year)
        parts, done = [], 0
        while done < len(periods):
            room, rows = self._room, int(1.05 * self.changes * (len(periods) - done)) + self._room + 1
            time_h, what = np.empty((3, room)), np.empty((4, room + 1), dtype=np.int64)
            work = _Work(time_h[:2], what[:2], what[2], time_h[2], what[3])
            period, case = np.empty((2, rows), dtype=np.int64)
            spans = Spans(period, *np.empty((2, rows)), case, np.empty((rows, self._words), dtype=np.uint64))  # type: ignore[call-arg]
            reached, count = _draw(
                *(self._events, self._conditions, self._hourly, periods.astype(np.uint64), first_step),
                *(length_h, done, work, spans, again, again_case),  # type: ignore[arg-type]
            )
            parts.append(taken(spans, slice(count)))
            self._room *= 2 if reached == done else 1
            done = reached
        return (
            parts[0] if len(parts) == 1 else Spans(*map(np.concatenate, zip(*parts, strict=True))),
            again,
            again_case,
        )


def _events(uncertainty: Uncertainty, seed: int, hourly: bool) -> _Events:
    chances = uncertainty.probabilities
    varies = np.ptp(chances, axis=0) > 0
    exposure = np.where(varies, np.where(chances < 1, chances, 0).max(axis=0), chances[0])
    renewal_per_h = np.nan_to_num(uncertainty.renewal_per_h, nan=_UNKNOWN_RENEWAL_PER_H)

    def wait_h(chance: Floats) -> Floats:
        """Until a renewal with this outcome. On the hour, such a wait is rounded up."""
        with np.errstate(divide="ignore"):
            return 1 / abs(np.log1p(np.expm1(-renewal_per_h) * chance) if hourly else renewal_per_h * chance)

    return _Events(
        key=np.array(
            [stream_key(seed, f"event {name}") for name in uncertainty.events.names], dtype=np.uint64
        ),
        exposure=exposure,
        safe_h=wait_h(exposure),
        exposed_h=wait_h(np.where(varies, 1, 1 - exposure)),
        row=np.where(varies, np.cumsum(varies) - 1, -1),
        is_ever_certain=(chances == 1).any(axis=0),
        probabilities=np.ascontiguousarray(chances[:, varies].T),
    )


def _conditions(uncertainty: Uncertainty, calendar: Calendar, seed: int) -> _Conditions:
    conditions = uncertainty.conditions
    sizes = [len(condition.states) for condition in conditions]
    most = max(sizes, default=1)
    chances, stay_h = np.ones((len(sizes), 1 + most, most)), np.zeros((len(sizes), most))
    for number, (condition, size) in enumerate(zip(conditions, sizes, strict=True)):
        summed = np.cumsum(np.vstack([condition.probability, condition.rate_per_h]), axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            chances[number, : 1 + size, :size] = summed / summed[:, -1:]
            stay_h[number, :size] = 1 / summed[1:, -1]
    regime = uncertainty.regime.reshape(-1, uncertainty.timeline.hours).copy()
    return _Conditions(
        key=np.array([stream_key(seed, f"condition {each.name}") for each in conditions], dtype=np.uint64),
        stride=np.array([np.prod(sizes[number + 1 :]) for number in range(len(sizes))], dtype=np.int64),
        chances=chances,
        stay_h=stay_h,
        regime=regime,
        hour_of_step=calendar.hour,
        next_regime_step=calendar.next_change(regime[0]),
        state=np.zeros(len(sizes), dtype=np.int64),
        counter=np.zeros(len(sizes), dtype=np.uint64),
        next_h=np.zeros(len(sizes)),
    )


@compiled
def _draw(
    events: _Events,
    conditions: _Conditions,
    hourly: bool,
    periods: Keys,
    first_step: Ints,
    length_h: Floats,
    first: int,
    work: _Work,
    spans: Spans,
    again: Packed,
    again_case: Ints,
) -> tuple[int, int]:
    """From the period `first` until there is no room. Returns the next period, and the number of spans."""
    count, room = 0, len(work.turn_h)
    for period in range(first, len(periods)):
        salt, end_h = mixed(periods[period] * _GOLDEN + _GOLDEN), length_h[period]
        turns, changes = _draw_conditions(conditions, salt, hourly, first_step[period], end_h, work)
        for event in range(len(events.key)):
            changes = _draw_event(events, event, salt, hourly, end_h, work, turns, changes)
        if max(turns, changes) >= room or count + changes >= len(spans.period):
            return period, count
        _sort(work, changes, end_h)
        state, case, start_h = again[period], 0, 0.0
        for change in range(changes + 1):
            time_h = work.time_h[1, change] if change < changes else end_h
            if time_h > start_h:
                spans.period[count], spans.case[count] = period, case
                spans.start_h[count], spans.end_h[count] = start_h, time_h
                for word in range(len(state)):
                    spans.states[count, word] = state[word]
                count, start_h = count + 1, time_h
            if change < changes:
                what = work.what[1, change]
                if what < 0:
                    case = -1 - what
                else:
                    state[what >> 6] ^= np.uint64(1) << np.uint64(what & 63)
        again_case[period] = case
    return len(periods), count


@compiled_within
def _uniform(counter: np.uint64) -> float:
    """Above 0 and below 1."""
    return (np.int64(mixed(counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled_within
def _note(work: _Work, changes: int, time_h: float, what: int) -> int:
    if changes < len(work.turn_h):
        work.time_h[0, changes], work.what[0, changes] = time_h, what
    return changes + 1


@compiled_within
def _draw_conditions(
    conditions: _Conditions, salt: np.uint64, hourly: bool, first_step: int, end_h: float, work: _Work
) -> tuple[int, int]:
    """Note the changes of case, and list the regimes. The last is that of the first hour again."""
    counter, state, next_h = conditions.counter, conditions.state, conditions.next_h
    for each in range(len(state)):
        counter[each], state[each], next_h[each] = mixed(conditions.key[each] ^ salt), -1, 0.0
    time_h, turns, changes, case_before = 0.0, 0, 0, 0
    while turns < len(work.turn_h):
        step, case = first_step + (int(time_h) if time_h < end_h else 0), 0
        later_h = float(conditions.next_regime_step[step] - first_step)
        for each in range(len(state)):
            while next_h[each] <= time_h < end_h:
                counter[each] += _GOLDEN + _GOLDEN
                chances, drawn = conditions.chances[each, 1 + state[each]], _uniform(counter[each])
                state[each] = 0
                while chances[state[each]] < drawn:
                    state[each] += 1
                next_h[each] -= (
                    np.log(_uniform(counter[each] - _GOLDEN)) * conditions.stay_h[each, state[each]]
                )
            case += state[each] * conditions.stride[each]
            later_h = min(later_h, np.ceil(next_h[each]) if hourly else next_h[each])
        if case != case_before:
            changes, case_before = _note(work, changes, time_h, -1 - case), case
        work.turn_h[turns], work.turn_regime[turns] = (
            time_h,
            conditions.regime[case, conditions.hour_of_step[step]],
        )
        turns += 1
        if time_h == end_h:
            break
        time_h = later_h
    return turns, changes


@compiled_within
def _draw_event(
    events: _Events,
    event: int,
    salt: np.uint64,
    hourly: bool,
    end_h: float,
    work: _Work,
    turns: int,
    changes: int,
) -> int:
    counter, exposure, row = mixed(events.key[event] ^ salt), events.exposure[event], events.row[event]
    hidden, time_h, is_down, turn = _uniform(counter), 0.0, False, 0
    is_exposed, safe_h, exposed_h = hidden < exposure, events.safe_h[event], events.exposed_h[event]
    while time_h < end_h:
        counter += _GOLDEN
        wait_h = -np.log(_uniform(counter)) * (exposed_h if is_exposed else safe_h)
        until_h = time_h + (np.floor(wait_h) + 1 if hourly else wait_h)
        if row >= 0 and (is_exposed or events.is_ever_certain[event]):
            while turn + 1 < turns and work.turn_h[turn + 1] <= time_h:
                turn += 1
            for each in range(turn, turns):
                if work.turn_h[each] >= until_h:
                    break
                if is_down != (hidden < events.probabilities[row, work.turn_regime[each]]):
                    changes, is_down = (
                        _note(work, changes, max(time_h, work.turn_h[each]), event),
                        not is_down,
                    )
        elif is_down != is_exposed:
            changes, is_down = _note(work, changes, time_h, event), is_exposed
        if row >= 0:
            counter += _GOLDEN
            hidden = _uniform(counter) * (1.0 if is_exposed else exposure)
        time_h, is_exposed = until_h, hidden < exposure if row >= 0 else not is_exposed
    return changes


@compiled_within
def _sort(work: _Work, changes: int, end_h: float) -> None:
    """Times are spread evenly, so with a bucket for each, few are left out of order."""
    bucket, per_h = work.bucket, (changes - 1) / end_h
    drawn_h, time_h, what = work.time_h[0], work.time_h[1], work.what[1]
    for each in range(changes + 1):
        bucket[each] = 0
    for change in range(changes):
        bucket[int(drawn_h[change] * per_h) + 1] += 1
    for each in range(changes):
        bucket[each + 1] += bucket[each]
    for change in range(changes):
        own = int(drawn_h[change] * per_h)
        time_h[bucket[own]], what[bucket[own]] = drawn_h[change], work.what[0, change]
        bucket[own] += 1
    for change in range(1, changes):
        own_h, own_what, place = time_h[change], what[change], change
        while place and time_h[place - 1] > own_h:
            time_h[place], what[place] = time_h[place - 1], what[place - 1]
            place -= 1
        time_h[place], what[place] = own_h, own_what
