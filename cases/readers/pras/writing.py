"""A system as a PRAS file."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing, warn
from cases.grid.outage_rates import HOURS_PER_YEAR
from cases.grid.system import System, require_unavailability
from cases.grid.technology import technologies
from cases.hours.timeline import Load, Timeline
from cases.readers.pras import chains
from cases.readers.pras.layout import Contents, Group, is_pras, write_contents
from cases.saved import StrPath, atomic_file

_ANY_START = pd.Timestamp("2001-01-01", tz="UTC")  # a Monday, in a year of 8,760 hours


def write_pras(system: System, path: StrPath, *, load: Load | None = None) -> None:
    """Write `system` for PRAS: each bus is a region, and each branch a line with its rating either way.

    `load` is as for `assess`; by default the case's own hourly load, or else its fixed load. A warning names
    whatever the format cannot hold. An existing file is replaced only if it is a PRAS file.

    >>> import tempfile, warnings, bayesnet_rel as br
    >>> with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    ...     br.write_pras(br.load_case("rbts"), f"{folder}/rbts.pras", load="rts")
    ...     br.load_case(f"{folder}/rbts.pras").hourly_load.shape
    (8736, 5)
    """
    require_unavailability(system)
    if Path(path).is_file() and Path(path).stat().st_size and not is_pras(Path(path)):
        raise InputError(f"{path} exists and is not a PRAS file. Choose another name, or delete it first.")
    timeline = Timeline.of(system, ("case" if len(system.hourly_load) else 1.0) if load is None else load)
    writing = _Writing(system, timeline)
    start = _ANY_START if timeline.stamps is None else timeline.stamps[0]
    contents = Contents(start if start.tz else start.tz_localize("UTC"), 1.0, writing.groups())
    for loss in writing.losses():
        warn(f"{path}: {loss}")
    with atomic_file(path) as file:
        write_contents(file, contents)


class _Writing:
    def __init__(self, system: System, timeline: Timeline) -> None:
        self.system, self.timeline = system, timeline
        is_fixed = timeline.hours == 1 and timeline.period_h == HOURS_PER_YEAR
        self.hour = np.zeros(int(HOURS_PER_YEAR), dtype=int) if is_fixed else np.arange(timeline.hours)
        self.position = {name: place for place, name in enumerate(system.components)}

    def groups(self) -> dict[str, Group]:
        system, timeline = self.system, self.timeline
        units, labels = system.generators, system.buses.index
        load_mw = system.arrays.pd_mw * timeline.load_factors[self.hour][:, timeline.load_column]
        capacity_mw = system.arrays.pmax_mw * timeline.unit_factors[self.hour][:, timeline.unit_column]
        feeds = system.arrays.pd_mw < 0
        injections = pd.DataFrame({"bus": labels[feeds]}, [f"injection at {bus}" for bus in labels[feeds]])
        sources = pd.concat([units[["bus"]].assign(category=technologies(units)), injections])
        return {
            "regions": Group(pd.DataFrame({"name": labels}), {"load": load_mw.clip(min=0)}),
            "generators": self.group(sources, "unit", capacity=np.c_[capacity_mw, -load_mw[:, feeds]]),
            **self.stores(),
            **self.lines(),
        }

    def group(self, table: pd.DataFrame, category: str, **values: pd.Series | np.ndarray | float) -> Group:
        """Maintenance is a capacity of 0, and what has no repair time is drawn anew every hour."""
        system, events = self.system, self.system.events
        shape = (len(self.hour), len(table))
        down, renewal_per_h, is_there = np.zeros(shape), np.full(len(table), np.inf), np.ones(shape, bool)
        profiles = pd.DataFrame(self.timeline.unavailability, columns=system.hourly_unavailability.columns)
        for column, name in enumerate(table.index):
            if (place := self.position.get(name)) is not None:
                rate, profile = events.unavailability[place], events.outage_profile[place]
                down[:, column] = profiles[profile].to_numpy() if profile else rate
                if events.component_repair_per_h[place] > 0:
                    renewal_per_h[column] = events.component_repair_per_h[place] / (1 - rate)
        hour = self.timeline.hour_of_year[self.hour]
        for name, start, hours in system.maintenance[["name", "start_hour", "hours"]].to_numpy():
            is_there[np.ix_((hour >= start) & (hour < start + hours), table.index == name)] = False
        series = {name: np.broadcast_to(np.asarray(each, float), shape) for name, each in values.items()}
        for name in series:
            if name.endswith("capacity") and name != "energycapacity":
                series[name] = np.where(is_there, series[name], 0.0)
        series["failureprobability"], series["repairprobability"] = chains.hourly_chances(down, renewal_per_h)
        core = table.rename(columns={"bus": "region", "from_bus": "region_from", "to_bus": "region_to"})
        given = core.get("category", pd.Series("", core.index)).fillna("")
        return Group(core.assign(name=core.index, category=given.where(given != "", category)), series)

    def stores(self) -> dict[str, Group]:
        storage, programmes = self.system.storage, self.system.demand_response
        storage["charge_mw"] = storage["charge_mw"].fillna(storage["power_mw"])
        factors = self.timeline.inflow_factors
        groups = {}
        for title, table in (
            ("storages", storage[storage["inflow_mw"] == 0]),
            ("generatorstorages", storage[storage["inflow_mw"] > 0]),
        ):
            values = {
                "chargecapacity": table["charge_mw"],
                "dischargecapacity": table["power_mw"],
                "energycapacity": table["energy_mwh"],
                "chargeefficiency": table["charge_efficiency"],
                "dischargeefficiency": table["discharge_efficiency"],
                "carryoverefficiency": 1 - table["self_discharge_per_h"],
            }
            if title == "generatorstorages":
                share = 1 if factors is None else factors[:, storage.index.get_indexer(table.index)]
                values |= {
                    "inflow": table["inflow_mw"].to_numpy() * share,
                    "chargecapacity": np.ceil(table["charge_mw"]) + np.ceil(table["inflow_mw"]),
                    "gridwithdrawalcapacity": table["charge_mw"],
                    "gridinjectioncapacity": table["power_mw"],
                }
            groups[title] = self.group(table, "storage", **values)
        groups["demandresponses"] = self.group(
            programmes,
            "demand response",
            borrowcapacity=programmes["power_mw"],
            paybackcapacity=programmes["payback_mw"].fillna(programmes["power_mw"]),
            energycapacity=programmes["energy_mwh"],
            allowablepaybackperiod=programmes["payback_h"].clip(upper=len(self.hour)),
            borrowefficiency=1.0,
            paybackefficiency=1.0,
            borrowedenergyinterest=0.0,
        )
        return groups

    def lines(self) -> dict[str, Group]:
        system, arrays = self.system, self.system.arrays
        ends = ["from_bus", "to_bus"]
        table = pd.concat(
            [system.branches[ends].assign(category="AC"), system.dc_lines[ends].assign(category="DC")]
        )
        if (twice := table.index.duplicated()).any():  # a DC line that cannot fail may share a name
            table.index = table.index.where(~twice, table.index + " (DC)")
        forward_mw, backward_mw = (
            np.r_[arrays.limit_mw, arrays.dc_max_mw],
            np.r_[arrays.limit_mw, -arrays.dc_min_mw],
        )
        lines = self.group(table, "", forwardcapacity=forward_mw, backwardcapacity=backward_mw)
        places = np.c_[np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]]
        pairs = system.buses.index.to_numpy()[np.unique(np.sort(places, axis=1), axis=0)]
        unlimited = np.full((len(self.hour), len(pairs)), np.inf)
        limits = {"forwardcapacity": unlimited, "backwardcapacity": unlimited}
        return {
            "lines": lines,
            "interfaces": Group(pd.DataFrame(pairs, None, ["region_from", "region_to"]), limits),
        }

    def losses(self) -> list[str]:
        system, events = self.system, self.system.events
        names, storage = np.array(system.components, dtype=object), system.storage
        losses = [
            f"{what}: {listing(found)}."
            for what, found in (
                ("partial states are left out, for", system.unit_states["name"].unique()),
                ("common causes are left out", system.common_causes.index),
                ("bus faults are left out", names[events.of_kind("bus_fault")]),
                ("conditions are left out", system.conditions["variable"].unique()),
                ("PRAS starts every store empty, unlike", storage.index[storage["initial_share"] > 0]),
                (
                    "without a repair time, outages are independent from hour to hour, for",
                    names[np.isnan(events.component_repair_per_h)],
                ),
                (
                    "PRAS takes the weather years as one period, end to end",
                    [name for name, _ in self.timeline.years] * (len(self.timeline.years) > 1),
                ),
            )
            if len(found)
        ]
        if len(system.branches):
            losses.append(
                f"PRAS routes power freely within the ratings, so the reactances of "
                f"{counted(len(system.branches), 'branch')} are left out."
            )
        return losses
