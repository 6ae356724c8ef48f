"""What a reader hands over, and the steps that make a System of it whatever the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cases import limits
from cases.errors import counted, listing, warn
from cases.grid import columns, further_columns
from cases.grid.cells import Origin, as_labelled, typed_table
from cases.grid.clocks import clock_of
from cases.grid.columns import IN_SERVICE, Column
from cases.grid.further_tables import NAMING_COLUMNS, without_names
from cases.grid.system import System, quietly_replaced
from cases.grid.validation import with_default_names
from cases.hours.availability import profile_sizes_mw, read_factors, with_profiles
from cases.hours.loads import read_load
from cases.hours.pairing import times_of
from cases.hours.profile import Profile
from cases.readers.further import with_start_hours
from cases.readers.outage_table import Outages, with_outages

_LEFT_OUT = Column("left_out", "why the reader leaves the element out", "text")


@dataclass
class Draft:
    """A case as its file has it.

    A row is left out of the System, and counted in a note, if its `in_service` is 0 or its `left_out` holds
    a reason, worded to follow "Left out 3 units". That holds for stores and demand response too, and the
    other tables forget what is left out. `warnings` are for what is left out or guessed and may change a
    result: each is raised as a ReliabilityWarning.
    """

    name: str
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    dc_lines: pd.DataFrame = field(default_factory=pd.DataFrame)
    availability: pd.DataFrame | Profile | None = None
    hourly_load: Profile | None = None
    outages: list[Any] = field(default_factory=list)
    picks: Mapping[str, str] = field(default_factory=dict)  # the header to read, for some of our columns
    base_mva: float = 100.0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    hourly_unavailability: pd.DataFrame | Profile | None = None
    unit_states: pd.DataFrame = field(default_factory=pd.DataFrame)
    common_causes: pd.DataFrame = field(default_factory=pd.DataFrame)
    conditions: pd.DataFrame = field(default_factory=pd.DataFrame)
    maintenance: pd.DataFrame = field(default_factory=pd.DataFrame)
    storage: pd.DataFrame = field(default_factory=pd.DataFrame)
    demand_response: pd.DataFrame = field(default_factory=pd.DataFrame)

    def system(self, outages: Outages | None = None, profiles: Mapping[str, object] | None = None) -> System:
        """The elements in service. Default names count the file's rows, so G7 is always its seventh unit."""
        limits.refuse_beyond(len(self.buses), limits.MOST_BUSES, self.name, "buses")
        limits.refuse_beyond(len(self.generators), limits.MOST_UNITS, self.name, "units")
        limits.refuse_beyond(len(self.branches), limits.MOST_BRANCHES, self.name, "branches")
        for text in self.warnings:
            warn(text)
        notes = list(self.notes)
        buses = _typed(self.buses, "buses", columns.BUS_COLUMNS)
        is_live = buses.pop("in_service") > 0
        dead = buses[~is_live & ~buses["bus"].isin(buses["bus"][is_live])]
        if len(dead):
            notes.append(
                f"Left out {counted(len(dead), 'isolated bus')} with {dead['pd_mw'].sum():,.6g} MW of load: "
                f"{listing(dead['bus'])}."
            )
        kept, left_out, gone = {}, [], set()
        for title, kind, prefix, declared in (
            ("generators", "unit", "G", columns.GENERATOR_COLUMNS),
            ("branches", "branch", "L", columns.BRANCH_COLUMNS),
            ("dc_lines", "DC line", "DC", columns.DC_LINE_COLUMNS),
            ("storage", "store", "ST", further_columns.STORAGE_COLUMNS),
            ("demand_response", "demand response programme", "DR", further_columns.DEMAND_RESPONSE_COLUMNS),
        ):
            if not len(raw := getattr(self, title)) and title != "generators":
                continue
            table = with_default_names(_typed(raw, title, (*declared, _LEFT_OUT)), prefix)
            for end in table.columns.intersection(["bus", "from_bus", "to_bus"]):
                table[end] = as_labelled(table[end], pd.Index(buses["bus"]))
            reasons = _reasons(table, dead["bus"])
            for reason in filter(None, pd.unique(reasons)):
                names = table["name"][reasons == reason]
                notes.append(f"Left out {counted(len(names), kind)} {reason}: {listing(names)}.")
            kept[title] = table[reasons == ""].drop(columns=["in_service", "left_out"])
            gone |= set(table["name"][reasons != ""])
            if title in ("generators", "branches"):
                left_out.append(table[reasons != ""])
        gone -= {name for table in kept.values() for name in table["name"]} if gone else set()
        availability, unavailability = self.availability, self.hourly_unavailability
        if isinstance(availability, Profile):
            size_mw = profile_sizes_mw(kept["generators"], kept.get("storage"))
            availability = read_factors(availability, "availability", size_mw)
        if profiles:
            kept["generators"], availability = with_profiles(
                kept["generators"], kept.get("storage"), availability, profiles
            )
        if isinstance(unavailability, Profile):
            unavailability = read_factors(unavailability, "hourly_unavailability", {})
        dated = self.maintenance if "start" in self.maintenance else None  # it needs the load's stamps
        named = replace(
            self, maintenance=self.maintenance[: 0 if dated is not None else None]
        )._naming_tables(gone)
        system = System(
            buses[is_live],
            **kept,
            **named,
            availability=availability,
            hourly_unavailability=unavailability,
            assumptions=self.assumptions,
            base_mva=self.base_mva,
            name=self.name,
            notes=notes,
        )
        changes: dict[str, Any] = {}
        if self.hourly_load is not None:
            changes["hourly_load"], _, said = read_load(system, self.hourly_load, "")
            changes["notes"] = (*notes, *[f"Read the hourly load{said}."] * bool(said))
        if dated is not None:
            hourly = (each for each in (changes.get("hourly_load"), availability) if each is not None)
            plans, assumed = with_start_hours(dated, times_of(clock_of(next(hourly, dated))))
            changes |= {"maintenance": plans[~plans["name"].isin(gone)] if "name" in plans else plans}
            changes["assumptions"] = (*self.assumptions, *assumed)
        system = quietly_replaced(system, **changes) if changes else system
        given = outages if isinstance(outages, list | tuple) else [outages]
        return with_outages(system, [*self.outages, *given], left_out, self.picks)

    def _naming_tables(self, gone: set[str]) -> dict[str, pd.DataFrame]:
        tables = {title: getattr(self, title) for title in NAMING_COLUMNS}
        if not gone:
            return tables
        for title, raw in tables.items():
            origin = Origin.of(raw, title)
            tables[title] = origin.mark(typed_table(raw, further_columns.FURTHER_COLUMNS[title], origin))
        with_default_names(tables["common_causes"], "CC")
        return without_names(tables, gone)


def _typed(table: pd.DataFrame, title: str, declared: tuple[Column, ...]) -> pd.DataFrame:
    origin = Origin.of(table, title)
    return origin.mark(typed_table(table, (*declared, IN_SERVICE), origin))


def _reasons(table: pd.DataFrame, dead: pd.Series) -> np.ndarray:
    """Why each row is left out; empty for those that stay."""
    ends = [end for end in ("bus", "from_bus", "to_bus") if end in table]
    reasons = table["left_out"].to_numpy(dtype=object, copy=True)
    reasons[np.any([table[end].isin(dead) for end in ends], axis=0)] = "at an isolated bus"
    reasons[table["in_service"].to_numpy() <= 0] = "out of service"
    return reasons
