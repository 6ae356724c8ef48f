"""Storage and demand response by ordinary linear programmes, in every hour, to check the engine against."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq, linprog
from small_systems import plain_ranks, random_system

_SLACK_MW = 2e-7


def stored_system(seed, awkward=False):
    """A small congested network with three stores and two programmes of demand response, and its load."""
    rng, system = np.random.default_rng(seed), random_system(seed, most_buses=5, awkward=awkward)
    buses, branches, rates = system.buses, system.branches, {"forced_outage_rate": 0.1, "mttr_h": 3.0}
    storage = {
        "bus": rng.choice(buses.index, 3),
        "power_mw": rng.uniform(3, 20, 3),
        "energy_mwh": rng.uniform(5, 60, 3),
        "charge_mw": rng.choice([np.nan, 4, 30], 3),
        "charge_efficiency": rng.choice([1, 0.8], 3),
        "discharge_efficiency": rng.choice([1, 0.9], 3),
        "initial_share": rng.choice([1, 1, 0.3, 0], 3),
        "self_discharge_per_h": rng.choice([0, 0.02 * (seed % 3 == 0)], 3),
        "inflow_mw": rng.choice([0, 0, 2], 3),
    }
    demand = {
        "bus": rng.choice(buses.index, 2),
        "power_mw": rng.uniform(2, 10, 2),
        "energy_mwh": rng.uniform(5, 30, 2),
        "payback_h": rng.integers(1, 6, 2),
    }
    system = system.replace(
        branches=branches.assign(x_pu=branches["x_pu"] * rng.uniform(0.9, 1.1, len(branches))),  # no ties
        storage=pd.DataFrame(storage | rates),
        demand_response=pd.DataFrame(demand | rates),
    )
    peak = min(system.arrays.pmax_mw.sum() / max(system.arrays.pd_mw.clip(min=0).sum(), 1), 4)
    return system, peak * (0.6 + 0.5 * np.sin(np.arange(24) / 2)) * rng.uniform(0.7, 1.1, 24)


class Hour:
    """Columns: shed by bus, given and taken by store, then units, DC lines, flows and angles."""

    def __init__(self, system, model, down, factor, store_bus):
        arrays, buses, units = system.arrays, len(system.arrays.pd_mw), len(system.arrays.pmax_mw)
        at_bus, self.buses, self.stores = np.eye(buses), buses, len(store_bus)
        is_in = ~down[units : units + len(arrays.tap)]
        branches, leaving = system.branches[is_in], (at_bus[arrays.from_bus] - at_bus[arrays.to_bus])[is_in]
        transfers, at_store = at_bus[arrays.dc_from_bus] - at_bus[arrays.dc_to_bus], at_bus[store_bus].T
        supply = np.hstack([at_bus, at_store, -at_store, at_bus[arrays.unit_bus].T, -transfers.T])
        self.demand_mw = arrays.pd_mw * factor
        self.rows, self.sides = np.hstack([supply, -leaving.T, np.zeros((buses, buses))]), self.demand_mw
        if model == "copperplate":
            self.rows, self.sides = self.rows.sum(axis=0, keepdims=True), [self.demand_mw.sum()]
        if model == "dc":
            law = [np.zeros((len(leaving), supply.shape[1])), -np.diag(branches["x_pu"] / 100), leaving]
            self.rows = np.vstack([self.rows, np.hstack(law)])
            self.sides = np.r_[self.sides, np.deg2rad(branches["shift_deg"])]
        self.capacity_mw = arrays.pmax_mw * ~down[:units]
        self.others = [
            *((0, each) for each in self.capacity_mw),
            *zip(arrays.dc_min_mw, arrays.dc_max_mw, strict=True),
            *((-each, each) if each else (None, None) for each in branches["rating_mva"]),
            *[(None, None)] * buses,
        ]

    def best(self, shed, given, taken, *objectives):
        """Within these (least, most), minimise each objective in turn. None if there is no way."""
        shed = (shed[0] + self.demand_mw.clip(max=0), shed[1])  # a negative load may be turned down
        ends = [np.concatenate([each[end] for each in (shed, given, taken)]) for end in (0, 1)]
        bounds, rows, most = [*zip(*ends, strict=True), *self.others], [], []
        for shed_cost, given_cost, taken_cost in objectives:
            parts = (
                shed_cost * (self.demand_mw > 0),
                *(each + 0 * given[0] for each in (given_cost, taken_cost)),
            )
            cost = np.r_[np.concatenate(parts), np.zeros(len(self.others))]
            result = linprog(cost, rows or None, most or None, self.rows, self.sides, bounds)
            if not result.success:
                return None
            rows, most = [*rows, cost], [*most, result.fun + _SLACK_MW]
        shed_mw, given_mw, taken_mw, _ = np.split(result.x, np.cumsum([self.buses, self.stores, self.stores]))
        return shed_mw.clip(min=0), given_mw * (given_mw > 1e-6), taken_mw


def levelled(total_mw, priority, slope, most_mw, tiers):
    """Those of the highest priority take their part first, until they are level with the next."""
    parts = np.zeros(len(priority))
    for tier in tiers:

        def part(level, tier=tier):
            return np.clip(slope * (priority - level), 0, most_mw * tier)

        rest_mw = min(max(total_mw - parts.sum(), 0), part(-1e4).sum())
        parts += part(
            brentq(lambda level, mw=rest_mw: part(level).sum() - mw, -1e4, 1e4, xtol=1e-13, maxiter=999)
        )
    return parts


def _weights(priority, is_demand, sign):
    order = np.lexsort((sign * np.arange(len(priority)), -sign * priority.round(6), is_demand))
    return np.where(is_demand, 100, 1) * (1 + 0.01 * np.sqrt(np.argsort(order) + np.pi))


def plain_period(system, model, load, downs):
    """MW shed in each hour, and the MWh that each store has for it, under `priority` shedding."""
    table = pd.concat([system.storage, system.demand_response])
    is_demand, bus = table["payback_h"].notna().to_numpy(), system.buses.index.get_indexer(table["bus"])
    power, energy, payback_h = (
        table[name].to_numpy(float) for name in ("power_mw", "energy_mwh", "payback_h")
    )
    take = table["charge_mw"].fillna(table["payback_mw"]).fillna(table["power_mw"]).to_numpy(float)
    into, out, share = (
        table[name].fillna(1).to_numpy(float)
        for name in ("charge_efficiency", "discharge_efficiency", "initial_share")
    )
    decay, inflow = (table[name].fillna(0).to_numpy(float) for name in ("self_discharge_per_h", "inflow_mw"))
    held, due, none = energy * share, np.zeros(len(table)), np.zeros(len(table))
    sheds, helds = [], []
    for now, (factor, names) in enumerate(zip(load, downs, strict=True)):
        down, is_up = np.isin(system.components, names), ~table.index.isin(names)
        hour, held = Hour(system, model, down, factor, bus), held * (1 - decay) + inflow
        helds.append(np.minimum(held, energy))
        load_mw, hours_left = hour.demand_mw.clip(min=0), held * out / power
        can_give, can_take = (
            np.minimum(power, held * out) * is_up,
            np.clip((energy - held) / into, 0, take) * is_up,
        )
        free_mw = load_mw.copy()
        for each in np.flatnonzero(is_demand):
            can_give[each] = min(can_give[each], free_mw[bus[each]])
            free_mw[bus[each]] -= can_give[each]

        ranks = plain_ranks(system, down[: len(system.arrays.unavailability)], "priority")

        def shedding(given_mw, hour=hour, load_mw=load_mw, ranks=ranks):
            most_mw = (load_mw - np.bincount(bus, given_mw * is_demand, len(load_mw))).clip(min=0)
            fixed = (given_mw * is_demand, given_mw)
            return hour.best((0 * load_mw, most_mw), fixed, (none, none), (1, 0, 0), (ranks, 0, 0))[0]

        short_mw = hour.demand_mw.sum() - hour.capacity_mw.sum()
        given_mw = levelled(short_mw, hours_left, power, can_give, (~is_demand, is_demand))
        shed_mw = shedding(given_mw)
        if shed_mw.sum() > max(short_mw - given_mw.sum(), 0) + 1e-6:
            costs = (1, 0, 0), (0, _weights(hours_left, is_demand, 1), 0)
            given_mw = hour.best((0 * load_mw, load_mw), (none, can_give), (none, none), *costs)[1]
            shed_mw = shedding(given_mw)

        can_take, priority = can_take * (given_mw == 0), np.where(is_demand, -due, -hours_left)
        slope, spare_mw = (
            np.where(is_demand, take, power / (into * out)),
            given_mw.sum() + shed_mw.sum() - short_mw,
        )
        taken_mw = levelled(spare_mw, priority, slope, can_take, (is_demand, ~is_demand))
        settled = (0 * shed_mw, shed_mw + 1e-8), (given_mw * is_demand, given_mw)
        if taken_mw.any() and not hour.best(*settled, (taken_mw, taken_mw), (0, 0, 0)):
            taken_mw = hour.best(*settled, (none, can_take), (0, 0, -_weights(priority, is_demand, -1)))[2]

        due = np.where(held >= energy - 1e-6, np.minimum(now + payback_h, len(load) - 1), due)
        held = np.clip(held + taken_mw * into - given_mw / out, 0, energy)
        is_overdue = is_demand & (now >= due)
        sheds.append(shed_mw.sum() + (energy - held) @ is_overdue)
        held = np.where(is_overdue, energy, held)
    return np.array(sheds), np.where(is_demand, energy - np.array(helds), helds)


def engine_and_plain(study, load, period):
    """Both as (hours, 1 + stores): the MW shed, then the MWh held or owed."""
    hours = study.replay(period)
    shed_mw, held_mwh = plain_period(study.system, study.model, load, hours["down"].str.split(";"))
    return hours.filter(regex="shed_mw|_mwh").to_numpy(), np.c_[shed_mw, held_mwh]
