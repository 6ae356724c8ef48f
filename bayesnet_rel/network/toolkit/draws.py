"""Independent draws from the network under any evidence, however rare: nothing is rejected or weighted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.inference.circuit import Circuit
from bayesnet_rel.network.inference.decision_diagram import TRUE
from bayesnet_rel.network.inference.exact import mode_position
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from bayesnet_rel.network.structure.records import Floats, Ints, Mask, Records
from bayesnet_rel.network.structure.roots import conditioned
from bayesnet_rel.network.structure.tables import tree_in_rows
from bayesnet_rel.network.structure.variables import LOAD, LOL

_MOST_CELLS, _CELLS_AT_A_TIME = 500_000_000, 10_000_000
_SCALE = 2.0**480


def sampled(parts: Parts, evidence: Evidence, count: int, rng: np.random.Generator) -> pd.DataFrame:
    inference, variables = parts.inference, parts.inference.variables
    if count * (len(variables.components) + len(variables.buses)) > _MOST_CELLS:
        raise TooLargeError(f"A table of {count:,} samples would not fit in memory. Draw fewer at a time.")
    roots = conditioned(variables, parts.prior, evidence)
    circuit = inference.tied_circuit(evidence, roots)
    passes = [each for each in circuit.passes(roots) if each.total]
    if not passes:
        raise inference.impossible(evidence, parts.prior)
    totals = np.array([each.total for each in passes])
    drawn = [
        _states(circuit, each.chance, each.situations, roots.share[each.situations], int(size), rng)
        for each, size in zip(
            passes, rng.multinomial(count, (totals / totals.sum()).astype(float)), strict=True
        )
    ]
    order = rng.permutation(count)
    bits, hour = (np.concatenate(each)[order] for each in zip(*drawn, strict=True))
    down = variables.links.deepest(csr_array(bits, dtype=np.int8))
    records = Records(down, csr_array((count, len(variables.buses) + 1)), hour, *np.ones((2, count)))
    patterns = 1 << len({*evidence.lost, *evidence.losses})
    step = max(_CELLS_AT_A_TIME // (patterns * (len(inference.modes) + 1)), 1)
    lost = [
        _losses(parts, evidence, records.take(rows), rng)
        for rows in np.split(np.arange(count), range(step, count, step))
    ]
    table = pd.DataFrame(
        np.c_[down.toarray(), np.concatenate(lost)].astype(np.int8),
        columns=[*variables.components, *variables.bus_nodes, LOL],
    )
    for context in variables.further_contexts:
        table[context.name] = pd.Categorical.from_codes(context.state[hour], context.states)
    return table.assign(**{LOAD: variables.load.factor[hour]}) if variables.levels > 1 else table


def _states(
    circuit: Circuit, chance: Floats, situations: Ints, share: Floats, count: int, rng: np.random.Generator
) -> tuple[Mask, Ints]:
    """Draw the capacity out and the situation, then walk down the diagram. Other events keep their prior."""
    blends, component, coin, roots = circuit.sweep.program()
    top, down = circuit.sweep.top, np.where(component < 0, coin, chance[component])
    values = circuit.sweep.table(chance)
    mass = (values[roots] * circuit.payoff(situations, share)).sum(axis=0)
    out, hour = rng.choice(top + 1, count, p=mass / mass.sum()), np.zeros(count, dtype=np.int64)
    for steps in np.unique(out):
        mass = share * values[roots[circuit.root_at(situations, steps)], steps]
        hour[out == steps] = rng.choice(situations, np.count_nonzero(out == steps), p=mass / mass.sum())
    bits = np.array([rng.random(count) < each for each in chance]).reshape(len(chance), count).T
    row, is_open = roots[circuit.root_at(hour, out)], out == top  # the top stands for that much or more
    tails = values[:, ::-1].cumsum(axis=1)[:, ::-1]
    while len(at := np.flatnonzero(row > TRUE)):
        blend = row[at] - TRUE - 1
        low, high, shift = blends[blend].T
        rest = np.where(is_open[at], (out[at] - shift).clip(min=0), out[at] - shift)
        if_up = (1 - down[blend]) * np.where(is_open[at], tails[low, out[at]], values[low, out[at]])
        if_down = down[blend] * np.where(is_open[at], tails[high, rest], values[high, rest]) * (rest >= 0)
        is_down = rng.random(len(at)) * (if_up + if_down) < if_down
        is_event = component[blend] >= 0
        bits[at[is_event], component[blend[is_event]]] = is_down[is_event]
        row[at], out[at] = np.where(is_down, high, low), np.where(is_down, rest, out[at])
    return bits, hour


def _losses(parts: Parts, evidence: Evidence, records: Records, rng: np.random.Generator) -> Mask:
    """(rows, buses and LOL). Each draw is weighed by the chance that the evidence can still be met after it.

    A pattern has a bit for each loss in the evidence, which is set once a mode has taken it.
    """
    modes, rows = parts.inference.modes, np.arange(len(records))
    chances = tree_in_rows(parts.inference.variables, records)
    observed = {bus: (not is_lost, is_lost) for bus, is_lost in evidence.lost.items()} | dict(evidence.losses)
    bit, patterns = {bus: 1 << place for place, bus in enumerate(observed)}, np.arange(1 << len(observed))
    outlook = np.full((len(patterns), len(rows)), _SCALE)
    for bus, (if_served, if_lost) in observed.items():
        outlook *= np.where(patterns & bit[bus], if_lost, if_served)[:, None]

    def marks(number: int, bus: int) -> int:
        return bit.get(bus, 0) | bit.get(mode_position(number), 0)

    def steps(number: int, later: Floats) -> Iterator[tuple[int, Floats, Floats, Floats]]:
        """From the last draw of a mode to its first: the bus, its chance, the outlook without and with."""
        after = later
        for bus in [each for each in modes[number].takes if each in bit]:
            chance = chances(modes[number].takes[bus])
            yield bus, chance, after, (taken := after[patterns | bit[bus]])
            after = (1 - chance) * after + chance * taken
        yield ANYWHERE, chances(modes[number].occurs), later, after[patterns | marks(number, ANYWHERE)]

    outlooks = [outlook]
    for number in range(len(modes)):
        *_, (_, chance, without, taken) = steps(number, outlooks[-1])
        outlooks.append((1 - chance) * without + chance * taken)
    lost, pattern = np.zeros((len(rows), records.shed_mw.shape[1]), dtype=bool), np.zeros(len(rows), np.int64)
    for number in reversed(range(len(modes))):
        occurs = np.ones(len(rows), dtype=bool)
        for bus, chance, without, taken in reversed(list(steps(number, outlooks[number]))):
            no, yes = (1 - chance) * without[pattern, rows], chance * taken[pattern, rows]
            is_taken = occurs & (rng.random(len(rows)) * (no + yes) < yes)
            occurs = is_taken if bus == ANYWHERE else occurs
            lost[:, bus] |= is_taken
            pattern |= is_taken * marks(number, bus)
        at = np.flatnonzero(occurs)
        for bus in [each for each in modes[number].takes if each not in bit]:
            lost[at, bus] |= rng.random(len(at)) < chances(modes[number].takes[bus], at)
    return lost
