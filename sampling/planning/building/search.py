"""The search among sets of candidates. It asks only for a set's risk, and assumes nothing about it.

Adding the best candidate one at a time never finds two that help only together. Taking the least useful away
from too large a set does. So the search goes both ways, then overbuilds and cuts back its best set.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from opf_rel.compiled import Floats

Chosen = frozenset[int]
_ROUNDING = 1e-9
_PATIENCE = 60  # random tries without a better set, for each ten candidates


class Goal(NamedTuple):
    """The least risk within `budget`; with a `standard`, the least cost within both."""

    budget: float = math.inf
    standard: float | None = None

    def affords(self, cost: float) -> bool:
        return cost <= self.budget * (1 + _ROUNDING)

    def meets(self, risk: float) -> bool:
        return self.standard is not None and risk <= self.standard

    def rank(self, cost: float, risk: float) -> tuple[float, ...]:
        """The lowest is the best."""
        risk = float(f"{risk:.10g}")  # a candidate that changes only the rounding is not worth its cost
        if not self.affords(cost):
            return 2, cost, risk
        return (0, cost, risk) if self.meets(risk) else (1, risk, cost)


class _OutOfTriesError(Exception):
    pass


class Search:
    """`may_go_on` is asked before each new set is measured. `risks` holds all that were."""

    def __init__(
        self, costs: Floats, goal: Goal, measure: Callable[[Chosen], float], may_go_on: Callable[[], bool]
    ) -> None:
        self._costs, self._goal, self._measure, self._may_go_on = costs, goal, measure, may_go_on
        self._all = frozenset(np.flatnonzero([goal.affords(cost) for cost in costs]).tolist())
        self.risks: dict[Chosen, float] = {frozenset(): measure(frozenset())}
        self.best: Chosen = frozenset()

    def cost(self, chosen: Iterable[int]) -> float:
        return math.fsum(self._costs[each] for each in chosen)

    def rank(self, chosen: Chosen) -> tuple[float, ...]:
        return *self._goal.rank(self.cost(chosen), self.risk(chosen)), len(chosen)

    def risk(self, chosen: Chosen) -> float:
        if chosen not in self.risks:
            if not self._may_go_on():
                raise _OutOfTriesError
            self.risks[chosen] = self._measure(chosen)
            self.best = min(self.best, chosen, key=self.rank)
        return self.risks[chosen]

    def affordable(self, most: int) -> list[Chosen] | None:
        """Every set within the budget, each after its subsets; None if there are more than `most`."""
        sets: list[Chosen] = [frozenset()]
        for each in sorted(self._all):
            sets += [chosen | {each} for chosen in sets if self._goal.affords(self.cost([*chosen, each]))]
            if len(sets) > most:
                return None
        return sets

    def try_each(self, sets: Iterable[Chosen]) -> None:
        with suppress(_OutOfTriesError):
            for chosen in sets:
                self.risk(chosen)

    def start(self) -> None:
        """From nothing upward, and from everything downward."""
        with suppress(_OutOfTriesError):
            self._filled(frozenset(), self._all)
            self._filled(self._cut_back(self._all), self._all)

    def improve(self, rng: np.random.Generator) -> None:
        with suppress(_OutOfTriesError):
            while True:
                best = self.best
                for kept, added in self._moves(best, rng):
                    smaller = self._cut_back(kept | added, spared=added if len(added) == 1 else frozenset())
                    self._filled(smaller, self._all - (best - kept))
                    if self.best != best:
                        break
                else:
                    return

    def _moves(self, best: Chosen, rng: np.random.Generator) -> Iterator[tuple[Chosen, Chosen]]:
        """What to keep of the best set, and what to add to it."""
        inside, outside = sorted(best), sorted(self._all - best)
        none: Chosen = frozenset()
        yield from ((best - {each}, none) for each in inside)
        gains = {each: self.risk(best) - self.risk(best | {each}) for each in outside}
        idle = frozenset(each for each in outside if gains[each] <= 0.01 * max(gains.values()))
        yield best, idle
        by_worth = sorted(outside, key=lambda each: -self._worth(gains[each], each))
        yield from ((best, frozenset([each])) for each in by_worth)
        for _ in range(_PATIENCE * (len(self._all) // 10 + 1) if outside else 0):
            dropped = rng.permutation(inside)[: rng.integers(3)].tolist()
            yield best - set(dropped), frozenset(rng.permutation(outside)[: rng.integers(1, 7)].tolist())

    def _filled(self, chosen: Chosen, allowed: Chosen) -> Chosen:
        """Add what saves most for its cost, while that makes the set better."""

        def fits(each: int) -> bool:
            cost = self.cost([*chosen, each])
            return self._goal.affords(cost) and not (
                self._goal.meets(self.risks[self.best]) and cost > self.cost(self.best)
            )

        def loss(each: int) -> float:
            return -self._worth(self.risk(chosen) - self.risk(chosen | {each}), each)

        for each, value in _lazily(sorted(allowed - chosen), loss, fits):
            if value >= 0 or self._goal.meets(self.risk(chosen)):
                break
            chosen |= {each}
        return chosen

    def _cut_back(self, chosen: Chosen, spared: Chosen = frozenset()) -> Chosen:
        """Take away what saves least for its cost, until the set is affordable and has nothing to spare."""
        goal = self._goal

        def is_too_large() -> bool:
            is_dearer = goal.meets(self.risks[self.best]) and self.cost(chosen) >= self.cost(self.best)
            return not goal.affords(self.cost(chosen)) or is_dearer

        def worth(each: int) -> float:
            return self._worth(self.risk(chosen - {each}) - self.risk(chosen), each)

        # Of those that save nothing the dearest goes first, which leaves the cheapest way to the same end.
        dearest_first = sorted(chosen - spared, key=lambda each: (-self._costs[each], each))
        for each, _ in _lazily(dearest_first, worth, lambda _: True):
            if is_too_large() or self.rank(chosen - {each}) < self.rank(chosen):
                chosen -= {each}
        return chosen

    def _worth(self, saving: float, each: int) -> float:
        saving = 0.0 if abs(saving) < _ROUNDING * self.risks[frozenset()] else saving
        return saving / max(self._costs[each], _ROUNDING * self._costs.max(), 1e-300)


def _lazily(
    items: Iterable[int], key: Callable[[int], float], is_open: Callable[[int], bool]
) -> Iterator[tuple[int, float]]:
    """The items by rising key, which changes in between. Only the first in line is looked at again."""
    line = sorted((key(each), order, each) for order, each in enumerate(items) if is_open(each))
    while line:
        _, order, each = heapq.heappop(line)
        if not is_open(each):
            continue
        if line and (key(each), order) > line[0][:2]:
            heapq.heappush(line, (key(each), order, each))
        else:
            yield each, key(each)


def frontier(risks: dict[Chosen, float], cost: Callable[[Chosen], float]) -> list[Chosen]:
    """The sets that no cheaper one matches, by rising cost."""
    found: list[Chosen] = []
    for chosen in sorted(risks, key=lambda each: (cost(each), float(f"{risks[each]:.10g}"), len(each))):
        if not found or risks[chosen] < risks[found[-1]] * (1 - _ROUNDING):
            found.append(chosen)
    return found
