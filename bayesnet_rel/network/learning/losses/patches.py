"""Modes for the losses that are nothing to the indices, but much of the risk once some line is out."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import diags_array

from bayesnet_rel.network.inference.circuit import Circuit
from bayesnet_rel.network.inference.minor_modes import needed_by
from bayesnet_rel.network.learning.expert import Expert
from bayesnet_rel.network.learning.losses.growing import Cell, Tests, grow_tree, pruned
from bayesnet_rel.network.structure.records import Floats, Ints
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.trees import Mode, Split, Tree, evaluate, scaled, thresholds

RARE_LOSS = "Rare loss"
# Of the risk with one of its outages given, or two, that a mode must add.
_MAJOR_SHARE, _SINGLE_SHARE, _PAIR_SHARE = 0.004, 0.0003, 0.01
_LEAST_GAIN, _COARSEST_GAIN = 3e-4, 0.1
_MOST_ROWS = 1 << 12
_LEAST_BUS_SHARE = 0.02
_MOST_PATCHES = 3000
_FEW_LINES = 16  # whose pairs one tree can hold; fewer modes then keep inference exact
_EXCEPTION_SHARE = 0.04

Outages = tuple[int, ...]


def patched(
    tests: Tests,
    expert: Expert,
    modes: Sequence[Mode],
    suspects: Iterable[Outages],
    roots: Roots,
    situations: Sequence[Outages],
) -> list[Mode]:
    """For each set of outages, the smallest first, learn what the modes so far leave unexplained.

    A mode is marked as minor if it adds little to the risk with any one outage given. It is kept if it
    matters with one or two outages given, or in one of the `situations`.
    """
    records, variables, mean = tests.records, tests.variables, roots.mean
    weight, served = records.weight, np.ones(len(records))
    lost = np.flatnonzero(records.failed)
    out, lolp = tests.out[lost].astype(float), weight[lost].sum()
    with_one = np.maximum(weight[lost] @ out, mean * lolp)
    with_two = (out.T @ diags_array(weight[lost]) @ out).tolil()
    with_all = {each: weight[lost] @ (out[:, list(each)].sum(axis=1) == len(each)) for each in situations}
    total_mw, found = records.shed_mw.sum(axis=1), []
    is_allowed = np.logical_and.reduce([expert.allowed(tests, bus) for bus in (-1, *expert.forbidden)])

    def relieved(tree: Tree, rows: Ints, needed: Sequence[int]) -> Tree:
        if len(needed) > 1 or expert.max_parents or not is_allowed.all():
            return tree
        return _with_exceptions(tests, tree, rows, with_two[[needed[0]]].toarray()[0] if needed else with_one)

    for mode in modes:
        needed = needed_by(mode, len(mean))
        mode = mode._replace(occurs=relieved(mode.occurs, _candidates(tests, mode), needed))
        rows, chance = occurrences(tests, mode)
        served[rows] *= 1 - chance
        mass = max(float(weight[rows] @ chance), 1e-300)
        is_minor = mass < _MAJOR_SHARE * min(with_one[needed], default=lolp) and not mode.shed_per_shortfall
        found.append(mode._replace(rarity=mass * bool(is_minor)))
    for outages in sorted(set(suspects), key=lambda each: (len(each), each)):
        if not is_allowed[list(outages)].all() or len(found) >= _MOST_PATCHES:
            continue
        rows = _rows_with(tests, outages)
        missed = records.failed[rows] - 1 + served[rows]
        excess = float(weight[rows] @ missed)
        if excess <= 0 or excess < np.sqrt(records.weight_sq[rows] @ np.minimum(missed, 0) ** 2):
            continue
        of_one = excess / min(with_one[list(outages)], default=lolp)
        pairs = itertools.combinations(outages, 2)
        least = [max(with_two[a, b], with_one[a] * mean[b], with_one[b] * mean[a]) for a, b in pairs]
        need = excess / min(least) / _PAIR_SHARE if least else of_one / _SINGLE_SHARE
        risks = (risk for given, risk in with_all.items() if risk and set(given) <= set(outages))
        need = max(need, excess / min(risks, default=np.inf) / _PAIR_SHARE)
        is_minor = of_one < _MAJOR_SHARE
        if need < 1 and is_minor:
            continue
        open_rows = rows[served[rows] > 0.5]
        hits = open_rows[records.failed[open_rows]]
        if not len(hits):
            continue
        least_gain = min(_LEAST_GAIN / max(of_one, need * _PAIR_SHARE * (len(outages) > 1)), _COARSEST_GAIN)
        shape = grow_tree(
            tests, Cell.of(tests, open_rows, hits), is_allowed, most_rows=_MOST_ROWS, least_gain=least_gain
        )
        if len(outages) < 2 and tests.in_grid.sum() > _FEW_LINES:
            shape = _without_harm(tests, shape, open_rows)
        least_weight = 0.1 * excess / max(need, of_one / _MAJOR_SHARE)
        if (occurs := _refitted(tests, pruned(tests, shape, hits, least_weight), rows, served)) == 0:
            continue
        chance = evaluate(occurs := relieved(occurs, rows, outages), tests.exceeds, rows)
        served[rows] *= 1 - chance
        if variables.bands > 1 and any(
            each >= len(mean) or variables.reserve.steps[each] for each in thresholds(occurs)
        ):
            last = variables.reserve.last_sufficient_band  # beyond it, the shortage says which buses are lost
            occurs, chance = (
                Split(variables.reserve_variable, last, occurs, 0.0),
                chance * (tests.band[rows] <= last),
            )
        for event in reversed(outages):
            occurs = Split(event, 0, 0.0, occurs)
        occurs = _borne_out(tests, occurs, rows, chance, roots)
        share = weight[hits] / weight[hits].sum()
        by_bus = (share @ records.shed_mw[hits].astype(bool))[:-1].clip(max=1)
        takes: dict[int, Tree] = {
            int(bus): float(by_bus[bus].round(6))
            for bus in np.flatnonzero(by_bus >= min(_LEAST_BUS_SHARE, by_bus.max()))
        }
        name = RARE_LOSS + " after " * bool(outages) + " and ".join(variables.components[e] for e in outages)
        rarity = float(weight[rows] @ chance) if is_minor else 0.0
        found.append(Mode(name, occurs, takes, float(share @ total_mw[hits]), 0.0, rarity))
    return found


def occurrences(tests: Tests, mode: Mode) -> tuple[Ints, Floats]:
    """The rows in which the mode may occur, and its probability in each."""
    rows = _candidates(tests, mode)
    return rows, evaluate(mode.occurs, tests.exceeds, rows)


def roughened(tests: Tests, modes: Sequence[Mode]) -> list[Mode]:
    """Each minor mode with its `rough` form, which keeps the outages of the grid that matter most to it.

    That form is as likely as the mode. For a rare loss, it adds as much to the modes before it.
    """
    records, found = tests.records, []
    served = np.ones(len(records))
    for mode in modes:
        rows, chance = occurrences(tests, mode)
        if mode.rarity:
            weight = records.weight[rows] * (served[rows] if mode.name.startswith(RARE_LOSS) else 1)
            mode = mode._replace(rough=_rough(tests, mode, rows, chance, weight))
        served[rows] *= 1 - chance
        found.append(mode)
    return found


def _rough(tests: Tests, mode: Mode, rows: Ints, chance: Floats, weight: Floats) -> Tree:
    def means(tree: Tree, places: Ints) -> Tree:
        if not isinstance(tree, Split):
            return min(float(weight[places] @ chance[places] / (weight[places].sum() or 1)), 1.0)
        is_high = tests.exceeds(tree.variable, tree.above, rows[places])
        return tree._replace(low=means(tree.low, places[~is_high]), high=means(tree.high, places[is_high]))

    cell = Cell.of(tests, rows, rows[tests.records.failed[rows] & (chance > 0)])
    allowed = tests.in_grid & np.isin(tests.variable, list(thresholds(mode.occurs)))
    rough = means(grow_tree(tests, cell, allowed, most_rows=4, least_gain=0.3), np.arange(len(rows)))
    for event in reversed(needed_by(mode, len(tests.variables.components))):
        rough = Split(event, 0, 0.0, rough)
    return rough


def _candidates(tests: Tests, mode: Mode) -> Ints:
    return _rows_with(tests, needed_by(mode, len(tests.variables.components)))


def _rows_with(tests: Tests, outages: Sequence[int]) -> Ints:
    rows = tests.rows_passing(outages[0]) if outages else np.arange(len(tests.records))
    for event in outages[1:]:
        rows = rows[tests.passes(event)[rows]]
    return rows


def _without_harm(tests: Tests, tree: Tree, rows: Ints) -> Tree:
    """The harm of a further outage of the grid is left to that outage's own mode, which learns it finely."""
    if not isinstance(tree, Split):
        return tree
    is_high = tests.exceeds(tree.variable, tree.above, rows)
    low, high = rows[~is_high], rows[is_high]
    if tests.in_grid[tests.first[tree.variable]]:
        weight, failed = tests.records.weight, tests.records.failed
        if np.average(failed[high], weights=weight[high]) > np.average(failed[low], weights=weight[low]):
            return _without_harm(tests, tree.low, low)
    return tree._replace(low=_without_harm(tests, tree.low, low), high=_without_harm(tests, tree.high, high))


def _with_exceptions(tests: Tests, tree: Tree, rows: Ints, risk: Floats) -> Tree:
    """A further outage can relieve the grid. That weighs nothing in all, but much once it is given.

    `risk` is, by event, the weight of the losses that have it down together with the mode's own outage.
    """
    if isinstance(tree, Split):
        is_high = tests.exceeds(tree.variable, tree.above, rows)
        low = _with_exceptions(tests, tree.low, rows[~is_high], risk)
        return tree._replace(low=low, high=_with_exceptions(tests, tree.high, rows[is_high], risk))
    failed = tests.records.failed[rows]
    if not tree or failed.all():
        return tree
    every, lost = (tests.tally(each)[:, : len(risk)] for each in (rows, rows[failed]))
    surplus = tree * every[0] - lost[0] - 2 * np.sqrt((every[1] - lost[1]).clip(min=0))
    surplus *= (every[2] < tests.tally(rows)[2, -1]) * (lost[0] < 0.7 * tree * every[0])
    event = int(np.argmax(surplus / risk.clip(min=1e-300)))
    if not surplus[event] > _EXCEPTION_SHARE * risk[event]:
        return tree
    is_down = tests.passes(event)[rows]
    cell = Cell.of(tests, rows[is_down], rows[is_down & failed])
    own = grow_tree(tests, cell, np.ones(len(tests.variable), dtype=bool), most_rows=16, least_gain=0.05)
    return Split(event, 0, _with_exceptions(tests, tree, rows[~is_down], risk), own)


def _borne_out(tests: Tests, occurs: Tree, rows: Ints, chance: Floats, roots: Roots) -> Tree:
    """A leaf that only stressed states reached may hold far more probability than they stand for."""
    records, exact = tests.records, float(Circuit.of_trees(tests.variables, occurs).total(roots))
    seen, stderr = records.weight[rows] @ chance, np.sqrt(records.weight_sq[rows] @ chance**2)
    return scaled(occurs, float(seen + stderr) / exact) if exact > 1.2 * seen + 3 * stderr else occurs


def _refitted(tests: Tests, tree: Tree, rows: Ints, served: Floats) -> Tree:
    """Each leaf adds just what the other modes leave to be lost."""
    if isinstance(tree, Split):
        is_high = tests.exceeds(tree.variable, tree.above, rows)
        low, high = (
            _refitted(tests, each, rows[side], served)
            for each, side in ((tree.low, ~is_high), (tree.high, is_high))
        )
        return low if low == high else tree._replace(low=low, high=high)
    if tree in (0, 1):
        return tree
    weight = tests.records.weight[rows]
    return float(np.clip(1 - (weight @ ~tests.records.failed[rows]) / (weight @ served[rows]), 0, 1))
