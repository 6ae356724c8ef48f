"""What the two AC models share: a state in per unit, and least curtailment under a shedding rule."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cases.errors import InputError, unknown_name
from cases.grid.system import System, component_positions
from cases.hours.timeline import checked_load_factors
from opf_rel.ac.curtailment import SOLVERS, TOLERANCE_MW, IslandSolver, Preference, Solution, Unsolved
from opf_rel.ac.equations import Complexes
from opf_rel.ac.grid import Grid, Island, Mask, Supply
from opf_rel.ac.ipopt import import_casadi
from opf_rel.compiled import Floats, Ints
from opf_rel.model import StateByStateModel
from opf_rel.shedding import Rule, checked_rule_name, make_rule, shedding_order
from opf_rel.states import checked_down

TIE_BREAK = 1e-3  # the last load in a rule's order costs this much more than the first
_LEAST_SECONDS = 1e-3  # a state; studies record the events of models that are at least this slow
_SECONDS_PER_BUS = {"auto": 2e-5, "ipopt": 2e-3}
STRANDED_INFEED = "lost an area that has a DC line or a negative load, but no unit to hold its voltage"

OneState = ArrayLike | Sequence[str]


@dataclass
class State:
    """One state in per unit, and the phrases that results should count for it."""

    failed: Ints
    unit_mw: Floats  # each unit's capacity, 0 when it is down
    branch_up: Mask
    supply: Supply
    demand: Complexes
    events: set[str] = field(default_factory=set)


class AcModel(StateByStateModel):
    """A model that judges islands by the AC optimal power flow."""

    tolerance_mw = TOLERANCE_MW
    rule_strength = TIE_BREAK

    def __init__(self, system: System, shedding: str, solver: str) -> None:
        super().__init__(system)
        self.shedding = checked_rule_name(shedding)
        self.solver = checked_choice("solver", solver, SOLVERS)
        if solver == "ipopt":
            import_casadi()
        self.seconds_per_state = _LEAST_SECONDS + _SECONDS_PER_BUS[solver] * len(system.arrays.pd_mw)

    @abstractmethod
    def _shed(self, state: State) -> Floats:
        """Per unit, by bus."""

    def curtail_state(self, down: Mask, load_factor: Floats, pmax_mw: Floats) -> Floats:
        state = self._state(down, load_factor, pmax_mw)
        if self._grid.strands_an_infeed(state.branch_up, state.supply, state.demand):
            state.events.add(STRANDED_INFEED)
        load_mw = np.maximum(self.system.arrays.pd_mw * load_factor, 0)
        try:
            return np.minimum(self._shed(state) * self._grid.base_mva, load_mw)
        except Unsolved:
            return np.full(len(load_mw), np.nan)
        finally:
            self.events.update(sorted(state.events))

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.system)

    @cached_property
    def _islands(self) -> IslandSolver:
        return IslandSolver(self._grid.base_mva, self.solver)

    @cached_property
    def _rule(self) -> Rule:
        return make_rule(self.system, self.shedding)

    def _state(self, down: Mask, load_factor: Floats, pmax_mw: Floats) -> State:
        unit_up, branch_up = ~down[: len(pmax_mw)], ~down[len(pmax_mw) :]
        supply = self._grid.supply(unit_up, pmax_mw)
        return State(down.nonzero()[0], pmax_mw * unit_up, branch_up, supply, self._grid.demand * load_factor)

    def _one_state(self, down: OneState, load: ArrayLike) -> State:
        """The state that a user gave as one row of `down`, or as the names of the failed components."""
        arrays = self.system.arrays
        events, buses = self.system.events, len(arrays.pd_mw)
        components = events.components
        names = [down] if isinstance(down, str) else down
        if isinstance(names, list | tuple | set) and all(isinstance(name, str) for name in names):
            rows = np.zeros((1, components), dtype=bool)
            rows[0, component_positions(self.system, map(str, names))] = True
        else:
            rows = checked_down(down, components)
        if len(rows) != 1:
            raise InputError(f"down must be one state, not {len(rows)}. Pass one row, or a list of names.")
        factors = checked_load_factors(load)
        if factors.shape not in ((), (buses,)):
            raise InputError(f"load must be one factor, or one for each of the {buses} buses.")
        is_down = rows[0] @ events.takes_out > 0
        if is_down[events.of_kind("dc_line")].any():
            raise InputError(
                "To look at one state with a DC line down, remove the line with system.without()."
            )
        return self._state(
            is_down[: len(arrays.unavailability)], np.broadcast_to(factors, buses), arrays.pmax_mw
        )

    def _least_curtailment(self, island: Island, state: State) -> Solution | None:
        """None if the island cannot be energised. The rule never decides whether load is lost."""
        demand = state.demand[island.buses]
        least = self._islands.least(island, demand, state.events)
        if least is None or not least.shed.any() or np.count_nonzero(demand.real > 0) == 1:
            return least
        if self._rule.equal_shares:
            preference = Preference(np.ones(len(demand)), self.rule_strength)
        else:
            order, weight = shedding_order(self._rule, state.failed), np.ones(len(state.demand))
            weight[order] += np.arange(len(order)) * (self.rule_strength / (len(order) - 1))
            preference = Preference(weight[island.buses], 0.0)
        return self._islands.preferred(island, demand, state.events, least, preference)


def checked_choice(argument: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(argument, value, choices)
    return value
