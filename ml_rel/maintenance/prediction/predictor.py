"""`MaintenancePredictor`: an index under a maintenance outage, without a study."""

import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin

from cases.errors import (
    InputError,
    ReliabilityWarning,
    counted,
    fraction,
    listing,
    unknown_name,
    whole_number,
)
from cases.grid.system import System, require_system, require_unavailability
from cases.hours.timeline import checked_load_factors
from cases.saved import StrPath, read_saved, system_from_json, system_to_json, write_saved
from ml_rel.maintenance.common_sample import Vector
from ml_rel.maintenance.outages import Branches, Outage
from ml_rel.maintenance.pairs import INDICES
from ml_rel.maintenance.prediction.features import FEATURE_SETS, FeatureMaker, Features, Ranges
from ml_rel.maintenance.prediction.regressors import REGRESSORS, SVM_MARGIN, Learnt
from ml_rel.maintenance.prediction.risk_bound import RiskBound
from ml_rel.maintenance.prediction.screen import Screen
from opf_rel.registry import MODELS
from sampling.states.problem import with_idle_stores

Outages: TypeAlias = pd.DataFrame | Iterable[str | Iterable[str]]
_KIND, _VERSION = "maintenance predictor", 2

_SCREENED = ("screen", "probe")
_LEAST_OUTAGES = 5
_FAMILIAR = 0.1  # of a kind's training range, beyond either end


class _Training(NamedTuple):
    """What is kept of the training set. The target is (log index − log screen − centre) / spread."""

    load: float
    ranges: Ranges
    centre: float
    spread: float
    target_range: tuple[float, float]
    mean_error: float  # of the fitted target
    branches_seen: list[int]
    order: int
    labelled_by: str = "dc"  # the model that a probe solves


class MaintenancePredictor(RegressorMixin, BaseEstimator):
    """Learns `index`, "lolp" or "edns_mw", from a table of `maintenance_dataset`, in scikit-learn's manner.

    `model` is "svm", "boosting" or "gnn". `features` is "paper" (admittances, loads and capacities),
    "flows" (also the flows and voltages after the outage) or "screen" (also a rough DC value of the index,
    which the model learns to correct). "probe" also solves those few states with the model that made the
    table: slower, and far better on severe outages under the AC model. `load`, the factor of the case's load
    at which the features are taken, is by default the table's peak.

    >>> import bayesnet_rel as br, ml_rel
    >>> system = br.load_case("rts24")
    >>> table = ml_rel.maintenance_dataset(system, among=["L1", "L2", "L3", "L4", "L5", "L6"])
    >>> ml_rel.MaintenancePredictor(system).fit(table).predict([("L1", "L5")])
    array([0.08...])
    """

    def __init__(
        self,
        system: System,
        model: str = "svm",
        index: str = "lolp",
        *,
        features: str = "screen",
        load: float | None = None,
        seed: int = 0,
    ) -> None:
        self.system = system
        self.model = model
        self.index = index
        self.features = features
        self.load = load
        self.seed = seed

    def fit(self, table: Outages, y: ArrayLike | None = None) -> Self:
        """Train on a table with the columns `out` and `index`, or on outages with their values `y`."""
        self._check_settings()
        outages = self._outages(table)
        values = self._values(table, y, len(outages))
        if len(outages) < _LEAST_OUTAGES or not values.any():
            raise InputError(
                f"Training needs at least {_LEAST_OUTAGES} outages, and some {self.index} above 0."
            )
        load = self._load(table)
        screen = None
        facts: dict = getattr(table, "attrs", {}) if self.features == "probe" else {"model": "dc"}
        if facts.get("model") not in MODELS:
            raise InputError(
                'features="probe" needs a table from maintenance_dataset under a built-in model, or '
                'attrs["model"] on your own. Use features="screen" otherwise.'
            )
        if self.features in _SCREENED:
            require_unavailability(self.system)
            system = with_idle_stores(self.system, "The table of outages")
            screen = Screen.of(system, load, self.seed, facts.get("max_units_down"))
        maker = FeatureMaker(self.system, self.features, load, screen, facts["model"])
        features, regressor = maker(outages), REGRESSORS[self.model]

        # In logarithms the errors are relative, and no prediction is negative.
        excess = np.log(values.clip(min=values[values > 0].min() / 2)) - self._log_screen(features)
        centre, spread = float(np.median(excess)), float(excess.std()) or 1.0
        target = (excess - centre) / spread
        learnt = regressor.fit(features, target, int(self.seed))
        training = _Training(
            load=load,
            ranges=features.ranges,
            centre=centre,
            spread=spread,
            target_range=(float(target.min()), float(target.max())),
            mean_error=float(np.abs(regressor.predict(learnt, features) - target).mean()),
            branches_seen=sorted({branch for outage in outages for branch in outage}),
            order=max(map(len, outages)),
            labelled_by=facts["model"],
        )
        return self._keep(training, learnt, maker)

    def predict(self, outages: Outages) -> Vector:
        """The index under each outage, given as tuples of branch names or as a table with `out`."""
        training, listed = self._fitted(), self._outages(outages)
        if not listed:
            return np.empty(0)
        features = self._maker(listed, training.ranges)
        self._warn_of_novelty(listed, features)
        target = REGRESSORS[self.model].predict(self.learnt_, features).clip(*training.target_range)
        values = np.exp(self._log_screen(features) + training.centre + training.spread * target)
        return values.clip(max=1) if self.index == "lolp" else values

    def score(
        self, table: Outages, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """R² on a table, or on outages with their values `y`."""
        table = table if isinstance(table, pd.DataFrame) else list(table)
        return float(super().score(table, self._values(table, y, len(table)), sample_weight))

    def risk_bound(self, *, confidence: float = 0.9) -> RiskBound:
        """The SVM's risk bound against the size of the training set, with its constants from this fit."""
        training = self._fitted()
        if self.model != "svm":
            raise InputError(f'The risk bound holds for model="svm" only, not for {self.model!r}.')
        branches = len(self.system.arrays.tap)
        return RiskBound(
            radius=float(self.learnt_["radius"]),
            penalty=float(self.learnt_["penalty"]),
            loss=max(training.mean_error - SVM_MARGIN, 0.0),
            confidence=fraction("confidence", confidence),
            outages=sum(math.comb(branches, size + 1) for size in range(training.order)),
        )

    def save(self, path: StrPath) -> None:
        """Write the trained predictor, with its system, for `load_predictor`."""
        header = {
            "training": self._fitted()._asdict(),
            "settings": self.get_params() | {"system": system_to_json(self.system)},
        }
        arrays = {f"learnt/{name}": array for name, array in self.learnt_.items()}
        if self._maker.screen is not None:
            arrays |= {f"screen/{name}": array for name, array in self._maker.screen._asdict().items()}
        write_saved(path, _KIND, _VERSION, header, arrays)

    def _keep(self, training: _Training, learnt: Learnt, maker: FeatureMaker) -> Self:
        self._training, self.learnt_, self._maker = training, learnt, maker
        self._trained_with = self.get_params()
        return self

    def _fitted(self) -> _Training:
        if getattr(self, "_trained_with", None) != self.get_params():
            raise InputError(
                "This predictor is not trained with its present settings. Call fit(table) first."
            )
        return self._training

    def _check_settings(self) -> None:
        require_system(self.system)
        whole_number("seed", self.seed, least=0)
        for argument, known in (("model", tuple(REGRESSORS)), ("index", INDICES), ("features", FEATURE_SETS)):
            if getattr(self, argument) not in known:
                raise unknown_name(argument, getattr(self, argument), known)

    def _outages(self, given: Outages) -> list[Outage]:
        if isinstance(given, pd.DataFrame):
            given = _column(given, "out")
        is_one_outage = isinstance(given, tuple) and given and all(isinstance(name, str) for name in given)
        if is_one_outage or isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f'Give a list of outages, such as [("L1", "L5"), ("L7",)], not {given!r}.')
        branches = Branches(self.system)
        return [branches.connected_outage(names) for names in given]

    def _values(self, table: Outages, y: ArrayLike | None, count: int) -> Vector:
        if y is None and not isinstance(table, pd.DataFrame):
            raise InputError("Give a table from maintenance_dataset, or the outages' values as y.")
        given = _column(table, self.index) if y is None else np.ravel(y)
        values = pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(dtype=float)
        if len(values) != count:
            raise InputError(
                f"y has {counted(len(values), 'value')} for {counted(count, 'outage')}. Give one each."
            )
        wrong = np.flatnonzero(
            ~(np.isfinite(values) & (values >= 0)) | ((values > 1) & (self.index == "lolp"))
        )
        if len(wrong):
            raise InputError(
                f"{self.index} is missing or out of range at position {listing(wrong)}. Drop those rows."
            )
        return values

    def _load(self, table: Outages) -> float:
        facts = table.attrs if isinstance(table, pd.DataFrame) else {}
        factor = checked_load_factors(facts.get("peak_load", 1.0) if self.load is None else self.load)
        if factor.ndim:
            raise InputError("A predictor's load is one factor. For an hourly profile, give its peak.")
        return float(factor)

    def _log_screen(self, features: Features) -> Vector | float:
        return features.kinds.get(f"probe {self.index}", features.kinds.get(self.index, np.zeros((1, 1))))[
            :, 0
        ]

    def _warn_of_novelty(self, outages: list[Outage], features: Features) -> None:
        training, branches = self._training, Branches(self.system)
        seen = set(training.branches_seen)
        is_beyond = np.abs(features.table() - 0.5).max(axis=1) > 0.5 + _FAMILIAR
        reasons = {
            f"more branches out than the {training.order} of any training outage": [
                len(outage) > training.order for outage in outages
            ],
            "a branch that no training outage has": [not seen.issuperset(outage) for outage in outages],
            "features beyond the range of the training outages": is_beyond.tolist(),
        }
        for reason, is_novel in reasons.items():
            novel = [
                "+".join(branches.named(each)) for each, flag in zip(outages, is_novel, strict=True) if flag
            ]
            if novel:
                warnings.warn(
                    f"Unlike the training data, with {reason}: {listing(novel, 4)}. "
                    "Check with assess(system.without(...)).",
                    ReliabilityWarning,
                    stacklevel=3,
                )


def load_predictor(path: StrPath) -> MaintenancePredictor:
    """Open a file written by `MaintenancePredictor.save`.

    >>> import pathlib, tempfile, bayesnet_rel as br, ml_rel
    >>> system = br.load_case("rbts")
    >>> predictor = ml_rel.MaintenancePredictor(system, "boosting").fit(ml_rel.maintenance_dataset(system))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     predictor.save(pathlib.Path(folder, "lolp.predictor"))
    ...     ml_rel.load_predictor(pathlib.Path(folder, "lolp.predictor")).model
    'boosting'
    """
    with read_saved(path, _KIND, _VERSION) as saved:
        settings, training = saved.header["settings"], _Training(**saved.header["training"])
        predictor = MaintenancePredictor(**settings | {"system": system_from_json(settings["system"])})
        predictor._check_settings()
        learnt, screened = (
            {name.removeprefix(part): array for name, array in saved.arrays.items() if name.startswith(part)}
            for part in ("learnt/", "screen/")
        )
        screen = Screen(**screened) if predictor.features in _SCREENED else None
        maker = FeatureMaker(
            predictor.system, predictor.features, training.load, screen, training.labelled_by
        )
        return predictor._keep(training, learnt, maker)


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table.columns:
        raise InputError(f"The table has no column {name!r}. Make one with maintenance_dataset().")
    return table[name]
