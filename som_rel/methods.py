"""Singh and Wang's two ways to spare solves: `classify` (method A) and `cluster` (method B)."""

import math

import numpy as np

from cases.errors import InputError, whole_number
from cases.grid.system import System
from cases.hours.timeline import Load
from opf_rel.compiled import Floats, Ints
from opf_rel.model import Model
from opf_rel.registry import UserModel
from sampling.engine.workers import Workers
from sampling.states.problem import Problem
from som_rel.answers import Mask
from som_rel.classifier import Classifier
from som_rel.features import Features
from som_rel.guidance import guide
from som_rel.job import Job
from som_rel.maps import TABLE_II, TABLE_III, Map, Schedule, nearest, sharp_schedule
from som_rel.result import Result

_CLASSIFY_SOLVES, _CLUSTER_SOLVES, _FEWEST_SOLVES = 500, 370, 10
_CLASSIFY_NEURONS, _CLUSTER_NEURONS = 0.8, 0.4  # for each solve
_LONGEST_SIDE = 50  # training time grows as the fourth power of the side


def classify(
    system: System,
    *,
    samples: int = 10_000,
    solves: int | None = None,
    model: str | Model = "dc",
    load: Load = 1.0,
    recipe: str = "guided",
    schedule: Schedule | None = None,
    branches: bool | None = None,
    audit: float = 0.02,
    classifier: Classifier | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: bool = True,
) -> Result:
    """Method A: train a map on solved states, then let it label `samples` fresh ones in place of the model.

    solves: the most states to solve for training; 500 by default.
    model, load, seed, workers: as for `assess`.
    recipe: "guided" solves where the labels are in doubt, and stretches the map across the boundary between
        served and lost. "paper" is the method as published.
    schedule: the map's size and training, in place of the recipe's.
    branches: whether branch states are features; they are in the guided recipe. Branches fail either way.
    audit: the further solves that check the labels, as a share of `samples`.
    classifier: one trained earlier, which then needs no solves but the audit's.

    >>> import bayesnet_rel as br, som_rel
    >>> result = som_rel.classify(br.load_case("rts24"), solves=100)
    >>> result.evaluations, result.lolp.low < 0.084647 < result.lolp.high
    (100, True)
    """
    job = Job(system, samples, model, load, recipe, schedule, branches, audit, seed, workers, progress)
    timeline = job.problem.timeline
    if classifier is None:
        classifier = _train_classifier(job, _checked_solves(solves, _CLASSIFY_SOLVES), schedule)
    elif not isinstance(classifier, Classifier):
        raise InputError(
            f"classifier must be a Classifier, not {classifier!r}. Open one with load_classifier()."
        )
    elif (solves, schedule, branches, recipe) != (None, None, None, "guided"):
        raise InputError(
            "The classifier is trained already. Leave out solves, recipe, schedule and branches."
        )
    else:
        classifier._check_suits(system, job.problem.model.name, timeline)
    distinct, of_state = np.unique(job.cases, return_inverse=True)
    predicted = classifier._label(*job.answers.states(distinct), timeline)[of_state]
    return job.result("classify", classifier._features, predicted, classifier.map, classifier)


def cluster(
    system: System,
    *,
    samples: int = 10_000,
    solves: int | None = None,
    model: str | Model = "dc",
    load: Load = 1.0,
    recipe: str = "guided",
    schedule: Schedule | None = None,
    branches: bool | None = None,
    audit: float = 0.02,
    seed: int = 0,
    workers: Workers = 1,
    progress: bool = True,
) -> Result:
    """Method B: cluster `samples` states on a map, and solve once for each neuron that holds any.

    The arguments are those of `classify`. The guided recipe keeps within `solves` (370 by default): it first
    finds the boundary, so that few clusters straddle it, and then solves each cluster's commonest state. The
    paper's recipe solves each neuron's averaged weights, as many times as there are occupied neurons.

    >>> import bayesnet_rel as br, som_rel
    >>> result = som_rel.cluster(br.load_case("rts24"), solves=100)
    >>> result.evaluations <= 100, result.lolp.low < 0.084647 < result.lolp.high
    (True, True)
    """
    job = Job(system, samples, model, load, recipe, schedule, branches, audit, seed, workers, progress)
    if job.is_guided:
        return job.result(
            "cluster", *_cluster_guided(job, _checked_solves(solves, _CLUSTER_SOLVES), schedule)
        )
    if solves is not None:
        raise InputError("The paper's recipe solves once for each occupied neuron. Leave out solves.")
    if isinstance(job.problem.model, UserModel):
        raise InputError(
            f"The paper's recipe solves averaged states, which {job.problem.model.name}.curtail cannot take. "
            'Use recipe="guided".'
        )
    job.problem.require_plain("The paper's recipe, which solves averaged states,", 'Use recipe="guided".')
    return job.result("cluster", *_cluster_as_published(job, schedule or TABLE_III))


def _checked_solves(solves: int | None, default: int) -> int:
    return default if solves is None else whole_number("solves", solves, least=_FEWEST_SOLVES)


def _schedule_for(neurons: float) -> Schedule:
    return sharp_schedule(min(math.isqrt(round(neurons)), _LONGEST_SIDE))


def _train_classifier(job: Job, solves: int, schedule: Schedule | None) -> Classifier:
    features, cases, measured, repeats = job.survey(job.candidates(solves), solves)
    if job.is_guided:
        features, solved = guide(features, job.answers, cases, measured, repeats, solves, job.progress)
        schedule = schedule or _schedule_for(_CLASSIFY_NEURONS * solves)
    else:
        solved, schedule = (
            np.arange(min(solves, len(cases))),
            schedule or TABLE_II,
        )  # the first distinct draws
    points, lost = features.points(measured[solved]), job.answers.lost(cases[solved])
    weights = job.train(points, np.ones(len(points), dtype=np.int64), schedule)
    if job.is_guided:
        weights = _with_outvoted_apart(weights, points, lost, repeats[solved])
    trained = _labelled(features, schedule, weights, *_vote(weights, points, lost))
    load_mw = job.problem.timeline.load_mw(job.problem.system)
    return Classifier(
        features,
        job.answers.group,
        trained,
        job.problem.model.name,
        (float(load_mw.min()), float(load_mw.max())),
    )


def _vote(weights: Floats, points: Floats, lost: Mask) -> tuple[Ints, Mask]:
    """Each point's neuron, and each neuron's label by majority. A tie counts as lost."""
    neuron = nearest(points, weights)
    return neuron, np.bincount(neuron, np.where(lost, 1, -1), len(weights)) >= 0


def _with_outvoted_apart(weights: Floats, points: Floats, lost: Mask, repeats: Ints) -> Floats:
    """Move the nearest idle neuron onto each solved state that is outvoted, the commonest first."""
    weights = weights.copy()
    for _ in range(len(weights)):
        neuron, label = _vote(weights, points, lost)
        outvoted, idle = np.flatnonzero(label[neuron] != lost), np.setdiff1d(np.arange(len(weights)), neuron)
        if not (len(outvoted) and len(idle)):
            break
        point = points[[outvoted[repeats[outvoted].argmax()]]]
        weights[idle[nearest(point, weights[idle])]] = point
    return weights


def _cluster_guided(job: Job, solves: int, schedule: Schedule | None) -> tuple[Features, Mask, Map]:
    schedule, answers = schedule or _schedule_for(_CLUSTER_NEURONS * solves), job.answers
    if schedule.neurons >= solves:
        raise InputError(
            f"A map of {schedule.neurons:,} neurons leaves none of the {solves:,} solves for finding the "
            f'boundary. Give a smaller map, solves={2 * schedule.neurons}, or recipe="paper".'
        )
    features, cases, measured, repeats = job.survey(job.cases, solves)
    features, _ = guide(features, answers, cases, measured, repeats, solves - schedule.neurons, job.progress)
    # Each case is shown once, or the neurons would crowd around the few commonest states.
    weights = job.train(features.points(measured), np.ones(len(cases), dtype=np.int64), schedule)
    neuron = job.winners(features, weights)
    commonest_first = np.lexsort((job.cases, -np.bincount(job.cases)[job.cases]))
    occupied, first = np.unique(neuron[commonest_first], return_index=True)
    lost = np.zeros(len(weights), dtype=bool)
    lost[occupied] = answers.lost(job.cases[commonest_first[first]])
    # Most of those were solved already. What that spared goes to single states that are still in doubt.
    spared = solves - answers.evaluations
    guide(
        features,
        answers,
        cases,
        measured,
        repeats,
        int(answers.is_solved[cases].sum()) + spared,
        job.progress,
    )
    predicted, is_solved = lost[neuron], answers.is_solved[job.cases]
    predicted[is_solved] = answers.lost(job.cases[is_solved])
    return features, predicted, _labelled(features, schedule, weights, neuron, lost)


def _cluster_as_published(job: Job, schedule: Schedule) -> tuple[Features, Mask, Map]:
    features, _, measured, repeats = job.survey(job.cases, schedule.neurons)
    weights = job.train(features.points(measured), repeats, schedule)
    neuron = job.winners(features, weights)
    occupied, lost = np.unique(neuron), np.zeros(len(weights), dtype=bool)
    states, timeline = features.as_states(weights[occupied], job.problem.timeline)
    averaged = Problem(job.problem.system, job.problem.model, timeline)
    lost[occupied] = job.answers.solve(averaged, states, np.arange(len(states)))
    return features, lost[neuron], _labelled(features, schedule, weights, neuron, lost)


def _labelled(features: Features, schedule: Schedule, weights: Floats, neuron: Ints, lost: Mask) -> Map:
    grid = (schedule.rows, schedule.columns)
    hits = np.bincount(neuron, minlength=len(weights)).reshape(grid)
    in_units = weights.reshape(*grid, -1) / features.scale
    return Map(in_units, features.names, features.scale, hits, lost.reshape(grid) & (hits > 0))
