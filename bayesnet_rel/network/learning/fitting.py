"""From records to the tables of the losses."""

import itertools

import numpy as np

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.expert import Expert, read_expert
from bayesnet_rel.network.learning.losses.growing import Tests
from bayesnet_rel.network.learning.losses.layered import layered_inference
from bayesnet_rel.network.learning.losses.modes import ModeLearner
from bayesnet_rel.network.learning.losses.neighbours import near_components
from bayesnet_rel.network.learning.losses.patches import Outages, occurrences, patched, roughened
from bayesnet_rel.network.learning.unexplored import completed
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE
from bayesnet_rel.network.structure.records import Records
from bayesnet_rel.network.structure.roots import conditioned
from bayesnet_rel.network.structure.trees import Mode
from bayesnet_rel.network.structure.variables import Variables
from cases.grid.system import System
from opf_rel.states import Packed, as_sparse

_PROOF = 0.5  # explored states are chosen to tell causes apart, so a split needs less proof
_SMALL_CELLS, _LARGE_CELLS, _FEW_MODES = 300_000, 6_000_000, 40


def refitted(
    parts: Parts, records: Records, system: System | None = None, *, is_rough: bool = False
) -> Inference:
    """The losses' tables, learnt from these records as the network's settings ask.

    `is_rough` leaves out the rare modes of explored records.
    """
    variables, origin = parts.inference.variables, parts.origin
    is_explored, expert = variables.usual_chance is not None, expert_of(parts)
    tests = Tests(variables, completed(records, variables, parts.prior), _PROOF if is_explored else 1.0)
    if parts.about["structure"] == "layered":
        return layered_inference(tests, expert, parts.prior)
    roots, near = (
        conditioned(variables, parts.prior),
        near_components(origin.model.system if origin else system, variables),
    )
    learner = ModeLearner(tests, expert, roots, near, is_explored=is_explored)
    if not is_explored:
        return learner.tractable_modes()
    situations = [tuple(each) for each in parts.about.get("refined", ())]
    suspects = (
        set() if is_rough or expert.max_parents or not origin else _suspects(tests, origin.cuts, roots.mean)
    )
    suspects |= {tuple(sorted({*given, *each})) for given in situations for each in suspects}
    modes = patched(tests, expert, learner.modes(), suspects, roots, situations)
    if not is_rough:
        modes = roughened(tests, _tractable(variables, modes, tests))
    return Inference(variables, modes)


def expert_of(parts: Parts) -> Expert:
    own = parts.about.get("expert", {})
    given = own.get("require", ()), own.get("forbid", ()), own.get("max_parents")
    return read_expert(parts.inference.variables, *given, has_records=True)


def _tractable(variables: Variables, modes: list[Mode], tests: Tests) -> list[Mode]:
    """If the modes are few and small, none is minor. If they are too large, more are."""

    def cells(modes: list[Mode], bus: int = ANYWHERE) -> float:
        try:
            return Inference(variables, modes).circuit({bus: True}).sweep.cells
        except TooLargeError:
            return np.inf

    size, every = cells(modes), [mode._replace(rarity=0.0) for mode in modes]
    if size <= _SMALL_CELLS and len(modes) <= _FEW_MODES and cells(every) <= _SMALL_CELLS:
        buses = {bus for mode in modes for bus in mode.takes}
        if all(cells(every, bus) <= _LARGE_CELLS for bus in buses):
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
