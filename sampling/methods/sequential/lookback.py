"""What a state sheds when stores help, from a history of the hours before it, drawn backward.

Without demand response, an hour loses load only if it would without the stores. So such hours can be drawn by
importance sampling, and only their recent past is needed to know the stores' charge. Outages and conditions
look the same in either direction of time, which makes that past easy to draw. The stores are taken to be full
where it begins; `window_h` finds how far back that must be for it to make no difference.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.sparse import csr_array, vstack

from opf_rel.compiled import Floats, Ints, compiled, compiled_within
from opf_rel.dc.models import LinearModel
from opf_rel.states import Packed
from opf_rel.stores.walk import Path, Walker
from sampling.methods.sequential.calendar import Calendar, stream_key
from sampling.methods.sequential.simulation import require_durations
from sampling.states.problem import Problem
from sampling.states.state_index import mixed

Keys = NDArray[np.uint64]
_WINDOWS_H = (6, 12, 24, 48, 96, 192, 384)
_NO_DIFFERENCE = 2e-3  # of the energy that the stores save, and of that which is left
_HOURS_AT_ONCE = 1 << 17
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Aided(NamedTuple):
    shed_mw: csr_array
    begins: NDArray[np.bool_]  # whether the hour before was served
    unsolved: int


class Lookback:
    """A draw's past depends on its `salt` and the names of the events, so systems share what they can."""

    def __init__(self, problem: Problem, hours: int) -> None:
        require_durations(problem, has_stores=True)
        self._problem, self._hours, self._uncertainty = problem, hours, problem.uncertainty
        self._calendar = Calendar.of(problem.uncertainty.timeline)
        self._keys = np.array(
            [stream_key(0, f"event {name}") for name in problem.system.events.names], np.uint64
        )

    def shed(self, states: Packed, situation: Ints, salt: Keys, is_full: bool = True) -> Aided:
        """For states that are short without the stores."""
        step = self._step(situation, salt)
        year_start = self._calendar.year_start
        past_h = step - year_start[np.searchsorted(year_start, step, "right") - 1]
        parts, order, at_once = [], [], _HOURS_AT_ONCE // (self._hours + 1)
        for is_opening in (False, True):  # at a period's start, the stores' charge is known
            rows = np.flatnonzero((past_h <= self._hours) == is_opening)
            for part in np.array_split(rows, -(-len(rows) // at_once)) if len(rows) else ():
                length_h = past_h[part].clip(max=self._hours) + 1
                charge = None if is_opening else is_full
                parts.append(
                    self._walked(states[part], situation[part], salt[part], step[part], length_h, charge)
                )
                order.append(part)
        if not parts:
            return Aided(csr_array((0, self._problem.buses)), np.zeros(0, dtype=bool), 0)
        back, (shed_mw, begins, unsolved) = np.argsort(np.concatenate(order)), zip(*parts, strict=True)
        return Aided(vstack(shed_mw, format="csr")[back], np.concatenate(begins)[back], sum(unsolved))

    def _step(self, situation: Ints, salt: Keys) -> Ints:
        """One of the calendar's steps that show this hour."""
        timeline, hour = self._uncertainty.timeline, self._uncertainty.hour_of(situation)
        repeats = len(self._calendar.hour) // timeline.hours
        turn = (_uniforms(np.uint64(stream_key(0, "turn")), salt, 1)[:, 0] * repeats).astype(np.int64)
        return np.argsort(self._calendar.hour, kind="stable").reshape(-1, repeats)[hour, turn]

    def _cases(self, situation: Ints, salt: Keys) -> Ints:
        """(draws, hours back)."""
        cases = np.zeros((len(salt), self._hours + 1), dtype=np.int64)
        for condition, state in zip(
            self._uncertainty.conditions, self._uncertainty.states_of(situation).T, strict=True
        ):
            rates = condition.rate_per_h
            steps = expm(rates - np.diag(rates.sum(axis=1))).cumsum(axis=1)[:, :-1]
            cases *= len(rates)
            hidden = _uniforms(np.uint64(stream_key(0, f"condition {condition.name}")), salt, self._hours + 1)
            for back, each in enumerate(hidden.T):
                cases[:, back] += state
                state = (each[:, None] >= steps[state]).sum(axis=1)
        return cases

    def _walked(
        self, states: Packed, situation: Ints, salt: Keys, step: Ints, length_h: Ints, is_full: bool | None
    ) -> Aided:
        problem, uncertainty, start = self._problem, self._uncertainty, np.r_[0, length_h.cumsum()]
        draw = np.repeat(np.arange(len(step)), length_h)
        back = start[draw + 1] - 1 - np.arange(start[-1])
        case = self._cases(situation, salt)[draw, back]
        situations = case * uncertainty.timeline.hours + self._calendar.hour[step[draw] - back]
        history = np.zeros((start[-1], problem.words), dtype=np.uint64)
        chances = np.ascontiguousarray(uncertainty.probabilities)
        _draw_pasts(
            *(np.ascontiguousarray(states), salt, start, uncertainty.regime[situations]),
            *(self._keys, uncertainty.renewal_per_h, chances, chances.max(axis=0), history),  # type: ignore[arg-type]
        )
        shed_mw, unsolved = problem.solve(history, situations)
        is_lost, last = np.diff(shed_mw.indptr) > 0, start[1:] - 1
        if not len(problem.system.storage):
            return Aided(shed_mw[last], ~is_lost[last - 1] | (length_h == 1), len(unsolved))
        walker, initial_mwh = self._walker
        stores, short = walker.stores, np.flatnonzero(is_lost)
        stores["initial_mwh"] = (
            initial_mwh if is_full is None else stores["ceiling_mwh" if is_full else "floor_mwh"]
        )
        walked = walker.walk(
            Path(
                start,
                step - length_h + 1,
                self._calendar.hour,
                np.arange(start[-1] + 1),
                case,
                history,
                short,
                short + 1,
                short[:0],
            )
        )
        row = np.full(start[-1], len(walked.hour))
        row[walked.hour] = np.arange(len(walked.hour))
        shed_mw = vstack([walked.shed_mw, csr_array((1, problem.buses))], format="csr")[row[last]]
        return Aided(
            shed_mw, (row[last - 1] == len(walked.hour)) | (length_h == 1), int(walked.is_unsolved.sum())
        )

    @cached_property
    def _walker(self) -> tuple[Walker, Floats]:
        problem = self._problem
        assert isinstance(problem.model, LinearModel)
        walker = Walker(problem.model, problem.timeline, self._uncertainty.timeline)
        return walker, walker.stores["initial_mwh"].copy()


def window_h(
    problem: Problem, states: Packed, situation: Ints, weight: Floats, least_h: int = 0
) -> int | None:
    """The hours after which these weighted, short states shed the same from empty stores as from full ones.

    None if the stores remember for longer than is worth following.
    """
    salt, unaided_mw = (
        np.arange(len(weight), dtype=np.uint64),
        weight @ problem.shed(states, situation).sum(axis=1),
    )
    for hours in (each for each in _WINDOWS_H if each >= least_h):
        lookback = Lookback(problem, hours)
        full_mw, empty_mw = (
            lookback.shed(states, situation, salt, each).shed_mw.sum(axis=1) for each in (True, False)
        )
        left_mw = weight @ full_mw
        if (
            weight @ abs(empty_mw - full_mw)
            <= _NO_DIFFERENCE * min(left_mw, unaided_mw - left_mw) + 1e-9 * unaided_mw
        ):
            return hours
    return None


@compiled_within
def _uniform(counter: np.uint64) -> float:
    return ((mixed(counter) >> np.uint64(11)) + 0.5) / (1 << 53)


@compiled
def _uniforms_into(key: np.uint64, salt: Keys, numbers: Floats) -> None:
    for draw in range(len(salt)):
        counter = mixed(key ^ mixed(salt[draw] + _GOLDEN))
        for place in range(numbers.shape[1]):
            counter += _GOLDEN
            numbers[draw, place] = _uniform(counter)


def _uniforms(key: np.uint64, salt: Keys, count: int) -> Floats:
    numbers = np.empty((len(salt), count))
    _uniforms_into(key, salt, numbers)
    return numbers


@compiled
def _draw_pasts(
    states: Packed,
    salt: Keys,
    start: Ints,
    regime: Ints,
    keys: Keys,
    renewal_per_h: Floats,
    chances: Floats,
    highest: Floats,
    history: Packed,
) -> None:
    """Fill each draw's rows of `history`, which end in its state, as `cases.uncertainty` has it."""
    for draw in range(len(salt)):
        first, last, seasoned = start[draw], start[draw + 1] - 1, mixed(salt[draw] + _GOLDEN)
        for event in range(len(keys)):
            if highest[event] == 0:
                continue
            word, bit = event >> 6, np.uint64(1) << np.uint64(event & 63)
            counter, chance = mixed(keys[event] ^ seasoned) + _GOLDEN, chances[regime[last], event]
            hidden = _uniform(counter)
            hidden = hidden * chance if states[draw, word] & bit else chance + hidden * (1 - chance)
            row = last
            while row >= first:
                counter += _GOLDEN
                held_h = -np.log(_uniform(counter)) / max(renewal_per_h[event], 1e-300)
                until = row - 1 - int(min(held_h, row - first))
                if hidden < highest[event]:
                    for each in range(row, until, -1):
                        if hidden < chances[regime[each], event]:
                            history[each, word] |= bit
                counter += _GOLDEN
                row, hidden = until, _uniform(counter)
