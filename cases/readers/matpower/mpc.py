"""MATPOWER's case structure, as a PYPOWER dict holds it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing
from cases.grid.cells import Origin
from cases.readers.draft import Draft
from cases.readers.power_flow import adequacy_draft, in_mw, stacked

DESCRIPTION = "a PYPOWER dict"

# Our name for each column that is used, by its place in MATPOWER's `caseformat`, counted from 1.
_LAYOUTS = {
    "bus": {
        "bus": 1,
        "bus_type": 2,
        "pd_mw": 3,
        "qd_mvar": 4,
        "gs_mw": 5,
        "bs_mvar": 6,
        "area": 7,
        "base_kv": 10,
        "vmax": 12,
        "vmin": 13,
    },
    "gen": {
        "bus": 1,
        "pg_base_mw": 2,
        "qmax_mvar": 4,
        "qmin_mvar": 5,
        "vset_pu": 6,
        "in_service": 8,
        "pmax_mw": 9,
        "pmin_mw": 10,
    },
    "branch": {
        "from_bus": 1,
        "to_bus": 2,
        "r_pu": 3,
        "x_pu": 4,
        "b_pu": 5,
        "rating_mva": 6,
        "rating_long_term_mva": 7,
        "rating_short_term_mva": 8,
        "tap": 9,
        "shift_deg": 10,
        "in_service": 11,
    },
    "dcline": {"from_bus": 1, "to_bus": 2, "in_service": 3, "pmin_mw": 10, "pmax_mw": 11},
    # PowerModels' additions to the format.
    "storage": {
        "bus": 1,
        "initial_mwh": 4,
        "energy_mwh": 5,
        "charge_mw": 6,
        "power_mw": 7,
        "charge_efficiency": 8,
        "discharge_efficiency": 9,
        "rating_mva": 10,
        "in_service": 17,
    },
    "switch": {"from_bus": 1, "to_bus": 2, "is_closed": 5, "rating_mva": 6, "in_service": 7},
}
_ADDED = ("storage", "switch")
_STORE_FUEL = r"(?i)ba|es|ps|fw|ce"  # in gentype: batteries, pumps, flywheels, compressed air
_LABELS = {
    "bus_name": ("bus", "name"),
    "gen_name": ("gen", "name"),
    "gentype": ("gen", "type"),
    "genfuel": ("gen", "fuel"),
    "branch_name": ("branch", "name"),
}
DATA_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline")
_UNREMARKABLE = {"version", "areas", "order", "et", "success", "iterations", "f"}
BUS_TYPES = {1: "PQ", 2: "PV", 3: "REF"}
ISOLATED = 4


def recognises(case: object) -> bool:
    return isinstance(case, Mapping) and ("baseMVA" in case or isinstance(case.get("bus"), np.ndarray))


def read(case: Mapping[str, Any]) -> Draft:
    return draft_of(case, "system", "the case")


def draft_of(case: Mapping[str, Any], name: str, source: str) -> Draft:
    """The draft of a case structure. Messages call it `source`."""
    missing = [field for field in ("baseMVA", "bus", "gen", "branch") if field not in case]
    if missing:
        raise InputError(
            f"{source} is not a whole MATPOWER case: it has no {listing(missing)}. A case sets mpc.baseMVA, "
            "mpc.bus, mpc.gen and mpc.branch."
        )
    tables = {field: table_of_matrix(case.get(field, []), field, source) for field in DATA_FIELDS[1:]}
    notes = []
    for field, (owner, column) in _LABELS.items():
        if field in case:
            notes += _add_labels(tables[owner], column, case[field], field)
    buses, units, branches, dc_lines = tables.values()
    buses["in_service"] = buses["bus_type"] != ISOLATED
    buses["bus_type"] = buses["bus_type"].map(BUS_TYPES)
    draft = Draft(name, buses, units, branches, dc_lines, base_mva=_base_mva(case, source), notes=notes)
    added = _add_stores_and_switches(draft, case, source)
    draft.warnings += _of_what_is_left_out(case, units, source)
    ignored = [
        f"{field} ({counted(len(value), 'row')})"
        if isinstance(value, list) or getattr(value, "ndim", False)
        else str(field)
        for field, value in case.items()
        if field not in {*DATA_FIELDS, *added, *_LABELS, *_UNREMARKABLE}
    ]
    if ignored:
        notes.append(f"Ignored {listing(ignored, 12)}.")
    return adequacy_draft(draft)


def _add_stores_and_switches(draft: Draft, case: Mapping[str, Any], source: str) -> list[str]:
    """Returns the fields that were read. Other programs use the same names for other things."""
    tables = {}
    for field in (field for field in _ADDED if field in case):
        try:
            tables[field] = table_of_matrix(case[field], field, source)
        except InputError:
            draft.warnings.append(f"{source}: left out its {field}, which is not in PowerModels' layout.")
    if len(stores := tables.get("storage", pd.DataFrame())):
        rating_mva = stores.pop("rating_mva").where(lambda mva: mva > 0, np.inf)
        draft.storage = stores.assign(
            initial_share=(stores.pop("initial_mwh") / stores["energy_mwh"]).clip(upper=1),
            power_mw=np.minimum(stores["power_mw"], rating_mva),
            charge_mw=np.minimum(stores["charge_mw"], rating_mva),
            optional=1,
        )
    if len(switches := tables.get("switch", pd.DataFrame())):
        switches["in_service"] *= switches.pop("is_closed")
        names = [f"switch {row}" for row in switches.index]
        ties = switches.assign(name=names, x_pu=0.0, tap=0.0, forced_outage_rate=0.0)
        draft.branches = stacked(f"{source}, branches", draft.branches, ties)
    return list(tables)


def _of_what_is_left_out(case: Mapping[str, Any], units: pd.DataFrame, source: str) -> list[str]:
    warnings = []
    if {"convdc", "dcconv"} & case.keys():
        warnings.append(
            f"{source} has a multi-terminal DC grid, which is left out, so load that it serves may seem "
            "lost. Enter its transfers as two-terminal DC lines."
        )
    if "if" in case:
        warnings.append(f"{source}: left out the limits on its interfaces, so more may flow than they allow.")
    kinds = [units[column].str.fullmatch(_STORE_FUEL) for column in ("type", "fuel") if column in units]
    stores = units[np.any(kinds, axis=0) & (units["in_service"] > 0) & (units["pmax_mw"] > 0)]
    if len(stores):
        warnings.append(
            f"{source} gives no energy for {in_mw(stores['pmax_mw'].sum())} of storage, which is taken as "
            f"firm capacity: rows {listing(stores.index)} of gen. Enter it in the storage table instead."
        )
    return warnings


def _base_mva(case: Mapping[str, Any], source: str) -> float:
    try:
        base_mva = np.asarray(case["baseMVA"], dtype=float).item()
    except (TypeError, ValueError):
        base_mva = np.nan
    if not 0 < base_mva < np.inf:
        raise InputError(f"{source}: baseMVA must be one positive number, such as 100.")
    return base_mva


def table_of_matrix(values: Any, field: str, source: str) -> pd.DataFrame:
    """The columns that are used of the matrix `field`, under our names."""
    layout = _LAYOUTS[field]
    width = max(layout.values())
    try:
        matrix = np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{source}: {field} must be a matrix of numbers with rows of one length.") from None
    if not matrix.size:
        matrix = np.empty((0, width))
    if matrix.ndim != 2 or matrix.shape[1] < width:
        raise InputError(
            f"{source}: {field} has {counted(matrix.shape[1], 'column')}, and MATPOWER's format has at least "
            f"{width}. Add the others."
        )
    table = pd.DataFrame({column: matrix[:, place - 1] for column, place in layout.items()})
    return Origin(f"{source}, {field} table", np.arange(1, len(table) + 1)).mark(table)


def _add_labels(table: pd.DataFrame, column: str, cells: Any, field: str) -> list[str]:
    """Take the first column of a cell array, or say why not."""
    rows = [cells] if isinstance(cells, str) else list(cells) if np.iterable(cells) else []
    labels = [row if isinstance(row, str) or not np.iterable(row) else next(iter(row), "") for row in rows]
    if len(labels) != len(table):
        return [f"Ignored {field}: it has {counted(len(labels), 'row')} for a table of {len(table):,}."]
    table[column] = np.array([str(label).strip() for label in labels], dtype=object)
    return []
