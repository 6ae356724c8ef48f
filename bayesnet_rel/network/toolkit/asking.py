"""What a `Network` can do as a graphical model."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesnet_rel.network.answers.ranking import descending
from bayesnet_rel.network.inference.exact import mode_position
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import (
    ANYWHERE,
    Evidence,
    Given,
    Node,
    find_node,
    read_likelihood,
)
from bayesnet_rel.network.structure.families import MODE_STATES, Families
from bayesnet_rel.network.structure.variables import LOL
from bayesnet_rel.network.toolkit import draws, editing, maximising, queries, reading
from cases.errors import InputError, listing, whole_number
from sampling.states.streams import stream

if TYPE_CHECKING:
    import networkx as nx

Names = str | Sequence[str]


class Queries:
    """The part of `Network` that reads the graph and asks general questions."""

    _parts: Parts
    _support: Callable[..., Any]

    @property
    def nodes(self) -> pd.DataFrame:
        """Every node's `kind`, `states` and `parents`, under the names that queries, plots and exports use.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).nodes.loc["L9"].tolist()
        ['component', ('up', 'down'), ()]
        """
        families, rows = self._families, {}
        kinds = {name: families.variables.kind(at) for at, name in enumerate(families.variables.names)}
        kinds = (
            dict.fromkeys(families.mode_names, "mode")
            | kinds
            | dict.fromkeys(families.variables.bus_nodes, "bus")
        )
        for name, parents in families.parents.items():
            kind = "lol" if name == LOL else kinds.get(name, "regime")
            states = families.states(len(families.names) - 1) if kind == "regime" else self._node(name).states
            rows[name] = kind, tuple(states), tuple(parents)
        return pd.DataFrame.from_dict(rows, "index", columns=["kind", "states", "parents"]).rename_axis(
            "node"
        )

    def parents(self, node: str) -> list[str]:
        """The nodes that this one's table reads."""
        return list(self._families.parents[self._name(node)])

    def markov_blanket(self, node: str) -> list[str]:
        """Its parents, its children and their other parents: given these, no other node tells of it."""
        name, parents = self._name(node), self._families.parents
        families = [[child, *own] for child, own in parents.items() if child == name or name in own]
        members = {each for family in families for each in family} - {name}
        return [each for each in parents if each in members]

    def d_separated(self, first: Names, second: Names, given: Names | Given = ()) -> bool:
        """Whether the graph makes these nodes independent of those, once the `given` ones are known.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> net.d_separated("G1", "L9"), net.d_separated("G1", "L9", given="LOL")
        (True, False)
        """
        import networkx as nx

        sets = [set(map(self._name, listed(each))) for each in (first, second, given)]
        if shared := sets[0] & sets[1] | sets[2] & (sets[0] | sets[1]):
            raise InputError(
                f"{listing(sorted(shared))} is on two sides of the question. Name each node once."
            )
        return bool(nx.is_d_separator(self._graph, *sets))

    def cpt(self, node: str) -> pd.DataFrame:
        """A node's table: a row for each case, and a column for each of its states.

        A tree has a row for each leaf. A bus has the leaves of each failure mode that can take it: it is
        lost if any mode that is present does.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).cpt("L9").round(4).to_dict("list")
        {'up': [0.9989], 'down': [0.0011]}
        """
        return reading.readable_table(self._families, self._name(node))

    def query(self, nodes: Names, given: Given | None = None) -> pd.Series:
        """The joint distribution of these nodes under the evidence, with an index level for each.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> round(float(net.query(["G1", "G2"], given={"LOL": "lost"})["down", "down"]), 1)
        0.1
        """
        asked, evidence = [self._node(name) for name in listed(nodes)], self._evidence(given)
        if not asked or len({node.name for node in asked}) < len(asked):
            raise InputError(f"Name one or more different nodes, such as ['G22', 'G23'], not {nodes!r}.")
        table = queries.as_series(asked, queries.joint(self._parts, asked, evidence))
        table.attrs = self._backing(evidence, asked)
        return table

    def most_probable(self, given: Given | None = None) -> dict[str, str]:
        """The most probable state of all components under the evidence. Every other node is summed out.

        >>> import bayesnet_rel as br
        >>> best = br.learn(br.assess(br.load_case("rbts"))).most_probable(given={"B6": "lost"})
        >>> [name for name, state in best.items() if state != "up"]
        ['L9']
        """
        best = maximising.most_probable(self._parts, evidence := self._evidence(given))
        self._backing(evidence, is_brief=True)
        return best

    def most_informative(
        self, target: str = LOL, given: Given | None = None, *, among: Names | None = None
    ) -> pd.DataFrame:
        """Which observation would now tell most about `target`, by `mutual_information` in bits.

        `share` is the part of the target's entropy that it would remove. By what is seen, the probability of
        the target's last state (lost, or down) would lie from `lowest` to `highest`. `among` names the
        nodes that can be observed: by default the components and conditions that are not yet given.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).most_informative("B6").index[0]
        'L9'
        """
        asked, evidence, families = self._node(target), self._evidence(given), self._families
        if among is None:
            named = {
                asked.name,
                *(
                    self._node(name).name
                    for name, state in (given or {}).items()
                    if not hasattr(state, "items")
                ),
            }
            roots = (
                families.names[each]
                for each in sorted(families.tables)
                if each < len(families.variables.names)
            )
            among = [name for name in roots if name not in named]
        table = queries.information(
            self._parts, asked, [self._node(name) for name in listed(among)], evidence
        )
        table = descending(table, table["mutual_information"].to_numpy())
        table.attrs = self._backing(evidence, [asked])
        return table

    def sample(self, count: int, given: Given | None = None, *, seed: int = 0) -> pd.DataFrame:
        """Independent draws from the network under the evidence, as records that `learn` reads.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).sample(1000, given={"B6": "lost"})["LOL"].min().item()
        1
        """
        table = draws.sampled(
            self._parts, evidence := self._evidence(given), whole_number("count", count), stream(seed, 6)
        )
        self._backing(evidence)
        return table

    @cached_property
    def _families(self) -> Families:
        return editing.families_of(self._parts)

    @cached_property
    def _graph(self) -> "nx.DiGraph":
        import networkx as nx

        return nx.DiGraph(self._families.parents).reverse()

    def _node(self, name: object) -> Node:
        """As `find_node`, but a failure mode is a node too."""
        variables = self._parts.inference.variables
        try:
            return find_node(variables, name)
        except InputError:
            if name in (modes := self._families.mode_names):
                return Node(str(name), True, mode_position(modes.index(str(name))), MODE_STATES)
            if name in self._families.names:
                raise InputError(f"{name} only stands for the hour, and cannot be asked about.") from None
            raise

    def _name(self, node: object) -> str:
        """In the graph, where a partial state belongs to its unit."""
        if isinstance(node, str) and node in self._families.parents:
            return node
        found, variables = self._node(node), self._parts.inference.variables
        if not found.is_loss and found.position < len(variables.components):
            return variables.names[variables.links.unit[found.position]]
        if found.name not in self._families.parents:
            raise InputError(f"Nothing in this network depends on {found.name}, so it is not in its graph.")
        return found.name

    def _evidence(self, given: Given | None) -> Evidence:
        if not isinstance(given, Mapping | None):
            raise InputError(f"given must map nodes to states, such as {{'L9': 'down'}}, not {given!r}.")
        variables, evidence = self._parts.inference.variables, Evidence()
        for name, state in (given or {}).items():
            node = self._node(name)
            evidence = evidence.observing(variables, node, read_likelihood(variables, node, state))
        return evidence

    def _backing(
        self, evidence: Evidence, asked: Sequence[Node] = (), *, is_brief: bool = False
    ) -> dict[str, Any]:
        """Warns if the records say little of the losses that a question is about. They show no modes."""
        lost = {bus: is_lost for bus, is_lost in evidence.lost.items() if bus >= ANYWHERE}
        soft = {bus: each for bus, each in evidence.losses.items() if bus >= ANYWHERE}
        if not (lost or soft or any(node.is_loss for node in asked)):
            return {}
        return self._support(Evidence(evidence.down, lost, evidence.variables, soft), is_brief)


def listed(names: Any) -> list[Any]:
    return list(names) if pd.api.types.is_list_like(names) else [names]
