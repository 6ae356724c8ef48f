"""The hourly output of wind, sun and water, as factors of capacity."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cases.errors import InputError, unknown_name
from cases.grid.cells import Origin
from cases.grid.technology import technologies
from cases.grid.validation import factor_table
from cases.hours.hourly import OUTPUT_WORDS, by_the_hour, one_of, read_wide, stated_unit
from cases.hours.layouts import Wide
from cases.hours.pairing import paired
from cases.hours.profile import MW_OF, Profile, split_unit

_NINJA_CAPACITY = re.compile(r'capacity"*: *"*(\d+\.?\d*)')  # renewables.ninja gives kW of so many kW
_ROUNDING = 1e-3


def read_factors(how: Profile, title: str, size_mw: Mapping[str, float]) -> pd.DataFrame:
    """A table with a column for each profile. `size_mw` has those that are named, in lower case."""
    wide = read_wide(how, title, OUTPUT_WORDS, size_mw)
    names = {each: each if each.casefold() in size_mw else split_unit(each)[0] or each for each in wide.cells}
    headers = [
        header
        for header, cells in wide.cells.items()
        if names[header].casefold() in size_mw or (cells.dtype.kind in "iuf" and cells.between(0, 1).all())
    ] or list(wide.cells)
    return _factors(wide, {header: names[header] for header in headers}, how, title, size_mw)


def profile_sizes_mw(units: pd.DataFrame, stores: pd.DataFrame | None) -> dict[str, float]:
    """All that follows each profile."""
    parts = [(units["pmax_mw"] * units.get("count", 1)).set_axis(units["profile"])]
    if stores is not None and len(stores):
        parts.append(stores["inflow_mw"].set_axis(stores["inflow_profile"]))
    return {name: mw for name, mw in pd.concat(parts).groupby(str.casefold).sum().items() if name}


def with_profiles(
    units: pd.DataFrame,
    stores: pd.DataFrame | None,
    table: pd.DataFrame | None,
    profiles: Mapping[str, object],
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The units, with a column `name`, and the availability table, once these series are added."""
    if not isinstance(profiles, Mapping):
        raise InputError('profiles is a dict, such as {"wind": "wind.csv"}: a file for each name.')
    units, kinds = units.copy(), technologies(units)
    names = units["name"].str.casefold()
    for name in sorted(map(str, profiles), key=lambda name: name.casefold() in set(names)):
        key = name.casefold()
        is_meant = (names == key) | (units["profile"].str.casefold() == key)
        is_meant = is_meant if is_meant.any() else kinds == key
        if not is_meant.any() and key not in profile_sizes_mw(units, stores):
            known = dict.fromkeys(filter(None, [*units["profile"], *kinds, *units["name"]]))
            raise unknown_name("profile, technology or unit", name, known)
        units.loc[is_meant, "profile"] = name
    size_mw = profile_sizes_mw(units, stores)
    if table is not None:
        replaced = {str(name).casefold() for name in profiles}
        table = factor_table(table, "availability", 1.0)
        table = table[[name for name in table if name.casefold() in size_mw.keys() - replaced]]
    for name, source in profiles.items():
        how = source if isinstance(source, Profile) else Profile(source)
        wide = read_wide(how, str(name), OUTPUT_WORDS)
        named = [header for header in wide.cells if split_unit(header)[0].casefold() == str(name).casefold()]
        header = named[0] if named else one_of(list(wide.cells), wide.source, OUTPUT_WORDS)
        series = _factors(wide, {header: str(name)}, how, "availability", size_mw)
        if table is not None and table.shape[1]:
            pair = paired(table.index, series.index, ("the other profiles", wide.source))
            parts = (
                table.iloc[pair.own].reset_index(drop=True),
                series.iloc[pair.other].reset_index(drop=True),
            )
            series = pd.concat(parts, axis=1).set_axis(pair.clock)
        table = series
    return units, table


def _factors(
    wide: Wide, names: dict[str, str], how: Profile, title: str, size_mw: Mapping[str, float]
) -> pd.DataFrame:
    table = by_the_hour(wide, list(names), how)
    for header, name in names.items():
        unit, values = stated_unit(wide, header, how), table[header].to_numpy()
        if unit in MW_OF and (mw := size_mw.get(name.casefold())):
            problem = (
                f"{{}} is above the {mw:g} MW that follow {name!r}. Correct it, or give the unit 'peak'."
            )
            Origin.of(table, title).refuse(
                values * MW_OF[unit] > mw * (1 + _ROUNDING), header, values, problem
            )
            values = np.minimum(values * MW_OF[unit] / mw, 1)
        elif unit == "peak":
            values = values / (values.max() or 1)
        elif how.unit == "%" and (values.max() > 1 or not split_unit(header)[1]):
            values = values / 100
        elif not unit and header == "electricity" and (stated := _NINJA_CAPACITY.search(wide.remarks)):
            values = values / (float(stated[1]) or 1)
        table[header] = values
    return factor_table(table.rename(columns=names), title, 1.0)
