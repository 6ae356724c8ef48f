"""Every class of states that a search has met, each solved once, at the peak."""

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, pack
from sampling.distinct import StateIndex, grown
from sampling.problem import Problem
from sampling.search.space import Counts, Space

# In log fitness. A served state is worth a little, as it lowers the upper bound. Each meeting lowers a
# state's worth, or the population would settle on the likeliest loss instead of collecting the others.
_SERVED_PENALTY = 3.0
_MEETING_PENALTY = 1.0


class Archive:
    """Numbers the classes in the order of their discovery. The peak is the hour of least spare capacity."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self.space = problem, space
        self._peak_hour = int(problem.timeline.margin_mw(problem.system).argmin())
        self._index, self._count = StateIndex(problem.words), 0
        self._probability, self._meetings = np.zeros(0), np.zeros(0)
        self._is_lost = np.zeros(0, dtype=bool)

    def __len__(self) -> int:
        return self._count

    @property
    def states(self) -> Packed:
        return self._index.since(0)[0][: self._count]

    @property
    def probability(self) -> Floats:
        return self._probability[: self._count]

    @property
    def is_lost(self) -> NDArray[np.bool_]:
        return self._is_lost[: self._count]

    def meet(self, counts: Counts) -> tuple[Floats, NDArray[np.bool_]]:
        """Archive a generation. Returns each individual's log fitness, and whether it loses load."""
        numbers = self._numbers(pack(self.space.representatives(counts)))
        log_probability, new = self.space.log_probability(counts), self._index.since(self._count)[0]
        if len(self._index) > len(self._meetings):
            self._probability, self._meetings, self._is_lost = (
                grown(each, 2 * len(self._index))
                for each in (self._probability, self._meetings, self._is_lost)
            )
        if len(new):
            shed_mw = self._problem.shed(new, np.full(len(new), self._peak_hour))
            self._is_lost[self._count : len(self._index)] = np.diff(shed_mw.indptr) > 0
        self._probability[numbers] = np.exp(log_probability)
        self._count = len(self._index)  # last, so that Ctrl-C leaves no class half entered
        np.add.at(self._meetings, numbers, 1)
        is_lost = self._is_lost[numbers]
        return log_probability - _SERVED_PENALTY * ~is_lost - _MEETING_PENALTY * self._meetings[
            numbers
        ], is_lost

    def holds(self, states: Packed, first: int) -> NDArray[np.bool_]:
        """Whether each state's class is among the `first` ones. No generation may be met after this."""
        return self._numbers(self.space.canonical(states)) < first

    def _numbers(self, representatives: Packed) -> Ints:
        return self._index.add(representatives, np.zeros(len(representatives), dtype=np.int64))
