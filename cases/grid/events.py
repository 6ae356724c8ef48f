"""All that can happen to a system's equipment, as the bits of a state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array

from cases.grid.further_tables import names_in
from cases.grid.outage_rates import outage_rates
from cases.grid.validation import Tables, bus_fault_names

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Kind = Literal[
    "unit", "branch", "dc_line", "bus_fault", "common_cause", "store", "demand_response", "partial"
]


@dataclass(frozen=True, eq=False)
class Events:
    """The components in the order of `System.components`, then a bit for each partial state of a unit.

    Given the hour and the conditions, the bits are independent. A unit is in the deepest state whose bit is
    set: out before any partial state, and less MW before more. A partial state's bit therefore has the
    probability of that state given that the unit is in no deeper one.
    """

    names: tuple[str, ...]
    kind: NDArray[np.str_]
    row: Ints  # in the table of its kind; the bus of a fault, and the unit of a partial state
    components: int  # how many come before the partial states
    unavailability: Floats  # by component; NaN where the data does not say
    component_repair_per_h: Floats
    outage_profile: tuple[str, ...]  # by component; a column of `hourly_unavailability`, or ""
    partial_states: pd.DataFrame  # the `unit_states` table in the order of its bits
    takes_out: csr_array  # (components, components): what is out of service when one is down, itself included

    @classmethod
    def of(cls, tables: Tables) -> "Events":
        buses, causes = tables.buses, tables.common_causes
        faults = buses.set_axis(bus_fault_names(buses))
        named = {name for cell in causes["components"] for name in names_in(cell)}
        named |= set(tables.maintenance["name"])
        faulty_buses = buses.index[_can_fail(faults, named)]
        by_kind: dict[Kind, pd.DataFrame] = {
            "unit": tables.generators,
            "branch": tables.branches,
            "dc_line": tables.dc_lines,
            "bus_fault": faults,
            "common_cause": causes,
            "store": tables.storage,
            "demand_response": tables.demand_response,
        }
        names: list[str] = []
        profiles: list[str] = []
        kinds, rows, rates, at_fault = [], [], [], []
        for kind, table in by_kind.items():
            ends = [end for end in ("bus", "from_bus", "to_bus") if end in table]
            unavailability, repair_per_h = outage_rates(table)
            if kind in ("unit", "branch", "common_cause"):
                row = np.arange(len(table))
            else:  # without outage data these never fail by themselves
                row = np.flatnonzero(
                    _can_fail(table, named) | table[ends].isin(list(faulty_buses)).any(axis=1)
                )
                repair_per_h[np.isnan(unavailability)] = 0.0
                unavailability = np.nan_to_num(unavailability)
            for end in ends if len(faulty_buses) else ():
                fault = faulty_buses.get_indexer(table[end].iloc[row])
                at_fault += [(each, len(names) + place) for place, each in enumerate(fault) if each >= 0]
            names += table.index[row].tolist()
            kinds += [kind] * len(row)
            rows.append(row)
            rates.append([unavailability[row], repair_per_h[row]])
            profiles += (
                table["outage_profile"].iloc[row].tolist() if "outage_profile" in table else [""] * len(row)
            )

        position = {name: index for index, name in enumerate(names)}
        members = [
            (position[cause], position[name])
            for cause, cell in causes["components"].items()
            for name in names_in(cell)
        ]
        at_fault = [(kinds.index("bus_fault") + fault, component) for fault, component in at_fault]
        partial = tables.unit_states.assign(
            unit=tables.generators.index.get_indexer(tables.unit_states["name"])
        )
        partial = partial.sort_values(["unit", "available_mw"], ignore_index=True)
        labels = [
            f"{name} at {mw:.10g} MW"
            for name, mw in zip(partial["name"], partial["available_mw"], strict=True)
        ]
        unavailability, repair_per_h = np.concatenate(rates, axis=1)
        unavailability.flags.writeable = False
        return cls(
            names=(*names, *labels),
            kind=np.array(kinds + ["partial"] * len(partial), dtype=str),
            row=np.concatenate([*rows, partial["unit"].to_numpy()]).astype(np.int64),
            components=len(names),
            unavailability=unavailability,
            component_repair_per_h=repair_per_h,
            outage_profile=tuple(profiles),
            partial_states=partial,
            takes_out=(_with_self(members, len(names)) @ _with_self(at_fault, len(names))).sign(),
        )

    def __len__(self) -> int:
        return len(self.names)

    def of_kind(self, *kinds: Kind) -> Ints:
        return np.flatnonzero(np.isin(self.kind, kinds))

    @cached_property
    def are_plain(self) -> bool:
        """Whether there are only two-state units and branches, which is what the solvers take."""
        return len(self.of_kind("unit", "branch")) == len(self)

    def with_partial_states(self, unavailability: Floats) -> Floats:
        """Every bit's probability, from the components' along the last axis.

        A partial state keeps its own probability as the unit's unavailability rises, while there is room.
        """
        partial = self.partial_states
        share = partial["probability"].to_numpy()
        deeper = partial.groupby("unit")["probability"].cumsum().to_numpy() - share
        room = 1 - unavailability[..., self.row[self.components :]] - deeper
        chance = np.where(share > 0, share / np.maximum(room, np.maximum(share, 1e-300)), 0.0)
        return np.concatenate([unavailability, chance], axis=-1)

    @cached_property
    def probability(self) -> Floats:
        """Of each bit, before any condition, profile or maintenance."""
        return self.with_partial_states(self.unavailability)

    @cached_property
    def repair_rate_per_h(self) -> Floats:
        """How fast each bit is cleared, at that same probability. NaN where the data does not say."""
        rate_per_h = np.r_[self.component_repair_per_h, 1 / self.partial_states["mean_duration_h"].to_numpy()]
        deeper_failures_per_h: dict[int, float] = {}
        with np.errstate(divide="ignore", invalid="ignore"):
            odds = np.where(self.probability < 1, self.probability / (1 - self.probability), 0.0)
        for bit in range(self.components, len(self)):
            # A stay also ends when the unit falls into a deeper state. Where that alone would end it
            # sooner than the table says, the duration is taken as the time to repair.
            unit = int(self.row[bit])
            falls_per_h = deeper_failures_per_h.get(unit, rate_per_h[unit] * odds[unit])
            if rate_per_h[bit] > falls_per_h:
                rate_per_h[bit] -= falls_per_h
            deeper_failures_per_h[unit] = falls_per_h + rate_per_h[bit] * odds[bit]
        return rate_per_h

    def exclusive(self, bits: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """(states, events), with only the deepest state of each unit left set."""
        shown = bits.copy()
        has_deeper: dict[int, NDArray[np.bool_]] = {}
        for bit in range(self.components, len(self)):
            unit = int(self.row[bit])
            deeper = has_deeper.get(unit, bits[:, unit])
            shown[:, bit] &= ~deeper
            has_deeper[unit] = deeper | bits[:, bit]
        return shown


def _can_fail(table: pd.DataFrame, named: set[str]) -> NDArray[np.bool_]:
    return ~np.isnan(outage_rates(table).unavailability) | table.index.isin(named)


def _with_self(pairs: list[tuple[int, int]], size: int) -> csr_array:
    cause, effect = np.reshape(pairs, (-1, 2)).astype(np.int64).T
    return csr_array(csr_array((np.ones(len(cause)), (cause, effect)), shape=(size, size)) + eye_array(size))
