"""The sums from which marginal values and their errors follow."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array, vstack

from cases.grid.system import System
from opf_rel.compiled import Floats
from sampling.planning.variants import shares_of

VALUE = "eens_mwh_per_mw"


class ValueSums:
    """Adds up samples of the fall in EENS for each MW: at a bus, on a link, or of a unit's nameplate."""

    def __init__(self, system: System) -> None:
        self.system, self.share, units = system, shares_of(system), system.generators
        self._groups = {
            title: _means_by(units[column], units["pmax_mw"])
            for title, column in (("profiles", "profile"), ("technologies", "technology"))
            if column in units
        }
        self._sums: dict[str, Floats] = {}  # of weight × value, then weight² × value², and × the spread MW's

    def add(self, weight: Floats, weight_sq: Floats, firm: Floats, **values: Floats) -> None:
        """`firm` is by sample, for a MW spread over the buses. The others are (samples, things)."""
        values["firm"] = firm[:, None]
        if "units" in values:
            values |= {title: values["units"] @ means.T for title, (_, means) in self._groups.items()}
        for title, each in values.items():
            sums = np.array([weight @ each, weight_sq @ each**2, (weight_sq * firm) @ each])
            self._sums[title] = self._sums.get(title, 0) + sums

    def tables(self, samples: float) -> dict[str, pd.DataFrame]:
        system, units = self.system, self.system.generators
        links = self._table("links", system.branches.index.append(system.dc_lines.index), samples)
        links["with_others"] = self._sums["together"][0] if "together" in self._sums else np.nan
        branches = len(system.branches)
        tables = {
            "firm": self._table("firm", pd.RangeIndex(1), samples),
            "buses": self._table("buses", system.buses.index, samples),
            "branches": links.iloc[:branches],
            "dc_lines": links.iloc[branches:],
            "units": self._credits("units", units["pmax_mw"], samples),
        }
        for title in ("profiles", "technologies"):
            pmax_mw = self._groups[title][0] if title in self._groups else units["pmax_mw"].iloc[:0]
            tables[title] = self._credits(title, pmax_mw, samples)
        return tables

    def _table(self, title: str, labels: pd.Index, samples: float) -> pd.DataFrame:
        mean, squares, _ = self._sums.get(title, np.full((3, len(labels)), np.nan))
        return pd.DataFrame(
            {VALUE: mean, "stderr": np.sqrt((squares - mean**2 / samples).clip(min=0))}, labels
        )

    def _credits(self, title: str, pmax_mw: pd.Series, samples: float) -> pd.DataFrame:
        mean, squares, products = self._sums.get(title, np.full((3, len(pmax_mw)), np.nan))
        firm, firm_squares, _ = self._sums["firm"][:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            credit = mean / firm
            stderr = np.sqrt((squares - 2 * credit * products + credit**2 * firm_squares).clip(min=0)) / firm
        table = self._table(title, pmax_mw.index, samples)
        return table.assign(credit=credit, credit_stderr=stderr, pmax_mw=pmax_mw, credit_mw=credit * pmax_mw)


def _means_by(labels: pd.Series, pmax_mw: pd.Series) -> tuple[pd.Series, csr_array]:
    """Each label's capacity, and the matrix that averages its units by theirs."""
    total_mw = pmax_mw[labels != ""].groupby(labels, sort=False).sum()
    rows = [csr_array([(labels == label) * pmax_mw / (mw or 1.0)]) for label, mw in total_mw.items()]
    return total_mw, csr_array(vstack([eye_array(0, len(labels)), *rows]))
