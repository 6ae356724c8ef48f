"""Large tables as chains of small ones. Each link reads a variable or two, and keeps what still matters."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesnet_rel.network.exchange.merging import averaged, merged
from bayesnet_rel.network.structure.records import Floats, Ints
from bayesnet_rel.network.structure.trees import Split, Tree, thresholds

_LINK_ROWS, _LAST_ROWS = 64, 128
_MOST_TREE_STATES, _MOST_SUM_STATES = 64, 256
_SUM_ROWS = 96

Link = tuple[list[int], Ints]  # what it reads after the link before it, and its state in each case


def sum_chain(
    steps: Sequence[Ints], chances: Sequence[Floats], effect: Floats, budget: float
) -> tuple[list[Link], Floats]:
    """Add up some summands in bands. Returns the links, and the steps out that each last state stands for.

    `effect` holds, by steps out, the probabilities that the sum must tell. Partial sums share a state when
    the rest of the sum gives them like probabilities, by Hellinger's distance.
    """
    top = len(effect) - 1
    effects = [effect]
    for shifts, chance in zip(steps[:0:-1], chances[:0:-1], strict=True):
        later = (effects[-1][np.minimum(np.arange(top + 1) + shift, top)] for shift in shifts)
        effects.append(np.tensordot(chance, list(later), axes=1))
    links: list[Link] = []
    read: list[int] = []
    mass: Floats = np.ones(1)
    spread = np.eye(1, top + 1)
    for place, (shifts, chance) in enumerate(zip(steps, chances, strict=True)):
        spread = np.stack([_shifted(spread, shift) for shift in shifts], axis=1).reshape(-1, top + 1)
        mass, read = np.outer(mass, chance).ravel(), [*read, place]
        if place + 1 == len(steps) or len(mass) * len(steps[place + 1]) > _SUM_ROWS:
            group = merged(
                np.sqrt(spread @ effects[-1 - place]), mass, budget * len(read) / len(steps), _MOST_SUM_STATES
            )
            links.append((read, group))
            (spread, mass), read = averaged(spread, mass, group), []
    return links, spread


def sum_spread(steps: Sequence[Ints], chances: Sequence[Floats], top: int) -> Floats:
    """The probability of each number of steps out."""
    spread = np.eye(1, top + 1)
    for shifts, chance in zip(steps, chances, strict=True):
        spread = np.tensordot(chance, [_shifted(spread, shift) for shift in shifts], axes=1)
    return spread[0]


def _shifted(spread: Floats, steps: int) -> Floats:
    steps, moved = min(steps, spread.shape[1] - 1), np.zeros(spread.shape)
    moved[:, steps:] = spread[:, : spread.shape[1] - steps]
    moved[:, -1] = spread[:, -1 - steps :].sum(axis=1)
    return moved


def tree_chain(
    tree: Tree, chances: Mapping[int, Floats], budget: float
) -> tuple[list[Link], list[int], Floats]:
    """A tree as links; then the variables that the last table reads after them, and that table, flat.

    `chances` gives the order of the variables, and the probability of each stretch of states that the tree
    tells apart. A state of the chain holds, for each leaf, the probability that it can still be reached.
    Variables that make too little difference are left out.
    """
    aboves = {variable: sorted(each) for variable, each in thresholds(tree).items()}
    paths, values = zip(*_paths(tree, {}), strict=True)
    fits = {
        variable: np.array([_fits(path.get(variable), aboves[variable]) for path in paths], dtype=float).T
        for variable in chances
    }
    overlaps = [np.outer(values, values)]  # of two leaves, over the variables that are still to be read
    for variable in reversed(list(chances)[1:]):
        overlaps.append(overlaps[-1] * (fits[variable].T * chances[variable] @ fits[variable]))
    links: list[Link] = []
    read: list[int] = []
    mass: Floats = np.ones(1)
    reach, allowance = np.ones((1, len(paths))), budget / len(chances)
    for (variable, chance), overlap in zip(chances.items(), reversed(overlaps), strict=True):
        mean = chance @ fits[variable]
        gram = (reach.T * mass) @ reach * overlap
        if np.sum(gram * ((fits[variable] - mean).T * chance @ (fits[variable] - mean))) <= allowance:
            reach = reach * mean
        else:
            is_last = variable == next(reversed(chances))
            if read and len(mass) * len(chance) > (_LAST_ROWS if is_last else _LINK_ROWS):
                sizes, axes = np.linalg.eigh(overlap * (fits[variable].T * chance @ fits[variable]))
                effect = reach @ (axes * np.sqrt(sizes.clip(min=0)))[:, sizes > 1e-14 * sizes.max()]
                group = merged(effect, mass, allowance * len(read), _MOST_TREE_STATES)
                links = [*links, (read, group)] if group.any() else []
                (reach, mass), read = averaged(reach, mass, group), []
            reach = (reach[:, None] * fits[variable]).reshape(-1, len(paths))
            mass, read = np.outer(mass, chance).ravel(), [*read, variable]
    return links, read, (reach @ np.array(values)).clip(0, 1)


def _paths(tree: Tree, ranges: Mapping[int, tuple[float, float]]) -> Iterator[tuple[Mapping, float]]:
    """For each leaf that is not 0: by variable, the state that it is above and the last that it may be."""
    if isinstance(tree, Split):
        above, last = ranges.get(tree.variable, (-np.inf, np.inf))
        yield from _paths(tree.low, {**ranges, tree.variable: (above, min(last, tree.above))})
        yield from _paths(tree.high, {**ranges, tree.variable: (max(above, tree.above), last)})
    elif tree:
        yield ranges, tree


def _fits(bounds: tuple[float, float] | None, aboves: list[int]) -> list[bool]:
    above, last = bounds or (-np.inf, np.inf)
    return [above < first <= last for first in (0, *(each + 1 for each in aboves))]
