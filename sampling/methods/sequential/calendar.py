"""The hours through which a period runs."""

import hashlib
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cases.hours.timeline import Timeline
from opf_rel.compiled import Ints
from sampling.results.hours import day_of_hour


class Calendar(NamedTuple):
    """*Steps* are the simulated hours of each weather year, end to end.

    They are the timeline's own hours, unless that is far shorter than its period, as a fixed load is. Then
    it is repeated to fill the period.
    """

    hour: Ints  # of the timeline, by step
    day: Ints
    year_start: Ints  # among the steps, and the end of the last
    scale: float  # from a simulated period to the timeline's `period_h`

    @classmethod
    def of(cls, timeline: Timeline) -> "Calendar":
        start = timeline.year_start
        repeats = max(round(timeline.period_h * (len(start) - 1) / timeline.hours), 1)
        hour = np.concatenate([np.tile(np.arange(*ends), repeats) for ends in pairwise(start)])
        if repeats == 1:
            day = day_of_hour(timeline)
        else:
            day = np.cumsum(
                np.concatenate([np.arange(hours) % 24 == 0 for hours in np.diff(start) * repeats])
            )
        return cls(hour, day, start * repeats, timeline.period_h * (len(start) - 1) / len(hour))

    @property
    def years(self) -> int:
        return len(self.year_start) - 1

    @property
    def mean_h(self) -> float:
        return len(self.hour) / self.years

    def year_of(self, periods: Ints, seed: int) -> Ints:
        """The years take turns, from a random one, so that a run of any length favours none."""
        return (periods + int(stream_key(seed, "weather year") % self.years)) % self.years

    def next_change(self, values: np.ndarray) -> Ints:
        """By step: the first later step at which `values`, given by hour, differ, or the year ends."""
        by_step = values[self.hour]
        changes = np.union1d(np.flatnonzero(by_step[1:] != by_step[:-1]) + 1, self.year_start)
        return changes[np.searchsorted(changes, np.arange(len(by_step)), "right")]


def stream_key(seed: int, name: str) -> int:
    """64 bits that depend on nothing else, so that a component has the same luck in every system."""
    return int.from_bytes(hashlib.blake2b(f"{seed} {name}".encode(), digest_size=8).digest(), "little")
