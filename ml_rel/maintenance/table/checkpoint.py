"""The finished outages of a run, kept in a file from which it resumes."""

import time
from pathlib import Path

import numpy as np

from cases.errors import InputError, listing
from cases.saved import StrPath, read_saved, write_saved
from ml_rel.maintenance.outages import Outage
from ml_rel.maintenance.table.assessed import Assessed

_KIND, _VERSION = "maintenance checkpoint", 1
_SAVE_EVERY_S = 5.0


class Checkpoint:
    """Results by outage. `settings` is all that a result depends on; with no path, nothing is written."""

    def __init__(self, path: StrPath | None, settings: dict[str, object]) -> None:
        self.path, self.settings = path, settings
        self.done: dict[Outage, Assessed] = {}
        if path is not None and Path(path).exists():
            self._read(path)
        self.save()  # so that a path that cannot be written fails before the work

    def add(self, outage: Outage, result: Assessed) -> None:
        self.done[outage] = result
        if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        if self.path is not None:
            header = {"settings": self.settings, "outages": list(self.done)}
            arrays = {
                name: np.array([getattr(result, name) for result in self.done.values()], dtype=kind)
                for name, kind in Assessed.__annotations__.items()
            }
            write_saved(self.path, _KIND, _VERSION, header, arrays)
        self._saved_at = time.monotonic()

    def _read(self, path: StrPath) -> None:
        with read_saved(path, _KIND, _VERSION) as saved:
            changed = [
                name for name, value in self.settings.items() if saved.header["settings"][name] != value
            ]
            if changed:
                raise InputError(
                    f"{path} is the checkpoint of a run with another {listing(changed)}. Use the same "
                    "settings to resume it, or name another file."
                )
            columns = (saved.arrays[name].tolist() for name in Assessed._fields)
            for outage, *values in zip(saved.header["outages"], *columns, strict=True):
                self.done[tuple(outage)] = Assessed(*values)
