"""Families of cuts: one set of branches, with any of many sets of units. Each gets a tilt of its own.

A family may make most of the loss while each of its cuts is far too rare to matter, so it is judged whole.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, as_sparse, pack
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.mixture import Cuts, Tilt
from sampling.methods.importance.modes import ModeSearch, mean_capacity_mw, tilted_by_mw
from sampling.methods.importance.tilts import defended, root_per_mw, within_limits

_UNSEEN_POWER = 0.4
_MOST_PROBED_AT_ONCE = 32
_TRUST_IN_SUBSTITUTES = 0.8  # they rest on one cut, and a family may lose load in several places

# The branches, and a number for the place: a tie line has a family on each side, with no unit in common.
_Key = tuple[bytes, int]


class _Probe(NamedTuple):
    """What one cut, solved with each other unit out, tells of its family."""

    effect_mw: Floats
    units: Packed  # those with an effect
    unavailability: Floats  # tilted by those effects until the cut's MW are out on average
    log_probability: float  # roughly, that so many MW are out


class Families:
    """Hands out a tilt for each family once, the likeliest first."""

    def __init__(self, search: ModeSearch, bands: Bands) -> None:
        self._search, self._bands, self._problem = search, bands, search.problem
        self._is_unit = np.arange(self._problem.components) < len(self._problem.system.arrays.pmax_mw)
        self._taken: set[_Key] = set()
        self._probes: dict[_Key, _Probe] = {}

    def new_tilts(
        self, worth: Floats, least_worth: float, most: int, solves: int
    ) -> list[tuple[Tilt, Floats]]:
        """Tilts, each with the MW by which its units count. `worth` is that of the search's cuts."""
        cuts = self._search.cuts
        logs = np.log(self._problem.unavailability.clip(min=1e-300))
        unit_logs = as_sparse(cuts.states, len(logs)) @ (logs * self._is_unit)

        def promise(key: _Key) -> float:
            rows = families[key]
            if key not in self._probes:  # the less likely a cut's units, the more cuts like it were not found
                return worth[rows] @ np.exp(-_UNSEEN_POWER * unit_logs[rows])
            whole = worth[rows[0]] * np.exp(self._probes[key].log_probability - unit_logs[rows[0]])
            return max(worth[rows].sum(), whole)

        families = self._members(cuts, worth)
        unprobed = sorted((key for key in families if key not in self._probes), key=promise, reverse=True)
        for key in unprobed[: min(solves // max(self._is_unit.sum(), 1), _MOST_PROBED_AT_ONCE)]:
            self._probes[key] = self._probe(cuts.take(families[key][:1]))
        families = self._members(cuts, worth)
        chosen = [
            key for key in sorted(families, key=promise, reverse=True)[:most] if promise(key) > least_worth
        ]
        self._taken.update(chosen)
        return [
            self._tilt(cuts.take(families[key]), worth[families[key]], self._probes.get(key))
            for key in chosen
        ]

    def _members(self, cuts: Cuts, worth: Floats) -> dict[_Key, Ints]:
        """The rows of the cuts that hold units, the worthiest first, for each family that has no tilt yet."""
        branches = cuts.states & pack(~self._is_unit[None])
        rows = np.flatnonzero((branches != cuts.states).any(axis=1) & (worth > 0))
        families: dict[_Key, list[int]] = {}
        for row in rows[np.argsort(-worth[rows], kind="stable")].tolist():
            key = branches[row].tobytes(), 0
            while key in self._probes and not (self._probes[key].units & cuts.states[row]).any():
                key = key[0], key[1] + 1
            families.setdefault(key, []).append(row)
        return {key: np.array(rows) for key, rows in families.items() if key not in self._taken}

    def _probe(self, cut: Cuts) -> _Probe:
        problem, effect_mw = self._problem, self._search.unit_effects_mw(cut)
        cut_mw = (as_sparse(cut.states, problem.components) @ effect_mw)[0]
        per_mw = root_per_mw(
            lambda per: cut_mw - tilted_by_mw(problem, effect_mw, per) @ effect_mw, effect_mw
        )
        true, tilted = problem.unavailability, tilted_by_mw(problem, effect_mw, per_mw)
        divergence = (rel_entr(tilted, true) + rel_entr(1 - tilted, 1 - true)).sum()
        return _Probe(effect_mw, pack(effect_mw[None] > 0), tilted, -divergence)  # Chernoff's bound

    def _tilt(self, members: Cuts, worth: Floats, probe: _Probe | None) -> tuple[Tilt, Floats]:
        """Raises each component, and each band of hours, as far as the known members need it."""
        problem, bands = self._problem, self._bands
        share = np.sqrt(worth) / np.sqrt(worth).sum()
        needed = share @ as_sparse(members.states, problem.components)
        raised = problem.unavailability + needed * (1 - problem.unavailability)
        if probe:  # a tilt that forces the known members' units down meets none that could take their place
            raised += _TRUST_IN_SUBSTITUTES * (probe.unavailability - raised) * self._is_unit
        last = members.last_band
        reach = np.bincount(last, share / bands.probability.cumsum()[last], len(bands))
        hours = defended(reach[::-1].cumsum()[::-1] * bands.probability, bands)
        size_mw = probe.effect_mw if probe else mean_capacity_mw(problem)
        return Tilt(within_limits(problem, raised), hours), size_mw
