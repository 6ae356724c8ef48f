"""A self-organising map: how it is trained, and what it holds afterwards."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.errors import InputError, whole_number
from opf_rel.compiled import Floats, Ints
from sampling.engine.progress import progress_bar

_DISTANCES_AT_ONCE = 1 << 20
_NUMBER = (int, float, np.integer, np.floating)


class Phase(NamedTuple):
    """Over its iterations, the radius falls linearly to 1 and the learning rate to 0."""

    iterations: int
    radius: float
    learning_rate: float


@dataclass(frozen=True)
class Schedule:
    """The size of a rectangular map, and its phases of training as (iterations, radius, learning rate).

    The neighbourhood is a square bubble, and a radius of 1 moves the winner alone. `TABLE_II` and `TABLE_III`
    are Singh and Wang's schedules for `classify` and `cluster`.

    >>> Schedule(10, 10, [(1000, 5, 0.5), (5000, 2, 0.05)]).neurons
    100
    """

    rows: int
    columns: int
    phases: Sequence[tuple[int, float, float]]

    def __post_init__(self) -> None:
        for side in ("rows", "columns"):
            object.__setattr__(self, side, whole_number(side, getattr(self, side)))
        try:
            phases = [Phase(*phase) for phase in self.phases]
        except TypeError:
            phases = []
        if not phases:
            raise InputError(f"phases must list (iterations, radius, learning rate), not {self.phases!r}.")
        object.__setattr__(self, "phases", tuple(map(_checked, phases)))

    @property
    def neurons(self) -> int:
        return self.rows * self.columns


def _checked(phase: Phase) -> Phase:
    iterations, radius, rate = phase
    if not (isinstance(radius, _NUMBER) and 1 <= radius < math.inf):
        raise InputError(f"A phase's radius must be at least 1, not {radius!r}.")
    if not (isinstance(rate, _NUMBER) and 0 < rate <= 1):
        raise InputError(f"A phase's learning rate must be above 0 and at most 1, not {rate!r}.")
    return Phase(whole_number("A phase's iterations", iterations), radius, rate)


TABLE_II = Schedule(20, 20, [(2_000, 15, 0.8), (20_000, 3, 0.03)])
TABLE_III = Schedule(30, 30, [(3_000, 20, 0.9), (30_000, 3, 0.03)])


def sharp_schedule(side: int) -> Schedule:
    """Order the map, spread it, then let each neuron settle on its own states, unpulled by its neighbours."""
    neurons = side * side
    return Schedule(
        side, side, [(2 * neurons, max(side / 2, 1), 0.5), (5 * neurons, 2, 0.3), (8 * neurons, 1, 0.7)]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Map:
    """A trained and labelled map. `hits` and `lost` are (rows, columns); a neuron without hits has no label.

    `weights` is (rows, columns, features), in the units that the names in `features` state. Distances are
    measured after multiplying by `scale`.

    >>> import bayesnet_rel as br, som_rel
    >>> som_rel.cluster(br.load_case("rbts"), solves=40, branches=False).map.features
    ('capacity at bus 1 (MW)', 'capacity at bus 2 (MW)', 'margin (MW)', 'side of the boundary')
    """

    weights: Floats
    features: tuple[str, ...]
    scale: Floats
    hits: Ints
    lost: NDArray[np.bool_]

    def u_matrix(self) -> Floats:
        """Each neuron's mean distance to its four neighbours on the grid: ridges separate clusters."""
        total, neighbours = np.zeros((2, *self.hits.shape))
        for axis, sides in enumerate([(np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])]):
            distance = np.linalg.norm(np.diff(self.weights, axis=axis) * self.scale, axis=2)
            for side in sides:
                total[side] += distance
                neighbours[side] += 1
        return total / neighbours.clip(min=1)

    def __repr__(self) -> str:
        rows, columns, features = self.weights.shape
        return (
            f"<Map {rows} × {columns} over {features:,} features: "
            f"{np.count_nonzero(self.hits):,} neurons labelled, {self.lost.sum():,} of them lost>"
        )


def train(
    points: Floats, repeats: Ints, schedule: Schedule, rng: np.random.Generator, progress: bool
) -> Floats:
    """The weights, (neurons, features), of a map that is shown each point in proportion to its repeats."""
    from minisom import MiniSom

    shown = np.repeat(np.arange(len(points)), repeats)
    weights = points[rng.choice(shown, (schedule.rows, schedule.columns))]
    with progress_bar("Training", sum(phase[0] for phase in schedule.phases), "steps", progress) as bar:
        for iterations, radius, learning_rate in schedule.phases:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # of a radius that spans the map, which is meant
                som = MiniSom(
                    *weights.shape,
                    sigma=radius,
                    learning_rate=learning_rate,
                    decay_function="linear_decay_to_zero",
                    sigma_decay_function="linear_decay_to_one",
                    neighborhood_function="bubble",
                )
            som.get_weights()[:] = weights
            # MiniSom.train would see only the first rows when there are more rows than iterations.
            for step, row in enumerate(np.resize(rng.permutation(shown), iterations)):
                som.update(points[row], som.winner(points[row]), step, iterations)
                bar.update()
            weights = som.get_weights()
    return weights.reshape(schedule.neurons, -1)


def squared_distances(points: Floats, others: Floats) -> Floats:
    """(points, others)."""
    squares = [np.einsum("ij,ij->i", each, each) for each in (points, others)]
    return (squares[0][:, None] - 2 * (points @ others.T) + squares[1]).clip(min=0)


def nearest(points: Floats, others: Floats) -> Ints:
    """For each point, the row of `others` that is closest."""
    parts = np.array_split(points, len(points) * len(others) // _DISTANCES_AT_ONCE + 1)
    return np.concatenate([squared_distances(part, others).argmin(axis=1) for part in parts])
