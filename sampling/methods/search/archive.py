"""Every class of states that a search has met, each solved once, at the peak."""

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, pack
from sampling.methods.search.space import Counts, Space
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex, grown

# Each meeting lowers a state's log fitness, or the population would settle on the likeliest loss.
_FADING = 2.0


class Archive:
    """Numbers the classes in the order of their discovery. The peak is the hour of least spare capacity."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self.space = problem, space
        self._peak_hour = int(problem.timeline.margin_mw(problem.system).argmin())
        self._index, self._count = StateIndex(problem.words), 0
        self._probability, self._meetings = np.zeros(0), np.zeros(0)
        self._is_lost = np.zeros(0, dtype=bool)
        self.lost_probability = 0.0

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
        added = slice(self._count, len(self._index))
        self.lost_probability += float(self._probability[added] @ self._is_lost[added])
        self._count = added.stop  # last, so that Ctrl-C leaves no class half entered
        np.add.at(self._meetings, numbers, 1)
        is_lost = self._is_lost[numbers]
        # A served state only lowers the upper bound, so its probability is scaled down by the losses'.
        served_worth = np.log(self.lost_probability or 1.0)
        return log_probability + served_worth * ~is_lost - _FADING * self._meetings[numbers], is_lost

    def holds(self, states: Packed, first: int) -> NDArray[np.bool_]:
        """Whether each state's class is among the `first` ones. No generation may be met after this."""
        return self._numbers(self.space.canonical(states)) < first

    def _numbers(self, representatives: Packed) -> Ints:
        return self._index.add(representatives, np.zeros(len(representatives), dtype=np.int64))
