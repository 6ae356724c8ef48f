"""A PyPSA network as plain tables: one scenario and period, with sizes as built and series by the hour."""

from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError, listing
from cases.hours.clock import usual_step_s
from cases.hours.stamps import HOUR_S, as_seconds
from cases.readers import series
from cases.readers.draft import Draft

_SIZES = {"generators": "p_nom", "links": "p_nom", "storage_units": "p_nom", "stores": "e_nom"}
_SIZES |= {"lines": "s_nom", "transformers": "s_nom", "processes": "p_nom"}
_OF_THE_GRID = ("buses", "line_types", "transformer_types", "lines", "transformers", "shunt_impedances")


class Network:
    """`tables` holds each kind's static table, with `in_service` and `size`."""

    def __init__(self, given: Any, name: str, pypsa: Any) -> None:
        self.draft = Draft(name, pd.DataFrame(), pd.DataFrame())
        if given.has_scenarios:
            given = given.get_scenario(self._first(given.scenarios, "scenario"))
        if not len(given.buses):
            raise InputError(f"The PyPSA network {name} has no buses. Check that it is the right file.")
        self._given, self._snapshots, period = given, given.snapshots, None
        if given.has_periods:
            period = self._first(given.periods, "investment period")
            self._snapshots = given.snapshots[given.snapshots.get_level_values(0) == period]
        self._set_clock()
        grid = pypsa.Network()
        for kind in _OF_THE_GRID:
            grid.components[kind].static = getattr(given, kind).copy()
        grid.calculate_dependent_values()
        self.tables = {}
        unbuilt: list[str] = []
        for kind in (
            "buses",
            "loads",
            "shunt_impedances",
            *filter(lambda kind: hasattr(given, kind), _SIZES),
        ):
            table = self.tables[kind] = getattr(grid if kind in _OF_THE_GRID else given, kind).copy()
            table["in_service"] = table.get("active", True)
            if size := _SIZES.get(kind):
                if period is not None:
                    table["in_service"] &= (period - table["build_year"]).between(
                        0, table["lifetime"], "left"
                    )
                is_open = table[f"{size}_extendable"] & table["in_service"]
                table["size"] = table[size].mask(is_open & self.is_solved(), table[f"{size}_opt"])
                unbuilt += [] if self.is_solved() else table.index[is_open].tolist()
        if unbuilt:
            self.draft.warnings.append(
                f"{name} has not been optimised, so what may be extended is taken at its present size, and "
                "a line of size 0 as unlimited: "
                f"{listing(unbuilt)}."
            )

    def _first(self, choices: pd.Index, what: str) -> Any:
        if len(choices) > 1:
            self.draft.warnings.append(
                f"{self.draft.name}: only the first {what} is read, {choices[0]}, and not "
                f"{listing(choices[1:])}."
            )
        return choices[0]

    def is_solved(self) -> bool:
        tables = ((getattr(self._given, kind, None), size) for kind, size in _SIZES.items())
        return any(table is not None and (table[f"{size}_opt"] > 0).any() for table, size in tables)

    def _set_clock(self) -> None:
        """A snapshot lasts until the next one. Without stamps, its weighting for stores says how long."""
        times = self._snapshots.get_level_values(-1)
        weights = self._given.snapshot_weightings.loc[self._snapshots]
        self._step_h, self._stamps = weights["stores"].to_numpy(dtype=float), None
        if len(times) == 1:
            self._step_h = np.ones(1)
            return
        if isinstance(times, pd.DatetimeIndex):
            apart_h = np.diff(as_seconds(times)) / HOUR_S
            if not np.allclose(apart_h, self._step_h[:-1]):
                self._step_h = np.full(len(times), usual_step_s(as_seconds(times)) / HOUR_S)
            if np.allclose(apart_h, self._step_h[:-1]):
                self._stamps = pd.date_range(
                    times[0], periods=int(np.ceil(self._step_h.sum() - 1e-9)), freq="h"
                )
            elif (self._step_h == 1).all():
                self._stamps = times.rename(None)
        if not (np.allclose(weights["generators"], self._step_h) or (weights["generators"] == 1).all()):
            self.draft.warnings.append(
                f"{self.draft.name}: the snapshots are weighted to {weights['generators'].sum():,.6g} h, but "
                f"the indices are for the {self._step_h.sum():,.6g} h that they last."
            )
        if self._step_h.min() < 1:
            self.draft.warnings.append(series.averaging_warning(self.draft.name, self._step_h.min()))

    def by_snapshot(self, kind: str, attribute: str, names: pd.Index) -> pd.DataFrame:
        """An attribute of these components, whether it is static or a series."""
        static = self.tables[kind].loc[names, attribute].to_numpy(dtype=float)
        table = pd.DataFrame(np.tile(static, (len(self._snapshots), 1)), columns=names)
        dynamic = getattr(self._given, f"{kind}_t").get(attribute, pd.DataFrame())
        if len(varying := dynamic.columns.intersection(names)):
            table[varying] = dynamic.loc[self._snapshots, varying].to_numpy(dtype=float)
        return (
            table.fillna(dict(zip(names, np.nan_to_num(static), strict=True)))
            if table.isna().any(axis=None)
            else table
        )

    def hourly(self, table: pd.DataFrame) -> pd.DataFrame:
        hours = series.by_the_hour(table, self._step_h)
        return hours if self._stamps is None else hours.set_axis(self._stamps)

    def steady(self, kind: str, attribute: str, names: pd.Index) -> pd.Series:
        values = series.steady(self.draft, self.by_snapshot(kind, attribute, names), attribute)
        return pd.Series(values, names, dtype=float)
