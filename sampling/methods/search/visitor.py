"""The archive over the hours, with any model: each class is swept as its representative."""

from dataclasses import replace

import numpy as np

from opf_rel.compiled import Floats
from opf_rel.states import Packed
from sampling.engine.hard_bounds import Visitor
from sampling.engine.protocol import Findings, Run
from sampling.methods.search.dataset import draws_for, spread
from sampling.methods.search.groups import interchangeable
from sampling.methods.search.space import Space
from sampling.states.problem import Problem

_SOLVES_A_CONVEX_SWEEP = 30


class ClassVisitor(Visitor):
    """A visitor of classes, whose members all shed the same at every bus."""

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run)
        self.space = Space(
            problem.unavailability, interchangeable(problem.model, problem.uncertainty.probabilities)
        )
        self.seconds_per_class = problem.model.seconds_per_state * self.solves(
            _SOLVES_A_CONVEX_SWEEP
        )  # nominal

    def finished(
        self, findings: Findings, states: Packed, probability: Floats, rng: np.random.Generator
    ) -> Findings:
        """The findings from these classes, with rows that are states and no longer classes."""
        assert findings.rows
        return replace(findings, rows=spread(findings.rows, self.space, draws_for(self.problem), rng))
