"""The four searches as methods of `assess`. They differ only in their operators."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cases.errors import fraction, whole_number
from sampling.engine.hard_bounds import Bounds
from sampling.engine.protocol import Findings, Run
from sampling.engine.workers import ordered_map
from sampling.methods.search.archive import Archive
from sampling.methods.search.capacity import CapacityVisitor
from sampling.methods.search.dataset import merged, unexplored_rows
from sampling.methods.search.groups import is_built_in
from sampling.methods.search.loop import Limits, Loop
from sampling.methods.search.operators import Breeding, Cloning, Flight, Foraging, Operators
from sampling.methods.search.visitor import ClassVisitor
from sampling.results.weighted_states import Rows
from sampling.states.problem import SOLVER_FAILURE, Problem
from sampling.states.streams import stream

_SEARCH, _ROWS = 111, 112  # the keys of the random streams
_MOST_SAMPLES, _MOST_GENES = 3_000_000, 30_000_000  # by default, in all generations together
_BUDGET_S, _BATCH_S = 30.0, 2.0  # at the model's nominal speed
_FEWEST_TO_ESTIMATE = 30


@dataclass(frozen=True, kw_only=True)
class _Search:
    name: ClassVar[str]
    _operators: ClassVar[type[Operators]]
    population: int = 300
    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        object.__setattr__(self, "population", whole_number("population", self.population, least=2))
        object.__setattr__(self, "tolerance", fraction("tolerance", self.tolerance))

    def run(self, problem: Problem, run: Run) -> Findings:
        is_copperplate = is_built_in(problem.model, "copperplate") and problem.is_plain
        visitor = CapacityVisitor(problem, run) if is_copperplate else ClassVisitor(problem, run)
        space, class_s, asked = visitor.space, visitor.seconds_per_class, run.samples or run.max_samples
        limits = Limits(
            samples=asked or min(_MOST_SAMPLES, _MOST_GENES // max(space.genes, 1)),
            classes=math.inf if asked else _BUDGET_S / class_s,
            tolerance=None if run.samples else self.tolerance,
        )
        archive, bounds, visited = Archive(problem, space), Bounds(visitor), 0
        loop = Loop(archive, self._operators(space, self.population, stream(run.seed, _SEARCH)), limits, run)
        batches = loop.batches(min(visitor.states_at_once, int(_BATCH_S / class_s) + 1))
        with closing(batches), closing(ordered_map(visitor, batches, run.workers)) as visits:
            try:
                for visit in visits:
                    bounds.add(visit)
                    visited += visit.states
            except KeyboardInterrupt:
                if not visited:
                    raise
                loop.stop = f"The run was interrupted after {loop.samples:,} samples."

        rng, findings = stream(run.seed, _ROWS), bounds.findings(run, loop.samples, visited == space.classes)
        findings = visitor.finished(findings, archive.states[:visited], archive.probability[:visited], rng)
        rest = unexplored_rows(problem, archive, visited, bounds.unexplored, rng)
        findings.account.merge(problem.take_account())
        is_sound = not loop.stop and SOLVER_FAILURE not in findings.account.event_counts()
        doubts, lolp = [loop.stop] if loop.stop else [], findings.indices.lolp
        if not (asked or doubts) and lolp.high > 2 * lolp.low:
            doubts.append(
                f"The search ended with LOLP anywhere from {lolp.low:.2g} to {lolp.high:.2g}, and its value "
                'is the lower end. Use method="importance" for an estimate.'
            )
        assert findings.rows
        return replace(
            findings,
            rows=merged(problem, findings.rows, rest),
            converged=findings.converged and is_sound,
            notes=(*findings.notes, *_what_is_missed(rest)),
            warnings=tuple(doubts),
            tables=findings.tables | {"generations": loop.table()},
        )


def _what_is_missed(rest: Rows) -> list[str]:
    if len(rest.weight) < _FEWEST_TO_ESTIMATE:
        return []
    lost, missed = np.count_nonzero(rest.is_lost), float(rest.weight @ rest.is_lost)
    verdict = f"{lost:,} lost load, which would add about {missed:.2g} to LOLP" if lost else "none lost load"
    return [f"Of {len(rest.weight):,} states drawn at random from those not visited, {verdict}."]


class GeneticAlgorithm(_Search):
    """Collects the likeliest losses by selection, crossover and mutation. The indices are lower bounds.

    population: the states in each generation.
    tolerance: stop once the last fifth of the generations has added less than this share of the losses found,
        provided that those outweigh the states not visited.

    >>> import bayesnet_rel as br, sampling
    >>> br.assess(br.load_case("rbts"), sampling.GeneticAlgorithm(tolerance=1e-3)).lolp
    0.0097... to 0.0097...
    """

    name = "ga"
    _operators = Breeding


class ParticleSwarm(_Search):
    """Collects the likeliest losses with a binary particle swarm. The settings are `GeneticAlgorithm`'s.

    >>> import bayesnet_rel as br, sampling
    >>> br.assess(br.load_case("rbts"), sampling.ParticleSwarm(population=100), model="copperplate").lolp
    0.008341...
    """

    name = "pso"
    _operators = Flight


class AntColony(_Search):
    """Collects the likeliest losses with an ant colony system. The settings are `GeneticAlgorithm`'s.

    >>> import bayesnet_rel as br, sampling
    >>> br.assess(br.load_case("rbts"), sampling.AntColony(), model="copperplate").lolp
    0.008341...
    """

    name = "acs"
    _operators = Foraging


class ImmuneSystem(_Search):
    """Collects the likeliest losses by clonal selection. The settings are `GeneticAlgorithm`'s.

    >>> import bayesnet_rel as br, sampling
    >>> study = br.assess(br.load_case("rbts"), sampling.ImmuneSystem(), samples=3000)
    >>> last = study.tables["generations"].iloc[-1]
    >>> bool(last["efficiency"] > 20 * last["monte_carlo_efficiency"])
    True
    """

    name = "ais"
    _operators = Cloning
