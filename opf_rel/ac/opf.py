"""The AC optimal power flow as a model."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cases.errors import InputError
from cases.grid.system import System
from opf_rel.ac.base import TIE_BREAK, AcModel, OneState, State
from opf_rel.ac.curtailment import Solution
from opf_rel.ac.grid import Island
from opf_rel.ac.programme import Kind
from opf_rel.compiled import Floats

_COLUMNS = ["vm_pu", "va_deg", "pg_mw", "qg_mvar", "pd_mw", "qd_mvar", "bs_mvar", "slack_mvar", "shed_mw"]


class AcOpf(AcModel):
    """The least load that must be shed, at constant power factor, under voltage, reactive and MVA limits.

    A bus is lost when it sheds more than 0.01 MW. Losses usually leave only one least curtailment, so
    `shedding` settles near ties: the last load in its order counts `rule_strength` more per MW than the
    first. Raise that to let the rule outweigh losses. With `feasibility_only`, nothing is shed in part: an
    island that has no operating point at full load loses all of it. `solver="ipopt"` leaves every solve to
    Ipopt, which otherwise takes over only where the built-in solver fails.

    >>> import numpy as np, bayesnet_rel as br
    >>> system = br.load_case("rts24")
    >>> down = np.isin(system.components, ["G22", "G23"])
    >>> print(br.AcOpf(system).curtail(down).sum().round(), br.DcOpf(system).curtail(down).sum().round())
    273.0 245.0
    """

    name = "ac"

    def __init__(
        self,
        system: System,
        shedding: str = "nearest",
        *,
        feasibility_only: bool = False,
        rule_strength: float = TIE_BREAK,
        solver: str = "auto",
    ) -> None:
        super().__init__(system, shedding, solver)
        if not isinstance(feasibility_only, bool | np.bool_):
            raise InputError(f"feasibility_only must be True or False, not {feasibility_only!r}.")
        if not (isinstance(rule_strength, numbers.Real) and 0 < rule_strength <= 10):
            raise InputError(f"rule_strength must be above 0 and at most 10, not {rule_strength!r}.")
        self.feasibility_only: bool = bool(feasibility_only)
        self.rule_strength = float(rule_strength)

    def settings(self) -> dict[str, Any]:
        names = ("shedding", "feasibility_only", "rule_strength", "solver")
        return {name: getattr(self, name) for name in names}

    def operating_point(self, down: OneState, load: ArrayLike = 1.0) -> pd.DataFrame:
        """The solution behind `curtail` for one state, given as a row or as the names of what is down.

        By bus: voltage, output of the units and condensers, load served, shunt in service, reactive slack
        and MW shed. A bus that is not energised has a voltage of 0. Where nothing is shed, this is one
        feasible point of many, not an economic dispatch.

        >>> import bayesnet_rel as br
        >>> point = br.AcOpf(br.load_case("rts24")).operating_point(["L10"])
        >>> bool(point.loc[6, "bs_mvar"] > -1)  # with the cable out, its 100 MVAr reactor is switched off
        True
        """
        state, base = self._one_state(down, load), self._grid.base_mva
        table = np.zeros((len(state.demand), len(_COLUMNS)))
        table[:, -1] = state.demand.real.clip(min=0) * base
        for island, solution in self._solutions(state):
            demand, amounts, supply = state.demand[island.buses], solution.amounts, island.supply
            size = np.where(demand.real != 0, abs(demand.real), abs(demand.imag))
            served = demand * (1 - amounts[Kind.SHED] / np.where(size > 0, size, 1))
            shunt = -island.network.shunt.imag
            powers = (
                amounts[Kind.REAL],
                np.clip(amounts[Kind.REACTIVE], supply.qmin, supply.qmax),  # a fixed output is no injection
                served.real,
                served.imag,
                shunt - np.sign(shunt) * amounts[Kind.SHUNT],
                amounts[Kind.SUPPORT] - amounts[Kind.ABSORPTION],
                solution.shed,
            )
            angle, voltage = solution.polar[:, 0] + island.idle_angle, solution.polar[:, 1]
            table[island.buses] = np.column_stack([voltage, np.degrees(angle), np.transpose(powers) * base])
        return pd.DataFrame(table, index=self.system.buses.index, columns=_COLUMNS)

    def _shed(self, state: State) -> Floats:
        shed = np.maximum(state.demand.real, 0)
        for island, solution in self._solutions(state):
            shed[island.buses] = solution.shed
        return shed

    def _solutions(self, state: State) -> Iterator[tuple[Island, Solution]]:
        """The islands that stay energised. One without load is switched off."""
        for island in self._grid.islands(state.branch_up, state.supply)[0]:
            demand = state.demand[island.buses]
            if demand.real.max() <= 0:
                continue
            if self.feasibility_only:
                solution = self._islands.at_full_load(island, demand, state.events)
            else:
                solution = self._least_curtailment(island, state)
            if solution is not None:
                yield island, solution
