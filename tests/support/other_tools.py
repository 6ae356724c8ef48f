"""A system's DC flows beside those of the tool that it was read from, for that tool's dispatch."""

import numpy as np
import pandas as pd
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from cases.hours.timeline import Timeline
from cases.readers.pandapower.elements import draws_power


def dc_flows(system, injection_mw):
    """By branch name. The first bus of each island takes up whatever does not balance."""
    arrays, branches = system.arrays, system.branches
    rows = np.arange(len(branches))
    places = np.r_[rows, rows], np.r_[arrays.from_bus, arrays.to_bus]
    incidence = csr_array((np.repeat([1.0, -1.0], len(rows)), places), (len(rows), len(arrays.pd_mw)))
    island = connected_components(incidence.T @ incidence)[1]
    free = np.delete(np.arange(len(island)), np.unique(island, return_index=True)[1])
    reactance = diags_array(branches["x_pu"].to_numpy() * arrays.tap + 1e-13)
    matrix = block_array([[-reactance, incidence[:, free]], [incidence[:, free].T, None]], format="csc")
    known = np.r_[np.radians(branches["shift_deg"]) * system.base_mva, np.asarray(injection_mw)[free]]
    return pd.Series(spsolve(matrix, known)[: len(rows)] if len(rows) else [], branches.index)


def pandapower_flows(net, system):
    """Loads are the system's own. Flows are added up by their two buses, as parallel circuits are split."""
    import pandapower

    pandapower.rundcpp(net, trafo_model="pi", numba=False)
    injection_mw = -system.buses["pd_mw"]
    for kind, end, column, sign in (
        *((kind, "bus", "p_mw", 1) for kind in ("gen", "ext_grid", "sgen", "asymmetric_sgen")),
        ("storage", "bus", "p_mw", -1),
        ("dcline", "from_bus", "p_from_mw", -1),
        ("dcline", "to_bus", "p_to_mw", -1),
    ):
        mw = sign * net[f"res_{kind}"].reindex(columns=[column])[column]
        mw = mw[~draws_power(net.sgen)] if kind == "sgen" else mw  # the others are load
        injection_mw += mw.groupby(net[kind][end]).sum().reindex(injection_mw.index, fill_value=0)
    ours = (
        dc_flows(system, injection_mw).groupby([system.branches[end] for end in ("from_bus", "to_bus")]).sum()
    )
    parts = [
        net[f"res_{kind}"][f"p_{start}_mw"]
        .groupby([net[kind][f"{end}_bus"].rename(n) for n, end in enumerate((start, end))])
        .sum()
        for kind, start, end in (("line", "from", "to"), ("trafo", "hv", "lv"), ("impedance", "from", "to"))
        if len(net[kind])
    ]
    theirs = pd.concat(parts).groupby(level=[0, 1]).sum()
    return ours.reindex(theirs.index, fill_value=0).to_numpy(), theirs.to_numpy()


def pypsa_flows(network, system):
    """For the last snapshot, with the system's own load, and each generator at half its capacity."""
    network = network.get_scenario(network.scenarios[0]) if network.has_scenarios else network.copy()
    snapshot = network.snapshots[-1]
    network.generators["p_set"] = network.generators["p_nom"].clip(upper=1e4) / 2
    network.lpf(snapshot)
    timeline = Timeline.of(system, "case" if len(system.hourly_load) else 1.0)
    injection_mw = -system.buses["pd_mw"].rename(str) * timeline.load_factors[-1, timeline.load_column]
    for kind, end, column, sign in (
        *((kind, "bus", "p", 1) for kind in ("generators", "storage_units", "stores")),
        *(("links", f"bus{end}", f"p{end}", -1) for end in "01"),
    ):
        static = getattr(network, kind)
        mw = sign * getattr(network, f"{kind}_t")[column].loc[snapshot] * static.get("sign", 1)
        injection_mw += mw.groupby(static[end]).sum().reindex(injection_mw.index, fill_value=0)
    theirs = pd.concat([network.lines_t.p0.loc[snapshot], network.transformers_t.p0.loc[snapshot]])
    ours = dc_flows(system, injection_mw)
    whole = ours.index.str.replace(r" \(L\d+\)$", "", regex=True)
    ours = ours.groupby(
        whole.where(whole.isin(theirs.index), whole.str.replace(r"\.\d+$", "", regex=True))
    ).sum()
    theirs = theirs.groupby(level=0).sum()
    return ours.reindex(theirs.index, fill_value=0).to_numpy(), theirs.to_numpy()
