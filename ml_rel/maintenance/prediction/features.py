"""What a predictor knows of an outage. Each kind of quantity is scaled to 0..1 apart from the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cases.grid.system import System
from ml_rel.maintenance.outages import Outage
from ml_rel.maintenance.prediction.network_state import Network
from ml_rel.maintenance.prediction.screen import Matrix, Screen

FEATURE_SETS = ("paper", "flows", "screen", "probe")  # each adds to the one before
Kinds = dict[str, Matrix]  # each is (outages, quantities of that kind)
Ranges = dict[str, tuple[float, float]]

_OF_ENTRIES = ("conductance", "susceptance")
_OF_BUSES = ("pd", "qd", "pmax", "voltage", "voltage violation")
_OF_BRANCHES = ("out", "loading", "overload")
_VOLTAGE_MARGIN_PU = 0.02  # the estimate holds every source at its highest voltage, so it is too hopeful


class Graphs(NamedTuple):
    """The same features for a graph network: a graph for each outage."""

    by_bus: NDArray[np.float64]  # (outages, buses, kinds)
    overall: Matrix  # what belongs to no bus
    ends: NDArray[np.int64]  # (2, branches)
    branch_weight: Matrix  # susceptance over the median one; 0 for a branch that is out


class Features:
    """The scaled features of some outages. Without `ranges`, each kind's own extremes become 0 and 1."""

    def __init__(
        self, network: Network, in_service: NDArray[np.bool_], kinds: Kinds, ranges: Ranges | None
    ) -> None:
        self._network, self._in_service, self.kinds = network, in_service, kinds
        self.ranges = ranges or {name: (float(each.min()), float(each.max())) for name, each in kinds.items()}
        self.scaled = {
            name: (kinds[name] - low) / (high - low or 1) for name, (low, high) in self.ranges.items()
        }

    def table(self) -> Matrix:
        """(outages, features)."""
        return np.hstack(list(self.scaled.values()))

    def graphs(self) -> Graphs:
        network = self._network
        ends = np.array([network.from_bus, network.to_bus])
        branch = np.tile(np.arange(ends.shape[1]), 2)
        touches = csr_array(
            (np.ones(ends.size), (branch, ends.ravel())), shape=(ends.shape[1], network.buses)
        )
        is_diagonal = (network.row == network.column)[network.row <= network.column]
        by_bus, overall = [], [np.empty((len(self._in_service), 0))]
        for name, values in self.scaled.items():
            if name in _OF_ENTRIES:
                by_bus.append(values[:, is_diagonal])
            elif name in _OF_BRANCHES:
                by_bus.append(values @ touches)
            else:
                (by_bus if name in _OF_BUSES else overall).append(values)
        weight = np.abs(network.susceptance) / np.median(np.abs(network.susceptance))
        return Graphs(np.stack(by_bus, axis=2), np.hstack(overall), ends, weight * self._in_service)


class FeatureMaker:
    """Makes one of the `FEATURE_SETS`, at this factor of the case's load."""

    def __init__(
        self, system: System, feature_set: str, load: float, screen: Screen | None, model: str = "dc"
    ) -> None:
        self.system, self.feature_set, self.load, self.screen = system, feature_set, load, screen
        self._network, self._model = Network(system, load), model

    def __call__(self, outages: Sequence[Outage], ranges: Ranges | None = None) -> Features:
        in_service = np.ones((len(outages), len(self._network.from_bus)), dtype=np.bool_)
        for row, outage in zip(in_service, outages, strict=True):
            row[list(outage)] = False
        kinds = self._paper_kinds(in_service)
        if self.feature_set != "paper":
            kinds |= self._flow_kinds(in_service)
        if self.screen is not None:
            kinds |= self.screen.log_indices(self.system, self.load, outages)
            if self.feature_set == "probe":
                kinds |= self.screen.probed(self.system, self.load, outages, self._model)
        return Features(self._network, in_service, kinds, ranges)

    def _paper_kinds(self, in_service: NDArray[np.bool_]) -> Kinds:
        """Zhu and Singh's equation 8, less the entries that are 0 under every outage."""
        network = self._network
        upper = np.array([network.admittance(row)[network.row <= network.column] for row in in_service])
        by_bus = {"pd": network.pd_mw, "qd": network.qd_mvar, "pmax": network.pmax_mw}
        repeated = {name: np.tile(values, (len(in_service), 1)) for name, values in by_bus.items()}
        return {"conductance": upper.real, "susceptance": upper.imag, **repeated}

    def _flow_kinds(self, in_service: NDArray[np.bool_]) -> Kinds:
        flow_mw, voltage_pu = map(np.array, zip(*map(self._network.flows, in_service), strict=True))
        limit_mw, buses = self.system.arrays.limit_mw, self.system.buses
        loading = np.abs(flow_mw) / limit_mw
        too_low = buses["vmin"].to_numpy() + _VOLTAGE_MARGIN_PU - voltage_pu
        return {
            "out": 1.0 - in_service,
            "loading": loading,
            "overload": (np.abs(flow_mw) - limit_mw).clip(min=0),
            "highest loading": loading.max(axis=1, keepdims=True),
            "voltage": voltage_pu,
            "voltage violation": np.maximum(too_low, voltage_pu - buses["vmax"].to_numpy()).clip(min=0),
        }
