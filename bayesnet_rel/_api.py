"""The public names of the front door."""

from cases import InputError, ReliabilityWarning, System, load_case
from opf_rel import Copperplate, DcOpf

__all__ = ["Copperplate", "DcOpf", "InputError", "ReliabilityWarning", "System", "load_case"]
