"""Plain Monte Carlo, and the same loop around a user's own sampler."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cases.errors import InputError
from opf_rel.states import checked_down, pack
from sampling.engine.batches import run_batches
from sampling.engine.protocol import Findings, Run, Sampler
from sampling.engine.snapshot_job import Drawn, SnapshotJob
from sampling.states.draws import draw_as_they_happen
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex


@dataclass(frozen=True)
class Crude:
    """States and hours drawn as often as they happen."""

    name: ClassVar[str] = "crude"
    most_weight: ClassVar[float] = 1.0

    def run(self, problem: Problem, run: Run) -> Findings:
        return run_batches(problem, run, SnapshotJob(problem, run, self))

    def draw(self, problem: Problem, size: int, rng: np.random.Generator) -> Drawn:
        index = StateIndex(problem.words)
        numbers = index.add(*draw_as_they_happen(problem.uncertainty, size, rng))
        return Drawn.weighing(index, np.bincount(numbers).astype(float), np.ones(len(index)))


class UserMethod:
    """Runs a user's `Sampler`. Hours are drawn evenly."""

    most_weight = np.inf  # nothing is known of the states that it does not draw

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self.name = str(getattr(sampler, "name", type(sampler).__name__))

    def run(self, problem: Problem, run: Run) -> Findings:
        if len(problem.system.unit_states) or not np.array_equal(
            problem.uncertainty.probabilities, [problem.system.events.unavailability]
        ):
            raise InputError(
                f"{self.name} draws components from system.unavailability, so it cannot follow partial "
                "states, maintenance, or outage rates that change with the hour or a condition. "
                "Use a built-in method."
            )
        return run_batches(problem, run, SnapshotJob(problem, run, self))

    def draw(self, problem: Problem, size: int, rng: np.random.Generator) -> Drawn:
        down, weights = self._sampler.propose(problem.system, size, rng)
        states, weight = pack(checked_down(down, problem.components)), np.asarray(weights, dtype=float)
        if len(states) != size or weight.shape != (size,) or not np.all((weight >= 0) & (weight < np.inf)):
            raise InputError(
                f"{self.name}.propose must return {size:,} states, as asked, and a finite weight of 0 or "
                "more for each."
            )
        index = StateIndex(problem.words)
        numbers = index.add(states, problem.uncertainty.draw_situations(size, rng))
        largest = np.zeros(len(index))
        np.maximum.at(largest, numbers, weight)
        draws, total, squares = (np.bincount(numbers, weight**power).astype(float) for power in range(3))
        return Drawn(index, draws, total, squares, largest)
