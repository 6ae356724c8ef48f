"""Chronological simulation: every failure and repair in its time, period by period."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from cases.errors import InputError, listing
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, pack, toggle
from sampling.engine.batches import Batch, Task, run_batches
from sampling.engine.protocol import Findings, Run
from sampling.results.accumulator import Sums
from sampling.results.weighted_states import Rows
from sampling.states.hourly_shedding import Levels, lowest_lost_level
from sampling.states.problem import Problem, with_total
from sampling.states.state_index import StateIndex
from sampling.states.streams import SAMPLES, stream

_BATCH_S, _WHOLE_RUN_S = 0.3, 600.0  # at the model's nominal speed
_ROWS_A_PERIOD = 16  # of served and of lost moments, kept for learning


@dataclass(frozen=True)
class Sequential:
    """A sample is one period, started in the steady state, with exponential times to failure and repair.

    The study's `tables` hold each period's outcome and each event's length.
    """

    name: ClassVar[str] = "sequential"

    def run(self, problem: Problem, run: Run) -> Findings:
        problem.require_plain("The sequential method")
        lacking = np.array(problem.system.components, dtype=object)[~np.isfinite(problem.repair_rate_per_h)]
        if len(lacking):
            raise InputError(
                f"The sequential method needs a repair time (mttr_h) for {listing(lacking)}. "
                "Add them, or use the importance method."
            )
        return run_batches(problem, run, _PeriodsJob(problem, run.seed))


class _Spans(NamedTuple):
    """Stretches of time in which nothing changes, in order."""

    period: Ints
    start_h: Floats
    end_h: Floats
    state: Ints
    hour: Ints


class _PeriodsJob:
    most_weight = 1.0

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed, self._levels = problem, seed, Levels.of(problem)
        timeline = problem.timeline
        changes = 2 * timeline.period_h * float(problem.unavailability @ problem.repair_rate_per_h)
        solves = 1 + changes + timeline.hours / (8 if self._levels.is_convex else 1)
        period_s = solves * max(problem.model.seconds_per_state, 1e-6)
        self.first_size = self.largest_size = int(np.clip(_BATCH_S / period_s, 1, 2e6 / timeline.hours + 1))
        self.default_max_samples = int(float(f"{np.clip(_WHOLE_RUN_S / period_s, 100, 1e6):.0e}"))

    def __call__(self, task: Task) -> Batch:
        problem, rng = self._problem, stream(self._seed, SAMPLES, task.batch)
        states, spans = _history(problem, task.size, rng)
        lost, shed_mw, is_unsolved = self._lost_spans(states, spans)
        period_h, length_h = problem.timeline.period_h, lost.end_h - lost.start_h
        totals_mw = with_total(shed_mw)
        is_lost = totals_mw.sign()

        # A loss ends where the next span is served. After the last hour comes the first, in the same state.
        follows = np.r_[(lost.period[1:] == lost.period[:-1]) & (lost.start_h[1:] == lost.end_h[:-1]), False]
        follows = follows[: len(length_h)]
        at_end = np.flatnonzero(lost.end_h == period_h)
        beyond = with_total(problem.shed(states[lost.state[at_end]], 0 * at_end)).sign()
        following = np.where(follows, np.arange(len(follows)) + 1, len(follows) + len(at_end))
        following[at_end] = len(follows) + np.arange(len(at_end))
        after = vstack([is_lost, beyond, csr_array((1, is_lost.shape[1]))], format="csr")[following]

        def per_hour(factors: Floats, values: csr_array) -> csr_array:
            entries = (factors / period_h, (lost.period, np.arange(len(factors))))
            return csr_array(entries, shape=(task.size, len(factors))) @ values

        endings = per_hour(np.ones(len(length_h)), (is_lost - after).maximum(0))
        quantities = (per_hour(length_h, is_lost), per_hour(length_h, totals_mw), endings)
        total_mw, ones = shed_mw.sum(axis=1), np.ones(task.size)
        unsolved = (length_h * is_unsolved / period_h) @ np.c_[np.ones(len(total_mw)), total_mw]
        outcomes = {
            name: np.round(each[:, [-1]].toarray().ravel() * period_h, 9)
            for name, each in zip(("lost_h", "energy_mwh", "events"), quantities, strict=True)
        }
        tables = {
            "periods": pd.DataFrame(outcomes).rename_axis("period"),
            "events": _events(lost, follows, total_mw, period_h),
        }
        rows = self._rows(states, spans, lost, shed_mw, rng)
        return Batch(
            Sums.of(task.size, quantities, ones, ones, ones, ones, unsolved),
            rows,
            problem.take_account(),
            tables,
        )

    def _lost_spans(self, states: Packed, spans: _Spans) -> tuple[_Spans, csr_array, np.ndarray]:
        """The spans with loss, cut at each hour's end under a profile; their MW; and which are unsolved."""
        problem, levels = self._problem, self._levels
        if problem.timeline.hours > 1:
            lowest = lowest_lost_level(problem, levels, states)
            spans = _taken(spans, lowest[spans.state] < len(levels))
            first = spans.start_h.astype(np.int64)
            hours = np.ceil(spans.end_h).astype(np.int64) - first
            span = np.repeat(np.arange(len(hours)), hours)
            hour = np.arange(len(span)) - (hours.cumsum() - hours - first)[span]
            may_lose = levels.of_hour[hour] >= lowest[spans.state][span]
            (period, start_h, end_h, state, _), hour = _taken(spans, span[may_lose]), hour[may_lose]
            spans = _Spans(period, np.maximum(start_h, hour), np.minimum(end_h, hour + 1), state, hour)
        index = StateIndex(problem.words)
        number = index.add(states[spans.state], spans.hour)
        shed_mw, unsolved = problem.solve(*index.since(0))
        is_lost = np.diff(shed_mw.indptr)[number] > 0
        return _taken(spans, is_lost), shed_mw[number[is_lost]], np.isin(number[is_lost], unsolved)

    def _rows(
        self, states: Packed, spans: _Spans, lost: _Spans, shed_mw: csr_array, rng: np.random.Generator
    ) -> Rows:
        """Moments of loss, and served moments at random times. Each kind has its true share of the time."""
        timeline, periods = self._problem.timeline, int(spans.period[-1]) + 1
        lost_share = (lost.end_h - lost.start_h) / timeline.period_h
        chance = np.minimum(lost_share * _ROWS_A_PERIOD * periods / (lost_share.sum() or 1), 1)
        kept = np.flatnonzero(rng.random(len(chance)) < chance)
        lost_weight = lost_share[kept] / chance[kept]
        lost_weight *= lost_share.sum() / (lost_weight.sum() or 1)

        moment_h = np.sort(rng.uniform(0, periods * timeline.period_h, _ROWS_A_PERIOD * periods))

        def span_at(among: _Spans) -> Ints:
            return np.searchsorted(among.period * timeline.period_h + among.start_h, moment_h, "right") - 1

        moment_h = moment_h[moment_h >= np.r_[lost.period * timeline.period_h + lost.end_h, 0][span_at(lost)]]
        served_weight = np.full(len(moment_h), (periods - lost_share.sum()) / max(len(moment_h), 1))
        hour = np.r_[lost.hour[kept], moment_h.astype(np.int64) % timeline.hours]
        state = np.r_[lost.state[kept], spans.state[span_at(spans)]]
        # The moments of one period are not independent, so their errors are counted as one.
        period_weight = np.bincount(lost.period[kept], lost_weight, periods)[lost.period[kept]]
        weight, weight_sq = (
            np.r_[lost_weight, served_weight],
            np.r_[lost_weight * period_weight, served_weight**2],
        )
        served_mw = csr_array((len(moment_h), shed_mw.shape[1]))
        return Rows(states[state], hour, weight, weight_sq, vstack([shed_mw[kept], served_mw], format="csr"))


def _history(problem: Problem, periods: int, rng: np.random.Generator) -> tuple[Packed, _Spans]:
    """The distinct states, and the spans between one change of any component and the next."""
    unavailability, period_h = problem.unavailability, problem.timeline.period_h
    starts_down = rng.random((periods, problem.components)) < unavailability
    period, component = np.nonzero(np.broadcast_to(problem.can_change, starts_down.shape))
    is_down, time_h = starts_down[period, component], np.zeros(len(period))
    changes = [(np.arange(periods), np.full(periods, -1), np.zeros(periods))]  # each period's opening
    while len(period):
        odds = unavailability[component] / (1 - unavailability[component])
        rate_per_h = problem.repair_rate_per_h[component] * np.where(is_down, 1, odds)
        time_h = time_h + rng.standard_exponential(len(period)) / rate_per_h
        kept = time_h < period_h
        period, component, time_h, is_down = period[kept], component[kept], time_h[kept], ~is_down[kept]
        changes.append((period, component, time_h))
    period, component, time_h = map(np.concatenate, zip(*changes, strict=True))
    order = np.argsort(time_h, kind="stable")
    order = order[np.argsort(period[order], kind="stable")]
    period, component, time_h = period[order], component[order], time_h[order]

    states, is_change = np.zeros((len(period), problem.words), dtype=np.uint64), component >= 0
    toggle(states, np.flatnonzero(is_change), component[is_change])
    np.bitwise_xor.accumulate(states, axis=0, out=states)
    states ^= (states[~is_change] ^ pack(starts_down))[period]
    index = StateIndex(problem.words)
    state = index.add(states, 0 * period)
    end_h = np.where(np.r_[is_change[1:], False], np.roll(time_h, -1), period_h)
    return index.since(0)[0], _Spans(period, time_h, end_h, state, 0 * period)


def _taken(spans: _Spans, rows: np.ndarray) -> _Spans:
    return _Spans(*(column[rows] for column in spans))


def _events(lost: _Spans, follows: np.ndarray, total_mw: Floats, period_h: float) -> pd.DataFrame:
    last = np.flatnonzero(~follows)
    first = np.r_[0, last + 1][:-1]
    event = np.repeat(np.arange(len(last)), last - first + 1)
    columns = {
        "start_h": lost.start_h[first],
        "duration_h": lost.end_h[last] - lost.start_h[first],
        "energy_mwh": np.bincount(event, total_mw * (lost.end_h - lost.start_h)).astype(float),
        "is_whole": (lost.start_h[first] > 0) & (lost.end_h[last] < period_h),  # not cut by the period's ends
    }
    return pd.DataFrame(columns, pd.Index(lost.period[first], name="period"))
