"""Four ways to get from one generation to the next. Fitness comes as a logarithm, and higher is better."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints
from sampling.methods.search.space import Space


class Operators(ABC):
    """The population of one run. `counts` starts as the first generation."""

    def __init__(self, space: Space, size: int, rng: np.random.Generator) -> None:
        self.space, self.size, self.rng = space, size, rng
        self.counts = space.draw(space.tempered, size, rng)

    @abstractmethod
    def advance(self, fitness: Floats) -> None:
        """Replace `counts`, which has this fitness, with the next generation."""

    def _restart(self, share: float) -> NDArray[np.bool_]:
        """Draw about this share of the individuals afresh. Returns which."""
        is_fresh = self.rng.random(self.size) < share
        self.counts[is_fresh] = self.space.draw(self.space.tempered, int(is_fresh.sum()), self.rng)
        return is_fresh


def _fittest(rivals: Ints, fitness: Floats) -> Ints:
    """The best individual in each row of `rivals`."""
    return rivals[np.arange(len(rivals)), fitness[rivals].argmax(axis=1)]


class Breeding(Operators):
    """Tournament selection, uniform crossover and mutation."""

    ENTRANTS = 3
    CROSSOVER = 0.7
    MUTATIONS = 1.0  # a child, on average

    def advance(self, fitness: Floats) -> None:
        tournaments = (self.rng.integers(self.size, size=(self.size, self.ENTRANTS)) for _ in range(2))
        mothers, fathers = (self.counts[_fittest(entrants, fitness)] for entrants in tournaments)
        crosses = self.rng.random((self.size, 1)) < self.CROSSOVER
        children = np.where(crosses & (self.rng.random(mothers.shape) < 0.5), fathers, mothers)
        self.counts = self.space.mutated(children, self.rng.poisson(self.MUTATIONS, self.size), self.rng)


class Cloning(Operators):
    """Clonal selection: better antibodies get more clones and fewer mutations, and a few are made afresh."""

    SELECTED = 0.5
    FAVOUR = 1.5  # above 1, the best get more clones than the rest
    HYPERMUTATIONS = 1.0  # beyond the first, on average, for the worst antibody selected
    FRESH = 0.05

    def advance(self, fitness: Floats) -> None:
        rank = self.rng.random(self.size) ** self.FAVOUR
        clones = self.counts[
            np.argsort(-fitness, kind="stable")[(rank * self.SELECTED * self.size).astype(int)]
        ]
        self.counts = self.space.mutated(clones, 1 + self.rng.poisson(self.HYPERMUTATIONS * rank), self.rng)
        self._restart(self.FRESH)


class Flight(Operators):
    """A binary swarm: each particle is pulled to its own best and to that of its neighbours on a ring.

    A component flips, in the direction of its gene's velocity, with a chance of tanh(speed). The ring, and
    scouts that start afresh, keep the swarm from agreeing on a large group's count and drifting along it.
    """

    INERTIA = 0.5
    PULL = 2.0
    NEIGHBOURS = 6  # on each side
    FADING = 0.3  # of a best's fitness each generation, as what has been found is worth less
    TURBULENCE = 0.7  # random flips a particle, on average
    SCOUTS = 0.05

    def __init__(self, space: Space, size: int, rng: np.random.Generator) -> None:
        super().__init__(space, size, rng)
        self._velocity = np.zeros(self.counts.shape)
        self._best, self._best_fitness = self.counts, np.full(size, -np.inf)
        self._ring = (np.arange(size)[:, None] + np.arange(-self.NEIGHBOURS, self.NEIGHBOURS + 1)) % size

    def advance(self, fitness: Floats) -> None:
        counts, faded = self.counts, self._best_fitness - self.FADING
        self._best = np.where((fitness > faded)[:, None], counts, self._best)
        self._best_fitness = np.maximum(fitness, faded)
        leaders = self._best[_fittest(self._ring, self._best_fitness)]
        own, social, chance = self.rng.random((3, *counts.shape))
        pull = own * (self._best - counts) + social * (leaders - counts)
        self._velocity = self.INERTIA * self._velocity + self.PULL * pull
        flips = (chance < np.tanh(np.abs(self._velocity))) * np.sign(self._velocity).astype(np.int64)
        moved = np.clip(counts + flips, 0, self.space.sizes)
        self.counts = self.space.mutated(moved, self.rng.poisson(self.TURBULENCE, self.size), self.rng)
        is_scout = self._restart(self.SCOUTS)
        self._velocity[is_scout], self._best_fitness[is_scout] = 0, -np.inf


class Foraging(Operators):
    """An ant colony system: an ant picks each gene's count by pheromone × tempered probability.

    Now and then it takes the heaviest outright. Every ant wears away the pheromone on its path (the local
    update), and the best ants lay more (the global update).
    """

    GREED = 0.05
    ELITE = 0.15
    DEPOSIT = 0.1
    EVAPORATION = 0.03

    def __init__(self, space: Space, size: int, rng: np.random.Generator) -> None:
        super().__init__(space, size, rng)
        self._log_pheromone = np.zeros(len(space.tempered))

    def advance(self, fitness: Floats) -> None:
        paths = self.space.first_allele + self.counts
        elite = paths[np.argsort(-fitness, kind="stable")[: max(int(self.ELITE * self.size), 1)]]
        worn, laid = (
            np.bincount(each.ravel(), minlength=len(self._log_pheromone)) / len(each)
            for each in (paths, elite)
        )
        self._log_pheromone *= 1 - self.EVAPORATION
        self._log_pheromone += self.DEPOSIT * (laid - worn) / (worn + 1 / self.size)
        appeal = self._log_pheromone + self.space.tempered
        is_greedy = self.rng.random(paths.shape) < self.GREED
        self.counts = np.where(
            is_greedy, self.space.heaviest(appeal), self.space.draw(appeal, self.size, self.rng)
        )
