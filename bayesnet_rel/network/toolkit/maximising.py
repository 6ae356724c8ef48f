"""The most probable state of all components, by branch and bound.

Everything but the components is summed out. A pass that takes the better branch at each component, and the
sum at each coin, bounds the answer from above. Where all coins lead to the same choices, the bound is met.
"""

import heapq
import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bayesnet_rel.network.inference.circuit import Circuit, regimes_of
from bayesnet_rel.network.inference.decision_diagram import TRUE
from bayesnet_rel.network.inference.exact import SPARING_CELLS, Inference
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import Evidence, Node
from bayesnet_rel.network.structure.records import Floats, Ints
from bayesnet_rel.network.structure.roots import conditioned, state_probabilities
from cases.errors import warn
from opf_rel.compiled import compiled

_SCALE = 2.0**480
# After so many cells of work, an answer this near the bound is good enough.
_PATIENCE = ((0, 1e-11), (1e8, 1e-3), (5e9, np.inf))
_CELLS_PER_STEP = 2e5  # what a step costs apart from its table


class _Bound(NamedTuple):
    log_probability: float
    states: Ints  # by component: where most of the bound comes from
    doubt: Floats  # by component: the share of the bound that comes from other states


def most_probable(parts: Parts, evidence: Evidence) -> dict[str, str]:
    variables = parts.inference.variables
    search, serial = _Search(parts, evidence), itertools.count()
    first = search.bound(evidence)
    if first is None:
        raise parts.inference.impossible(evidence, parts.prior)
    queue = [(-first.log_probability, 0, evidence, first)]
    best, best_log = first.states, -np.inf
    while queue:
        _, _, fixed, bound = heapq.heappop(queue)
        attained = bound.log_probability + np.log(max(1 - bound.doubt.sum(), 1e-300))
        if attained > best_log:
            best, best_log = bound.states, attained
        slack = max(tolerance for cells, tolerance in _PATIENCE if search.cells >= cells)
        if (gap := bound.log_probability - best_log) <= slack:
            if gap > 0.01:
                warn("The search was cut short, so another explanation may be more probable than this one.")
            break
        place = int(bound.doubt.argmax())
        node = search.nodes[place]
        is_chosen = np.arange(len(node.states)) == bound.states[place]
        for likelihood in (is_chosen, ~is_chosen):
            if narrower := search.bound(more := fixed.observing(variables, node, likelihood)):
                heapq.heappush(queue, (-narrower.log_probability, -next(serial) - 1, more, narrower))
    return {node.name: node.states[state] for node, state in zip(search.nodes, best, strict=True)}


class _Search:
    def __init__(self, parts: Parts, evidence: Evidence) -> None:
        self.variables, self.prior = parts.inference.variables, parts.prior
        self.circuit: Circuit = Inference(
            self.variables, parts.inference.modes, most_cells=SPARING_CELLS
        ).tied_circuit(evidence, conditioned(self.variables, self.prior, evidence))
        self.blends, self.component, self.coin, self.roots = self.circuit.sweep.program()
        units = np.unique(self.variables.links.unit).tolist()
        self.nodes = [Node(self.variables.names[u], False, u, self.variables.states(u)) for u in units]
        self.values = np.zeros((len(self.blends) + TRUE + 1, self.circuit.sweep.top + 1))
        self.values[TRUE, 0], self.cells = _SCALE, 0.0

    def bound(self, evidence: Evidence) -> _Bound | None:
        roots = conditioned(self.variables, self.prior, evidence)
        regimes = [
            (*self._odds(chance), self.circuit.payoff(situations, roots.share[situations]))
            for chance, situations in regimes_of(roots)
        ]
        largest = max((log_scale for _, log_scale, _ in regimes), default=0.0)
        by_steps = np.zeros(self.values.shape[1])
        for odds, log_scale, payoff in regimes:
            payoff *= np.exp(log_scale - largest)
            self._fill(odds)
            by_steps += (self.values[self.roots] * payoff).sum(axis=0)
        if not by_steps.any():
            return None
        steps, down = int(by_steps.argmax()), np.zeros(len(self.prior))
        for odds, _, payoff in regimes[::-1]:  # the last one's table is still there
            if odds is not regimes[-1][0]:
                self._fill(odds)
            down += self._traced(
                odds, steps, payoff[:, steps] * self.values[self.roots, steps] / by_steps[steps]
            )
        for unit, states in self.variables.links.partial_states.items():
            deeper = down[unit]
            for event in states:
                down[event] = max(down[event] - deeper, 0)
                deeper += down[event]
        units = [node.position for node in self.nodes]
        chosen, doubt = (down[units] > 0.5).astype(np.int64), np.minimum(down[units], 1 - down[units])
        for unit in self.variables.links.partial_states:
            shares = state_probabilities(self.variables, down[None], unit)[1][0]
            chosen[units.index(unit)], doubt[units.index(unit)] = shares.argmax(), 1 - shares.max()
        log_probability = roots.log_probability + largest + np.log(by_steps[steps])
        return _Bound(float(log_probability), chosen, np.where(doubt > 1e-13, doubt, 0))

    def _odds(self, chance: Floats) -> tuple[Floats, float]:
        """(events, 2): up and down against the likelier of them; and the log of the product of those."""
        odds = np.c_[1 - chance, chance]
        for unit, states in self.variables.links.partial_states.items():
            free = 1.0  # under a deeper state the shallower bits are summed out, not chosen
            for event in [*reversed(states), unit]:
                odds[event, 1] /= free
                free *= odds[event].max()
        likelier = odds.max(axis=1)
        return odds / likelier[:, None], float(np.log(likelier).sum())

    def _fill(self, odds: Floats) -> None:
        is_coin = self.component < 0
        self.weights = np.where(is_coin[:, None], np.c_[1 - self.coin, self.coin], odds[self.component])
        _best_up(self.blends, self.weights, is_coin, self.values)
        self.cells += self.values.size + _CELLS_PER_STEP

    def _traced(self, odds: Floats, steps: int, shares: Floats) -> Floats:
        """How much of these shares has each event down. One that is not met takes its likelier state."""
        is_usually_down, top = odds[:, 1] > odds[:, 0], self.values.shape[1] - 1
        down = is_usually_down * shares.sum()
        reached: dict[tuple[int, int], float] = defaultdict(float)
        for root in np.flatnonzero(shares):
            reached[self.roots[root], steps] += shares[root]
        while reached and (place := max(reached))[0] > TRUE:
            (row, out), share = place, reached.pop(place)
            (low, high, shift), component = self.blends[row - TRUE - 1], self.component[row - TRUE - 1]
            rest = out - shift + (self.values[high, top - shift :].argmax() if out == top else 0)
            worth = self.weights[row - TRUE - 1] * (
                self.values[low, out],
                self.values[high, rest] if rest >= 0 else 0,
            )
            if component >= 0:
                is_down = worth[1] > worth[0] or (worth[1] == worth[0] and is_usually_down[component])
                down[component] += share * (int(is_down) - int(is_usually_down[component]))
                worth = np.array([not is_down, is_down])
            for branch, part in zip(((low, out), (high, rest)), worth / worth.sum(), strict=True):
                if part:
                    reached[branch] += share * part
        return down


@compiled
def _best_up(blends: Ints, weights: Floats, is_coin: np.ndarray, values: Floats) -> None:
    top = values.shape[1] - 1
    for blend in range(len(blends)):
        target, low, high = values[blend + TRUE + 1], values[blends[blend, 0]], values[blends[blend, 1]]
        up, down, shift = weights[blend, 0], weights[blend, 1], blends[blend, 2]
        if is_coin[blend]:
            for out in range(top + 1):
                target[out] = up * low[out] + down * high[out]
            continue
        for out in range(top + 1):
            target[out] = up * low[out]
        shifted = target[shift:]
        for out in range(top - shift):
            shifted[out] = max(shifted[out], down * high[out])
        for out in range(top - shift, top + 1):
            target[top] = max(target[top], down * high[out])
