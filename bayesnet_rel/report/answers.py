"""What the report asks of a study and its network, each question once."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesnet_rel.network import Network
from bayesnet_rel.plots._causes import causes_by_bus
from bayesnet_rel.plots._words import descriptions
from opf_rel.states import as_sparse
from sampling.study import Study


class Answers:
    """`network` is None where there is no network, or no loss for it to explain."""

    def __init__(self, study: Study, network: Network | None) -> None:
        self.study, self.described = study, descriptions(study.system)
        self._causes = causes_by_bus(network, [None]) if network and study.lolp.value else {}
        self.network = network if self._causes else None

    @cached_property
    def buses(self) -> pd.DataFrame:
        """The buses that lose load, the most often first, with their `load_mw` and `share` of all losses."""
        buses = self.study.buses.assign(load_mw=self.study.system.buses["pd_mw"]).query("lolp > 0")
        buses = buses.assign(share=(buses["lolp"] / self.study.lolp.value).clip(upper=1))
        return buses.sort_values("lolp", ascending=False, kind="stable")

    def causes(self, buses: list[Any]) -> dict[Any, pd.DataFrame]:
        """The main causes for those of these buses that have an answer. None is a loss anywhere."""
        if self.network:
            self._causes |= causes_by_bus(self.network, [bus for bus in buses if bus not in self._causes])
        return {bus: self._causes[bus] for bus in buses if bus in self._causes}

    @cached_property
    def combinations(self) -> pd.DataFrame:
        """The minimal sets of outages that are present in most losses."""
        return self.network.explain(top=5) if self.network else pd.DataFrame()

    @cached_property
    def repairs(self) -> pd.DataFrame:
        """What each component would save if it never failed, as shares of LOLE and EENS, the best first."""
        if not self.network:
            return pd.DataFrame()
        ranked = self.network.rank_components()
        shares = {"hours": ranked["criticality"], "energy": ranked["edns_saved_mw"] / self.study.edns.value}
        table = pd.DataFrame(shares).clip(0, 1).assign(unavailability=ranked["unavailability"])
        table = table.sort_values("energy", ascending=False, kind="stable", key=lambda share: share.round(9))
        return table[table["energy"] >= 0.001]

    @cached_property
    def shortage_share(self) -> float | None:
        """The share of the time with loss in which the units that are up cannot cover the load."""
        study, rows = self.study, self.study.rows
        if rows is None or not (lost := np.flatnonzero(rows.is_lost)).size:
            return None
        timeline, pmax_mw = study.timeline, study.system.arrays.pmax_mw
        down = as_sparse(rows.states[lost], len(study.system.components))[:, : len(pmax_mw)].tocoo()
        hour = rows.hour[lost]
        each_mw = pmax_mw[down.col] * timeline.unit_factors[hour[down.row], timeline.unit_column[down.col]]
        is_short = np.bincount(down.row, each_mw, len(lost)) > timeline.margin_mw(study.system)[hour] + 1e-6
        return float(np.average(is_short, weights=rows.weight[lost]))
