"""Exact inference: from evidence to a compiled event, its probability, and that probability's slopes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesnet_rel.network.inference.circuit import Circuit, regimes_of
from bayesnet_rel.network.inference.decision_diagram import FALSE, TRUE, Diagram, too_large
from bayesnet_rel.network.inference.minor_modes import TOLERANCE, MinorModes
from bayesnet_rel.network.structure.errors import ImpossibleEvidenceError, TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, Node, loss_node
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import Roots, conditioned, state_probabilities
from bayesnet_rel.network.structure.tables import tie
from bayesnet_rel.network.structure.trees import Mode, Tree, by_state, leaves, scaled
from bayesnet_rel.network.structure.variables import Variables

SPARING_CELLS = 12_000_000  # a `most_cells` for questions that must be quick, or that keep a whole table
_ROUNDING = 1e-13
_IN_FULL = (30, 6)  # minor modes in one question
_LEADING = 0.2  # of the answer: such a mode is the last to lose its detail


class Conditionals(NamedTuple):
    """A quantity, and what it would be with each component in turn down and up."""

    value: np.floating
    if_down: Floats
    if_up: Floats

    @classmethod
    def of(cls, value: np.floating, slopes: NDArray[np.floating], chance: Floats) -> "Conditionals":
        both = np.array([value + (1 - chance) * slopes, value - chance * slopes])
        return cls(value, *np.where(both > _ROUNDING * value, both, 0))


class Marginals(NamedTuple):
    """The posterior of the roots."""

    down: Floats  # by event
    share: Floats  # by situation


def mode_position(number: int) -> int:
    """In place of a bus: the mode itself, which is "lost" when it occurs."""
    return ANYWHERE - 1 - number


class Inference:
    """The network's modes, and the events compiled from them so far. It does not depend on the priors."""

    def __init__(
        self,
        variables: Variables,
        modes: Sequence[Mode],
        tolerance: float = TOLERANCE,
        most_cells: int | None = None,
    ) -> None:
        """Minor modes are left out while they cannot move an answer by `tolerance` of itself.

        `most_cells` lowers the size up to which they take part.
        """
        self.variables, self.modes = variables, modes
        self._tolerance, self._most_cells = tolerance, most_cells
        self.modes_of: dict[int, list[int]] = defaultdict(list)
        for number, mode in enumerate(modes):
            for bus in (ANYWHERE, *mode.takes):
                self.modes_of[bus].append(number)
        self.modes_of |= {mode_position(number): [number] for number in range(len(modes))}
        self._ties = [tie(variables, each) for each, table in variables.tables.items() if table.parents]
        self._compiled = lru_cache(maxsize=4096)(self._compile_if_small)
        self._compiled_with_minor = lru_cache(maxsize=128)(self._compile_if_small)
        self._refused: set[tuple] = set()

    def __reduce__(self) -> tuple:
        return Inference, (self.variables, self.modes, self._tolerance, self._most_cells)

    def circuit(
        self,
        lost: Mapping[int, bool],
        evidence: Evidence | None = None,
        roots: Roots | None = None,
        *,
        tied: bool = False,
    ) -> Circuit:
        """Of these losses, and of what else `evidence` says of other nodes than roots.

        Minor modes take part only if they matter under `roots`.
        """
        if lost.get(ANYWHERE) is False:
            lost = {bus: is_lost for bus, is_lost in lost.items() if is_lost or bus == ANYWHERE}
        elif any(is_lost for bus, is_lost in lost.items() if bus != ANYWHERE):
            lost = {bus: is_lost for bus, is_lost in lost.items() if bus != ANYWHERE}
        evidence, sums = (
            evidence or Evidence(),
            range(len(self.variables.components), self.variables.load_variable),
        )
        losses = [(bus, (float(not is_lost), float(is_lost))) for bus, is_lost in lost.items()]
        trees = (
            by_state(each, values) for each, values in sorted(evidence.variables.items()) if each in sums
        )
        question = tuple(sorted([*losses, *evidence.losses.items()])), tuple(trees), tied and bool(self._ties)
        if (circuit := self._compiled(*question, ())) is None:
            raise too_large()
        if roots is None or not len(self._minor.numbers) or not roots.share.any():
            return circuit
        minor, most = self._minor.ranked(
            (each for bus, _ in question[0] for each in self.modes_of[bus]), roots
        )
        total = float(circuit.total(roots) or TOLERANCE * most.sum())
        count = int(np.count_nonzero(most[::-1].cumsum() > self._tolerance * total))
        leading = int(np.count_nonzero(most > _LEADING * (total + most.sum())))
        # If they do not all fit in full, the less likely take their rough form, and at last drop out.
        tries = [(min(count, full), count) for full in _IN_FULL[count > 2 * _IN_FULL[0] :]]
        tries += [
            (min(full, kept), kept) for kept in (count, count // 3, count // 10) for full in (leading, 0)
        ]
        for full, kept in (each for each in dict.fromkeys(tries) if each[1]):
            forms = tuple(sorted((number, place < full) for place, number in enumerate(minor[:kept])))
            if (fuller := self._compiled_with_minor(*question, forms)) is not None:
                return fuller
        return circuit

    @cached_property
    def _minor(self) -> MinorModes:
        return MinorModes(self.variables, self.modes)

    def _compile_if_small(self, *question: Any) -> Circuit | None:
        if question not in self._refused:
            with suppress(TooLargeError):
                return self._compile(*question)
            self._refused.add(question)
        return None

    def tied_circuit(self, evidence: Evidence, roots: Roots | None = None) -> Circuit:
        """Of the evidence and the ties, which make the roots depend on each other (see `Table`)."""
        return self.circuit(evidence.lost, evidence, roots, tied=True)

    def root_probability(self, evidence: Evidence, prior: Floats) -> float:
        """P(the evidence on the roots)."""
        roots, free = conditioned(self.variables, prior, evidence), conditioned(self.variables, prior)
        return float(np.exp(roots.log_probability) * self._tied_total(roots) / self._tied_total(free))

    def _tied_total(self, roots: Roots) -> np.floating:
        return self.tied_circuit(Evidence()).total(roots) if self._ties else np.float64(1)

    def likelihood(self, evidence: Evidence, prior: Floats) -> np.floating:
        """P(the evidence on other nodes than roots | the evidence on the roots)."""
        roots = conditioned(self.variables, prior, evidence)
        total = self.tied_circuit(evidence, roots).total(roots) if roots.share.any() else np.float64(0)
        return total / self._tied_total(roots) if total else total

    def conditionals(self, evidence: Evidence, prior: Floats) -> Conditionals:
        """The likelihood, and what it would be with each event forced down and up in every situation.

        Where events are tied, it is with each event seen down and up.
        """
        joint = self._conditionals(
            self.tied_circuit(evidence, conditioned(self.variables, prior, evidence)), evidence, prior
        )
        if not self._ties:
            return joint
        alone = self._conditionals(self.tied_circuit(Evidence()), evidence, prior)
        return Conditionals(
            *(both / np.where(one > 0, one, 1) for both, one in zip(joint, alone, strict=True))  # type: ignore[call-overload, operator]
        )

    def _conditionals(self, circuit: Circuit, evidence: Evidence, prior: Floats) -> Conditionals:
        passes = circuit.passes(conditioned(self.variables, prior, evidence))
        parts = [Conditionals.of(each.total, each.slopes, each.chance) for each in passes]
        return Conditionals(
            *map(sum, zip(Conditionals(np.float64(0), 0 * prior, 0 * prior), *parts, strict=True))  # type: ignore[arg-type]
        )

    def marginals(self, evidence: Evidence, prior: Floats) -> Marginals:
        variables, roots = self.variables, conditioned(self.variables, prior, evidence)
        passes = [each for each in self.tied_circuit(evidence, roots).passes(roots) if each.total]
        if not passes:
            raise self.impossible(evidence, prior)
        whole, posterior, share = sum(each.total for each in passes), np.zeros(len(prior)), 0 * roots.share
        for chance, total, slopes, situations, by_situation in passes:
            _, if_down, if_up = Conditionals.of(total, slopes, chance)
            down, up = chance * (if_down / total), (1 - chance) * (if_up / total)
            own = np.where(if_down == if_up, chance, down / (down + up)).astype(float)
            for unit, states in variables.links.partial_states.items():
                deeper = own[unit]
                for event in states:  # under a deeper state its bit is set by chance alone
                    own[event] = max(own[event] - chance[event] * deeper, 0)
                    deeper += own[event]
            posterior += float(total / whole) * own
            share[situations] = float(total / whole) * by_situation / (by_situation.sum() or 1)
        return Marginals(posterior.clip(max=1), share)

    def posterior(self, evidence: Evidence, prior: Floats) -> Floats:
        """P(down | evidence) for every event."""
        return self.marginals(evidence, prior).down

    def distribution(self, node: Node, evidence: Evidence, prior: Floats) -> Floats:
        """P(state | evidence) for each of the node's states."""
        variables = self.variables
        if not node.is_loss and (context := variables.context(node.position)):
            return np.bincount(context.state, self.marginals(evidence, prior).share, len(node.states)).clip(
                0, 1
            )
        if not node.is_loss and node.position < len(variables.components):
            return state_probabilities(variables, self.posterior(evidence, prior)[None], node.position)[1][0]
        if not (whole := self.likelihood(evidence, prior)):
            raise self.impossible(evidence, prior)
        if node.is_loss and node.position in evidence.lost:
            return np.eye(2)[int(evidence.lost[node.position])]
        each = (evidence.observing(variables, node, state) for state in np.eye(len(node.states))[1:])
        later = np.array(
            [min(self.likelihood(with_state, prior) / whole, 1) for with_state in each], dtype=float
        )
        return np.r_[max(1 - later.sum(), 0), later]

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
        variables, saved_mw = self.variables, np.zeros(len(prior))
        lolp = self.likelihood(Evidence(lost={ANYWHERE: True}), prior) if len(self._minor.numbers) else 0
        roots, reserve = conditioned(variables, prior), variables.reserve
        for mode in (each for each in self.modes if each.rarity <= 0 or each.rarity > TOLERANCE**2 * lolp):
            # As a share of the most that a mode sheds, the MW is one more probability.
            most_mw = max(leaves(mode.shed_mw)) or 1.0
            if self._ties or np.isnan(most_mw) or np.isnan(mode.shed_per_shortfall):
                return np.full(len(prior), np.nan)
            severity = 1.0 if mode.shed_per_shortfall else scaled(mode.shed_mw, 1 / most_mw)
            circuit = Circuit.of_trees(
                variables, mode.occurs, severity, needs_capacity=bool(mode.shed_per_shortfall)
            )
            for chance, situations in regimes_of(roots):
                share = roots.share[situations]
                payoff = circuit.payoff(situations, share)
                if mode.shed_per_shortfall:
                    margins = circuit.payoff(situations, share * reserve.margin[situations])
                    payoff = (payoff * np.arange(reserve.top + 1) - margins) * reserve.step_mw
                slopes = circuit.sweep.total_and_slopes(
                    chance, payoff * (mode.shed_per_shortfall or most_mw)
                )[1]
                saved_mw += chance * slopes
        return saved_mw

    def _compile(
        self,
        losses: Sequence[tuple[int, Sequence[float]]],
        also: Sequence[Tree],
        tied: bool,
        minor: Sequence[tuple[int, bool]],
    ) -> Circuit:
        """`losses` holds the likelihoods of served and lost, by bus. The trees `also` must come up true.

        `minor` lists the minor modes that take part, each with whether it does so in full.
        """
        is_full = dict(minor)
        buses_of: dict[int, list[int]] = defaultdict(list)
        for bus in dict(losses):
            for number in self.modes_of[bus]:
                if not self.modes[number].rarity or number in is_full:
                    buses_of[number].append(bus)
        modes = {number: self.modes[number] for number in sorted(buses_of)}
        modes |= {
            n: mode._replace(occurs=mode.rough) for n, mode in modes.items() if not is_full.get(n, True)
        }
        groups = [(mode, buses_of[number]) for number, mode in modes.items()]
        trees = [[mode.occurs, *(mode.takes.get(bus, 1.0) for bus in buses)] for mode, buses in groups]
        coins = [each for _, likelihoods in losses for each in likelihoods]
        ties = self._ties if tied else []
        diagram = Diagram(self.variables, [*trees, [*also, *coins], *([each] for each in ties)])
        is_lost = {bus: diagram.constant(FALSE) for bus, _ in losses}
        # From the bottom up, so that each step leaves alone what is already built.
        for group in (each for each in reversed(diagram.group_order) if each < len(trees)):
            occurs, *takes = map(diagram.draw, trees[group])
            for bus, taken in zip(groups[group][1], takes, strict=True):
                is_lost[bus] = diagram.either(diagram.both(occurs, taken), is_lost[bus])
        event = reduce(diagram.both, map(diagram.draw, also), diagram.constant(TRUE))
        for group in (each for each in reversed(diagram.group_order) if each > len(trees)):
            event = diagram.both(diagram.draw(ties[group - len(trees) - 1]), event)
        for bus, (served, lost) in losses:
            event = diagram.both(
                event, diagram.choice(is_lost[bus], diagram.draw(lost), diagram.draw(served))
            )
        return Circuit(diagram, event, most_cells=self._most_cells if minor else None)
