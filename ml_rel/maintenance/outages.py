"""Sets of branches out for maintenance: listing them, checking them, and which of them split the grid."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cases.errors import InputError, listing, unknown_name
from cases.grid.system import System
from sampling.states.streams import stream

Outage = tuple[int, ...]  # positions in the branch table, ascending
MOST_OUTAGES = 200_000
_TRIES_PER_TRIPLE = 200
_TRIPLES_STREAM = 10


class Branches:
    """A system's branches, between the user's names and the positions that the computations use."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.names: list[str] = list(system.branches.index)
        if not self.names:
            raise InputError(f"{system.name} has no branches to take out. Give a system with a network.")
        self._position = {name: position for position, name in enumerate(self.names)}
        self._intact_islands = self.islands(())

    def named(self, outage: Outage) -> tuple[str, ...]:
        return tuple(self.names[branch] for branch in outage)

    def outage(self, names: str | Iterable[str]) -> Outage:
        """The positions of one branch or of several."""
        listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        for name in listed:
            if not isinstance(name, str) or name not in self._position:
                raise unknown_name("branch", name, self.names)
            if listed.count(name) > 1:
                raise InputError(f"{name} is named twice in {listing(listed)}. Name each branch once.")
        return tuple(sorted(self._position[name] for name in listed))

    def connected_outage(self, names: str | Iterable[str]) -> Outage:
        """As `outage`, refusing one that splits the grid."""
        outage = self.outage(names)
        if self.disconnects(outage):
            raise InputError(
                f"{self.describe_split(outage)} The predictor covers only outages that leave the grid "
                "connected: assess this one directly, with assess(system.without(...))."
            )
        return outage

    def islands(self, outage: Outage) -> NDArray[np.int32]:
        """Each bus's island, numbered from 0."""
        arrays = self.system.arrays
        ends = np.delete(arrays.from_bus, outage), np.delete(arrays.to_bus, outage)
        graph = csr_array((np.ones(len(ends[0])), ends), shape=(len(arrays.pd_mw),) * 2)
        return connected_components(graph, directed=False)[1]

    def disconnects(self, outage: Outage) -> bool:
        return bool(self.islands(outage).max() > self._intact_islands.max())

    def describe_split(self, outage: Outage) -> str:
        """A sentence that names the buses parted from the largest piece of their island."""
        islands = self.islands(outage)
        rank = pd.Series(np.bincount(islands)[islands] * len(islands) - islands)
        parted = self.system.buses.index[rank < rank.groupby(self._intact_islands).transform("max")]
        noun = "bus" if len(parted) == 1 else "buses"
        return f"Taking out {listing(self.named(outage))} cuts off {noun} {listing(parted)}."


def all_outages(candidates: Sequence[int], order: int) -> list[Outage]:
    """Every set of 1 to `order` of these branches, the smaller sets first."""
    sizes = range(1, min(order, len(candidates)) + 1)
    count = sum(math.comb(len(candidates), size) for size in sizes)
    if count > MOST_OUTAGES:
        raise InputError(
            f"{len(candidates):,} branches have {count:,} outages up to order {order}, and the limit is "
            f"{MOST_OUTAGES:,}. Lower the order, or name the branches of interest with among= (--among)."
        )
    return [outage for size in sizes for outage in combinations(candidates, size)]


def random_triples(branches: Branches, candidates: Sequence[int], count: int, seed: int) -> list[Outage]:
    """`count` different outages of three branches that leave the grid connected, each equally likely."""
    rng = stream(seed, _TRIPLES_STREAM)
    triples: set[Outage] = set()
    for _ in range(_TRIES_PER_TRIPLE * count if len(candidates) >= 3 else 0):
        triple = tuple(sorted(rng.choice(candidates, 3, replace=False).tolist()))
        if triple not in triples and not branches.disconnects(triple):
            triples.add(triple)
            if len(triples) == count:
                break
    if len(triples) < count:
        raise InputError(
            f"Found only {len(triples):,} outages of three branches that leave the grid connected, not "
            f"{count:,}. Lower third_order."
        )
    return sorted(triples)


def lowest_equivalent(outage: Outage, first_twin: NDArray[np.int64]) -> Outage:
    """The same outage with the first of each set of identical branches standing for the others."""
    kinds, counts = np.unique(first_twin[list(outage)], return_counts=True)
    chosen = (np.flatnonzero(first_twin == kind)[:count] for kind, count in zip(kinds, counts, strict=True))
    return tuple(sorted(int(branch) for twins in chosen for branch in twins))
