"""PSS/E .raw and .rawx files."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases.errors import counted, listing
from cases.grid.cells import Origin
from cases.readers.draft import Draft
from cases.readers.matpower.mpc import BUS_TYPES, ISOLATED
from cases.readers.power_flow import adequacy_draft, in_mw, netting_warnings, never_failing
from cases.readers.psse import devices
from cases.readers.psse.rawx import read_rawx
from cases.readers.psse.records import Raw, read_raw
from cases.readers.psse.transformers import RATINGS, magnetising_shunts, transformer_branches
from cases.tables.text import has_suffix, read_text

DESCRIPTION = "a PSS/E .raw or .rawx file"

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
_WORTH_A_NOTE = ("multi-section line", "substation")
_BREAKERS = ("@", "*")  # how circuit ids mark breakers and switches, which have a section from version 34


def recognises(case: object) -> bool:
    return has_suffix(case, ".raw", ".rawx")


def read(path: Path) -> Draft:
    text = read_text(path)
    raw = (read_rawx if text.lstrip().startswith("{") else read_raw)(text, str(path))
    with np.errstate(all="ignore"):  # what overflows is refused with its row when the System is made
        return adequacy_draft(_draft(raw, path))


def _draft(raw: Raw, path: Path) -> Draft:
    tables = raw.tables
    for title in ("branch", "switching device"):
        tables[title][["I", "J"]] = tables[title][["I", "J"]].abs()  # a minus sign marks the metered end
    kinds = tables["bus"]["IDE"].abs()
    buses = _renamed(tables["bus"], _BUS).assign(bus_type=kinds.map(BUS_TYPES), in_service=kinds != ISOLATED)
    transformers, stars, wholes = transformer_branches(tables["transformer"], buses, raw.base_mva)
    first_hub = 10 ** len(str(int(np.max(buses["bus"].to_numpy(), initial=0)))) + 1 + len(stars)
    converters, hubs = devices.multi_terminal_lines(tables["multi-terminal DC"], float(first_hub))
    buses = _joined(path, buses, stars, hubs)
    warnings = _add_loads_and_shunts(buses, raw) + _warnings(raw, path)
    lines = _renamed(tables["branch"], _BRANCH)
    if (is_switch := lines["circuit"].str.startswith(_BREAKERS)).any():
        lines = never_failing(lines, is_switch)
    switches = _renamed(tables["switching device"], _BRANCH).assign(forced_outage_rate=0.0)
    branches = _joined(path, lines, switches, transformers, devices.series_devices(tables["FACTS"]))
    dc_lines = _joined(
        path, *devices.two_terminal_lines(tables["two-terminal DC"], tables["VSC DC"]), converters
    )
    return Draft(
        path.stem,
        buses,
        _units(tables["generator"]),
        branches,
        dc_lines,
        base_mva=raw.base_mva,
        notes=_notes(raw, len(switches) + int(is_switch.sum()), hubs, dc_lines),
        warnings=warnings,
        common_causes=wholes,
    )


def _units(machines: pd.DataFrame) -> pd.DataFrame:
    """WMOD marks wind and sun. The power factor WPF bounds the reactive output for 2, and fixes it for 3."""
    units, mode, factor = _renamed(machines, _UNIT), machines["WMOD"], machines["WPF"]
    if mode.any():
        mvar = machines["PG"] * np.sqrt((1 - factor**2).clip(lower=0)) / factor.where(factor != 0, 1)
        units["qmax_mvar"] = np.select([mode == 2, mode == 3], [mvar.abs(), mvar], units["qmax_mvar"])
        units["qmin_mvar"] = np.select([mode == 2, mode == 3], [-mvar.abs(), mvar], units["qmin_mvar"])
        units["technology"] = np.where(mode.isin((1, 2, 3)), "wind", "")
    return units


def _renamed(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    return table[[field for field in names if field in table]].rename(columns=names)


def _joined(path: Path, *parts: pd.DataFrame) -> pd.DataFrame:
    filled = [part.astype({"in_service": float}) for part in parts if len(part)]
    table = pd.concat(filled) if filled else parts[0]
    return Origin(str(path), table.index.to_numpy()).mark(table.reset_index(drop=True))


def _add_loads_and_shunts(buses: pd.DataFrame, raw: Raw) -> list[str]:
    """Each bus's totals, at a voltage of 1 per unit. Gives a warning if loads of both signs are added."""
    loads, fixed, lines = (raw.tables[title] for title in ("load", "fixed shunt", "branch"))
    switched, motors = raw.tables["switched shunt"], raw.tables["induction machine"]
    runs = loads.get("DGENF", 0) == 1
    old, facts = raw.tables["bus"], raw.tables["FACTS"]
    parts = [
        loads.assign(
            pd_mw=loads["PL"] + loads["IP"] + loads["YP"], qd_mvar=loads["QL"] + loads["IQ"] - loads["YQ"]
        ),
        loads.assign(pd_mw=runs * -loads.get("DGENP", 0.0), qd_mvar=runs * -loads.get("DGENQ", 0.0)),
        motors.assign(pd_mw=motors["PSET"]),
        old.assign(gs_mw=old.get("GL", 0.0), bs_mvar=old.get("BL", 0.0), STAT=1),
        facts.assign(
            condenser_qmin_mvar=-facts["SHMX"], condenser_qmax_mvar=facts["SHMX"], STAT=facts["MODE"]
        ),
        fixed.assign(gs_mw=fixed["GL"], bs_mvar=fixed["BL"]),
        switched.assign(bs_mvar=switched["BINIT"], STAT=switched.get("STAT", 1)),
        magnetising_shunts(raw.tables["transformer"], raw.base_mva),
        *(
            lines.assign(
                I=lines[end], gs_mw=lines[f"G{end}"] * raw.base_mva, bs_mvar=lines[f"B{end}"] * raw.base_mva
            )
            for end in "IJ"
        ),
    ]
    totals = ["pd_mw", "qd_mvar", "gs_mw", "bs_mvar", "condenser_qmin_mvar", "condenser_qmax_mvar"]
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
    drawn = pd.concat([part.loc[part["STAT"] != 0, ["I", "pd_mw"]] for part in parts[:3]], ignore_index=True)
    return netting_warnings(drawn["I"], drawn["pd_mw"].astype(float))


def _warnings(raw: Raw, path: Path) -> list[str]:
    warnings, facts = [], raw.tables["FACTS"]
    if len(controlling := facts[devices.controls_flow(facts)]):
        warnings.append(
            f"{path}: FACTS devices that hold {in_mw(controlling['PDES'].abs().sum())} are taken as plain "
            f"branches, without their control: {listing(controlling['NAME'])}."
        )
    if raw.skipped["GNE"]:
        warnings.append(
            f"{path}: left out its GNE devices. The file does not say what MW they carry or draw."
        )
    if raw.skipped["impedance correction"]:
        warnings.append(
            f"{path}: left out its impedance correction tables, so transformers keep their nominal impedance."
        )
    return warnings


def _notes(raw: Raw, switches: int, hubs: pd.DataFrame, dc_lines: pd.DataFrame) -> list[str]:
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
    if len(hubs):
        notes.append(
            "The converters of each multi-terminal DC line meet at a new bus: "
            f"{listing(map(int, hubs['bus']))}."
        )
    if switches:
        notes.append(f"Took {counted(switches, 'switching device')} as branches that never fail.")
    if len(dc_lines):
        notes.append(
            "A DC line's limit is its converters' rating where given, and else its scheduled transfer."
        )
    return notes
