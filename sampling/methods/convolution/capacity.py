"""The capacity outage table of units with partial states and common causes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.grid.system import System
from opf_rel.compiled import Floats, Ints

_FINEST_MW = 1e-6
_MOST_STEPS = 1 << 20


class Table(NamedTuple):
    """By available capacity. Summed over the lowest, `rise_per_h` is how often the capacity climbs out."""

    capacity_mw: Floats
    probability: Floats
    rise_per_h: Floats


class Fleet:
    """A system's units, with their capacities in whole steps.

    A common cause or bus fault is convolved together with its units where it can be. The others are
    `entangled`, and are taken state by state: they share a unit, span two profiles, or cut off load.
    """

    def __init__(self, system: System, unit_column: Ints) -> None:
        events, pmax_mw = system.events, system.arrays.pmax_mw
        units, self._column = len(pmax_mw), unit_column
        self._bits = [[unit] for unit in range(units)]  # the deepest state first
        finest = [[0] for _ in range(units)]
        for bit, mw in zip(events.of_kind("partial"), events.partial_states["available_mw"], strict=True):
            self._bits[events.row[bit]].append(int(bit))
            finest[events.row[bit]].append(round(mw / _FINEST_MW))
        self._finest = [np.r_[each, round(mw / _FINEST_MW)] for each, mw in zip(finest, pmax_mw, strict=True)]
        common = max(int(np.gcd.reduce(np.concatenate([[0], *self._finest]))), 1)
        total = max(sum(int(each[-1]) for each in self._finest), 1)
        self._step = common * -(-total // (common * _MOST_STEPS))
        self.step_mw, self.is_rounded = self._step * _FINEST_MW, self._step != common
        self.cells = len(events.of_kind("unit", "partial")) * (total // self._step + 1)  # the work of a table

        shared, faults = events.of_kind("bus_fault", "common_cause"), events.of_kind("bus_fault")
        takes_units = events.takes_out[shared][:, :units].toarray() > 0
        cuts_off = np.zeros((len(shared), len(system.arrays.pd_mw)), dtype=bool)
        cuts_off[:, events.row[faults]] = events.takes_out[shared][:, faults].toarray() > 0
        cuts_off &= system.arrays.pd_mw != 0
        self._cause = np.full(units, -1)
        entangled = []
        for place in np.argsort(-events.probability[shared], kind="stable"):
            members = np.flatnonzero(takes_units[place])
            if cuts_off[place].any() or len(set(unit_column[members])) > 1 or any(self._cause[members] >= 0):
                entangled.append(place)
            else:
                self._cause[members] = shared[place]
        self.entangled: Ints = shared[entangled]
        self.takes_units, self.cuts_off = takes_units[entangled], cuts_off[entangled]
        self.events: Ints = np.union1d(  # all that matter
            np.r_[events.of_kind("unit", "partial"), self.entangled], self._cause[self._cause >= 0]
        )

    def table(
        self, column: int, is_out: NDArray[np.bool_], down: Floats, repairs_per_h: Floats, rounds_up: bool
    ) -> Table:
        """Of the units that follow this profile, given each event's probability and its repairs an hour."""

        def mixed(event: int, when_down: Floats, when_up: Floats) -> Floats:
            both = when_up * (1 - down[event])
            both[:, : when_down.shape[1]] += when_down * down[event]
            both[1] -= when_up[0] * repairs_per_h[event]
            both[1, : when_down.shape[1]] += when_down[0] * repairs_per_h[event]
            return both

        def with_unit(table: Floats, unit: int) -> Floats:
            steps = -(-self._finest[unit] // self._step) if rounds_up else self._finest[unit] // self._step
            grown = _shifted(table, steps[-1])
            for bit, step in zip(self._bits[unit][::-1], steps[-2::-1], strict=True):
                grown = mixed(bit, _shifted(table, step), grown)
            return grown

        table, units = np.array([[1.0], [0.0]]), np.flatnonzero((self._column == column) & ~is_out)
        for cause in np.unique(self._cause[units]):
            before = table
            for unit in units[self._cause[units] == cause]:
                table = with_unit(table, unit)
            if cause >= 0:
                table = mixed(cause, before, table)
        possible = np.flatnonzero(table[0])
        return Table(possible * self.step_mw, *table[:, possible])  # type: ignore[arg-type]


def _shifted(table: Floats, steps: int) -> Floats:
    return np.concatenate([np.zeros((2, steps)), table], axis=1) if steps else table
