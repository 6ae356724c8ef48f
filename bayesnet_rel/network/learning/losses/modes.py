"""The default structure: failure modes with tree-shaped tables."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from bayesnet_rel.network.inference.circuit import Circuit
from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.expert import Expert
from bayesnet_rel.network.learning.losses.growing import (
    LEAST_GAIN,
    Cell,
    Tests,
    grow_table,
    grow_tree,
    pruned,
)
from bayesnet_rel.network.learning.losses.information import information, leader, least_g
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, column_rows
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.trees import Mode, Split, Tree, evaluate, leaves, table_rows

OTHER_LOSS = "Other loss"
_NO_CAUSE = -1  # the losses in which no single outage stands out
_NEARLY_SHORT, _SURE = -2, 0.98
_NAMES = {_NO_CAUSE: OTHER_LOSS, _NEARLY_SHORT: "Capacity out of reach"}
_LEAST_LIFT = 4.0
_EXTRA_PROOF = 2.0
_TIE_BREAK = 1e-6  # of outages that the records cannot tell apart, the nearest is blamed
_MINOR_BUS = 0.02  # a bus with less of LOL than this is learnt as coarsely as if it had this much
_WELL_SAMPLED = 30  # effective samples
_COARSEST_GAIN = 0.3
_MOSTLY = 0.6
_SHORTAGE_ROWS, _MODE_ROWS, _SEVERITY_ROWS = 1 << 17, 1 << 10, 1 << 6  # of a tree, as a full table
_LEFT_OVER = 0.002  # of a bus's losses
_EXPLORED_ROWS, _EXPLORED_SHORTAGE_ROWS = 1 << 14, 1 << 30
_FINER = 5.0  # explored records bear trees that much finer of who sheds in a shortage
_SLACK = 0.002  # of a bus's probability, that a leaf may add beyond what the samples support
_EXPLORED_SLACK = 0.002  # the same, of the risk with the mode's outage given


class _Learnt(NamedTuple):
    mode: Mode
    explained: dict[int, Ints]  # by bus: the rows of shortage in which this mode accounts for its loss


class ModeLearner:
    """Give each loss to a mode, then learn when each mode occurs and which buses it takes.

    Where capacity falls short, the mode is the shortage. Any other loss goes to the outage that stands out
    most among that bus's losses. A mode learns only from the rows in which its outage is present.
    """

    def __init__(
        self, tests: Tests, expert: Expert, roots: Roots, near: csc_array, *, is_explored: bool = False
    ) -> None:
        """In records that are explored, each bus's last few losses are left for `patches`."""
        self.tests, self.expert, self.roots, self.near = tests, expert, roots, near
        self.is_explored = is_explored
        self.records, self.variables, self.weight = tests.records, tests.variables, tests.records.weight
        self.most_out = (self.roots.chance.max(axis=0) @ self.variables.links.implies).clip(max=1)
        self.last_sufficient = self.variables.reserve.last_sufficient_band
        self.is_short = tests.band > self.last_sufficient
        self.sufficient_tally = tests.tally(np.flatnonzero(~self.is_short))
        self.lost_buses = np.flatnonzero(np.diff(self.records.lost.indptr)).tolist()
        self.scale = np.maximum(
            self.weight @ self.records.lost, _MINOR_BUS * self.weight @ self.records.failed
        )
        self.samples = self.records.effective_samples_of(self.records.lost, self.records.failed)
        self.shed_mw = self.records.shed_mw.tocsc()
        self.capped_parents = self._capped_parents(expert.max_parents) if expert.max_parents else {}
        self.losses: dict[int, dict[int, Ints]] = defaultdict(dict)  # rows, by cause and bus
        self.nearly_short = self._nearly_short() if is_explored else 0.0
        self.is_nearly_short = evaluate(self.nearly_short, tests.exceeds, np.arange(len(self.weight))) > 0
        for bus in self.lost_buses:
            self._attribute(bus)

    def tractable_modes(self) -> Inference:
        """Until LOL and every bus can be inferred exactly, their least important modes lose detail."""
        learnt = {cause: self._local_mode(cause, _MODE_ROWS, set()) for cause in sorted(self.losses)}
        shortage = [self._shortage(learnt.values())] if self.variables.bands > 1 else []
        crowded: set[int] = set()
        for most_rows in (4, 4, 4, 4, 2, 1, 1, 0):
            inference = Inference(self.variables, [*shortage, *(each.mode for each in learnt.values())])
            buses = _too_large(inference, [ANYWHERE]) or _too_large(inference, self.lost_buses)
            if not (buses and most_rows):
                break
            crowded |= buses
            detailed = [c for c in learnt if _rows_for(learnt[c].mode, buses) > 2 * most_rows]
            for cause in sorted(detailed, key=self._relevance)[: math.ceil(0.6 * len(detailed))]:
                learnt[cause] = self._local_mode(cause, most_rows, crowded)
        return inference

    def modes(self) -> list[Mode]:
        """In full detail."""
        learnt = [self._local_mode(cause, _EXPLORED_ROWS, set()) for cause in sorted(self.losses)]
        return [
            *([self._shortage(learnt)] if self.variables.bands > 1 else []),
            *(each.mode for each in learnt if any(leaves(each.mode.occurs))),
        ]

    def _lost_rows(self, bus: int) -> Ints:
        return column_rows(self.records.lost, bus)

    def _shed_mw(self, bus: int, rows: Ints) -> Floats:
        return self.shed_mw.data[self.shed_mw.indptr[bus] + np.searchsorted(self._lost_rows(bus), rows)]

    def _share(self, bus: int, rows: Ints) -> float:
        return float(self.weight[rows].sum() / self.scale[bus])

    def _own_share(self, bus: int, rows: Ints) -> float:
        """As `_share`, but a minor bus counts in full if it is well sampled."""
        if self.samples[bus] < _WELL_SAMPLED:
            return self._share(bus, rows)
        return float(self.weight[rows].sum() / self.weight[self._lost_rows(bus)].sum())

    def _relevance(self, cause: int) -> float:
        """The largest share that this cause has in the losses of any bus."""
        return max(self._share(bus, rows) for bus, rows in self.losses[cause].items())

    def _allowed(self, bus: int) -> Mask:
        if bus in self.capped_parents:
            return np.isin(self.tests.variable, self.capped_parents[bus])
        return self.expert.allowed(self.tests, bus)

    def _capped_parents(self, most: int) -> dict[int, list[int]]:
        tests, everything = self.tests, np.arange(len(self.records))
        tally, parents = tests.tally(everything), {}
        for bus in self.lost_buses:
            lost, forced = self._lost_rows(bus), list(self.expert.required.get(bus, ()))
            if (
                self._share(bus, lost[self.is_short[lost]]) > 0.5 * self._share(bus, lost)
                and len(forced) < most
            ):
                forced.append(tests.first[self.variables.reserve_variable] + self.last_sufficient)
            root = Cell.of(tests, everything, lost, tally)
            _, parents[bus] = grow_table(
                tests, root, self.expert.allowed(tests, bus), parents=most, forced=forced
            )
        return parents

    def _nearly_short(self) -> Tree:
        """When the units alone are sure to lose load, as the grid cannot deliver all that is left.

        A line that is out then only changes who sheds, and would be blamed for it without this.
        """
        rows = np.flatnonzero(~self.is_short)
        allowed = np.logical_and.reduce([~self.tests.in_grid, *map(self._allowed, self.lost_buses)])
        hits = rows[self.records.failed[rows]]
        tree = self._grow(rows, hits, allowed, _EXPLORED_ROWS, 1.0) if len(hits) else 0.0
        tree = self._supported_if_sufficient(pruned(self.tests, tree, hits, np.inf, _SURE), rows)
        return pruned(self.tests, tree, hits, np.inf, _SURE)

    def _attribute(self, bus: int) -> None:
        tests, rows = self.tests, self._lost_rows(bus)
        rows = rows[~self.is_short[rows]]
        if self.is_nearly_short[rows].any():
            self.losses[_NEARLY_SHORT][bus], rows = (
                rows[self.is_nearly_short[rows]],
                rows[~self.is_nearly_short[rows]],
            )
        allowed = self._allowed(bus) & (tests.variable < self.variables.reserve_variable)
        required = list(self.expert.required.get(bus, ()))
        while len(rows) and (required or not self.is_explored or self._own_share(bus, rows) > _LEFT_OVER):
            cause = required.pop(0) if required else self._leading_cause(bus, tests.tally(rows), allowed)
            present = tests.passes(cause)[rows] if cause != _NO_CAUSE else np.ones(len(rows), dtype=bool)
            if present.any():
                self.losses[cause][bus] = rows[present]
            rows = rows[~present]

    def _leading_cause(self, bus: int, hit_tally: Floats, allowed: Mask) -> int:
        tally = self.sufficient_tally
        share_of_losses, share_of_all = (each[0, :-1] / each[0, -1] for each in (hit_tally, tally))
        is_certain = hit_tally[2, :-1] == tally[2, :-1]
        stands_out = (share_of_losses > _LEAST_LIFT * share_of_all) | is_certain
        candidates, gain, g = information(tally, hit_tally, allowed & stands_out & (share_of_losses > 0))
        near, nearness = column_rows(self.near, bus), np.zeros(len(allowed))
        nearness[near] = self.near.data[self.near.indptr[bus] : self.near.indptr[bus + 1]]
        is_proven = g > least_g(len(allowed))
        if not is_proven.any():
            # A large grid's bus may be lost only once. An outage beside it is one of only a few suspects.
            is_proven = (nearness[candidates] > 0) & (g > least_g(len(near)) + _EXTRA_PROOF)
        in_grid = self.tests.in_grid[candidates] & (share_of_losses[candidates] > _LEFT_OVER)
        if self.is_explored and (is_proven & in_grid).any():  # so that no unit's mode has to know of the grid
            is_proven &= in_grid
        gain = gain * is_proven * (1 + _TIE_BREAK * nearness[candidates])
        return int(candidates[leader(gain)]) if gain.any() else _NO_CAUSE

    def _grow(self, rows: Ints, hits: Ints, allowed: Mask, most_rows: int, relevance: float) -> Tree:
        if len(hits) == len(rows):
            return 1.0
        root = Cell.of(self.tests, rows, hits)
        return grow_tree(self.tests, root, allowed, most_rows=most_rows, least_gain=_least_gain(relevance))

    def _local_mode(self, cause: int, most_rows: int, crowded: set[int]) -> _Learnt:
        """Rows in which other modes have taken most of its buses say nothing on whether this one occurred.

        `most_rows` limits the tree of when it occurs, and those of the `crowded` buses.
        """
        tests, losses, weight = self.tests, self.losses[cause], self.weight
        present = np.arange(len(weight)) if cause < 0 else tests.rows_passing(cause)
        hits = np.unique(np.concatenate(list(losses.values())))
        hidden, total = np.zeros(len(weight)), sum(weight[lost].sum() for lost in losses.values())
        allowed = np.ones(len(tests.variable), dtype=bool)
        for bus, lost in losses.items():
            hidden[self._lost_rows(bus)] += weight[lost].sum()
            allowed &= self._allowed(bus)
        hidden[hits] = 0
        is_unclear, is_short = hidden[present] > _MOSTLY * total, self.is_short[present]
        if self.is_explored:  # no matter if it occurs where load is lost anyway, which keeps its tree small
            is_unclear = self.records.failed[present] & ~np.isin(present, hits, assume_unique=True)
        relevance = max(self._own_share(bus, lost) for bus, lost in losses.items())
        occurs = self.nearly_short
        if cause != _NEARLY_SHORT:
            occurs = self._grow(present[~is_short & ~is_unclear], hits, allowed, most_rows, relevance)
        if self.is_explored and cause != _NEARLY_SHORT:
            occurs = pruned(tests, occurs, hits, _LEFT_OVER * weight[hits].sum() / relevance)
        if cause >= 0:
            occurs = tests.split(cause, 0.0, occurs)
        if not self.is_explored:
            slack = _SLACK * self.scale[list(losses)].max()
            occurs = self._supported(occurs, present, slack, lambda tree: tree)
        elif cause != _NEARLY_SHORT:
            occurs = self._supported_if_sufficient(occurs, present)
        chance = evaluate(occurs, tests.exceeds, present)
        occurred = np.union1d(hits, present[is_unclear & ~is_short & (chance > 0.5)])
        short, short_mass = present[is_short], (weight[present] * chance)[is_short]
        takes, explained, shed_mw = {}, {}, np.zeros(len(occurred))
        for bus, lost in losses.items():
            seen = np.union1d(np.setdiff1d(occurred, self._lost_rows(bus), assume_unique=True), lost)
            limit = most_rows if bus in crowded else _MODE_ROWS
            takes[bus] = self._grow(seen, lost, self._allowed(bus), limit, self._own_share(bus, lost))
            shed_mw[np.searchsorted(occurred, lost)] += self._shed_mw(bus, lost)
            # In a shortage the mode goes on taking the bus, unless the records say otherwise.
            predicted = short_mass * evaluate(takes[bus], tests.exceeds, short)
            is_lost = np.isin(short, self._lost_rows(bus), assume_unique=True)
            if predicted @ is_lost >= 0.98 * predicted.sum():
                explained[bus] = short[is_lost & (predicted > 0.95 * weight[short])]
            elif self._may_use_reserve(bus):
                takes[bus] = Split(self.variables.reserve_variable, self.last_sufficient, takes[bus], 0.0)
        takes.pop(len(self.variables.buses), None)
        if self.is_explored and not explained and self.variables.bands > 1:
            occurs = Split(self.variables.reserve_variable, self.last_sufficient, occurs, 0.0)
        name = _NAMES[cause] if cause < 0 else f"Loss after {self.variables.names[tests.variable[cause]]}"
        return _Learnt(Mode(name, occurs, takes, self._severity(occurred, shed_mw, allowed)), explained)

    def _severity(self, rows: Ints, shed_mw: Floats, allowed: Mask) -> Tree:
        """The mean MW shed, split by whatever tells the heavier losses from the lighter."""

        def means(tree: Tree, places: Ints) -> Tree:
            if not isinstance(tree, Split):
                return float(np.average(shed_mw[places], weights=self.weight[rows[places]]))
            is_high = self.tests.exceeds(tree.variable, tree.above, rows[places])
            return tree._replace(
                low=means(tree.low, places[~is_high]), high=means(tree.high, places[is_high])
            )

        heavy = rows[shed_mw > 1.01 * np.average(shed_mw, weights=self.weight[rows])]
        shape = self._grow(rows, heavy, allowed, _SEVERITY_ROWS, 0.1) if len(heavy) else 0.0
        return means(shape, np.arange(len(rows)))

    def _may_use_reserve(self, bus: int) -> bool:
        return bool(self._allowed(bus)[self.tests.first[self.variables.reserve_variable]])

    def _supported_if_sufficient(self, tree: Tree, rows: Ints) -> Tree:
        """Explored records are also asked with outages given, so each leaf is held to its own samples."""

        def placed(tree: Tree) -> Tree:
            in_band = Split(self.variables.reserve_variable, self.last_sufficient, tree, 0.0)
            return in_band if self.variables.bands > 1 else tree

        slack = _EXPLORED_SLACK * float(self.weight[rows] @ self.records.failed[rows])
        return self._supported(tree, rows[~self.is_short[rows]], slack, placed)

    def _supported(self, tree: Tree, rows: Ints, slack: float, placed: Callable[[Tree], Tree]) -> Tree:
        """Lower any leaf whose exact probability is far beyond what its samples add up to.

        Importance sampling can reach a leaf only in its most stressed states, and miss the bulk that is
        served. `placed` puts a branch where `tree` stands, with zeros all around.
        """
        seen, stderr = 0.0, 0.0
        if not (self.is_explored and isinstance(tree, Split)):  # there, only a leaf's own samples count
            chance = evaluate(tree, self.tests.exceeds, rows)
            seen = float(self.weight[rows] @ chance)
            stderr = math.sqrt(self.records.weight_sq[rows] @ chance**2)
        most = seen + 3 * stderr + slack
        if tree == 0 or _rough_bound(placed(tree), self.most_out) <= most:
            return tree
        exact = float(Circuit.of_trees(self.variables, placed(tree)).total(self.roots))
        if exact <= most:
            return tree
        if not isinstance(tree, Split):
            return tree * float(seen + slack) / exact
        is_high, (variable, above, low, high) = self.tests.exceeds(tree.variable, tree.above, rows), tree
        low = self._supported(low, rows[~is_high], slack, lambda t: placed(Split(variable, above, t, 0.0)))
        high = self._supported(high, rows[is_high], slack, lambda t: placed(Split(variable, above, 0.0, t)))
        return Split(variable, above, low, high)

    def _shortage_tests(self) -> Mask:
        """A shortage is certain, unless the reserve misjudges a unit with a profile, or a store."""
        is_plain = self.variables.is_plain and self.records.failed[self.is_short].all()
        return (self.tests.variable >= self.variables.reserve_variable) | (not is_plain)

    def _shortage(self, others: Iterable[_Learnt]) -> Mode:
        tests, records, variables = self.tests, self.records, self.variables
        short = np.flatnonzero(self.is_short)
        hits = short[records.failed[short]]
        occurs = self._grow(short, hits, self._shortage_tests(), _MODE_ROWS, 1.0)
        explained = defaultdict(list)
        for other in others:
            for bus, rows in other.explained.items():
                explained[bus].append(rows)
        tally, takes, expected_mw = tests.tally(hits), {}, 0.0
        for bus in self.lost_buses:
            known, lost = np.unique(np.concatenate([short[:0], *explained[bus]])), self._lost_rows(bus)
            lost = np.setdiff1d(lost[self.is_short[lost]], known, assume_unique=True)
            expected_mw += float(self.weight[lost] @ self._shed_mw(bus, lost))
            if len(lost) and bus < len(variables.buses) and self._may_use_reserve(bus):
                rows = np.setdiff1d(hits, known, assume_unique=True) if len(known) else hits
                takes[bus] = grow_tree(
                    tests,
                    Cell.of(tests, rows, lost, tally - tests.tally(known)),
                    self._allowed(bus),
                    most_rows=_EXPLORED_SHORTAGE_ROWS if self.is_explored else _SHORTAGE_ROWS,
                    least_gain=_least_gain(self._own_share(bus, lost) * (_FINER if self.is_explored else 1)),
                    forced=self.expert.required.get(bus, ()),
                )
        reserve = variables.reserve
        shortfall = reserve.steps_out(tests.out[hits]) - reserve.margin[records.hour[hits]]
        shortfall_mw = float(self.weight[hits] @ shortfall) * reserve.step_mw
        when_short = Split(variables.reserve_variable, self.last_sufficient, 0.0, occurs)
        return Mode("Shortage", when_short, takes, 0.0, expected_mw / shortfall_mw if shortfall_mw else 1.0)


def _too_large(inference: Inference, buses: Iterable[int]) -> set[int]:
    """Those of the buses whose loss cannot be inferred exactly."""
    refused = set()
    for bus in buses:
        try:
            inference.circuit({bus: True})
        except TooLargeError:
            refused.add(bus)
    return refused


def _rows_for(mode: Mode, buses: set[int]) -> int:
    """The size, as a full table, of the largest tree that the mode adds to the loss of these buses."""
    trees = [takes for bus, takes in mode.takes.items() if bus in buses]
    return max(map(table_rows, [mode.occurs, *trees])) if trees or ANYWHERE in buses else 0


def _least_gain(relevance: float) -> float:
    """A tree behind few of a bus's losses keeps only its main splits, so that the graph stays clear."""
    return min(LEAST_GAIN / max(relevance, 1e-300), _COARSEST_GAIN)


def _rough_bound(tree: Tree, prior: Floats) -> float:
    """At least the tree's probability, and quick: only its tests of components are taken into account."""
    if not isinstance(tree, Split):
        return tree
    low, high = _rough_bound(tree.low, prior), _rough_bound(tree.high, prior)
    return low + high * (prior[tree.variable] if tree.variable < len(prior) else 1)
