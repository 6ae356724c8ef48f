"""Exact inference on ordinary nodes, as other tools do it: to measure an export before it is written."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesnet_rel.network.exchange.nodes import Node, ancestors
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.records import Floats

_MOST_CELLS = 100_000_000  # summed over the steps

Scope = tuple[int, ...]


def marginals(nodes: Sequence[Node], given: Mapping[str, int]) -> tuple[float, dict[str, Floats]]:
    """P(evidence), and the posterior of these nodes and of all their ancestors.

    Variables are eliminated one by one. The same products, gone through backwards, give every posterior.
    """
    nodes = ancestors(nodes)
    number = {node.name: place for place, node in enumerate(nodes)}
    sizes = [len(node.states) for node in nodes]
    scopes: list[Scope] = [(place,) for place in range(len(nodes))]
    tables = [
        np.eye(size)[given[name]] if name in given else np.ones(size)
        for name, size in zip(number, sizes, strict=True)
    ]
    scopes += [tuple(number[each.name] for each in (*node.parents, node)) for node in nodes]
    tables += [node.table for node in nodes]
    products = _plan(scopes, sizes)
    for first, second in products:
        tables.append(_product(tables, scopes, first, second, len(tables)))
    slopes = {len(tables) - 1: np.ones(())}
    for result, pair in zip(range(len(tables) - 1, 0, -1), reversed(products), strict=False):
        tables[result], total = slopes.pop(result), tables[result]
        if result == len(tables) - 1:
            probability = float(total)
        for own, other in (pair, pair[::-1]):
            if not len(nodes) <= own < 2 * len(nodes):
                slopes[own] = _product(tables, scopes, result, other, own)
    return probability, {name: slopes[at] * tables[at] / (probability or 1) for name, at in number.items()}


def _product(
    tables: Sequence[Floats], scopes: Sequence[Scope], first: int, second: int, result: int
) -> Floats:
    axis = {each: place for place, each in enumerate({*scopes[first], *scopes[second], *scopes[result]})}
    a, b, out = ([axis[each] for each in scopes[place]] for place in (first, second, result))
    kept = [each for each in out if each in a or each in b]
    operands: list[Any] = [tables[first], a, tables[second], b, kept]
    table = np.einsum(*operands, optimize=tables[first].size * tables[second].size > 1e5)
    if kept == out:
        return table
    lacking = [at for at, each in enumerate(out) if each not in kept]
    return np.broadcast_to(np.expand_dims(table, lacking), tables[result].shape)


def _plan(scopes: list[Scope], sizes: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs of tables to multiply, the smallest result first. Each product's scope joins `scopes`."""
    holders = defaultdict(set)
    for place, scope in enumerate(scopes):
        for variable in scope:
            holders[variable].add(place)
    products, scalars, cells = [], [], 0

    def size(scope: Scope | set[int]) -> int:
        return math.prod(sizes[each] for each in scope)

    def growth(variable: int) -> tuple[float, int]:
        joined = size({each for place in holders[variable] for each in scopes[place]}) // sizes[variable]
        return joined - sum(size(scopes[place]) for place in holders[variable]), variable

    merit = {variable: growth(variable) for variable in holders}
    while merit:
        variable = min(merit.values())[1]
        result, *others = sorted(holders[variable], key=lambda place: (size(scopes[place]), place))
        for other in others:
            both = dict.fromkeys(scopes[result] + scopes[other])
            for each in both:
                holders[each] -= {result, other}
                if holders[each]:
                    holders[each].add(len(scopes))
                else:
                    del merit[each]
            products.append((result, other))
            result = len(scopes)
            scopes.append(tuple(each for each in both if holders[each]))
            if (cells := cells + size(scopes[-1])) > _MOST_CELLS:
                raise TooLargeError("The exported tables tie too many nodes together to be checked.")
        merit |= {each: growth(each) for each in scopes[result]}
        scalars += [result] * (not scopes[result])
    for other in scalars[1:]:
        products.append((scalars[0], other))
        scalars[0] = len(scopes)
        scopes.append(())
    return products
