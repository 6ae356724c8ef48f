"""The hours that a study covers: each one's load and unit capacity."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError, listing, noting_warnings, warn
from cases.grid.outage_rates import HOURS_PER_YEAR
from cases.grid.system import System
from cases.grid.validation import LARGEST_LOAD_FACTOR
from cases.hours.hourly import own_table
from cases.hours.loads import load_factors
from cases.hours.pairing import paired, times_of, whole_years
from cases.hours.profile import Profile

Load: TypeAlias = (
    float
    | str
    | os.PathLike[str]
    | Sequence[float]
    | NDArray[np.float64]
    | pd.Series
    | pd.DataFrame
    | Profile
)
_LOAD, _UNITS, _OUTAGES = "the load profile", "the units' availability", "the hourly unavailability"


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
    unavailability: NDArray[np.float64] | None = None  # the rows of `hourly_unavailability` for these hours
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, system: System, load: Load) -> "Timeline":
        """The timeline for the `load` argument of `assess`."""
        with noting_warnings() as said:
            timeline = cls._of(system, load)
        return replace(timeline, warnings=tuple(said))

    @classmethod
    def _of(cls, system: System, load: Load) -> "Timeline":
        profiles = own_table(system, "availability")
        unit_column = profiles.columns.get_indexer(system.generators["profile"]) + 1
        inflow_column = profiles.columns.get_indexer(system.storage["inflow_profile"]) + 1
        tables = {_UNITS: profiles} if unit_column.any() or inflow_column.any() else {}
        if any(system.events.outage_profile):
            tables[_OUTAGES] = own_table(system, "hourly_unavailability")
        if is_fixed := isinstance(load, numbers.Real):
            plain = pd.RangeIndex(int(HOURS_PER_YEAR) if len(system.maintenance) else 1)
            index = next((table.index for table in tables.values()), plain)
            factors = pd.DataFrame({"load": float(checked_load_factors(load))}, index)
            load_column = np.zeros(len(system.arrays.pd_mw), dtype=np.int64)
            description = f"{float(load):g} × the case's load"  # type: ignore[arg-type]
        else:
            factors, load_column, description = load_factors(system, load)
        clock, rows = factors.index, {_LOAD: np.arange(len(factors))}
        for title, table in tables.items():
            clock, own, other = paired(clock, table.index, (_UNITS if is_fixed else _LOAD, title))
            rows = {name: each[own] for name, each in rows.items()} | {title: other}
        kept, years = whole_years(clock, next(iter(tables), "") if is_fixed else description)
        rows, hours = {name: each[kept] for name, each in rows.items()}, len(kept)
        if not is_fixed:
            description += (
                f", {len(years)} weather years" * bool(years) + f", {hours:,} h" + " in all" * bool(years)
            )
        plans, period_h = system.maintenance, hours / (len(years) or 1)
        if len(late := plans.loc[plans["start_hour"] >= period_h, "name"]):
            warn(
                f"The maintenance of {listing(late.unique())} starts after the last of the study's "
                f"{period_h:,.0f} hours, and has no effect. start_hour counts from the first of them."
            )
        unit_factors = np.ones((hours, 1))
        if _UNITS in tables:
            unit_factors = np.ascontiguousarray(
                np.c_[unit_factors, profiles.to_numpy(dtype=float)[rows[_UNITS]]]
            )
        stamps = times_of(clock)
        return cls(
            np.ascontiguousarray(factors.to_numpy(dtype=float)[rows[_LOAD]]),
            load_column,
            unit_factors,
            unit_column,
            HOURS_PER_YEAR if is_fixed else period_h,
            description,
            None if stamps is None else stamps[kept].as_unit("ns"),
            years,
            inflow_factors=unit_factors[:, inflow_column] if inflow_column.any() else None,
            unavailability=tables[_OUTAGES].to_numpy()[rows[_OUTAGES]] if _OUTAGES in tables else None,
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
