"""pandapower networks and their JSON files. Its own converter gives the branches, loads and shunts."""

import copy
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, import_extra, listing, warn
from cases.grid.cells import Origin, as_text
from cases.grid.columns import OUTAGE_COLUMNS
from cases.readers.draft import Draft
from cases.readers.matpower.mpc import table_of_matrix
from cases.readers.power_flow import adequacy_draft
from cases.tables.text import has_suffix, read_text

DESCRIPTION = "a pandapower network or its .json file"

_BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}  # with the `et` of their switches
_WINDINGS = ("hv", "mv", "lv")
_DC_GRID = ("bus_dc", "line_dc", "load_dc", "source_dc", "vsc", "vsc_stacked", "vsc_bipolar")
_IGNORED = ("asymmetric_sgen", "svc", "tcsc", "ssc", "controller", *_DC_GRID)
_OUTAGE_DATA = [column.name for column in OUTAGE_COLUMNS]
_NO_LIMIT_MW = 1e8  # pandapower writes 1e9 for "none"


def recognises(case: object) -> bool:
    return has_suffix(case, ".json") or any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def read(case: Any) -> Draft:
    source = str(case) if isinstance(case, Path) else "the pandapower network"
    text = read_text(case) if isinstance(case, Path) else None
    if text is not None and "pandapowerNet" not in text:
        raise InputError(f"{source} is not a pandapower network. Write one with pandapower.to_json.")
    pandapower = import_extra("pandapower", "pandapower", "Reading a pandapower network")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its own use of pandas
            net = case if text is None else pandapower.from_json_string(text, convert=True)
            draft = _draft(net, case.stem if text else as_text(net.name) or "system", source, pandapower)
    except InputError:
        raise
    except Exception as error:  # pandapower has no one family of errors
        raise InputError(
            f"pandapower cannot convert {source} ({type(error).__name__}: {error}). Check that it opens and "
            "that pandapower.rundcpp runs on it."
        ) from error
    if len(net.get("line_dc", ())):
        warn(f"{source} has a multi-terminal DC grid, which is left out.")
    return adequacy_draft(draft)


def _draft(net: Any, name: str, source: str, pandapower: Any) -> Draft:
    ppc, places = _converted(net, pandapower)
    buses = table_of_matrix(ppc["bus"].real, "bus", source).drop(columns=["bus_type", "area", "vmin", "vmax"])
    labels = np.full(len(buses), -1)
    labels[places] = net.bus.index
    is_star = labels < 0
    labels[is_star] = labels.max() + 1 + np.arange(is_star.sum())
    own = net.bus.reindex(labels)
    buses = buses.assign(
        bus=labels,
        name=[as_text(text) for text in own["name"]],
        area=own["zone"].to_numpy(),
        vmin=np.where(is_star, 0.5, _column(own, "min_vm_pu")),  # a star point's limits must never bind
        vmax=np.where(is_star, 1.5, _column(own, "max_vm_pu")),
        in_service=is_star | own["in_service"].eq(True).to_numpy(),
    ).iloc[np.append(places, np.flatnonzero(is_star))]
    converted = table_of_matrix(ppc["branch"].real, "branch", source)
    for end in ("from_bus", "to_bus"):
        converted[end] = labels[converted[end].astype(int)]
    branches = pd.concat([_branches(net, converted), _ties(net)], ignore_index=True)
    units = _units(net)
    return Draft(
        name,
        _marked(buses, f"{source}, buses"),
        _marked(units, f"{source}, units"),
        _marked(branches, f"{source}, branches"),
        _marked(_dc_lines(net), f"{source}, DC lines"),
        base_mva=float(net.sn_mva),
        notes=_notes(net, units),
        storage=_stores(net.storage),
    )


def _marked(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """A row is known by its element's name, since our tables join several of pandapower's."""
    rows = [f"{row} ({name})" for row, name in enumerate(table["name"], 1)]
    return Origin(source, np.array(rows, dtype=object)).mark(table)


def _converted(net: Any, pandapower: Any) -> tuple[dict[str, Any], np.ndarray]:
    """Convert the loads, shunts and branches alone, all in service and unswitched, so that no row moves."""
    from pandapower.converter.pypower import to_ppc

    bare = copy.deepcopy(net)
    for extended in bare.xward.itertuples():
        pandapower.create_ward(
            bare,
            extended.bus,
            extended.ps_mw,
            extended.qs_mvar,
            extended.pz_mw,
            extended.qz_mvar,
            in_service=extended.in_service,
        )
    for kind in ("gen", "ext_grid", "dcline", "switch", "xward", "storage", *_IGNORED):
        if kind in bare:
            bare[kind] = bare[kind].iloc[:0]
    bare.sgen = bare.sgen[_draws_power(bare.sgen)]
    for kind in ("bus", *_BRANCHES):
        bare[kind]["in_service"] = True
    for kind in ("line", "trafo", "trafo3w"):  # without this the converter makes up a rating of 100 MVA
        bare[kind]["max_loading_percent"] = _column(bare[kind], "max_loading_percent").fillna(100)
    pandapower.create_ext_grid(bare, bare.bus.index[0])
    # The converter drops a bus that has neither a branch nor a slack.
    bare.ext_grid = bare.ext_grid.iloc[[0] * len(bare.bus)].assign(bus=bare.bus.index).reset_index(drop=True)
    ppc = to_ppc(bare, trafo_model="pi", check_connectivity=False, init="flat", mode="pf")
    return ppc, bare._pd2ppc_lookups["bus"][net.bus.index]


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name].astype(float) if name in table else pd.Series(np.nan, table.index)


def _draws_power(static: pd.DataFrame) -> pd.Series:
    return (static["p_mw"] < 0) & ~(_column(static, "controllable") > 0)


def _elements(table: pd.DataFrame, kind: str, **columns: Any) -> pd.DataFrame:
    """Names, status and any outage data that the user has added. An unnamed element is such as "line 3"."""
    names = [as_text(name) or f"{kind} {index}" for index, name in table["name"].items()]
    outage_data = {name: table[name] for name in _OUTAGE_DATA if name in table}
    common = {
        "name": np.array(names, dtype=object),
        "in_service": _column(table, "in_service"),
        **outage_data,
    }
    return pd.DataFrame(common | columns, table.index)


def _branches(net: Any, converted: pd.DataFrame) -> pd.DataFrame:
    opened = net.switch[~net.switch["closed"].astype(bool)]
    parts = []
    for kind, et in _BRANCHES.items():
        switches = opened[opened["et"] == et]
        for winding in _WINDINGS if kind == "trafo3w" else ("",):
            part = _elements(net[kind], kind)
            if winding:
                part["name"] = [f"{name} {winding}" for name in part["name"]]
                is_open = pd.MultiIndex.from_arrays([part.index, net[kind][f"{winding}_bus"]]).isin(
                    list(zip(switches["element"], switches["bus"], strict=True))
                )
            else:
                is_open = part.index.isin(switches["element"])
            parts.append(
                part.assign(in_service=part["in_service"] * ~is_open, is_line=kind in ("line", "impedance"))
            )
    own = pd.concat(parts, ignore_index=True)
    table = (
        converted.drop(columns=["in_service", "rating_long_term_mva", "rating_short_term_mva"])
        .reset_index(drop=True)
        .join(own)
    )
    return table.assign(tap=table["tap"].mask(table.pop("is_line").astype(bool), 0.0))


def _ties(net: Any) -> pd.DataFrame:
    """A switch between two buses is a branch that never fails, so that both buses keep their labels."""
    switches = net.switch[net.switch["et"] == "b"]
    base_kv = switches["bus"].map(net.bus["vn_kv"])
    z_pu = _column(switches, "z_ohm").fillna(0) * net.sn_mva / base_kv**2
    ties = _elements(
        switches,
        "switch",
        from_bus=switches["bus"],
        to_bus=switches["element"],
        r_pu=z_pu * 2 / np.sqrt(5),  # pandapower's own split of a switch's impedance
        x_pu=z_pu / np.sqrt(5),
        rating_mva=np.sqrt(3) * base_kv * _column(switches, "in_ka"),
        in_service=_column(switches, "closed"),
    )
    return _never_failing(ties, True)


def _never_failing(table: pd.DataFrame, chosen: Any) -> pd.DataFrame:
    lacks_data = table.reindex(columns=_OUTAGE_DATA).isna().all(axis=1)
    return table.assign(
        forced_outage_rate=_column(table, "forced_outage_rate").mask(chosen & lacks_data, 0.0)
    )


def _units(net: Any) -> pd.DataFrame:
    parts = []
    for kind, table in (
        ("ext_grid", net.ext_grid),
        ("gen", net.gen),
        ("sgen", net.sgen[~_draws_power(net.sgen)]),
    ):
        output_mw, output_mvar = (
            _column(table, name) * _column(table, "scaling") for name in ("p_mw", "q_mvar")
        )
        pmax_mw = _column(table, "max_p_mw").where(lambda mw: mw < _NO_LIMIT_MW)
        if kind == "sgen":
            pmax_mw = pmax_mw.where(_column(table, "controllable") != 0).fillna(output_mw)
        elif kind == "gen":
            pmax_mw = pmax_mw.fillna(_column(table, "sn_mva")).fillna(
                output_mw.mask(_column(table, "slack") > 0)
            )
        part = _elements(
            table,
            kind,
            bus=table["bus"],
            pmax_mw=pmax_mw.fillna(np.inf),
            pmin_mw=_column(table, "min_p_mw").fillna(0),
            qmin_mvar=_column(table, "min_q_mvar").fillna(output_mvar.clip(upper=0)).fillna(-np.inf),
            qmax_mvar=_column(table, "max_q_mvar").fillna(output_mvar.clip(lower=0)).fillna(np.inf),
            pg_base_mw=output_mw,
            vset_pu=_column(table, "vm_pu"),
            type=kind,
        )
        parts.append(_never_failing(part, np.isinf(part["pmax_mw"])))
    return pd.concat(parts, ignore_index=True)


def _stores(table: pd.DataFrame) -> pd.DataFrame:
    """A positive p_mw charges."""
    rated_mw = _column(table, "sn_mva").fillna((table["p_mw"] * table["scaling"]).abs())
    least_mwh = _column(table, "min_e_mwh").fillna(0)
    energy_mwh = table["max_e_mwh"] - least_mwh
    held_mwh = _column(table, "soc_percent") / 100 * table["max_e_mwh"] - least_mwh
    charge_mw = _column(table, "max_p_mw").fillna(rated_mw).clip(lower=0)
    return _elements(
        table,
        "storage",
        bus=table["bus"],
        power_mw=(-_column(table, "min_p_mw")).fillna(rated_mw).clip(lower=0),
        charge_mw=charge_mw,
        energy_mwh=energy_mwh.fillna(0),
        initial_share=(held_mwh / energy_mwh).clip(0, 1),
        optional=1,
    )


def _dc_lines(net: Any) -> pd.DataFrame:
    lines = net.dcline
    most_mw = _column(lines, "max_p_mw").fillna(lines["p_mw"].abs())
    is_reversed = lines["p_mw"] < 0
    return _elements(
        lines,
        "dcline",
        from_bus=lines["from_bus"],
        to_bus=lines["to_bus"],
        pmax_mw=most_mw.mask(is_reversed, 0.0),
        pmin_mw=_column(lines, "min_p_mw").fillna(0).mask(is_reversed, -most_mw),
    )


def _notes(net: Any, units: pd.DataFrame) -> list[str]:
    notes = []
    if ignored := [
        f"{kind} ({counted(len(net[kind]), 'row')})" for kind in _IGNORED if len(net.get(kind, ()))
    ]:
        notes.append(f"Ignored {listing(ignored, 12)}.")
    if len(unlimited := units["name"][np.isinf(units["pmax_mw"])]):
        notes.append(
            f"A slack without max_p_mw never fails, unless it is given outage data: {listing(unlimited)}."
        )
    if unrated := int((_column(net.gen, "max_p_mw").isna()).sum()):
        notes.append(
            f"Took sn_mva, or else p_mw, as the capacity of {counted(unrated, 'gen')} without max_p_mw."
        )
    if ties := int((net.switch["et"] == "b").sum()):
        notes.append(f"Took {counted(ties, 'switch')} between buses as branches that never fail.")
    return notes
