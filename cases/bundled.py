"""The systems that have a name."""

import importlib
from dataclasses import replace
from pathlib import Path

from cases.readers import tables
from cases.readers.draft import Draft
from cases.readers.matpower import mpc

_DATA = Path(__file__).parent / "data"
_FOLDERS = {"rbts": "rbts", "rts24": "rts24", "rts79": "rts24", "rts96": "rts96"}
_PYPOWER = {f"ieee{size}": f"case{size}" for size in (30, 57, 118, 300)}
_NO_RATING_MVA = 9900  # what PYPOWER's cases 57, 118 and 300 write for "none"
NAMES = (*_FOLDERS, *_PYPOWER)


def bundled_draft(name: str) -> Draft:
    """One of `NAMES`."""
    if name in _FOLDERS:
        return replace(tables.read(_DATA / _FOLDERS[name]), notes=[])
    case = getattr(importlib.import_module(f"pypower.{_PYPOWER[name]}"), _PYPOWER[name])()
    draft = mpc.draft_of({field: case[field] for field in ("baseMVA", "bus", "gen", "branch")}, name, name)
    draft.branches["rating_mva"] = draft.branches["rating_mva"].replace(_NO_RATING_MVA, 0)
    return replace(draft, notes=[])
