"""The hours that a study covers: each one's load and unit capacity."""

import numbers
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, ReliabilityWarning, listing
from cases.grid.outage_rates import HOURS_PER_YEAR
from cases.grid.system import System
from cases.grid.validation import LARGEST_LOAD_FACTOR
from cases.hours.profiles import load_factors

Load: TypeAlias = (
    float | str | os.PathLike[str] | Sequence[float] | NDArray[np.float64] | pd.Series | pd.DataFrame
)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Factors by the hour. A fixed load without unit profiles is a single hour.

    Bus b's load in hour h is `pd_mw[b] * load_factors[h, load_column[b]]`, and a unit's capacity follows
    from `unit_factors` and `unit_column` in the same way.
    """

    load_factors: NDArray[np.float64]
    load_column: NDArray[np.int64]
    unit_factors: NDArray[np.float64]
    unit_column: NDArray[np.int64]
    period_h: float
    description: str
    stamps: pd.DatetimeIndex | None = None  # each hour's beginning, where the profile gives them
    years: tuple[tuple[str, int], ...] = ()  # equally likely weather years, end to end: (name, hours)
    flat_factors: NDArray[np.float64] | None = None  # by column: `Uncertainty.situations` adds them last
    inflow_factors: NDArray[np.float64] | None = None  # (hours, stores), if any store's inflow has a profile

    @classmethod
    def of(cls, system: System, load: Load) -> "Timeline":
        """The timeline for the `load` argument of `assess`."""
        profiles = system.availability
        unit_column = profiles.columns.get_indexer(system.generators["profile"]) + 1
        unit_factors = np.column_stack([np.ones(len(profiles)), profiles.to_numpy(dtype=float)])
        inflow_column = profiles.columns.get_indexer(system.storage["inflow_profile"]) + 1
        has_profiles = bool(unit_column.any() or inflow_column.any())
        outage_hours = len(system.hourly_unavailability) if any(system.events.outage_profile) else 0
        if isinstance(load, numbers.Real):
            hours = (
                len(profiles)
                if has_profiles
                else outage_hours or (int(HOURS_PER_YEAR) if len(system.maintenance) else 1)
            )
            factors = np.full((hours, 1), checked_load_factors(load))
            load_column = np.zeros(len(system.arrays.pd_mw), dtype=np.int64)
            period_h, description = HOURS_PER_YEAR, f"{float(load):g} × the case's load"
        else:
            factors, load_column, description = load_factors(system, load)
            period_h = float(len(factors))
        if not has_profiles:
            unit_factors = np.ones((len(factors), 1))
        elif len(profiles) != len(factors):
            raise InputError(
                f"The load profile has {len(factors):,} hours, but the units' availability table has "
                f"{len(profiles):,}. Give both for the same hours."
            )
        if outage_hours not in (0, len(factors)):
            raise InputError(
                f"The study has {len(factors):,} hours, but the hourly_unavailability table has "
                f"{outage_hours:,}. Give both for the same hours."
            )
        plans = system.maintenance
        if len(late := plans.loc[plans["start_hour"] >= len(factors), "name"]):
            warnings.warn(
                f"The maintenance of {listing(late.unique())} starts after the last of the study's "
                f"{len(factors):,} hours, and has no effect. start_hour counts from the first of them.",
                ReliabilityWarning,
                stacklevel=3,
            )
        factors, unit_factors = (np.array(table, dtype=float, order="C") for table in (factors, unit_factors))
        inflow = unit_factors[:, inflow_column] if inflow_column.any() else None
        return cls(
            factors, load_column, unit_factors, unit_column, period_h, description, inflow_factors=inflow
        )

    @property
    def hours(self) -> int:
        return len(self.load_factors)

    @cached_property
    def year_start(self) -> NDArray[np.int64]:
        """The first hour of each weather year, and the end of the last. Without years, all hours are one."""
        return np.cumsum([0, *([hours for _, hours in self.years] or [self.hours])], dtype=np.int64)

    @cached_property
    def hour_of_year(self) -> NDArray[np.int64]:
        return np.arange(self.hours) - np.repeat(self.year_start[:-1], np.diff(self.year_start))

    @cached_property
    def next_hour(self) -> NDArray[np.int64]:
        """The last hour of a year is followed by its first."""
        following = np.arange(1, self.hours + 1)
        following[self.year_start[1:] - 1] = self.year_start[:-1]
        return following

    @cached_property
    def has_common_factor(self) -> bool:
        """Whether the hours differ by one factor on all loads, and by nothing else."""
        return self.load_factors.shape[1] == 1 and not self.unit_column.any()

    def conditions(self, system: System, hour: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each bus's load factor in this hour, and each unit's capacity in MW."""
        pmax_mw = system.arrays.pmax_mw * self.unit_factors[hour, self.unit_column]
        return self.load_factors[hour, self.load_column], pmax_mw

    def load_mw(self, system: System) -> NDArray[np.float64]:
        """The total of the positive loads, by the hour."""
        return _hourly_total(self.load_factors, self.load_column, system.arrays.pd_mw.clip(min=0))

    def margin_mw(self, system: System) -> NDArray[np.float64]:
        """Capacity less load with every unit up, by the hour."""
        capacity_mw = _hourly_total(self.unit_factors, self.unit_column, system.arrays.pmax_mw)
        return capacity_mw - _hourly_total(self.load_factors, self.load_column, system.arrays.pd_mw)


def checked_load_factors(load: object) -> NDArray[np.float64]:
    """`load` as an array of plausible factors."""
    try:
        factors = np.asarray(load, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"load must be a factor of the case's load, such as 0.8, not {load!r}.") from None
    wrong = factors[~((factors >= 0) & (factors <= LARGEST_LOAD_FACTOR))]
    if wrong.size:
        hint = (
            f" For {wrong[0]:g} %, pass {wrong[0] / 100:g}." if LARGEST_LOAD_FACTOR < wrong[0] <= 200 else ""
        )
        raise InputError(
            f"load is a factor of the case's load, from 0 to {LARGEST_LOAD_FACTOR:g}, not {wrong[0]:g}.{hint}"
        )
    return factors


def _hourly_total(
    factors: NDArray[np.float64], column: NDArray[np.int64], mw: NDArray[np.float64]
) -> NDArray[np.float64]:
    return factors @ np.bincount(column, mw, minlength=factors.shape[1])
