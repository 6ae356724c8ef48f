"""What a system is: the `System` model, load profiles, file readers and the bundled data."""

from cases.errors import InputError, ReliabilityWarning
from cases.loading import load_case
from cases.system import System

__all__ = ["InputError", "ReliabilityWarning", "System", "load_case"]
