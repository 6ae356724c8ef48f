"""Who sheds, once the least total is known: each rule as the order in which it takes the loads."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from cases.errors import InputError, listing, unknown_name
from cases.grid.system import System, bus_position
from opf_rel.compiled import compiled

Weights: TypeAlias = Mapping[int | str, float] | pd.Series | ArrayLike


class Rule(NamedTuple):
    """A shedding rule in the form that compiled code reads."""

    order: NDArray[np.int64]  # the load buses, first to shed first
    weight: NDArray[np.float64]  # by bus; the sum of weight × MW is minimised before anything else
    by_distance: bool  # hops to the closest failed component come before `order`
    equal_shares: bool  # every load sheds the same share, and `order` is idle
    neighbour_start: NDArray[np.int64]  # the intact network's adjacency, in CSR form
    neighbour: NDArray[np.int64]
    component_ends: NDArray[np.int64]  # (components, 2) buses; a unit has its own twice
    ranked: NDArray[np.int64]  # the load buses from rank 1 onward, as `rank_loads` last left them
    scratch: NDArray[np.int64]


class Policy(NamedTuple):
    """A shedding rule as it is declared. The flags are those of `Rule`."""

    key: Callable[[System], ArrayLike]  # by bus: the lowest sheds first, and ties go by table order
    by_distance: bool = False
    equal_shares: bool = False


def _cost_per_kwh(system: System) -> ArrayLike:
    return system.buses["cost_per_kwh"].fillna(np.inf)  # loads of unknown cost go last


RULES = {
    "nearest": Policy(_cost_per_kwh, by_distance=True),
    "priority": Policy(_cost_per_kwh),
    "proportional": Policy(_cost_per_kwh, equal_shares=True),
}


def checked_rule_name(shedding: object) -> str:
    if not isinstance(shedding, str) or shedding not in RULES:
        raise unknown_name("shedding rule", shedding, RULES)
    return shedding


def make_rule(system: System, shedding: str, weights: NDArray[np.float64] | None = None) -> Rule:
    """The named rule, or the plain weighted objective, whose ties go by priority."""
    arrays = system.arrays
    buses = len(arrays.pd_mw)
    weight = np.ones(buses) if weights is None else weights / weights.max()
    policy = RULES[shedding if weights is None else "priority"]
    order = np.lexsort((np.asarray(policy.key(system)), weight))
    order = order[arrays.pd_mw[order] > 0]
    ends = np.column_stack([np.r_[arrays.unit_bus, arrays.from_bus], np.r_[arrays.unit_bus, arrays.to_bus]])
    one_way = csr_array((np.ones(len(arrays.tap)), (arrays.from_bus, arrays.to_bus)), shape=(buses, buses))
    adjacency = csr_array(one_way + one_way.T)
    return Rule(
        order=order,
        weight=weight,
        by_distance=policy.by_distance,
        equal_shares=policy.equal_shares,
        neighbour_start=adjacency.indptr.astype(np.int64),
        neighbour=adjacency.indices.astype(np.int64),
        component_ends=np.ascontiguousarray(ends, dtype=np.int64),
        ranked=order.copy(),
        scratch=np.zeros((3, buses + 2), dtype=np.int64),
    )


def checked_weights(system: System, weights: Weights) -> NDArray[np.float64]:
    """A positive weight for each bus, from a mapping by label or a sequence in table order."""
    labels, is_load = system.buses.index, system.arrays.pd_mw > 0
    values: object = weights
    if isinstance(weights, Mapping | pd.Series):
        by_position = {bus_position(labels, bus): weight for bus, weight in weights.items()}
        values = [by_position.get(position, np.nan) for position in range(len(labels))]
    try:
        array = np.array(values, dtype=float).reshape(len(labels))
    except (TypeError, ValueError):
        raise InputError(f"weights must map bus labels to numbers, or list {len(labels)} numbers.") from None
    wrong = is_load & ~((array > 0) & np.isfinite(array))
    if wrong.any():
        raise InputError(f"weights needs a positive number for each load bus: see {listing(labels[wrong])}.")
    return np.where(is_load, array, array[is_load].min(initial=1.0))


def shedding_order(rule: Rule, failed: NDArray[np.int64]) -> NDArray[np.int64]:
    """The load buses from rank 1 onward, given the positions of the failed components."""
    rank_loads(rule, failed)
    return rule.ranked.copy()


@compiled
def rank_loads(rule: Rule, failed: NDArray[np.int64]) -> None:
    """Set `rule.ranked` for these failed components."""
    if not rule.by_distance:
        return
    buses = len(rule.weight)
    hops, queue, start = rule.scratch[0], rule.scratch[1], rule.scratch[2]
    for bus in range(buses + 2):
        hops[bus], start[bus] = buses, 0  # `buses` hops stands for out of reach
    queued = 0
    for component in failed:
        for end in range(2):
            bus = rule.component_ends[component, end]
            if hops[bus]:
                hops[bus], queue[queued] = 0, bus
                queued += 1
    done = 0
    while done < queued:
        bus = queue[done]
        done += 1
        for entry in range(rule.neighbour_start[bus], rule.neighbour_start[bus + 1]):
            other = rule.neighbour[entry]
            if hops[other] == buses:
                hops[other], queue[queued] = hops[bus] + 1, other
                queued += 1
    # A counting sort by hops is stable, so it keeps the priority order among equals.
    for bus in rule.order:
        start[hops[bus] + 1] += 1
    for distance in range(buses):
        start[distance + 1] += start[distance]
    for bus in rule.order:
        rule.ranked[start[hops[bus]]] = bus
        start[hops[bus]] += 1
