"""Whole periods of one problem: their history, what that loses, and what the stores save of it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cases.errors import InputError, listing
from opf_rel.compiled import Floats, Ints
from opf_rel.dc.models import LinearModel
from opf_rel.states import Packed
from opf_rel.stores.fleet import make_stores
from opf_rel.stores.network import can_dispatch_stores
from opf_rel.stores.walk import Path, Walker
from sampling.methods.sequential.calendar import Calendar
from sampling.methods.sequential.history import History, Spans
from sampling.methods.sequential.screen import Losses, Pieces, Screen
from sampling.states.problem import SOLVER_FAILURE, Problem, with_idle_stores
from sampling.states.state_index import fingerprints

_MOST_CHANGES = 2e7  # in a period
_NUMBERS_AT_ONCE = 1e7
_CHANGE_S, _STORE_HOUR_S, _LOSS_S, _LEAST_SOLVE_S = 1e-7, 5e-8, 2e-6, 5e-7  # nominal
_TRIAL_PERIODS, _MOST_TRIAL_S = 16, 0.01


class Size(NamedTuple):
    seconds_per_period: float  # nominal
    most_at_once: int  # periods


class Simulated(NamedTuple):
    """Some periods. Their *clock* runs through them end to end."""

    year: Ints
    clock_start: Ints  # of each period, and the end of the last
    spans: Spans
    again: Packed  # the state and the case in which each period would begin again
    again_case: Ints
    losses: Losses
    unaided: Losses  # as if there were no stores
    held_mwh: Floats  # (pieces of `losses`, stores)
    watched: Ints  # hours on the clock
    watched_mwh: Floats

    def span_at(self, clock_h: np.ndarray) -> Ints:
        return np.searchsorted(self.clock_start[self.spans.period] + self.spans.start_h, clock_h, "right") - 1


class Simulator:
    """`hourly` says whether outages are seen only on the hour. With stores they always are."""

    def __init__(self, problem: Problem, seed: int, hourly: bool | None) -> None:
        self.problem, self.seed, self.stores = problem, seed, make_stores(problem.system)
        model, timeline = problem.model, problem.uncertainty.timeline
        if not can_dispatch_stores(model):
            with_idle_stores(problem.system, f"The {model.name} model", of_model=True)
            self.stores = self.stores[:0]
        self.has_stores = bool(self.stores["give_mw"].any())
        if self.has_stores and hourly is False:
            raise InputError("Stores are dispatched hour by hour. Leave hourly=False out.")
        require_durations(problem, self.has_stores)
        self.is_hourly, self.calendar = bool(hourly) or self.has_stores, Calendar.of(timeline)
        self._history = History(problem.uncertainty, self.calendar, seed, self.is_hourly)
        if self._history.changes > _MOST_CHANGES:
            raise InputError(
                f"Outages this short make {self._history.changes:.0e} failures and repairs a period. "
                "Check mttr_h, or look only on the hour, with method=Sequential(hourly=True)."
            )
        self.screen = Screen(problem, self.calendar)
        if self.has_stores:
            assert isinstance(model, LinearModel)
            self._walker = Walker(model, problem.timeline, timeline)

    @cached_property
    def size(self) -> Size:
        """From the losses of a few fixed periods. A clock would give other batches on another machine."""
        problem, changes, steps = self.problem, self._history.changes, self.calendar.mean_h
        solve_s = max(problem.model.seconds_per_state, _LEAST_SOLVE_S)
        pieces = changes + (steps if problem.uncertainty.timeline.hours > 1 else 0)
        solves, short_h = changes * self.screen.solves_a_span, steps / 100
        if self.screen.solves_every_hour:
            solves = pieces
        elif changes * (solve_s + _CHANGE_S) < _MOST_TRIAL_S:
            periods, account = np.arange(_TRIAL_PERIODS), problem.take_account()
            year = self.calendar.year_of(periods, self.seed)
            lost = self.screen.losses(
                self._history.draw(periods, year)[0], self.calendar.year_start[year]
            ).pieces
            short_h, problem.account = (lost.end_h - lost.start_h).sum() / _TRIAL_PERIODS, account
            pieces = len(lost.span) / _TRIAL_PERIODS + steps / 100
        pieces = max(pieces, short_h * self.has_stores)
        busy_h = (
            steps if (self.stores["kept_share"] < 1).any() else min(4 * short_h + 1, steps) * self.has_stores
        )
        seconds = (changes + problem.components / 2) * _CHANGE_S + (solves + busy_h) * solve_s
        seconds += busy_h * len(self.stores) * _STORE_HOUR_S + min(pieces, short_h) * _LOSS_S
        numbers = changes * (problem.words + 4) + pieces * (problem.words + 8 + len(self.stores))
        return Size(seconds, int(_NUMBERS_AT_ONCE / (numbers + problem.buses / 10)) + 1)

    def clock_start(self, periods: Ints) -> Ints:
        return np.r_[0, np.diff(self.calendar.year_start)[self.calendar.year_of(periods, self.seed)].cumsum()]

    def run(self, periods: Ints, watch: Callable[[Floats, Floats], Ints] | None = None) -> Simulated:
        """`watch` picks rising hours on the clock, for which the stores' energy is wanted.

        It is told when each of the shortages that the stores must meet starts and ends.
        """
        year, clock_start = self.calendar.year_of(periods, self.seed), self.clock_start(periods)
        spans, again, again_case = self._history.draw(periods, year)
        losses = self.screen.losses(spans, self.calendar.year_start[year])
        short = losses.pieces.taken(np.arange(len(losses.is_unsolved) * self.has_stores))
        offset = clock_start[spans.period[short.span]]
        watched = watch(offset + short.start_h, offset + short.end_h) if watch else np.zeros(0, np.int64)
        held_mwh, watched_mwh = (
            np.broadcast_to(self.stores["initial_mwh"], (len(rows), len(self.stores)))
            for rows in (losses.is_unsolved, watched)
        )
        simulated = Simulated(
            year,
            clock_start,
            spans,
            again,
            again_case,
            losses,
            losses,
            held_mwh,
            watched,
            watched_mwh,  # type: ignore[arg-type]
        )
        return self._with_stores(simulated) if self.has_stores else simulated

    def _with_stores(self, simulated: Simulated) -> Simulated:
        spans, clock_start, short = simulated.spans, simulated.clock_start, simulated.losses.pieces
        first_step, offset = self.calendar.year_start[simulated.year], clock_start[spans.period[short.span]]
        span_start = np.empty(len(spans.case) + 1, dtype=np.int64)
        span_start[:-1], span_start[-1] = clock_start[spans.period] + spans.start_h, clock_start[-1]
        walked = self._walker.walk(
            Path(
                *(clock_start, first_step, self.calendar.hour, span_start, spans.case, spans.states),
                *(offset + short.start_h.astype(np.int64), offset + short.end_h.astype(np.int64)),
                simulated.watched,
            )
        )
        period = spans.period[walked.span]
        start_h = walked.hour - clock_start[period]
        situation = spans.case[walked.span] * self.problem.uncertainty.timeline.hours
        situation += self.calendar.hour[first_step[period] + start_h]
        for key in fingerprints(spans.states[walked.span], situation)[walked.is_unsolved].tolist():
            self.problem.account.events[key] = {SOLVER_FAILURE: 1}
        pieces = Pieces(walked.span, start_h + 0.0, start_h + 1.0, situation)
        return simulated._replace(
            losses=Losses(pieces, walked.shed_mw, walked.is_unsolved),
            held_mwh=walked.held_mwh,
            watched_mwh=walked.watched_mwh,
        )


def require_durations(problem: Problem, has_stores: bool) -> None:
    """Without stores, only the indices of events need the durations in the further tables."""
    events = problem.system.events
    is_lacking = ~np.isfinite(problem.uncertainty.renewal_per_h)
    lacking = np.flatnonzero(is_lacking & (has_stores | np.isin(events.kind, ("unit", "branch"))))
    if len(lacking):
        column = "mttr_h" if lacking[0] < events.components else "mean_duration_h"
        remedy = (
            "Add them: a store's worth depends on it."
            if has_stores
            else "Add them, or use the importance method."
        )
        raise InputError(
            f"The sequential method needs a repair time ({column}) for "
            f"{listing(np.array(events.names, dtype=object)[lacking])}. {remedy}"
        )
