"""What a reader hands over, and the steps that make a System of it whatever the format."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cases import columns
from cases.cells import Origin, typed_table
from cases.columns import Column
from cases.errors import counted, listing
from cases.system import System

IN_SERVICE = Column("in_service", "0 for an element that is left out", default=1)


@dataclass
class Draft:
    """A case as its file has it. A row whose `in_service` is 0 is left out of the System, and counted."""

    name: str
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    dc_lines: pd.DataFrame = field(default_factory=pd.DataFrame)
    availability: pd.DataFrame | None = None
    hourly_load: pd.DataFrame | None = None
    base_mva: float = 100.0
    notes: list[str] = field(default_factory=list)

    def system(self) -> System:
        """The elements in service. Default names count the file's rows, so G7 is always its seventh unit."""
        notes = list(self.notes)
        buses = _typed(self.buses, "buses", columns.BUS_COLUMNS)
        isolated = buses[buses["in_service"] <= 0]
        if len(isolated):
            notes.append(
                f"Left out {counted(len(isolated), 'isolated bus')} with {isolated['pd_mw'].sum():,.6g} MW "
                f"of load: {listing(isolated['bus'])}."
            )
        dead = isolated["bus"][~isolated["bus"].isin(buses["bus"][buses["in_service"] > 0])]
        units = _named(_typed(self.generators, "generators", columns.GENERATOR_COLUMNS), "G")
        branches = _named(_typed(self.branches, "branches", columns.BRANCH_COLUMNS), "L")
        dc_lines = _named(_typed(self.dc_lines, "dc_lines", columns.DC_LINE_COLUMNS), "DC")
        return System(
            buses[buses["in_service"] > 0].drop(columns="in_service"),
            _in_service(units, "unit", dead, notes),
            _in_service(branches, "branch", dead, notes),
            dc_lines=_in_service(dc_lines, "DC line", dead, notes),
            availability=self.availability,
            hourly_load=self.hourly_load,
            base_mva=self.base_mva,
            name=self.name,
            notes=notes,
        )


def _typed(table: pd.DataFrame, title: str, declared: tuple[Column, ...]) -> pd.DataFrame:
    origin = Origin.of(table, title)
    return origin.mark(typed_table(table, (*declared, IN_SERVICE), origin))


def _named(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    names = [name or f"{prefix}{row}" for row, name in enumerate(table["name"], 1)]
    return table.assign(name=np.array(names, dtype=object))


def _in_service(table: pd.DataFrame, kind: str, dead: pd.Series, notes: list[str]) -> pd.DataFrame:
    off = table["in_service"].to_numpy() <= 0
    ends = [end for end in ("bus", "from_bus", "to_bus") if end in table]
    stranded = ~off & np.any([table[end].isin(dead) for end in ends], axis=0)
    for left_out, reason in ((off, "out of service"), (stranded, "at an isolated bus")):
        if left_out.any():
            notes.append(
                f"Left out {counted(left_out.sum(), kind)} {reason}: {listing(table['name'][left_out])}."
            )
    return table[~off & ~stranded].drop(columns="in_service")
