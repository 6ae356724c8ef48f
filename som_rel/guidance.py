"""Spending few solves well: on the states that are common, and whose side of the boundary is in doubt."""

import numpy as np

from opf_rel.compiled import Floats, Ints
from sampling.engine.progress import progress_bar
from som_rel.answers import Answers
from som_rel.features import Features
from som_rel.maps import squared_distances

_SMALLEST_ROUND = 8
_GROWTH = 0.25  # each round adds this share to the solved states
_FAR = 1e6  # the squared distance to a side on which no state has been seen


def guide(
    features: Features,
    answers: Answers,
    cases: Ints,
    measured: Floats,
    repeats: Ints,
    solves: int,
    progress: bool,
) -> tuple[Features, Ints]:
    """Solve these cases until `solves` of them are. Returns features with a boundary, and those rows."""
    solved, coming = np.zeros(0, dtype=np.int64), np.flatnonzero(answers.is_solved[cases])
    if not len(coming):
        most_common, tightest = repeats.argmax(), measured[:, -1].argmin()
        coming = np.unique([most_common, tightest])[:solves]
    with progress_bar("Solving", solves, "states", progress) as bar:
        while len(coming):
            solved = np.r_[solved, coming]
            lost = answers.lost(cases[solved])
            bar.update(len(coming))
            features = features.fitted(measured[solved], lost)
            size = min(max(int(_GROWTH * len(solved)), _SMALLEST_ROUND), solves - len(solved))
            coming = _most_doubtful(features.points(measured), repeats, solved, lost, size)
    return features, solved


def _most_doubtful(points: Floats, repeats: Ints, solved: Ints, lost: np.ndarray, size: int) -> Ints:
    """A state is in doubt as far as a solved state of the other side is as near as the nearest one.

    That holds at the boundary, and also for a state unlike any solved, such as one with a new branch down.
    """
    to_sides = [
        squared_distances(points, points[solved[side]]).min(axis=1, initial=_FAR) for side in (lost, ~lost)
    ]
    near, far = np.minimum(*to_sides), np.maximum(*to_sides).clip(min=1e-12)
    is_open = np.ones(len(points), dtype=bool)
    is_open[solved] = False
    lengths, chosen = np.einsum("ij,ij->i", points, points), []
    for _ in range(min(size, int(is_open.sum()))):
        share = near / far
        row = np.where(is_open, repeats * share * np.sqrt(share), -1).argmax()
        chosen.append(row)
        is_open[row] = False
        # Its answer will settle its neighbours too, so the round looks elsewhere.
        near = np.minimum(near, (lengths - 2 * (points @ points[row]) + lengths[row]).clip(min=0))
    return np.array(chosen, dtype=np.int64)
