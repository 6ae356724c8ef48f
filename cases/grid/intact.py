"""Whether a system serves its load with nothing out, and which ratings stand in the way."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, csc_array, diags_array, eye_array

from cases.grid.system import System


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
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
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
