"""What events do to the grid. The solvers know only units and branches that are up or down.

So a system with further events is solved as a *plain twin*, in which every event takes out some units and
branches. A unit with partial states is a stack of blocks there. A DC line that can fail ends at a bus of its
own, behind a branch that fails in its stead.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cases.grid.columns import OUTAGE_COLUMNS
from cases.grid.system import System, quietly_replaced
from cases.grid.validation import Tables
from cases.hours.timeline import Timeline
from opf_rel.compiled import Ints, compiled, list_failed
from opf_rel.states import Packed, words_for

_SWITCH_X_PU = 1e-4  # of the branch behind a DC line; it is radial, so this changes no flow
_GRID_TABLES = ("buses", "generators", "branches", "dc_lines", "availability", "hourly_load")


class Effects:
    """The plain twin of a system, and the way from the system's states and hours to the twin's."""

    def __init__(self, system: System) -> None:
        events, units = system.events, len(system.arrays.pmax_mw)
        self._dc_lines = events.row[events.of_kind("dc_line")]
        blocks, block_unit = _blocks(system)
        buses, dc_lines, switches, markers = _switched(system, self._dc_lines)
        self._unit = np.r_[np.arange(units), block_unit].astype(np.int64)
        self._markers = len(markers)
        self.twin = quietly_replaced(
            system,
            **dict.fromkeys(set(Tables._fields) - set(_GRID_TABLES)),
            buses=buses,
            generators=stacked(blocks, markers),
            branches=stacked(system.branches, switches),
            dc_lines=dc_lines,
        )

        # The twin's bits: units, upper blocks, markers, branches, switches.
        partial, lines = events.of_kind("partial"), events.of_kind("dc_line")
        own = np.r_[self._unit, lines, events.of_kind("branch"), lines].astype(np.int64)
        direct = csr_array(
            (np.ones(len(own)), (own, np.arange(len(own)))), shape=(events.components, len(own))
        )
        # A partial state takes out the block just above it, and those above that.
        is_above = (block_unit[:, None] == block_unit) & (partial[:, None] <= partial)
        taken = [
            *(events.takes_out @ direct).tolil().rows,
            *(units + np.flatnonzero(row) for row in is_above),
        ]
        self._start = np.cumsum([0, *map(len, taken)], dtype=np.int64)
        self._taken = np.concatenate([[], *taken]).astype(np.int64)
        self._words = words_for(len(own))

    def states(self, states: Packed) -> Packed:
        twin = np.zeros((len(states), self._words), dtype=np.uint64)
        scratch = np.empty(64 * states.shape[1], dtype=np.int64)
        _take_out(np.require(states, np.uint64, ("C", "W")), self._start, self._taken, scratch, twin)
        return twin

    def timeline(self, timeline: Timeline) -> Timeline:
        return replace(
            timeline,
            load_column=np.pad(timeline.load_column, (0, len(self._dc_lines))),
            unit_column=np.pad(timeline.unit_column[self._unit], (0, self._markers)),
        )


def _blocks(system: System) -> tuple[pd.DataFrame, Ints]:
    """Each unit cut down to its deepest partial state, then a block on top of each partial state."""
    units, partial = system.generators, system.events.partial_states
    unit, low_mw = partial["unit"].to_numpy(np.int64), partial["available_mw"].to_numpy()
    pmax_mw = units["pmax_mw"].to_numpy()
    is_top = np.diff(unit, append=-1) != 0
    bottom_mw = pmax_mw.copy()
    np.minimum.at(bottom_mw, unit, low_mw)
    # A derated unit keeps its reactive range, which stays with the lowest block.
    upper = units.iloc[unit].assign(
        qmin_mvar=0.0, qmax_mvar=0.0, forced_outage_rate=partial["probability"].to_numpy()
    )
    upper = upper.assign(failure_rate_per_yr=np.nan, mttf_h=np.nan)
    blocks = pd.concat(
        [
            units,
            upper.set_axis(
                [f"block above {name}" for name in system.events.names[system.events.components :]]
            ),
        ]
    )
    size_mw = np.r_[bottom_mw, np.where(is_top, pmax_mw[unit], np.roll(low_mw, -1)) - low_mw]
    share = np.divide(
        size_mw, blocks["pmax_mw"], out=np.ones(len(blocks)), where=blocks["pmax_mw"].to_numpy() > 0
    )
    return blocks.assign(pmax_mw=size_mw, pg_base_mw=blocks["pg_base_mw"] * share), unit


def _switched(system: System, failing: Ints) -> tuple[pd.DataFrame, ...]:
    """The buses and DC lines, the switches, and units of 0 MW that tell `nearest` of each line's far end."""
    own_data = [column.name for column in OUTAGE_COLUMNS]
    buses, lines = (
        table.drop(columns=own_data, errors="ignore") for table in (system.buses, system.dc_lines)
    )
    chosen = lines.iloc[failing]
    ends = [f"end of {name}" for name in chosen.index]
    never = {"forced_outage_rate": 0.0}
    switches = {"from_bus": ends, "to_bus": chosen["to_bus"].to_numpy(), "x_pu": _SWITCH_X_PU} | never
    markers = {
        "bus": chosen["from_bus"].to_numpy(),
        "pmax_mw": 0.0,
        "qmin_mvar": 0.0,
        "qmax_mvar": 0.0,
    } | never
    to_bus = lines["to_bus"].to_numpy(object, copy=True)
    to_bus[failing] = ends
    return (
        stacked(buses, pd.DataFrame({"pd_mw": 0.0, "vmin": 0.5, "vmax": 1.5}, index=ends)),
        stacked(lines.assign(to_bus=to_bus)),
        pd.DataFrame(switches, index=[f"switch of {name}" for name in chosen.index]),
        pd.DataFrame(markers, index=[f"start of {name}" for name in chosen.index]),
    )


def stacked(table: pd.DataFrame, *more: pd.DataFrame) -> pd.DataFrame:
    whole = pd.concat([table, *(each for each in more if len(each))])
    key = "bus" if "pd_mw" in table else "name"
    return whole.drop(columns="outage_profile", errors="ignore").rename_axis(key)


@compiled
def _take_out(states: Packed, start: Ints, taken: Ints, failed: Ints, twin: Packed) -> None:
    for row in range(len(states)):
        for event in failed[: list_failed(states[row], failed)]:
            for bit in taken[start[event] : start[event + 1]]:
                twin[row, bit >> 6] |= np.uint64(1) << np.uint64(bit & 63)
