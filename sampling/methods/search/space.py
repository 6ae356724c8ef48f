"""What a search moves in: for each group of interchangeable components, how many are down."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Down, Packed, pack, unpack

Counts = NDArray[np.int64]  # (individuals, genes)

_REACH_NATS = 2.5  # how far random individuals stray from the true probabilities, as a relative entropy
_MUTATION_POWER = 0.5
_CELLS_AT_ONCE = 1 << 22


class Space:
    """A gene for each group, and a class of states for each row of counts.

    `group` numbers the components. Those of group -1 make no difference, so a class holds all their states.
    They get no gene, and nor do those that are never or always down.
    """

    def __init__(self, unavailability: Floats, group: Ints) -> None:
        varies = (unavailability > 0) & (unavailability < 1)
        self._idle = np.flatnonzero(varies & (group < 0))
        self._idle_unavailability = unavailability[self._idle]
        members = np.flatnonzero(varies & (group >= 0))
        self._members = members[np.argsort(group[members], kind="stable")]
        _, self._first_member, self.sizes = np.unique(
            group[self._members], return_index=True, return_counts=True
        )
        self.genes = len(self.sizes)
        self.classes = math.prod((self.sizes + 1).tolist())
        # A component is down in a representative if its gene's count is above its rank in the group.
        self._gene = np.full(len(group), self.genes)  # past the last gene, the count is always 0
        self._gene[self._members] = gene = np.repeat(np.arange(self.genes), self.sizes)
        self._rank = -(unavailability == 1).astype(np.int32)
        self._rank[self._members] = np.arange(len(members)) - self._first_member[gene]
        gene_unavailability = unavailability[self._members[self._first_member]]
        self._failure_shares = np.cumsum((self.sizes * gene_unavailability) ** _MUTATION_POWER)

        # An allele is one count of one gene. Groups differ in size, so all alleles lie in one flat table.
        self.first_allele = self._first_member + np.arange(self.genes)
        self._allele_gene = np.repeat(np.arange(self.genes), self.sizes + 1)
        count = np.arange(len(self._allele_gene)) - self.first_allele[self._allele_gene]
        size, chance = self.sizes[self._allele_gene], gene_unavailability[self._allele_gene]
        permutations = gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1)
        self._allele_log_p = permutations + count * np.log(chance) + (size - count) * np.log1p(-chance)

    def log_probability(self, counts: Counts) -> Floats:
        """The probability of each class: that of one of its states, times the number of permutations."""
        return self._allele_log_p[self.first_allele + counts].sum(axis=1)

    def representatives(self, counts: Counts) -> Down:
        """The state of each class in which the first members of each group are down."""
        padded = np.zeros((len(counts), self.genes + 1), dtype=np.int32)
        padded[:, :-1] = counts
        return padded.take(self._gene, axis=1) > self._rank

    def counts(self, down: Down) -> Counts:
        """The class of each state."""
        return np.add.reduceat(down[:, self._members], self._first_member, axis=1, dtype=np.int64)

    def canonical(self, states: Packed) -> Packed:
        """The representative of each state's class."""
        return self._in_parts(states, lambda down: self.representatives(self.counts(down)))

    def any_member(self, states: Packed, rng: np.random.Generator) -> Packed:
        """A state drawn from each one's class, as often as it happens."""

        def shuffled(down: Down) -> Down:
            for gene in np.flatnonzero(self.sizes > 1):
                members = self._members[self._first_member[gene] :][: self.sizes[gene]]
                down[:, members] = rng.permuted(down[:, members], axis=1)
            down[:, self._idle] = rng.random((len(down), len(self._idle))) < self._idle_unavailability
            return down

        return self._in_parts(states, shuffled)

    def has_others(self, states: Packed) -> NDArray[np.bool_]:
        """Whether each state's class holds others too: whether some group is only partly down."""

        def partly_down(down: Down) -> Down:
            return self.counts(down) % self.sizes > 0

        return np.count_nonzero(self._in_parts(states, partly_down), axis=1) + len(self._idle) > 0

    def _in_parts(self, states: Packed, change: Callable[[Down], Down]) -> Packed:
        components = len(self._gene)
        parts = np.array_split(states, len(states) * components // _CELLS_AT_ONCE + 1)
        return np.concatenate([pack(change(unpack(part, components))) for part in parts])

    @cached_property
    def tempered(self) -> Floats:
        """The alleles' log probabilities, flattened so that rare states are reached at any size of system."""
        for power in np.geomspace(1, 0.1, 50):
            shares = self._shares(power * self._allele_log_p)
            if shares @ (np.log(shares.clip(min=1e-300)) - self._allele_log_p) > _REACH_NATS:
                break
        return power * self._allele_log_p

    def draw(self, log_weight: Floats, size: int, rng: np.random.Generator) -> Counts:
        """Individuals whose genes are independent, each taking an allele in proportion to its weight."""
        marks = np.arange(self.genes) + rng.random((size, self.genes))
        allele = np.searchsorted(np.cumsum(self._shares(log_weight)), marks)
        return np.clip(allele - self.first_allele, 0, self.sizes)

    def heaviest(self, log_weight: Floats) -> Ints:
        """Each gene's count of the largest weight."""
        return np.lexsort((-log_weight, self._allele_gene))[self.first_allele] - self.first_allele

    def _shares(self, log_weight: Floats) -> Floats:
        weight = np.exp(log_weight - np.maximum.reduceat(log_weight, self.first_allele)[self._allele_gene])
        return weight / np.add.reduceat(weight, self.first_allele)[self._allele_gene]

    def mutated(self, counts: Counts, steps: Ints, rng: np.random.Generator) -> Counts:
        """Each individual after its number of steps, of which each fails or repairs one component."""
        counts = counts.copy()
        for step in range(steps.max(initial=0)):
            rows = np.flatnonzero(steps > step)
            to_fail = np.searchsorted(self._failure_shares, rng.random(len(rows)) * self._failure_shares[-1])
            to_repair = (rng.random((len(rows), self.genes)) * (counts[rows] > 0)).argmax(axis=1)
            fails = rng.random(len(rows)) < 0.5
            gene = np.where(fails, to_fail, to_repair)
            counts[rows, gene] = np.clip(counts[rows, gene] + np.where(fails, 1, -1), 0, self.sizes[gene])
        return counts
