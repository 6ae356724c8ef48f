"""What a `Network` can be made into: an expert's version, an intervention, a live monitor, a file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesnet_rel.network.exchange.compacting import Export, compacted
from bayesnet_rel.network.learning.expert import Edges
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, Given, Node, find_node, read_state
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.toolkit import editing, relearning
from bayesnet_rel.network.toolkit.asking import Names, Queries, listed
from bayesnet_rel.network.toolkit.live import Monitor
from bayesnet_rel.network.toolkit.spread import Intervals, Spread, shed_mw, spread
from cases.errors import InputError, listing, whole_number
from sampling.states.streams import stream
from sampling.study import Study


class Toolkit(Queries):
    """The part of `Network` that a user of other graphical-model tools looks for."""

    _study: Study | None
    _position: Callable[[Any], int]
    _is_unsure: Callable[[Evidence, float], bool]
    to_networkx: Callable[[], Any]

    def do(self, states: Mapping[str, Any]) -> Self:
        """A network with these nodes set from outside, which, unlike evidence, says nothing of their causes.

        >>> import bayesnet_rel as br
        >>> round(br.learn(br.assess(br.load_case("rbts"))).do({"L9": "down"}).probability("B6"), 6)
        1.0
        """
        if not isinstance(states, Mapping):
            raise InputError(f"Give the states to set by node, such as {{'L9': 'down'}}, not {states!r}.")
        parts = self._parts
        for name, state in states.items():
            node = find_node(parts.inference.variables, name)
            is_meant = read_state(parts.inference.variables, node, state)
            # A range of levels keeps their shares.
            usual = self.query(node.name).to_numpy() * is_meant if is_meant.sum() > 1 else is_meant * 0.0
            values = usual / usual.sum() if usual.any() else is_meant / is_meant.sum()
            parts = editing.with_table(parts, node, [], values)
        return self._changed(parts, listing(f"{name} set {state}" for name, state in states.items()))

    def with_table(self, node: str, table: Any, *, parents: Names | None = None) -> Self:
        """A network in which a component, a condition or a bus has this table, in place of its own.

        `table` maps the parents' states (a tuple, if there are several) to a row. A row is the probability
        of down or lost, or a mapping from each state to its probability. Without parents it is one row. A
        DataFrame from `cpt` names its parents itself.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> paired = net.with_table("L6", {"up": 0.002, "down": 0.4}, parents="L1")
        >>> round(paired.probability("L6", given={"L1": "down"}), 6)
        0.4
        """
        found = find_node(self._parts.inference.variables, node)
        return self._changed(
            self._tabled(self._parts, found, table, parents), f"a new table for {found.name}"
        )

    def with_node(
        self, name: str, table: Any, *, parents: Names | None = None, states: Sequence[str] = ()
    ) -> Self:
        """A network with one more node, such as the weather or an alarm. `table` is as in `with_table`.

        `states` is needed only if the rows do not name them. Give the node children with `with_table`.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> net = net.with_node("weather", {"calm": 0.98, "storm": 0.02})
        >>> net = net.with_table("L9", {"calm": 0.001, "storm": 0.05}, parents="weather")
        >>> round(net.probability("weather", {"B6": "lost"}, state="storm"), 1)
        0.5
        """
        if not len(states) and isinstance(table, pd.DataFrame):
            states = list(table.columns)
        elif not len(states) and hasattr(table, "items"):
            rows = list(dict(table).values()) if parents is not None and listed(parents) else [table]
            states = list(
                dict.fromkeys(state for row in rows if hasattr(row, "items") for state in dict(row))
            )
        parts = editing.with_node(self._parts, name, [str(state) for state in states])
        return self._changed(
            self._tabled(parts, find_node(parts.inference.variables, name), table, parents), f"with {name}"
        )

    def with_edges(self, *, require: Edges = (), forbid: Edges = ()) -> Self:
        """A network learnt again from its own records, with these (parent, child) edges in or out.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> net.with_edges(forbid=[("L9", "B6")]).to_networkx().has_edge("L9", "B6")
        False
        """
        return self._changed(relearning.with_edges(self._parts, require, forbid), "an expert's edges")

    def edges(self, *, resamples: int = 30, seed: int = 0) -> pd.DataFrame:
        """Each learnt edge's strength, as `mutual_information` in bits, and its `stability`.

        Stability is the share of `resamples` bootstrap copies of the records from which the edge is learnt
        again, in either direction.
        """
        count = whole_number("resamples", resamples, least=0)
        return relearning.edge_table(self._parts, self.to_networkx(), count, stream(seed, 7))

    def spread(
        self,
        intervals: Intervals,
        of: str = "lolp",
        *,
        bus: Any = None,
        given: Given | None = None,
        state: Any = None,
        draws: int = 400,
        seed: int = 0,
    ) -> Spread:
        """How far an answer moves when the unavailabilities are only known within 95 % intervals.

        `intervals` maps a component, or a tuple of those that share a rate, to (low, high). It may also be a
        table with those two columns, as from `OutageLog.rates`, or one factor for all rates. `of` is "lolp",
        "lole", "edns" or "eens", of the system or of `bus`; or a node, for its probability under `given`.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).spread(2, bus=6).rates.index[0]
        'L9'
        """
        parts, variables, evidence = self._parts, self._parts.inference.variables, self._evidence(given)
        position, per_period = self._position(bus), 1.0
        if of in ("lole", "eens"):
            if "period_h" not in parts.about:
                raise InputError(
                    f"This network does not know its period, which {of} is for. Ask for lolp or edns."
                )
            per_period = parts.about["period_h"]
        elif of not in ("lolp", "edns") and bus is not None:
            raise InputError(
                f"bus= goes with an index. For the probability of {of}, pass given={{'B{bus}': 'lost'}}."
            )
        if of in ("lolf", "lold"):
            raise InputError(
                f"{of} depends on repair times too, which a network does not hold. Ask for lole or eens."
            )
        name = (
            of
            if of not in ("lolp", "lole", "edns", "eens")
            else "LOL"
            if position == ANYWHERE
            else variables.bus_nodes[position]
        )
        node = self._node(name)
        is_meant = read_state(variables, node, state)
        by_reweighting = (
            shed_mw(parts, None if position == ANYWHERE else position, evidence)
            if of in ("edns", "eens")
            else None
        )

        def answer(prior: Floats) -> float:
            own = parts
            if variables.tables:
                own = editing.with_marginals(
                    parts, {int(each): prior[each] for each in np.flatnonzero(prior != parts.prior)}
                )
                prior = own.prior
            if by_reweighting:
                return per_period * (
                    float(
                        own.records.weight
                        @ own.records.shed_mw[:, slice(None) if bus is None else [position]].sum(axis=1)
                    )
                    if variables.tables
                    else by_reweighting(prior)
                )
            return per_period * float(own.inference.distribution(node, evidence, prior)[is_meant].sum())

        self._backing(evidence, [node])
        title = f"P({of})" if name == of else of.upper()
        return spread(parts, intervals, title, answer, whole_number("draws", draws, least=2), stream(seed, 8))

    def monitor(self, buses: Any = (), *, top: int = 5) -> Monitor:
        """For live use: its `update` takes status changes, and returns the risk and the `top` causes.

        The risk is that of LOL and of these `buses`. A component that no report names keeps its prior.

        >>> import bayesnet_rel as br
        >>> live = br.learn(br.assess(br.load_case("rbts"))).monitor(buses=[6])
        >>> round(live.update({"L9": "down"}).risk["B6"], 6), round(live.update({"L9": "up"}).risk["B6"], 3)
        (1.0, 0.0)
        """
        return Monitor(
            self._parts,
            [self._position(bus) for bus in listed(buses)],
            whole_number("top", top),
            self._is_unsure,
        )

    def compact(self, tolerance: float = 0.02, *, buses: Any = None) -> Export:
        """The network in small tables that other tools can work with, with its size and its measured error.

        Given a loss at any one bus, every component's posterior is within `tolerance` of this network's.
        With `buses`, only those and what they depend on are kept. Nothing is written until its `export`.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).compact(buses=[6]).error < 0.02
        True
        """
        return compacted(self._parts, tolerance, self._positions(buses))

    def _positions(self, buses: Any) -> list[int] | None:
        if buses is not None and not listed(buses):
            raise InputError("Name one or more buses, or leave buses= out for the whole network.")
        return None if buses is None else list(dict.fromkeys(map(self._position, listed(buses))))

    def _tabled(self, parts: Parts, node: Node, table: Any, parents: Names | None) -> Parts:
        if parents is None:
            parents = (
                [name for name in table.index.names if name not in (None, "when")]
                if isinstance(table, pd.DataFrame)
                else []
            )
        found = [find_node(parts.inference.variables, name) for name in listed(parents)]
        return editing.with_table(parts, node, found, editing.read_table(parts, node, found, table))

    def _changed(self, parts: Parts, change: str) -> Self:
        """The study no longer describes it, so nothing may be simulated or validated in its name."""
        about = {**parts.about, "description": f"{parts.about['description']}; {change}", "edited": True}
        return type(self)(parts._replace(about=about))  # type: ignore[call-arg]
