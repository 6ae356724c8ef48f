"""The network in small tables, within a tolerance that is measured and not just hoped for."""

import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.exchange import formats
from bayesnet_rel.network.exchange.chains import Link, sum_chain, sum_spread, tree_chain
from bayesnet_rel.network.exchange.elimination import marginals
from bayesnet_rel.network.exchange.nodes import Node
from bayesnet_rel.network.exchange.unrolling import Unroller
from bayesnet_rel.network.inference.circuit import Circuit
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, loss_node
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import conditioned, state_probabilities
from bayesnet_rel.network.structure.trees import Split, Tree, leaves, thresholds
from cases.errors import InputError, counted, warn
from cases.saved import StrPath

_ROUNDS = 8
_AIM = 0.97  # of the tolerance: a file's readers round, too
_FINER = 3.0


class Export:
    """A network of ordinary nodes. `errors` has, for each of its losses, how far it is from the original.

    `posterior` is the largest difference over all components given that loss, and `probability` the relative
    difference of the loss's own. `error` is the largest of the former, and `size_bytes` the size as BIF.
    """

    def __init__(self, nodes: Sequence[Node], errors: pd.DataFrame) -> None:
        self._nodes, self.errors = nodes, errors
        self.error = float(np.nanmax([0, *errors["posterior"]]))
        self.nodes, self.entries = len(nodes), sum(node.table.size for node in nodes)

    @functools.cached_property
    def size_bytes(self) -> int:
        return formats.size_bytes(self._nodes)

    def to_pgmpy(self) -> Any:
        return formats.to_pgmpy(self._nodes)

    def export(self, path: StrPath) -> dict[str, str]:
        """Write a BIF (.bif) or XMLBIF (.xmlbif, .xml) file, and return the names that had to be changed."""
        return formats.write_file(lambda: self._nodes, path)

    def __repr__(self) -> str:
        unchecked = self.errors.index[self.errors["posterior"].isna()]
        return (
            f"{counted(self.nodes, 'node')}, {self.entries:,} entries, {self.size_bytes / 1e6:.2g} MB as "
            f"BIF. Given a loss, posteriors are within {self.error:.2g}, and its own probability within "
            f"{self.errors['probability'].abs().max():.1%}."
            + f" Too large to check: {', '.join(unchecked)}."
            * bool(len(unchecked))
        )


@dataclass
class _Plan:
    """How much detail may go, by loss and for the sums; and what the rounds need not work out again."""

    slack: dict[int, float]
    sum_slack: float
    terms: dict[tuple[str, int], float]  # the probability that a mode takes a bus
    probability: dict[int, float]
    kept: dict[Any, Any] = field(default_factory=dict)


def compacted(parts: Parts, tolerance: float, buses: Sequence[int] | None) -> Export:
    """Start coarse, and refine for the losses that are still too far off."""
    if not (isinstance(tolerance, numbers.Real) and 1e-4 <= tolerance < 1):
        raise InputError(
            f"tolerance is from 0.0001 to 1, such as 0.02, not {tolerance!r}. net.export() is exact."
        )
    inference, variables = parts.inference, parts.inference.variables
    asked = [ANYWHERE, *range(len(variables.buses))] if buses is None else buses
    probability = {bus: float(inference.likelihood(Evidence(lost={bus: True}), parts.prior)) for bus in asked}
    exact = {
        bus: inference.posterior(Evidence(lost={bus: True}), parts.prior) for bus in asked if probability[bus]
    }
    if not exact:
        raise InputError(
            "This network never loses load there, so there is nothing to make compact. Use export()."
        )
    plan = _Plan(dict.fromkeys(asked, tolerance / 2), 1.5 * tolerance, {}, probability)
    before = dict.fromkeys(exact, np.inf)
    for _ in range(_ROUNDS):
        nodes = (compactor := _Compactor(parts, buses, plan)).build()
        errors = {bus: _errors(compactor, bus, probability[bus], exact[bus]) for bus in exact}
        excess = {
            bus: max(own / _AIM, abs(relative) / 2) / tolerance for bus, (own, relative) in errors.items()
        }
        if not (off := [bus for bus in excess if excess[bus] > 1]):
            break
        if any(excess[bus] > 0.8 * before[bus] and plan.slack[bus] < tolerance / 20 for bus in off):
            plan.sum_slack /= _FINER
        plan.slack |= {bus: plan.slack[bus] / _FINER / min(excess[bus], _FINER) ** 0.5 for bus in off}
        before = excess
    table = pd.DataFrame(
        errors.values(),
        pd.Index([loss_node(variables, bus) for bus in errors], name="given"),
        ["posterior", "probability"],
    )
    if (export := Export(nodes, table)).error > tolerance:
        warn(
            f"Given {table['posterior'].idxmax()}, the compact network is still {export.error:.2g} off. See "
            "its errors."
        )
    return export


def _errors(compactor: "_Compactor", bus: int, probability: float, exact: Floats) -> tuple[float, float]:
    variables = compactor.variables
    loss = compactor.named[loss_node(variables, bus)]
    # Components without a path to the loss keep their prior, unless they share a cause with one that has.
    roots = {each: compactor.root(each) for each in compactor.families.tables if each < len(exact)}
    try:
        own, posterior = marginals([loss, *(node for node in roots.values() if node.parents)], {loss.name: 1})
    except TooLargeError:
        return np.nan, np.nan
    worst = max(
        (
            np.abs(
                posterior.get(node.name, node.table) - state_probabilities(variables, exact[None], each)[1][0]
            ).max()
            for each, node in roots.items()
        ),
        default=0.0,
    )
    return float(worst), own / probability - 1


class _Compactor(Unroller):
    """The capacity out and every large tree become chains, which all read the plants in one order."""

    merged_rows, unviewed_rows = 64, 0

    def __init__(self, parts: Parts, buses: Sequence[int] | None, plan: _Plan) -> None:
        super().__init__(parts, buses)
        self.plan = plan
        if not plan.terms:
            roots = conditioned(self.variables, parts.prior)
            for name, mode in self.modes.items():
                for bus in [ANYWHERE, *mode.takes.keys() & set(self.buses)]:
                    circuit = Circuit.of_trees(self.variables, mode.occurs, mode.takes.get(bus, 1.0))
                    plan.terms[name, bus] = float(circuit.total(roots))
        self.modes = {
            name: mode
            for name, mode in self.modes.items()
            if not mode.rarity or any(self._matters(name, bus) for bus in plan.slack)
        }

    def _matters(self, mode: str, bus: int) -> bool:
        return self.plan.terms.get((mode, bus), 0.0) > self.plan.slack[bus] * self.plan.probability[bus] / 8

    def summands(self) -> list[Any]:
        return sorted(super().summands(), key=lambda each: int(each.steps.max()))

    def reserve(self) -> Node:
        summands, bands = self.summands(), self.bands_given_steps()
        if (key := ("sum", self.plan.sum_slack)) not in self.plan.kept:
            known = marginals([each.node for each in summands], {})[1]
            steps, chances = [each.steps for each in summands], [known[each.node.name] for each in summands]
            cell, shape = self.families.cells(self.families.reserve_contexts)
            share = np.bincount(cell, self.families.share, math.prod(shape))
            effect = share @ bands.reshape(len(bands), len(share), -1)
            # A band or any deeper one, so that narrow bands do not ask for narrow sums.
            effect = effect[:, ::-1].cumsum(axis=1)[:, ::-1]
            effect *= self._band_needs() / (sum_spread(steps, chances, len(bands) - 1) @ effect).clip(
                min=1e-100
            )
            self.plan.kept[key] = sum_chain(steps, chances, effect, self.plan.sum_slack)
        links, spread = self.plan.kept[key]
        last = self._linked(links, dict(enumerate(each.node for each in summands)), "Capacity out")
        self.claim(len(spread) * bands[0].size)
        table = np.tensordot(spread, bands, axes=1)
        return self.reserve_node(last, table)

    def _band_needs(self) -> Floats:
        """How much each band of the reserve matters: its share of all losses, and of each bus's."""
        records, variables = self.parts.records, self.variables
        band = variables.states_in(variables.reserve_variable, records.down, records.hour)
        by_band = csr_array((records.weight, (band, np.arange(len(band)))), (variables.bands, len(band)))
        mass = np.c_[by_band @ records.failed, (by_band @ records.lost[:, list(self.buses)]).toarray()]
        shares = mass / mass.sum(axis=0).clip(min=1e-300)
        return shares[:, 0] + shares.mean(axis=1) + 0.1 / variables.bands

    def occurs(self, mode: str) -> Tree:
        plan, own = self.plan, self.plan.terms[mode, ANYWHERE]
        needs = [
            plan.slack[bus] * plan.probability[bus] / plan.terms[mode, bus]
            for bus in plan.slack
            if plan.terms.get((mode, bus))
        ]
        return self._chained(self.modes[mode].occurs, own * min([*needs, 1.0]), mode, None)

    def takes(self, mode: str, bus: int, node: Node) -> Tree:
        plan, allowed = self.plan, self.plan.slack[bus] * self.plan.probability[bus]
        if not self._matters(mode, bus):
            return 0.0
        budget = allowed / max(plan.terms[mode, ANYWHERE], 1e-300)
        return self._chained(self.modes[mode].takes[bus], budget, self.variables.bus_nodes[bus], node)

    def _chained(self, tree: Tree, budget: float, name: str, given: Node | None) -> Tree:
        """The variables are taken as independent, each as it is when the mode `given` is present."""
        if not isinstance(tree, Split) or not any(leaves(tree)):
            return tree if not isinstance(tree, Split) else 0.0
        aboves = {each: sorted(own) for each, own in thresholds(tree).items()}
        chances = {}
        for variable in sorted(aboves, key=self._place):
            node, state = self.sourced(variable)
            chance = np.bincount(
                np.searchsorted(aboves[variable], state),
                self._marginal(node, given),
                len(aboves[variable]) + 1,
            )
            chances[variable] = chance.astype(float)
        links, read, table = tree_chain(tree, chances, budget)
        used = [*(each for own, _ in links for each in own), *read]
        views = {variable: self.view(variable, aboves[variable]) for variable in used}
        last = [*self._linked(links, views, f"{name} step"), *map(views.__getitem__, read)]
        return _looked_up(
            [self.as_variable(node) for node in last], table.reshape([len(node.states) for node in last])
        )

    def _marginal(self, node: Node, given: Node | None) -> Floats:
        known = self.plan.kept.setdefault(("marginals", given and given.name), {})
        if node.name not in known:
            probability, found = marginals([node, given], {given.name: 1}) if given else marginals([node], {})
            known |= found if probability else marginals([node], {})[1]
        return known[node.name]

    @functools.cached_property
    def _order(self) -> dict[Node, int]:
        return {each.node: place for place, each in enumerate(self.summands())}

    def _place(self, variable: int) -> tuple[int, int, int]:
        """Branches first, the capacity as it is added up, then the contexts and the reserve."""
        variables = self.variables
        if variable >= variables.reserve_variable:
            return 1, -variable, 0
        plants = (
            each
            for each in self.plants
            if variable in variables.plants[each - len(variables.components)].units
        )
        return 0, self._order.get(self.sourced(next(plants, variable))[0], -1), variable

    def _linked(self, links: Sequence[Link], nodes: Mapping[int, Node], name: str) -> list[Node]:
        """The last node of the chain, if there is one."""
        last: list[Node] = []
        for read, group in links:
            parents = [*last, *(nodes[each] for each in read)]
            values = group.reshape([len(parent.states) for parent in parents])
            last = [self.function(self.families.unique(name), parents, values)[0]] if group.any() else []
        return last


def _looked_up(variables: Sequence[int], table: Floats) -> Tree:
    if not variables:
        return float(table)
    tree, *later = (_looked_up(variables[1:], each) for each in table)
    for state, branch in enumerate(later):
        tree = Split(variables[0], state, tree, branch)
    return tree
