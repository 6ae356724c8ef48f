"""pandapower networks and their JSON files. Its own converter gives the branches, loads and shunts."""

import copy
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, import_extra, listing
from cases.grid.cells import as_text
from cases.readers.draft import Draft
from cases.readers.matpower.mpc import table_of_matrix
from cases.readers.pandapower import elements
from cases.readers.power_flow import (
    OUTAGE_DATA,
    adequacy_draft,
    column_of,
    in_mw,
    netting_warnings,
    split_circuits,
    stacked,
)
from cases.tables.text import has_suffix, read_text

DESCRIPTION = "a pandapower network or its .json file"

_BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}  # with the `et` of their switches
_WINDINGS = ("hv", "mv", "lv")
_IGNORED = ("svc", "ssc", "controller")  # none has real power of its own
_READ_APART = (
    "gen",
    "ext_grid",
    "dcline",
    "switch",
    "xward",
    "storage",
    "asymmetric_sgen",
    "tcsc",
    *elements.DC_GRID,
)
_UNRATED = 99.999  # in MVA or kA: what pandapower's converter writes for MATPOWER's rating of 0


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
        vmin=np.where(is_star, 0.5, column_of(own, "min_vm_pu")),  # a star point's limits must never bind
        vmax=np.where(is_star, 1.5, column_of(own, "max_vm_pu")),
        in_service=is_star | own["in_service"].eq(True).to_numpy(),
    ).iloc[np.append(places, np.flatnonzero(is_star))]
    converted = table_of_matrix(ppc["branch"].real, "branch", source)
    for end in ("from_bus", "to_bus"):
        converted[end] = labels[converted[end].astype(int)]
    buses["pd_mw"] += buses.pop("gs_mw")  # as pandapower's own DC power flow draws it
    dc_bus = pd.Series(labels.max() + 1 + np.arange(len(net.bus_dc)), net.bus_dc.index)
    others = elements.ties(net), elements.series_capacitors(net), elements.dc_branches(net, dc_bus)
    units = elements.units(net, dc_bus)
    notes = _notes(net, units)
    if len(dc_bus):
        notes.append(f"The DC buses are buses {listing(dc_bus)}, and their converters are DC lines.")
    return Draft(
        name,
        stacked(f"{source}, buses", buses, elements.dc_buses(net, dc_bus)),
        stacked(f"{source}, units", units),
        split_circuits(stacked(f"{source}, branches", _branches(net, converted), *others)),
        stacked(f"{source}, DC lines", *elements.dc_lines(net, dc_bus)),
        base_mva=float(net.sn_mva),
        notes=notes,
        warnings=_warnings(net, name),
        common_causes=_wholes(net.trafo3w),
        storage=stacked(f"{source}, storage", elements.stores(net.storage)),
    )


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
    for kind in (*_READ_APART, *_IGNORED):
        if kind in bare:
            bare[kind] = bare[kind].iloc[:0]
    bare.sgen = bare.sgen[elements.draws_power(bare.sgen)]
    for kind in ("bus", *_BRANCHES):
        bare[kind]["in_service"] = True
    for kind in ("line", "trafo", "trafo3w"):  # without this the converter makes up a rating of 100 MVA
        bare[kind]["max_loading_percent"] = column_of(bare[kind], "max_loading_percent").fillna(100)
    pandapower.create_ext_grid(bare, bare.bus.index[0])
    # The converter drops a bus that has neither a branch nor a slack.
    bare.ext_grid = bare.ext_grid.iloc[[0] * len(bare.bus)].assign(bus=bare.bus.index).reset_index(drop=True)
    ppc = to_ppc(bare, trafo_model="pi", check_connectivity=False, init="flat", mode="pf")
    return ppc, bare._pd2ppc_lookups["bus"][net.bus.index]


def _branches(net: Any, converted: pd.DataFrame) -> pd.DataFrame:
    opened = net.switch[~net.switch["closed"].astype(bool)]
    parts = []
    for kind, et in _BRANCHES.items():
        table, switches = net[kind], opened[opened["et"] == et]
        for winding in _WINDINGS if kind == "trafo3w" else ("",):
            part = elements.elements(table, kind, parallel=column_of(table, "parallel"))
            is_open = part.index.isin(switches["element"])
            if winding:
                part = part.drop(columns=OUTAGE_DATA, errors="ignore").assign(whole=np.arange(len(part)))
                part["name"] = [f"{name} {winding}" for name in part["name"]]
                is_open = pd.MultiIndex.from_arrays([part.index, table[f"{winding}_bus"]]).isin(
                    list(zip(switches["element"], switches["bus"], strict=True))
                )
            size = column_of(table, "max_i_ka" if kind == "line" else "sn_mva")
            part["is_unrated"] = np.isclose(size, _UNRATED, rtol=1e-7) | (
                kind == "impedance"
            )  # its sn_mva is a base
            part["is_line"], part["length_km"] = kind in ("line", "impedance"), column_of(table, "length_km")
            parts.append(part.assign(in_service=part["in_service"] * ~is_open))
    own = pd.concat(parts, ignore_index=True)
    table = converted.drop(columns=["in_service", "rating_long_term_mva", "rating_short_term_mva"])
    table = table.reset_index(drop=True).join(own)
    table["tap"] = table["tap"].mask(table.pop("is_line").astype(bool), 0.0)
    table["rating_mva"] = table["rating_mva"].mask(table.pop("is_unrated").astype(bool), 0.0)
    return table


def _wholes(table: pd.DataFrame) -> pd.DataFrame:
    buses = [
        ";".join(map(str, ends)) for ends in table[[f"{winding}_bus" for winding in _WINDINGS]].to_numpy()
    ]
    return elements.elements(table, "trafo3w", buses=buses).drop(columns="in_service").reset_index(drop=True)


def _warnings(net: Any, name: str) -> list[str]:
    loads = [
        (table["bus"], sign * table[column] * table.get("scaling", 1) * table["in_service"])
        for table, column, sign in (
            (net.load, "p_mw", 1),
            (net.sgen[elements.draws_power(net.sgen)], "p_mw", -1),
            *((net[kind], column, 1) for kind in ("ward", "xward") for column in ("ps_mw", "pz_mw")),
        )
    ]
    warnings = netting_warnings(
        *(pd.Series(np.concatenate(each), dtype=float) for each in zip(*loads, strict=True))
    )
    series, stores, lines = (
        net[kind][net[kind]["in_service"].astype(bool)] for kind in ("tcsc", "storage", "dcline")
    )
    lost_mw = lines["loss_mw"] + lines["loss_percent"] / 100 * lines["p_mw"].abs()
    for kind, mw, what in (
        (
            "tcsc",
            series["set_p_to_mw"].abs()[series["controllable"].astype(bool)],
            "left out the control of {} by",
        ),
        ("storage", stores["p_mw"].abs()[stores["max_e_mwh"].isna()], "there is no max_e_mwh for the {} of"),
        ("dcline", lost_mw[lost_mw > 0], "left out {} of losses in"),
    ):
        if len(mw):
            names = elements.elements(net[kind].loc[mw.index], kind)["name"]
            warnings.append(f"{name}: {what.format(in_mw(mw.sum()))} {listing(names)}.")
    return warnings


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
    if unrated := int((column_of(net.gen, "max_p_mw").isna()).sum()):
        notes.append(
            f"Took sn_mva, or else p_mw, as the capacity of {counted(unrated, 'gen')} without max_p_mw."
        )
    if ties := int((net.switch["et"] == "b").sum()):
        notes.append(f"Took {counted(ties, 'switch')} between buses as branches that never fail.")
    return notes
