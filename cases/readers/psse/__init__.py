"""PSS/E .raw files."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases.errors import counted, listing, warn
from cases.grid.cells import Origin
from cases.readers.draft import Draft
from cases.readers.matpower.mpc import BUS_TYPES, ISOLATED
from cases.readers.power_flow import adequacy_draft
from cases.readers.psse.records import Raw, read_raw
from cases.readers.psse.transformers import RATINGS, magnetising_shunts, transformer_branches
from cases.tables.text import has_suffix, read_text

DESCRIPTION = "a PSS/E .raw file"

_BUS = {"I": "bus", "NAME": "name", "BASKV": "base_kv", "AREA": "area", "NVHI": "vmax", "NVLO": "vmin"}
_UNIT = {
    "I": "bus",
    "ID": "unit_id",
    "PG": "pg_base_mw",
    "QT": "qmax_mvar",
    "QB": "qmin_mvar",
    "VS": "vset_pu",
}
_UNIT |= {"STAT": "in_service", "PT": "pmax_mw", "PB": "pmin_mw"}
_ENDS = {"NAME": "name", "I": "from_bus", "J": "to_bus"}
_BRANCH = _ENDS | RATINGS | {"CKT": "circuit", "R": "r_pu", "X": "x_pu", "B": "b_pu", "STAT": "in_service"}
_WORTH_A_NOTE = ("impedance correction", "multi-terminal DC", "FACTS", "GNE", "substation")


def recognises(case: object) -> bool:
    return has_suffix(case, ".raw")


def read(path: Path) -> Draft:
    raw = read_raw(read_text(path), str(path))
    with np.errstate(all="ignore"):  # what overflows is refused with its row when the System is made
        return adequacy_draft(_draft(raw, path))


def _draft(raw: Raw, path: Path) -> Draft:
    tables = raw.tables
    for title in ("branch", "switching device"):
        tables[title][["I", "J"]] = tables[title][["I", "J"]].abs()  # a minus sign marks the metered end
    kinds = tables["bus"]["IDE"].abs()
    buses = _renamed(tables["bus"], _BUS).assign(bus_type=kinds.map(BUS_TYPES), in_service=kinds != ISOLATED)
    transformers, stars = transformer_branches(tables["transformer"], buses, raw.base_mva)
    buses = _joined(path, buses, stars)
    _add_loads_and_shunts(buses, raw)
    switches = _renamed(tables["switching device"], _BRANCH).assign(forced_outage_rate=0.0)
    branches = _joined(path, _renamed(tables["branch"], _BRANCH), switches, transformers)
    dc_lines = _joined(path, *_dc_lines(tables["two-terminal DC"], tables["VSC DC"]))
    if raw.skipped["multi-terminal DC"]:
        warn(f"{path} has a multi-terminal DC grid, which is left out.")
    notes = _notes(raw, stars, dc_lines)
    units = _renamed(tables["generator"], _UNIT)
    return Draft(path.stem, buses, units, branches, dc_lines, base_mva=raw.base_mva, notes=notes)


def _renamed(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    return table[[field for field in names if field in table]].rename(columns=names)


def _joined(path: Path, *parts: pd.DataFrame) -> pd.DataFrame:
    filled = [part.astype({"in_service": float}) for part in parts if len(part)]
    table = pd.concat(filled) if filled else parts[0]
    return Origin(str(path), table.index.to_numpy()).mark(table.reset_index(drop=True))


def _add_loads_and_shunts(buses: pd.DataFrame, raw: Raw) -> None:
    """Each bus's totals, at a voltage of 1 per unit."""
    loads, fixed, lines = (raw.tables[title] for title in ("load", "fixed shunt", "branch"))
    switched, motors = raw.tables["switched shunt"], raw.tables["induction machine"]
    runs = loads.get("DGENF", 0) == 1
    parts = [
        loads.assign(
            pd_mw=loads["PL"] + loads["IP"] + loads["YP"] - runs * loads.get("DGENP", 0),
            qd_mvar=loads["QL"] + loads["IQ"] - loads["YQ"] - runs * loads.get("DGENQ", 0),
        ),
        motors.assign(pd_mw=motors["PSET"]),
        fixed.assign(gs_mw=fixed["GL"], bs_mvar=fixed["BL"]),
        switched.assign(bs_mvar=switched["BINIT"]),
        magnetising_shunts(raw.tables["transformer"], raw.base_mva),
        *(
            lines.assign(
                I=lines[end], gs_mw=lines[f"G{end}"] * raw.base_mva, bs_mvar=lines[f"B{end}"] * raw.base_mva
            )
            for end in "IJ"
        ),
    ]
    totals = ["pd_mw", "qd_mvar", "gs_mw", "bs_mvar"]
    buses[totals] = 0.0
    for part in parts:
        Origin(buses.attrs["source"], part.index.to_numpy()).refuse(
            ~part["I"].isin(buses["bus"]),
            "bus",
            part["I"],
            "there is no bus {}. Add it, or correct the number.",
        )
        at_bus = part[part["STAT"] != 0].reindex(columns=["I", *totals], fill_value=0.0).groupby("I").sum()
        buses[totals] += at_bus.reindex(buses["bus"], fill_value=0.0).to_numpy()


def _dc_lines(classic: pd.DataFrame, vsc: pd.DataFrame) -> list[pd.DataFrame]:
    """The format has no rating for a two-terminal line, and an optional one for a VSC line."""
    in_amperes = classic["MDC"] == 2
    scheduled_mw = (classic["SETVL"] * classic["VSCHD"] / 1000).where(in_amperes, classic["SETVL"]).abs()
    ordered_mw = sum(vsc[f"DCSET{end}"].abs() * (vsc[f"TYPE{end}"] == 2) for end in "12")
    rated_mw = vsc[["SMAX1", "SMAX2"]].where(lambda mva: mva > 0).min(axis=1).fillna(ordered_mw)
    is_on = (vsc[["MDC", "TYPE1", "TYPE2"]] != 0).all(axis=1)
    return [
        _renamed(classic, _ENDS).assign(pmin_mw=0.0, pmax_mw=scheduled_mw, in_service=classic["MDC"] != 0),
        _renamed(vsc, _ENDS).assign(pmin_mw=-rated_mw, pmax_mw=rated_mw, in_service=is_on),
    ]


def _notes(raw: Raw, stars: pd.DataFrame, dc_lines: pd.DataFrame) -> list[str]:
    notes = []
    if ignored := [
        f"{title} data ({counted(raw.skipped[title], 'line')})"
        for title in _WORTH_A_NOTE
        if raw.skipped[title]
    ]:
        notes.append(f"Ignored {listing(ignored)}.")
    loads = raw.tables["load"]
    if (off := loads["STAT"] == 0).any():
        notes.append(
            f"Left out {counted(off.sum(), 'load')} out of service, of {loads['PL'][off].sum():,.6g} MW."
        )
    if len(stars):
        notes.append(
            f"Made three branches of each of {counted(len(stars), 'three-winding transformer')}, meeting at "
            f"a new bus: {listing(map(int, stars['bus']))}."
        )
    if switches := len(raw.tables["switching device"]):
        notes.append(f"Took {counted(switches, 'switching device')} as branches that never fail.")
    if len(dc_lines):
        notes.append(
            "A DC line's limit is its converters' rating where given, and else its scheduled transfer."
        )
    return notes
