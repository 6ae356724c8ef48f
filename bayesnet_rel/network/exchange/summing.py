"""In which order to add up the capacity out, so that the exact tables stay as small as they can."""

import itertools
import math

import numpy as np

from bayesnet_rel.network.structure.records import Ints


def summing_plan(values: list[Ints], top: int, most: int) -> tuple[int, list[tuple[int, int]]]:
    """The best of a few plans. The search ends at `most` entries."""
    return min(_plan(values, top, most, power) for power in (0, 0.5, 0.75, 1))


def _plan(values: list[Ints], top: int, most: int, power: float) -> tuple[int, list[tuple[int, int]]]:
    """The entries needed, and the pairs to add until two sums are left. Each sum joins the list.

    The pair with the fewest distinct sums goes first; `power` also rewards a pair whose sums coincide.
    """
    live = {place: np.unique(each).tolist() for place, each in enumerate(values)}
    reach = {place: sum(1 << step for step in steps) for place, steps in live.items()}  # a bit for each sum
    sums: dict[tuple[int, int], int] = {}
    sizes, entries, pairs = [len(each) for each in values], 0, []
    while len(live) > 2 and entries <= most:
        for first, second in itertools.combinations(live, 2):
            if (first, second) not in sums:
                bits = 0
                for step in live[first]:
                    bits |= reach[second] << step
                sums[first, second] = bits & ((1 << top) - 1) | bool(bits >> top) << top
        pair = min(sums, key=lambda p: sums[p].bit_count() / (sizes[p[0]] * sizes[p[1]]) ** (power * 0.7))
        bits = reach[len(sizes)] = sums[pair]
        live = {place: steps for place, steps in live.items() if place not in pair}
        live[len(sizes)] = [step for step in range(top + 1) if bits >> step & 1]
        sums = {each: sums[each] for each in sums if each[0] in live and each[1] in live}
        sizes.append(bits.bit_count())
        entries += sizes[pair[0]] * sizes[pair[1]] * sizes[-1]
        pairs.append(pair)
    return entries + 16 * math.prod(sizes[place] for place in live), pairs
