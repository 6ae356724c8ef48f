"""The search for the separate ways in which a system can fail.

It only guides the sampler. A way that it misses costs precision, never bias, and nothing here assumes that
one more outage cannot help.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, pack, toggle
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.graph_cuts import islanding_states
from sampling.methods.importance.mixture import Cuts
from sampling.methods.importance.pairs import every_pair, promising_pairs
from sampling.states.draws import draw
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex

_SOLVES_TO_REDUCE = 16  # about what one state takes
_SEVERE = 0.25  # of a state's MW shed, what a cut must keep to stand for its severity
_LOG_NEGLIGIBLE = -600.0
# The outages that wide draws add on average, as (units, branches).
_WIDENINGS = ((0, 2), (0, 4), (0, 8), (2, 1), (3, 3), (6, 2), (4, 0), (10, 0), (12, 6))


def widened(problem: Problem, units: float, branches: float) -> Floats:
    """Unavailabilities with about this many more outages, shared evenly so that the rarest get their turn."""
    is_unit = np.arange(problem.components) < len(problem.system.arrays.pmax_mw)
    extra = np.zeros(problem.components)
    for kind, outages in ((is_unit, units), (~is_unit, branches)):
        members = kind & problem.can_change
        extra[members] = min(outages / max(members.sum(), 1), 0.5)
    return problem.unavailability + extra * (1 - problem.unavailability)


def tilted_by_mw(problem: Problem, size_mw: Floats, per_mw: float) -> Floats:
    """Unavailabilities whose log odds rise with each unit's MW: the best product form for a shortage."""
    raised = expit(logit(problem.unavailability) + per_mw * size_mw).clip(max=0.999)
    is_tilted = problem.can_change & (size_mw > 0)
    return np.where(is_tilted, np.maximum(raised, problem.unavailability), problem.unavailability)


def mean_capacity_mw(problem: Problem) -> Floats:
    """By component; 0 for a branch."""
    timeline, pmax_mw = problem.timeline, problem.system.arrays.pmax_mw
    factors = timeline.unit_factors.mean(axis=0)[timeline.unit_column]
    return np.r_[pmax_mw * factors, np.zeros(problem.components - len(pmax_mw))]


class ModeSearch:
    """Collects cuts: small sets of outages that lose load."""

    def __init__(self, problem: Problem, bands: Bands, rng: np.random.Generator) -> None:
        self.problem, self._bands, self._rng = problem, bands, rng
        self._always_down = pack(problem.unavailability[None] == 1)
        self.has_tried_all_pairs = False
        self._index = StateIndex(problem.words)
        self._last_band, self._shed_mw = np.zeros(0, dtype=np.int64), np.zeros(0)

    @property
    def cuts(self) -> Cuts:
        cuts = Cuts(self._index.since(0)[0], self._last_band, self._shed_mw)
        logs = cuts.log_probability(self.problem.unavailability, self._bands)
        return cuts.take(np.flatnonzero(logs > _LOG_NEGLIGIBLE))

    def explore(self, solves: int) -> None:
        """Try single and double outages, the grid's small cuts, and wide draws, in about this many solves."""
        problem, hardest = self.problem, self._bands.hardest_hour
        self._try_low_orders(solves // 3)
        islanding = islanding_states(problem, solves // (4 * _SOLVES_TO_REDUCE) + 1, self._rng)
        # With its branches repaired first, an island's shortage tends to shrink to that of the whole grid.
        for units_first in (False, True):
            self.reduce(islanding, np.full(len(islanding), hardest[0]), len(islanding), units_first)
        size = solves // (4 * len(_WIDENINGS)) + 1
        for units, branches in _WIDENINGS:
            states = draw(widened(problem, units, branches), size, self._rng)
            self.reduce(states, self._rng.choice(hardest, size), size // _SOLVES_TO_REDUCE + 1)
        if not len(self._index):
            everything = pack(problem.can_change[None]).repeat(4, axis=0)
            self.reduce(everything, np.full(4, hardest[0]), 4)

    def reduce(self, states: Packed, hour: Ints, most: int, units_first: bool = False) -> None:
        """Strip the first `most` states that lose load of the outages that they do not need."""
        states = states & ~self._always_down
        shed_mw = self._total_mw(states, hour)
        lost = np.flatnonzero(shed_mw > 0)[:most]
        states, hour, shed_mw = states[lost], hour[lost], shed_mw[lost]
        for share in (_SEVERE, 0.0):  # a rare and severe way may hide behind a common and mild one
            states, shed_mw = self._stripped(states, hour, shed_mw, share * shed_mw, units_first)
            self._record(states, self._bands.of_hour[hour], shed_mw)

    def unit_effects_mw(self, cut: Cuts) -> Floats:
        """By component: what a unit's outage adds to a cut's loss. The cut's own units count in full."""
        problem = self.problem
        size_mw = mean_capacity_mw(problem)
        effect_mw = size_mw * as_sparse(cut.states, problem.components).toarray()[0]
        others = np.flatnonzero(problem.can_change & (size_mw > 0) & (effect_mw == 0))
        states = cut.states.repeat(1 + len(others), axis=0)
        toggle(states, 1 + np.arange(len(others)), others)
        shed_mw = self._total_mw(states, self._bands.hardest_hour[cut.last_band].repeat(len(states)))
        added_mw = shed_mw[1:] - shed_mw[0]
        effect_mw[others] = np.where(added_mw > problem.model.tolerance_mw, added_mw, 0)
        return effect_mw

    def _try_low_orders(self, solves: int) -> None:
        problem = self.problem
        likely_first = np.argsort(-problem.unavailability, kind="stable")
        singles = likely_first[problem.can_change[likely_first]][:solves]
        intact_mw = self._try(np.zeros((1, 0), dtype=np.int64), 0.0)[0]
        harmless = singles[self._try(singles[:, None], 2 * intact_mw) <= 2 * intact_mw]
        spare = solves - len(singles)
        if spare and len(harmless) ** 2 <= 2 * spare:
            self.has_tried_all_pairs = True
            self._try(every_pair(harmless), 2 * intact_mw)
        elif spare:
            self._try(promising_pairs(problem, harmless, spare), 2 * intact_mw)

    def _try(self, outages: Ints, least_mw: float) -> Floats:
        states = np.zeros((len(outages), self.problem.words), dtype=np.uint64)
        toggle(states, np.arange(len(outages))[:, None], outages)
        shed_mw = self._total_mw(states, np.full(len(states), self._bands.hardest_hour[0]))
        lost = shed_mw > least_mw
        self._record(states[lost], np.zeros(lost.sum(), dtype=np.int64), shed_mw[lost])
        return shed_mw

    def _stripped(
        self, states: Packed, hour: Ints, shed_mw: Floats, least_mw: Floats, units_first: bool
    ) -> tuple[Packed, Floats]:
        """Repair blocks of outages while the loss stays, doubling the block or halving it by the outcome."""
        states, shed_mw = states.copy(), shed_mw.copy()
        outages = as_sparse(states, self.problem.components)
        cursor, end = outages.indptr[:-1].astype(np.int64), outages.indptr[1:]
        keys = (
            *self._repair_order(outages.indices, units_first),
            np.repeat(np.arange(len(states)), end - cursor),
        )
        component = outages.indices[np.lexsort(keys)]
        block = np.maximum((end - cursor) // 4, 1)
        while len(rows := np.flatnonzero(cursor < end)):
            size = np.minimum(block[rows], end[rows] - cursor[rows])
            trial = states[rows]
            entries = np.repeat(cursor[rows] - size.cumsum() + size, size) + np.arange(size.sum())
            toggle(trial, np.repeat(np.arange(len(rows)), size), component[entries])
            trial_mw = self._total_mw(trial, hour[rows])
            holds = trial_mw > least_mw[rows]
            states[rows[holds]], shed_mw[rows[holds]] = trial[holds], trial_mw[holds]
            cursor[rows] += np.where(holds | (size == 1), size, 0)
            block[rows] = np.where(holds, 2 * size, np.maximum(size // 2, 1))
        return states, shed_mw

    def _repair_order(self, component: Ints, units_first: bool) -> tuple[NDArray[Any], ...]:
        """Keys for lexsort. Rare outages tend to go first, which leaves a likely cut; noise varies which."""
        logs = np.log(self.problem.unavailability[component])
        rarity = logs + self._rng.normal(0, 4, len(logs))
        if not units_first:
            return (rarity,)
        size_mw = mean_capacity_mw(self.problem)[component]
        rarity_per_mw = logs * self._rng.lognormal(0, 0.3, len(logs)) / size_mw.clip(min=1e-9)
        return np.where(size_mw > 0, rarity_per_mw, rarity), size_mw == 0

    def _record(self, states: Packed, band: Ints, shed_mw: Floats) -> None:
        known = len(self._index)
        numbers = self._index.add(states, np.zeros(len(states), dtype=np.int64))
        new = len(self._index) - known
        self._last_band, self._shed_mw = np.pad(self._last_band, (0, new)), np.pad(self._shed_mw, (0, new))
        np.maximum.at(self._last_band, numbers, band)
        np.maximum.at(self._shed_mw, numbers, shed_mw)
        # Bisect for the mildest band in which each new cut still loses load.
        lost, served = self._last_band[known:], np.full(new, len(self._bands))
        while len(rows := np.flatnonzero(served - lost > 1)):
            middle = (lost[rows] + served[rows]) // 2
            is_lost = self._total_mw(self._index.since(known)[0][rows], self._bands.hardest_hour[middle]) > 0
            lost[rows[is_lost]], served[rows[~is_lost]] = middle[is_lost], middle[~is_lost]

    def _total_mw(self, states: Packed, hour: Ints) -> Floats:
        return self.problem.shed(states | self._always_down, hour).sum(axis=1)
