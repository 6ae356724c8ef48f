"""The public names of the front door."""

from cases import InputError, ReliabilityWarning, System, load_case
from opf_rel import AcOpf, Cascade, Copperplate, DcOpf

__all__ = [
    "AcOpf",
    "Cascade",
    "Copperplate",
    "DcOpf",
    "InputError",
    "ReliabilityWarning",
    "System",
    "load_case",
]
