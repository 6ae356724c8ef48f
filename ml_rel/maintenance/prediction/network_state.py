"""The network under one outage: its admittances, and quick estimates of its flows and voltages."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from cases.grid.system import System
from ml_rel.maintenance.common_sample import Vector
from ml_rel.maintenance.outages import Branches

_TIE_REACTANCE_PU = 1e-4  # stands for 0, which has no admittance
_VOLTAGE_STEPS = 4
_PLAUSIBLE_PU = (0.5, 1.5)


class Flows(NamedTuple):
    """A rough operating point, with every unit at the same share of its capacity."""

    flow_mw: Vector  # by branch
    voltage_pu: Vector  # by bus


class Network:
    """Each method takes a bool for each branch: whether it is in service."""

    def __init__(self, system: System, load: float) -> None:
        arrays, buses, branches = system.arrays, system.buses, system.branches
        self.buses, self.base_mva = len(buses), system.base_mva
        self.from_bus, self.to_bus = arrays.from_bus, arrays.to_bus
        self.pd_mw, self.qd_mvar = load * arrays.pd_mw, load * buses["qd_mvar"].to_numpy()
        self.pmax_mw = np.bincount(arrays.unit_bus, arrays.pmax_mw, self.buses)

        x_pu = np.where(branches["x_pu"] == 0, _TIE_REACTANCE_PU, branches["x_pu"])
        series = 1 / (branches["r_pu"].to_numpy() + 1j * x_pu)
        self._shift = np.deg2rad(branches["shift_deg"].to_numpy())
        ratio, own = arrays.tap * np.exp(1j * self._shift), series + 0.5j * branches["b_pu"].to_numpy()
        self.susceptance = 1 / (x_pu * arrays.tap)
        self._stamp = np.array([own / arrays.tap**2, own, -series / ratio.conj(), -series / ratio])
        self._shunt = (buses["gs_mw"] + 1j * buses["bs_mvar"]).to_numpy() / self.base_mva
        # Every outage's matrices have the intact network's pattern, so that their entries line up.
        ends, every_bus = (self.from_bus, self.to_bus), np.arange(self.buses)
        rows = np.concatenate([*ends, *ends, every_bus])
        columns = np.concatenate([*ends, *ends[::-1], every_bus])
        cells, self._cell = np.unique(columns * self.buses + rows, return_inverse=True)
        self.column, self.row = np.divmod(cells, self.buses)

        island = Branches(system).islands(())
        self._is_reference = np.isin(every_bus, np.unique(island, return_index=True)[1])
        capacity_mw, demand_mw = np.bincount(island, self.pmax_mw), np.bincount(island, self.pd_mw)
        share = np.divide(demand_mw, capacity_mw, out=np.zeros(len(demand_mw)), where=capacity_mw > 0)
        self._injection_mw = share[island] * self.pmax_mw - self.pd_mw
        has_condenser = (buses["condenser_qmax_mvar"] > buses["condenser_qmin_mvar"]).to_numpy()
        self._is_held = (self.pmax_mw > 0) | has_condenser | (capacity_mw[island] == 0)
        self._held_pu = buses["vmax"].to_numpy().clip(max=1.1)

    def admittance(self, in_service: NDArray[np.bool_]) -> NDArray[np.complex128]:
        """The bus admittance matrix's entries at `row` and `column`, per unit."""
        parts = np.r_[(self._stamp * in_service).ravel(), self._shunt]
        return np.bincount(self._cell, parts.real) + 1j * np.bincount(self._cell, parts.imag)

    def flows(self, in_service: NDArray[np.bool_]) -> Flows:
        """A DC power flow, then a few Gauss steps for the voltages of the buses without reactive control."""
        susceptance = self.susceptance * in_service
        parts = np.r_[susceptance, susceptance, -susceptance, -susceptance, np.zeros(self.buses)]
        shifted = susceptance * self._shift
        injection = self._injection_mw / self.base_mva
        injection += np.bincount(self.from_bus, shifted, self.buses) - np.bincount(
            self.to_bus, shifted, self.buses
        )
        factors = splu(self._matrix(np.bincount(self._cell, parts).astype(float), self._is_reference))
        angle = factors.solve(np.where(self._is_reference, 0, injection))
        flow_mw = self.base_mva * (susceptance * (angle[self.from_bus] - angle[self.to_bus]) - shifted)

        factors = splu(self._matrix(self.admittance(in_service), self._is_held))
        demand = (self.pd_mw + 1j * self.qd_mvar) / self.base_mva
        voltage = held = self._held_pu * np.exp(1j * angle)
        for _ in range(_VOLTAGE_STEPS):
            voltage = factors.solve(np.where(self._is_held, held, -np.conj(demand / voltage)))
            voltage = np.abs(voltage).clip(*_PLAUSIBLE_PU) * np.exp(1j * np.angle(voltage))
        return Flows(flow_mw, np.abs(voltage))

    def _matrix(self, entries: NDArray[np.inexact], is_fixed: NDArray[np.bool_]) -> csc_array:
        """The matrix with these entries, but with a row of the identity for each fixed bus."""
        entries = np.where(is_fixed[self.row], self.row == self.column, entries)
        start = np.searchsorted(self.column, np.arange(self.buses + 1))
        return csc_array((entries, self.row, start), shape=(self.buses, self.buses))
