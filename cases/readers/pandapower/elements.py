"""pandapower's units, stores and DC equipment, which need no conversion of impedances."""

from typing import Any

import numpy as np
import pandas as pd

from cases.grid.cells import as_text
from cases.grid.technology import technologies
from cases.readers.power_flow import OUTAGE_DATA, column_of, never_failing

_NO_LIMIT_MW = 1e8  # pandapower writes 1e9 for "none"
_CONVERTERS = {"vsc": ["bus_dc"], "vsc_stacked": ["bus_dc_plus", "bus_dc_minus"]}
_CONVERTERS["vsc_bipolar"] = _CONVERTERS["vsc_stacked"]
DC_GRID = ("bus_dc", "line_dc", "load_dc", "source_dc", *_CONVERTERS)


def elements(table: pd.DataFrame, kind: str, **columns: Any) -> pd.DataFrame:
    """Names, status and any outage data that the user has added. An unnamed element is such as "line 3"."""
    names = [as_text(name) or f"{kind} {index}" for index, name in table["name"].items()]
    common = {"name": np.array(names, dtype=object), "in_service": column_of(table, "in_service")}
    return pd.DataFrame(
        common | {name: table[name] for name in OUTAGE_DATA if name in table} | columns, table.index
    )


def draws_power(static: pd.DataFrame) -> pd.Series:
    return (static["p_mw"] < 0) & ~(column_of(static, "controllable") > 0)


def units(net: Any, dc_bus: pd.Series) -> pd.DataFrame:
    uneven = net.asymmetric_sgen
    totals = {
        f"{of}_{unit}": sum(uneven[f"{of}_{phase}_{unit}"] for phase in "abc")
        for of, unit in (("p", "mw"), ("q", "mvar"))
    }
    parts = []
    for kind, table in (
        ("ext_grid", net.ext_grid),
        ("gen", net.gen),
        ("sgen", net.sgen[~draws_power(net.sgen)]),
        ("asymmetric_sgen", uneven.assign(**totals)),
        ("source_dc", net.source_dc.assign(bus=net.source_dc["bus_dc"].map(dc_bus))),
    ):
        output_mw, output_mvar = (column_of(table, name) * column_of(table, "scaling") for name in totals)
        pmax_mw = column_of(table, "max_p_mw").where(lambda mw: mw < _NO_LIMIT_MW)
        if kind.endswith("sgen"):
            pmax_mw = pmax_mw.where(column_of(table, "controllable") != 0).fillna(output_mw)
        elif kind == "gen":
            pmax_mw = pmax_mw.fillna(column_of(table, "sn_mva"))
            pmax_mw = pmax_mw.fillna(output_mw.mask(column_of(table, "slack") > 0))
        part = elements(
            table,
            kind,
            bus=table["bus"],
            pmax_mw=pmax_mw.fillna(np.inf),
            pmin_mw=column_of(table, "min_p_mw").fillna(0),
            qmin_mvar=column_of(table, "min_q_mvar").fillna(output_mvar.clip(upper=0)).fillna(-np.inf),
            qmax_mvar=column_of(table, "max_q_mvar").fillna(output_mvar.clip(lower=0)).fillna(np.inf),
            pg_base_mw=output_mw,
            vset_pu=column_of(table, "vm_pu"),
            type=kind,
            technology=technologies(table),
        )
        parts.append(never_failing(part, np.isinf(part["pmax_mw"])))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def stores(table: pd.DataFrame) -> pd.DataFrame:
    """A positive p_mw charges."""
    rated_mw = column_of(table, "sn_mva").fillna((table["p_mw"] * table["scaling"]).abs())
    least_mwh = column_of(table, "min_e_mwh").fillna(0)
    energy_mwh = table["max_e_mwh"] - least_mwh
    held_mwh = column_of(table, "soc_percent") / 100 * table["max_e_mwh"] - least_mwh
    return elements(
        table,
        "storage",
        bus=table["bus"],
        power_mw=(-column_of(table, "min_p_mw")).fillna(rated_mw).clip(lower=0),
        charge_mw=column_of(table, "max_p_mw").fillna(rated_mw).clip(lower=0),
        energy_mwh=energy_mwh.fillna(0),
        initial_share=(held_mwh / energy_mwh).clip(0, 1),
        optional=1,
    )


def dc_lines(net: Any, dc_bus: pd.Series) -> list[pd.DataFrame]:
    """A converter is a DC line from its AC bus to its DC bus. pandapower gives it no rating."""
    lines = net.dcline
    most_mw, is_reversed = column_of(lines, "max_p_mw").fillna(lines["p_mw"].abs()), lines["p_mw"] < 0
    least_mw = column_of(lines, "min_p_mw").fillna(0).mask(is_reversed, -most_mw)
    limits = {"pmax_mw": most_mw.mask(is_reversed, 0.0), "pmin_mw": least_mw}
    parts = [elements(lines, "dcline", from_bus=lines["from_bus"], to_bus=lines["to_bus"], **limits)]
    for kind, poles in _CONVERTERS.items():
        for pole in poles:
            table = net[kind]
            ends = {"from_bus": table["bus"], "to_bus": table[pole].map(dc_bus)}
            part = elements(table, kind, **ends, pmax_mw=np.inf, pmin_mw=-np.inf)
            parts.append(part.assign(name=part["name"] + pole.removeprefix("bus_dc").replace("_", " ")))
    return parts


def dc_buses(net: Any, dc_bus: pd.Series) -> pd.DataFrame:
    loads = net.load_dc
    load_mw = (
        (loads["p_dc_mw"] * loads["scaling"] * loads["in_service"])
        .astype(float)
        .groupby(loads["bus_dc"])
        .sum()
    )
    return elements(net.bus_dc, "bus_dc", bus=dc_bus, pd_mw=load_mw.reindex(dc_bus.index, fill_value=0.0))


def dc_branches(net: Any, dc_bus: pd.Series) -> pd.DataFrame:
    """Direct current divides by resistance as alternating current does by reactance."""
    lines = net.line_dc
    kv = lines["from_bus_dc"].map(net.bus_dc["vn_kv"])
    share = column_of(lines, "max_loading_percent").fillna(100) / 100
    return elements(
        lines,
        "line_dc",
        from_bus=lines["from_bus_dc"].map(dc_bus),
        to_bus=lines["to_bus_dc"].map(dc_bus),
        x_pu=lines["r_ohm_per_km"] * lines["length_km"] / lines["parallel"] * net.sn_mva / kv**2,
        rating_mva=kv * lines["max_i_ka"] * lines["df"] * lines["parallel"] * share,
        parallel=lines["parallel"],
    )


def series_capacitors(net: Any) -> pd.DataFrame:
    """Each tcsc as a branch that never fails, of the reactance at its present firing angle."""
    table = net.tcsc
    angle, coil, capacitor = (
        np.radians(table["thyristor_firing_angle_degree"]),
        table["x_l_ohm"],
        table["x_cvar_ohm"],
    )
    x_ohm = np.pi * coil / (2 * (np.pi - angle) + np.sin(2 * angle) + np.pi * coil / capacitor)
    x_pu = x_ohm * net.sn_mva / table["from_bus"].map(net.bus["vn_kv"]) ** 2
    return never_failing(
        elements(table, "tcsc", from_bus=table["from_bus"], to_bus=table["to_bus"], x_pu=x_pu)
    )


def ties(net: Any) -> pd.DataFrame:
    """A switch between two buses is a branch that never fails, so that both buses keep their labels."""
    switches = net.switch[net.switch["et"] == "b"]
    base_kv = switches["bus"].map(net.bus["vn_kv"])
    z_pu = column_of(switches, "z_ohm").fillna(0) * net.sn_mva / base_kv**2
    return never_failing(
        elements(
            switches,
            "switch",
            from_bus=switches["bus"],
            to_bus=switches["element"],
            r_pu=z_pu * 2 / np.sqrt(5),  # pandapower's own split of a switch's impedance
            x_pu=z_pu / np.sqrt(5),
            rating_mva=np.sqrt(3) * base_kv * column_of(switches, "in_ka"),
            in_service=column_of(switches, "closed"),
        )
    )
