"""Systems made from checked rows without checking them again, for studies that look at hundreds."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.grid.system import System


def with_tables(system: System, **tables: pd.DataFrame) -> System:
    """`system.replace`, for tables in the form that a System gives them."""
    changed = object.__new__(System)
    changed._tables, changed._facts = system._tables._replace(**tables), system._facts
    return changed


def stacked(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """Two such tables as one. A column of text that only one has is empty in the other."""
    if not len(table) or not len(more):
        return table if not len(more) else more
    both = pd.concat([table, more])
    for name in set(table) ^ set(more):
        if both[name].dtype == object:
            both[name] = both[name].where(both[name].notna(), "")
    return both


def with_higher_ratings(system: System, more_mw: NDArray[np.float64]) -> System:
    """By branch, then by DC line. No limit stays none, and a line that runs one way still does."""
    arrays = system.arrays
    of_branch, of_line = np.split(more_mw, [len(arrays.limit_mw)])
    ratings = np.where(np.isfinite(arrays.limit_mw), arrays.limit_mw + of_branch, 0.0)
    lines = system.dc_lines.assign(
        pmin_mw=arrays.dc_min_mw - of_line * (arrays.dc_min_mw < 0), pmax_mw=arrays.dc_max_mw + of_line
    )
    return with_tables(system, branches=system.branches.assign(rating_mva=ratings), dc_lines=lines)
