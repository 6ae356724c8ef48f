"""The bottleneck behind a loss, from the prices of the linear programme that sheds least."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from opf_rel.compiled import Floats, Ints
from sampling.methods.importance.bottlenecks import ANY_STRESS, Assets, Bottlenecks
from sampling.methods.importance.constants import LEAST_PRICE

_NOTHING_MW = 1e-6


class Pricer:
    """Hands out each bottleneck once."""

    def __init__(self, assets: Assets, is_topology: np.ndarray) -> None:
        from opf_rel.dc.prices import DualLp  # many runs never need HiGHS

        self._assets, self._is_topology, self._lp = assets, is_topology, DualLp(assets.twin)
        self._seen: set[bytes] = set()

    def bottlenecks(self, outages: csr_array, hour: Ints) -> list[Bottlenecks]:
        """The new ones behind these states. Each comes as it is, and with the state's grid outages given."""
        assets, arrays = self._assets, self._assets.arrays
        size_mw = np.r_[arrays.pmax_mw, arrays.limit_mw.clip(max=1e12)]
        found: list[tuple[Floats, Floats, float, Floats]] = []
        sets: list[tuple[Floats, Floats]] = []
        for down, is_out, each_hour in zip(
            outages.toarray(), (outages @ assets.taken_by).toarray() > 0, hour, strict=True
        ):
            load_factor, pmax_mw = assets.timeline.conditions(assets.twin, each_hour)
            up_mw = np.r_[pmax_mw, size_mw[assets.units :]] * ~is_out
            if not (answer := self._solve(arrays.pd_mw * load_factor, up_mw, is_out[assets.units :])):
                continue
            shed_mw, price, rent = answer
            given = down * self._is_topology
            if np.all((abs(price) < LEAST_PRICE) | (abs(price - 1) < LEAST_PRICE)):
                for inside in self._connected_parts(price > 0.5):
                    sets += [(inside, each) for each in (0 * given, given) if self._is_new(inside, each)]
            elif self._is_new(price.round(3), given):
                worth = np.r_[price[arrays.unit_bus], rent]
                worth[worth < LEAST_PRICE] = 0
                load_mw = arrays.pd_mw * np.where(arrays.pd_mw > 0, price.clip(max=1), price.clip(min=0))
                found.append(
                    (load_mw, worth * size_mw, load_mw @ load_factor - worth @ up_mw - shed_mw, given)
                )
        parts = []
        if sets:
            inside, given = (csr_array(np.array(each, dtype=float)) for each in zip(*sets, strict=True))
            parts.append(assets.of_sets(inside)._replace(given=given))
        if found:
            load_mw, supply_mw, firm_mw, given = map(np.array, zip(*found, strict=True))
            anywhere = np.full(len(found), ANY_STRESS)
            parts.append(
                Bottlenecks(csr_array(load_mw), csr_array(supply_mw), firm_mw, csr_array(given), anywhere)
            )
        return parts

    def _solve(
        self, load_mw: Floats, up_mw: Floats, is_out: np.ndarray
    ) -> tuple[float, Floats, Floats] | None:
        """The MW shed, and what a MW more would save of it at each bus and on each branch."""
        assets, arrays, buses = self._assets, self._assets.arrays, self._assets.buses
        capacity_mw = np.bincount(arrays.unit_bus, up_mw[: assets.units], buses) - load_mw.clip(max=0)
        limits_mw = np.r_[-arrays.limit_mw, arrays.dc_min_mw], np.r_[arrays.limit_mw, arrays.dc_max_mw]
        is_link_out = np.r_[is_out, np.zeros(len(arrays.dc_min_mw), dtype=bool)]
        duals = self._lp.duals(load_mw.clip(min=0), capacity_mw, *limits_mw, is_link_out)
        if duals is None or self._lp.shed_mw < _NOTHING_MW:
            return None
        return self._lp.shed_mw, duals[:buses], abs(duals[buses : buses + len(is_out)])

    def _connected_parts(self, inside: np.ndarray) -> list[np.ndarray]:
        arrays = self._assets.arrays
        one, other = np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]
        joins = inside[one] & inside[other]
        links = csr_array((np.ones(joins.sum()), (one[joins], other[joins])), (len(inside),) * 2)
        part = connected_components(links, directed=False)[1]
        return [part == each for each in np.unique(part[inside & (arrays.pd_mw > 0)])]

    def _is_new(self, price: np.ndarray, given: Floats) -> bool:
        count = len(self._seen)
        self._seen.add((price + 0.0).tobytes() + np.flatnonzero(given).tobytes())
        return len(self._seen) > count
