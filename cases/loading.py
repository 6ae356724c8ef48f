"""`load_case`: from a name, a path or an object to a System."""

import importlib
import os
from pathlib import Path

from cases.bundled import NAMES, bundled_draft
from cases.draft import Draft
from cases.errors import InputError, listing, unknown_name
from cases.readers import FORMATS
from cases.system import System
from cases.typical import with_typical_outages


def load_case(case: object, *, outages: object = None) -> System:
    """Read a system."""
    system = _draft(case).system()
    return with_typical_outages(system) if outages == "typical" else system


def _draft(case: object) -> Draft:
    if isinstance(case, str) and case.lower() in NAMES:
        return bundled_draft(case.lower())
    source = _existing(case) if isinstance(case, str | os.PathLike) else case
    descriptions = []
    for module in FORMATS:
        reader = importlib.import_module(f"cases.readers.{module}")
        if reader.recognises(source):
            return reader.read(source)
        descriptions.append(reader.DESCRIPTION)
    what = source if isinstance(source, Path) else f"A {type(case).__name__}"
    raise InputError(f"{what} is not a case in a known format. Give one of: {'; '.join(descriptions)}.")


def _existing(case: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(case))
    if os.fspath(case) and os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(
            f"There is no file or folder {path}. Check the path, or use one of {listing(NAMES)}."
        )
    raise InputError(f"{unknown_name('case', case, NAMES)} No file or folder has that name either.")
