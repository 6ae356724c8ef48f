"""What both methods share: checked arguments, the states drawn, and the audit at the end."""

import math
import warnings

import numpy as np

from cases.errors import InputError, ReliabilityWarning, unknown_name, whole_number
from cases.grid.system import System, require_unavailability
from cases.hours.timeline import Load, Timeline
from opf_rel.compiled import Floats, Ints
from opf_rel.model import Model
from opf_rel.registry import make_model
from opf_rel.states import Packed
from sampling.engine.workers import Workers, checked_workers
from sampling.states.draws import draw_as_they_happen
from sampling.states.problem import Problem, with_idle_stores
from sampling.states.streams import stream
from som_rel.answers import Answers, Mask
from som_rel.audit import audit_labels, audited_lolp
from som_rel.classifier import Classifier
from som_rel.features import Features
from som_rel.maps import Map, Schedule, nearest, train
from som_rel.result import Result

_RECIPES = ("guided", "paper")
_SAMPLES, _CANDIDATES, _TRAINING, _AUDIT = 201, 202, 203, 204  # the keys of the random streams
_CANDIDATES_A_SOLVE = 40
_MOST_CANDIDATES, _MOST_CANDIDATE_CELLS = 200_000, 20_000_000
_TOLERABLE_ERRORS = 0.1


class Job:
    """One call of `classify` or `cluster`. `cases` numbers the states drawn, as `answers` knows them."""

    def __init__(
        self,
        system: System,
        samples: int,
        model: str | Model,
        load: Load,
        recipe: str,
        schedule: Schedule | None,
        branches: bool | None,
        audit: float,
        seed: int,
        workers: Workers,
        progress: bool,
    ) -> None:
        require_unavailability(system)
        if not len(system.arrays.pmax_mw):
            raise InputError(f"{system.name} has no units, so a map has nothing to learn from. Use assess.")
        if not isinstance(recipe, str) or recipe not in _RECIPES:
            raise unknown_name("recipe", recipe, _RECIPES)
        if not isinstance(schedule, Schedule | None):
            raise InputError(f"schedule must be a Schedule, such as som_rel.TABLE_II, not {schedule!r}.")
        if not isinstance(branches, bool | np.bool_ | None):
            raise InputError(f"branches must be True or False, not {branches!r}.")
        if isinstance(audit, bool) or not (isinstance(audit, int | float | np.floating) and 0 <= audit <= 1):
            raise InputError(f"audit must be a share from 0 to 1, such as 0.02 for 2 %, not {audit!r}.")
        samples = whole_number("samples", samples)
        self.seed, self.progress = whole_number("seed", seed, least=0), bool(progress)
        self.is_guided, self._audit_solves = recipe == "guided", math.ceil(round(audit * samples, 6))
        system = with_idle_stores(system, "A map")
        self.problem = Problem(system, make_model(system, model), Timeline.of(system, load))
        self.answers = Answers(self.problem, checked_workers(workers))
        has_loads = bool(np.ptp(self.problem.timeline.load_factors, axis=0).any())
        self._features = Features(system, has_loads, self.is_guided if branches is None else bool(branches))
        self._states, self._hour = self._draw(samples, _SAMPLES)
        self.cases = self.answers.cases(self._states, self._hour)

    def _draw(self, size: int, key: int) -> tuple[Packed, Ints]:
        return draw_as_they_happen(self.problem.uncertainty, size, stream(self.seed, key))

    def candidates(self, solves: int) -> Ints:
        """Cases to train on, drawn apart from those to be labelled. A reliable system needs many draws."""
        size = _CANDIDATES_A_SOLVE * solves
        while True:
            cases = self.answers.cases(*self._draw(size, _CANDIDATES))
            size *= 4
            is_enough = np.count_nonzero(np.bincount(cases)) >= 2 * solves
            if is_enough or size > min(_MOST_CANDIDATES, _MOST_CANDIDATE_CELLS // self.problem.components):
                return cases

    def survey(self, drawn: Ints, solves: int) -> tuple[Features, Ints, Floats, Ints]:
        """Scaled features; and the distinct cases, measures and repeats of as many draws as can be of use."""
        most = min(_CANDIDATES_A_SOLVE * solves, _MOST_CANDIDATE_CELLS // len(self._features.names))
        cases, first, repeats = np.unique(drawn, return_index=True, return_counts=True)
        kept = np.argsort(first)[: max(most, solves)]
        measured = self._features.measure(*self.answers.states(cases[kept]), self.problem.timeline)
        return self._features.scaled_to(measured, repeats[kept]), cases[kept], measured, repeats[kept]

    def train(self, points: Floats, repeats: Ints, schedule: Schedule) -> Floats:
        return train(points, repeats, schedule, stream(self.seed, _TRAINING), self.progress)

    def winners(self, features: Features, weights: Floats) -> Ints:
        """The neuron of each state drawn."""
        distinct, of_state = np.unique(self.cases, return_inverse=True)
        parts = features.points_in_parts(*self.answers.states(distinct), self.problem.timeline)
        return np.concatenate([nearest(points, weights) for points in parts])[of_state]

    def result(
        self,
        method: str,
        features: Features,
        predicted: Mask,
        trained: Map,
        classifier: Classifier | None = None,
    ) -> Result:
        problem, answers, evaluations = self.problem, self.answers, self.answers.evaluations
        audit = audit_labels(answers, self.cases, predicted, self._audit_solves, stream(self.seed, _AUDIT))
        lolp, doubts = audited_lolp(predicted, audit), []
        if answers.solver_failures:
            doubts.append(
                f"The solver failed on {answers.solver_failures:,} of {answers.evaluations:,} states. "
                "Each counts as lost, so LOLP may be too high."
            )
        if audit.missed.value + audit.false_alarms.value > _TOLERABLE_ERRORS * lolp.value:
            doubts.append(
                f"The audit puts the wrong labels at more than {_TOLERABLE_ERRORS:.0%} of the losses. "
                "Allow the guided recipe more solves, or use assess."
            )
        for text in doubts:
            warnings.warn(text, ReliabilityWarning, stacklevel=3)
        notes = [*doubts, *problem.system.assumptions]
        if not doubts and audit.missed.high > lolp.value:
            notes.append(
                "The audit is too small to rule out more missed losses than were found. Raise audit, or use "
                "assess, which suits rare losses."
            )
        return Result(
            system=problem.system,
            timeline=problem.uncertainty.timeline,
            method=method,
            recipe="paper" if features.boundary is None else "guided",
            model=problem.model.name,
            seed=self.seed,
            lolp=lolp,
            evaluations=evaluations,
            audit=audit,
            solver_failures=answers.solver_failures,
            notes=tuple(notes),
            hour=problem.uncertainty.hour_of(self._hour),
            predicted=predicted,
            map=trained,
            classifier=classifier,
            _states=self._states,
        )
