"""Tiny systems for tests, and a plain linear programme to check the models against."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import linprog

import bayesnet_rel as br


def make_system(loads, units, branches=(), unavailability=0.1, **others):
    """`loads` maps buses to MW, `units` holds (bus, MW), and `branches` (from, to, x, rating[, shift])."""
    rates = {"forced_outage_rate": unavailability, "mttr_h": 10.0}
    columns = ["from_bus", "to_bus", "x_pu", "rating_mva", "shift_deg"]
    return br.System(
        pd.DataFrame({"bus": list(loads), "pd_mw": list(loads.values())}),
        pd.DataFrame(units, columns=["bus", "pmax_mw"]).assign(**rates),
        pd.DataFrame([(*branch, 0)[:5] for branch in branches], columns=columns).assign(**rates),
        **others,
    )


def random_system(seed, most_buses=8, awkward=True):
    """A small congested network. Round numbers make ties, which are the hard case."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(2, most_buses + 1))
    loads = {bus: float(rng.choice([0, 10, 20, 35, 50, -15 * awkward])) for bus in range(buses)}
    units = [
        (rng.integers(buses), float(rng.choice([20, 40, 90]))) for _ in range(rng.integers(1, buses + 1))
    ]
    reactances = [0.1, 0.1, 0.2, 0.37, *([0, -0.023] if awkward and seed % 3 == 0 else [])]
    shifts = [0, 0, 0, *([0.2] if awkward and seed % 2 else [])]
    branches = [
        (*rng.choice(buses, 2, replace=False), *map(rng.choice, (reactances, [0, 15, 25, 40], shifts)))
        for _ in range(rng.integers(buses - 1, 2 * buses + 1))
    ]
    system = make_system(loads, units, branches)
    system = system.replace(buses=system.buses.assign(cost_per_kwh=rng.integers(1, 4, buses)))
    if awkward and seed % 5 == 0:
        system = system.replace(dc_lines=pd.DataFrame({"from_bus": [0], "to_bus": 1, "pmax_mw": 12}))
    return system


def state(system, *names):
    return np.isin(system.components, names)[None, :]


def every_state(system):
    """All states, and their probabilities."""
    down = np.array(list(itertools.product([False, True], repeat=len(system.components))))
    unavailability = system.unavailability.to_numpy()
    return down, np.where(down, unavailability, 1 - unavailability).prod(axis=1)


def plain_ranks(system, down, shedding):
    buses = system.buses
    hops = dict.fromkeys(buses.index, 0)
    if shedding == "nearest" and down.any():
        links = list(zip(system.branches.from_bus, system.branches.to_bus, strict=True))
        graph = nx.Graph(links)
        graph.add_nodes_from(buses.index)
        ends = [(bus,) for bus in system.generators.bus] + links
        sources = {bus for each in itertools.compress(ends, down) for bus in each}
        hops = dict.fromkeys(buses.index, np.inf) | nx.multi_source_dijkstra_path_length(graph, sources)
    order = sorted(buses.index[buses.pd_mw > 0], key=lambda bus: (hops[bus], buses.cost_per_kwh[bus]))
    return np.array([order.index(bus) + 1 if bus in order else 0 for bus in buses.index])


def plain_optima(system, down, load, *objectives):
    """The least value of each objective on MW shed, given those before it; None if there is no solution.

    The objective "share" is the largest share of a load.
    """
    arrays, branches = system.arrays, system.branches
    buses, units, lines = len(arrays.pd_mw), len(arrays.pmax_mw), len(branches)
    at_bus, demand = np.eye(buses), arrays.pd_mw * load
    leaving = (at_bus[arrays.from_bus] - at_bus[arrays.to_bus])[~down[units:]]
    transfers = at_bus[arrays.dc_from_bus] - at_bus[arrays.dc_to_bus]
    branches, lines = branches[~down[units:]], len(leaving)
    balance = [at_bus, at_bus[arrays.unit_bus].T, -transfers.T, -leaving.T, np.zeros((buses, buses + 1))]
    reactance = np.diag(branches.x_pu * arrays.tap[~down[units:]]) / system.base_mva
    law = [np.zeros((lines, buses + units + len(transfers))), -reactance, leaving, np.zeros((lines, 1))]
    equalities = np.vstack([np.hstack(balance), np.hstack(law)])
    bounds = [
        *((min(each, 0), max(each, 0)) for each in demand),
        *((0, each) for each in arrays.pmax_mw * ~down[:units]),
        *zip(arrays.dc_min_mw, arrays.dc_max_mw, strict=True),
        *((-each, each) if each else (None, None) for each in branches.rating_mva),
        *[(None, None)] * buses,
        (0, None),
    ]
    columns = np.eye(len(bounds))
    rows, most = list(columns[:buses] - np.outer(demand.clip(min=0), columns[-1])), [0.0] * buses
    for objective in objectives:
        cost = columns[-1] if isinstance(objective, str) else (objective * (demand > 0)) @ columns[:buses]
        result = linprog(cost, rows, most, equalities, np.r_[demand, np.deg2rad(branches.shift_deg)], bounds)
        if not result.success:
            return None
        rows.append(cost)
        most.append(result.fun + 1e-9)
    return most[buses:]
