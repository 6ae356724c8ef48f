"""A results folder, whose files are replaced all together or not at all.

The new files are written into a hidden folder inside it. Only renames follow, which need no room on the disk:
the old files move aside, and the new ones move in. The user's other files are never touched.
"""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_WRITING, _MOVING = ".writing-", ".moving-"
_NEW, _OLD, _ARRIVING = "new", "old", "arriving"


def claim_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Make the output folder, refusing if it holds any of `names`. Call it before the work, not after."""
    from cases.errors import InputError, listing

    for interrupted in folder.glob(f"{_MOVING}*"):
        _undo(interrupted, folder)
    earlier = [name for name in names if os.path.lexists(folder / name)]
    if folders := [name for name in earlier if (folder / name).is_dir()]:
        raise InputError(f"{folder / folders[0]} is a folder, where a file must go. Name another folder.")
    if earlier and not overwrite:
        raise InputError(
            f"{folder} already holds {listing(earlier)}. Name another folder, or add --overwrite."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write in the folder {folder} ({error.strerror}). Name another.") from error


@contextmanager
def replacing(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """An empty folder to write in. When the block ends well, its files replace all of `names` in `folder`."""
    work = Path(tempfile.mkdtemp(prefix=_WRITING, dir=folder))
    try:
        for part in (_NEW, _OLD):
            (work / part).mkdir()
        yield work / _NEW
        work = work.rename(work.with_name(work.name.replace(_WRITING, _MOVING, 1)))
        _move_in(work, folder, names)
    except OSError as error:
        file = Path(os.fsdecode(error.filename)).name if error.filename else ""
        raise OSError(
            f"Cannot write {folder / file} ({error.strerror or error}). The folder is as it was."
        ) from error
    finally:
        if work.name.startswith(_WRITING):
            shutil.rmtree(work, ignore_errors=True)


def _move_in(work: Path, folder: Path, names: Iterable[str]) -> None:
    new = sorted(os.listdir(work / _NEW))
    try:
        for name in sorted({*names, *new}):
            if os.path.lexists(folder / name):
                (folder / name).rename(work / _OLD / name)
        for name in new:  # so that `_undo` can tell which files of the folder are new
            (work / f"{_ARRIVING}-{name}").touch()
        for name in new:
            (work / _NEW / name).rename(folder / name)
        done = work.rename(work.with_name(work.name.replace(_MOVING, _WRITING, 1)))
    except BaseException:
        _undo(work, folder)
        raise
    shutil.rmtree(done, ignore_errors=True)


def _undo(work: Path, folder: Path) -> None:
    """Put the old files back, from any point of `_move_in` or of an earlier try at this."""
    for mark in work.glob(f"{_ARRIVING}-*"):
        (folder / mark.name.removeprefix(f"{_ARRIVING}-")).unlink(missing_ok=True)
        mark.unlink()
    for file in work.glob(f"{_OLD}/*"):
        file.rename(folder / file.name)
    shutil.rmtree(work, ignore_errors=True)
