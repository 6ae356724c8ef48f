"""What the report and `analyze` ask of a study and its network, each question once."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network import ImpossibleEvidenceError, Network
from bayesnet_rel.network.learning.studies import system_facts
from bayesnet_rel.plots.drawing.causes import main_causes
from bayesnet_rel.plots.drawing.words import descriptions
from bayesnet_rel.report.when import When
from cases.errors import ReliabilityWarning
from cases.grid.suspicions import suspicions
from opf_rel.compiled import Floats
from opf_rel.states import as_sparse, taken
from sampling.results.weighted_states import Rows
from sampling.study import Study

_CONTINGENCIES = 6
_SIMULATED_BUSES = 3  # the causes of the others are checked against the records alone, to save time


class Answers:
    """`network` is None where there is no network, or no loss for it to explain."""

    def __init__(self, study: Study, network: Network | None) -> None:
        self.study, self.described = study, descriptions(study.system)
        self.network, self.when = network if study.lolp.value else None, When.of(study)
        self._all_causes: dict[Any, pd.DataFrame | None] = {}
        self._main_causes: dict[Any, pd.DataFrame] = {}
        if self.all_causes(None) is None:
            self.network = None

    @cached_property
    def suspicions(self) -> list[str]:
        """What deserves a look in the system's data and in the load."""
        return list(dict.fromkeys([*suspicions(self.study.system), *self.study.timeline.warnings]))

    @cached_property
    def buses(self) -> pd.DataFrame:
        """The buses that lose load, the most often first, with their `share` of all losses."""
        buses = self.study.buses.loc[lambda table: table["lolp"] > 0]
        buses = buses.assign(share=(buses["lolp"] / self.study.lolp.value).clip(upper=1))
        return buses.sort_values("lolp", ascending=False, kind="stable")

    def causes(self, buses: list[Any]) -> dict[Any, pd.DataFrame]:
        """The main causes for those of these buses that have an answer. None is a loss anywhere."""
        for bus in buses:
            if bus not in self._main_causes and (table := self.all_causes(bus)) is not None:
                self._main_causes[bus] = main_causes(table)
        return {bus: self._main_causes[bus] for bus in buses if bus in self._main_causes}

    def all_causes(self, bus: Any) -> pd.DataFrame | None:
        """`Network.causes`, if it has an answer. `attrs` mark a thin one, with no warning."""
        if self.network and bus not in self._all_causes:
            network = self.network
            if bus is not None and bus not in self.buses.index[:_SIMULATED_BUSES]:
                network = self._unsimulated
            with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
                try:
                    self._all_causes[bus] = network.causes(bus)
                except ImpossibleEvidenceError:
                    self._all_causes[bus] = None
        return self._all_causes.get(bus)

    @cached_property
    def components(self) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
            return self.network.rank_components() if self.network else pd.DataFrame()

    @cached_property
    def combinations(self) -> pd.DataFrame:
        """The minimal sets of outages that are present in most losses."""
        return self.network.explain(top=5) if self.network else pd.DataFrame()

    @cached_property
    def contingencies(self) -> pd.DataFrame:
        """The worst single outages and pairs, of those after which a loss was seen."""
        if not self.network:
            return pd.DataFrame()
        table = self.network.contingencies(singles=_CONTINGENCIES, pairs=_CONTINGENCIES, cov=0.1)
        return table[table["lolp"] > 0]

    @cached_property
    def repairs(self) -> pd.DataFrame:
        """What each component would save if it never failed, as shares of LOLE and EENS, the best first."""
        if not self.network:
            return pd.DataFrame()
        ranked = self.components.loc[list(self.study.system.events.names)]
        saved_mw = self._checked_savings(ranked["edns_saved_mw"].to_numpy())
        table = pd.DataFrame({"hours": ranked["criticality"], "energy": saved_mw / self.study.edns.value})
        table = table.clip(0, 1).assign(unavailability=ranked["unavailability"])
        table = table.sort_values("energy", ascending=False, kind="stable", key=lambda share: share.round(9))
        return table[table["energy"] >= 0.001]

    @cached_property
    def shortage_share(self) -> float | None:
        """The share of the time with loss in which the units that are up cannot cover the load."""
        if self._losses is None:
            return None
        (rows, down), system, timeline = self._losses, self.study.system, self.study.uncertainty.situations
        facts, units = system_facts(system, *np.zeros((3, 0))), system.events.of_kind("unit", "partial")
        row, block = (facts.links.out(down) if facts.links else down)[:, units].nonzero()
        column = timeline.unit_column[system.events.row[units[block]]]
        each_mw = facts.capacity_mw[units[block]] * timeline.unit_factors[rows.hour[row], column]
        is_short = np.bincount(row, each_mw, len(rows.hour)) > timeline.margin_mw(system)[rows.hour] + 1e-6
        return float(np.average(is_short, weights=rows.weight))

    @cached_property
    def _unsimulated(self) -> Network:
        assert self.network
        return Network(self.network._parts._replace(origin=None))

    @cached_property
    def _losses(self) -> tuple[Rows, csr_array] | None:
        """The study's rows with loss, and their outages."""
        rows = self.study.rows
        if rows is None or not (lost := np.flatnonzero(rows.is_lost)).size:
            return None
        rows = taken(rows, lost)
        return rows, as_sparse(rows.states, len(self.study.system.events))

    def _checked_savings(self, network_mw: Floats) -> Floats:
        """The network is smooth but only approximates MW. Where the states contradict it, they win."""
        if self._losses is None or len(self.study.uncertainty.probabilities) > 1:
            return network_mw  # with storms, a loss that comes with an outage need not go with it
        (rows, down), prior = self._losses, self.study.uncertainty.mean_probability
        shed_mw, up = rows.shed_mw.sum(axis=1), np.where(prior < 1, 1 - prior, 1)
        terms, squares = rows.weight * shed_mw, rows.weight_sq * shed_mw**2
        direct_mw = (terms @ down - prior * terms.sum()) / up
        stderr_mw = np.sqrt((squares @ down * (1 - 2 * prior) + prior**2 * squares.sum()).clip(min=0)) / up
        agrees = np.abs(network_mw - direct_mw) <= 3 * stderr_mw + 0.01 * terms.sum()
        return np.where(agrees | (prior == 1), network_mw, direct_mw)
