"""Joint distributions, and what an observation would tell."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import ImpossibleEvidenceError, TooLargeError
from bayesnet_rel.network.structure.evidence import Evidence, Node
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import state_probabilities

_MOST_COMBINATIONS = 1 << 13
_NEGLIGIBLE = 1e-13  # what rounding leaves of a probability that is 0


def joint(parts: Parts, nodes: Sequence[Node], evidence: Evidence) -> Floats:
    """P(nodes | evidence), with an axis for each, by the chain rule."""
    if (count := math.prod(len(node.states) for node in nodes)) > _MOST_COMBINATIONS:
        raise TooLargeError(
            f"These nodes have {count:,} combinations of states, and a query answers {_MOST_COMBINATIONS:,}. "
            "Ask for fewer nodes, or use most_probable() or sample()."
        )
    if not nodes:
        return np.ones(())
    inference, (first, *rest) = parts.inference, nodes
    chances = inference.distribution(first, evidence, parts.prior)
    table = np.zeros([len(node.states) for node in nodes])
    for state in np.flatnonzero(chances):
        later = evidence.observing(inference.variables, first, np.arange(len(chances)) == state)
        try:
            table[state] = chances[state] * joint(parts, rest, later)
        except ImpossibleEvidenceError:
            if chances[state] > _NEGLIGIBLE:
                raise
    return table


def as_series(nodes: Sequence[Node], table: Floats) -> pd.Series:
    index = pd.MultiIndex.from_product([node.states for node in nodes], names=[node.name for node in nodes])
    return pd.Series(
        table.ravel(), index if len(nodes) > 1 else index.get_level_values(0), name="probability"
    )


def information(parts: Parts, target: Node, candidates: Sequence[Node], evidence: Evidence) -> pd.DataFrame:
    """I(candidate; target | evidence), from every posterior under each state of the target."""
    inference, variables = parts.inference, parts.inference.variables
    chances = inference.distribution(target, evidence, parts.prior)
    possible = np.flatnonzero(chances > _NEGLIGIBLE * (np.arange(len(chances)) == 0))
    tables = [np.zeros((len(chances), len(node.states))) for node in candidates]
    for state in possible:
        later = evidence.observing(variables, target, np.arange(len(chances)) == state)
        down, share = inference.marginals(later, parts.prior)
        for node, table in zip(candidates, tables, strict=True):
            if not node.is_loss and node.position < len(down):
                table[state] = state_probabilities(variables, down[None], node.position)[1][0]
            elif not node.is_loss and (context := variables.context(node.position)):
                table[state] = np.bincount(context.state, share, len(node.states))
            else:
                table[state] = inference.distribution(node, later, parts.prior)
    rows = []
    for table in tables:
        both = chances[:, None] * table
        seen = both.sum(axis=0)
        last = both[-1, seen > _NEGLIGIBLE] / seen[seen > _NEGLIGIBLE]
        rows.append((max(rel_entr(both, chances[:, None] * seen).sum(), 0), last.min(), last.max()))
    nats, lowest, highest = np.reshape(rows, (-1, 3)).T
    entropy = -rel_entr(chances, 1).sum()
    columns = {
        "mutual_information": nats / math.log(2),
        "share": nats / entropy if entropy > 0 else 0 * nats,
        "lowest": lowest,
        "highest": highest,
    }
    return pd.DataFrame(columns, pd.Index([node.name for node in candidates], name="node"))
