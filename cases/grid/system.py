"""The immutable description of a power system."""

import copy
import html
import math
import numbers
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, ReliabilityWarning, counted, listing, unknown_name
from cases.grid.cells import as_bus_label, as_labelled
from cases.grid.clocks import HOURLY_TABLES, has_clock
from cases.grid.columns import OUTAGE_COLUMNS
from cases.grid.events import Events
from cases.grid.further_tables import GROUPS, are_wholes, names_in
from cases.grid.outage_rates import OutageRates, outage_rates
from cases.grid.validation import Tables, bus_fault_names, validated


@dataclass(frozen=True)
class Arrays:
    """What the models compute with: read-only, in table order, with buses as positions."""

    pd_mw: NDArray[np.float64]
    unit_bus: NDArray[np.int64]
    pmax_mw: NDArray[np.float64]
    from_bus: NDArray[np.int64]
    to_bus: NDArray[np.int64]
    tap: NDArray[np.float64]  # 1 for a line
    limit_mw: NDArray[np.float64]  # inf where unlimited
    dc_from_bus: NDArray[np.int64]
    dc_to_bus: NDArray[np.int64]
    dc_min_mw: NDArray[np.float64]  # never above 0, as a DC line can always be turned off
    dc_max_mw: NDArray[np.float64]  # never below 0
    unavailability: NDArray[np.float64]  # of the units and branches; NaN where the data does not say
    repair_rate_per_h: NDArray[np.float64]

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.flags.writeable = False


class System:
    """Buses, units and branches with their outage data. A System never changes.

    `availability` holds hourly factors for the units that name a `profile`. `hourly_load` is the case's own
    load profile, used by `load="case"`. Hourly tables that are indexed by time are paired by time.
    `notes` say what a reader left out, and `assumptions` are repeated
    by every result. The tables from `unit_states` on are optional; the docs' page on file formats has their
    columns.

    >>> import pandas as pd
    >>> System(
    ...     buses=pd.DataFrame({"bus": [1, 2], "pd_mw": [0, 30]}),
    ...     generators=pd.DataFrame({"bus": [1], "pmax_mw": 20, "count": 2, "forced_outage_rate": 0.05}),
    ...     branches=pd.DataFrame({"from_bus": [1], "to_bus": 2, "x_pu": 0.1, "forced_outage_rate": 0.001}),
    ... ).components
    ['G1.1', 'G1.2', 'L1']
    """

    def __init__(
        self,
        buses: pd.DataFrame,
        generators: pd.DataFrame,
        branches: pd.DataFrame | None = None,
        *,
        dc_lines: pd.DataFrame | None = None,
        availability: pd.DataFrame | None = None,
        hourly_load: pd.DataFrame | None = None,
        base_mva: float = 100.0,
        name: str = "system",
        notes: Iterable[str] = (),
        assumptions: Iterable[str] = (),
        unit_states: pd.DataFrame | None = None,
        common_causes: pd.DataFrame | None = None,
        conditions: pd.DataFrame | None = None,
        maintenance: pd.DataFrame | None = None,
        storage: pd.DataFrame | None = None,
        demand_response: pd.DataFrame | None = None,
        hourly_unavailability: pd.DataFrame | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        if not (isinstance(base_mva, numbers.Real) and 0 < base_mva < math.inf):
            raise InputError(f"base_mva must be a positive number, such as 100, not {base_mva!r}.")
        given = (
            buses,
            generators,
            branches,
            dc_lines,
            availability,
            hourly_load,
            hourly_unavailability,
            unit_states,
            common_causes,
            conditions,
            maintenance,
            storage,
            demand_response,
        )
        self._tables: Tables = validated(
            Tables(*(pd.DataFrame() if table is None else table for table in given))
        )
        self._facts: dict[str, Any] = {
            "base_mva": float(base_mva),
            "name": str(name),
            "notes": tuple(notes),
            "assumptions": tuple(assumptions),
            "warnings": tuple(warnings),
        }

    def __setattr__(self, attribute: str, value: object) -> None:
        if not attribute.startswith("_"):
            raise AttributeError("A System never changes. Make another with replace() or without().")
        super().__setattr__(attribute, value)

    @property
    def buses(self) -> pd.DataFrame:
        """A copy of the bus table, by bus label."""
        return self._tables.buses.copy()

    @property
    def generators(self) -> pd.DataFrame:
        """A copy of the unit table, by name."""
        return self._tables.generators.copy()

    @property
    def branches(self) -> pd.DataFrame:
        """A copy of the branch table, by name."""
        return self._tables.branches.copy()

    @property
    def dc_lines(self) -> pd.DataFrame:
        """A copy of the table of controllable, lossless transfers, by name."""
        return self._tables.dc_lines.copy()

    @property
    def availability(self) -> pd.DataFrame:
        """Hourly factors of capacity, a column for each `profile` that a unit names."""
        return self._tables.availability.reset_index(drop=True)

    @property
    def hourly_load(self) -> pd.DataFrame:
        """The case's own hourly load factors; empty if it has none."""
        return self._tables.hourly_load.reset_index(drop=True)

    @property
    def hourly_unavailability(self) -> pd.DataFrame:
        """Unavailability by the hour, a column for each `outage_profile` that a component names."""
        return self._tables.hourly_unavailability.reset_index(drop=True)

    @property
    def unit_states(self) -> pd.DataFrame:
        """A copy of the table of the units' partial states."""
        return self._tables.unit_states.copy()

    @property
    def common_causes(self) -> pd.DataFrame:
        """A copy of the table of events that take out several components at once, by name."""
        return self._tables.common_causes.copy()

    @property
    def conditions(self) -> pd.DataFrame:
        """A copy of the table of conditions such as the weather, a row for each state."""
        return self._tables.conditions.copy()

    @property
    def maintenance(self) -> pd.DataFrame:
        """A copy of the table of planned outages."""
        return self._tables.maintenance.copy()

    @property
    def storage(self) -> pd.DataFrame:
        """A copy of the table of stores, by name."""
        return self._tables.storage.copy()

    @property
    def demand_response(self) -> pd.DataFrame:
        """A copy of the table of load that may wait, by name."""
        return self._tables.demand_response.copy()

    @property
    def base_mva(self) -> float:
        """The base of the per-unit values."""
        return self._facts["base_mva"]

    @property
    def name(self) -> str:
        """What results call this system."""
        return self._facts["name"]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader left out or changed."""
        return self._facts["notes"]

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What every result must repeat, such as the use of typical outage data."""
        return self._facts["assumptions"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the reader left out or guessed that may change a result."""
        return self._facts.get("warnings", ())

    @property
    def components(self) -> list[str]:
        """The names of all that can fail: units in table order, then branches.

        After them come the DC lines, bus faults, common causes, stores and demand response that can fail.
        """
        return list(self.events.names[: self.events.components])

    @property
    def unavailability(self) -> pd.Series:
        """Each component's probability of being down, by name; NaN where there is no outage data."""
        return pd.Series(self.events.unavailability, self.components, name="unavailability", copy=True)

    @cached_property
    def events(self) -> Events:
        """Internal: the components and partial states, as the bits of a state."""
        return Events.of(self._tables)

    @cached_property
    def arrays(self) -> Arrays:
        """Internal: the tables as the arrays that the models and methods compute with."""
        buses, units, branches, dc_lines = self._tables[:4]
        position = buses.index.get_indexer
        rates = OutageRates(
            *map(np.concatenate, zip(outage_rates(units), outage_rates(branches), strict=True))
        )
        return Arrays(
            pd_mw=buses["pd_mw"].to_numpy(copy=True),
            unit_bus=position(units["bus"]),
            pmax_mw=units["pmax_mw"].to_numpy(copy=True),
            from_bus=position(branches["from_bus"]),
            to_bus=position(branches["to_bus"]),
            tap=np.where(branches["tap"] > 0, branches["tap"], 1.0),
            limit_mw=np.where(branches["rating_mva"] > 0, branches["rating_mva"], np.inf),
            dc_from_bus=position(dc_lines["from_bus"]),
            dc_to_bus=position(dc_lines["to_bus"]),
            dc_min_mw=np.minimum(dc_lines["pmin_mw"].to_numpy(), 0),
            dc_max_mw=np.maximum(dc_lines["pmax_mw"].to_numpy(), 0),
            **rates._asdict(),
        )

    def replace(self, **changes: Any) -> "System":
        """A new System with some of the constructor's arguments changed.

        >>> import bayesnet_rel as br
        >>> rbts = br.load_case("rbts")
        >>> rbts.replace(buses=rbts.buses.assign(pd_mw=20), name="even")
        <System even: 6 buses, 11 units, 9 branches; 120 MW of load, 240 MW of capacity>
        """
        arguments = self._tables._asdict() | self._facts
        for argument in changes.keys() - arguments.keys():
            raise unknown_name("argument", argument, arguments)
        for title in changes.keys() & HOURLY_TABLES:  # new values for the same hours keep their stamps
            old, new = arguments[title], changes[title]
            if (
                isinstance(new, pd.DataFrame)
                and len(new) == len(old)
                and has_clock(old)
                and not has_clock(new)
            ):
                changes[title] = new.set_axis(old.index)
        return System(**(arguments | changes))

    def without(self, *names: str | Iterable[str]) -> "System":
        """A new System that lacks these components, stores or DC lines. The others keep their names.

        >>> import bayesnet_rel as br
        >>> br.load_case("rbts").without("G1", "L8").components[-2:]
        ['L7', 'L9']
        """
        tables = self._tables._asdict()
        by_name = [title for title, table in tables.items() if table.index.name == "name"]
        known = dict.fromkeys(
            [*self.components, *(name for title in by_name for name in tables[title].index)]
        )
        listed = [name for each in names for name in (each if pd.api.types.is_list_like(each) else [each])]
        for name in listed:
            if not isinstance(name, str) or name not in known:
                raise unknown_name("component", name, known)
        gone: set[Any] = set(listed)
        wholes = self._tables.common_causes  # a three-winding transformer goes with its windings
        for cell in wholes["components"][wholes.index.isin(gone) & are_wholes(wholes)]:
            gone |= set(names_in(cell))
        not_grid = gone - set(self.events.names[: len(self.arrays.unavailability)])

        def kept(cell: str) -> str:
            return ";".join(name for name in names_in(cell) if name not in gone or name in GROUPS)

        causes = self.common_causes.assign(components=lambda table: table["components"].map(kept))
        gone |= set(causes.index[causes["components"] == ""])
        changes = {title: tables[title].drop(index=list(gone), errors="ignore") for title in by_name}
        changes["dc_lines"] = tables["dc_lines"].drop(index=list(not_grid), errors="ignore")
        changes["common_causes"] = causes.drop(index=list(gone), errors="ignore")
        changes |= {
            title: tables[title][~tables[title]["name"].isin(gone)]
            for title in ("unit_states", "maintenance")
        }
        conditions, buses = self.conditions, self.buses
        applies_to = conditions["applies_to"].map(kept)
        conditions.loc[(applies_to == "") & (conditions["applies_to"] != ""), "outage_factor"] = 1.0
        is_sound = np.isin(
            bus_fault_names(buses), list(not_grid & set(self.components) - set(tables["storage"].index))
        )
        for column in buses.columns.intersection(["outage_profile", *(each.name for each in OUTAGE_COLUMNS)]):
            buses[column] = buses[column].mask(is_sound)
        return quietly_replaced(
            self, **changes, buses=buses, conditions=conditions.assign(applies_to=applies_to)
        )

    def _summary(self) -> str:
        arrays = self.arrays
        lacking = int(np.isnan(self.events.unavailability).sum())
        return (
            f"{counted(len(arrays.pd_mw), 'bus')}, {counted(len(arrays.pmax_mw), 'unit')}, "
            f"{counted(len(arrays.tap), 'branch')}; "
            f"{arrays.pd_mw.clip(min=0).sum():,.7g} MW of load, {arrays.pmax_mw.sum():,.7g} MW of capacity"
            + (f"; {counted(lacking, 'component')} without outage data" if lacking else "")
        )

    def __repr__(self) -> str:
        return f"<System {self.name}: {self._summary()}>"

    def _repr_html_(self) -> str:
        remarks = "".join(f"<br><small>{html.escape(text)}</small>" for text in self.assumptions + self.notes)
        return f"<p><b>System {html.escape(self.name)}</b>: {self._summary()}{remarks}</p>"


def quietly_replaced(system: System, **changes: Any) -> System:
    """`system.replace`, without the warnings that were given when `system` was made."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        return system.replace(**changes)


def clocked_table(system: System, title: str) -> pd.DataFrame:
    """An hourly table with its stamps and weather years as the index. It must not be changed."""
    return getattr(system._tables, title)


def with_warnings(system: System, texts: Iterable[str]) -> System:
    """`system` with more `warnings`. Its tables are not checked again."""
    warned = copy.copy(system)
    warned._facts = system._facts | {"warnings": tuple(dict.fromkeys([*system.warnings, *texts]))}
    return warned


def component_positions(system: System, names: Iterable[str]) -> list[int]:
    """Where these components stand in a state."""
    position = {name: index for index, name in enumerate(system.components)}
    positions = []
    for name in names:
        if not isinstance(name, str) or name not in position:
            raise unknown_name("component", name, position)
        positions.append(position[name])
    return positions


def bus_position(labels: pd.Index, bus: object) -> int:
    """Where a bus stands among `labels`, whether it is given as 13 or "13"."""
    label = as_bus_label(bus)
    if (
        label not in labels
        and (label := as_labelled(pd.Series([label], dtype=object), labels)[0]) not in labels
    ):
        raise unknown_name("bus", bus, labels)
    return int(labels.get_loc(label))


def require_system(system: object) -> System:
    """`system`, or the error for someone who passed a case's name instead."""
    if not isinstance(system, System):
        raise InputError(f"system must be a System, not {type(system).__name__}. Make one with load_case().")
    return system


def require_unavailability(system: System) -> NDArray[np.float64]:
    """Every component's unavailability, or the error that says how to supply it."""
    unavailability = require_system(system).events.unavailability
    lacking = np.array(system.components, dtype=object)[np.isnan(unavailability)]
    if len(lacking):
        raise InputError(
            f"{system.name} has no outage data for {listing(lacking)}. Write a table to fill in with "
            '`bayesnet-rel template CASE` and pass it as outages= (--outages), or use outages="typical".'
        )
    return unavailability
