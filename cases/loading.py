"""`load_case`: from a name, a path or an object to a System."""

import importlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cases.bundled import NAMES, bundled_draft
from cases.errors import InputError, listing, noting_warnings, unknown_name, warn
from cases.grid.suspicions import alarms
from cases.grid.system import System, clocked_table, quietly_replaced, with_warnings
from cases.hours.availability import with_profiles
from cases.readers import FORMATS, tables
from cases.readers.draft import Draft
from cases.readers.outage_table import LACKS_DATA, Outages, with_outages

_MOST_BUSES_SOLVED = 3000  # beyond it, trying the ratings would take longer than reading


def load_case(
    case: object,
    *,
    outages: Outages | None = None,
    profiles: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
) -> System:
    """Read a system. Its `notes` say what was left out or changed, and what looks wrong is warned of.

    `case` is a name (rbts, rts24 or rts79, rts96, ieee30, ieee57, ieee118, ieee300); the path of a MATPOWER
    .m or .mat file, a PSS/E .raw or .rawx file, a .pras file, a pandapower .json file, a PyPSA .nc file or
    CSV folder, an .xlsx workbook, a folder of CSV tables or RTS-GMLC's source folder; or a PYPOWER dict, a
    pandapower or PyPSA network, a dict of DataFrames or a System.

    `outages` is a table of outage data (a path or a DataFrame), which replaces the case's own for the
    components that it has rows for; "typical", for those that have none; or a list of these. A file or a
    sheet that is named as a further table, such as common_causes, adds that table.

    `profiles` gives hourly output to the units of a profile, a technology or a name: {"wind": "wind.csv"}.
    `columns` picks between headers for one thing: {"pmax_mw": "Summer Capacity"}.

    >>> load_case("rts24")
    <System rts24: 24 buses, 32 units, 38 branches; 2,850 MW of load, 3,405 MW of capacity>
    >>> print(load_case("ieee30", outages="typical").unavailability["G1"])
    0.02
    """
    if isinstance(case, System) and outages is None and not profiles:
        return case
    picks = _checked_picks(columns or {})
    with noting_warnings() as said:
        if isinstance(case, System):
            system = with_outages(_with_profiles(case, profiles), outages, chosen=picks)
        else:
            system = replace(_draft(case, picks), picks=picks).system(outages, profiles)
    if not isinstance(case, System):
        for text in alarms(system, _MOST_BUSES_SOLVED):
            warn(text)
    return with_warnings(system, (text for text in said if not text.startswith(LACKS_DATA)))


def _checked_picks(columns: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise InputError('columns is a dict, such as {"forced_outage_rate": "EFORd"}.')
    for name in columns.keys() - tables.COLUMN_NAMES:
        raise unknown_name("column", name, tables.COLUMN_NAMES)
    return {name: str(header) for name, header in columns.items()}


def _with_profiles(system: System, profiles: Mapping[str, object] | None) -> System:
    if not profiles:
        return system
    hourly = clocked_table(system, "availability")
    units, hourly = with_profiles(system.generators.reset_index(), system.storage, hourly, profiles)
    return quietly_replaced(system, generators=units, availability=hourly)


def _draft(case: object, picks: dict[str, str]) -> Draft:
    if isinstance(case, str) and case.lower() in NAMES:
        return bundled_draft(case.lower())
    source = _existing(case) if isinstance(case, str | os.PathLike) else case
    descriptions = []
    for module in FORMATS:
        reader = importlib.import_module(f"cases.readers.{module}")
        if reader.recognises(source):
            return reader.read(source, picks) if reader is tables else reader.read(source)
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
