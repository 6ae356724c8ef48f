"""From the three forms of outage data to unavailability and repair rate."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import ReliabilityWarning, listing
from cases.grid.cells import Origin
from cases.grid.columns import OUTAGE_COLUMNS

HOURS_PER_YEAR = 8760.0
_TOLERATED_DISAGREEMENT = 0.05


class OutageRates(NamedTuple):
    """One value a component; NaN where the data does not say."""

    unavailability: NDArray[np.float64]
    repair_rate_per_h: NDArray[np.float64]


def check_outage_data(table: pd.DataFrame, origin: Origin) -> None:
    """Refuse impossible or half-given outage data, and warn where two forms disagree."""
    given, mttf_h, mttr_h = _forms(table)
    column = "forced_outage_rate"
    origin.refuse(
        given > 1,
        column,
        given,
        "{} is not a probability. Is it a percentage? Then write {}% or divide by 100.",
    )
    origin.refuse(
        (mttf_h == 0) & np.isnan(given) & ~(mttr_h > 0),
        "mttf_h",
        mttf_h,
        "{} is too short. For a component that never fails, enter a forced_outage_rate of 0.",
    )
    origin.refuse(
        np.isnan(given) & np.isfinite(mttf_h) & np.isnan(mttr_h),
        "mttr_h",
        mttr_h,
        "a failure rate or an MTTF needs a repair time. Enter it, or a forced_outage_rate.",
    )
    origin.refuse(
        np.isnan(given) & np.isnan(mttf_h) & ~np.isnan(mttr_h),
        "mttr_h",
        mttr_h,
        "a repair time alone is not enough. Add failure_rate_per_yr, mttf_h or forced_outage_rate.",
    )
    with np.errstate(invalid="ignore"):
        implied = mttr_h / (mttf_h + mttr_h)
    apart = np.flatnonzero(np.abs(given - implied) > _TOLERATED_DISAGREEMENT * implied)
    if len(apart):
        first = apart[0]
        others = f" The same holds in rows {listing(origin.rows[apart[1:]])}." if len(apart) > 1 else ""
        warnings.warn(
            f"{origin.cell(first, column)} ({table.iloc[first, 0]}): {given[first]:g} is used, though "
            f"MTTF and MTTR give {implied[first]:.3g}.{others}",
            ReliabilityWarning,
            stacklevel=2,
        )


def outage_rates(table: pd.DataFrame) -> OutageRates:
    """Repair rates that agree with the unavailability, as frequency indices need."""
    given, mttf_h, mttr_h = _forms(table)
    with np.errstate(invalid="ignore", divide="ignore"):
        implied = np.where(np.isinf(mttf_h), 0.0, mttr_h / (mttf_h + mttr_h))
        unavailability = np.where(np.isnan(given), implied, given)
        odds = unavailability / (1 - unavailability)
        repair = np.where(mttr_h > 0, 1 / mttr_h, 1 / (mttf_h * odds))
        repair[~((repair > 0) & np.isfinite(repair))] = np.nan
    repair[(unavailability == 0) | (unavailability == 1)] = 0.0
    return OutageRates(unavailability, repair)


def _forms(table: pd.DataFrame) -> tuple[NDArray[np.float64], ...]:
    given, failures_per_yr, mttf_h, mttr_h = (
        table[column.name].to_numpy() if column.name in table else np.full(len(table), np.nan)
        for column in OUTAGE_COLUMNS
    )
    with np.errstate(divide="ignore"):
        return given, np.where(np.isnan(mttf_h), HOURS_PER_YEAR / failures_per_yr, mttf_h), mttr_h
