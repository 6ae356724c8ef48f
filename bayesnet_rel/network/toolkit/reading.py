"""A node's table, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesnet_rel.network.structure.evidence import LOSS_STATES, state_text
from bayesnet_rel.network.structure.families import MODE_STATES, Families
from bayesnet_rel.network.structure.trees import Split, Tree
from bayesnet_rel.network.structure.variables import LOL, Variables

_ALWAYS = "always"


def readable_table(families: Families, name: str) -> pd.DataFrame:
    """A row for each case and a column for each of the node's states."""
    variables, modes = families.variables, dict(zip(families.mode_names, families.modes, strict=True))
    if name in modes:
        states = LOSS_STATES if name in variables.bus_nodes else MODE_STATES
        return _frame(dict(_leaves(variables, modes[name].occurs, {})), ["when"], states)
    if name == LOL:
        return _frame(dict.fromkeys(modes, 1.0) | {"none": 0.0}, ["mode"], LOSS_STATES)
    if name in variables.bus_nodes:
        bus = variables.bus_nodes.index(name)
        rows = {
            (mode_name, when): chance
            for mode_name, mode in modes.items()
            if bus in mode.takes
            for when, chance in _leaves(variables, mode.takes[bus], {})
        }
        return _frame(rows | {("none", _ALWAYS): 0.0}, ["mode", "when"], LOSS_STATES)
    variable = families.names.index(name)
    columns = pd.Index(families.states(variable), name=name)
    if variable not in families.tables:
        cases = [_condition(variables, variable, state, state) for state in range(len(columns))]
        return pd.DataFrame(np.eye(len(columns)), pd.Index(cases, name="when"), columns)
    parents, values, _ = families.tables[variable]
    index = pd.Index([_ALWAYS], name="when")
    if parents:
        index = pd.MultiIndex.from_product(
            map(families.states, parents), names=[families.names[each] for each in parents]
        )
    index = index.get_level_values(0) if len(parents) == 1 else index
    return pd.DataFrame(values.reshape(-1, len(columns)), index, columns, copy=True)


def _frame(chances: Mapping, levels: list[str], states: tuple[str, str]) -> pd.DataFrame:
    chance = pd.Series(chances, dtype=float).rename_axis(levels)
    return pd.DataFrame({states[0]: 1 - chance, states[1]: chance})


def _leaves(
    variables: Variables, tree: Tree, ranges: Mapping[int, tuple[int, int]]
) -> Iterator[tuple[str, float]]:
    if not isinstance(tree, Split):
        yield ", ".join(_condition(variables, each, *ranges[each]) for each in ranges) or _ALWAYS, tree
        return
    lowest, highest = ranges.get(tree.variable, (0, variables.state_counts[tree.variable] - 1))
    for branch, low, high in (
        (tree.high, max(lowest, tree.above + 1), highest),
        (tree.low, lowest, min(highest, tree.above)),
    ):
        if low <= high:
            yield from _leaves(variables, branch, {**ranges, tree.variable: (low, high)})


def _condition(variables: Variables, variable: int, lowest: int, highest: int) -> str:
    name, states = variables.names[variable], np.arange(variables.state_counts[variable])
    if variable < len(variables.components):
        if variables.links.unit[variable] != variable:
            return f"{'' if lowest else 'not '}{name} or less"
        is_simple = variable not in variables.links.partial_states
        return f"{name} {'down' if lowest else 'up' if is_simple else 'not down'}"
    if variables.context(variable):
        return f"{name} {state_text(variables, variable, (states >= lowest) & (states <= highest))}"
    if plant := variables.plant(variable):
        edges, unit = np.r_[0, np.array(plant.edges_mw) / (1 - 1e-5), np.inf], "MW out"
        low, high = edges[lowest], edges[highest + 1]
    else:  # the bands count the shortfall, which is the reserve with its sign turned
        edges, unit = np.r_[np.inf, -variables.reserve.edges * variables.reserve.step_mw + 0.0, -np.inf], "MW"
        low, high = edges[highest + 1], edges[lowest]
    if plant and highest == 0:
        return f"{name} all up"
    if np.isinf(high):
        return f"{name} {low:.4g} {unit} or more"
    return (
        f"{name} under {high:.4g} {unit}"
        if np.isinf(low) or (plant and not low)
        else f"{name} {low:.4g} to under {high:.4g} {unit}"
    )
