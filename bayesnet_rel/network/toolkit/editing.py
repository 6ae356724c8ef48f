"""An expert's changes: a new node, a new table, an intervention. Each gives new parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.sparse import csr_array, hstack
from scipy.special import expit, logit

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.tying import tied
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, Node, find_node, read_state
from bayesnet_rel.network.structure.families import Families
from bayesnet_rel.network.structure.records import Floats, Records
from bayesnet_rel.network.structure.situations import Context
from bayesnet_rel.network.structure.tables import Table, as_tree, tree_in_rows
from bayesnet_rel.network.structure.trees import Mode
from bayesnet_rel.network.toolkit.queries import joint
from cases.errors import InputError, listing
from sampling.states.streams import stream

_MOST_ROWS, _MOST_SITUATIONS, _MOST_COPIED_ROWS = 4096, 5_000_000, 1_000_000
_SUM_TOLERANCE = 1e-6


def families_of(parts: Parts) -> Families:
    return Families(parts.inference.variables, parts.prior, parts.inference.modes, parts.required)


def with_node(parts: Parts, name: str, states: Sequence[str]) -> Parts:
    """A further context without parents or children, whose states are equally likely."""
    variables, records, count = parts.inference.variables, parts.records, len(states)
    if (
        not isinstance(name, str)
        or not name.strip()
        or name in {*families_of(parts).parents, *variables.names}
    ):
        raise InputError(
            f"A new node needs a name of its own, not {name!r}. To change a node, use with_table()."
        )
    if count < 2 or len(set(states)) < count:
        raise InputError(f"{name} needs two or more different states, such as {{'calm': 0.9, 'storm': 0.1}}.")
    if len(variables.load.factor) * count > _MOST_SITUATIONS:
        raise TooLargeError(f"With {name}, the hours and conditions make too many combinations. Merge some.")

    def divided(by_situation: np.ndarray) -> np.ndarray:
        return np.repeat(by_situation, count)

    even, regimes = np.full(count, 1 / count), variables.known_regimes
    contexts = [context._replace(state=divided(context.state)) for context in variables.further_contexts]
    variables = replace(
        variables,
        reserve=replace(variables.reserve, margin=divided(variables.reserve.margin)),
        load=replace(
            variables.load,
            factor=divided(variables.load.factor),
            probability=np.kron(variables.load.probability, even),
        ),
        further_contexts=[
            *contexts,
            Context(name, "condition", list(states), np.tile(np.arange(count), len(variables.load.factor))),
        ],
        known_regimes=regimes and regimes._replace(of_situation=divided(regimes.of_situation)),
        tables={**variables.tables, len(variables.names): Table((), even, even)},
    )
    # Each record stands once in every state; or, if they are many, in one that is drawn.
    if len(records) * count <= _MOST_COPIED_ROWS:
        state = np.tile(np.arange(count), len(records))
        records = records.take(divided(np.arange(len(records))))
        records = replace(records, weight=records.weight / count, weight_sq=records.weight_sq / count)
    else:
        state = stream(0, 4, len(variables.names)).integers(count, size=len(records))
    records = replace(records, hour=records.hour * count + state)
    return parts._replace(inference=Inference(variables, parts.inference.modes), records=records)


def with_table(parts: Parts, node: Node, parents: Sequence[Node], values: Floats) -> Parts:
    variables, axes = parts.inference.variables, tuple(parent.position for parent in parents)
    if losses := [parent.name for parent in parents if parent.is_loss]:
        raise InputError(
            f"Losses come last in this network, so {listing(losses)} cannot be a parent. For a doubtful "
            f"report of a loss, give soft evidence: {{{losses[0]!r}: {{'lost': 9, 'served': 1}}}}."
        )
    is_sum = not node.is_loss and len(variables.components) <= node.position < variables.load_variable
    if is_sum or (node.is_loss and node.position == ANYWHERE and len(variables.buses)):
        raise InputError(f"{node.name} follows from the {'units' if is_sum else 'buses'}. Set those instead.")
    families = families_of(parts)
    for each in (each for each in (node, *parents) if not each.is_loss):
        if len(each.states) < 2:
            raise InputError(f"{each.name} has only one state in this network. Learn one in which it varies.")
        if each.position < len(variables.components) and each.position not in families.tables:
            unit = variables.names[variables.links.unit[each.position]]
            raise InputError(f"{each.name} is a state of {unit}. Name that unit.")
    if node.is_loss:
        return _with_loss_table(parts, node, axes, values)
    old, new = families.tables[node.position], Table(axes, values)
    ancestors = list(axes)
    for variable in ancestors:
        ancestors += [each for each in families.causes_of(variable) if each not in ancestors]
    if node.position in ancestors:
        raise InputError(f"{node.name} would be among its own causes. Drop the parents that depend on it.")
    before, after = (
        table.values[
            tuple(families.states_in(each, parts.records) for each in (*table.parents, node.position))
        ]
        for table in (old, new)
    )
    records = parts.records.scaled(np.divide(after, before, out=np.zeros(len(before)), where=before > 0))
    prior = parts.prior
    if variables.context(node.position) and node.position not in variables.tables:
        share = _reshared(families, node, old, new)
        variables = replace(variables, load=replace(variables.load, probability=share))
    variables, prior = tied(
        variables,
        prior,
        {}
        if node.position in families.contexts and node.position not in variables.tables
        else {node.position: new},
    )
    return parts._replace(inference=Inference(variables, parts.inference.modes), prior=prior, records=records)


def _reshared(families: Families, node: Node, old: Table, new: Table) -> Floats:
    """The situations' probabilities under a new table for a context of the study or the records."""
    if new.parents:
        raise InputError(
            f"{node.name} comes with the hours or records, so it takes no parents. Add a node instead."
        )
    state = families.contexts[node.position].state
    before = old.values[(*(families.contexts[each].state for each in old.parents), state)]
    share = families.share * np.divide(new.values[state], before, out=np.zeros(len(state)), where=before > 0)
    if abs(share.sum() - 1) > _SUM_TOLERANCE:
        others = listing(families.names[each] for each in old.parents)
        raise InputError(
            f"The network never saw {node.name} in that state"
            + f" with every state of {others}" * bool(others)
            + ", so it cannot say what would follow. Give it as evidence instead."
        )
    return share / share.sum()


def _with_loss_table(parts: Parts, node: Node, parents: Sequence[int], values: Floats) -> Parts:
    """The bus leaves its modes for one of its own. The records' losses there are drawn anew to match."""
    variables, records, bus = parts.inference.variables, parts.records, node.position
    tree = as_tree(variables, parents, values[..., 1])
    modes = [
        mode._replace(takes={each: takes for each, takes in mode.takes.items() if each != bus})
        for mode in parts.inference.modes
        if bus != ANYWHERE and list(mode.takes) != [bus]
    ]
    modes.append(
        Mode(node.name if bus != ANYWHERE else "Loss", tree, {bus: 1.0} if bus != ANYWHERE else {}, np.nan)
    )
    chance = tree_in_rows(variables, records)(tree)
    rows = np.r_[np.flatnonzero(chance > 0), np.flatnonzero(chance < 1)]
    is_lost = np.arange(len(rows)) < np.count_nonzero(chance)
    share, kept, column = (
        np.where(is_lost, chance[rows], 1 - chance[rows]),
        records.take(rows),
        bus % records.shed_mw.shape[1],
    )
    columns = kept.shed_mw[:, :column], csr_array(is_lost[:, None]) * np.nan, kept.shed_mw[:, column + 1 :]
    records = Records(
        kept.down, hstack(columns, format="csr"), kept.hour, kept.weight * share, kept.weight_sq * share
    )
    required = {each: own for each, own in parts.required.items() if each != bus}
    return parts._replace(inference=Inference(variables, modes), records=records, required=required)


def with_marginals(parts: Parts, changes: Mapping[int, float]) -> Parts:
    """Other unavailabilities, where outages depend on each other. A table keeps its odds ratios."""
    import networkx as nx

    variables = parts.inference.variables
    order = nx.topological_sort(nx.DiGraph(families_of(parts).parents).reverse())
    place = {name: number for number, name in enumerate(order)}
    for event in sorted(changes, key=lambda each: place[variables.names[variables.links.unit[each]]]):
        families, unit, wanted = families_of(parts), int(variables.links.unit[event]), changes[event]
        axes, values, _ = families.tables[unit]
        if unit not in parts.inference.variables.tables and axes:
            raise InputError(
                f"{variables.names[unit]} depends on conditions. Give it a table with with_table()."
            )
        parents = [find_node(variables, families.names[each]) for each in axes]
        state = [*reversed(variables.links.partial_states.get(unit, ())), unit].index(event) + 1
        odds, shares = logit(values[..., state].clip(1e-200, 1 - 1e-15)), joint(parts, parents, Evidence())
        chance = np.full(odds.shape, wanted)
        if 0 < wanted < 1:
            chance = expit(
                odds
                + brentq(
                    lambda by, *a: np.vdot(a[0], expit(a[1] + by)) - a[2],
                    -1e3,
                    1e3,
                    (shares, odds, wanted),
                    1e-14,
                )
            )
        rest = np.where(
            np.arange(values.shape[-1]) == state, 0, values + 1e-300 * (np.arange(values.shape[-1]) == 0)
        )
        values = rest / rest.sum(axis=-1, keepdims=True) * (1 - chance[..., None])
        values[..., state] = chance
        parts = with_table(parts, find_node(variables, variables.names[unit]), parents, values)
    return parts


def read_table(parts: Parts, node: Node, parents: Sequence[Node], table: Any) -> Floats:
    """A mapping or a DataFrame as an array, with an axis for each parent and last the node's own."""
    variables, shape = parts.inference.variables, [len(parent.states) for parent in parents]
    if np.prod(shape, dtype=float) > _MOST_ROWS:
        raise TooLargeError(
            f"With {len(parents)} parents, {node.name} needs over {_MOST_ROWS:,} rows. Use fewer."
        )
    if len({parent.name for parent in parents}) < len(parents):
        raise InputError(f"A parent of {node.name} is named twice. Keep one.")
    if isinstance(table, pd.DataFrame):
        table = dict(table.iterrows()) if parents else table.iloc[0]
    rows = table if parents else {(): table}
    if not hasattr(rows, "items"):
        raise InputError(
            f"Give {node.name} a row for each state of its parents, such as {{'up': 0.01, 'down': 0.5}}."
        )
    values = np.full([*shape, len(node.states)], np.nan)
    for key, row in rows.items():
        key = key if isinstance(key, tuple) else (key,)
        if len(key) != len(parents):
            raise InputError(
                f"The row {key!r} of {node.name} must give a state of each of "
                f"{listing(p.name for p in parents)}."
            )
        meant = [read_state(variables, parent, state) for parent, state in zip(parents, key, strict=True)]
        values[np.ix_(*meant)] = _row(parts, node, row)
    if np.isnan(values).any():
        place = np.argwhere(np.isnan(values))[0]
        case = listing(
            f"{parent.name} {parent.states[state]}" for parent, state in zip(parents, place, strict=False)
        )
        raise InputError(f"The table of {node.name} has no row for {case}. Add it.")
    return values


def _row(parts: Parts, node: Node, row: Any) -> Floats:
    """One number is the probability of the last state. Several are by state, or in the states' order."""
    try:
        if hasattr(row, "items"):
            meant = [read_state(parts.inference.variables, node, state) for state in dict(row)]
            chances = np.array(
                [
                    float(value) * each / each.sum()
                    for value, each in zip(dict(row).values(), meant, strict=True)
                ]
            ).sum(axis=0)
        else:
            chances = np.asarray(row, dtype=float)
            chances = np.array([1 - chances, chances]) if not chances.ndim else chances
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        chances = np.zeros(0)
    if chances.shape != (len(node.states),) or not (
        chances.min() >= 0 and abs(chances.sum() - 1) < _SUM_TOLERANCE
    ):
        raise InputError(
            f"A row of {node.name} needs probabilities of {listing(node.states)} that sum to 1, not "
            f"{dict(row) if hasattr(row, 'items') else row!r}."
        )
    return chances / chances.sum()
