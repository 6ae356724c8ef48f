"""What a question takes as given, read from the user's names."""

import numbers
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesnet_rel.network.structure.records import Floats, Ints, Mask, Records
from bayesnet_rel.network.structure.situations import Context
from bayesnet_rel.network.structure.variables import LOAD, LOL, Variables
from cases.errors import InputError, listing, unknown_name

COMPONENT_STATES, LOSS_STATES = ("up", "down"), ("served", "lost")
ANYWHERE = -1  # in place of a bus: LOL
_OPEN_RANGE = re.compile(r"(\S+) or (more|less)")
_OUTER_SHARE = 1 / 3  # of the time, for a level to be "low" or "high"

Given = Mapping[str, Any]
_MANY_KNOWN = 8


class Node(NamedTuple):
    """A variable, or else a loss, whose `position` is its bus or ANYWHERE."""

    name: str
    is_loss: bool
    position: int
    states: Sequence[str]


@dataclass(frozen=True)
class Evidence:
    """Components that are down or up and buses that are lost or served, then all that is less plain.

    `variables` and `losses` hold a likelihood for each state. A unit that is up is in no partial state.
    """

    down: Mapping[int, bool] = field(default_factory=dict)
    lost: Mapping[int, bool] = field(default_factory=dict)
    variables: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    losses: Mapping[int, tuple[float, ...]] = field(default_factory=dict)

    def and_lost(self, bus: int) -> "Evidence":
        return replace(self, lost={**self.lost, bus: True})

    def observing(self, variables: Variables, node: Node, likelihood: ArrayLike) -> "Evidence":
        """This evidence, times a likelihood for each of the node's states."""
        hard, soft = (self.lost, self.losses) if node.is_loss else (self.down, self.variables)
        hard, soft, values = dict(hard), dict(soft), np.array(likelihood, dtype=float)
        values *= soft.pop(node.position, 1.0)
        if node.position in hard:
            values *= _only(len(values), hard.pop(node.position))
        can_be_hard = node.is_loss or node.position < len(variables.components)
        if can_be_hard and values.sum() == 1 and 1 in (values[0], values[-1]):
            hard[node.position] = bool(values[-1])
        else:
            soft[node.position] = tuple(values.tolist())
        return (
            replace(self, lost=hard, losses=soft)
            if node.is_loss
            else replace(self, down=hard, variables=soft)
        )

    def beyond_roots(self, variables: Variables) -> "Evidence":
        """What is said of plants, the reserve and the losses."""
        sums = range(len(variables.components), variables.load_variable)
        return replace(self, down={}, variables={v: each for v, each in self.variables.items() if v in sums})

    def __bool__(self) -> bool:
        return bool(self.down or self.lost or self.variables or self.losses)

    def on_components(self, variables: Variables) -> dict[int, Floats]:
        """By component: the likelihood of each of `variables.states`."""
        partial = variables.links.partial_states
        found = {c: _only(2 + len(partial.get(c, ())), is_down) for c, is_down in self.down.items()}
        found |= {c: np.array(each) for c, each in self.variables.items() if c < len(variables.components)}
        for event in [each for each in found if variables.links.unit[each] != each]:
            unit, (elsewhere, there) = int(variables.links.unit[event]), found.pop(event)
            is_there = np.array([-1, *reversed(partial[unit]), -1]) == event
            found[unit] = found.get(unit, 1.0) * np.where(is_there, there, elsewhere)
        return found

    def without_plain(self, variables: Variables) -> tuple[list[int], Mask, "Evidence"]:
        """The two-state components that are known, which of them are down, and the rest of the evidence."""
        unit, partial = variables.links.unit, variables.links.partial_states
        rest = {c: is_down for c, is_down in self.down.items() if c in partial or unit[c] != c}
        plain = [c for c in self.down if c not in rest]
        return plain, np.array([self.down[c] for c in plain], dtype=bool), replace(self, down=rest)

    def likelihoods(self, records: Records, variables: Variables) -> Floats:
        """Of the evidence, in each record."""
        each, rest = np.ones(len(records)), self
        if len(self.down) > _MANY_KNOWN:  # as in live use, where one pass over the records is quicker
            plain, is_down, rest = self.without_plain(variables)
            sign = np.zeros(len(variables.components), dtype=np.int32)
            sign[plain] = np.where(is_down, 1, -1)
            each *= records.down @ sign == is_down.sum()
        for component, likelihood in rest.on_components(variables).items():
            each *= likelihood[component_states(records, variables, component)]
        for variable, values in self.variables.items():
            if variable >= len(variables.components):
                each *= np.array(values)[variables.states_in(variable, records.down, records.hour)]
        hard = [(bus, (not is_lost, is_lost)) for bus, is_lost in self.lost.items()]
        for bus, (served, lost) in [*hard, *self.losses.items()]:
            each *= np.where(records.failed if bus == ANYWHERE else records.is_lost(bus), lost, served)
        return each

    def matches(self, records: Records, variables: Variables) -> Mask:
        return self.likelihoods(records, variables) > 0

    def text(self, variables: Variables) -> str:
        parts = [f"{variables.components[each]} {COMPONENT_STATES[on]}" for each, on in self.down.items()]
        parts += [f"{loss_node(variables, bus)} {LOSS_STATES[on]}" for bus, on in self.lost.items()]
        for variable, likelihood in self.variables.items():
            parts.append(f"{variables.names[variable]} {state_text(variables, variable, likelihood)}")
        parts += [f"{loss_node(variables, bus)} perhaps lost" for bus in self.losses]
        return listing(parts)


def _only(states: int, is_last: bool) -> Floats:
    return np.eye(states)[-1 if is_last else 0]


def component_states(records: Records, variables: Variables, component: int) -> Ints:
    """The position among `variables.states` in each record."""
    events = [*reversed(variables.links.partial_states.get(component, ())), component]
    return np.sum([state * records.is_down(event) for state, event in enumerate(events, 1)], axis=0)


def state_text(variables: Variables, variable: int, likelihood: ArrayLike) -> str:
    """In the words that `read_evidence` takes, if the evidence is hard."""
    values, context = np.asarray(likelihood), variables.context(variable)
    possible = np.flatnonzero(values)
    if len(set(values[possible])) != 1:
        return "uncertain"
    if not (context and context.ranges) or np.any(np.diff(possible) > 1):
        return " or ".join(variables.states(variable)[each] for each in possible.tolist())
    lowest, highest = context.ranges[possible[0]][0], context.ranges[possible[-1]][1]
    if values[0] and not values[-1]:
        return f"{_short(highest, context, possible[-1])} or less"
    if values[-1] and not values[0]:
        return f"{_short(lowest, context, possible[0])} or more"
    return f"{lowest:.3g} to {highest:.3g}"


def _short(value: float, context: Context, level: int) -> str:
    """With as few digits as keep it in its level, and near this end of it."""
    lowest, highest = context.ranges[level]
    inward = value + np.copysign(min(0.005, (highest - lowest) / 20), lowest + highest - 2 * value)
    texts = (f"{round(each, digits):.15g}" for digits in range(2, 18) for each in (value, inward))
    return next(
        (
            text
            for text in texts
            if np.searchsorted(context.edges, float(text)) == level
            and abs(float(text) - value) <= max((highest - lowest) / 10, 1e-3 * abs(value))
        ),
        repr(value),
    )


def loss_node(variables: Variables, bus: int) -> str:
    return LOL if bus == ANYWHERE else variables.bus_nodes[bus] if bus >= 0 else "a mode"


def find_node(variables: Variables, name: object) -> Node:
    text = str(name)
    text = LOL if text == variables.target else text
    if text == LOL or text in variables.bus_nodes:
        return Node(text, True, ANYWHERE if text == LOL else variables.bus_nodes.index(text), LOSS_STATES)
    if text in variables.names:
        variable = variables.names.index(text)
        return Node(text, False, variable, variables.states(variable))
    if f"B{text}" in variables.bus_nodes:
        raise InputError(f"Unknown node {text!r}. Did you mean 'B{text}'?")
    contexts = [context.name for context in variables.contexts]
    raise unknown_name("node", text, [LOL, *contexts, *variables.bus_nodes, *variables.names])


def locate(variables: Variables, name: object) -> tuple[bool, int]:
    """Whether the named node is a component, and its position among the components or the buses."""
    node = find_node(variables, name)
    if not node.is_loss and node.position >= len(variables.components):
        raise InputError(f"{node.name} is neither a component nor a bus. Name one of those here.")
    return not node.is_loss, node.position


def read_evidence(variables: Variables, given: Given | None) -> Evidence:
    if not isinstance(given, Mapping | None):
        raise InputError(f"given must map nodes to states, such as {{'L9': 'down'}}, not {given!r}.")
    evidence = Evidence()
    for name, state in (given or {}).items():
        node = find_node(variables, name)
        evidence = evidence.observing(variables, node, read_likelihood(variables, node, state))
    return evidence


def read_likelihood(variables: Variables, node: Node, state: Any) -> Floats:
    """A state as 0 or 1 for each of the node's; or a mapping from states to likelihoods, scaled to 1."""
    if not hasattr(state, "items"):
        return read_state(variables, node, state).astype(float)
    likelihood, is_named = np.zeros(len(node.states)), np.zeros(len(node.states), dtype=bool)
    for each, value in state.items():
        if not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
            raise InputError(f"The likelihood of {node.name} {each} must be 0 or more, not {value!r}.")
        is_meant = read_state(variables, node, each)
        if (is_named & is_meant).any():
            raise InputError(f"{each!r} overlaps another state given for {node.name}. Give each state once.")
        likelihood[is_meant], is_named[is_meant] = value, True
    if not likelihood.any():
        raise InputError(f"Every likelihood of {node.name} is 0, which rules out every state. Raise one.")
    return likelihood / likelihood.max()


def read_state(variables: Variables, node: Node, state: Any) -> Mask:
    """The states that the user means. None is "down" or "lost", for a node that has such a state."""
    states, context = np.array(node.states), None if node.is_loss else variables.context(node.position)
    is_binary = states[-1] in ("down", "lost") or bool(context and context.kind == "maintenance")
    if isinstance(state, str) and state in node.states:
        return states == state
    if is_binary and (state is None or (isinstance(state, numbers.Real | np.bool_) and state in (0, 1))):
        return _only(len(states), state is None or bool(state)) > 0
    if context and context.ranges and state is not None:
        return _levels(context, variables.load.probability, state)
    if isinstance(state, str) and state == "derated" and not node.is_loss and not context:
        if variables.links.partial_states.get(node.position):
            return np.char.startswith(states, state)
        if node.position < len(variables.components) and variables.links.unit[node.position] != node.position:
            return states == "down"
    if isinstance(state, numbers.Real):  # such as the forecast's "+1", which a command line reads as a number
        for text in states:
            with suppress(ValueError):
                if float(text) == state:
                    return states == text
    if isinstance(state, list | tuple | set) and len(state):
        return np.any([read_state(variables, node, each) for each in state], axis=0)
    choices = (
        "'low', 'high' or a range" if context and context.ranges else " or ".join(map(repr, node.states))
    )
    if state is None:
        raise InputError(f"{node.name} is not up or down. Name the state, which is {choices}.")
    raise InputError(f"{node.name} is {choices}, not {state!r}.")


def _levels(context: Context, share: Floats, state: Any) -> Mask:
    """The level that holds a value, or those that a (lowest, highest) pair touches."""
    name, levels = context.name, np.arange(len(context.states))
    least, most = context.ranges[0][0], context.ranges[-1][1]
    if isinstance(state, str) and state in ("low", "high"):
        order = levels if state == "low" else levels[::-1]
        mass = np.bincount(context.state, share)[order].cumsum()
        return np.isin(levels, order[: np.abs(mass - _OUTER_SHARE).argmin() + 1])
    ends = state
    if isinstance(state, str) and (match := _OPEN_RANGE.fullmatch(state)):
        ends = (match[1], np.inf) if match[2] == "more" else (-np.inf, match[1])
    try:
        lowest, highest = np.broadcast_to(np.asarray(ends, dtype=float), 2)
    except (TypeError, ValueError):
        lowest = highest = np.nan
    if not lowest <= highest:
        raise InputError(
            f"{name} is a factor such as 0.9, a range such as (0.8, 1.0), 'low' or 'high', not {state!r}."
        )
    if highest < least - 1e-9 or lowest > most + 1e-9:
        plural = "loads" if name == LOAD else name
        covered = (
            f"a fixed {name} of {most:g}" if least == most else f"{plural} from {least:.3g} to {most:.3g}"
        )
        raise InputError(
            f"This network was learnt at {covered}, so it knows nothing of {state!r}. "
            f"Learn one from a study at that {name}, or with an hourly profile."
        )
    first, last = np.searchsorted(context.edges, [lowest, highest])
    return (levels >= first) & (levels <= last)
