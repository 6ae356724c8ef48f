"""The learners. What one learns is a dict of arrays, so that it can be saved without pickle."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.svm import SVR

from ml_rel.maintenance.common_sample import Vector
from ml_rel.maintenance.prediction import graph_network
from ml_rel.maintenance.prediction.features import Features

Learnt = dict[str, NDArray[Any]]
SVM_MARGIN = 0.01  # ε, for a target of standard deviation 1
_SVM_PENALTY = 4.0  # C, for features that lie at a mean square distance of 1 from their centre


class Regressor(NamedTuple):
    fit: Callable[[Features, Vector, int], Learnt]
    predict: Callable[[Learnt, Features], Vector]


def _fit_svm(features: Features, target: Vector, _seed: int) -> Learnt:
    table = features.table()
    centre = table.mean(axis=0)
    distance = np.linalg.norm(table - centre, axis=1)
    penalty = _SVM_PENALTY / max(np.mean(distance**2), 1e-12)
    machine = SVR(kernel="linear", C=penalty, epsilon=SVM_MARGIN).fit(table - centre, target)
    return {
        "centre": centre,
        "slope": machine.coef_[0],
        "intercept": machine.intercept_,
        "radius": distance.max(),
        "penalty": np.array(penalty),
    }


def _predict_svm(learnt: Learnt, features: Features) -> Vector:
    return (features.table() - learnt["centre"]) @ learnt["slope"] + learnt["intercept"]


def _fit_boosting(features: Features, target: Vector, seed: int) -> Learnt:
    booster = GradientBoostingRegressor(n_estimators=100, max_depth=4, max_features=0.3, random_state=seed)
    return tree_arrays(booster.fit(features.table(), target))


def tree_arrays(booster: GradientBoostingRegressor) -> Learnt:
    """All the trees' nodes in one numbering. A leaf is its own child."""
    trees = [estimator.tree_ for estimator in booster.estimators_[:, 0]]
    sizes = [tree.node_count for tree in trees]
    root = np.cumsum([0, *sizes[:-1]])
    children = np.hstack([[tree.children_left, tree.children_right] for tree in trees])
    return {
        "root": root,
        "children": np.where(children < 0, np.arange(sum(sizes)), children + np.repeat(root, sizes)),
        "feature": np.concatenate([tree.feature for tree in trees]).clip(min=0),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": booster.learning_rate * np.concatenate([tree.value[:, 0, 0] for tree in trees]),
        "start": booster.init_.constant_[0],
        "depth": np.array(booster.max_depth),
    }


def _predict_boosting(learnt: Learnt, features: Features) -> Vector:
    table = features.table().astype(np.float32)  # as scikit-learn's trees compare
    node = np.tile(learnt["root"], (len(table), 1))
    for _ in range(int(learnt["depth"])):
        goes_right = np.take_along_axis(table, learnt["feature"][node], axis=1) > learnt["threshold"][node]
        node = learnt["children"][goes_right.astype(int), node]
    return learnt["start"] + learnt["value"][node].sum(axis=1)


REGRESSORS = {
    "svm": Regressor(_fit_svm, _predict_svm),
    "boosting": Regressor(_fit_boosting, _predict_boosting),
    "gnn": Regressor(graph_network.fit, graph_network.predict),
}
