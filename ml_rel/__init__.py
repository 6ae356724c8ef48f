"""Surrogates: BART active learning and maintenance predictors."""

import importlib
from typing import TYPE_CHECKING

from ml_rel.bart.active import BartResult, anr_bart
from ml_rel.bart.passive import PassiveResult, passive_surrogate
from ml_rel.bart.settings import BartSettings
from ml_rel.bart.surrogate import BartSurrogate, load_surrogate
from ml_rel.maintenance.prediction.risk_bound import RiskBound
from ml_rel.maintenance.table.dataset import maintenance_dataset

if TYPE_CHECKING:
    from ml_rel.maintenance.prediction.predictor import MaintenancePredictor, load_predictor

__all__ = [
    "BartResult",
    "BartSettings",
    "BartSurrogate",
    "MaintenancePredictor",
    "PassiveResult",
    "RiskBound",
    "anr_bart",
    "load_predictor",
    "load_surrogate",
    "maintenance_dataset",
    "passive_surrogate",
]


def __getattr__(name: str) -> object:
    # The predictor is a scikit-learn estimator, and that library is slow to import.
    if name in ("MaintenancePredictor", "load_predictor"):
        return getattr(importlib.import_module("ml_rel.maintenance.prediction.predictor"), name)
    raise AttributeError(f"module 'ml_rel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
