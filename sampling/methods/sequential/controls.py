"""Control variates: what each period would lose without stores or network, whose means are known exactly.

The same is taken again with a part of the stores' power as firm capacity, as that is closer to what they do.
"""

import numpy as np

from opf_rel.compiled import Floats
from opf_rel.dc.models import Copperplate
from sampling.methods.convolution.method import exact_shortages
from sampling.methods.sequential.screen import Screen
from sampling.methods.sequential.simulation import Simulated, Simulator
from sampling.states.problem import Problem

_FIRM_SHARES = np.array([0.0, 0.35, 0.8])


class Controls:
    """A pair of columns, hours lost and MWh, for each firm capacity. None where convolution is too slow."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, problem = simulator, simulator.problem
        system, timeline = problem.system, problem.uncertainty.timeline
        is_copperplate = type(problem.model) is Copperplate
        self._plate = problem if is_copperplate else Problem(system, Copperplate(system), timeline)
        # Firm capacity does nothing for a faulted bus, which the totals cannot tell from any other.
        shares = _FIRM_SHARES[: 1 if len(system.events.of_kind("bus_fault")) else None]
        firm_mw = shares * simulator.stores["give_mw"].sum()
        exact = exact_shortages(self._plate, firm_mw)
        self._firm_mw = firm_mw[:0] if exact is None else firm_mw
        self.means: Floats = np.zeros(0) if exact is None else exact.ravel() * timeline.period_h
        self._screen = None if is_copperplate or exact is None else Screen(self._plate, simulator.calendar)

    def of(self, simulated: Simulated) -> Floats:
        calendar, losses = self._simulator.calendar, simulated.unaided
        if self._screen:
            losses = self._screen.losses(simulated.spans, calendar.year_start[simulated.year])
            self._plate.take_account()
        period, total_mw = simulated.spans.period[losses.pieces.span], losses.shed_mw.sum(axis=1)
        length_h = (losses.pieces.end_h - losses.pieces.start_h) * calendar.scale
        columns = np.zeros((len(simulated.year), len(self.means)))
        for number, firm_mw in enumerate(self._firm_mw):
            lost_h = length_h * (total_mw - firm_mw > self._plate.model.tolerance_mw)
            for column, values in enumerate((lost_h, lost_h * (total_mw - firm_mw)), 2 * number):
                columns[:, column] = np.bincount(period, values, len(columns))
        return columns
