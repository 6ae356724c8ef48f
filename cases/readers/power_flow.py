"""What power-flow formats allow and a reliability study has no place for, each settled with a note."""

import numpy as np
import pandas as pd

from cases.draft import Draft
from cases.errors import counted, listing


def adequacy_draft(draft: Draft) -> Draft:
    """Settle a draft whose tables hold numbers, with `in_service` in each, and return it."""
    units, branches = draft.generators, draft.branches
    _name_and_number(units, "G", "unit_id", [units["bus"].to_numpy()])
    ends = np.sort(branches[["from_bus", "to_bus"]].to_numpy(), axis=1)
    _name_and_number(branches, "L", "circuit", list(ends.T))
    _settle_units_without_output(draft)
    _bound_unlimited(draft)
    loops = (branches["from_bus"] == branches["to_bus"]) & (branches["in_service"] > 0)
    if loops.any():
        draft.notes.append(
            f"Left out {counted(loops.sum(), 'branch')} with both ends at one bus: "
            f"{listing(branches['name'][loops])}."
        )
        draft.branches = branches[~loops]
    return draft


def _name_and_number(table: pd.DataFrame, prefix: str, id_column: str, place: list[np.ndarray]) -> None:
    """Give every row a name of its own, and a number among the rows in the same place."""
    given = table.pop("name") if "name" in table else [""] * len(table)
    names = pd.Series([name or f"{prefix}{row}" for row, name in enumerate(given, 1)], dtype=object)
    shared = names.duplicated(keep=False)
    names[shared] = [f"{name} ({prefix}{row + 1})" for row, name in names[shared].items()]
    table.insert(0, "name", names.to_numpy())
    if id_column not in table:
        table[id_column] = table.groupby(place, dropna=False).cumcount().to_numpy() + 1


def _settle_units_without_output(draft: Draft) -> None:
    """A machine that cannot generate is no component: it is a condenser, a pump or a dispatchable load."""
    units, buses = draft.generators, draft.buses
    live = (units["in_service"] > 0) & units["bus"].isin(buses["bus"][buses["in_service"] > 0])
    idle = live & (units["pmax_mw"] <= 0)
    drawing = idle & (np.minimum(units["pmin_mw"], units["pmax_mw"]) < 0)
    condensers, loads = units[idle & ~drawing], units[drawing]
    if len(condensers):
        at_bus = condensers.groupby("bus")
        for limit in ("qmin_mvar", "qmax_mvar"):
            column = f"condenser_{limit}"
            buses[column] = buses["bus"].map(at_bus[limit].sum()).fillna(0) + buses.get(column, 0)
        buses["condenser_vset_pu"] = buses["bus"].map(at_bus["vset_pu"].first())
        draft.notes.append(
            f"Took {counted(len(condensers), 'unit')} of 0 MW as reactive support that never fails: "
            f"{listing(condensers['name'])}."
        )
    if len(loads):
        what = f"{counted(len(loads), 'dispatchable load')} of {-loads['pmin_mw'].sum():,.6g} MW"
        if (buses["pd_mw"] > 0).any():
            draft.notes.append(
                f"Left out {what}, as not firm: {listing(loads['name'])}. To count one, add it to its bus."
            )
        else:
            at_bus = loads.assign(q_mvar=loads["qmin_mvar"] + loads["qmax_mvar"]).groupby("bus")
            buses["pd_mw"] -= buses["bus"].map(at_bus["pmin_mw"].sum()).fillna(0)
            buses["qd_mvar"] -= buses["bus"].map(at_bus["q_mvar"].sum()).fillna(0)
            draft.notes.append(f"Took {what} as the load, since the buses have none of their own.")
    units = units[~idle].drop(columns="pmin_mw")
    draft.generators = units.assign(pmax_mw=units["pmax_mw"].clip(lower=0))


def _bound_unlimited(draft: Draft) -> None:
    """The models need finite limits, and nothing can deliver more than all the load."""
    load_mw = draft.buses["pd_mw"].clip(lower=0).sum()
    for table, kind in ((draft.generators, "unit"), (draft.dc_lines, "DC line")):
        limits = [column for column in ("pmin_mw", "pmax_mw") if column in table]
        unlimited = np.isinf(table[limits].to_numpy(dtype=float)).any(axis=1)
        if unlimited.any():
            table[limits] = table[limits].replace({np.inf: load_mw, -np.inf: -load_mw})
            draft.notes.append(
                f"Gave {counted(unlimited.sum(), kind)} without a limit that of the whole load, "
                f"{load_mw:,.6g} MW."
            )
