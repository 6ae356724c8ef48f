"""The public names of the front door."""

from cases import InputError, ReliabilityWarning, System, load_case

__all__ = ["InputError", "ReliabilityWarning", "System", "load_case"]
