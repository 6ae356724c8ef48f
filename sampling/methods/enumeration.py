"""States in falling probability, with hard bounds on what the rest could add."""

import itertools
import numbers
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cases.errors import InputError
from opf_rel.compiled import Floats
from opf_rel.states import Packed, pack, toggle
from sampling.engine.hard_bounds import Bounds, Visitor
from sampling.engine.progress import progress_bar
from sampling.engine.protocol import Findings, Run
from sampling.engine.workers import ordered_map
from sampling.states.problem import Problem

_BUDGET_S = 20.0  # at the model's nominal speed
_MOST_WORDS = 1 << 21
_FIRST_STATES = 256
_PROFILE_GAP = 1e-7


@dataclass(frozen=True)
class Enumeration:
    """Visits the most probable states, and gives hard bounds in `low` and `high`.

    It stops when no state is left, after `samples` states (at most about two million by default), or when the
    bounds on LOLP and EDNS are within `gap` of each other. The default gap is 0, or 1e-7 over a profile.

    >>> import bayesnet_rel as br, sampling
    >>> br.assess(br.load_case("rbts"), sampling.Enumeration(gap=0.05)).lolp
    0.0097... to 0.009...
    """

    name: ClassVar[str] = "enumeration"
    gap: float | None = None

    def __post_init__(self) -> None:
        if self.gap is not None and not (isinstance(self.gap, numbers.Real) and 0 <= self.gap < 1):
            raise InputError(f"gap must lie between 0 and 1, such as 0.01 for 1 %, not {self.gap!r}.")

    def run(self, problem: Problem, run: Run) -> Findings:
        visitor = Visitor(problem, run)
        levels = len(visitor.levels)
        gap = self.gap if self.gap is not None else _PROFILE_GAP * (levels > 1)
        state_s = problem.model.seconds_per_state * visitor.solves(100)
        most_states = _MOST_WORDS // (problem.words * len(problem.uncertainty.probabilities))
        affordable = int(max(min(_BUDGET_S / state_s, most_states), 100))
        states, probability = most_probable(
            problem.unavailability, run.samples or run.max_samples or affordable
        )
        parts = list(_parts(len(states), min(visitor.states_at_once, int(2 / state_s) + 1)))
        tasks = ((number, states[part], probability[part]) for number, part in enumerate(parts))
        bounds, visited, stops = Bounds(visitor), 0, []
        with (
            closing(ordered_map(visitor, tasks, run.workers)) as visits,
            progress_bar("Enumerating", len(states), "states", run.progress) as bar,
        ):
            try:
                for part, visit in zip(parts, visits, strict=True):
                    bounds.add(visit)
                    bar.update(part.stop - visited)
                    visited = part.stop
                    if gap and run.samples is None and bounds.gap() <= gap:
                        break
                    if run.is_out_of_time:
                        stops = [f"The time limit was reached after {visited:,} states."]
                        break
            except KeyboardInterrupt:
                if not visited:
                    raise
                stops = [f"The run was interrupted after {visited:,} states."]
        findings = bounds.findings(run, visited, is_complete=visited == 2 ** int(problem.can_change.sum()))
        return replace(findings, warnings=tuple(stops), converged=findings.converged and not stops)


def most_probable(unavailability: Floats, count: int) -> tuple[Packed, Floats]:
    """The `count` most probable states, or all that there are, in falling probability."""
    likelier, rarer = (
        np.maximum(unavailability, 1 - unavailability),
        np.minimum(unavailability, 1 - unavailability),
    )
    states, probability = pack(unavailability[None] > 0.5), np.array([likelier.prod()])
    # A state among the best stays so with an unlikely part undone, so the list can be cut as it grows.
    for component in np.argsort(-rarer, kind="stable")[: np.count_nonzero(rarer)]:
        changed = probability * (rarer[component] / likelier[component])
        if len(states) == count:
            changed = changed[: np.searchsorted(-changed, -probability[-1])]
        if not len(changed):
            break
        others = states[: len(changed)].copy()
        toggle(others, slice(None), component)
        probability = np.r_[probability, changed]
        order = np.argsort(-probability, kind="stable")[:count]
        states, probability = np.concatenate([states, others])[order], probability[order]
    return states, probability


def _parts(count: int, largest: int) -> Iterator[slice]:
    start = 0
    for doubling in itertools.count():
        if start == count:
            return
        part = slice(start, min(start + min(_FIRST_STATES << min(doubling, 30), largest), count))
        start = part.stop
        yield part
