"""Saved files: a zip of one JSON header and named arrays, with a kind and a format version, and no pickle."""

import io
import json
import os
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, ReliabilityWarning, listing
from cases.grid.clocks import HOURLY_TABLES, clock_from_json, clock_to_json, has_clock
from cases.grid.system import System, clocked_table
from cases.grid.validation import FURTHER_TABLES, Tables

StrPath = str | os.PathLike[str]
_HEADER = "header.json"
_MAKER = "bayesnet-rel"
_SEAL_BYTES = 9  # the zip's comment: a checksum of all that comes before it, as a zip checks only contents
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, RuntimeError)


class Saved(NamedTuple):
    """The contents of a saved file."""

    version: int
    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


@contextmanager
def atomic_file(path: StrPath) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is whole and on disk."""
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        problem = "it is a folder" if target.is_dir() else f"there is no folder {target.parent}"
        raise InputError(f"Cannot write {target}: {problem}. Name a file in a folder that exists.")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            error.filename = str(target)
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_saved(
    path: StrPath, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write a file of this `kind` ("study", "network", ...). It replaces only a file of the same kind."""
    if Path(path).is_file() and Path(path).stat().st_size and _kind_of(path) != kind:
        raise InputError(f"{path} exists and is not a saved {kind}. Choose another name, or delete it first.")
    envelope = {"maker": _MAKER, "kind": kind, "version": version, "header": header}
    with atomic_file(path) as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
            zipped.comment = bytes(_SEAL_BYTES)
            zipped.writestr(_HEADER, json.dumps(envelope, default=_plain))
            for name, array in arrays.items():
                with zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        file.write(_seal(file))


@contextmanager
def read_saved(path: StrPath, kind: str, newest_version: int) -> Iterator[Saved]:
    """Open a saved file. Rebuild the object inside the `with` block, where missing parts count as damage."""
    if Path(path).is_dir():
        path = _only_file(Path(path), kind)
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved {kind}.")
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as zipped:
            if zipped.comment and zipped.comment != _seal(file):  # the first release wrote none
                raise ValueError("its checksum is wrong")
            envelope = _envelope(zipped)
            if envelope["kind"] != kind:
                raise InputError(f"{path} holds a {envelope['kind']}, not a {kind}. Give a saved {kind}.")
            if envelope["version"] > newest_version:
                raise InputError(
                    f"{path} has format version {envelope['version']}, and this release reads up to "
                    f"{newest_version}. Upgrade to a newer bayesnet-rel to open it."
                )
            members = ((name, io.BytesIO(zipped.read(name))) for name in zipped.namelist())  # checks each
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(member, allow_pickle=False)
                for name, member in members
                if name.endswith(".npy")
            }
            if any(each.comment for each in zipped.infolist()):
                raise ValueError("its list of contents is cut short")
        yield Saved(envelope["version"], envelope["header"], arrays)
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        if Path(path).suffix.lower() in (".bif", ".xmlbif", ".bifxml"):
            raise InputError(
                f"{path} is a BIF file, for other tools. Give the file that the {kind}'s save() wrote."
            ) from error
        raise InputError(
            f"{path} is not a {kind} saved by bayesnet-rel, or it is truncated or damaged ({error}). "
            "Use another copy, or make it again."
        ) from error


def system_to_json(system: System) -> dict[str, Any]:
    """A System as plain values, for a header.

    Checkpoints compare this with what they hold, so the tables that a system lacks must leave no trace.
    """
    tables = {title: getattr(system, title) for title in Tables._fields}
    hourly = {title: clocked_table(system, title) for title in HOURLY_TABLES}
    clocks = {title: clock_to_json(table.index) for title, table in hourly.items() if has_clock(table)}
    return {
        "tables": {
            title: (table.reset_index() if table.index.name else table).to_dict("list")
            for title, table in tables.items()
            if len(table) or title not in FURTHER_TABLES
        },
        "facts": {fact: getattr(system, fact) for fact in ("base_mva", "name", "notes", "assumptions")}
        | ({"warnings": system.warnings} if system.warnings else {}),
    } | ({"clocks": clocks} if clocks else {})


def system_from_json(plain: Mapping[str, Any]) -> System:
    """The inverse of `system_to_json`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)  # said when the system was first read
        tables = {title: pd.DataFrame(columns) for title, columns in plain["tables"].items()}
        for title, clock in plain.get("clocks", {}).items():
            tables[title].index = clock_from_json(clock)
        return System(**tables, **plain["facts"])


def _only_file(folder: Path, kind: str) -> Path:
    found = sorted(folder.glob(f"*.{kind}"))
    if len(found) != 1:
        held = listing(each.name for each in found) or f"no .{kind} file"
        raise InputError(f"{folder} is a folder, and holds {held}. Give the path of one saved {kind}.")
    return found[0]


def _seal(file: IO[bytes]) -> bytes:
    """The checksum of all but the file's last bytes, at which it leaves the file."""
    left, checksum = file.seek(-_SEAL_BYTES, os.SEEK_END), 0
    file.seek(0)
    while block := file.read(min(left, 1 << 20)):
        left, checksum = left - len(block), zlib.crc32(block, checksum)
    return b"#%08x" % checksum


def _envelope(zipped: zipfile.ZipFile) -> dict[str, Any]:
    envelope = json.loads(zipped.read(_HEADER))
    if envelope["maker"] != _MAKER:
        raise ValueError("another program wrote it")
    return envelope


def _kind_of(path: StrPath) -> str | None:
    try:
        with zipfile.ZipFile(path) as zipped:
            return _envelope(zipped)["kind"]
    except _DAMAGE:
        return None


def _plain(value: object) -> object:
    """Users' extra columns may hold anything; what JSON lacks is kept as text."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
