"""The stores and the demand response of a system, as one array of records.

Demand response is a store that runs into debt: it holds from -energy_mwh up to 0.
"""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.grid.system import System
from opf_rel.compiled import Floats
from opf_rel.states import Packed, pack

Stores: TypeAlias = Any  # a record array: the storage table's rows, then those of demand response

_DATA = (
    "give_mw",
    "take_mw",
    "give_efficiency",
    "take_efficiency",
    "floor_mwh",
    "ceiling_mwh",
    "initial_mwh",
    "kept_share",  # after an hour of self-discharge
    "inflow_mw",
    "payback_h",
)
_STATE = ("held_mwh", "due_h")
_THIS_HOUR = (
    "supply_mwh",  # what is held, with the hour's inflow and self-discharge
    "most_given_mw",
    "most_taken_mw",
    "given_mw",
    "taken_mw",
    # While power is shared out, a store's part is slope × (priority - level), from 0 to most_mw.
    "priority",
    "slope",
    "most_mw",
    "part_mw",
)
_RECORD = np.dtype(
    [("bus", np.int64), ("is_demand", np.int64), *((name, float) for name in _DATA + _STATE + _THIS_HOUR)]
)


def store_names(system: System) -> list[str]:
    return [*system.storage.index, *system.demand_response.index]


def make_stores(system: System) -> Stores:
    storage, demand = system.storage, system.demand_response
    stores = np.zeros(len(storage) + len(demand), _RECORD)
    if not len(stores):
        return stores
    energy_mwh, share = storage["energy_mwh"], storage["initial_share"]
    has_energy = (energy_mwh > 0) | (storage["inflow_mw"] > 0)
    may_wait = (demand["energy_mwh"] > 0) & (demand["payback_h"] >= 1)
    columns = {
        "bus": (system.buses.index.get_indexer(table["bus"]) for table in (storage, demand)),
        "is_demand": (0, 1),
        "give_mw": (storage["power_mw"] * has_energy, demand["power_mw"] * may_wait),
        "take_mw": (
            storage["charge_mw"].fillna(storage["power_mw"]),
            demand["payback_mw"].fillna(demand["power_mw"]),
        ),
        "give_efficiency": (storage["discharge_efficiency"], 1),
        "take_efficiency": (storage["charge_efficiency"], 1),
        "floor_mwh": (0, -demand["energy_mwh"]),
        "ceiling_mwh": (energy_mwh, 0),
        "initial_mwh": (energy_mwh.where(share > 0, 0) * share, 0),
        "kept_share": (1 - storage["self_discharge_per_h"], 1),
        "inflow_mw": (storage["inflow_mw"], 0),
        "payback_h": (np.inf, np.floor(demand["payback_h"])),
    }
    for name, (of_storage, of_demand) in columns.items():
        stores[name][: len(storage)], stores[name][len(storage) :] = of_storage, of_demand
    stores["take_mw"] *= stores["give_mw"] > 0  # what can give nothing would only take from the others
    return stores


def outage_masks(system: System, names: list[str]) -> Packed:
    """For each of these components, the events that put it out of service. Other names have none."""
    events = system.events
    position = pd.Index(events.names[: events.components]).get_indexer(names)
    causes = np.zeros((len(names), len(events)), dtype=bool)
    causes[position >= 0, : events.components] = events.takes_out[:, position[position >= 0]].T.toarray() > 0
    return pack(causes)


def is_empty(stores: Stores, held_mwh: Floats) -> NDArray[np.bool_]:
    """Whether a store that is not full holds too little for an hour at full power."""
    usable_mwh = (held_mwh - stores["floor_mwh"]) * stores["give_efficiency"]
    return (usable_mwh < stores["give_mw"] * (1 - 1e-9)) & (held_mwh < stores["ceiling_mwh"])
