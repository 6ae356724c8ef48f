"""The network as a directed graph: every node's parents, and the full tables of the first layer."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from bayesnet_rel.network.structure.evidence import component_states
from bayesnet_rel.network.structure.records import Floats, Ints, Records
from bayesnet_rel.network.structure.roots import state_probabilities
from bayesnet_rel.network.structure.situations import Context
from bayesnet_rel.network.structure.tables import Table
from bayesnet_rel.network.structure.trees import Mode, Tree, thresholds
from bayesnet_rel.network.structure.variables import LOL, Variables

MODE_STATES = ("absent", "present")
_CAUSAL_ORDER = ("condition", "column", "maintenance", "generation", "load", "regime")


def own_states(variables: Variables, variable: int, records: Records) -> Ints:
    """In each record, as a query sees them: a component that a common cause takes out is itself up."""
    if variable < len(variables.components):
        return component_states(records, variables, variable)
    return variables.states_in(variable, records.down, records.hour)


class Families:
    """The hour is summed out, so a context has as parents the earlier ones that it is not independent of.

    Where unavailability changes with the hour in a way that no context tells, a last one, `regime`, does.
    """

    def __init__(
        self,
        variables: Variables,
        prior: Floats,
        modes: Sequence[Mode],
        required: Mapping[int, Sequence[int]],
    ) -> None:
        self.variables, self.modes, self.required = variables, modes, required
        self.taken = {*variables.names, *variables.bus_nodes, LOL}
        self.share, regimes = variables.load.probability, variables.regimes
        self.contexts = dict(enumerate(variables.contexts, variables.load_variable))
        self.names, self._group = list(variables.names), regimes.group[regimes.of_situation]
        mass = np.bincount(regimes.of_situation, self.share + 1e-300, len(regimes.group))
        members = (regimes.group == np.arange(regimes.group.max() + 1)[:, None]) * mass.clip(min=1e-300)
        self._probability = (members / members.sum(axis=1)[:, None] @ variables.probabilities(prior)).clip(
            0, 1
        )
        if len(members) > 1:
            states = [f"regime_{each + 1}" for each in range(len(members))]
            self.contexts[len(self.names)] = Context(self.unique("regime"), "regime", states, self._group)
            self.names.append(self.contexts[len(self.names)].name)
        self._order = sorted(
            (
                each
                for each, context in self.contexts.items()
                if len(context.states) > 1 and each not in variables.tables
            ),
            key=lambda each: _CAUSAL_ORDER.index(self.contexts[each].kind),
        )

    def unique(self, name: str) -> str:
        """A name that no other node has."""
        names = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
        self.taken.add(free := next(each for each in names if each not in self.taken))
        return free

    def states(self, variable: int) -> Sequence[str]:
        return (
            self.contexts[variable].states if variable in self.contexts else self.variables.states(variable)
        )

    def states_in(self, variable: int, records: Records) -> Ints:
        context = self.contexts.get(variable)
        return context.state[records.hour] if context else own_states(self.variables, variable, records)

    @cached_property
    def tables(self) -> dict[int, Table]:
        """Of the contexts and the components. A unit's partial states are states of the unit."""
        variables, tables = self.variables, {}
        found: dict[bytes, tuple[int, ...]] = {}
        for component in np.unique(variables.links.unit).tolist():
            by_group = state_probabilities(variables, self._probability, component)[1]
            if np.allclose(by_group, by_group[0], rtol=1e-12, atol=0):
                tables[component] = Table((), by_group[0])
                continue
            pattern = np.unique(np.log(by_group + 1e-300).round(10), axis=0, return_inverse=True)[1]
            if pattern.tobytes() not in found:
                found[pattern.tobytes()] = self.telling(np.eye(len(pattern))[pattern[self._group]])
            tables[component] = self.averaged(by_group[self._group], found[pattern.tobytes()])
        is_needed = {parent for table in tables.values() for parent in table.parents}
        self._order = [each for each in self._order if each < len(variables.names) or each in is_needed]
        for place, variable in enumerate(self._order):
            is_state = np.eye(len(self.states(variable)))[self.contexts[variable].state]
            tables[variable] = self.averaged(is_state, self.telling(is_state, self._order[:place]))
        return tables | dict(variables.tables)

    @cached_property
    def reserve_contexts(self) -> tuple[int, ...]:
        """The contexts that tell of the margin."""
        margin, among = self.variables.reserve.margin, [each for each in self.tables if each in self._order]
        return self.telling(np.c_[margin, margin**2, 2 + np.sin(margin)], among[::-1])

    def telling(self, values: Floats, among: Sequence[int] | None = None) -> tuple[int, ...]:
        """Contexts that tell as much about these values, by situation, as all do. The last go first."""
        kept, is_met = list(self._order if among is None else among), self.share > 0
        whole = self._means(values, kept)[is_met]
        for variable in kept[::-1]:
            rest = [each for each in kept if each != variable]
            if np.allclose(self._means(values, rest)[is_met], whole, rtol=1e-10, atol=1e-14):
                kept = rest
        return tuple(sorted(kept))

    def cells(self, parents: Sequence[int]) -> tuple[Ints, list[int]]:
        """Each situation's row in a table over these contexts, and that table's shape."""
        shape = [len(self.states(each)) for each in parents]
        return sum(
            (
                self.contexts[each].state.astype(np.int64) * int(np.prod(shape[at + 1 :]))
                for at, each in enumerate(parents)
            ),
            np.zeros(len(self.share), np.int64),
        ), shape

    def averaged(self, values: Floats, parents: tuple[int, ...]) -> Table:
        """A combination of the parents that never happens takes the overall mean."""
        cell, shape = self.cells(parents)
        table = np.tile(self._means(values, [])[0], (int(np.prod(shape)), 1))
        table[cell[self.share > 0]] = self._means(values, parents)[self.share > 0]
        return Table(parents, table.reshape(*shape, -1))

    def _means(self, values: Floats, contexts: Sequence[int]) -> Floats:
        cell = np.zeros(len(self.share), dtype=np.int64)
        for each in contexts:
            cell = np.unique(cell * len(self.states(each)) + self.contexts[each].state, return_inverse=True)[
                1
            ]
        mass = np.bincount(cell, self.share).clip(min=1e-300)
        return np.column_stack([np.bincount(cell, self.share * each) / mass for each in values.T])[cell]

    @cached_property
    def mode_names(self) -> list[str]:
        """A mode that is all there is to one bus, as in the layered structure, is that bus."""
        users = [bus for mode in self.modes for bus in mode.takes]
        return [
            mode.name
            if [
                (self.variables.bus_nodes[b], t, users.count(b))
                for b, t in itertools.islice(mode.takes.items(), 2)
            ]
            == [(mode.name, 1, 1)]
            else self.unique(f"Loss at {mode.name}" if mode.name in self.variables.bus_nodes else mode.name)
            for mode in self.modes
        ]

    def read_by(self, tested: Iterable[int]) -> list[int]:
        """The nodes behind these variables: a component is also out when a common cause takes it."""
        links, found = self.variables.links, set[int]()
        for variable in tested:
            is_event = variable < len(links.unit)
            found.update(
                links.unit[links.sources.get(variable, [variable])].tolist() if is_event else [variable]
            )
        return sorted(found)

    def causes_of(self, variable: int) -> Sequence[int]:
        if variable in self.tables:
            return self.tables[variable].parents
        if plant := self.variables.plant(variable):
            return self.read_by(plant.units)
        return [*self.read_by(np.flatnonzero(self.variables.reserve.steps).tolist()), *self.reserve_contexts]

    @cached_property
    def parents(self) -> dict[str, list[str]]:
        """Of every node. A plant or the reserve is one only if something depends on it."""
        variables, names = self.variables, self.names
        trees = [tree for mode in self.modes for tree in (mode.occurs, *mode.takes.values())]
        is_read = {*thresholds(*trees), *(each for table in self.tables.values() for each in table.parents)}
        sums = is_read.intersection(range(len(variables.components), variables.load_variable))
        parents = {
            names[each]: [names[cause] for cause in self.causes_of(each)]
            for each in sorted({*self.tables, *sums})
        }

        def tested(*trees: Tree, also: Sequence[int] = ()) -> list[str]:
            return [names[each] for each in self.read_by([*thresholds(*trees), *also])]

        buses: dict[str, list[str]] = {name: [] for name in variables.bus_nodes}
        for name, mode in zip(self.mode_names, self.modes, strict=True):
            (buses if name in buses else parents)[name] = tested(mode.occurs)
            for bus, takes in mode.takes.items():
                buses[variables.bus_nodes[bus]] += [name, *tested(takes)]
        for bus, components in self.required.items():
            buses[variables.bus_nodes[bus]] += tested(also=components)
        parents |= {
            name: [each for each in dict.fromkeys(own) if each != name] for name, own in buses.items()
        }
        return parents | {LOL: list(self.mode_names)}
