"""The risk and its causes, kept up to date as reports come in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesnet_rel.network.inference.exact import SPARING_CELLS, Inference
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import (
    ANYWHERE,
    Evidence,
    Given,
    find_node,
    loss_node,
    read_evidence,
)
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import InputError

_TOLERANCE = 0.03  # of the risk, by which rare modes may be left out: each new set of them must be compiled


class Status(NamedTuple):
    """`risk` is P(lost | all reports so far) for LOL and each watched bus.

    `causes` holds, of the components that no report has settled, those that a loss would make most likely,
    with their probability of being down in it. `unsure` says that a few solved states contradict the risk
    or, without a quick model, that few records are like this case.
    """

    given: dict[str, Any]
    risk: dict[str, float]
    causes: dict[str, float]
    unsure: bool


class Monitor:
    """Remembers what has been reported. A report that is refused changes nothing."""

    def __init__(
        self, parts: Parts, buses: Sequence[int], top: int, is_unsure: Callable[[Evidence, float], bool]
    ) -> None:
        parts = parts._replace(
            inference=Inference(parts.inference.variables, parts.inference.modes, _TOLERANCE, SPARING_CELLS)
        )
        self._parts, self._buses, self._top, self._is_unsure = parts, buses, top, is_unsure
        self._usual = parts.inference.variables.mean_probability(parts.prior)
        self._given: dict[str, Any] = {}
        self.status = self.update({})  # which also compiles the questions

    def update(self, changes: Given) -> Status:
        """Take these states, hard or soft, in place of the earlier ones. None forgets a node's report."""
        if not isinstance(changes, Mapping):
            raise InputError(f"A report maps nodes to states, such as {{'G22': 'down'}}, not {changes!r}.")
        inference, prior, variables = (
            self._parts.inference,
            self._parts.prior,
            self._parts.inference.variables,
        )
        given = self._given | {find_node(variables, name).name: state for name, state in changes.items()}
        given = {name: state for name, state in given.items() if state is not None}
        evidence = read_evidence(variables, given)
        if not (whole := inference.likelihood(evidence, prior)):
            raise inference.impossible(evidence, prior)
        risk = {
            loss_node(variables, bus): min(
                float(inference.likelihood(evidence.and_lost(bus), prior) / whole), 1.0
            )
            if evidence.lost.get(bus, True)
            else 0.0
            for bus in (ANYWHERE, *self._buses)
        }
        causes = {}
        if risk[loss_node(variables, ANYWHERE)]:
            posterior = inference.posterior(evidence.and_lost(ANYWHERE), prior)
            rise = np.round(posterior - self._usual, 11)
            rise[list(evidence.down)] = 0
            leading = np.argsort(-rise, kind="stable")[: self._top]
            causes = {
                variables.components[each]: float(posterior[each]) for each in leading if rise[each] > 0
            }
        self._given, self.status = (
            given,
            Status(dict(given), risk, causes, self._is_unsure(evidence, risk[LOL])),
        )
        return self.status
