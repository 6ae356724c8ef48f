"""PyPSA networks: the object, its netCDF or HDF5 file, or its folder of CSV files."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cases.errors import InputError, import_extra
from cases.readers.draft import Draft
from cases.readers.power_flow import adequacy_draft
from cases.readers.pypsa.equipment import draft_of
from cases.readers.pypsa.network import Network
from cases.tables.text import has_suffix

DESCRIPTION = "a PyPSA network, its .nc file or its folder of CSV files"


def recognises(case: object) -> bool:
    if isinstance(case, Path) and case.is_dir():
        loads = case / "loads.csv"
        has_mark = any((case / f"{name}.csv").is_file() for name in ("network", "snapshots", "loads-p_set"))
        return (
            (case / "buses.csv").is_file()
            and _has_no_load(case)
            and (has_mark or (loads.is_file() and b"p_set" in _header(loads)))
        )
    is_network = any(
        kind.__module__.startswith("pypsa") and kind.__name__ == "Network" for kind in type(case).__mro__
    )
    return is_network or has_suffix(case, ".nc", ".h5")


def _has_no_load(folder: Path) -> bool:
    return b"pd_mw" not in _header(folder / "buses.csv")


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(10_000)


def read(case: Any) -> Draft:
    pypsa = import_extra("pypsa", "pypsa", "Reading a PyPSA network")
    is_file = isinstance(case, Path)
    try:
        with _quietly(), pypsa.option_context("general.allow_network_requests", False):
            given = pypsa.Network(case) if is_file else case
            name = case.resolve().stem if is_file else given.name.replace("Unnamed Network", "") or "system"
            draft = draft_of(Network(given, name, pypsa))
    except InputError:
        raise
    except Exception as error:  # PyPSA has no one family of errors
        raise InputError(
            f"PyPSA cannot read {case if is_file else 'the network'} ({type(error).__name__}: {error}). "
            "Check that pypsa.Network opens it, and that it passes consistency_check."
        ) from error
    return adequacy_draft(draft)


@contextmanager
def _quietly() -> Iterator[None]:
    """PyPSA logs each import, and warns of its own use of pandas."""
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
