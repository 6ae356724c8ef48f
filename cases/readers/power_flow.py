"""What power-flow formats allow and a reliability study has no place for, each settled with a note."""

import numpy as np
import pandas as pd

from cases import limits
from cases.errors import counted, listing
from cases.grid.cells import Origin, as_bus_label, as_text
from cases.grid.columns import OUTAGE_COLUMNS
from cases.grid.further_tables import THREE_WINDING
from cases.grid.validation import LARGEST_LOAD_FACTOR
from cases.readers.draft import Draft

OUTAGE_DATA = [column.name for column in OUTAGE_COLUMNS]
_PLACEHOLDERS_MW = (9999, 10_000, 99_999)  # PSS/E's default capacity, and what other programs write for it
_NEGLIGIBLE_SHARE = 1e-3  # of the whole load


def adequacy_draft(draft: Draft) -> Draft:
    """Settle a draft whose tables hold numbers, with `in_service` in each, and return it.

    Branches that are parts of one physical thing give its row of `common_causes` in a column `whole`.
    """
    units, branches = draft.generators, draft.branches
    name_apart(draft)
    _number(units, "unit_id", units[["bus"]])
    _number(branches, "circuit", branches[["from_bus", "to_bus"]])
    _join_parts(draft)
    _settle_units_without_output(draft)
    _warn_of_placeholders(draft)
    _tell_of_conductance(draft)
    bound_unlimited(draft)
    for table in filter(len, (branches, draft.dc_lines)):
        table["left_out"] = np.where(table["from_bus"] == table["to_bus"], "with both ends at one bus", "")
    return draft


def stacked(source: str, *parts: pd.DataFrame) -> pd.DataFrame:
    """One table of several of a file's, in which messages know a row by its name."""
    filled = [
        part.astype({"in_service": float} if "in_service" in part else {}) for part in parts if len(part)
    ]
    table = pd.concat(filled, ignore_index=True) if filled else parts[0].copy() if parts else pd.DataFrame()
    names = table.get("name", table.get("bus", ()))
    return Origin(source, np.array([f"{row} ({name})" for row, name in enumerate(names, 1)], object)).mark(
        table
    )


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """As numbers, and empty if the table lacks it."""
    return table[name].astype(float) if name in table else pd.Series(np.nan, table.index)


def never_failing(table: pd.DataFrame, chosen: pd.Series | bool = True) -> pd.DataFrame:
    """`table`, with a forced outage rate of 0 in the chosen rows that have no outage data."""
    lacks_data = table.reindex(columns=OUTAGE_DATA).isna().all(axis=1)
    rate = table.get("forced_outage_rate", pd.Series(np.nan, table.index))
    return table.assign(forced_outage_rate=rate.mask(chosen & lacks_data, 0.0))


def in_mw(mw: float) -> str:
    return f"{mw:,.0f} MW" if abs(mw) >= 1e4 else f"{mw:,.5g} MW"


def netting_warnings(bus: pd.Series, load_mw: pd.Series) -> list[str]:
    """Says where loads of both signs are added up, as the sum hides load that may be lost."""
    parts = pd.DataFrame({"drawn": load_mw.clip(lower=0), "fed": -load_mw.clip(upper=0)})
    parts = parts.groupby(bus.to_numpy()).sum()
    both = parts[(parts > 0).all(axis=1)]
    return [
        f"Netted {in_mw(both['fed'].sum())} of negative load against {in_mw(both['drawn'].sum())} of load at "
        f"{counted(len(both), 'bus')}, so it never fails and scales with the load: "
        f"{listing(map(as_text, both.index))}. To keep it apart, enter it as a unit."
    ] * bool(len(both))


def split_circuits(branches: pd.DataFrame) -> pd.DataFrame:
    """A row of a whole number of `parallel` circuits becomes NAME.1, NAME.2, ..., which fail apart."""
    count = column_of(branches, "parallel").to_numpy()
    count = np.where((count > 1) & (count % 1 == 0), count, 1).astype(int)
    limits.refuse_beyond(int(count.sum()), limits.MOST_BRANCHES, branches.attrs.get("source"), "circuits")
    circuits = (
        branches.drop(columns="parallel", errors="ignore")
        .iloc[np.repeat(np.arange(len(count)), count)]
        .copy()
    )
    serial = np.arange(len(circuits)) - np.repeat(np.cumsum(count) - count, count) + 1
    count = count.repeat(count)
    named = zip(circuits["name"], count, serial, strict=True)
    circuits["name"] = np.array(
        [f"{name}.{n}" if many > 1 else name for name, many, n in named], dtype=object
    )
    for column, power in {"r_pu": 1.0, "x_pu": 1.0, "b_pu": -1.0, "rating_mva": -1.0}.items():
        circuits[column] = column_of(circuits, column) * count**power
    return circuits


def name_apart(draft: Draft) -> None:
    """Give every row a name of its own. Files often repeat a plant's name for each of its units."""
    taken: set[str] = set()
    for tables in (
        {"G": draft.generators, "L": draft.branches},
        {"DC": draft.dc_lines, "CC": draft.common_causes, "ST": draft.storage, "DR": draft.demand_response},
    ):
        defaults = [f"{prefix}{row + 1}" for prefix, table in tables.items() for row in range(len(table))]
        if not defaults:
            continue
        if taken:
            taken |= {"LOL", "weight", "load", *(f"B{as_bus_label(bus)}" for bus in draft.buses["bus"])}
        given = [as_text(name) for table in tables.values() for name in table.get("name", [""] * len(table))]
        names = pd.Series([name or other for name, other in zip(given, defaults, strict=True)], dtype=object)
        shared = names.duplicated(keep=False) | names.isin(taken)
        names[shared] = [f"{name} ({defaults[place]})" for place, name in names[shared].items()]
        ends = np.cumsum([len(table) for table in tables.values()])
        for table, own in zip(tables.values(), np.split(names.to_numpy(), ends[:-1]), strict=True):
            table["name"] = own
        taken |= set(names)


def bound_unlimited(draft: Draft) -> None:
    """The models need finite limits, and nothing can deliver more than the largest load that is studied."""
    load_mw = LARGEST_LOAD_FACTOR * draft.buses["pd_mw"].clip(lower=0).sum()
    for table, kind in ((draft.generators, "unit"), (draft.dc_lines, "DC line"), (draft.storage, "store")):
        sizes = [column for column in ("pmin_mw", "pmax_mw", "power_mw", "charge_mw") if column in table]
        unlimited = np.isinf(table[sizes].to_numpy(dtype=float)).any(axis=1)
        if unlimited.any():
            table[sizes] = table[sizes].replace({np.inf: load_mw, -np.inf: -load_mw})
            draft.notes.append(
                f"Gave {counted(unlimited.sum(), kind)} without a limit one of {load_mw:,.6g} MW, "
                f"{LARGEST_LOAD_FACTOR:g} times the whole load."
            )


def _number(table: pd.DataFrame, column: str, ends: pd.DataFrame) -> None:
    """Count the rows in each place from 1, those out of service included, unless the file has its own ids."""
    if column not in table:
        labels = ends.to_numpy()
        place = list(np.sort(labels.astype(str) if labels.dtype == object else labels, axis=1).T)
        table[column] = table.groupby(place, dropna=False).cumcount().to_numpy() + 1


def _join_parts(draft: Draft) -> None:
    """The parts never fail by themselves. The whole is the component, and takes them all out."""
    branches = draft.branches
    if "whole" not in branches:
        return
    whole = branches.pop("whole").to_numpy(dtype=float)
    is_part = ~np.isnan(whole)
    if is_part.any():
        branches.loc[is_part, "name"] = [name.replace(";", ",") for name in branches["name"][is_part]]
        branches["forced_outage_rate"] = never_failing(branches, is_part)["forced_outage_rate"]
        parts = branches["name"][is_part].groupby(whole[is_part]).agg(";".join)
        draft.common_causes = draft.common_causes.assign(components=parts.to_numpy(), kind=THREE_WINDING)
        draft.notes.append(
            f"Made three branches and a star bus of each of {counted(len(parts), THREE_WINDING)}. Each fails "
            f"as a whole: {listing(draft.common_causes['name'])}."
        )


def _settle_units_without_output(draft: Draft) -> None:
    """A machine that cannot generate is no component: it is a condenser, a pump or a dispatchable load."""
    units, buses = draft.generators, draft.buses
    draws_mw = -np.minimum(units.pop("pmin_mw"), units["pmax_mw"])
    reasons = units.get("left_out", pd.Series("", units.index)).to_numpy(dtype=object, copy=True)
    idle = (units["in_service"] > 0) & (units["pmax_mw"] <= 0) & (reasons == "")
    is_load = idle & (draws_mw > 0)
    is_condenser = idle & ~is_load
    units["pmax_mw"] = units["pmax_mw"].clip(lower=0)
    reasons[is_condenser] = "of 0 MW, whose reactive range stays at the bus and never fails"

    def by_bus(values: pd.Series, chosen: pd.Series, how: str = "sum") -> pd.Series:
        return buses["bus"].map(values[chosen].groupby(units["bus"][chosen].to_numpy()).agg(how))

    if is_condenser.any():
        for limit in ("qmin_mvar", "qmax_mvar"):
            own = by_bus(units[limit], is_condenser)
            buses[f"condenser_{limit}"] = own.add(column_of(buses, f"condenser_{limit}"), fill_value=0)
        buses["condenser_vset_pu"] = by_bus(units["vset_pu"], is_condenser, "first")
    if (buses["pd_mw"] > 0).any():
        reasons[is_load] = f"that can only draw power ({draws_mw[is_load].sum():,.6g} MW), not firm load"
        if is_load.any():
            draft.warnings.append(
                f"{draft.name}: left out {in_mw(draws_mw[is_load].sum())} of pumps or dispatchable load: "
                f"{listing(units['name'][is_load])}. If it must be served, enter it as load."
            )
    else:
        reasons[is_load] = "that can only draw power, taken as the load since the buses have none"
        buses["pd_mw"] += by_bus(draws_mw, is_load).fillna(0)
        buses["qd_mvar"] -= by_bus(units["qmin_mvar"] + units["qmax_mvar"], is_load).fillna(0)
    units["left_out"] = reasons
    if (unrated := idle & (units["pg_base_mw"] > 0)).any():
        draft.warnings.append(
            f"{draft.name}: left out for a Pmax of 0, though generating "
            f"{in_mw(units['pg_base_mw'][unrated].sum())} in the base case: "
            f"{listing(units['name'][unrated])}. Enter the capacity."
        )


def _warn_of_placeholders(draft: Draft) -> None:
    """A power flow runs well without true capacities, so many files have none."""
    units = draft.generators
    names = units["name"][(units["in_service"] > 0) & units["pmax_mw"].isin(_PLACEHOLDERS_MW)]
    if len(names):
        draft.warnings.append(
            f"{draft.name}: the capacity of {counted(len(names), 'unit')} looks like a default, such as "
            f"9999 MW, and would hide any shortage: {listing(names)}. Enter the real one."
        )


def _tell_of_conductance(draft: Draft) -> None:
    """Reduced networks keep much of their load in shunts, which only the AC model counts."""
    buses = draft.buses[draft.buses["in_service"] > 0]
    drawn_mw = column_of(buses, "gs_mw").fillna(0)
    if drawn_mw.any():
        matters = drawn_mw.abs().sum() > _NEGLIGIBLE_SHARE * buses["pd_mw"].clip(lower=0).sum()
        (draft.warnings if matters else draft.notes).append(
            f"{draft.name}: shunt conductance draws {in_mw(drawn_mw.sum())} at "
            f"{counted(int((drawn_mw != 0).sum()), 'bus')}, which every model but the AC one leaves out. "
            "To count it as load, move gs_mw into pd_mw."
        )
