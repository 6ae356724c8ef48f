"""Families of cuts: one set of branches, with any of many sets of units. Each gets a tilt of its own."""

import numpy as np

from opf_rel.compiled import Floats, Ints
from opf_rel.states import as_sparse, pack
from sampling.importance.bands import Bands
from sampling.importance.mixture import Cuts, Tilt
from sampling.importance.modes import tilted_by_mw
from sampling.importance.tilts import defended, root_per_mw, within_limits
from sampling.problem import Problem

_UNSEEN_POWER = 0.4
_TRUST_IN_SUBSTITUTES = 0.8  # they rest on one cut, and a family may lose load in several places


def promising_families(problem: Problem, cuts: Cuts, worth: Floats) -> dict[bytes, Ints]:
    """The rows of the cuts that hold units, by their branches, the most promising family first."""
    is_branch = pack(np.arange(problem.components)[None] >= len(problem.system.arrays.pmax_mw))
    families: dict[bytes, list[int]] = {}
    for row in np.flatnonzero((cuts.states & ~is_branch).any(axis=1)).tolist():
        families.setdefault((cuts.states[row] & is_branch[0]).tobytes(), []).append(row)
    # The less likely its units' outages, the more cuts like it were not found.
    logs = np.log(problem.unavailability.clip(min=1e-300))
    unit_logs = (as_sparse(cuts.states & ~is_branch, problem.components) @ logs).clip(min=-600)
    promise = worth * np.exp(-_UNSEEN_POWER * unit_logs)
    ranked = sorted(families, key=lambda key: -promise[families[key]].sum())
    return {key: np.array(families[key]) for key in ranked[:32]}


def family_tilt(problem: Problem, bands: Bands, members: Cuts, worth: Floats) -> Tilt:
    """Raises each component, and each band of hours, as far as the known members need it."""
    share = np.sqrt(worth) / np.sqrt(worth).sum()
    needed = share @ as_sparse(members.states, problem.components)
    reach = np.bincount(members.last_band, share / bands.probability.cumsum()[members.last_band], len(bands))
    return Tilt(
        within_limits(problem, problem.unavailability + needed * (1 - problem.unavailability)),
        defended(reach[::-1].cumsum()[::-1] * bands.probability, bands),
    )


def with_substitutes(problem: Problem, tilt: Tilt, cut: Cuts, effect_mw: Floats) -> Tilt:
    """Spreads a tilt from one cut's units over all that could take their place, by their effect on its loss.

    A family is often known by one or two cuts, and a tilt that forces their units down meets no others.
    """
    cut_mw = (as_sparse(cut.states, problem.components) @ effect_mw)[0]
    per_mw = root_per_mw(lambda per: cut_mw - tilted_by_mw(problem, effect_mw, per) @ effect_mw, effect_mw)
    change = tilted_by_mw(problem, effect_mw, per_mw) - tilt.unavailability
    change[len(problem.system.arrays.pmax_mw) :] = 0
    spread = tilt.unavailability + _TRUST_IN_SUBSTITUTES * change
    return Tilt(within_limits(problem, spread), tilt.band_probability)
