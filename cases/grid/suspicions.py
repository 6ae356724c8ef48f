"""What is allowed in a system's data but is more often a slip."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cases.errors import counted, listing
from cases.grid.system import System
from cases.grid.technology import WEATHER_DRIVEN, technologies

_LONG_REACTANCE_PU = 10  # on a base of 100 MVA, more than any transmission line has


def suspicions(system: System) -> list[str]:
    """A sentence for each thing that deserves a look before a study."""
    return [*system.warnings, *_of_balance(system), *_of_components(system)]


def _of_balance(system: System) -> Iterator[str]:
    arrays = system.arrays
    size = len(arrays.pd_mw)
    if not (arrays.pd_mw > 0).any():
        yield "No bus has load, so none can be lost."
    ends = (np.append(arrays.from_bus, arrays.dc_from_bus), np.append(arrays.to_bus, arrays.dc_to_bus))
    count, island = connected_components(
        coo_array((np.ones(len(ends[0])), ends), (size, size)), directed=False
    )
    labels = system.buses.index
    if count > 1:
        apart = labels[island != np.bincount(island).argmax()]
        yield f"The network falls into {count:,} islands. Buses outside the largest: {listing(apart)}."
    short_mw = np.bincount(island, arrays.pd_mw) - np.bincount(island[arrays.unit_bus], arrays.pmax_mw, count)
    if (is_short := short_mw > 1e-6).any():
        where = f" in the islands of buses {listing(labels[is_short[island] & (arrays.pd_mw > 0)])}" * (
            count > 1
        )
        yield f"Load exceeds capacity by {short_mw[is_short].sum():,.6g} MW{where}. Are both in MW?"


def _of_components(system: System) -> Iterator[str]:
    arrays, branches = system.arrays, system.branches
    names = np.array(system.components[: len(arrays.unavailability)], dtype=object)
    has_data = ~np.isnan(arrays.unavailability)
    is_transmission = system.buses["base_kv"].to_numpy()[arrays.from_bus] >= 100
    for found, noun, what in (
        (names[~has_data], "component", "without outage data (see `bayesnet-rel template`)"),
        (
            names[has_data & np.isnan(arrays.repair_rate_per_h)],
            "component",
            "without the repair time that LOLF needs",
        ),
        (names[arrays.unavailability > 0.5], "component", "down more than half of the time"),
        (_firm_wind_and_sun(system), "unit", "of wind or sun without a profile, so taken as firm capacity"),
        (
            branches.index[np.isinf(arrays.limit_mw) & (branches["x_pu"] != 0)],
            "branch",
            "without a rating, so unlimited",
        ),
        (branches.index[branches["x_pu"] < 0], "branch", "with negative reactance"),
        (
            branches.index[is_transmission & (branches["x_pu"] * 100 / system.base_mva > _LONG_REACTANCE_PU)],
            "branch",
            "with a reactance so large that it may be in ohms or percent",
        ),
        (
            system.buses.index[arrays.pd_mw < 0],
            "bus",
            "with negative load, taken as an injection that never fails",
        ),
    ):
        if len(found):
            yield f"{counted(len(found), noun)} {what}: {listing(found)}."


def _firm_wind_and_sun(system: System) -> pd.Index:
    units = system.generators
    return units.index[technologies(units).isin(WEATHER_DRIVEN) & (units["profile"] == "")]
