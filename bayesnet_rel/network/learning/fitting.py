"""From records to the modes of the default structure."""

import itertools
from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.expert import Expert
from bayesnet_rel.network.learning.growing import Tests
from bayesnet_rel.network.learning.modes import ModeLearner
from bayesnet_rel.network.learning.patches import Outages, occurrences, patched
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.trees import Mode
from bayesnet_rel.network.structure.variables import Variables
from opf_rel.states import Packed, as_sparse

_SMALL_CELLS, _LARGE_CELLS, _FEW_MODES = 300_000, 6_000_000, 60


def explored_modes(tests: Tests, expert: Expert, roots: Roots, near: csc_array, cuts: Packed) -> list[Mode]:
    """From records that hold every component down, and the cuts that were found along with them."""
    variables = tests.variables
    modes = ModeLearner(tests, expert, roots, near, is_explored=True).modes()
    mean = np.bincount(roots.regime, roots.share, len(roots.chance)) @ roots.chance
    modes = patched(tests, expert, modes, () if expert.max_parents else _suspects(tests, cuts, mean), mean)
    return _tractable(variables, modes, tests)


def _tractable(variables: Variables, modes: list[Mode], tests: Tests) -> list[Mode]:
    """If the modes are few and small, none is minor. If they are too large, more are."""

    def cells(modes: list[Mode]) -> float:
        try:
            return Inference(variables, modes).circuit({ANYWHERE: True}).sweep.cells
        except TooLargeError:
            return np.inf

    size, every = cells(modes), [mode._replace(rarity=0.0) for mode in modes]
    if size <= _SMALL_CELLS and len(modes) <= _FEW_MODES and cells(every) <= _SMALL_CELLS:
        return every
    mass: dict[int, float] = {}
    while size > _LARGE_CELLS and (major := [n for n, mode in enumerate(modes) if n and not mode.rarity]):
        for number in set(major).difference(mass):
            rows, chance = occurrences(tests, modes[number])
            mass[number] = max(float(tests.records.weight[rows] @ chance), 1e-300)
        for number in sorted(major, key=mass.__getitem__)[: len(major) // 3 + 1]:
            modes[number] = modes[number]._replace(rarity=mass[number])
        size = cells(modes)
    return modes


def _suspects(tests: Tests, cuts: Packed, mean: np.ndarray) -> set[Outages]:
    """Each outage of the grid, and those that are in a cut together."""
    in_grid = np.flatnonzero((tests.variables.reserve.steps == 0) & (mean > 0) & (mean < 1))
    together = as_sparse(cuts, len(mean))[:, in_grid].tolil().rows
    found = {tuple(in_grid[each].tolist()) for each in together}
    return {
        (),
        *((each,) for each in in_grid.tolist()),
        *found,
        *(pair for each in found for pair in itertools.combinations(each, 2)),
    }
