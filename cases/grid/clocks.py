"""The stamps and weather years of a system's hourly tables, which are kept as their index."""

from collections.abc import Mapping
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd

HOURLY_TABLES = ("availability", "hourly_load", "hourly_unavailability")
_YEAR = ("year", "weather year", "weather_year", "scenario")


def clock_of(table: pd.DataFrame) -> pd.Index:
    """The levels `year` and `time` of the table's index, or else a count of its rows."""
    levels = {}
    for place, name in enumerate(table.index.names):
        values = table.index.get_level_values(place)
        if isinstance(values, pd.DatetimeIndex) and not values.hasnans:
            levels["time"] = _in_a_named_zone(values).as_unit("s").rename("time")
        elif str(name).lower() in _YEAR:
            levels["year"] = values.astype(str).rename("year")
    if not levels or not len(table):
        return pd.RangeIndex(len(table))
    return pd.MultiIndex.from_arrays([levels[name] for name in ("year", "time") if name in levels])


def has_clock(table: pd.DataFrame) -> bool:
    return not isinstance(clock_of(table), pd.RangeIndex) or any(kind.kind == "M" for kind in table.dtypes)


def clock_to_json(clock: pd.Index) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    if "year" in clock.names:
        plain["year"] = clock.get_level_values("year").tolist()
    if "time" in clock.names:
        times = clock.get_level_values("time")
        plain["steps_s"] = np.diff(times.as_unit("s").asi8, prepend=0).tolist()
        plain["zone"] = times.tz and str(times.tz)
    return plain


def clock_from_json(plain: Mapping[str, Any]) -> pd.Index:
    levels = [pd.Index(plain["year"], name="year")] if "year" in plain else []
    if "steps_s" in plain:
        times = pd.DatetimeIndex(np.cumsum(plain["steps_s"]).astype("datetime64[s]"), name="time")
        levels.append(times.tz_localize("UTC").tz_convert(plain["zone"]) if plain["zone"] else times)
    return pd.MultiIndex.from_arrays(levels)


def _in_a_named_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A zone is saved by its name, and those of some libraries have none."""
    is_nameless = len(times) and times.tz and "(" in str(times.tz)
    return times.tz_convert(timezone(times[0].utcoffset())) if is_nameless else times
