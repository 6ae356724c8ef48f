"""The AC cascading failure model of Dehghani, Zamanian and Shafieezadeh (2021), section 3.2."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cases.errors import whole_number
from cases.grid.system import System
from opf_rel.ac.base import AcModel, OneState, State, checked_choice
from opf_rel.ac.grid import Island
from opf_rel.ac.power_flow import power_flow
from opf_rel.compiled import Floats, Ints

STEPS = 20  # each sheds 5 % of a load's first value, and a branch trips after so many
REMEDIES = ("curtail", "shed", "blackout", "accept")

_NO_OVERLOAD, _DIVERGED = "no overload", "power flow diverged"
_COUNTED_AS = {
    _NO_OVERLOAD: "had an island with no operating point and no overloaded branch",
    _DIVERGED: "had an island whose power flow diverged",
}


class _Event(NamedTuple):
    action: str
    reason: str
    buses: Ints
    lost: Floats
    branch: int = -1
    loading: float = np.nan


class Cascade(AcModel):
    """Load lost when each island is left to a simple protection scheme.

    An island that has no AC operating point at its present load sheds 5 % of each load within `radius` hops
    of its most overloaded branch. After 20 such steps that branch trips, and the islands start again.

    Where the scheme has no branch to act on, `on_no_overload` and `on_divergence` (of the power flow) say
    what follows: "curtail" sheds the least that gives an operating point, with ties settled by `shedding`;
    "shed" takes 5 % of every load in the island and goes on; "blackout" loses the island; "accept" leaves
    it as it is. `solver` is as for `AcOpf`.

    >>> import numpy as np, bayesnet_rel as br
    >>> system = br.load_case("ieee30")
    >>> down = np.isin(system.components, ["L10"])
    >>> bool(br.Cascade(system).curtail(down).sum() > br.AcOpf(system).curtail(down).sum() > 0)
    True
    """

    name = "cascade"

    def __init__(
        self,
        system: System,
        shedding: str = "nearest",
        *,
        radius: int = 1,
        on_no_overload: str = "curtail",
        on_divergence: str = "curtail",
        solver: str = "auto",
    ) -> None:
        super().__init__(system, shedding, solver)
        self.radius = whole_number("radius", radius, least=0)
        self.on_no_overload = checked_choice("on_no_overload", on_no_overload, REMEDIES)
        self.on_divergence = checked_choice("on_divergence", on_divergence, REMEDIES)
        self.seconds_per_state *= 3

    def settings(self) -> dict[str, Any]:
        names = ("shedding", "radius", "on_no_overload", "on_divergence", "solver")
        return {name: getattr(self, name) for name in names}

    def event_log(self, down: OneState, load: ArrayLike = 1.0) -> pd.DataFrame:
        """What happens in one state, given as a row or as the names of the failed components.

        There is a row for each outage and trip, and for each bus that loses load in a `step`. By bus,
        `lost_mw` adds up to what `curtail` gives. `loading` is the overloaded branch's flow over its rating.

        >>> import bayesnet_rel as br
        >>> log = br.Cascade(br.load_case("ieee30")).event_log(["L34"])
        >>> log.loc[:1, ["step", "action", "component", "bus", "lost_mw", "reason"]]
           step    action component   bus  lost_mw     reason
        0     0    outage       L34  None      0.0      given
        1     1  blackout      None    26      3.5  no supply
        """
        state, names = self._one_state(down, load), self.system.components
        labels, branch_names = self.system.buses.index, self.system.branches.index
        rows: list[tuple[Any, ...]] = [
            (0, "outage", names[c], None, 0.0, np.nan, "given") for c in state.failed
        ]
        for step, event in enumerate(self._unfold(state), start=1):
            branch = branch_names[event.branch] if event.branch >= 0 else None
            losses = [(labels[bus], lost) for bus, lost in sorted(zip(event.buses, event.lost, strict=True))]
            for bus, lost in losses or [(None, 0.0)]:
                lost_mw = lost * self._grid.base_mva
                rows.append((step, event.action, branch, bus, lost_mw, event.loading, event.reason))
        columns = ["step", "action", "component", "bus", "lost_mw", "loading", "reason"]
        log = pd.DataFrame(rows, columns=columns, dtype=object)
        return log.astype({"step": int, "lost_mw": float, "loading": float})

    def _shed(self, state: State) -> Floats:
        shed = np.zeros(len(state.demand))
        for event in self._unfold(state):
            shed[event.buses] += event.lost
        return shed

    def _unfold(self, state: State) -> list[_Event]:
        """It ends, as every round settles an island or trips one of its branches."""
        course = _Course(state)
        unsettled = np.ones(len(state.demand), dtype=bool)
        while unsettled.any():
            islands, dead = self._grid.islands(state.branch_up, state.supply)
            course.black_out(dead.nonzero()[0], "no supply")
            unsettled &= ~dead
            for island in islands:
                if unsettled[island.buses[0]]:
                    unsettled[island.buses] = self._trips_a_branch(island, course)
        return course.log

    def _trips_a_branch(self, island: Island, course: "_Course") -> bool:
        """Shed load until the island is settled or a branch trips."""
        state, buses, steps = course.state, island.buses, 0
        if len(buses) == 1:
            course.lose("curtail", "lone bus", buses, state.demand[buses].real - island.supply.pmax)
            return False
        while state.demand[buses].real.max() > 0:
            if self._islands.at_full_load(island, state.demand[buses], state.events):
                break
            loading = self._loading(island, state)
            if loading is not None and loading.max(initial=0) > 1:
                worst = int(loading.round(9).argmax())  # rounding noise must not choose between twins
                branch, nearby = int(island.branches[worst]), self._within_radius(island, worst)
                if steps == STEPS or state.demand[nearby].real.max() <= 0:  # idle steps would change nothing
                    course.trip(branch, loading[worst])
                    return True
                course.shed_a_step(nearby, "overload", branch, loading[worst])
                steps += 1
            elif not self._goes_on(island, course, _DIVERGED if loading is None else _NO_OVERLOAD):
                break
        return False

    def _goes_on(self, island: Island, course: "_Course", reason: str) -> bool:
        """Apply the remedy for an island that has no operating point and no branch to act on."""
        remedy = self.on_divergence if reason == _DIVERGED else self.on_no_overload
        course.state.events.add(_COUNTED_AS[reason])
        if remedy == "shed":
            course.shed_a_step(island.buses, reason)
        elif remedy == "accept":
            course.note("accept", reason)
        elif remedy == "curtail" and (solution := self._least_curtailment(island, course.state)):
            course.lose("curtail", reason, island.buses, solution.shed)
        else:
            course.black_out(island.buses, reason)
        return remedy == "shed"

    def _loading(self, island: Island, state: State) -> Floats | None:
        """Each branch's flow over its rating, or None if the power flow diverges.

        The base-case dispatch follows each area's load: down in proportion to output, up in proportion to
        headroom. DC lines are idle.
        """
        base_mw, unit_set_point, condenser_set_point = self._base_case
        unit_bus, buses, area = self.system.arrays.unit_bus, island.buses, island.area
        set_point, running = condenser_set_point.copy(), state.unit_mw > 0
        set_point[unit_bus[running]] = unit_set_point[running]
        output_mw = np.bincount(unit_bus, np.minimum(base_mw, state.unit_mw), len(set_point))[buses]
        output, demand = output_mw / self._grid.base_mva, state.demand[buses]
        shortfall = np.bincount(area, demand.real - output)[area]
        room = np.where(shortfall > 0, island.supply.pmax - output, output)
        output += room * np.clip(shortfall / np.maximum(np.bincount(area, room), 1e-12)[area], -1, 1)
        converged, power = power_flow(island.network, demand - output, set_point[buses])
        return abs(power).max(axis=1) / island.network.limit if converged else None

    @cached_property
    def _base_case(self) -> tuple[Floats, Floats, Floats]:
        """Each unit's output and voltage, and the voltage that a condenser holds at each bus, or 0."""
        units, buses = self.system.generators, self.system.buses
        has_condenser = buses["condenser_qmax_mvar"] > buses["condenser_qmin_mvar"]
        return (
            units["pg_base_mw"].fillna(0).clip(lower=0).to_numpy(float),
            units["vset_pu"].where(units["vset_pu"] > 0, 1).to_numpy(float),
            buses["condenser_vset_pu"].fillna(1).where(has_condenser, 0).to_numpy(float),
        )

    def _within_radius(self, island: Island, branch: int) -> Ints:
        ends, inside = island.network.ends, np.zeros(len(island.buses), dtype=bool)
        inside[ends[branch]] = True
        for _ in range(min(self.radius, len(inside))):
            inside[ends[inside[ends].any(axis=1)]] = True
        return island.buses[inside]


class _Course:
    """One cascade so far. Load leaves the state only by way of the log."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.log: list[_Event] = []
        self._step = state.demand.real / STEPS

    def lose(self, action: str, reason: str, buses: Ints, lost: Floats, *overload: Any) -> None:
        buses, lost = buses[lost > 0], lost[lost > 0]
        if len(buses):
            self.state.demand[buses] *= 1 - lost / self.state.demand[buses].real
            self.log.append(_Event(action, reason, buses, lost, *overload))

    def black_out(self, buses: Ints, reason: str) -> None:
        self.lose("blackout", reason, buses, self.state.demand[buses].real)

    def shed_a_step(self, buses: Ints, reason: str, *overload: Any) -> None:
        left, step = self.state.demand[buses].real, self._step[buses]
        self.lose("shed", reason, buses, np.where(left > 1.5 * step, step, left).clip(max=left), *overload)

    def trip(self, branch: int, loading: float) -> None:
        self.state.branch_up[branch] = False
        self.note("trip", "overload", branch, loading)

    def note(self, action: str, reason: str, *overload: Any) -> None:
        self.log.append(_Event(action, reason, np.empty(0, dtype=np.int64), np.empty(0), *overload))
