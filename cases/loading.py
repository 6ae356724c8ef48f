"""`load_case`: from a name or a path to a System."""

from cases.bundled import NAMES, bundled_draft
from cases.readers import mpc
from cases.system import System


def load_case(case: object) -> System:
    """Read a bundled system or a PYPOWER dict."""
    return (bundled_draft(case) if isinstance(case, str) and case in NAMES else mpc.read(case)).system()  # type: ignore[arg-type]
