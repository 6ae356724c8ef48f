"""One hour's dispatch, without foresight: units first, then stores, then demand response.

The stores with the most hours left discharge first, and those with the fewest charge first, until they are
level with the next. Without a network no other rule leaves less unserved in a shortage (Evans, Tindemans and
Angeli, arXiv 1807.09044). Where the network cannot carry that dispatch, a linear programme finds the least
shedding, and takes the stores one by one in the order in which they began the hour.
"""

import numpy as np

from opf_rel.compiled import compiled_within, not_literal
from opf_rel.stores.fleet import Stores
from opf_rel.stores.network import GIVING, SHEDDING, TAKING, Network

_NOTHING_MW = 1e-7
_LONGEST_H = 1e6  # stands for unlimited energy
_STORE_WEIGHT, _DEMAND_WEIGHT = 1e-3, 1e-1  # far below any load's
# An hour begins as one that is served or short without the stores. Each later stage waits for a solve.
DONE, SERVED, SHORT, _LEVEL_GIVING, _SHEDDING, _ORDERED_GIVING, _LEVEL_TAKING, _ORDERED_TAKING = range(8)
PURPOSE = (SHEDDING,) * _ORDERED_GIVING + (GIVING, TAKING, TAKING)  # of each stage's solve


@compiled_within
def advance(stores: Stores, network: Network, stage: int) -> int:
    """Take in the solve that this stage waited for, set up the next, and return the next stage.

    At DONE, the stores' `given_mw` and `taken_mw` and the network's `shed_mw` are the hour's dispatch.
    """
    dispatch, buses, spare_mw = network.dispatch, len(network.load_mw), 0.0
    for bus in range(buses):
        if stage in (_LEVEL_GIVING, _SHEDDING):
            network.shed_mw[bus] = dispatch.shed_mw[bus]
        spare_mw += network.capacity_mw[bus] + network.shed_mw[bus] - network.load_mw[bus]
    for store in stores:
        spare_mw += store.given_mw
    if stage == SHORT:
        following = _offer(stores, spare_mw)
    elif stage == _LEVEL_GIVING:  # any power left over is power that the network could not carry
        following = DONE if spare_mw <= _NOTHING_MW else _ORDERED_GIVING
    elif stage == _ORDERED_GIVING:
        following = _SHEDDING
    elif stage in (SERVED, _SHEDDING):
        following = _LEVEL_TAKING if _want(stores, spare_mw) and network.has_limits else DONE
    else:
        following = _ORDERED_TAKING if stage == _LEVEL_TAKING and _is_refused(stores, network) else DONE
    for number, store in enumerate(stores):
        answer_mw = dispatch.shed_mw[buses + number]
        if following == _SHEDDING:
            store.given_mw = answer_mw if answer_mw > _NOTHING_MW else 0.0
        elif following == _ORDERED_GIVING:
            store.given_mw = 0.0
        elif following == _ORDERED_TAKING:
            store.taken_mw = store.most_mw
        elif stage >= _LEVEL_TAKING:
            store.taken_mw = max(store.taken_mw - answer_mw, 0.0)
    if following != DONE:
        _set_dispatch(stores, network, not_literal(following))
    if following >= _ORDERED_GIVING:
        _set_weights(stores, network, following >= _LEVEL_TAKING)
    return following


@compiled_within
def _offer(stores: Stores, spare_mw: float) -> int:
    """Meet the shortage as if there were no network."""
    for store in stores:
        store.priority, store.slope, store.most_mw = _hours_left(store), store.give_mw, store.most_given_mw
    if spare_mw >= 0:
        return _ORDERED_GIVING
    for is_demand in range(2):
        spare_mw = -_share_out(stores, is_demand, -spare_mw)
    for store in stores:
        store.given_mw = store.part_mw
    return _LEVEL_GIVING


@compiled_within
def _want(stores: Stores, spare_mw: float) -> bool:
    """Hand out the spare power as if there were no network. Returns whether any store takes some."""
    if spare_mw <= _NOTHING_MW:
        return False
    for store in stores:
        store.most_mw = 0.0 if store.given_mw > 0 else store.most_taken_mw
        if store.is_demand:  # the debt that is due first
            store.priority, store.slope = -store.due_h, store.take_mw
        else:
            store.priority = -_hours_left(store)
            store.slope = store.give_mw / (store.give_efficiency * store.take_efficiency)
    for is_demand in range(1, -1, -1):
        spare_mw = _share_out(stores, is_demand, spare_mw)
    takes = False
    for store in stores:
        store.taken_mw, takes = store.part_mw, takes or store.part_mw > 0
    return takes


@compiled_within
def _is_refused(stores: Stores, network: Network) -> bool:
    """Whether the network cannot carry the level charging, and that was less than all that is wanted."""
    refused_mw = held_back_mw = 0.0
    for shed_mw in network.dispatch.shed_mw:
        refused_mw += shed_mw
    for store in stores:
        held_back_mw += store.most_mw - store.taken_mw
    return refused_mw > _NOTHING_MW and held_back_mw > 0


@compiled_within
def _hours_left(store: Stores) -> float:
    if store.give_mw == 0:
        return 0.0
    return min((store.supply_mwh - store.floor_mwh) * store.give_efficiency / store.give_mw, _LONGEST_H)


@compiled_within
def _share_out(stores: Stores, is_demand: int, total_mw: float) -> float:
    """Set `part_mw` of this kind of store, at the level where they add up to the total. Returns the rest."""
    low, high, low_mw, high_mw = -np.inf, np.inf, 0.0, 0.0
    for store in stores:
        if store.is_demand == is_demand:
            store.part_mw = store.most_mw if total_mw > 0 else 0.0
            low_mw += store.part_mw
    if low_mw <= total_mw:
        return total_mw - low_mw
    # The sum falls with the level. It bends only where a store starts, or reaches its most.
    for store in stores:
        if store.is_demand == is_demand and store.most_mw > 0:
            for level in (store.priority, store.priority - store.most_mw / store.slope):
                if low < level < high:
                    sum_mw = _set_parts(stores, is_demand, level)
                    if sum_mw > total_mw:
                        low, low_mw = level, sum_mw
                    else:
                        high, high_mw = level, sum_mw
    rise = (high - low) * (total_mw - high_mw) / (low_mw - high_mw) if low > -np.inf else 0.0
    _set_parts(stores, is_demand, high - rise)
    return 0.0


@compiled_within
def _set_parts(stores: Stores, is_demand: int, level: float) -> float:
    sum_mw = 0.0
    for store in stores:
        if store.is_demand == is_demand:
            store.part_mw = min(max(store.slope * (store.priority - level), 0.0), store.most_mw)
            sum_mw += store.part_mw
    return sum_mw


@compiled_within
def _set_dispatch(stores: Stores, network: Network, stage: int) -> None:
    """The loads and capacities of this stage's solve. Charging leaves the shedding as it is."""
    dispatch, buses = network.dispatch, len(network.load_mw)
    for bus in range(buses):
        dispatch.load_mw[bus] = max(
            network.load_mw[bus] - (stage >= _LEVEL_TAKING) * network.shed_mw[bus], 0.0
        )
        dispatch.capacity_mw[bus] = network.capacity_mw[bus]
    for number, store in enumerate(stores):
        offered_mw = store.most_mw if stage == _ORDERED_GIVING else 0.0
        dispatch.load_mw[buses + number] = offered_mw + store.taken_mw
        dispatch.capacity_mw[buses + number] = offered_mw + (0.0 if store.is_demand else store.given_mw)
        if store.is_demand:
            dispatch.load_mw[store.bus] = max(dispatch.load_mw[store.bus] - store.given_mw, 0.0)


@compiled_within
def _set_weights(stores: Stores, network: Network, is_charging: bool) -> None:
    """The node whose load is shed first discharges first, and charges last."""
    buses, sign = len(network.load_mw), -1 if is_charging else 1
    for number, store in enumerate(stores):
        rank = 0
        for other_number, other in enumerate(stores):
            lead = np.rint(1e6 * other.priority) - np.rint(1e6 * store.priority)  # level, but for rounding
            if other.is_demand != store.is_demand:
                rank += store.is_demand
            else:
                rank += sign * (lead if lead else number - other_number) > 0
        weight = _DEMAND_WEIGHT if store.is_demand else _STORE_WEIGHT
        network.ranked[rank] = buses + number
        # Uneven steps, so that no two ways round a congested branch cost the same.
        network.weight[buses + number] = weight * (1 + 0.01 * np.sqrt(rank + np.pi))
