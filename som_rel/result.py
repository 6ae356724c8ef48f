"""The result of `classify` and `cluster`."""

import html
from dataclasses import dataclass
from functools import cached_property

from cases.errors import counted
from cases.grid.system import System
from cases.hours.timeline import Timeline
from opf_rel.compiled import Ints
from opf_rel.states import Down, Packed, unpack
from sampling.results.estimate import Estimate
from som_rel.answers import Mask
from som_rel.audit import Audit
from som_rel.classifier import Classifier
from som_rel.maps import Map


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The states drawn (`down`, `hour`), a label for each (`predicted`, True = lost), and what follows.

    `lolp.value` is the share labelled lost; its interval holds the sampling error and the labelling error
    that the `audit` leaves possible. `evaluations` counts the solves behind the labels, without the audit's.
    `classifier` is None after `cluster`.

    >>> import bayesnet_rel as br, som_rel
    >>> result = som_rel.cluster(br.load_case("rbts"), samples=2000, solves=40)
    >>> result.down.shape, result.lolp.value == float(result.predicted.mean())
    ((2000, 20), True)
    """

    system: System
    timeline: Timeline
    method: str
    recipe: str
    model: str
    seed: int
    lolp: Estimate
    evaluations: int
    audit: Audit
    solver_failures: int
    notes: tuple[str, ...]
    hour: Ints
    predicted: Mask
    map: Map
    classifier: Classifier | None
    _states: Packed

    @cached_property
    def down(self) -> Down:
        """The states drawn, (samples, components); True = out of service."""
        return unpack(self._states, len(self.system.components))

    @property
    def samples(self) -> int:
        """How many states were drawn."""
        return len(self.predicted)

    def __repr__(self) -> str:
        audit, samples = self.audit, self.samples

        def in_states(errors: Estimate) -> str:
            value, low, high = (f"{each * samples:,.0f}" for each in (errors.value, errors.low, errors.high))
            return value if low == high else f"{value} ({low} to {high})"

        lines = [
            f"Map of {self.system.name} at {self.timeline.description}: {self.model} model, "
            f"{self.method} method, {self.recipe} recipe",
            f"LOLP  {self.lolp}, 95 % interval {self.lolp.low:.3g} to {self.lolp.high:.3g}",
            f"{counted(samples, 'sample')}, {counted(self.evaluations, 'state')} solved, "
            f"and {audit.evaluations:,} more for the audit",
            f"Losses missed: {in_states(audit.missed)}. False alarms: {in_states(audit.false_alarms)}.",
        ]
        return "\n  ".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
