"""Sum over a decision diagram, with the capacity out carried along as a convolution.

Each node holds P(its event, and m steps of capacity out among the units below it) for every m. One pass up
gives the probability, and one pass down gives its slope in every component's unavailability.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bayesnet_rel.network.inference.decision_diagram import FALSE, TRUE, Diagram, too_large
from bayesnet_rel.network.structure.records import Floats, Ints, column_rows
from bayesnet_rel.network.structure.variables import Variables
from opf_rel.compiled import compiled

_MOST_CELLS = 40_000_000
_MOST_OVERLAPS = 4096
_COIN = -1
_SCALE = 2.0**480  # all sums are this much too large, so that a probability of 1e-300 keeps its digits


class Sweep:
    """Some nodes of a diagram, as a list of blends from the bottom up.

    A blend (target, low, high, steps) fills one row of a table from two others, the second shifted by a
    unit's steps. An edge that passes a unit by gets a blend too, since that unit still counts as capacity.
    Where events overlap in the MW that they take out, a node has a row for each overlap that is still open.
    """

    def __init__(
        self, diagram: Diagram, roots: Sequence[int], steps: Ints, top: int, most_cells: int | None = None
    ) -> None:
        self.steps, self.top, most_cells = steps, top, most_cells or _MOST_CELLS
        numbers, edges, node_coins = diagram.table.reached(np.array(roots))
        if len(numbers) * (top + 1) > most_cells:
            raise too_large()
        nodes = list(zip(numbers.tolist(), *edges.T.tolist(), node_coins.tolist(), strict=True))
        tested = {rank: diagram.component_at(rank, _COIN) for _, rank, *_ in nodes}
        bundled = [each for each in diagram.variables.bundles if steps.any()]
        counted = {each for each in tested.values() if each != _COIN and steps[each]}.union(bundled)
        self._units = sorted(counted, key=diagram.rank.__getitem__)
        ranks, moves = [diagram.rank[unit] for unit in self._units], _moves(diagram.variables, self._units)
        blends: list[tuple[int, int, int, int]] = []  # low, high, steps, component
        coins: dict[int, float] = {}
        # By node: the highest of the units that it counts, and its rows with each further unit counted.
        rows: dict[int, tuple[int, list[Sequence[int]]]] = {TRUE: (len(ranks), [[TRUE]])}
        never = [FALSE] * max(map(len, moves))

        def counting(unit: int, low: Sequence[int], high: Sequence[int]) -> range:
            first, component = len(blends) + TRUE + 1, self._units[unit]
            blends.extend([(low[up], high[down], shift, component) for up, down, shift in moves[unit]])
            return range(first, len(blends) + TRUE + 1)

        def counting_from(unit: int, node: int) -> Sequence[int]:
            if node == FALSE:
                return never
            own, lifted = rows[node]
            while len(lifted) <= own - unit:
                lifted.append(counting(own - len(lifted), lifted[-1], lifted[-1]))
            return lifted[own - unit]

        for node, rank, low, high, coin in nodes:
            own, below = bisect_left(ranks, rank), bisect_right(ranks, rank)
            lows, highs = counting_from(below, low), counting_from(below, high)
            if own < below:
                rows[node] = own, [counting(own, lows, highs)]
            else:
                first = len(blends)
                for overlap in range(len(moves[own])):
                    coins[len(blends)] = coin
                    blends.append((lows[overlap], highs[overlap], 0, tested[rank]))
                rows[node] = own, [range(first + TRUE + 1, len(blends) + TRUE + 1)]
            if len(blends) * (top + 1) > most_cells:
                raise too_large()
        self._roots = np.array([counting_from(0, root)[0] for root in roots])
        table = np.array(blends, dtype=np.int64).reshape(-1, 4)
        self._component, self._coin = table[:, 3].copy(), np.zeros(len(table))
        self._coin[list(coins)] = list(coins.values())
        self._blends = np.column_stack([np.arange(len(table)) + TRUE + 1, table[:, :3]])

    @property
    def cells(self) -> int:
        """The numbers that one pass works out."""
        return len(self._blends) * (self.top + 1)

    def total(self, chance: Floats, payoff: Floats) -> np.longdouble:
        """Σ over roots and steps out of P(root's event, steps) × payoff, each component down by `chance`."""
        units, chain = self._other_units()
        chain[:, :3] %= 2  # only the last row is needed
        rest = self._capacity_out(chain, chance[units], 2)[len(units) % 2]
        return _unscaled(np.vdot(self._upward(self._chances(chance), rest)[self._roots], payoff))

    def total_and_slopes(
        self, chance: Floats, payoff: Floats
    ) -> tuple[np.longdouble, NDArray[np.floating], Floats]:
        """The total; for each component the total if it is down less that if it is up; and by root and steps
        out, what the payoff is multiplied by, up to a constant."""
        (units, chain), chances = self._other_units(), self._chances(chance)
        rest = self._capacity_out(chain, chance[units], len(units) + 1)
        values = self._upward(chances, rest[-1])
        worth, rest_worth = np.zeros(values.shape), np.zeros(rest.shape)
        by_blend, by_unit = np.zeros(len(chances)), np.zeros(len(units))
        worth[self._roots] = payoff * _SCALE
        _blend_down(self._blends, chances, values, worth, by_blend)
        rest_worth[-1] = worth[TRUE]
        _blend_down(chain, chance[units], rest, rest_worth, by_unit)
        slopes = np.bincount(np.r_[self._component, units] + 1, np.r_[by_blend, by_unit], len(chance) + 1)[1:]
        by_root = values[self._roots]
        return _unscaled(np.vdot(by_root, payoff)), slopes.astype(np.longdouble) / _SCALE**2, by_root

    def program(self) -> tuple[Ints, Ints, Floats, Ints]:
        """For rows 2, 3, …: (low, high, steps), the event or −1, and the coin. Then the roots' rows.

        Row 0 is false, and row 1 is true with no capacity out. The units that no node tests come first.
        """
        units, chain = self._other_units()
        blends = self._blends[:, 1:] + len(units) * (self._blends[:, 1:] > FALSE) * [1, 1, 0]
        blends = np.r_[chain[:, 1:] + [TRUE, TRUE, 0], blends]
        blends[:, 2] = blends[:, 2].clip(max=self.top)
        roots = self._roots + len(units) * (self._roots > FALSE)
        return blends, np.r_[units, self._component], np.r_[np.zeros(len(units)), self._coin], roots

    def table(self, chance: Floats) -> Floats:
        """By row of the `program` and steps out, in proportion to their probability."""
        units, chain = self._other_units()
        rest = self._capacity_out(chain, chance[units], len(units) + 1)
        return np.r_[0 * rest[:1], rest, self._upward(self._chances(chance), rest[-1])[TRUE + 1 :]]

    def in_states(self, down: csr_array) -> Floats:
        """Each root's probability when exactly the components of a row are down, as (roots, rows)."""
        layers, place = self._layers
        by_component = down.tocsc()
        values = np.zeros((place.max() + 1, down.shape[0]))
        values[TRUE] = 1
        for component, own, low, high, coins in layers:
            if component == _COIN:
                values[own] = (1 - coins) * values[low] + coins * values[high]
            else:
                values[own] = values[low]
                if len(rows := column_rows(by_component, component)):
                    values[own, rows] = values[high[:, None], rows]
        return values[place[self._roots]]

    @cached_property
    def _layers(self) -> tuple[list[tuple[int, slice, Ints, Ints, Floats]], Ints]:
        """The blends that decide something, in runs that can be done at once, and where each row went."""
        place = list(range(TRUE + 1))
        runs: list[tuple[int, int, list[tuple[int, int, float]]]] = []
        count = TRUE + 1
        blends = zip(self._blends.tolist(), self._component.tolist(), self._coin.tolist(), strict=True)
        for (_, low, high, _), component, coin in blends:
            low, high = place[low], place[high]
            place.append(low if low == high else count)
            if low != high:
                if not runs or runs[-1][0] != component or max(low, high) >= runs[-1][1]:
                    runs.append((component, count, []))
                runs[-1][2].append((low, high, coin))
                count += 1
        layers = []
        for component, start, members in runs:
            lows, highs, coins = map(np.array, zip(*members, strict=True))
            layers.append((component, slice(start, start + len(members)), lows, highs, coins[:, None]))
        return layers, np.array(place)

    def _chances(self, chance: Floats) -> Floats:
        return np.where(self._component == _COIN, self._coin, chance[self._component])

    def _other_units(self) -> tuple[Ints, Ints]:
        """The units that no node tests, and the blends that add them up one by one."""
        is_other = self.steps > 0
        is_other[self._units] = False
        units = np.flatnonzero(is_other)
        rows = np.arange(len(units))
        return units, np.column_stack([rows + 1, rows, rows, self.steps[units]])

    def _capacity_out(self, chain: Ints, chances: Floats, rows: int) -> Floats:
        values = np.zeros((rows, self.top + 1))
        values[0, 0] = _SCALE
        _blend_up(chain, chances, values)
        return values

    def _upward(self, chances: Floats, rest: Floats) -> Floats:
        values = np.empty((len(self._blends) + TRUE + 1, self.top + 1))
        values[FALSE], values[TRUE] = 0, rest
        _blend_up(self._blends, chances, values)
        return values


def _moves(variables: Variables, events: list[int]) -> list[list[tuple[int, int, int]]]:
    """For each event and each overlap before it: the overlap after it if up and if down, and the steps added.

    An overlap is the capacity that is out already and that a later event would take out too.
    """
    steps, implies = variables.reserve.steps, variables.links.implies if variables.bundles else None
    if implies is None:
        return [*([(0, 0, int(steps[event]))] for event in events), [(0, 0, 0)]]
    taken = [implies.indices[implies.indptr[event] : implies.indptr[event + 1]] for event in events]
    taken = [frozenset(each[steps[each] > 0].tolist()) for each in taken]
    last = {block: place for place, blocks in enumerate(taken) for block in blocks}
    moves, overlaps = list[list](), [frozenset[int]()]
    for place, blocks in enumerate(taken):
        after: dict[frozenset[int], int] = {}
        moves.append([])  # type: ignore[arg-type]
        for out in overlaps:
            still = (
                frozenset(block for block in each if last[block] > place) for each in (out, out | blocks)
            )
            up, down = (after.setdefault(each, len(after)) for each in still)
            moves[-1].append((up, down, int(sum(steps[block] for block in blocks - out))))
        if len(overlaps := list(after)) > _MOST_OVERLAPS:
            raise too_large()
    return [*moves, [(0, 0, 0)]]  # type: ignore[list-item]


def _unscaled(value: float) -> np.longdouble:
    return np.longdouble(value) / _SCALE


@compiled
def _blend_up(blends: Ints, chances: Floats, values: Floats) -> None:
    """Whatever is shifted past the top stays at the top."""
    top = values.shape[1] - 1
    for blend in range(len(blends)):
        target, low, high = values[blends[blend, 0]], values[blends[blend, 1]], values[blends[blend, 2]]
        down, steps = chances[blend], min(blends[blend, 3], top)
        for out in range(top + 1):
            target[out] = (1 - down) * low[out]
        shifted, beyond = target[steps:], 0.0
        for out in range(top - steps):
            shifted[out] += down * high[out]
        for out in range(top - steps, top + 1):
            beyond += high[out]
        target[top] += down * beyond


@compiled
def _blend_down(blends: Ints, chances: Floats, values: Floats, worth: Floats, slopes: Floats) -> None:
    """The transpose of `_blend_up`, which also gives the slope in each blend's chance."""
    top = values.shape[1] - 1
    for blend in range(len(blends) - 1, -1, -1):
        here, low, high, steps = worth[blends[blend, 0]], blends[blend, 1], blends[blend, 2], blends[blend, 3]
        down, slope = chances[blend], 0.0
        for out in range(top + 1):
            if_up, if_down = here[out], here[min(out + steps, top)]
            slope += if_down * values[high, out] - if_up * values[low, out]
            worth[low, out] += (1 - down) * if_up
            worth[high, out] += down * if_down
        slopes[blend] = slope
