"""The least curtailment of one island: solvers in turn, then reliefs in turn, then the shedding rule."""

import hashlib
from typing import NamedTuple

import numpy as np

from cases.errors import MissingExtraError
from opf_rel.ac.equations import Complexes
from opf_rel.ac.grid import Island
from opf_rel.ac.interior import Tactic, minimise
from opf_rel.ac.ipopt import minimise_with_ipopt
from opf_rel.ac.programme import PROHIBITIVE, Kind, Programme, Relief, formulate
from opf_rel.compiled import Floats

TOLERANCE_MW = 0.01
SOLVERS = ("auto", "ipopt")

_TACTICS = (
    Tactic(barrier=0.1, least_centring=0.01, corrector=1.0, longest_turn=0.5, iterations=100),
    Tactic(barrier=1.0, least_centring=0.2, corrector=0.0, longest_turn=0.3, iterations=150),
    Tactic(barrier=10.0, least_centring=0.5, corrector=0.0, longest_turn=0.1, iterations=400),
)
# A rule's costs differ so little that the usual gap would leave a trace of shedding at the next bus in line.
_RULE_TACTICS = (_TACTICS[0]._replace(gap=2e-9), *_TACTICS)
_NO_SLACK = 1e-6
_REMEMBERED_BUSES = 500_000  # about 50 MB of solutions

RELIEF_EVENTS = {
    Relief.SHUNTS: "had an AC solution only with shunts switched off",
    Relief.SLACK: "had an AC solution only with reactive power that the system does not have",
}
DEAD_ISLAND = "had an island that cannot be kept energised, and lost it"
USED_IPOPT = "needed Ipopt, as the built-in AC solver did not converge"
LACKED_IPOPT = 'were left unsolved for want of Ipopt (pip install ".[ac]")'
RULE_IGNORED = "kept their least curtailment, as no optimum was found under the shedding rule"


class Unsolved(RuntimeError):
    """No solver converged, which says nothing about the state."""


class Solution(NamedTuple):
    """An optimum of an island's programme, per unit."""

    polar: Floats  # (buses, 2): angle and voltage
    amounts: Floats  # (kinds, buses)
    shed: Floats  # of the positive loads, and 0 within the tolerance
    relief: Relief
    is_real: bool  # no prohibitive slack is used


class Preference(NamedTuple):
    """A shedding rule as a small addition to the cost. See `formulate`."""

    weight: Floats
    growth: float

    def cost(self, shed: Floats, demand: Complexes) -> float:
        return float(shed @ (self.weight + self.growth / 2 * shed / np.maximum(demand.real, 1e-9)))


class IslandSolver:
    """Solves islands, and remembers each answer by the programme's exact data, so that memory changes none.

    Methods add to `events` the phrases that a result should count for this state.
    """

    def __init__(self, base_mva: float, solver: str) -> None:
        self._tolerance = TOLERANCE_MW / base_mva
        self._only_ipopt = solver == "ipopt"
        self._memory: dict[bytes, tuple[Solution | None, tuple[str, ...]]] = {}
        self._remembered_buses = 0

    def at_full_load(self, island: Island, demand: Complexes, events: set[str]) -> Solution | None:
        """An operating point that serves all load within all limits, if there is one."""
        solution = self._solve(island, demand, events, Relief.NONE)
        return solution if solution.is_real and not solution.shed.any() else None

    def least(self, island: Island, demand: Complexes, events: set[str]) -> Solution | None:
        """The least curtailment with the least relief, or None if the island cannot be energised."""
        for relief in Relief:
            solution = self._solve(island, demand, events, relief)
            if solution.is_real:
                if relief:
                    events.add(RELIEF_EVENTS[relief])
                return solution
        events.add(DEAD_ISLAND)
        return None

    def preferred(
        self, island: Island, demand: Complexes, events: set[str], least: Solution, preference: Preference
    ) -> Solution:
        """The optimum under a rule, unless it is a worse local optimum than `least`."""
        try:
            solution = self._solve(island, demand, events, least.relief, preference)
        except Unsolved:
            events.add(RULE_IGNORED)
            return least
        excess = preference.cost(solution.shed, demand) - preference.cost(least.shed, demand)
        if solution.is_real and excess < 10 * self._tolerance:
            return solution if solution.shed.any() else least  # no rule may hide a loss below the tolerance
        events.add(RULE_IGNORED)
        return least

    def _solve(
        self,
        island: Island,
        demand: Complexes,
        events: set[str],
        relief: Relief,
        preference: Preference | None = None,
    ) -> Solution:
        weight, growth = preference or (np.ones(len(demand)), 0.0)
        digest = hashlib.sha256(repr((len(demand), len(island.branches), relief, growth)).encode())
        for array in (*island.network, *island.supply, *island.links, demand, weight):
            digest.update(array.tobytes())
        key = digest.digest()
        if key not in self._memory:
            if self._remembered_buses > _REMEMBERED_BUSES:
                self._memory, self._remembered_buses = {}, 0
            programme = formulate(
                island.network, island.supply, island.links, demand, weight, growth, int(relief)
            )
            tactics = () if self._only_ipopt else _RULE_TACTICS if preference else _TACTICS
            converged, point, amount, remarks = self._optimise(island, programme, tactics)
            found = self._solution(programme, point, amount, relief) if converged else None
            self._memory[key] = found, remarks
            self._remembered_buses += len(demand) + 10  # a solution's overhead is that of ten buses
        solution, remarks = self._memory[key]
        events.update(remarks)
        if solution is None:
            advice = ' Ipopt may: pip install ".[ac]".' if LACKED_IPOPT in remarks else ""
            raise Unsolved(f"No AC solver converged on an island of {len(demand)} buses.{advice}")
        return solution

    def _optimise(
        self, island: Island, programme: Programme, tactics: tuple[Tactic, ...]
    ) -> tuple[bool, Floats, Floats, tuple[str, ...]]:
        problem = island.network, programme.demand, programme.injections
        for tactic in tactics:
            converged, point, amount, _ = minimise(*problem, tactic, PROHIBITIVE)
            if converged:
                return True, point, amount, ()
        try:
            return *minimise_with_ipopt(*problem), (USED_IPOPT,) if tactics else ()
        except MissingExtraError:
            return False, point, amount, (LACKED_IPOPT,)

    def _solution(self, programme: Programme, point: Floats, amount: Floats, relief: Relief) -> Solution:
        buses, injections = len(point), programme.injections
        amounts = np.bincount(programme.kind * buses + injections.bus, amount, len(Kind) * buses).astype(
            float
        )
        shed = amounts[:buses] * ((amounts[:buses] > self._tolerance) & (programme.demand.real > 0))
        is_real = amount @ (injections.cost >= PROHIBITIVE) < _NO_SLACK
        return Solution(point[:, :2].copy(), amounts.reshape(-1, buses), shed, relief, bool(is_real))
