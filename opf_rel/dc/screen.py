"""A quick proof that a state is served, for small grids with no branch out.

Flows are linear in the units' outputs, so those of the first dispatch are a few stored vectors less one for
each failed unit. A state that does not pass is not judged: it goes on to the full solver.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.grid.system import System
from opf_rel.compiled import Floats, Ints, compiled, list_failed
from opf_rel.dc.dispatch import Hours, blend
from opf_rel.dc.grid import Grid, flows_mw
from opf_rel.states import Packed

_MOST_NUMBERS = 200_000  # a larger grid nearly always has a branch out
_USUAL, _FULL, _LOAD, _SHIFT = range(4)


class Screen(NamedTuple):
    """Flows are over the rated branches, as shares of their limits."""

    total_mw: Floats  # at _USUAL, _FULL and _LOAD
    flow: Floats  # for each of those, and for the phase shifters alone
    pmax_mw: Floats
    usual_share: Floats  # by unit
    unit_flow: Floats  # (units, branches), at full output
    loading: Floats
    failed: Ints


def make_screen(system: System, grid: Grid, usual_share: Floats) -> Screen | None:
    arrays, rated = system.arrays, np.flatnonzero(np.isfinite(grid.limit_mw))
    pmax_mw, buses = arrays.pmax_mw.copy(), len(arrays.pd_mw)
    is_plain = grid.is_factorised and grid.islands == 1 and np.all(arrays.pd_mw >= 0)
    if not is_plain or len(pmax_mw) * max(len(rated), buses) > _MOST_NUMBERS:
        return None
    by_unit_mw = np.zeros((len(pmax_mw), buses))
    by_unit_mw[np.arange(len(pmax_mw)), arrays.unit_bus] = pmax_mw
    share = usual_share[arrays.unit_bus]
    injections_mw = np.vstack(
        [share @ by_unit_mw, by_unit_mw.sum(axis=0), arrays.pd_mw, np.zeros(buses), by_unit_mw]
    )
    flow = np.array([flows_mw(grid, each)[rated] for each in injections_mw]) / grid.limit_mw[rated]
    flow[np.arange(len(flow)) != _SHIFT] -= flow[_SHIFT].copy()
    totals_mw, failed = injections_mw[:_SHIFT].sum(axis=1), np.zeros(len(system.components), dtype=np.int64)
    return Screen(
        totals_mw, flow[: _SHIFT + 1], pmax_mw, share, flow[_SHIFT + 1 :], np.zeros(len(rated)), failed
    )


def surely_served(screen: Screen | None, hours: Hours, states: Packed, hour: Ints) -> NDArray[np.bool_]:
    is_served = np.zeros(len(states), dtype=np.bool_)
    if screen and hours.load_factors.shape[1] == 1 and not hours.unit_column.any():
        _mark_served(screen, hours.load_factors, states, hour, is_served)
    return is_served


@compiled
def _mark_served(
    screen: Screen, load_factors: Floats, states: Packed, hour: Ints, is_served: NDArray[np.bool_]
) -> None:
    total_mw, flow, pmax_mw, usual_share, unit_flow, loading, failed = screen
    for row in range(len(states)):
        count = list_failed(states[row], failed)
        if count and failed[count - 1] >= len(pmax_mw):
            continue
        factor, capacity_mw, usual_mw = load_factors[hour[row], 0], total_mw[_FULL], total_mw[_USUAL]
        for entry in range(count):
            capacity_mw -= pmax_mw[failed[entry]]
            usual_mw -= pmax_mw[failed[entry]] * usual_share[failed[entry]]
        if factor * total_mw[_LOAD] > capacity_mw:
            continue
        usual, full = blend(factor * total_mw[_LOAD], capacity_mw, usual_mw)
        for branch in range(len(loading)):
            generated = usual * flow[_USUAL, branch] + full * flow[_FULL, branch]
            loading[branch] = generated - factor * flow[_LOAD, branch] + flow[_SHIFT, branch]
        for entry in range(count):
            missing, output = unit_flow[failed[entry]], usual * usual_share[failed[entry]] + full
            for branch in range(len(loading)):
                loading[branch] -= output * missing[branch]
        overloads = 0
        for branch in range(len(loading)):
            overloads += abs(loading[branch]) > 1.0 + 1e-12
        is_served[row] = overloads == 0
