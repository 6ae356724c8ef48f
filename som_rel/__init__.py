"""Self-organising maps that classify and cluster states."""

from som_rel.audit import Audit
from som_rel.classifier import Classifier, load_classifier
from som_rel.maps import TABLE_II, TABLE_III, Map, Schedule
from som_rel.methods import classify, cluster
from som_rel.result import Result

__all__ = [
    "TABLE_II",
    "TABLE_III",
    "Audit",
    "Classifier",
    "Map",
    "Result",
    "Schedule",
    "classify",
    "cluster",
    "load_classifier",
]
