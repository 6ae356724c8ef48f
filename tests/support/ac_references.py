"""AC answers that share no code with `opf_rel`: PYPOWER's OPF and power flow, and a plain Ipopt problem.

The two optimisers know nothing of islands, so they need a state whose network is in one piece.
"""

import numpy as np
from pypower.api import makeYbus, ppoption, runopf, runpf
from pypower.idx_brch import BR_STATUS, PF, PT, QF, QT
from pypower.idx_bus import BS, BUS_TYPE, PD, QD, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN, VG
from scipy.sparse import coo_array, csc_matrix
from scipy.sparse.csgraph import connected_components

_QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
_UNLIMITED = 9900.0  # PYPOWER's OPF fails when no branch has a rating


def areas(system, down):
    """A label for each bus, shared by those that branches in service join."""
    arrays, up = system.arrays, ~down[len(system.generators) :]
    graph = coo_array((up[up], (arrays.from_bus[up], arrays.to_bus[up])), shape=(len(system.buses),) * 2)
    return connected_components(graph, directed=False)[1]


def connected_states(system, count, unavailability, seed=0):
    """Distinct random states whose network is in one piece."""
    rng, found = np.random.default_rng(seed), {}
    while len(found) < count:
        down = rng.random(len(system.components)) < unavailability
        if not areas(system, down).any():
            found[down.tobytes()] = down
    return np.array(list(found.values()))


def pypower_case(system, down):
    """Buses are numbered from 0. The machines are the units in service, then the condensers."""
    arrays, buses, branches = system.arrays, system.buses, system.branches
    bus = np.ones((len(buses), 13))
    bus[:, 0], bus[:, VA] = np.arange(len(buses)), 0
    bus[:, [2, 3, 4, 5, 11, 12]] = buses[["pd_mw", "qd_mvar", "gs_mw", "bs_mvar", "vmax", "vmin"]]
    branch = np.zeros((len(branches), 13))
    branch[:, 0], branch[:, 1], branch[:, 8] = arrays.from_bus, arrays.to_bus, arrays.tap
    branch[:, [2, 3, 4, 9]] = branches[["r_pu", "x_pu", "b_pu", "shift_deg"]]
    branch[:, 5], branch[:, 11:] = np.minimum(arrays.limit_mw, _UNLIMITED), (-360, 360)
    branch[:, BR_STATUS] = ~down[len(system.generators) :]
    up = ~down[: len(system.generators)]
    condensers = buses[["condenser_qmin_mvar", "condenser_qmax_mvar"]].to_numpy(float)
    at = np.flatnonzero(condensers.any(axis=1))
    reactive = np.vstack([system.generators[["qmin_mvar", "qmax_mvar"]].to_numpy(float)[up], condensers[at]])
    gen = _machines(np.r_[arrays.unit_bus[up], at])
    gen[: up.sum(), PMAX] = arrays.pmax_mw[up]
    gen[:, [QMIN, QMAX]] = reactive.clip(-_UNLIMITED, _UNLIMITED)
    bus[int(gen[gen[:, PMAX].argmax(), GEN_BUS]), BUS_TYPE] = 3
    return {"version": "2", "baseMVA": system.base_mva, "bus": bus, "gen": gen, "branch": branch}


def _machines(at_bus):
    gen = np.zeros((len(at_bus), 21))
    gen[:, GEN_BUS], gen[:, [VG, GEN_STATUS]] = at_bus, 1
    return gen


def pypower_shed_mw(system, down, load=1.0):
    """The least total by `runopf`, with every load dispatchable; NaN if it does not converge."""
    case = pypower_case(system, down)
    bus, machines = case["bus"], len(case["gen"])
    bus[:, [PD, QD]] *= load
    at = np.flatnonzero(bus[:, PD])
    # PYPOWER ties Q to P only for a positive load, so a negative one stays, beside a load that can cancel it.
    is_load, demand = bus[at, PD] > 0, bus[np.ix_(at, [PD, QD])]
    pd_mw, qd_mvar = demand.T * np.where(is_load, 1, -1)
    loads = _machines(at)
    loads[:, PG], loads[:, PMIN] = -pd_mw, -pd_mw
    loads[:, QG], loads[:, QMIN], loads[:, QMAX] = -qd_mvar, -qd_mvar.clip(min=0), -qd_mvar.clip(max=0)
    bus[at[is_load], PD] = bus[at[is_load], QD] = 0
    case["gen"] = np.vstack([case["gen"], loads])
    case["gencost"] = np.tile([2.0, 0, 0, 2, 0, 0], (len(case["gen"]), 1))
    case["gencost"][machines:, 4] = 100 * is_load
    result = runopf(case, _QUIET)
    return (pd_mw + result["gen"][machines:, PG])[is_load].sum() if result["success"] else np.nan


def power_flow_errors(system, down, point, load=1.0):
    """How far `runpf`, given the dispatch of an `operating_point`, is from it and from every limit.

    It starts flat, and has a reference in each area. Voltages are per unit, and powers MW or MVAr.
    """
    case = pypower_case(system, down)
    bus, machines, branch = case["bus"], case["gen"], case["branch"]
    is_live = point["vm_pu"].to_numpy() > 0
    pmax, qmin, qmax = (
        np.bincount(machines[:, GEN_BUS].astype(int), machines[:, column], len(bus))
        for column in (PMAX, QMIN, QMAX)
    )
    at = np.flatnonzero(is_live & ((pmax > 0) | (qmax > qmin) | (qmin != 0)))
    case["gen"] = gen = _machines(at)
    gen[:, [PG, VG]], gen[:, [QMIN, QMAX]] = point[["pg_mw", "vm_pu"]].iloc[at], (-_UNLIMITED, _UNLIMITED)
    demand = (bus[:, PD] + 1j * bus[:, QD]) * load
    bus[:, PD], bus[:, QD], bus[:, BS] = point.pd_mw, point.qd_mvar - point.slack_mvar, point.bs_mvar
    bus[:, BUS_TYPE] = np.where(is_live, 1, 4)
    bus[at, BUS_TYPE], area = 2, areas(system, down)
    for label in set(area[is_live]):
        bus[np.argmax(pmax * (area == label)), BUS_TYPE] = 3
    result, converged = runpf(case, _QUIET)
    assert converged
    pg, qg, vm = result["gen"][:, PG], result["gen"][:, QG], result["bus"][is_live, VM]
    flow = np.maximum(*(np.hypot(*result["branch"][:, end].T) for end in ([PF, QF], [PT, QT])))
    served, is_load = (point.pd_mw + 1j * point.qd_mvar).to_numpy(), demand.real > 0
    errors = {
        "voltage": abs(vm - point.vm_pu[is_live]),
        "output": abs(np.r_[pg - point.pg_mw.iloc[at], qg - point.qg_mvar.iloc[at]]),
        "voltage limit": np.r_[vm - bus[is_live, 11], bus[is_live, 12] - vm],
        "unit limit": np.r_[-pg, pg - pmax[at], qmin[at] - qg, qg - qmax[at]],
        "rating": flow - branch[:, 5],
        "power factor": abs(served - demand * served.real / np.where(is_load, demand.real, 1))[is_load],
        "shed": abs(demand.real - served.real - point.shed_mw)[is_load],
    }
    return {name: float(np.max(np.asarray(error), initial=0)) for name, error in errors.items()}


class PlainIpopt:
    """Least curtailment as one parametric problem, built once and started cold: the fast way with casadi."""

    def __init__(self, system):
        import casadi

        self._system, arrays = system, system.arrays
        self._case = case = pypower_case(system, np.zeros(len(system.components), dtype=bool))
        bus, branch, base = case["bus"], case["branch"], system.base_mva
        unknowns, up = casadi.SX.sym("x", len(bus), 5), casadi.SX.sym("up", len(branch))
        angle, voltage, pg, qg, share = casadi.horzsplit(unknowns)

        def times(matrix, vector):
            return casadi.mtimes(casadi.DM(csc_matrix(matrix)), vector)

        real = (share - 1) * bus[:, PD] / base + pg - voltage**2 * bus[:, 4] / base
        reactive = (share - 1) * bus[:, QD] / base + qg + voltage**2 * bus[:, BS] / base
        e, f = voltage * casadi.cos(angle), voltage * casadi.sin(angle)
        rated, loadings = np.flatnonzero(arrays.limit_mw < np.inf).tolist(), []
        for y, end in zip(makeYbus(base, bus, branch)[1:], (arrays.from_bus, arrays.to_bus), strict=True):
            at = np.eye(len(bus))[end]
            i_real, i_imag = times(y.real, e) - times(y.imag, f), times(y.imag, e) + times(y.real, f)
            p = up * (times(at, e) * i_real + times(at, f) * i_imag)
            q = up * (times(at, f) * i_real - times(at, e) * i_imag)
            real, reactive = real - times(at.T, p), reactive - times(at.T, q)
            loadings += [(p**2 + q**2)[rated] / (arrays.limit_mw[rated] / base) ** 2] if rated else []
        problem = {
            "x": casadi.vec(unknowns),
            "p": up,
            "f": casadi.dot(share, bus[:, PD].clip(min=0) / base),
            "g": casadi.vertcat(real, reactive, *loadings),
        }
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300}}
        self._solver, self._ends = casadi.nlpsol("plain", "ipopt", problem, options), 2 * len(rated)

    def shed_mw(self, down):
        """The least total; NaN if Ipopt finds no optimum."""
        system, bus = self._system, self._case["bus"]
        units, gen = len(system.generators), self._case["gen"]
        gen = gen[np.r_[~down[:units], np.ones(len(gen) - units, dtype=bool)]]
        pmax, qmin, qmax = (
            np.bincount(gen[:, GEN_BUS].astype(int), gen[:, column], len(bus)) / system.base_mva
            for column in (PMAX, QMIN, QMAX)
        )
        zero, turn = np.zeros(len(bus)), np.where(bus[:, BUS_TYPE] == 3, 0, np.inf)
        found = self._solver(
            p=~down[units:] * 1.0,
            x0=np.r_[zero, zero + 1, pmax / 2, zero, zero],
            lbx=np.r_[-turn, bus[:, 12], zero, qmin, zero],
            ubx=np.r_[turn, bus[:, 11], pmax, qmax, bus[:, PD] != 0],
            lbg=np.r_[zero, zero, np.full(self._ends, -np.inf)],
            ubg=np.r_[zero, zero, np.ones(self._ends)],
        )
        is_solved = self._solver.stats()["return_status"] == "Solve_Succeeded"
        return float(found["f"]) * system.base_mva if is_solved else np.nan
