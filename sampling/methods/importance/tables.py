"""The compiled work on a mode's outage table: its probabilities, draws from it, and the states in it.

A mode counts each outage in whole levels. Row i of its table is the distribution of the levels out among
its first i events, so walking back through the rows draws a state with any total that is wanted.
"""

from typing import NamedTuple

import numpy as np

from opf_rel.compiled import Floats, Ints, compiled, compiled_within
from opf_rel.states import Packed

GIVEN = 1 << 32  # the size of an event that must be down, which no others add up to


class Tables(NamedTuple):
    """The modes as compiled code reads them, and room for one table."""

    start: Ints  # of each mode's events
    event: Ints
    size: Ints
    chance: Floats
    hides: Ints  # how many of the events just before it count for nothing when it is down
    top: Ints
    group: Ints
    margin: Floats
    depth: Ints
    band_share: Floats
    cells: Floats
    tail: Floats  # by level: the probability of that many or more
    by_band: Floats


@compiled
def measure(tables: Tables, ratios: Floats, near: int, probability: Floats, excess: Floats) -> None:
    """Set each rung's depth, its probability, and the mean of the levels beyond the margin times that."""
    for mode in range(len(tables.top)):
        last, given = _fill(tables, mode)
        top, depth, margin = tables.top[mode], tables.depth[mode], tables.margin[mode]
        share, moment = tables.band_share[tables.group[mode]], tables.cells[last : last + top + 1]
        for level in range(top, -1, -1):
            moment[level] = level * moment[level] + (moment[level + 1] if level < top else 0.0)
        lowest = top + 1.0
        for band in range(len(margin)):
            lowest = min(lowest, margin[band])
        for turn in range(len(depth)):
            rung = turn + near if turn + near < len(depth) else len(depth) - 1 - turn
            # Bisect for the depth nearest to the rung before at which the probability has changed enough.
            low, high = 0, 0
            if rung > near:
                low, high = depth[rung - 1], top + 1 - int(np.floor(lowest))
            elif rung < near:
                low, high = -top - 2, depth[rung + 1]
            while high - low > 1:
                middle = (low + high) // 2
                found = given * _accumulate(tables, mode, middle)
                if found > ratios[rung] * probability[mode, rung - 1 if rung > near else rung + 1]:
                    low = middle
                else:
                    high = middle
            depth[rung] = high if rung >= near else low
            probability[mode, rung] = given * _accumulate(tables, mode, depth[rung])
            for band in range(len(margin)):
                level = _least_level(margin[band], depth[rung])
                if level <= top:
                    beyond = moment[level] - margin[band] * tables.tail[level]
                    excess[mode, rung] += given * share[band] * beyond


@compiled
def draw_from(
    tables: Tables, counts: Ints, seed: np.uint64, states: Packed, band: Ints, left: Ints, hidden: Ints
) -> None:
    """Set the band and the modes' own events in `counts[mode, rung]` rows for each, in that order.

    `left` and `hidden` are zeros to work in: the levels still to place, and the first hidden entry plus 1.
    """
    row, width = 0, tables.margin.shape[1]
    for mode in range(len(counts)):
        first, top = row, tables.top[mode]
        for rung in range(counts.shape[1]):
            if not counts[mode, rung]:
                continue
            if row == first:
                _fill(tables, mode)
            total = _accumulate(tables, mode, tables.depth[mode, rung])
            for _ in range(counts[mode, rung]):
                seed, uniform = _next(seed)
                place = _first_below(tables.by_band, width, -uniform * total)
                level = _least_level(tables.margin[mode, place], tables.depth[mode, rung])
                seed, uniform = _next(seed)
                left[row] = _first_below(tables.tail, top + 2, uniform * tables.tail[level]) - 1
                band[row] = tables.group[mode] * width + place
                row += 1
        if row == first:
            continue
        for entry in range(tables.start[mode + 1] - 1, tables.start[mode] - 1, -1):
            size, word = tables.size[entry], tables.event[entry] >> 6
            bit = np.uint64(1) << np.uint64(tables.event[entry] & 63)
            chance, row_start = tables.chance[entry], (entry - tables.start[mode]) * (top + 1)
            either, before = (
                tables.cells[row_start + top + 1 :],
                tables.cells[row_start - tables.hides[entry] * (top + 1) :],
            )
            for each in range(first, row):
                is_down = size == GIVEN
                if entry + 1 >= hidden[each] > 0 and not is_down:
                    seed, uniform = _next(seed)
                    is_down = uniform < chance
                elif size <= left[each]:
                    seed, uniform = _next(seed)
                    is_down = uniform * either[left[each]] < chance * before[left[each] - size]
                    if is_down:
                        left[each] -= size
                        hidden[each] = entry - tables.hides[entry] + 1
                states[each, word] = states[each, word] | bit if is_down else states[each, word] & ~bit


class Lookup(NamedTuple):
    """The modes by their events, to find those that hold a state."""

    start: Ints  # by group and event, of the modes that count it
    mode: Ints
    size: Ints
    parent: Ints
    group_start: Ints  # of the modes
    least: Ints  # (width, modes): the levels out from which a state is on the first rung
    rise: Ints  # (modes, rungs): the levels from there to each rung
    top: Ints
    extra_odds: Floats  # (groups, events): its chance of being the extra outage, over its probability
    no_extra: Floats  # by mode: the chance that no extra outage is added
    level: Ints
    own_odds: Floats


@compiled
def find_rungs(
    lookup: Lookup,
    outage_start: Ints,
    failed: Ints,
    band: Ints,
    done: int,
    start: Ints,
    rung: Ints,
    gain: Floats,
) -> int:
    """List each state's deepest rung in every mode, with what extra outages multiply its chance by.

    Goes from the row `done` until the states end or the room does. Returns the next row.
    """
    width, rungs, events = len(lookup.least), lookup.rise.shape[1], lookup.extra_odds.shape[1]
    level, own_odds, found = lookup.level, lookup.own_odds, start[done]
    for row in range(done, len(band)):
        if found + len(level) > len(rung):
            return row
        group, least, odds = band[row] // width, lookup.least[band[row] % width], 0.0
        outages = failed[outage_start[row] : outage_start[row + 1]]
        for event in outages:
            each_odds, above, is_hidden = lookup.extra_odds[group, event], lookup.parent[event], False
            while above >= 0:
                for other in outages:
                    is_hidden |= other == above
                above = lookup.parent[above]
            odds += each_odds
            for entry in range(
                lookup.start[group * events + event], lookup.start[group * events + event + 1]
            ):
                if not is_hidden or lookup.size[entry] == GIVEN:
                    level[lookup.mode[entry]] += lookup.size[entry]
                own_odds[lookup.mode[entry]] += each_odds
        for mode in range(lookup.group_start[group], lookup.group_start[group + 1]):
            if level[mode] >= least[mode] and level[mode] % GIVEN <= lookup.top[mode]:
                deepest = 0
                while deepest + 1 < rungs and level[mode] - least[mode] >= lookup.rise[mode, deepest + 1]:
                    deepest += 1
                rung[found], gain[found] = (
                    mode * rungs + deepest,
                    lookup.no_extra[mode] + (odds - own_odds[mode]),
                )
                found += 1
            level[mode], own_odds[mode] = 0, 0.0
        start[row + 1] = found
    return len(band)


@compiled_within
def _fill(tables: Tables, mode: int) -> tuple[int, float]:
    """Build the table and its tail. Returns where its last row begins, and the given events' probability."""
    levels, cells, last, given = tables.top[mode] + 1, tables.cells, 0, 1.0
    for level in range(levels):
        cells[level] = level == 0
    for entry in range(tables.start[mode], tables.start[mode + 1]):
        size, chance = tables.size[entry], tables.chance[entry]
        if size == GIVEN:
            given, chance = given * chance, 0.0
        before, after = cells[last : last + levels], cells[last + levels : last + 2 * levels]
        for level in range(levels):
            after[level] = (1 - chance) * before[level]
        shifted, before = after[min(size, levels) :], cells[last - tables.hides[entry] * levels :]
        for level in range(len(shifted)):
            shifted[level] += chance * before[level]
        last += levels
    tables.tail[levels] = 0.0
    for level in range(levels - 1, -1, -1):
        tables.tail[level] = tables.tail[level + 1] + cells[last + level]
    return last, given


@compiled_within
def _accumulate(tables: Tables, mode: int, depth: int) -> float:
    """The probability of this depth or more. `by_band` gets its running sum, negated so that it falls."""
    total, share, margin = 0.0, tables.band_share[tables.group[mode]], tables.margin[mode]
    for band in range(len(margin)):
        total += share[band] * tables.tail[min(_least_level(margin[band], depth), tables.top[mode] + 1)]
        tables.by_band[band] = -total
    return total


@compiled_within
def _least_level(margin: float, depth: int) -> int:
    return max(int(np.floor(margin)) + 1 + depth, 0)


@compiled_within
def _first_below(falling: Floats, length: int, value: float) -> int:
    low, high = -1, length - 1
    while high - low > 1:
        middle = (low + high) // 2
        if falling[middle] < value:
            high = middle
        else:
            low = middle
    return high


@compiled_within
def _next(seed: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64: the next seed, and a uniform number strictly between 0 and 1."""
    seed += np.uint64(0x9E3779B97F4A7C15)
    value = (seed ^ (seed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return seed, (np.int64((value ^ (value >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
