"""The table of candidates, and the system that any set of them makes."""

import os
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.grid import columns, further_columns
from cases.grid.cells import Origin, typed_table
from cases.grid.changes import stacked, with_tables
from cases.grid.columns import Column
from cases.grid.outage_rates import outage_rates
from cases.grid.system import System, quietly_replaced, require_system
from cases.hours.timeline import Timeline
from cases.tables.table import TableSource, read_table

_TABLES = {"unit": "generators", "branch": "branches", "storage": "storage"}
_COLUMNS_OF = {
    "unit": columns.GENERATOR_COLUMNS,
    "branch": columns.BRANCH_COLUMNS,
    "storage": further_columns.STORAGE_COLUMNS,
}
_OWN_COLUMNS = (
    Column("name", "the candidate's name", "text", required=True),
    Column("cost", "what it costs, in the budget's unit", required=True, least=0),
    Column("kind", "unit, branch, storage or rating", "text", required=True),
)
_RATING_COLUMNS = (
    Column("branch", "the name of the branch that is uprated", "text", required=True),
    Column("rating_mva", "its new rating", required=True, least=0, may_be_infinite=True),
)
_NUMBER = "candidate"  # a column that follows each row into the system's tables


class Candidates:
    """`table` has each one's `kind`, `cost` and `what`, by name. A set holds their positions."""

    def __init__(self, system: System, source: TableSource, needs_costs: bool = True) -> None:
        raw = read_table(source, _headers(), title="candidates")
        self._system, origin = require_system(system), Origin.of(raw, "candidates")
        if not len(raw):
            raise InputError(f"{origin.source} has no rows. Add one for each candidate.")
        table = typed_table(raw if needs_costs else raw.assign(cost=0.0), _OWN_COLUMNS, origin)
        names, kind = table["name"], table["kind"].str.lower()
        origin.refuse(names.duplicated(), "name", names, "the name {} is used twice. Rename one.")
        problem = "{} is no kind of candidate. Enter unit, branch, storage or rating."
        origin.refuse(~kind.isin([*_TABLES, "rating"]), "kind", table["kind"], problem)

        def rows_of(wanted: str, declared: Collection[Column]) -> pd.DataFrame:
            rows = table.loc[kind == wanted, table.columns.intersection([each.name for each in declared])]
            rows = rows.assign(**{_NUMBER: rows.index})
            return Origin(origin.source, origin.rows[rows.index]).mark(rows)

        self._ratings = _checked_ratings(rows_of("rating", _RATING_COLUMNS), system)
        given = {title: rows_of(each, _COLUMNS_OF[each]) for each, title in _TABLES.items()}
        hourly = {title: getattr(system, title) for title in ("availability", "hourly_unavailability")}
        alone = System(system.buses[["pd_mw"]], **given, **hourly)
        self._added = {title: getattr(alone, title) for title in given}
        taken = {
            *system.components,
            *system.dc_lines.index,
            *system.storage.index,
            *system.demand_response.index,
        }
        for title, rows in self._added.items():
            where = Origin(origin.source, origin.rows[rows[_NUMBER].to_numpy(int)])
            problem = f"{{}} is the name of something in {system.name}. Rename it."
            where.refuse(rows.index.isin(taken), "name", rows.index, problem)
            problem = "{} has no outage data. Enter its forced_outage_rate, or 0 if it never fails."
            is_unknown = np.isnan(outage_rates(rows).unavailability) & (title != "storage")
            where.refuse(is_unknown, "forced_outage_rate", rows.index, problem)
        self.table = table[["name", "cost"]].assign(kind=kind, what=self._descriptions()).set_index("name")
        self.everything = self.system(range(len(table)))

    def system(self, chosen: Collection[int]) -> System:
        """With all the checks of a System."""
        names = self.table.index[sorted(chosen)]
        name = self._system.name + (
            f" with {len(names)} more" if len(names) > 3 else "".join(f" + {n}" for n in names)
        )
        return quietly_replaced(self._system, **self._tables(chosen), name=name)

    def quickly(self, chosen: Collection[int], base: System, timeline: Timeline) -> tuple[System, Timeline]:
        """The same added to `base`, which may have more conditions. `timeline` is that of `everything`."""
        units = len(base.arrays.pmax_mw)
        is_built = np.r_[np.ones(units, dtype=bool), self._added["generators"][_NUMBER].isin(chosen)]
        return with_tables(base, **self._tables(chosen)), replace(
            timeline, unit_column=timeline.unit_column[is_built]
        )

    def _tables(self, chosen: Collection[int]) -> dict[str, pd.DataFrame]:
        tables = {}
        for title, rows in self._added.items():
            if (is_built := rows[_NUMBER].isin(chosen)).any():
                tables[title] = stacked(getattr(self._system, title), rows[is_built].drop(columns=_NUMBER))
        if len(ratings := self._ratings[self._ratings[_NUMBER].isin(chosen)]):
            branches = tables["branches"] = tables.get("branches", self._system.branches)
            highest = ratings.groupby("branch")["rating_mva"].max()
            branches.loc[highest.index, "rating_mva"] = highest
        return tables

    def _descriptions(self) -> pd.Series:
        texts = {}
        for number, rows in self._added["generators"].groupby(_NUMBER):
            texts[number] = f"{rows['pmax_mw'].sum():g} MW at bus {rows['bus'].iloc[0]}"
        for each in self._added["branches"].itertuples():
            texts[each.candidate] = f"line from bus {each.from_bus} to {each.to_bus}"
        for each in self._added["storage"].itertuples():
            texts[each.candidate] = f"{each.power_mw:g} MW, {each.energy_mwh:g} MWh at bus {each.bus}"
        for each in self._ratings.itertuples():
            texts[each.candidate] = f"{each.branch} rated {each.rating_mva:g} MVA"
        return pd.Series(texts)


def changed(base: System, other: System | TableSource) -> System:
    """`other`, or `base` with all that this table adds."""
    if isinstance(other, System):
        return other
    if not isinstance(other, pd.DataFrame | str | os.PathLike):
        raise InputError(f"other must be a System, or a table of what is added, not {type(other).__name__}.")
    return Candidates(base, other, needs_costs=False).everything


def _headers() -> list[Column]:
    """Other spellings would be ambiguous among the kinds, but for those of the outage data."""
    declared = [*_OWN_COLUMNS, *_RATING_COLUMNS, *(each for kind in _COLUMNS_OF.values() for each in kind)]
    by_name = {each.name: replace(each, spellings="") for each in reversed(declared)}
    return list((by_name | {each.name: each for each in columns.OUTAGE_COLUMNS}).values())


def _checked_ratings(raw: pd.DataFrame, system: System) -> pd.DataFrame:
    origin = Origin.of(raw, "candidates")
    table = typed_table(raw, _RATING_COLUMNS, origin)
    place, rating_mva = system.branches.index.get_indexer(table["branch"]), table["rating_mva"]
    origin.refuse(
        place < 0, "branch", table["branch"], f"{system.name} has no branch {{}}. Correct the name."
    )
    table["rating_mva"] = rating_mva.where(rating_mva > 0, np.inf)
    problem = "{} is not above the branch's present rating. Enter the new rating, not the increase."
    origin.refuse(table["rating_mva"] <= system.arrays.limit_mw[place], "rating_mva", rating_mva, problem)
    return table
