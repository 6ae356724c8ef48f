"""States drawn from many proposals, weighted together as if from one mixture of them all.

A proposal forces a set of events down and leaves the rest to a tilt. Tilt 0 with the empty set is the true
distribution, which keeps every estimate unbiased whatever the others miss.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from bayesnet_rel.network.simulation.tilts import TILTS, Tilts
from bayesnet_rel.network.structure.links import Links
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, Records
from opf_rel.compiled import compiled, list_failed
from opf_rel.states import Packed, as_sparse
from sampling.states.problem import Problem
from sampling.states.state_index import StateIndex

_MOST_PAIRED = 1000  # events, beyond which sets are grouped by one member


class Pool:
    """`counts` holds the draws so far by set and tilt. Set 0 is the empty one."""

    def __init__(self, problem: Problem, links: Links, tilts: Tilts, rng: np.random.Generator) -> None:
        self.problem, self.links, self.tilts, self.rng = problem, links, tilts, rng
        self._sets, self._rows = StateIndex(problem.words), StateIndex(problem.words)
        self.counts, self.draws = np.zeros((0, TILTS)), np.zeros(0)
        self._down, self._shed_mw = (
            [csr_array((0, problem.components), dtype=np.int8)],
            [csr_array((0, problem.buses + 1))],
        )
        self.numbered(np.zeros((1, problem.words), dtype=np.uint64))

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def sets(self) -> Packed:
        return self._sets.since(0)[0]

    @property
    def states(self) -> Packed:
        return self._rows.since(0)[0]

    def numbered(self, sets: Packed) -> Ints:
        """The row of `counts` for each of these sets, which are added if they are new."""
        numbers = self._sets.add(sets, np.zeros(len(sets), dtype=np.int64))
        self.counts = np.pad(self.counts, ((0, len(self._sets) - len(self.counts)), (0, 0)))
        return numbers

    def solved(self, states: Packed, hour: Ints) -> Records:
        """Any states as records without weight. They do not join the pool."""
        shed_mw, bits = self.problem.shed(states, hour), as_sparse(states, self.problem.components)
        self.problem.take_account()
        entries = (
            np.ones(bits.nnz, dtype=np.int8),
            bits.indices.astype(np.int32),
            bits.indptr.astype(np.int32),
        )
        shed_mw = csr_array(
            (shed_mw.data, shed_mw.indices, shed_mw.indptr), (len(hour), shed_mw.shape[1] + 1)
        )
        nothing = np.zeros(len(hour))
        return Records(self.links.deepest(csr_array(entries, bits.shape)), shed_mw, hour, nothing, nothing)

    def draw(self, expected: Floats) -> None:
        """So many draws from each set and tilt, rounded at random."""
        total = np.r_[0, expected.cumsum()] + self.rng.random()
        counts = np.diff(np.floor(total)).astype(np.int64).reshape(-1, TILTS)
        self.counts[: len(counts)] += counts
        known, numbers = len(self), [np.zeros(0, dtype=np.int64)]
        for tilt in np.flatnonzero(counts.any(axis=0)).tolist():
            forced = self.sets[np.repeat(np.arange(len(counts)), counts[:, tilt])]
            states, hour = self.tilts.draw(tilt, len(forced), self.rng)
            numbers.append(self._rows.add(states | forced, hour))
        self.draws = np.pad(self.draws, (0, len(self) - known)) + np.bincount(
            np.concatenate(numbers), minlength=len(self)
        )
        if len(self) > known:
            new = self.solved(*self._rows.since(known))
            self._down.append(new.down)
            self._shed_mw.append(new.shed_mw)

    def records(self, wanted: Callable[[Records], Mask] | None = None) -> Records:
        """Weighted as under the tilts' roots. Rows that are not `wanted` are left without weight."""
        records, each = self.unweighted(), np.zeros(len(self))
        rows = np.flatnonzero(wanted(records)) if wanted else np.arange(len(self))
        each[rows] = 1 / self._densities(rows, np.zeros(len(rows)))[0]
        return replace(records, weight=self.draws * each, weight_sq=self.draws * each**2)

    def unweighted(self) -> Records:
        self._down, self._shed_mw = [vstack(self._down, "csr")], [vstack(self._shed_mw, "csr")]
        return Records(self._down[0], self._shed_mw[0], self._rows.since(0)[1].copy(), self.draws, self.draws)

    def claims(self, worth: Floats) -> Floats:
        """The worth of the rows, shared among the proposals by how likely each was to draw them."""
        rows = np.flatnonzero(worth)
        return self._densities(rows, worth[rows])[1]

    def is_covered(self, states: Packed, hour: Ints, sets: Ints) -> np.ndarray:
        """Whether each state holds one of these sets."""
        counts = np.zeros(self.counts.shape)
        counts[sets, 0] = 1
        return self._weigh(states, hour, counts, np.zeros(len(hour)))[0] > 0

    def _densities(self, rows: Ints, worth: Floats) -> tuple[Floats, Floats]:
        states, hour = self._rows.since(0)
        return self._weigh(states[rows], hour[rows], self.counts, worth)

    def _weigh(self, states: Packed, hour: Ints, counts: Floats, worth: Floats) -> tuple[Floats, Floats]:
        """The sets are grouped by their two rarest members, so that a state is compared with few of them."""
        tilts, events, used = self.tilts, self.problem.components, np.flatnonzero(counts.any(axis=1))
        members = as_sparse(self.sets[used], events)
        sizes, width = np.diff(members.indptr), events + 1 if events <= _MOST_PAIRED else 1
        rarest_first = np.lexsort((tilts.mean[members.indices], np.repeat(np.arange(len(used)), sizes)))
        ranked = np.r_[members.indices[rarest_first], 0, 0]
        first, second = (np.where(sizes > at, ranked[members.indptr[:-1] + at], events) for at in (0, 1))
        group = first * width + second * (width > 1)
        used = used[np.argsort(group, kind="stable")]
        start = np.r_[0, np.bincount(group, minlength=(events + 1) * width).cumsum()]
        density, claimed = np.zeros(len(hour)), np.zeros((len(used), TILTS))
        regime, sets = tilts.roots.regime[hour], self.sets[used]
        entries, folded = as_sparse(sets, events), np.bitwise_or.reduce(sets, axis=1)
        _add_densities(
            (np.argsort(regime, kind="stable"), np.ascontiguousarray(states), hour, regime, worth),
            (tilts.chance, np.ascontiguousarray(tilts.extra.T), tilts.base_ratio),
            (
                start,
                sets,
                folded,
                counts[used],
                *(each.astype(int) for each in (entries.indptr, entries.indices)),
            ),
            (
                np.full((3, max(64 * self.problem.words, len(used)) + 1), -1),
                np.empty((2, events, TILTS)),
                np.empty((len(used) + 1, TILTS)),
            ),
            density,
            claimed,
        )
        claims = np.zeros(counts.shape)
        claims[used] = claimed
        return density, claims


@compiled
def _add_densities(
    rows: tuple, tilts: tuple, proposals: tuple, scratch: tuple, density: Floats, claims: Floats
) -> None:
    """For each row, the expected number of draws of it over its true probability; infinite if that is 0.

    A set's own factor, its `lift`, is worked out when a regime first needs it.
    """
    order, states, hour, regime, worth = rows
    chances, extra, base_ratio = tilts
    start, sets, folded, counts, member_start, members = proposals
    failed, matched, lifted_in = scratch[0][0], scratch[0][1], scratch[0][2]
    if_down, if_forced, lift = scratch[1][0], scratch[1][1], scratch[2]
    ratio, tabled, width = lift[-1], -1, (len(start) - 1) // (len(extra) + 1)
    for row in order:
        chance, outages = chances[regime[row]], list_failed(states[row], failed)
        if regime[row] != tabled:
            tabled = regime[row]
            for event in range(len(chance)):
                for tilt in range(TILTS):
                    more = extra[event, tilt]
                    if_down[event, tilt] = 1 + more / (1 - more) / chance[event]
                    if_forced[event, tilt] = 1 / (chance[event] + (1 - chance[event]) * more)
        for tilt in range(TILTS):
            ratio[tilt] = base_ratio[hour[row], tilt]
        for event in failed[:outages]:
            for tilt in range(TILTS):
                ratio[tilt] *= if_down[event, tilt]
        failed[outages], candidates, up_in_every_word = len(chance), 0, ~np.uint64(0)
        for word in range(states.shape[1]):
            up_in_every_word &= ~states[row, word]
        for first in failed[: outages + 1]:
            if start[first * width] == start[(first + 1) * width]:
                continue
            for second in failed[: outages + 1 if width > 1 else 1]:
                group = first * width + second * (width > 1)
                for number in range(np.uint64(start[group]), np.uint64(start[group + 1])):
                    matched[np.uint64(candidates)] = number
                    candidates += folded[number] & up_in_every_word == 0
        matches, total = 0, 0.0
        for number in matched[:candidates]:
            still_up = np.uint64(0)
            for word in range(states.shape[1]):
                still_up |= sets[number, word] & ~states[row, word]
            matched[matches] = number
            matches += still_up == 0
        for number in matched[:matches]:
            if lifted_in[number] != tabled:
                lifted_in[number] = tabled
                for tilt in range(TILTS):
                    lift[number, tilt] = counts[number, tilt]
                    for entry in range(member_start[number], member_start[number + 1]):
                        lift[number, tilt] *= if_forced[members[entry], tilt]
            own = 0.0
            for tilt in range(TILTS):
                own += lift[number, tilt] * ratio[tilt]
            total += own
        density[row] = total if total < np.inf else np.inf  # an impossible event leaves a NaN or infinity
        if worth[row] and total < np.inf:
            for number in matched[:matches]:
                for tilt in range(TILTS):
                    claims[number, tilt] += worth[row] / total * ratio[tilt] * lift[number, tilt]
