"""What power-flow formats allow and a reliability study has no place for, each settled with a note."""

import warnings

import numpy as np
import pandas as pd

from cases.errors import ReliabilityWarning, counted, listing
from cases.grid.cells import as_text
from cases.grid.validation import LARGEST_LOAD_FACTOR
from cases.readers.draft import Draft

_PLACEHOLDERS_MW = (9999, 10_000, 99_999)  # PSS/E's default capacity, and what other programs write for it


def adequacy_draft(draft: Draft) -> Draft:
    """Settle a draft whose tables hold numbers, with `in_service` in each, and return it."""
    units, branches = draft.generators, draft.branches
    _name(units, branches)
    _number(units, "unit_id", units[["bus"]])
    _number(branches, "circuit", branches[["from_bus", "to_bus"]])
    _settle_units_without_output(draft)
    _warn_of_placeholders(draft)
    _bound_unlimited(draft)
    branches["left_out"] = np.where(
        branches["from_bus"] == branches["to_bus"], "with both ends at one bus", ""
    )
    return draft


def warn_of_dc_grid(source: str) -> None:
    warnings.warn(
        f"{source} has a multi-terminal DC grid, which is left out, so load that it serves may seem "
        "lost. Enter its transfers as two-terminal DC lines.",
        ReliabilityWarning,
        stacklevel=2,
    )


def _name(units: pd.DataFrame, branches: pd.DataFrame) -> None:
    """Give every row a name of its own. Files often repeat a plant's name for each of its units."""
    defaults = [f"G{row + 1}" for row in range(len(units))] + [f"L{row + 1}" for row in range(len(branches))]
    given = [as_text(name) for table in (units, branches) for name in table.get("name", [""] * len(table))]
    names = pd.Series([name or default for name, default in zip(given, defaults, strict=True)], dtype=object)
    shared = names.duplicated(keep=False)
    names[shared] = [f"{name} ({defaults[place]})" for place, name in names[shared].items()]
    units["name"], branches["name"] = np.split(names.to_numpy(), [len(units)])


def _number(table: pd.DataFrame, column: str, ends: pd.DataFrame) -> None:
    """Count the rows in each place from 1, those out of service included, unless the file has its own ids."""
    if column not in table:
        place = list(np.sort(ends.to_numpy(), axis=1).T)
        table[column] = table.groupby(place, dropna=False).cumcount().to_numpy() + 1


def _settle_units_without_output(draft: Draft) -> None:
    """A machine that cannot generate is no component: it is a condenser, a pump or a dispatchable load."""
    units, buses = draft.generators, draft.buses
    draws_mw = -np.minimum(units.pop("pmin_mw"), units["pmax_mw"])
    idle = (units["in_service"] > 0) & (units["pmax_mw"] <= 0)
    is_load = idle & (draws_mw > 0)
    is_condenser = idle & ~is_load
    units["pmax_mw"] = units["pmax_mw"].clip(lower=0)
    reasons = (
        units["left_out"].to_numpy(dtype=object, copy=True)
        if "left_out" in units
        else np.full(len(units), "", object)
    )
    reasons[is_condenser] = "of 0 MW, whose reactive range stays at the bus and never fails"

    def by_bus(values: pd.Series, chosen: pd.Series, how: str = "sum") -> pd.Series:
        return buses["bus"].map(values[chosen].groupby(units["bus"][chosen].to_numpy()).agg(how))

    if is_condenser.any():
        for limit in ("qmin_mvar", "qmax_mvar"):
            buses[f"condenser_{limit}"] = by_bus(units[limit], is_condenser)
        buses["condenser_vset_pu"] = by_bus(units["vset_pu"], is_condenser, "first")
    if (buses["pd_mw"] > 0).any():
        reasons[is_load] = f"that can only draw power ({draws_mw[is_load].sum():,.6g} MW), not firm load"
    else:
        reasons[is_load] = "that can only draw power, taken as the load since the buses have none"
        buses["pd_mw"] += by_bus(draws_mw, is_load).fillna(0)
        buses["qd_mvar"] -= by_bus(units["qmin_mvar"] + units["qmax_mvar"], is_load).fillna(0)
    units["left_out"] = reasons
    if (unrated := idle & (units["pg_base_mw"] > 0)).any():
        warnings.warn(
            f"{draft.name}: left out for a Pmax of 0, though generating in the base case: "
            f"{listing(units['name'][unrated])}. Enter the capacity.",
            ReliabilityWarning,
            stacklevel=2,
        )


def _warn_of_placeholders(draft: Draft) -> None:
    """A power flow runs well without true capacities, so many files have none."""
    units = draft.generators
    names = units["name"][(units["in_service"] > 0) & units["pmax_mw"].isin(_PLACEHOLDERS_MW)]
    if len(names):
        warnings.warn(
            f"{draft.name}: the capacity of {counted(len(names), 'unit')} looks like a default, such as "
            f"9999 MW, and would hide any shortage: {listing(names)}. Enter the real one.",
            ReliabilityWarning,
            stacklevel=2,
        )


def _bound_unlimited(draft: Draft) -> None:
    """The models need finite limits, and nothing can deliver more than the largest load that is studied."""
    load_mw = LARGEST_LOAD_FACTOR * draft.buses["pd_mw"].clip(lower=0).sum()
    for table, kind in ((draft.generators, "unit"), (draft.dc_lines, "DC line")):
        limits = [column for column in ("pmin_mw", "pmax_mw") if column in table]
        unlimited = np.isinf(table[limits].to_numpy(dtype=float)).any(axis=1)
        if unlimited.any():
            table[limits] = table[limits].replace({np.inf: load_mw, -np.inf: -load_mw})
            draft.notes.append(
                f"Gave {counted(unlimited.sum(), kind)} without a limit one of {load_mw:,.6g} MW, "
                f"{LARGEST_LOAD_FACTOR:g} times the whole load."
            )
