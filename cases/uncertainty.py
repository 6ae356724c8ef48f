"""What is uncertain in a study, in one object that the methods, the dataset and the network all ask.

A *situation* is an hour together with a state of every condition. It fixes the loads, the capacities of the
units with a profile, and the probability of every event (see `Events`). Given the situation, the events are
independent. Situations with the same probabilities share a *regime*.

In time, each event has a hidden uniform number that is drawn anew at the rate `renewal_per_h`, and is down
while that number is below its present probability. In one regime this is the usual process of failure and
repair. When a storm or a maintenance outage begins or ends, the event takes its new probability at once, so
every method estimates the same indices.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, kron

from cases.errors import InputError
from cases.grid.events import Floats, Ints
from cases.grid.system import System, require_unavailability
from cases.hours.conditions import conditions_of
from cases.hours.timeline import Timeline

_MOST_SITUATIONS = 5_000_000
_MOST_NUMBERS = 200_000_000  # in one table
_NEVER = -1e6  # stands for the logarithm of 0, which cannot be multiplied by 0


class Uncertainty:
    """The situations of a system over a timeline, and the events' probabilities in each.

    A *case* is a state of every condition. Situation `case * timeline.hours + hour` is that row of
    `situations`, has the probability `share`, and gives the events the row `regime` of `probabilities`.
    Without conditions there is one case, and `situations` is the timeline itself.
    """

    def __init__(self, system: System, timeline: Timeline) -> None:
        require_unavailability(system)
        self.system, self.timeline, self.events = system, timeline, system.events
        self.conditions = conditions_of(system)
        shape = [len(condition.states) for condition in self.conditions]
        cases, columns = np.prod(shape, dtype=float), timeline.load_factors.shape[1]
        _refuse_beyond(cases * timeline.hours, _MOST_SITUATIONS)
        _refuse_beyond(cases * timeline.hours * (columns + timeline.unit_factors.shape[1]), _MOST_NUMBERS)
        _refuse_beyond(cases * len(self.events), _MOST_NUMBERS)
        self.case_states: Ints = np.array(list(np.ndindex(*shape)), dtype=np.int64)  # (cases, conditions)
        self.case_probability, self.case_load_factor = np.ones((2, int(cases)))
        outage_factor = np.ones((int(cases), self.events.components))
        for condition, state in zip(self.conditions, self.case_states.T, strict=True):
            self.case_probability *= condition.probability[state]
            self.case_load_factor *= condition.load_factor[state]
            outage_factor *= condition.outage_factor[state]
        self.share: Floats = np.repeat(self.case_probability / timeline.hours, timeline.hours)

        factors, of_case = _distinct_rows(outage_factor)
        unavailability, is_planned, of_hour = self._hourly_patterns()
        _refuse_beyond(len(factors) * len(unavailability) * len(self.events), _MOST_NUMBERS)
        scaled = np.where(
            is_planned | (unavailability == 1), 1.0, (factors[:, None] * unavailability).clip(max=1)
        )
        self.regime: Ints = (of_case[:, None] * len(unavailability) + of_hour).ravel()
        self.probabilities = self.events.with_partial_states(
            scaled.reshape(len(factors) * len(unavailability), self.events.components)
        )

    @cached_property
    def situations(self) -> Timeline:
        """The timeline once for each case, which is what the models are given."""
        timeline = self.timeline
        if not self.conditions and timeline.flat_factors is None:
            return timeline
        loads = np.kron(self.case_load_factor[:, None], timeline.load_factors).astype(float)
        if timeline.flat_factors is not None:  # load that no condition scales
            loads, timeline = (
                (loads + timeline.flat_factors).clip(min=0),
                replace(timeline, flat_factors=None),
            )
        if not self.conditions:
            return replace(timeline, load_factors=loads)
        units = np.tile(timeline.unit_factors, (len(self.case_probability), 1))
        return replace(timeline, load_factors=loads, unit_factors=units, stamps=None, years=())

    @property
    def is_plain(self) -> bool:
        """Whether the situations are just the hours, with the same probabilities in all."""
        return not self.conditions and len(self.probabilities) == 1

    @cached_property
    def regime_share(self) -> Floats:
        return (
            np.bincount(self.regime, self.share).astype(float) if len(self.probabilities) > 1 else np.ones(1)
        )

    @cached_property
    def mean_probability(self) -> Floats:
        """Of each event, over all situations. The events are independent only within a regime."""
        lowest, highest = self.probabilities.min(axis=0), self.probabilities.max(axis=0)
        return np.clip(self.regime_share @ self.probabilities, lowest, highest)

    def likelihood_ratios(self, down: NDArray[np.bool_], regime: Ints | None = None) -> Floats:
        """Each state's probability in its own regime, or in every one, over that at `mean_probability`."""
        varies, when_down, when_up = self._log_ratios
        if regime is None:
            return np.exp(down[:, varies] @ when_down.T + ~down[:, varies] @ when_up.T)
        return np.exp(np.where(down[:, varies], when_down[regime], when_up[regime]).sum(axis=1))

    @cached_property
    def _log_ratios(self) -> tuple[NDArray[np.bool_], Floats, Floats]:
        varies = np.ptp(self.probabilities, axis=0) > 0
        own, mean = self.probabilities[:, varies], self.mean_probability[varies]
        with np.errstate(divide="ignore"):
            return (
                varies,
                np.log(own / mean).clip(min=_NEVER),
                np.log((1 - own) / (1 - mean)).clip(min=_NEVER),
            )

    @cached_property
    def renewal_per_h(self) -> Floats:
        """By event: its failure rate plus its repair rate; 0 if it is never uncertain, NaN if not known."""
        is_uncertain = ((self.probabilities > 0) & (self.probabilities < 1)).any(axis=0)
        repair_per_h, probability = self.events.repair_rate_per_h, self.events.probability
        with np.errstate(divide="ignore", invalid="ignore"):
            renewal_per_h = np.where(repair_per_h > 0, repair_per_h / (1 - probability), np.nan)
        return np.where(is_uncertain, np.where(probability < 1, renewal_per_h, np.nan), 0.0)

    def repair_rate_per_h(self, regime: Ints | int, event: Ints | slice = slice(None)) -> Floats:
        """How fast these events are cleared in these regimes."""
        if len(self.probabilities) == 1 and np.array_equal(self.probabilities[0], self.events.probability):
            return np.where(self.renewal_per_h == 0, 0.0, self.events.repair_rate_per_h)[event]  # unrounded
        return self.renewal_per_h[event] * (1 - self.probabilities[regime, event])

    @cached_property
    def case_rate_per_h(self) -> csr_array:
        """(from case, to case). One condition changes at a time."""
        rates = csr_array((1, 1))
        for condition in self.conditions:
            own = csr_array(condition.rate_per_h)
            rates = kron(rates, eye_array(own.shape[0])) + kron(eye_array(rates.shape[0]), own)
        return csr_array(rates)

    @cached_property
    def situation_rate_per_h(self) -> csr_array:
        """(from situation, to situation): the hour turns once an hour, and the conditions change."""
        hours, following = self.timeline.hours, self.timeline.next_hour
        turning = np.flatnonzero(following != np.arange(hours))
        turns = csr_array((np.ones(len(turning)), (turning, following[turning])), shape=(hours, hours))
        cases = eye_array(len(self.case_probability))
        rates = csr_array(kron(cases, turns, "csr") + kron(self.case_rate_per_h, eye_array(hours), "csr"))
        rates.eliminate_zeros()
        return rates

    def hour_of(self, situation: Ints) -> Ints:
        return situation % self.timeline.hours

    def states_of(self, situation: Ints) -> Ints:
        """(situations, conditions): the position of each condition's state."""
        return self.case_states[situation // self.timeline.hours]

    def draw_situations(self, size: int, rng: np.random.Generator) -> Ints:
        """As often as they happen."""
        hours = self.timeline.hours
        hour = rng.integers(hours, size=size) if hours > 1 else np.zeros(size, dtype=np.int64)
        if not self.conditions:
            return hour
        return rng.choice(len(self.case_probability), size, p=self.case_probability) * hours + hour

    def _hourly_patterns(self) -> tuple[Floats, NDArray[np.bool_], Ints]:
        """The distinct rows of unavailability and of planned outages, and each hour's row."""
        events, timeline, plans = self.events, self.timeline, self.system.maintenance
        if not len(plans) and not any(events.outage_profile):
            return (
                events.unavailability[None],
                np.zeros((1, 1), dtype=bool),
                np.zeros(timeline.hours, np.int64),
            )
        profiles = self.system.hourly_unavailability
        column = profiles.columns.get_indexer(events.outage_profile)
        planned, of_plan = np.unique(list(map(events.names.index, plans["name"])), return_inverse=True)
        is_out = np.zeros((timeline.hours, len(planned)))
        for each, start, hours in zip(of_plan, plans["start_hour"], plans["hours"], strict=True):
            is_out[(timeline.hour_of_year >= start) & (timeline.hour_of_year < start + hours), each] = 1
        used = np.flatnonzero(column >= 0)
        named, of_used = np.unique(column[used], return_inverse=True)
        by_hour = profiles.to_numpy() if timeline.unavailability is None else timeline.unavailability
        hourly = by_hour[:, named] if len(used) else is_out[:, :0]
        patterns, of_hour = _distinct_rows(np.c_[is_out, hourly])
        _refuse_beyond(len(patterns) * len(events), _MOST_NUMBERS)
        unavailability = np.tile(events.unavailability, (len(patterns), 1))
        unavailability[:, used] = patterns[:, len(planned) + of_used]
        is_planned = np.zeros(unavailability.shape, dtype=bool)
        is_planned[:, planned.astype(np.int64)] = patterns[:, : len(planned)]
        return unavailability, is_planned, of_hour


def _distinct_rows(table: Floats) -> tuple[Floats, Ints]:
    """In the order in which they first appear, and which of them each row is."""
    number: dict[bytes, int] = {}
    of_row = np.array([number.setdefault(row.tobytes(), len(number)) for row in table], dtype=np.int64)
    return table[np.unique(of_row, return_index=True)[1]], of_row


def _refuse_beyond(amount: float, most: int) -> None:
    if amount > most:
        raise InputError(
            "The states of the conditions and the hours make too many combinations to hold in memory. "
            "Merge conditions that move together, give them fewer states, or study fewer hours at a time."
        )
