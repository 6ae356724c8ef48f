"""`load_case`: from a name, a path or an object to a System."""

import importlib
import os
from pathlib import Path

from cases.bundled import NAMES, bundled_draft
from cases.errors import InputError, listing, noting_warnings, unknown_name
from cases.grid.system import System, with_warnings
from cases.readers import FORMATS
from cases.readers.draft import Draft
from cases.readers.outage_table import LACKS_DATA, Outages, with_outages


def load_case(case: object, *, outages: Outages | None = None) -> System:
    """Read a system. Its `notes` say what was left out or changed.

    `case` is a name (rbts, rts24 or rts79, rts96, ieee30, ieee57, ieee118, ieee300); the path of a MATPOWER
    .m or .mat file, a PSS/E .raw file, a pandapower .json file, an .xlsx workbook, a folder of CSV tables or
    RTS-GMLC's source folder; or a PYPOWER dict, a pandapower network, a dict of DataFrames or a System.

    `outages` is a table of outage data (a path or a DataFrame), which replaces the case's own for the
    components that it has rows for; "typical", for those that have none; or a list of these.

    >>> load_case("rts24")
    <System rts24: 24 buses, 32 units, 38 branches; 2,850 MW of load, 3,405 MW of capacity>
    >>> print(load_case("ieee30", outages="typical").unavailability["G1"])
    0.02
    """
    if isinstance(case, System) and outages is None:
        return case
    with noting_warnings() as said:
        system = with_outages(case, outages) if isinstance(case, System) else _draft(case).system(outages)
    return with_warnings(system, (text for text in said if not text.startswith(LACKS_DATA)))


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
