"""The real model's answers, each paid for once."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Ints
from opf_rel.states import Packed
from sampling.engine.workers import Workers, ordered_map
from sampling.methods.search.groups import interchangeable
from sampling.methods.search.space import Space
from sampling.states.hourly_shedding import Levels
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex, grown

Mask = NDArray[np.bool_]
_TASK_S = 0.25  # less work than this is not worth sending to a worker


class Answers:
    """Numbers the cases that the model can tell apart, and solves those that are asked for.

    States are one case if they differ only in which of some identical components are down, or in which of
    two equal hours they fall.
    """

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.problem, self._workers = problem, workers
        self.group = interchangeable(problem.model, problem.uncertainty.probabilities)
        self._space = Space(problem.unavailability, self.group)
        levels = Levels.of(problem)
        self._first_equal_hour = levels.hours[levels.start[levels.of_hour]]
        self._index = StateIndex(problem.words)
        self.is_solved, self._is_lost = np.zeros((2, 0), dtype=bool)
        self.evaluations = self.solver_failures = 0

    def cases(self, states: Packed, hour: Ints) -> Ints:
        """The number of each state's case."""
        cases = self._index.add(self._space.canonical(states), self._first_equal_hour[hour])
        self.is_solved, self._is_lost = (
            grown(each, len(self._index)) for each in (self.is_solved, self._is_lost)
        )
        return cases

    def states(self, cases: Ints) -> tuple[Packed, Ints]:
        """A state and an hour for each case."""
        states, hour = self._index.since(0)
        return states[cases], hour[cases]

    def lost(self, cases: Ints) -> Mask:
        """Whether each case loses load."""
        new = np.unique(cases[~self.is_solved[cases]])
        self._is_lost[new] = self.solve(self.problem, *self.states(new))
        self.is_solved[new] = True
        return self._is_lost[cases]

    def solve(self, problem: Problem, states: Packed, hour: Ints) -> Mask:
        """Ask the model, and count what it cost. A state that it cannot solve counts as lost."""
        size = max(int(_TASK_S / problem.model.seconds_per_state), 1)
        tasks = [(states[at : at + size], hour[at : at + size]) for at in range(0, len(states), size)]
        results = list(ordered_map(partial(_solve, problem), tasks, self._workers if len(tasks) > 1 else 1))
        self.evaluations += len(states)
        self.solver_failures += sum(failures for _, failures in results)
        return np.concatenate([np.zeros(0, dtype=bool), *(lost for lost, _ in results)])


def _solve(problem: Problem, task: tuple[Packed, Ints]) -> tuple[Mask, int]:
    shed_mw, unsolved = problem.solve(*task)
    return np.diff(shed_mw.indptr) > 0, len(unsolved)
