"""What a system is: the `System` model, load profiles, file readers and the bundled data."""

from cases.errors import InputError, ReliabilityWarning
from cases.grid.system import System
from cases.hours.profile import Profile
from cases.loading import load_case
from cases.readers.pras.writing import write_pras

__all__ = ["InputError", "Profile", "ReliabilityWarning", "System", "load_case", "write_pras"]
