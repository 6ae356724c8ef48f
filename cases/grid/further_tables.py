"""The checks on the optional tables, most of which refer to components by name."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from cases.errors import InputError, unknown_name
from cases.grid import further_columns as columns
from cases.grid.cells import Origin, spelt_alike, typed_table
from cases.grid.outage_rates import outage_rates

GROUPS = ("units", "branches", "all")  # what applies_to may hold beside names
# The column in which each table names components. Common causes come first, as the others may name them.
NAMING_COLUMNS = {
    "common_causes": "components",
    "unit_states": "name",
    "maintenance": "name",
    "conditions": "applies_to",
}
THREE_WINDING = "three-winding transformer"
_ROUNDING = 1e-9
_ROUNDED_BY_HAND = 2e-3  # three states of 0.333 are meant to add up to 1


def names_in(cell: str) -> list[str]:
    return [name.strip() for name in cell.split(";") if name.strip()]


def are_wholes(causes: pd.DataFrame) -> np.ndarray:
    """Which common causes are one physical thing, whose parts are branches that never fail by themselves."""
    return (causes["kind"] == THREE_WINDING).to_numpy() if "kind" in causes else np.zeros(len(causes), bool)


def without_names(tables: Mapping[str, pd.DataFrame], gone: Collection[str]) -> dict[str, pd.DataFrame]:
    """The four typed tables that refer to components, less all that they say of those that are `gone`.

    A row that is left with no names goes too, but for a condition's, which only loses its outage factor.
    """
    gone = set(gone)

    def kept(cells: pd.Series) -> pd.Series:
        names = ([cell] if cell in gone else names_in(cell) for cell in cells)
        rest = [";".join(name for name in each if name not in gone) for each in names]
        return pd.Series(rest, cells.index, dtype=object)

    changed = {}
    for title, column in NAMING_COLUMNS.items():
        table = tables[title].assign(**{column: kept(tables[title][column])})
        is_emptied = (table[column] == "") & (tables[title][column] != "")
        if title == "conditions":
            changed[title] = table.assign(outage_factor=table["outage_factor"].mask(is_emptied, 1.0))
        else:
            changed[title] = table[~is_emptied]
        if title == "common_causes":
            gone |= set(table.get("name", table.index)[is_emptied])
    return changed


def checked_unit_states(raw: pd.DataFrame, generators: pd.DataFrame) -> pd.DataFrame:
    origin = Origin.of(raw, "unit_states")
    table = typed_table(raw, columns.UNIT_STATE_COLUMNS, origin)
    units = _meant(table["name"], generators.index, origin, "name", "unit")
    copies = [len(each) for each in units]
    table = table.loc[table.index.repeat(copies)].reset_index(drop=True)
    table["name"] = pd.Series([name for each in units for name in each], dtype=object)
    origin, units_table = Origin(origin.source, origin.rows.repeat(copies)), generators.loc[table["name"]]

    available_mw = table["available_mw"]
    is_above = available_mw > units_table["pmax_mw"].to_numpy()
    origin.refuse(is_above, "available_mw", available_mw, "{} is above the unit's pmax_mw. Lower it.")
    is_repeated = table.duplicated(["name", "available_mw"])
    origin.refuse(is_repeated, "available_mw", available_mw, "the unit has the state {} twice. Keep one.")
    total = table.groupby("name")["probability"].cumsum() + np.nan_to_num(outage_rates(units_table)[0])
    problem = "with its full outage, the unit's probabilities add up to {}, which is over 1. Lower one."
    origin.refuse(total > 1 + _ROUNDING, "probability", total, problem)
    _refuse_no_duration(table, origin)
    return table


def checked_members(causes: pd.DataFrame, origin: Origin, equipment: Collection[str]) -> pd.Series:
    """The `components` column of the common causes, with every name known."""
    members = _meant(causes["components"], equipment, origin, "components", "component")
    origin.refuse([not each for each in members], "components", causes["components"], "{} names nothing.")
    return pd.Series([";".join(each) for each in members], dtype=object)


def checked_conditions(
    raw: pd.DataFrame, components: Collection[str], taken: Collection[str]
) -> pd.DataFrame:
    origin = Origin.of(raw, "conditions")
    table = typed_table(raw, columns.CONDITION_COLUMNS, origin)
    variable = table["variable"] = spelt_alike(table["variable"])
    probability = table["probability"]
    origin.refuse(
        variable.isin(list(taken)), "variable", variable, "{} is the name of something else. Rename it."
    )
    is_repeated = table.duplicated(["variable", "state"])
    origin.refuse(is_repeated, "state", table["state"], "the variable has the state {} twice. Keep one.")
    running, is_last = probability.groupby(variable).cumsum(), ~variable.duplicated(keep="last")
    problem = "the variable's probabilities add up to {}, which is over 1. Lower one."
    origin.refuse(running > 1 + _ROUNDED_BY_HAND, "probability", running, problem)
    problem = "the variable's probabilities add up to only {}. Add a row for the rest, such as 'normal'."
    origin.refuse(is_last & (running < 1 - _ROUNDED_BY_HAND), "probability", running, problem)
    factor = table["load_factor"]
    origin.refuse(factor > 10, "load_factor", factor, "{} is too large. Give a factor, such as 1.05.")
    _refuse_no_duration(table, origin)

    # The likeliest state's duration follows from the others', or theirs from its.
    is_likeliest = table.index.isin(probability.groupby(variable).idxmax())
    is_other, has_duration = ~is_likeliest & (probability > 0), table["mean_duration_h"].notna()
    is_begun = (is_other & has_duration).groupby(variable).transform("any").astype(bool)
    problem = "other states of the variable have a duration. Enter this one too, or none."
    origin.refuse(is_other & is_begun & ~has_duration, "mean_duration_h", table["mean_duration_h"], problem)

    known = [*components, *GROUPS]
    table["applies_to"] = pd.Series(
        [";".join(each) for each in _meant(table["applies_to"], known, origin, "applies_to", "component")],
        dtype=object,
    )
    return table


def checked_maintenance(raw: pd.DataFrame, equipment: Collection[str]) -> pd.DataFrame:
    origin = Origin.of(raw, "maintenance")
    table = typed_table(raw, columns.MAINTENANCE_COLUMNS, origin)
    for column in ("start_hour", "hours"):
        origin.refuse(table[column] % 1 != 0, column, table[column], "{} is not a whole number. Enter one.")
    names = _meant(table["name"], equipment, origin, "name", "component")
    table = table.loc[table.index.repeat([len(each) for each in names])].reset_index(drop=True)
    table["name"] = pd.Series([name for each in names for name in each], dtype=object)
    return table


def check_storage(storage: pd.DataFrame, origin: Origin) -> None:
    for column in ("charge_efficiency", "discharge_efficiency", "initial_share", "self_discharge_per_h"):
        problem = "{} is above 1. Is it a percentage? Then write {}% or divide by 100."
        origin.refuse(storage[column] > 1, column, storage[column], problem)
    for column in ("charge_efficiency", "discharge_efficiency"):
        origin.refuse(storage[column] == 0, column, storage[column], "it must be above 0. Empty means 1.")


def _refuse_no_duration(table: pd.DataFrame, origin: Origin) -> None:
    duration_h = table["mean_duration_h"]
    origin.refuse(duration_h == 0, "mean_duration_h", duration_h, "it must be above 0, or empty.")


def _meant(
    cells: pd.Series, known: Collection[str], origin: Origin, column: str, kind: str
) -> list[list[str]]:
    """The names in each cell. The name of a row with a count stands for all its units."""
    if not len(cells):
        return []
    loose: dict[str, list[str]] = {}
    for name in known:
        loose.setdefault(name.casefold(), []).append(name)
        if copy := re.fullmatch(r"(.+)\.\d+", name):
            loose.setdefault(copy[1].casefold(), []).append(name)
    exact, meant = set(known), []
    for position, cell in enumerate(cells):
        names: list[str] = []
        for name in [cell] if cell in exact else names_in(cell):
            if name not in exact and name.casefold() not in loose:
                raise InputError(f"{origin.cell(position, column)}: {unknown_name(kind, name, known)}")
            names += [name] if name in exact else loose[name.casefold()]
        meant.append(list(dict.fromkeys(names)))
    return meant
