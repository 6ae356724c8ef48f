"""Fill the empty cells of records, each by a draw from the rows that are like its own."""

from collections import defaultdict

import numpy as np

from bayesnet_rel.network.learning.from_records.independence import MISSING, Codes, Sample
from bayesnet_rel.network.structure.records import Floats
from sampling.states.streams import stream

_ROUNDS = 4
_TELLING_G = 12.0
_MOST_PREDICTORS, _LEAST_LEAF = 16, 5


def filled(sample: Sample) -> Codes:
    """Chained equations: a decision tree predicts each column from those that tell about it, losses included.

    A component whose cell is empty in a loss that nothing else explains is thus drawn as down. This is right
    if whether a cell is empty does not depend on what it would have held, given the rest of its row.
    """
    codes, rng = sample.codes.copy(order="F"), stream(0, 2)
    gaps = {v: rows for v, column in enumerate(codes.T) if len(rows := np.flatnonzero(column == MISSING))}
    if not gaps:
        return codes
    from sklearn.tree import DecisionTreeClassifier

    for column, rows in gaps.items():
        overall = sample.tally([column], sample.weight) + 1e-300
        codes[rows, column] = _drawn(np.tile(overall, (len(rows), 1)), rng)
    predictors = _predictors(sample)
    for column in [each for each in gaps if each in predictors] * _ROUNDS:
        known, rows = np.flatnonzero(sample.codes[:, column] != MISSING), gaps[column]
        features = codes[:, predictors[column]]
        # Equal rows are fitted once, though they count in full toward a leaf's least size.
        keys = np.c_[features[known], codes[known, column]] @ rng.integers(
            1 << 56, size=features.shape[1] + 1
        )
        _, first, same, times = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        copies = np.repeat(np.arange(len(first)), times.clip(max=_LEAST_LEAF))
        weight = (np.bincount(same, sample.weight[known]) / times.clip(max=_LEAST_LEAF))[copies]
        tree = DecisionTreeClassifier(criterion="entropy", min_samples_leaf=_LEAST_LEAF, random_state=0)
        tree.fit(features[known[first[copies]]], codes[known[first[copies]], column], weight)
        codes[rows, column] = tree.classes_[_drawn(tree.predict_proba(features[rows]), rng)]
    return codes


def _predictors(sample: Sample) -> dict[int, list[int]]:
    """The columns that tell about each one, and then those that tell about these, as rival causes do."""
    strength: dict[int, dict[int, float]] = defaultdict(dict)
    for a, b in sample.suspects(_TELLING_G):
        if (g := sample.test(a, b)[0]) > _TELLING_G:
            strength[a][b] = strength[b][a] = g
    chosen = {}
    for column, near in strength.items():
        merit = dict(near)
        for other, g in near.items():
            for third, further in strength[other].items():
                merit[third] = max(merit.get(third, 0.0), min(g, further) / 2)
        merit.pop(column)
        chosen[column] = sorted(merit, key=lambda each: -merit[each])[:_MOST_PREDICTORS]
    return chosen


def _drawn(chances: Floats, rng: np.random.Generator) -> Codes:
    ceilings = chances.cumsum(axis=1)
    return (ceilings[:, :-1] <= rng.random((len(ceilings), 1)) * ceilings[:, -1:]).sum(axis=1)
