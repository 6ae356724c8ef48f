"""A system in per unit, and the islands into which a state splits it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, eye_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu, spsolve

from cases.grid.system import System
from opf_rel.ac.equations import Complexes, Network
from opf_rel.compiled import Floats, Ints, allocating, compiled

Mask = NDArray[np.bool_]

BASE_MVA = 100.0  # whatever the system's own, as the solvers' bounds and tolerances are per unit
TIE_REACTANCE = 1e-5  # stands for any smaller impedance, across which the solvers would not converge
_NARROWEST_VOLTAGE_RANGE = 1e-6  # an interior-point method needs an interior
_UNLIMITED = 1e3  # stands for an infinite reactive limit


class Supply(NamedTuple):
    """What the units and condensers in service can give at each bus, per unit."""

    pmax: Floats
    qmin: Floats
    qmax: Floats


class Links(NamedTuple):
    """DC lines, per unit."""

    ends: Ints
    low: Floats
    high: Floats


class Island(NamedTuple):
    """Energised buses that must be solved together: a synchronous area, or several that DC lines join."""

    buses: Ints  # positions in the system, in the order of elimination
    branches: Ints
    area: Ints  # of each bus, as a position in `network.reference`
    network: Network
    supply: Supply
    links: Links
    idle_angle: Floats  # of each bus; the angles of `network` count from here


class Grid:
    """The electrical data of a system."""

    def __init__(self, system: System) -> None:
        arrays, buses, units, base = system.arrays, system.buses, system.generators, BASE_MVA
        self.base_mva = base
        self.demand: Complexes = (arrays.pd_mw + 1j * buses["qd_mvar"].to_numpy()) / base
        self.ends = np.column_stack([arrays.from_bus, arrays.to_bus]).astype(np.int64)
        self._unit_bus = arrays.unit_bus
        self._unit_q = units[["qmin_mvar", "qmax_mvar"]].to_numpy(float).T / base
        self._condenser_q = buses[["condenser_qmin_mvar", "condenser_qmax_mvar"]].to_numpy(float).T / base
        self._admittance = _branch_admittances(system)
        self._shift = np.radians(system.branches["shift_deg"].to_numpy(float))
        self._limit = arrays.limit_mw / base
        self._shunt = (buses["gs_mw"].to_numpy() - 1j * buses["bs_mvar"].to_numpy()) / base
        self._vmin = buses["vmin"].to_numpy()
        self._vmax = np.maximum(buses["vmax"].to_numpy(), self._vmin + _NARROWEST_VOLTAGE_RANGE)
        link_ends = np.column_stack([arrays.dc_from_bus, arrays.dc_to_bus]).astype(np.int64)
        self._links = Links(link_ends, arrays.dc_min_mw / base, arrays.dc_max_mw / base)
        self._order = _elimination_order(len(buses), np.vstack([self.ends, link_ends]))

    def supply(self, unit_up: Mask, pmax_mw: Floats) -> Supply:
        bus, buses = self._unit_bus[unit_up], len(self.demand)
        qmin, qmax = (
            np.minimum(np.maximum(np.bincount(bus, unit[unit_up], buses) + fixed, -_UNLIMITED), _UNLIMITED)
            for unit, fixed in zip(self._unit_q, self._condenser_q, strict=True)
        )
        return Supply(np.bincount(bus, pmax_mw[unit_up], buses) / self.base_mva, qmin, qmax)

    def islands(self, branch_up: Mask, supply: Supply) -> tuple[list[Island], Mask]:
        """The energised islands, and which buses are dead because their area has no capacity in service."""
        area, group = _partition(self.ends, branch_up, self._links.ends, supply.pmax)
        ordered, by_branch = group[self._order], np.where(branch_up, group[self.ends[:, 0]], -1)
        islands = [
            self._island(self._order[ordered == label], (by_branch == label).nonzero()[0], area, supply)
            for label in (group == np.arange(len(group))).nonzero()[0]
        ]
        return islands, group < 0

    def strands_an_infeed(self, branch_up: Mask, supply: Supply, demand: Complexes) -> bool:
        """Whether an area without a unit has both load and a negative load or a DC line."""
        infeeds = np.r_[(demand.real < 0).nonzero()[0], self._links.ends.ravel()]
        if not len(infeeds):
            return False
        area, group = _partition(self.ends, branch_up, self._links.ends, supply.pmax)
        return bool(np.isin(area[infeeds], area[(group < 0) & (demand.real > 0)]).any())

    def _island(self, buses: Ints, branches: Ints, area: Ints, supply: Supply) -> Island:
        local = np.full(len(area), -1)
        local[buses] = np.arange(len(buses))
        reference_of = local[area[buses]]
        reference = (reference_of == local[buses]).nonzero()[0]
        ends, admittance = local[self.ends[branches]], self._admittance[branches]
        idle_angle, shift = np.zeros(len(buses)), self._shift[branches]
        if shift.any():  # a flat start would put each whole shift across its branch, and find false optima
            idle_angle = _idle_angles(len(buses), ends, np.abs(admittance[:, 0, 1]), shift, reference)
            admittance[:, :, 1] *= np.exp(1j * (idle_angle[ends[:, ::-1]] - idle_angle[ends]))
        network = Network(
            ends=ends,
            admittance=admittance,
            limit=self._limit[branches],
            shunt=self._shunt[buses],
            vmin=self._vmin[buses],
            vmax=self._vmax[buses],
            reference=reference,
        )
        links = self._links
        if len(links.ends):
            inside = (local[links.ends] >= 0).all(axis=1)
            links = Links(local[links.ends[inside]], links.low[inside], links.high[inside])
        own_supply = Supply(*(column[buses] for column in supply))
        own_area = reference.searchsorted(reference_of)
        return Island(buses, branches, own_area, network, own_supply, links, idle_angle)


def _branch_admittances(system: System) -> Complexes:
    """A π section behind an ideal transformer at the from end."""
    branches, rebase = system.branches, BASE_MVA / system.base_mva
    impedance = (branches["r_pu"].to_numpy(float) + 1j * branches["x_pu"].to_numpy(float)) * rebase
    series = 1 / np.where(abs(impedance) < TIE_REACTANCE, 1j * TIE_REACTANCE, impedance)
    own = series + 0.5j * branches["b_pu"].to_numpy(float) / rebase
    ratio = system.arrays.tap * np.exp(1j * np.radians(branches["shift_deg"].to_numpy(float)))
    terms = [own / abs(ratio) ** 2, -series / ratio.conj(), own, -series / ratio]
    return np.column_stack(terms).reshape(-1, 2, 2)


def _idle_angles(buses: int, ends: Ints, strength: Floats, shift: Floats, reference: Ints) -> Floats:
    """The angles that the phase shifts cause without any load. Phasors make 330° the same as -30°."""
    turn, (near, far) = strength * np.exp(1j * shift), ends.T
    entries = np.r_[strength, strength, -turn, -turn.conj(), np.ones(len(reference))]
    places = np.r_[near, far, near, far, reference], np.r_[near, far, far, near, reference]
    source = np.bincount(reference, minlength=buses).astype(complex)
    return np.angle(spsolve(csc_array((entries, places), shape=(buses, buses)), source, "NATURAL"))


def _elimination_order(buses: int, ends: Ints) -> Ints:
    """A minimum-degree order of the intact network. It suits every part of that network too."""
    graph = csc_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), shape=(buses, buses))
    matrix = csc_array(laplacian(graph + graph.T) + eye_array(buses))
    return np.argsort(splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c)


@allocating
def _partition(ends: Ints, branch_up: Mask, link_ends: Ints, pmax: Floats) -> tuple[Ints, Ints]:
    """For each bus, the bus of most capacity in its synchronous area, and in its island (-1 if dead)."""
    area = np.arange(len(pmax))
    _join(area, ends, branch_up, pmax)
    link_up = np.full(len(link_ends), True)
    for link in range(len(link_ends)):
        link_up[link] = pmax[area[link_ends[link, 0]]] > 0 and pmax[area[link_ends[link, 1]]] > 0
    group = area.copy()
    _join(group, link_ends, link_up, pmax)
    for bus in range(len(pmax)):
        if pmax[group[bus]] <= 0:
            group[bus] = -1
    return area, group


@compiled
def _join(leader: Ints, ends: Ints, is_closed: Mask, pmax: Floats) -> None:
    """Merge the sets at the ends of each closed edge, and point every bus at the leader of its set."""
    for edge in range(len(ends)):
        if is_closed[edge]:
            a, b = ends[edge, 0], ends[edge, 1]
            while leader[a] != a or leader[b] != b:
                leader[a], leader[b] = leader[leader[a]], leader[leader[b]]
                a, b = leader[a], leader[b]
            leader[a] = leader[b] = a if (pmax[a], -a) > (pmax[b], -b) else b
    for bus in range(len(leader)):
        while leader[leader[bus]] != leader[bus]:
            leader[bus] = leader[leader[bus]]
