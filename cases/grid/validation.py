"""The checks that every system passes, whatever it was read from."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning, listing
from cases.grid import columns, further_columns, further_tables
from cases.grid.cells import Origin, as_labelled, as_numbers, typed_table
from cases.grid.clocks import clock_of
from cases.grid.columns import Column
from cases.grid.outage_rates import check_outage_data, outage_rates
from cases.limits import MOST_BUSES, MOST_UNITS, refuse_beyond

LARGEST_LOAD_FACTOR = 10.0  # beyond it the number is surely a percentage or MW
_RESERVED_NAMES = ("LOL", "weight", "load")


class Tables(NamedTuple):
    """A system's tables. Those that it lacks are empty."""

    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    dc_lines: pd.DataFrame
    availability: pd.DataFrame
    hourly_load: pd.DataFrame
    hourly_unavailability: pd.DataFrame
    unit_states: pd.DataFrame
    common_causes: pd.DataFrame
    conditions: pd.DataFrame
    maintenance: pd.DataFrame
    storage: pd.DataFrame
    demand_response: pd.DataFrame


FURTHER_TABLES = Tables._fields[Tables._fields.index("hourly_unavailability") :]


def validated(raw: Tables) -> Tables:
    """Typed, checked copies of the tables, indexed by bus label or by name."""
    for title, table in raw._asdict().items():
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"{title} must be a pandas DataFrame, not {type(table).__name__}.")
    hourly_unavailability = factor_table(raw.hourly_unavailability, "hourly_unavailability", most=1.0)
    buses = _buses(raw.buses, hourly_unavailability)
    generators, unit_origin = _equipment(raw.generators, "generators", columns.GENERATOR_COLUMNS, "G", buses)
    branches, branch_origin = _equipment(raw.branches, "branches", columns.BRANCH_COLUMNS, "L", buses)
    dc_lines, line_origin = _equipment(raw.dc_lines, "dc_lines", columns.DC_LINE_COLUMNS, "DC", buses)
    causes, cause_origin = _equipment(
        raw.common_causes, "common_causes", further_columns.COMMON_CAUSE_COLUMNS, "CC", buses
    )
    storage, store_origin = _equipment(raw.storage, "storage", further_columns.STORAGE_COLUMNS, "ST", buses)
    demand_response, demand_origin = _equipment(
        raw.demand_response, "demand_response", further_columns.DEMAND_RESPONSE_COLUMNS, "DR", buses
    )
    availability = factor_table(raw.availability, "availability", most=1.0)

    others = [
        (dc_lines, line_origin),
        (causes, cause_origin),
        (storage, store_origin),
        (demand_response, demand_origin),
    ]
    for table, origin in [(generators, unit_origin), (branches, branch_origin), *others]:
        _check_outages(table, origin, hourly_unavailability)
    further_tables.check_storage(storage, store_origin)
    generators["profile"] = _profiles(generators["profile"], unit_origin, availability, "availability")
    storage["inflow_profile"] = _profiles(
        storage["inflow_profile"], store_origin, availability, "availability"
    )
    generators = _one_row_a_unit(generators, unit_origin)
    names = branches["name"]
    branch_origin.refuse(
        names.isin(generators["name"]), "name", names, "{} is a unit's name too. Rename one."
    )
    _rename_clashes(generators, "unit", buses)
    _rename_clashes(branches, "branch", buses)

    least_mw = dc_lines["pmin_mw"] = dc_lines["pmin_mw"].fillna(-dc_lines["pmax_mw"])
    line_origin.refuse(least_mw > dc_lines["pmax_mw"], "pmin_mw", least_mw, "{} is above pmax_mw. Lower it.")

    faults = np.array(bus_fault_names(buses), dtype=object)[~np.isnan(outage_rates(buses).unavailability)]
    equipment = [*generators["name"], *branches["name"], *faults]
    nodes = [*_RESERVED_NAMES, *(f"B{label}" for label in buses.index)]
    problem = "{} is also the name of a bus's fault. Rename it."
    if clashes := set(faults) & {*generators["name"], *branches["name"]}:
        raise InputError(f"The name {problem.format(listing(sorted(clashes)))}")
    are_named = len(causes) or len(raw.maintenance) or len(faults)
    for table, origin in others:
        # A DC line that cannot fail is no component, and may share a name.
        if table is not dc_lines or are_named or "forced_outage_rate" in table or "mttr_h" in table:
            is_taken = table["name"].isin([*equipment, *nodes])
            origin.refuse(is_taken, "name", table["name"], "{} is the name of something else. Rename it.")
        equipment += list(table["name"])
    members = [name for name in equipment if name not in set(causes["name"])] if len(causes) else []
    causes["components"] = further_tables.checked_members(causes, cause_origin, members)
    return Tables(
        buses,
        generators.set_index("name"),
        branches.set_index("name"),
        dc_lines.set_index("name"),
        availability,
        factor_table(raw.hourly_load, "hourly_load", most=LARGEST_LOAD_FACTOR),
        hourly_unavailability,
        further_tables.checked_unit_states(raw.unit_states, generators.set_index("name")),
        causes.set_index("name"),
        further_tables.checked_conditions(raw.conditions, equipment, taken=[*equipment, *nodes]),
        further_tables.checked_maintenance(raw.maintenance, equipment),
        storage.set_index("name"),
        demand_response.set_index("name"),
    )


def bus_fault_names(buses: pd.DataFrame) -> list[str]:
    return [f"S{label}" for label in buses.index]


def _check_outages(table: pd.DataFrame, origin: Origin, hourly_unavailability: pd.DataFrame) -> None:
    """A component with a profile and no unavailability of its own gets the profile's mean."""
    if "outage_profile" in table:
        named = _profiles(table["outage_profile"], origin, hourly_unavailability, "hourly_unavailability")
        is_idle = (named != "") & ~(outage_rates(table).unavailability > 0)
        table["outage_profile"] = named
        if is_idle.any():
            table.loc[is_idle, "forced_outage_rate"] = hourly_unavailability.mean()[named[is_idle]].to_numpy()
    check_outage_data(table, origin)


def factor_table(table: pd.DataFrame, title: str, most: float) -> pd.DataFrame:
    """Hourly factors as floats from 0 to `most`, a row an hour, with their stamps and years as the index."""
    if stamped := [name for name, cells in table.items() if cells.dtype.kind == "M" or name == "year"]:
        table = table.set_index(stamped, append=True)
    origin = Origin.of(table, title)
    factors = {}
    for name, cells in table.items():
        if str(name) in factors:
            raise InputError(f"{origin.source} has the column {name} twice. Keep one.")
        values = factors[str(name)] = as_numbers(cells, Column(str(name), "", required=True, least=0), origin)
        origin.refuse(
            values > most,
            str(name),
            values,
            f"{{}} is above {most:g}. Give factors, such as 0.8, or end the header in % for percentages"
            + (" or in MW for MW." if most > 1 else "."),
        )
    return pd.DataFrame(factors, clock_of(table) if factors else None)


def with_default_names(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """`table`, with the prefix and its row number in each empty name."""
    names = [name or f"{prefix}{row}" for row, name in enumerate(table["name"], 1)]
    table["name"] = pd.Series(names, table.index, dtype=object)
    return table


def _buses(raw: pd.DataFrame, hourly_unavailability: pd.DataFrame) -> pd.DataFrame:
    origin = Origin.of(raw, "buses")
    if not len(raw):
        raise InputError(f"{origin.source} has no rows. A system needs at least one bus.")
    refuse_beyond(len(raw), MOST_BUSES, origin.source, "buses")
    buses = typed_table(raw, columns.BUS_COLUMNS, origin)
    origin.refuse(buses["bus"].duplicated(), "bus", buses["bus"], "bus {} is listed twice. Keep one row.")
    origin.refuse(buses["vmin"] > buses["vmax"], "vmin", buses["vmin"], "{} is above vmax. Lower it.")
    _check_outages(buses, origin, hourly_unavailability)
    return buses.set_index("bus")


def _equipment(
    raw: pd.DataFrame, title: str, declared: Sequence[Column], prefix: str, buses: pd.DataFrame
) -> tuple[pd.DataFrame, Origin]:
    origin = Origin.of(raw, title)
    table = with_default_names(typed_table(raw, declared, origin), prefix)
    if "in_service" in table:
        status = typed_table(table[["in_service"]], [columns.IN_SERVICE], origin)["in_service"]
        problem = "a System holds only what is in service. Drop the row, or give the tables to load_case."
        origin.refuse(status <= 0, "in_service", status, problem)
    origin.refuse(table["name"].duplicated(), "name", table["name"], "the name {} is used twice. Rename one.")
    for end in (column.name for column in declared if column.kind == "bus"):
        table[end] = as_labelled(table[end], buses.index)
        unknown = ~table[end].isin(buses.index)
        origin.refuse(
            unknown, end, table[end], "there is no bus {}. Add it to the buses, or correct the cell."
        )
    if "to_bus" in table:
        loops = table["from_bus"] == table["to_bus"]
        origin.refuse(loops, "to_bus", table["to_bus"], "both ends are at bus {}. Correct one.")
    return table, origin


def _profiles(given: pd.Series, origin: Origin, hourly: pd.DataFrame, title: str) -> pd.Series:
    """Each row's profile, in the letter case of the hourly table."""
    spelt = {name.casefold(): name for name in hourly} | {name: name for name in hourly}
    profiles = pd.Series(
        [spelt.get(name) or spelt.get(name.casefold(), name) for name in given], dtype=object
    )
    origin.refuse(
        ~profiles.isin(["", *hourly.columns]),
        str(given.name),
        profiles,
        f"the {title} table has no column {{}}. Add its hourly factors there, or empty this cell.",
    )
    return profiles


def _one_row_a_unit(generators: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """A row with a count of n becomes the units NAME.1 to NAME.n."""
    count = generators["count"].to_numpy()
    origin.refuse(count % 1 != 0, "count", count, "{} is not a whole number. Enter one.")
    origin.refuse(
        np.cumsum(count) > MOST_UNITS,
        "count",
        count,
        f"{{}} makes over {MOST_UNITS:,} units, the most that is studied. Merge small ones.",
    )
    units = generators.loc[generators.index.repeat(count.astype(int))]
    serial = units.groupby(level=0).cumcount() + 1
    names = [
        name if many == 1 else f"{name}.{number}"
        for name, many, number in zip(units["name"], units["count"], serial, strict=True)
    ]
    units = units.drop(columns="count").reset_index(drop=True).assign(name=pd.Series(names, dtype=object))
    repeated = Origin(origin.source, origin.rows.repeat(count.astype(int)))
    repeated.refuse(units["name"].duplicated(), "name", names, "a count gives the name {} twice. Rename one.")
    return units


def _rename_clashes(table: pd.DataFrame, kind: str, buses: pd.DataFrame) -> None:
    """A component may not share its name with another column of a study's dataset."""
    clashes = table["name"].isin([*_RESERVED_NAMES, *(f"B{label}" for label in buses.index)])
    if clashes.any():
        warnings.warn(
            f"The names {listing(table.loc[clashes, 'name'])} are those of nodes for buses or loss, "
            f"so '{kind} ' is put before them.",
            ReliabilityWarning,
            stacklevel=2,
        )
        table.loc[clashes, "name"] = f"{kind} " + table.loc[clashes, "name"]
