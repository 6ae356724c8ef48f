"""A state as the vector that a map sees."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cases.grid.system import System
from cases.hours.timeline import Timeline
from opf_rel.compiled import Floats, Ints
from opf_rel.effects import Effects
from opf_rel.states import Packed, pack, unpack

# Distances are in standard deviations of the margin. On that scale:
_BRANCH_OUTAGE = 2.0  # far enough that each branch is tried, near enough to share what the units showed
_SIDE = 3.0  # the two sides of the boundary lie twice this apart
_MARGIN_TRUST = 5.0  # the boundary's fit may lean on the margin this much more cheaply than on one bus
_BOUNDARY_WIDTH = 3.0  # in log odds
_FIT_FREEDOM = 10.0
_CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Features:
    """The available MW at each generating bus, then the loads and branch states if they are wanted.

    With a `boundary` come two more. One is the margin of capacity over load. The other runs from -1 to 1 as
    a weighted sum of all the others, whose weights and constant are `boundary`, passes from served to lost.
    """

    system: System
    has_loads: bool
    has_branches: bool
    spread_mw: float = 1.0
    boundary: Floats | None = None

    @cached_property
    def _effects(self) -> Effects | None:
        """A map sees a common cause or a partial state by what it takes out."""
        return None if self.system.events.are_plain else Effects(self.system)

    @property
    def _grid(self) -> System:
        return self._effects.twin if self._effects else self.system

    @cached_property
    def _generating(self) -> Ints:
        return np.unique(self._grid.arrays.unit_bus)

    @cached_property
    def _loaded(self) -> Ints:
        return np.flatnonzero((self._grid.arrays.pd_mw != 0) & self.has_loads)

    @cached_property
    def _branches(self) -> Ints:
        """As positions among the components."""
        arrays = self._grid.arrays
        return len(arrays.pmax_mw) + np.arange(len(arrays.tap) * self.has_branches)

    @property
    def names(self) -> tuple[str, ...]:
        buses, components = self._grid.buses.index, self._grid.components
        return (
            *(f"capacity at bus {bus} (MW)" for bus in buses[self._generating]),
            *(f"load at bus {bus} (MW)" for bus in buses[self._loaded]),
            *(f"{components[branch]} down" for branch in self._branches),
            *(() if self.boundary is None else ("margin (MW)", "side of the boundary")),
        )

    @property
    def scale(self) -> Floats:
        return self._plain_scale[:-1] if self.boundary is None else np.r_[self._plain_scale, _SIDE]

    @cached_property
    def _plain_scale(self) -> Floats:
        per_mw, in_mw = 1 / self.spread_mw, len(self._generating) + len(self._loaded)
        return np.r_[np.full(in_mw, per_mw), np.full(len(self._branches), _BRANCH_OUTAGE), per_mw]

    def measure(self, states: Packed, hour: Ints, timeline: Timeline) -> Floats:
        """What needs no fit, in its own units: all but the side of the boundary, and always the margin."""
        if self._effects:
            states, timeline = self._effects.states(states), self._effects.timeline(timeline)
        arrays = self._grid.arrays
        units, down = len(arrays.pmax_mw), unpack(states, len(arrays.unavailability))
        unit_mw = arrays.pmax_mw * timeline.unit_factors[hour][:, timeline.unit_column] * ~down[:, :units]
        load_mw = arrays.pd_mw * timeline.load_factors[hour][:, timeline.load_column]
        at_bus = csr_array((np.ones(units), (np.arange(units), arrays.unit_bus)), (units, len(arrays.pd_mw)))
        margin_mw = unit_mw.sum(axis=1) - load_mw.sum(axis=1)
        bus_mw = unit_mw @ at_bus[:, self._generating]
        return np.column_stack([bus_mw, load_mw[:, self._loaded], down[:, self._branches], margin_mw])

    def points(self, measured: Floats) -> Floats:
        """The scaled vectors, between which distances count."""
        if self.boundary is None:
            return measured[:, :-1] * self.scale
        log_odds = measured @ self.boundary[:-1] + self.boundary[-1]
        return np.column_stack([measured, np.tanh(log_odds / _BOUNDARY_WIDTH)]) * self.scale

    def points_in_parts(self, states: Packed, hour: Ints, timeline: Timeline) -> Iterator[Floats]:
        for start in range(0, max(len(states), 1), self.rows_at_once):
            part = slice(start, start + self.rows_at_once)
            yield self.points(self.measure(states[part], hour[part], timeline))

    @property
    def rows_at_once(self) -> int:
        arrays = self._grid.arrays
        return max(_CELLS_AT_ONCE // (len(arrays.unavailability) + len(arrays.pd_mw)), 1)

    def scaled_to(self, measured: Floats, repeats: Ints) -> "Features":
        """The same features, with distances in the spread of these states' margins."""
        margin_mw = measured[:, -1]
        variance = np.average((margin_mw - np.average(margin_mw, weights=repeats)) ** 2, weights=repeats)
        typical_mw = float(np.abs(self._grid.arrays.pd_mw).max(initial=1.0))
        spread_mw = float(np.sqrt(variance))
        return replace(self, spread_mw=spread_mw if spread_mw > 1e-6 * typical_mw else typical_mw)

    def fitted(self, measured: Floats, lost: NDArray[np.bool_]) -> "Features":
        """The same features, with the boundary that a logistic regression finds among these solved states."""
        scale = self._plain_scale.copy()
        scale[-1] *= _MARGIN_TRUST
        if lost.all() or not lost.any():  # nothing to fit yet: loss begins where the margin ends
            return replace(self, boundary=np.r_[np.zeros(len(scale) - 1), -scale[-1], 0.0])
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression

        centre = measured.mean(axis=0)
        freedom = np.full(len(lost), _FIT_FREEDOM)  # weights act as C does, which scikit-learn is removing
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a rough fit serves, and the audit judges it
            fit = LogisticRegression(max_iter=300).fit((measured - centre) * scale, lost, freedom)
        weights = fit.coef_[0] * scale
        return replace(self, boundary=np.r_[weights, fit.intercept_[0] - weights @ centre])

    def as_states(self, points: Floats, timeline: Timeline) -> tuple[Packed, Timeline]:
        """States that have these features in hours 0, 1, ... of a new timeline.

        A bus's units are all up, and derated alike. A branch is down if it is more than half so.
        """
        arrays, values = self._grid.arrays, points / self.scale
        buses, units = len(arrays.pd_mw), len(arrays.pmax_mw)
        ends = np.cumsum([len(self._generating), len(self._loaded), len(self._branches)])
        bus_mw, load_mw, branch_down, _ = np.split(values, ends, axis=1)
        installed_mw = np.bincount(arrays.unit_bus, arrays.pmax_mw)[self._generating]
        unit_factors = np.divide(bus_mw, installed_mw, out=np.ones_like(bus_mw), where=installed_mw > 0)
        load_factors = np.tile(timeline.load_factors[0, timeline.load_column], (len(points), 1))
        load_factors[:, self._loaded] = load_mw / arrays.pd_mw[self._loaded]
        down = np.tile(arrays.unavailability == 1, (len(points), 1))
        down[:, :units], down[:, self._branches] = False, branch_down > 0.5
        unit_column = np.searchsorted(self._generating, arrays.unit_bus)
        derated = Timeline(load_factors, np.arange(buses), unit_factors, unit_column, 1.0, "neurons")
        return pack(down), derated
