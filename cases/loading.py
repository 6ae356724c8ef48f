"""`load_case`: from a name or a path to a System."""

import os
from pathlib import Path

from cases.readers.table import read_table
from cases.system import System

_BUNDLED = Path(__file__).parent / "data"


def load_case(case: str | os.PathLike[str]) -> System:
    """Read a bundled system or a folder of CSV tables."""
    folder = _BUNDLED / str(case) if str(case) in ("rbts", "rts24", "rts96") else Path(case)
    buses, units, branches = (read_table(folder / f"{t}.csv") for t in ("buses", "generators", "branches"))
    return System(buses, units, branches, name=folder.name)
