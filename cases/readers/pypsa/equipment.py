"""PyPSA's components as a system's tables. Only the electric buses are kept."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import listing
from cases.grid.cells import as_bus_label
from cases.readers import series
from cases.readers.draft import Draft
from cases.readers.power_flow import OUTAGE_DATA, in_mw, netting_warnings, split_circuits, stacked
from cases.readers.pypsa.network import Network

_ELECTRIC = re.compile(r"(?i)|ac|dc|elec\w*|power|(low|medium|high)[ _]voltage|[lmh]v")
_SHEDDING = re.compile(r"(?i)load|.*(shed|unserved|lost.load|voll\b).*")


def draft_of(network: Network) -> Draft:
    draft, tables = network.draft, network.tables
    buses, links = tables["buses"], tables["links"]
    wired = [
        bus for kind in ("lines", "transformers") for end in ("bus0", "bus1") for bus in tables[kind][end]
    ]
    is_electric = buses["carrier"].map(lambda carrier: bool(_ELECTRIC.fullmatch(carrier))) | buses.index.isin(
        wired
    )
    is_electric |= not is_electric.any()
    tanks = _tanks(network, is_electric, wired)
    electric = buses.index[is_electric].difference(list(tanks), sort=False)
    own = buses.loc[electric]
    is_placed = own[["x", "y"]].to_numpy().any()
    draft.buses = pd.DataFrame(
        {
            "bus": electric.map(as_bus_label),
            "base_kv": own["v_nom"],
            "area": own.get("country", ""),
            "in_service": 1,
        }
        | ({"map_x": own["x"], "map_y": own["y"]} if is_placed else {})
    ).reset_index(drop=True)
    injections = _add_load(network, electric)
    is_tank = links["bus0"].isin(list(tanks)) | links["bus1"].isin(list(tanks))
    starts, ends = (links[end].isin(electric) for end in ("bus0", "bus1"))
    for title, parts in {
        "generators": [
            _generators(network, electric),
            _plants(network, links[ends & ~starts & ~is_tank]),
            injections,
        ],
        "branches": [_branches(network, kind) for kind in ("lines", "transformers")],
        "dc_lines": [_transfers(network, links[starts & ends])],
        "storage": [_storage_units(network, electric), _stores(network, electric, tanks)],
    }.items():
        setattr(draft, title, stacked(f"{draft.name}, {title}", *parts))
    draft.branches = split_circuits(draft.branches)
    defaults = {"in_service": 1.0, "pmin_mw": 0.0, "pg_base_mw": np.nan, "vset_pu": 1.0}
    for column, default in (defaults | {"qmin_mvar": -np.inf, "qmax_mvar": np.inf}).items():
        draft.generators[column] = draft.generators.get(
            column, pd.Series(default, draft.generators.index)
        ).fillna(default)
    draws = links[starts & ~ends & ~is_tank]
    _warn(network, draws, draws["size"], "left out {} of links that feed other sectors")
    if len(processes := tables.get("processes", ())):
        _warn(network, processes, processes["size"], "left out {} of processes")
    if len(electric) + len(tanks) < len(buses):
        others = buses.index.difference([*electric, *tanks], sort=False)
        draft.notes.append(
            f"Left out the buses of other carriers, and all that stands at them: {listing(others)}."
        )
    return draft


def _warn(network: Network, table: pd.DataFrame, mw: pd.Series, what: str) -> None:
    if (counts := table["in_service"] & (mw != 0)).any():
        text = what.format(in_mw(mw[counts].sum()))
        network.draft.warnings.append(f"{network.draft.name}: {text}: {listing(table.index[counts])}.")


def _rows(table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """Names, status and any outage data that the user has added."""
    common = {"name": table.index, "in_service": table["in_service"]}
    rows = pd.DataFrame(
        common | {name: table[name] for name in OUTAGE_DATA if name in table} | columns, table.index
    )
    return rows.assign(
        **{end: rows[end].map(as_bus_label) for end in ("bus", "from_bus", "to_bus") if end in rows}
    )


def _tanks(network: Network, is_electric: pd.Series, wired: list[str]) -> dict[str, str]:
    """The buses that only hold energy for one electric bus, each with that bus."""
    tables = network.tables
    links, stores = (tables[kind][tables[kind]["in_service"]] for kind in ("links", "stores"))
    supplied = {*wired, *tables["generators"]["bus"], *tables["storage_units"]["bus"]}
    tanks: dict[str, str] = {}
    for bus in stores["bus"].unique():
        fed = set(links["bus1"][links["bus0"] == bus]) | set(links["bus0"][links["bus1"] == bus])
        fed = {each for each in fed if is_electric.get(each, False)}
        has_own_load = is_electric[bus] and bus in set(tables["loads"]["bus"])
        if len(fed) == 1 and bus not in supplied and not has_own_load and not fed & tanks.keys():
            tanks[bus] = fed.pop()
    return tanks


def _add_load(network: Network, electric: pd.Index) -> pd.DataFrame:
    draft, loads, shunts = network.draft, network.tables["loads"], network.tables["shunt_impedances"]
    loads, shunts = loads[loads["in_service"]], shunts[shunts["in_service"]]
    mw = network.by_snapshot("loads", "p_set", loads.index) * -loads["sign"]
    is_kept = loads["bus"].isin(electric)
    _warn(network, loads[~is_kept], mw.max()[~is_kept], "left out {} of load of other carriers")
    draft.warnings += netting_warnings(loads["bus"][is_kept], mw.mean()[is_kept])

    def by_bus(values: Any, table: pd.DataFrame) -> Any:
        return values.groupby(table["bus"]).sum().reindex(electric, fill_value=0.0)

    total_mw = by_bus(mw.T, loads).T + by_bus(shunts["g_pu"] * -shunts["sign"], shunts)
    mvar = network.by_snapshot("loads", "q_set", loads.index).max() * -loads["sign"]
    draft.buses["qd_mvar"] = by_bus(mvar, loads).to_numpy()
    draft.buses["bs_mvar"] = by_bus(shunts["b_pu"], shunts).to_numpy()
    if len(total_mw) > 1:
        return series.add_hourly_load(draft, network.hourly(total_mw))
    draft.buses["pd_mw"] = total_mw.to_numpy()[0]
    return pd.DataFrame()


def _generators(network: Network, electric: pd.Index) -> pd.DataFrame:
    table = network.tables["generators"]
    table = table[table["bus"].isin(electric)]
    sheds = table["carrier"].map(lambda carrier: bool(_SHEDDING.fullmatch(carrier)))
    sheds |= table.index.str.contains(r"(?i)shedding|\bload$|\bvoll\b|unserved")
    _warn(
        network,
        table[sheds],
        (table["size"] * table["sign"])[sheds],
        "left out {} of generators that stand for lost load",
    )
    table = table[~sheds]
    _warn(network, table, table["size"] * np.isfinite(table["e_sum_max"]), "left out the energy limits of {}")
    size_mw = table["size"].clip(upper=1e12) * table["sign"]
    most, least = (
        network.by_snapshot("generators", limit, table.index) * size_mw for limit in ("p_max_pu", "p_min_pu")
    )
    pmax_mw, profile = series.add_profiles(network.draft, network.hourly(np.maximum(most, least)))
    return _rows(
        table,
        bus=table["bus"],
        pmax_mw=np.where(np.isinf(table["size"]) & (pmax_mw > 0), np.inf, pmax_mw),
        pmin_mw=np.minimum(most, least).min(),
        profile=profile,
        pg_base_mw=network.by_snapshot("generators", "p_set", table.index).iloc[0] * table["sign"],
        technology=table["carrier"],
        left_out=np.where((most != 0).any() | (least != 0).any(), "", "that can give nothing"),
    )


def _plants(network: Network, links: pd.DataFrame) -> pd.DataFrame:
    """A link from a fuel's bus is a unit, and is rated by the fuel that it takes."""
    most, efficiency = (
        network.by_snapshot("links", name, links.index) for name in ("p_max_pu", "efficiency")
    )
    pmax_mw, profile = series.add_profiles(network.draft, network.hourly(most * efficiency * links["size"]))
    _warn(
        network,
        links,
        pd.Series(pmax_mw, links.index),
        "took {} of links from other carriers as units that never lack fuel",
    )
    unbuilt = np.where(links["size"] > 0, "", "that can give nothing")
    return _rows(
        links,
        bus=links["bus1"],
        pmax_mw=pmax_mw,
        profile=profile,
        technology=links["carrier"],
        left_out=unbuilt,
    )


def _branches(network: Network, kind: str) -> pd.DataFrame:
    """PyPSA's per-unit values are on 1 MVA. Direct current divides by resistance."""
    table, base_mva = network.tables[kind], network.draft.base_mva
    is_direct = table["bus0"].map(network.tables["buses"]["carrier"]) == "DC"
    share = network.steady(kind, "s_max_pu", table.index)
    is_unbuilt = (table["s_nom_extendable"] & (table["size"] == 0) & network.is_solved()) | (share == 0)
    return _rows(
        table,
        from_bus=table["bus0"],
        to_bus=table["bus1"],
        x_pu=table["x_pu"].mask(is_direct, table["r_pu"]) * base_mva,
        r_pu=table["r_pu"] * base_mva,
        b_pu=table["b_pu"] / base_mva,
        rating_mva=table["size"] * share,
        tap=table.get("tap_ratio", 0.0),
        shift_deg=table.get("phase_shift", 0.0),
        length_km=table.get("length", np.nan),
        parallel=table["num_parallel"],
        in_service=table["in_service"] & ~is_unbuilt,
    )


def _transfers(network: Network, links: pd.DataFrame) -> pd.DataFrame:
    most, least, efficiency = (
        network.steady("links", name, links.index) for name in ("p_max_pu", "p_min_pu", "efficiency")
    )
    _warn(
        network,
        links,
        (links["size"] * most * (1 - efficiency)).fillna(0),
        "left out up to {} of losses in links",
    )
    limits = {"pmax_mw": links["size"] * most * efficiency, "pmin_mw": links["size"] * least}
    return _rows(
        links,
        from_bus=links["bus0"],
        to_bus=links["bus1"],
        **{name: mw.fillna(0) for name, mw in limits.items()},
    )


def _storage_units(network: Network, electric: pd.Index) -> pd.DataFrame:
    table = network.tables["storage_units"]
    table = table[table["bus"].isin(electric)]
    most, least, charging, discharging, loss = (
        network.steady("storage_units", name, table.index)
        for name in ("p_max_pu", "p_min_pu", "efficiency_store", "efficiency_dispatch", "standing_loss")
    )
    inflow = network.hourly(network.by_snapshot("storage_units", "inflow", table.index))
    inflow_mw, profile = series.add_profiles(network.draft, inflow)
    energy_mwh = table["size"] * table["max_hours"]
    return _rows(
        table,
        bus=table["bus"],
        power_mw=table["size"] * most * (discharging > 0),
        charge_mw=table["size"] * -least.clip(upper=0) * (charging > 0),
        energy_mwh=energy_mwh,
        charge_efficiency=charging.where(charging > 0),
        discharge_efficiency=discharging.where(discharging > 0),
        self_discharge_per_h=loss,
        initial_share=(table["state_of_charge_initial"] / energy_mwh)
        .clip(0, 1)
        .mask(table["cyclic_state_of_charge"], 1),
        inflow_mw=inflow_mw,
        inflow_profile=profile,
        optional=1,
    )


def _stores(network: Network, electric: pd.Index, tanks: dict[str, str]) -> pd.DataFrame:
    """Only the links to its bus limit a store's power. Several stores share them by their size."""
    table, links = network.tables["stores"], network.tables["links"]
    table, links = table[table["bus"].isin([*electric, *tanks])], links[links["in_service"]]
    most, least, loss = (
        network.steady("stores", name, table.index) for name in ("e_max_pu", "e_min_pu", "standing_loss")
    )
    energy_mwh = table["size"] * (most - least)
    held_mwh = table["e_initial"] - table["size"] * least
    rows = _rows(
        table,
        bus=table["bus"].replace(tanks),
        power_mw=np.inf,
        charge_mw=np.inf,
        energy_mwh=energy_mwh,
        self_discharge_per_h=loss,
        initial_share=(held_mwh / energy_mwh).clip(0, 1).mask(table["e_cyclic"], 1),
        optional=1,
    )
    for tank, bus in tanks.items():
        inward, outward = (
            links[(links["bus0"] == a) & (links["bus1"] == b)] for a, b in ((bus, tank), (tank, bus))
        )
        is_here = table["bus"] == tank
        share = (energy_mwh / energy_mwh[is_here & table["in_service"]].sum()).fillna(1)[is_here]
        drawn_mw, stored_mw, back_out_mw = _through(network, inward)
        taken_mw, given_mw, back_in_mw = _through(network, outward)
        rows.loc[is_here, "charge_mw"] = (drawn_mw + back_in_mw) * share
        rows.loc[is_here, "power_mw"] = (given_mw + back_out_mw) * share
        rows.loc[is_here, "charge_efficiency"] = min(stored_mw / drawn_mw, 1) if stored_mw else 1.0
        rows.loc[is_here, "discharge_efficiency"] = min(given_mw / taken_mw, 1) if given_mw else 1.0
    return rows


def _through(network: Network, links: pd.DataFrame) -> tuple[float, float, float]:
    """The most MW that enter these links, that then leave them, and that may flow backward."""
    most, least, efficiency = (
        network.steady("links", name, links.index) for name in ("p_max_pu", "p_min_pu", "efficiency")
    )
    size_mw = links["size"].clip(upper=1e12)
    return (size_mw * most).sum(), (size_mw * most * efficiency).sum(), (size_mw * -least.clip(upper=0)).sum()
