"""What is allowed in a system's data but is more often a slip."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import block_array, coo_array, csc_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from cases.errors import counted, listing
from cases.grid.system import System
from cases.grid.technology import WEATHER_DRIVEN, technologies
from cases.highs import quiet_highs

MOST_BUSES_SOLVED = 15_000
_LONG_REACTANCE_PU = 10  # on a base of 100 MVA, more than any transmission line has


def suspicions(system: System) -> list[str]:
    """A sentence for each thing that deserves a look before a study is trusted."""
    return list(dict.fromkeys([*alarms(system), *system.warnings, *_of_gaps(system)]))


def alarms(system: System, most_buses_solved: int = MOST_BUSES_SOLVED) -> list[str]:
    """Those that follow from the tables, less the gaps in the data that most files have."""
    ratings = _of_ratings(system) if len(system.arrays.pd_mw) <= most_buses_solved else ()
    return [*ratings, *_of_balance(system), *_of_components(system)]


class Intact(NamedTuple):
    shed_mw: NDArray[np.float64]  # by bus
    binding: list[str]  # the branches and DC lines of which a higher limit would serve more


def with_nothing_out(system: System) -> Intact | None:
    """The least load shed under the DC model, with every unit at its capacity. None if it has no solution.

    The models give the same total, but neither say what binds nor can be called from here.
    """
    import highspy

    arrays, branches = system.arrays, system.branches
    buses, lines = len(arrays.pd_mw), len(arrays.tap)
    start, end = np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]
    path = np.arange(len(start))
    inward = csc_array(
        (np.repeat([-1.0, 1.0], len(path)), (np.r_[start, end], np.r_[path, path])), (buses, len(path))
    )
    reactance = diags_array(branches["x_pu"].to_numpy() * arrays.tap, shape=(lines, len(path)))
    # The columns are flows, angles times the base, supplies and sheds.
    matrix = block_array(
        [[inward, None, eye_array(buses), eye_array(buses)], [reactance, inward[:, :lines].T, None, None]],
        format="csc",
    )
    load_mw, none = arrays.pd_mw.clip(min=0), np.zeros(buses)
    supply_mw = np.bincount(arrays.unit_bus, arrays.pmax_mw, buses) - arrays.pd_mw.clip(max=0)
    problem = highspy.HighsLp()
    problem.num_row_, problem.num_col_ = matrix.shape
    problem.col_cost_ = np.r_[np.zeros(matrix.shape[1] - buses), np.ones(buses)]
    problem.col_lower_ = np.r_[-arrays.limit_mw, arrays.dc_min_mw, none - np.inf, none, none]
    problem.col_upper_ = np.r_[arrays.limit_mw, arrays.dc_max_mw, none + np.inf, supply_mw, load_mw]
    problem.row_lower_ = problem.row_upper_ = np.r_[
        load_mw, -np.radians(branches["shift_deg"]) * system.base_mva
    ]
    columns = problem.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    solver = quiet_highs()
    if solver.passModel(problem) == highspy.HighsStatus.kError:
        return None
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution, names = solver.getSolution(), np.array([*branches.index, *system.dc_lines.index], dtype=object)
    worth = np.abs(solution.col_dual[: len(path)])
    order = np.argsort(-worth, kind="stable")
    return Intact(
        np.array(solution.col_value[-buses:]).clip(min=0), names[order[worth[order] > 1e-7]].tolist()
    )


def _of_ratings(system: System) -> Iterator[str]:
    if np.isinf(system.arrays.limit_mw).all() and not len(system.arrays.dc_max_mw):
        return
    if (intact := with_nothing_out(system)) is None:
        yield "The DC model finds no solution with nothing out. Look at phase shifts and ratings."
    elif intact.binding and (is_lost := intact.shed_mw > 1e-4).any():
        yield (
            f"With nothing out, {intact.shed_mw.sum():,.6g} MW is already shed, at bus "
            f"{listing(system.buses.index[is_lost])}, because of the limits of {listing(intact.binding)}. A "
            "study at this load would find a loss in almost every state."
        )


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
    arrays, branches, units = system.arrays, system.branches, system.generators
    is_transmission = system.buses["base_kv"].to_numpy()[arrays.from_bus] >= 100
    is_long = is_transmission & (branches["x_pu"] * 100 / system.base_mva > _LONG_REACTANCE_PU)
    kinds, is_firm = technologies(units), units["profile"] == ""
    is_often_down = system.unavailability > 0.5
    yield from _counted(
        (is_often_down.index[is_often_down], "component", "down more than half of the time"),
        (
            units.index[kinds.isin(WEATHER_DRIVEN) & is_firm],
            "unit",
            "of wind or sun without a profile, so taken as firm capacity",
        ),
        (
            units.index[(kinds == "storage") & is_firm],
            "unit",
            "of storage outside the storage table, so taken as firm capacity that never runs empty",
        ),
        (branches.index[branches["x_pu"] < 0], "branch", "with negative reactance"),
        (branches.index[is_long], "branch", "with a reactance so large that it may be in ohms or percent"),
        (
            system.buses.index[arrays.pd_mw < 0],
            "bus",
            "with negative load, taken as an injection that never fails",
        ),
    )
    if 2 * len(_unrated(system)[0]) > len(branches):
        yield from _counted(_unrated(system))


def _of_gaps(system: System) -> Iterator[str]:
    events = system.events
    names, has_data = np.array(system.components, dtype=object), ~np.isnan(events.unavailability)
    return _counted(
        (names[~has_data], "component", "without outage data (see `bayesnet-rel template`)"),
        (
            names[has_data & np.isnan(events.component_repair_per_h)],
            "component",
            "without the repair time that LOLF needs",
        ),
        _unrated(system),
    )


def _unrated(system: System) -> tuple[pd.Index, str, str]:
    branches = system.branches
    is_unrated = np.isinf(system.arrays.limit_mw) & (branches["x_pu"] != 0)
    return branches.index[is_unrated], "branch", "without a rating, so unlimited"


def _counted(*findings: tuple[Collection[object], str, str]) -> Iterator[str]:
    return (
        f"{counted(len(found), noun)} {what}: {listing(found)}."
        for found, noun, what in findings
        if len(found)
    )
