"""The same programme for Ipopt, through casadi: the last resort, and an independent check."""

from types import ModuleType

import numpy as np
from scipy.sparse import csc_matrix

from cases.errors import import_extra
from opf_rel.ac.equations import Complexes, Network
from opf_rel.ac.interior import BALANCED, Injections
from opf_rel.compiled import Floats, Ints

_OPTIONS = {
    "print_time": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 500,
        "tol": 1e-9,
        "bound_relax_factor": 0,
        "constr_viol_tol": BALANCED,
        # By default an "acceptable" point may be 0.01 per unit out of balance, and as far from the optimum.
        "acceptable_constr_viol_tol": BALANCED,
        "acceptable_compl_inf_tol": 1e-6,
    },
}
# The programme always has a solution, so even "Infeasible_Problem_Detected" says nothing about the state.
_OPTIMAL = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_INTERRUPTED = "NonIpopt_Exception_Thrown"  # casadi swallows Ctrl-C, and leaves only this behind


def import_casadi() -> ModuleType:
    return import_extra("casadi", "ac", "Solving with Ipopt")


def minimise_with_ipopt(
    network: Network, demand: Complexes, injections: Injections
) -> tuple[bool, Floats, Floats]:
    """Whether a local optimum was found from a flat start; each bus's angle and voltage; and the amounts."""
    casadi = import_casadi()
    buses, count = len(demand), len(injections.bus)
    unknowns = casadi.MX.sym("x", 2 * buses + count)
    angle, voltage, amount = casadi.vertsplit(unknowns, [0, buses, 2 * buses, 2 * buses + count])

    def at(bus: Ints) -> object:
        """The matrix that adds each entry to its bus. A bus of -1 is none."""
        entries = np.flatnonzero(bus >= 0)
        return casadi.DM(csc_matrix((np.ones(len(entries)), (bus[entries], entries)), (buses, len(bus))))

    near, far, own_bus = at(network.ends.ravel()), at(network.ends[:, ::-1].ravel()), at(injections.bus)
    own, mutual = network.admittance.reshape(-1, 2).T
    v_near, v_far = (
        casadi.mtimes(casadi.transpose(near), voltage),
        casadi.mtimes(casadi.transpose(far), voltage),
    )
    across = casadi.mtimes(casadi.transpose(near), angle) - casadi.mtimes(casadi.transpose(far), angle)
    cos, sin = v_near * v_far * casadi.cos(across), v_near * v_far * casadi.sin(across)
    real = v_near**2 * own.real + cos * mutual.real + sin * mutual.imag
    reactive = -(v_near**2) * own.imag + sin * mutual.real - cos * mutual.imag
    scale = 1 + (casadi.mtimes(casadi.transpose(own_bus), voltage) ** 2 - 1) * injections.is_shunt.astype(
        float
    )
    balance = [
        casadi.mtimes(near, flow)
        + voltage**2 * part(network.shunt)
        + part(demand)
        - casadi.mtimes(own_bus, amount * scale * part(injections.power))
        for flow, part in ((real, np.real), (reactive, np.imag))
    ]
    balance[0] += casadi.mtimes(at(injections.source), amount)
    limit = network.limit.repeat(2)
    rated = np.flatnonzero(limit < np.inf).tolist()
    loading = [(real**2 + reactive**2)[rated] / limit[rated] ** 2] if rated else []
    cost = casadi.sum1(amount * injections.cost + amount**2 * injections.growth / 2)
    problem = {"x": unknowns, "f": cost, "g": casadi.vertcat(*balance, *loading)}

    widest_angle = np.full(buses, np.inf)
    widest_angle[network.reference] = 0
    start = np.where(injections.cost > 0, injections.low, injections.start)
    solver = casadi.nlpsol("curtailment", "ipopt", problem, _OPTIONS)
    found = solver(
        x0=np.r_[np.zeros(buses), np.ones(buses), start],
        lbx=np.r_[-widest_angle, network.vmin, injections.low],
        ubx=np.r_[widest_angle, network.vmax, injections.high],
        lbg=np.r_[np.zeros(2 * buses), np.full(len(rated), -np.inf)],
        ubg=np.r_[np.zeros(2 * buses), np.ones(len(rated))],
    )["x"].full()[:, 0]
    status = solver.stats()["return_status"]
    if status == _INTERRUPTED:
        raise KeyboardInterrupt
    return status in _OPTIMAL, found[: 2 * buses].reshape(2, buses).T, found[2 * buses :]
