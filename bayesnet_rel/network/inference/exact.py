"""Exact inference: from evidence to a compiled event, its probability, and that probability's slopes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bayesnet_rel.network.inference.decision_diagram import FALSE, TRUE, Diagram, Event
from bayesnet_rel.network.inference.diagram_sums import Sweep
from bayesnet_rel.network.structure.errors import ImpossibleEvidenceError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, loss_node
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.trees import Mode, Tree, leaves, scaled
from bayesnet_rel.network.structure.variables import Variables

_ROUNDING = 1e-13


class Conditionals(NamedTuple):
    """A quantity, and what it would be with each component in turn down and up."""

    value: np.floating
    if_down: Floats
    if_up: Floats

    @classmethod
    def of(cls, value: np.floating, slopes: NDArray[np.floating], chance: Floats) -> "Conditionals":
        both = np.array([value + (1 - chance) * slopes, value - chance * slopes])
        return cls(value, *np.where(both > _ROUNDING * value, both, 0))


class Circuit:
    """An event, compiled once and then summed for any unavailabilities and load levels."""

    def __init__(self, diagram: Diagram, event: Event, *, needs_capacity: bool = False) -> None:
        self.variables = variables = diagram.variables
        roots, root_of = np.unique(event, return_inverse=True)
        root_of = root_of.reshape(variables.levels, variables.bands)
        self._is_root = root_of == np.arange(len(roots))[:, None, None]  # (roots, levels, bands)
        self._is_root[roots == FALSE] = False
        reserve = variables.reserve
        edges = reserve.edges[np.diff(root_of).any(axis=0)]
        self._needs_capacity = needs_capacity or bool(len(edges))
        # Beyond the last edge that the event depends on, more capacity out changes nothing.
        last = int(np.clip(edges.max(initial=-np.inf) + reserve.margin.max() + 1, 0, reserve.top))
        steps = reserve.steps * self._needs_capacity
        self.sweep = Sweep(diagram, roots.tolist(), steps, reserve.top if needs_capacity else last)

    @classmethod
    def of_trees(cls, variables: Variables, *trees: Tree, needs_capacity: bool = False) -> "Circuit":
        """The event that all these trees come up true."""
        diagram = Diagram(variables, [trees])
        return cls(diagram, reduce(diagram.both, map(diagram.draw, trees)), needs_capacity=needs_capacity)

    def payoff(self, levels: range | None = None) -> Floats:
        """For each root and number of steps out, the probability of the contexts that have this root."""
        probability = self.variables.load.level_probability
        is_possible = np.isin(np.arange(len(probability)), levels if levels else range(len(probability)))
        counts = self._is_root * (is_possible / probability[is_possible].sum())[:, None]
        if self._needs_capacity:
            return np.tensordot(counts, self.variables.context_given_steps[..., : self.sweep.top + 1], axes=2)
        return counts[:, :, 0] @ probability[:, None]

    def in_states(self, down: csr_array) -> tuple[Floats, Floats]:
        """The event's probability when exactly the components of a row are down: overall, and at worst."""
        steps = np.minimum(self.variables.reserve.steps_out(down), self.sweep.top)
        by_root, share_of_hours = self.sweep.in_states(down), self.payoff()[:, steps]
        return np.sum(by_root * share_of_hours, axis=0), np.max(by_root * (share_of_hours > 0), axis=0)


class Inference:
    """The network's modes, and the events compiled from them so far. It does not depend on the priors."""

    def __init__(self, variables: Variables, modes: Sequence[Mode]) -> None:
        self.variables, self.modes = variables, modes
        self.modes_of: dict[int, list[int]] = defaultdict(list)
        for number, mode in enumerate(modes):
            for bus in (ANYWHERE, *mode.takes):
                self.modes_of[bus].append(number)
        self._compiled = lru_cache(maxsize=4096)(self._compile)

    def __reduce__(self) -> tuple:
        return Inference, (self.variables, self.modes)

    def circuit(self, lost: Mapping[int, bool]) -> Circuit:
        if lost.get(ANYWHERE) is False:
            lost = {bus: is_lost for bus, is_lost in lost.items() if is_lost or bus == ANYWHERE}
        elif any(is_lost for bus, is_lost in lost.items() if bus != ANYWHERE):
            lost = {bus: is_lost for bus, is_lost in lost.items() if bus != ANYWHERE}
        return self._compiled(tuple(sorted(lost.items())))

    def likelihood(self, evidence: Evidence, prior: Floats) -> np.floating:
        """P(the evidence on buses and LOL | the evidence on components and load)."""
        if _is_ruled_out(prior, evidence):
            return np.float64(0)
        circuit = self.circuit(evidence.lost)
        return circuit.sweep.total(_clamped(prior, evidence), circuit.payoff(evidence.levels))

    def conditionals(self, evidence: Evidence, prior: Floats) -> Conditionals:
        """The likelihood, and what it would be with each component down and up."""
        circuit, chance = self.circuit(evidence.lost), _clamped(prior, evidence)
        return Conditionals.of(
            *circuit.sweep.total_and_slopes(chance, circuit.payoff(evidence.levels)), chance
        )

    def posterior(self, evidence: Evidence, prior: Floats) -> Floats:
        """P(down | evidence) for every component."""
        if _is_ruled_out(prior, evidence):
            raise self.impossible(evidence, prior)
        chance, (total, if_down, if_up) = _clamped(prior, evidence), self.conditionals(evidence, prior)
        if not total:
            raise self.impossible(evidence, prior)
        down, up = chance * (if_down / total), (1 - chance) * (if_up / total)
        return np.where(if_down == if_up, chance, down / (down + up)).astype(float)

    def impossible(self, evidence: Evidence, prior: Floats) -> ImpossibleEvidenceError:
        """The error for evidence of probability 0, which names the bus if one alone is to blame."""
        why = (
            "it contradicts itself or an unavailability of 0 or 1, or the study never saw such a loss. "
            "Drop part of it, or learn from more samples."
        )
        for bus, is_lost in evidence.lost.items():
            if is_lost and bus != ANYWHERE and not self.likelihood(Evidence(lost={bus: True}), prior):
                why = (
                    f"{loss_node(self.variables, bus)} is never lost in it. The bus has no load, or the "
                    "shedding rule spares it, or its losses were too rare to see. Choose one from the bus "
                    "ranking, or learn from more samples."
                )
                break
        return ImpossibleEvidenceError(
            f"The evidence ({evidence.text(self.variables)}) has probability 0 in this network: {why}"
        )

    def edns_saved_mw(self, prior: Floats) -> Floats:
        """For each component, by how much the expected MW shed falls if it never fails."""
        slopes = np.zeros(len(prior))
        for mode in self.modes:
            if mode.shed_per_shortfall:
                circuit = Circuit.of_trees(self.variables, mode.occurs, needs_capacity=True)
                payoff = circuit.payoff() * mode.shed_per_shortfall * self.variables.mean_shortfall_mw()
            else:  # as a share of the most that it sheds, the MW is one more probability
                most_mw = max(leaves(mode.shed_mw)) or 1.0
                if np.isnan(most_mw):
                    return np.full(len(prior), np.nan)
                circuit = Circuit.of_trees(self.variables, mode.occurs, scaled(mode.shed_mw, 1 / most_mw))
                payoff = circuit.payoff() * most_mw
            slopes += circuit.sweep.total_and_slopes(prior, payoff)[1]
        return prior * slopes

    def _compile(self, lost: Iterable[tuple[int, bool]]) -> Circuit:
        buses_of: dict[int, list[int]] = defaultdict(list)
        for bus, _ in lost:
            for number in self.modes_of[bus]:
                buses_of[number].append(bus)
        groups = [(self.modes[number], buses_of[number]) for number in sorted(buses_of)]
        trees = [[mode.occurs, *(mode.takes.get(bus, 1.0) for bus in buses)] for mode, buses in groups]
        diagram = Diagram(self.variables, trees)
        losses = {bus: diagram.constant(FALSE) for bus, _ in lost}
        # From the bottom up, so that each step leaves alone what is already built.
        for group in reversed(diagram.group_order):
            occurs, *takes = map(diagram.draw, trees[group])
            for bus, taken in zip(groups[group][1], takes, strict=True):
                losses[bus] = diagram.either(diagram.both(occurs, taken), losses[bus])
        event = diagram.constant(TRUE)
        for bus, is_lost in lost:
            event = diagram.both(event, losses[bus] if is_lost else diagram.opposite(losses[bus]))
        return Circuit(diagram, event)


def _is_ruled_out(prior: Floats, evidence: Evidence) -> bool:
    """Whether a component is given as down though it never fails, or as up though it is always down."""
    return any(prior[component] == (not is_down) for component, is_down in evidence.down.items())


def _clamped(prior: Floats, evidence: Evidence) -> Floats:
    """Evidence on a root is a change of its prior, so tiny priors are never multiplied together."""
    chance = prior.copy()
    chance[list(evidence.down)] = list(evidence.down.values())
    return chance
