"""The components around each bus, which are the first suspects when it is lost."""

import numpy as np
from scipy.sparse import csc_array

from bayesnet_rel.network.structure.variables import Variables
from cases.grid.system import System

_HOPS = 2


def near_components(system: System | None, variables: Variables) -> csc_array:
    """A column for each bus, with an entry for each component that touches a bus within two branches of it.

    The nearer the component, the larger its entry. The last column, for a loss at no named bus, is empty.
    So are all, if the system is unknown.
    """
    shape = len(variables.components), len(variables.buses) + 1
    if system is None:
        return csc_array(shape, dtype=np.int8)
    arrays, events = system.arrays, system.events
    units, branches, faults = (
        events.of_kind("unit", "partial"),
        events.of_kind("branch"),
        events.of_kind("bus_fault"),
    )
    buses = np.r_[arrays.unit_bus[events.row[units]], arrays.from_bus, arrays.to_bus, events.row[faults]]
    ends = np.r_[units, branches, branches, faults], buses
    near = touches = csc_array((np.ones(len(buses), dtype=bool), ends), shape)
    nearness = near.astype(np.int8)
    for _ in range(_HOPS):
        near = touches @ (touches.T @ near)
        nearness = nearness + near
    return nearness.tocsc()
