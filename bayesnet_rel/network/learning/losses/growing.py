"""Grow tree-shaped tables from weighted records, by mutual information and maximum likelihood."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, hstack

from bayesnet_rel.network.learning.losses.information import information, leader, least_g
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, Records, column_mask, column_rows
from bayesnet_rel.network.structure.trees import Split, Tree
from bayesnet_rel.network.structure.variables import Variables
from opf_rel.compiled import Indices, compiled

LEAST_GAIN = 1e-3  # nats for each hit, below which no split is worth its edge
_MOST_SPLITS = 200
_READ_AHEAD = 64  # rows
_EXACT_DRAWS = 1e6  # that a row of exact probability counts as


class Tests:
    """Every test "variable's state > k", and the rows that pass it. A last column holds all rows."""

    def __init__(self, variables: Variables, records: Records, proof: float = 1.0) -> None:
        """`proof` scales what a split must show. A model's answers hold no noise, and so need less."""
        self.variables, self.records, self.proof = variables, records, proof
        counts = variables.state_counts - 1
        counts[variables.load_variable :] *= [not context.is_indirect for context in variables.contexts]
        self.first = np.r_[0, np.cumsum(counts)]
        self.variable = np.repeat(np.arange(len(counts)), counts)
        self.above = np.arange(len(self.variable)) - self.first[self.variable]
        self.in_grid = np.isin(self.variable, np.flatnonzero(variables.reserve.steps == 0))
        self.out = variables.links.out(records.down)
        self.band = variables.reserve.band(self.out, records.hour)
        contexts = zip(variables.contexts, counts[variables.load_variable :], strict=True)
        columns = [
            self.out,
            _plant_tests(variables, self.out),
            csr_array(self.band[:, None] > np.arange(variables.bands - 1)),
            *(
                csr_array(each.state[records.hour, None] > np.arange(count))
                for each, count in contexts
                if count
            ),
            csr_array(np.ones((len(records), 1), dtype=bool)),
        ]
        by_row = hstack(columns, format="csr", dtype=np.int8)
        self._row_starts, self._row_tests = by_row.indptr.astype(np.int64), by_row.indices.astype(np.uint32)
        self._by_test = by_row.tocsc()
        with np.errstate(divide="ignore", over="ignore"):
            draws = records.weight / (records.weight_sq / records.weight)
        self._sums = np.column_stack([records.weight, records.weight_sq, draws.round().clip(1, _EXACT_DRAWS)])
        self.passes = lru_cache(maxsize=max(128, 200_000_000 // (len(records) + 1)))(
            lambda test: column_mask(self._by_test, test)
        )

    def rows_passing(self, test: int) -> Ints:
        return column_rows(self._by_test, test)

    def exceeds(self, variable: int, above: int, rows: Ints) -> Mask:
        return self.passes(self.first[variable] + above)[rows]

    def tally(self, rows: Ints) -> Floats:
        """The weight, squared weight and draws of those of `rows` that pass each test: (3, tests + 1)."""
        tally = np.zeros((self._by_test.shape[1], 3))
        _add_up(self._row_starts, self._row_tests, self._sums, rows.astype(np.int64, copy=False), tally)
        return tally.T

    def split(self, test: int, low: Tree, high: Tree) -> Split:
        return Split(int(self.variable[test]), int(self.above[test]), low, high)


@compiled
def _add_up(starts: Ints, passed: Indices, sums: Floats, rows: Ints, tally: Floats) -> float:
    """The rows lie far apart, so each block is read ahead, which overlaps the waits for memory.

    The result means nothing, but keeps the compiler from dropping those reads.
    """
    read = 0.0
    for first in range(0, len(rows), _READ_AHEAD):
        block = rows[first : first + _READ_AHEAD]
        for row in block:
            begin, end = starts[row], starts[row + 1] - 1
            read += sums[row, 1] + (passed[begin] + passed[(begin + end) // 2] + passed[end])
        for row in block:
            weight, weight_sq, draws = sums[row, 0], sums[row, 1], sums[row, 2]
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                test = passed[entry]
                tally[test, 0] += weight
                tally[test, 1] += weight_sq
                tally[test, 2] += draws
    return read


def _plant_tests(variables: Variables, down: csr_array) -> csr_array:
    members = [
        (mw / edge_mw, unit, column)
        for column, (plant, edge_mw) in enumerate(
            (plant, edge_mw) for plant in variables.plants for edge_mw in plant.edges_mw
        )
        for unit, mw in zip(plant.units, plant.unit_mw, strict=True)
    ]
    if not members:
        return csr_array((down.shape[0], 0), dtype=bool)
    share, unit, column = zip(*members, strict=True)
    shares = csr_array((share, (unit, column)), shape=(down.shape[1], column[-1] + 1), dtype=np.float32)
    return down @ shares > 1


@dataclass(eq=False)
class Cell:
    """The rows that reach one node of a growing tree, and those of them in which the event happened."""

    rows: Ints
    hits: Ints
    tally: Floats
    hit_tally: Floats
    test: int = -1
    children: Sequence["Cell"] = ()

    @classmethod
    def of(cls, tests: Tests, rows: Ints, hits: Ints, tally: Floats | None = None) -> "Cell":
        return cls(rows, hits, tests.tally(rows) if tally is None else tally, tests.tally(hits))

    @property
    def is_mixed(self) -> bool:
        return 0 < len(self.hits) < len(self.rows)

    def divide(self, tests: Tests, test: int) -> Sequence["Cell"]:
        """Split by a test. Only the smaller side is tallied: the other is the difference."""
        passes = tests.passes(test)
        rows_pass, hits_pass = passes[self.rows], passes[self.hits]
        high_is_smaller = 2 * np.count_nonzero(rows_pass) < len(self.rows)
        if not high_is_smaller:
            rows_pass, hits_pass = ~rows_pass, ~hits_pass
        small = Cell.of(tests, self.rows[rows_pass], self.hits[hits_pass])
        large = Cell(
            self.rows[~rows_pass],
            self.hits[~hits_pass],
            self.tally - small.tally,
            self.hit_tally - small.hit_tally,
        )
        self.test, self.children = test, (large, small) if high_is_smaller else (small, large)
        self.tally = self.hit_tally = np.zeros(0)  # a large grid's trees would hold gigabytes of these
        return self.children

    def tree(self, tests: Tests, fallback: float = 0.0) -> Tree:
        """Maximum likelihood. A combination that was never seen takes the share of the node above it."""
        weight = tests.records.weight
        share = (
            min(float(weight[self.hits].sum() / weight[self.rows].sum()), 1) if len(self.rows) else fallback
        )
        if not self.children:
            return float(share)
        low, high = (child.tree(tests, share) for child in self.children)
        return low if low == high else tests.split(self.test, low, high)


def grow_tree(
    tests: Tests, root: Cell, allowed: Mask, *, most_rows: int, least_gain: float, forced: Sequence[int] = ()
) -> Tree:
    """Make the most informative split first, while it is significant and gains `least_gain` nats a hit.

    `most_rows` limits the tree's size as a full table over its variables, which is how it is exported.
    """
    least_gain *= root.hit_tally[0, -1]
    used = np.zeros(len(allowed), dtype=bool)
    states = np.ones(len(tests.first), dtype=np.int64)  # that the tree tells apart, by variable
    table_rows = 1.0
    queue: list[tuple[float, int, int, Cell]] = []

    def consider(cell: Cell, serial: int) -> None:
        if cell.is_mixed:
            fits = table_rows * (1 + 1 / states[tests.variable]) <= most_rows
            candidates, gain, g = information(cell.tally, cell.hit_tally, allowed & (used | fits))
            # A variable that has already proved itself needs less proof.
            known = states[tests.variable[candidates]] > 1
            gain = gain * (
                g > tests.proof * np.where(known, least_g(known.sum()) - 1, least_g(len(candidates)))
            )
            if len(gain) and gain.max() > least_gain:
                heapq.heappush(queue, (-gain.max(), serial, int(candidates[leader(gain)]), cell))

    cell = root
    for test in forced:
        cell, high = cell.divide(tests, test)
        used[test], states[tests.variable[test]] = True, 2
        consider(high, -1 - test)
    consider(cell, 0)
    splits = 0
    while queue and splits < _MOST_SPLITS:
        _, serial, test, cell = heapq.heappop(queue)
        if not used[test]:
            grown = table_rows * (1 + 1 / states[tests.variable[test]])
            if grown > most_rows:
                consider(cell, serial)
                continue
            used[test], table_rows = True, grown
            states[tests.variable[test]] += 1
        splits += 1
        for side, child in enumerate(cell.divide(tests, test)):
            consider(child, 2 * splits + side)
    return root.tree(tests)


def pruned(tests: Tests, tree: Tree, hits: Ints, least_weight: float, sure: float = 0.5) -> Tree:
    """Without the unsure leaves that hold little of the hits. Each would be a coin in every diagram."""
    if not isinstance(tree, Split):
        return tree if tree >= sure or tests.records.weight[hits].sum() >= least_weight else 0.0
    is_high = tests.exceeds(tree.variable, tree.above, hits)
    low = pruned(tests, tree.low, hits[~is_high], least_weight, sure)
    high = pruned(tests, tree.high, hits[is_high], least_weight, sure)
    return low if low == high else tree._replace(low=low, high=high)


def grow_table(
    tests: Tests, root: Cell, allowed: Mask, *, parents: int, forced: Sequence[int] = ()
) -> tuple[Tree, list[int]]:
    """A full table and its parents, each chosen for its mutual information given those before it."""
    least_gain = LEAST_GAIN * root.hit_tally[0, -1]
    chosen: list[int] = []
    cells, pending = [root], list(forced)
    while True:
        if pending:
            test = pending.pop(0)
        else:
            free = allowed if len(chosen) < parents else allowed & np.isin(tests.variable, chosen)
            gain, g, freedom = np.zeros((3, len(allowed)))
            for cell in cells:
                candidates, cell_gain, cell_g = information(cell.tally, cell.hit_tally, free)
                gain[candidates] += cell_gain
                g[candidates] += np.minimum(cell_g, 1e9)
                freedom[candidates] += cell_g > 1
            gain *= g - freedom + 1 > least_g(int(np.count_nonzero(gain)))
            if not gain.max(initial=0) > least_gain:
                return root.tree(tests), chosen
            test = leader(gain)
        if tests.variable[test] not in chosen:
            chosen.append(int(tests.variable[test]))
        heaviest = sorted(cells, key=lambda cell: -cell.hit_tally[0, -1])[: 4 * _MOST_SPLITS]
        cells = [child for cell in heaviest for child in cell.divide(tests, test) if child.is_mixed]
