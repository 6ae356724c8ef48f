"""The public names of the front door."""

from bayesnet_rel.network import (
    ImpossibleEvidenceError,
    Network,
    OutageLog,
    TooLargeError,
    learn,
    load_network,
)
from bayesnet_rel.report import write_report
from cases import InputError, Profile, ReliabilityWarning, System, load_case, write_pras
from opf_rel import AcOpf, Cascade, Copperplate, DcOpf, Transport
from sampling import Estimate, Study, assess, load_study
from sampling.planning import capacity_credit, compare, load_margin, marginal_value, reinforce

__all__ = [
    "AcOpf",
    "Cascade",
    "Copperplate",
    "DcOpf",
    "Estimate",
    "ImpossibleEvidenceError",
    "InputError",
    "Network",
    "OutageLog",
    "Profile",
    "ReliabilityWarning",
    "Study",
    "System",
    "TooLargeError",
    "Transport",
    "assess",
    "capacity_credit",
    "compare",
    "learn",
    "load_case",
    "load_margin",
    "load_network",
    "load_study",
    "marginal_value",
    "reinforce",
    "write_pras",
    "write_report",
]
