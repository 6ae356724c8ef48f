"""Posterior draws of a forest over binary states, rewritten as rules so that a population scores quickly.

A split on a component adds a constant to the states that reach it with that component down. A tree is
therefore its all-up leaf plus one such rule for each split. Draws share most of their rules, and a rule
holds for few states because outages are rare.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from opf_rel.compiled import Floats, Ints, compiled
from opf_rel.states import Packed, pack, unpack

_BLOCK = 1 << 11  # states scored at a time, so that their draws stay in the cache
_CREDIBILITY = 0.9


@dataclass(frozen=True)
class Rules:
    """Rule r holds when all of `conditions[starts[r]:starts[r + 1]]` do. The first rule always holds."""

    starts: Ints
    conditions: Ints  # 2c + 1 for "component c is down", 2c for "is up"
    effects: Floats  # (rules, draws): what each adds to the prediction

    @classmethod
    def from_forests(cls, forests: Any, offset: float) -> "Rules":
        """The rules of a stochtree ForestContainer whose predictions lack `offset`."""
        draws = forests.num_samples()
        effects: dict[tuple[int, ...], list[float]] = {(): [offset] * draws}

        def all_up_leaf(draw: int, tree: int, node: int, path: tuple[int, ...]) -> float:
            if forests.is_leaf_node(draw, tree, node):
                return forests.node_leaf_values(draw, tree, node).item()
            up = 2 * forests.node_split_index(draw, tree, node)
            if_up = all_up_leaf(draw, tree, forests.left_child_node(draw, tree, node), (*path, up))
            if_down = all_up_leaf(draw, tree, forests.right_child_node(draw, tree, node), (*path, up + 1))
            effects.setdefault(tuple(sorted((*path, up + 1))), [0.0] * draws)[draw] += if_down - if_up
            return if_up

        for draw in range(draws):
            for tree in range(forests.num_trees):
                leaf = all_up_leaf(draw, tree, 0, ())
                effects[()][draw] += leaf
        return cls(
            np.cumsum([0, *map(len, effects)]),
            np.array([condition for rule in effects for condition in rule], dtype=np.int64),
            np.array(list(effects.values())),
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], components: int) -> "Rules":
        """Rules from a file, checked because the compiled code trusts them."""
        starts, conditions = (arrays[name].astype(np.int64) for name in ("starts", "conditions"))
        effects = arrays["effects"].astype(float)
        fits = effects.ndim == 2 and starts.shape == (len(effects) + 1,) and conditions.shape == (starts[-1],)
        is_ordered = starts[1] == 0 == starts[0] and (np.diff(starts[1:]) > 0).all()
        if not (fits and is_ordered and ((conditions >= 0) & (conditions < 2 * components)).all()):
            raise ValueError("its rules do not fit together")
        return cls(starts, conditions, effects)

    def draws(self, states: Packed) -> Floats:
        """Each draw's prediction for each state, (states, draws)."""
        down = unpack(states, int(self.conditions.max(initial=0)) // 2 + 1).T
        holds = np.stack([pack(~down), pack(down)], axis=1).reshape(2 * len(down), -1)
        total = np.tile(self.effects[0], (len(states), 1))
        _add_effects(holds, self.starts, self.conditions, self.effects, total)
        return total

    def predict(self, states: Packed) -> tuple[Floats, Floats]:
        """Each state's posterior mean, and the width of its 90 % credible interval."""
        mean, width = np.empty((2, len(states)))
        count = self.effects.shape[1]
        # The weights that interpolate sorted draws as np.quantile does, which is much slower.
        places = np.array([[1 - _CREDIBILITY], [1 + _CREDIBILITY]]) / 2 * (count - 1)
        ends = np.maximum(1 - np.abs(np.arange(count) - places), 0)
        for start in range(0, len(states), _BLOCK):
            block = slice(start, start + _BLOCK)
            draws = self.draws(states[block])
            draws.sort(axis=1)
            mean[block], width[block] = draws.mean(axis=1), (draws * (ends[1] - ends[0])).sum(axis=1)
        return mean, width


@compiled
def _add_effects(
    holds: NDArray[np.uint64], starts: Ints, conditions: Ints, effects: Floats, total: Floats
) -> None:
    """`holds` has a row for each condition and a bit for each state, so 64 states are tested at once."""
    for rule in range(1, len(effects)):
        for word in range(holds.shape[1]):
            bits = ~np.uint64(0)
            for position in range(starts[rule], starts[rule + 1]):
                bits &= holds[conditions[position], word]
            while bits:
                state = 64 * word + np.int64(trailing_zeros(bits))
                bits &= bits - np.uint64(1)
                for draw in range(effects.shape[1]):
                    total[state, draw] += effects[rule, draw]
