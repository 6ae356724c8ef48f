"""PRAS files. Regions become buses and lines become DC lines, so that power is routed as in PRAS."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing
from cases.grid.cells import as_bus_label
from cases.readers import series
from cases.readers.draft import Draft
from cases.readers.power_flow import bound_unlimited, name_apart, stacked
from cases.readers.pras import chains
from cases.readers.pras.layout import Contents, Group, is_pras, read_contents
from cases.tables.text import has_suffix

DESCRIPTION = "a PRAS .pras file"

_KNOWN_OF_DEMAND = {"borrowcapacity", "paybackcapacity", "energycapacity", "allowablepaybackperiod"}
_KNOWN_OF_DEMAND |= {"failureprobability", "repairprobability"}


def recognises(case: object) -> bool:
    return has_suffix(case, ".pras") or (has_suffix(case, ".h5", ".hdf5") and is_pras(Path(str(case))))


def read(path: Path) -> Draft:
    return _Reading(read_contents(path), path).draft


def _chosen(group: Group, chosen: np.ndarray) -> Group:
    core = group.core[chosen].reset_index(drop=True)
    return Group(core, {name: values[:, chosen] for name, values in group.series.items()})


class _Reading:
    """Gathers the rows of each table, and the buses that have to be added."""

    def __init__(self, contents: Contents, path: Path) -> None:
        groups, self.step_h, self.start = contents.groups, contents.step_h, contents.start
        regions = groups["regions"].core["name"]
        draft = self.draft = Draft(
            path.stem, pd.DataFrame({"bus": regions.map(as_bus_label)}), pd.DataFrame()
        )
        for title, group in groups.items():
            named = group.core.filter(like="region").to_numpy().ravel()
            if unknown := sorted(set(named) - set(regions)):
                raise InputError(
                    f"{path}: {title} names the region {listing(unknown)}, which it lacks. Add it."
                )
        if self.step_h < 1:
            draft.warnings.append(series.averaging_warning(str(path), self.step_h))
        self.rows: dict[str, list[pd.DataFrame]] = {"generators": [], "dc_lines": [], "storage": []}
        self.new_buses: list[str] = []
        injections = series.add_hourly_load(draft, self.hourly(groups["regions"], "load"))
        self.add_units(groups["generators"], groups["generators"].series["capacity"])
        self.add_stores(groups["storages"])
        self.add_generator_stores(groups["generatorstorages"])
        self.add_lines(groups["lines"], groups["interfaces"])
        self.rows["generators"].append(injections)
        self.rows["demand_response"] = [self.demand_response(groups["demandresponses"])]
        self.rows["buses"] = [draft.buses, pd.DataFrame({"bus": self.new_buses, "pd_mw": 0.0})]
        for title, parts in self.rows.items():
            setattr(draft, title, stacked(f"{path}, {title}", *parts))
        if self.new_buses:
            draft.notes.append(
                f"Added {counted(len(self.new_buses), 'bus')} without load, to hold the limit of an "
                f"interface or a plant, which the copperplate model does not see: {listing(self.new_buses)}."
            )
        name_apart(draft)
        bound_unlimited(draft)

    def hourly(self, group: Group, values: str | np.ndarray) -> pd.DataFrame:
        values = group.series[values] if isinstance(values, str) else values
        table = series.by_the_hour(pd.DataFrame(values, columns=group.core["name"].tolist()), self.step_h)
        return table.set_axis(pd.date_range(self.start, periods=len(table), freq="h"))

    def steady(self, group: Group, values: str | np.ndarray, what: str, off: np.ndarray | bool) -> np.ndarray:
        """Steps in which a thing is `off` do not count."""
        values = group.series[values] if isinstance(values, str) else values
        table = pd.DataFrame(np.where(off, np.nan, values), columns=group.core["name"].tolist())
        return series.steady(self.draft, table, what)

    def things(self, group: Group, off: np.ndarray | bool = False, is_unit: bool = False) -> pd.DataFrame:
        """Names and outage data. In steps in which a thing is `off`, for want of any capacity, it is down."""
        failure, repair = group.series["failureprobability"], group.series["repairprobability"]
        down = chains.unavailability_by_step(failure, repair)
        can_fail = down.any(axis=0)
        down = np.where(off & ~np.all(off, axis=0 if np.ndim(off) else None), 1.0, down)
        varies = (down != down[0]).any(axis=0)
        rate = np.where(varies, down.mean(axis=0), down[0])
        renewal = failure + repair
        table = pd.DataFrame(
            {
                "name": group.core["name"],
                "category": group.core["category"],
                "forced_outage_rate": np.where((rate > 0) | is_unit, rate, np.nan),
                "mttr_h": chains.repair_time_h(renewal.mean(axis=0) * can_fail, rate, self.step_h),
            }
        )
        if varies.any():
            hourly = self.hourly(_chosen(group, varies), down[:, varies])
            table.loc[varies, "outage_profile"] = series.add_outage_profiles(self.draft, hourly)
        is_inexact = can_fail & ((np.ptp(renewal, axis=0) > 1e-9) | (renewal[0] > 1 + 1e-9))
        if is_inexact.any():
            self.draft.warnings.append(
                f"{self.draft.name}: the chances of failure and repair change with time, or add up to over "
                f"1, for {listing(table['name'][is_inexact])}. Every hour's unavailability is kept, but the "
                "lengths of outages follow the mean chances."
            )
        return table.assign(bus=group.core["region"]) if "region" in group.core else table

    def add_units(self, group: Group, capacity_mw: np.ndarray) -> None:
        pmax_mw, profile = series.add_profiles(self.draft, self.hourly(group, capacity_mw))
        units = self.things(group, is_unit=True).rename(columns={"category": "technology"})
        self.rows["generators"].append(units.assign(pmax_mw=pmax_mw, profile=profile))

    def add_stores(self, group: Group, **columns: np.ndarray) -> None:
        off = (group.series["chargecapacity"] == 0) & (group.series["dischargecapacity"] == 0)
        charging, discharging, kept = (
            self.steady(group, f"{name}efficiency", f"a store's {name} efficiency", False)
            for name in ("charge", "discharge", "carryover")
        )
        stores = self.things(group, off).assign(
            power_mw=self.steady(group, "dischargecapacity", "a store's MW", off) * (discharging > 0),
            charge_mw=self.steady(group, "chargecapacity", "a store's charging MW", off) * (charging > 0),
            energy_mwh=self.steady(group, "energycapacity", "a store's MWh", False),
            charge_efficiency=np.where(charging > 0, charging, 1),
            discharge_efficiency=np.where(discharging > 0, discharging, 1),
            self_discharge_per_h=1 - kept ** (1 / self.step_h),
            initial_share=0.0,
            **columns,
        )
        self.rows["storage"].append(stores)

    def add_generator_stores(self, group: Group) -> None:
        """Each as the simplest thing that does the same: a unit, a store with inflow, or a bus of its own."""
        given = group.series
        inflow, out, back = given["inflow"], given["gridinjectioncapacity"], given["gridwithdrawalcapacity"]
        charge, discharge = given["chargecapacity"], given["dischargecapacity"]
        can_store = charge.any(axis=0) & discharge.any(axis=0) & given["energycapacity"].any(axis=0)
        is_unit = ~np.asarray(can_store)
        self.add_units(_chosen(group, is_unit), np.minimum(inflow, out)[:, is_unit])
        if is_unit.any():
            self.draft.notes.append(
                "Took generator-stores that cannot charge or discharge as units that follow their inflow: "
                f"{listing(group.core['name'][is_unit])}."
            )
        is_lossless = (given["chargeefficiency"] == 1) & (given["dischargeefficiency"] == 1)
        is_reservoir = (discharge >= out) & (charge >= inflow + back) & (is_lossless | (inflow == 0))
        is_reservoir = is_reservoir.all(axis=0) & ~is_unit
        limited = Group(group.core, given | {"dischargecapacity": out, "chargecapacity": back})
        reservoirs = _chosen(limited, is_reservoir)
        inflow_mw, profile = series.add_profiles(self.draft, self.hourly(reservoirs, "inflow"))
        self.add_stores(reservoirs, inflow_mw=inflow_mw, inflow_profile=profile)
        self.add_hybrids(_chosen(group, ~is_unit & ~is_reservoir))

    def add_hybrids(self, group: Group) -> None:
        """A unit and a store behind a connection, which is the component that fails."""
        core, given = group.core, group.series
        plants = core["name"] + " plant"
        self.new_buses += plants.tolist()
        self.add_transfers(group, plants, core["region"], "gridinjectioncapacity", "gridwithdrawalcapacity")
        sound = given | {"failureprobability": np.zeros_like(given["inflow"])}
        self.add_units(
            Group(core.assign(name=core["name"] + " inflow", region=plants), sound), given["inflow"]
        )
        self.add_stores(Group(core.assign(name=core["name"] + " store", region=plants), sound))

    def add_transfers(self, group: Group, start: pd.Series, end: pd.Series, forth: str, back: str) -> None:
        off = (group.series[forth] == 0) & (group.series[back] == 0)
        lines = self.things(group, off).assign(
            from_bus=start,
            to_bus=end,
            pmax_mw=self.steady(group, forth, "a limit in MW", off),
            pmin_mw=0.0 - self.steady(group, back, "a backward limit in MW", off),
        )
        self.rows["dc_lines"].append(lines.drop(columns="bus", errors="ignore"))

    def add_lines(self, lines: Group, interfaces: Group) -> None:
        """An interface that is tighter than its lines is a line in series with them all."""
        ways = ("forwardcapacity", "backwardcapacity")
        ends = lines.core[["region_from", "region_to"]].to_numpy(copy=True)
        is_tight = np.zeros(len(interfaces.core), dtype=bool)
        pairs = interfaces.core.assign(
            name=[f"{a} to {b}" for a, b in interfaces.core.to_numpy()], category=""
        )
        for place, (start, end, name, _) in enumerate(pairs.to_numpy()):
            along, against = (ends == [start, end]).all(axis=1), (ends == [end, start]).all(axis=1)
            for way, other in (ways, ways[::-1]):
                limit_mw = interfaces.series[way][:, place]
                if along.sum() + against.sum() == 1:
                    own = lines.series[way if along.any() else other]
                    own[:, along | against] = np.minimum(own[:, along | against], limit_mw[:, None])
                total_mw = lines.series[way][:, along].sum(axis=1) + lines.series[other][:, against].sum(
                    axis=1
                )
                is_tight[place] |= (total_mw > limit_mw).any()
            if is_tight[place]:
                self.new_buses.append(name)
                ends[along, 0] = ends[against, 1] = name
        self.add_transfers(lines, pd.Series(ends[:, 0]), pd.Series(ends[:, 1]), *ways)
        never = np.zeros_like(interfaces.series[ways[0]])
        sound = interfaces.series | {"failureprobability": never, "repairprobability": never}
        tight = _chosen(Group(pairs.assign(name=pairs["name"].map("interface {}".format)), sound), is_tight)
        self.add_transfers(
            tight, tight.core["region_from"], pairs["name"][is_tight].reset_index(drop=True), *ways
        )

    def demand_response(self, group: Group) -> pd.DataFrame:
        given = group.series
        off = (given["borrowcapacity"] == 0) & (given["paybackcapacity"] == 0)
        for name in sorted(given.keys() - _KNOWN_OF_DEMAND):
            if (matters := (given[name] != name.endswith("efficiency")).any(axis=0)).any():
                self.draft.warnings.append(
                    f"{self.draft.name}: left out the {name} of the demand response "
                    f"{listing(group.core['name'][matters])}, of up to "
                    f"{given['borrowcapacity'][:, matters].max(axis=0).sum():,.6g} MW."
                )
        may_borrow = given["allowablepaybackperiod"] > 0
        return self.things(group, off).assign(
            power_mw=self.steady(group, given["borrowcapacity"] * may_borrow, "the MW that may wait", off),
            payback_mw=self.steady(group, "paybackcapacity", "the MW that may be paid back", off),
            energy_mwh=self.steady(group, "energycapacity", "the MWh that may wait", off),
            payback_h=self.steady(group, "allowablepaybackperiod", "the payback time", off) * self.step_h,
        )
