"""The public names of the front door."""

from bayesnet_rel.network import ImpossibleEvidenceError, Network, TooLargeError, learn, load_network
from cases import InputError, ReliabilityWarning, System, load_case
from opf_rel import AcOpf, Cascade, Copperplate, DcOpf

__all__ = [
    "AcOpf",
    "Cascade",
    "Copperplate",
    "DcOpf",
    "ImpossibleEvidenceError",
    "InputError",
    "Network",
    "ReliabilityWarning",
    "System",
    "TooLargeError",
    "learn",
    "load_case",
    "load_network",
]
