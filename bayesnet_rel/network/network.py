"""The network that `learn` returns, and the questions that it answers."""

import itertools
import numbers
import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesnet_rel.network.answers import display, ranking
from bayesnet_rel.network.answers.explaining import minimal_sets
from bayesnet_rel.network.answers.graph import readable_graph
from bayesnet_rel.network.answers.validation import comparison
from bayesnet_rel.network.exchange import formats
from bayesnet_rel.network.exchange.unrolling import unrolled
from bayesnet_rel.network.learning.losses.growing import Tests
from bayesnet_rel.network.learning.sources import Source
from bayesnet_rel.network.learning.unexplored import completed
from bayesnet_rel.network.parts import Parts, read_parts, write_parts
from bayesnet_rel.network.simulation import checking
from bayesnet_rel.network.simulation.contingencies import contingency_table
from bayesnet_rel.network.simulation.estimating import Effort, estimate
from bayesnet_rel.network.simulation.refining import recalibrated, refined
from bayesnet_rel.network.structure.evidence import (
    ANYWHERE,
    Evidence,
    Given,
    find_node,
    read_evidence,
    read_state,
)
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import reweighted
from bayesnet_rel.network.toolkit.asking import listed
from bayesnet_rel.network.toolkit.changing import Toolkit
from bayesnet_rel.network.toolkit.editing import with_marginals
from cases.errors import (
    InputError,
    ReliabilityWarning,
    fraction,
    listing,
    unknown_name,
    warn,
    whole_number,
)
from cases.grid.system import bus_position
from cases.saved import StrPath
from sampling.results.estimate import Estimate
from sampling.study import Study

if TYPE_CHECKING:
    import networkx as nx

Bus = int | str | None


class Network(Toolkit):
    """A Bayesian network from outages to losses, made by `learn` or `load_network`. It never changes.

    Every answer is exact in the network. `given` maps components to "down" or "up", bus nodes such as "B6"
    and "LOL" to "lost" or "served", and "load" to a factor or a (lowest, highest) pair. Each answer about
    a loss is checked against the records or a short simulation, and gives a `ReliabilityWarning` if it may be
    far off. A table's `attrs` say the same, in `few_samples`, `contradicted` and `effective_samples`.

    >>> import bayesnet_rel as br
    >>> net = br.learn(br.assess(br.load_case("rbts")))
    >>> net.rank_buses().index[:3].tolist()
    [2, 3, 6]
    >>> round(net.probability("B6", given={"L9": "down"}), 6)
    1.0
    """

    def __init__(self, parts: Parts, study: Study | None = None) -> None:
        self._parts, self._study = parts, study
        self._variables = parts.inference.variables

    @property
    def structure(self) -> str:
        """How it was learnt: "modes" or "layered"."""
        return self._parts.about["structure"]

    @property
    def description(self) -> str:
        """The system, model, shedding rule and load that the answers hold for, and any changes made."""
        return self._parts.about["description"]

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What every result must repeat, such as the use of typical outage data."""
        return tuple(self._parts.about["assumptions"])

    def probability(self, node: str, given: Given | None = None, *, state: Any = None) -> float:
        """P(the node is down or lost | evidence), or that it is in `state`, such as "derated" or "storm".

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> round(net.probability("G1", given={"LOL": "lost"}), 1)
        0.4
        """
        answer = self._answer(node, given, state)
        if answer.doubt:
            warn(answer.doubt)
        return answer.value

    def estimate(
        self,
        node: str,
        given: Given | None = None,
        *,
        state: Any = None,
        cov: float = 0.02,
        seed: int = 0,
        max_samples: int | None = None,
    ) -> Estimate:
        """What `probability` gives, but by solving states under the evidence, and with its error.

        It samples until the coefficient of variation is `cov`, and warns if `max_samples` stops it short.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).estimate("LOL", {"G1": "down"})
        0.1... ± 0.00...
        """
        variables, asked = self._variables, find_node(self._variables, node)
        effort = Effort(
            fraction("cov", cov),
            seed,
            None if max_samples is None else whole_number("max_samples", max_samples),
        )
        found = estimate(
            self._parts, asked, read_state(variables, asked, state), read_evidence(variables, given), effort
        )
        if found.cov > cov and found.value:
            warn(f"The estimate stopped at an error of {found.cov:.1%}. Raise max_samples to go on.")
        return found

    def refine(self, given: Given | None = None, *, states: int | None = None, seed: int = 0) -> "Network":
        """A network that has also learnt this situation, from about so many further `states` solved in it.

        >>> import bayesnet_rel as br
        >>> given = {"L1": "down", "L2": "down", "L3": "down"}
        >>> round(br.learn(br.assess(br.load_case("rbts"))).refine(given).probability("LOL", given), 1)
        1.0
        """
        draws = None if states is None else max(whole_number("states", states), 100)
        return Network(refined(self._parts, read_evidence(self._variables, given), draws, seed), self._study)

    def contingencies(
        self, *, singles: int | None = None, pairs: int = 10, cov: float | None = 0.05, seed: int = 0
    ) -> pd.DataFrame:
        """The risk with each component down, or the worst `singles`, and with the worst `pairs`, by EDNS.

        `probability` is that of the outages themselves. `lolp` and `edns_mw` hold while they last, and
        `buses` are those in over a tenth of the losses. A row whose records leave a relative error over
        `cov` is simulated, if the model is a quick one.

        >>> import bayesnet_rel as br
        >>> table = br.learn(br.assess(br.load_case("rbts"))).contingencies(pairs=0)
        >>> table.index[0], table["buses"].iloc[0]
        ('L9', (6,))
        """
        simulator, effort = self._parts.simulator, None
        if cov is not None and simulator and simulator.is_quick:
            effort = checking.short_effort(self._parts, fraction("cov", cov))._replace(seed=seed, tuning=0)
        count = None if singles is None else whole_number("singles", singles, least=0)
        table = contingency_table(self._parts, count, whole_number("pairs", pairs, least=0), effort)
        table.attrs = {"description": self.description}
        return table

    def causes(
        self, bus: Bus | Sequence[Bus] = None, *, given: Given | None = None, top: int | None = None
    ) -> pd.DataFrame:
        """Every cause, by how far a loss at this bus (or anywhere) raises its probability.

        The causes are the outages, partial states and, with the `state` that matters, the load, variable
        generation, conditions and maintenance. Several buses mean a loss at all of them at once.

        The columns are `prior`, `posterior`, `lift` (their ratio), and the direct estimate from the records,
        `sampled` and `sampled_stderr`. The order is by posterior less prior. A `ReliabilityWarning` says
        when the two estimates clearly differ.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> net.causes(bus=6).index[0], net.causes(given={"L9": "up"}).index[0]
        ('L9', 'G1')
        """
        evidence = reduce(
            self._with_loss, map(self._position, listed(bus) or [None]), read_evidence(self._variables, given)
        )
        table, opinion = checking.causes(self._parts, evidence)
        table.attrs = self._voiced(opinion)
        return table if top is None else table.head(whole_number("top", top))

    def rank_buses(self, *, given: Given | None = None) -> pd.DataFrame:
        """Every bus, by `given_lol`: P(bus lost | LOL lost, evidence).

        `lolp` is P(bus lost | evidence). `sampled` and `sampled_stderr` estimate `given_lol` directly, and
        `few_samples` marks the buses that the records seldom saw lost.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).rank_buses(given={"L9": "down"}).index[:1].tolist()
        [6]
        """
        evidence = read_evidence(self._variables, given)
        self._with_loss(evidence, ANYWHERE)
        table, opinion = checking.buses(self._parts, evidence)
        table = ranking.descending(table, table["given_lol"].to_numpy())
        table.attrs = self._voiced(opinion)
        return table

    def rank_components(self, bus: Bus = None) -> pd.DataFrame:
        """Every component's importance to a loss at this bus (or anywhere), by `mutual_information` in bits.

        With R the probability of the loss: `birnbaum` is R(down) − R(up), `criticality` the share of R that
        a perfect component would remove, `risk_achievement_worth` R(down) / R, and `risk_reduction_worth`
        R / R(up). For the whole system, `edns_saved_mw` is the EDNS that a perfect component would save.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).rank_components()["birnbaum"].idxmax()
        'L9'
        """
        position = self._position(bus)
        table = ranking.component_table(self._parts, position)
        table = ranking.descending(table, table["mutual_information"].to_numpy())
        table.attrs = self._support(Evidence(lost={position: True}))
        return table

    def explain(self, bus: Bus = None, *, top: int = 5) -> pd.DataFrame:
        """The minimal sets of outages that most often lie behind a loss at this bus (or anywhere).

        `out` names a set, and `share` is P(all of it is down | the loss); sets overlap, so shares need not
        sum to 1. `probability` is the set's prior, and `loss_probability` that of the loss with only it down.
        Where the hours or conditions differ, `when` names those in which the set mostly does its harm, and
        `text` says it all, as in "storm, with L5 and L10 down".

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).explain(bus=6, top=1)["out"].tolist()
        [('L9',)]
        """
        parts, position = self._parts, self._position(bus)
        table = minimal_sets(parts, position, whole_number("top", top))
        table.attrs = self._support(Evidence(lost={position: True}))
        return table

    def with_unavailability(self, changes: Mapping[str, float] | pd.Series) -> "Network":
        """A copy in which these components have other unavailabilities.

        After a large rise, P(LOL) is brought into line with a short simulation. It is learnt again only if a
        component that never failed now can.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> net.with_unavailability({"L9": 0}).probability("LOL") < net.probability("LOL")
        True
        """
        if not isinstance(changes, Mapping | pd.Series):
            raise InputError("Give the new unavailabilities by component, such as {'L9': 0.001}.")
        parts, prior = self._parts, self._parts.prior.copy()
        position = {name: index for index, name in enumerate(self._variables.components)}
        for name, value in changes.items():
            if name not in position:
                raise unknown_name("component", name, position)
            if not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
                raise InputError(f"The unavailability of {name} must be from 0 to 1, not {value!r}.")
            prior[position[name]] = value
        unseen = _unseen_states(parts, prior)
        changed = listing(f"{name} at {value:g}" for name, value in changes.items())
        about = {**parts.about, "description": self.description + (f"; {changed}" if changed else "")}
        about |= {"lacks_states": True} if unseen else {}
        is_explored = (
            parts.simulator and parts.simulator.is_quick and self._variables.usual_chance is not None
        )
        if unseen and not is_explored:
            warn(
                f"No record shows {listing(unseen)} both up and down, so the network knows of no effect but "
                "a unit's on the reserve. Assess the system again with the new unavailabilities."
            )
        if self._variables.tables:
            wanted = {position[name]: float(value) for name, value in changes.items()}
            return Network(with_marginals(parts, wanted)._replace(about=about))
        records = reweighted(parts.records, self._variables, parts.prior, prior)
        parts = parts._replace(prior=prior, records=records, about=about)
        parts = refined(parts, Evidence(), None, 0) if unseen and is_explored else recalibrated(parts)
        return Network(parts, self._study)

    def validate(
        self, fresh: Source | None = None, *, samples: int | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """The network's answers beside direct estimates from samples that it has not seen.

        By default the study is run again with the next seed; or pass another study or table of records. Rows
        are P(node | given): LOL itself, each bus given LOL, and each component given LOL and given each bus
        in at least 4 % of losses. `agrees` allows 0.02 (2 % for LOL itself) plus three standard errors.

        >>> import bayesnet_rel as br
        >>> bool(br.learn(br.assess(br.load_case("rbts"))).validate()["agrees"].all())
        True
        """
        if fresh is None:
            if self._study is None:
                raise InputError(
                    "This network has no study to run again. Pass validate() a study or a table of records "
                    "that it was not learnt from."
                )
            fresh = self._study.repeat(seed=self._study.seed + 1 if seed is None else seed, samples=samples)
        table = comparison(self._parts, fresh)
        table.attrs = {"description": self.description}
        return table

    def to_networkx(self) -> "nx.DiGraph":
        """The graph to read: what each bus depends on, with the failure modes folded in.

        Nodes have a `kind` (component, plant, reserve, load, bus or lol), and edges the
        `mutual_information` of their two ends in the records, in bits.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).to_networkx().has_edge("L9", "B6")
        True
        """
        parts = self._parts
        tests = Tests(self._variables, completed(parts.records, self._variables, parts.prior))
        return readable_graph(tests, parts.inference.modes, parts.required)

    def to_pgmpy(self, *, buses: Bus | Sequence[Bus] = None) -> Any:
        """The same distribution as a pgmpy `DiscreteBayesianNetwork` of ordinary nodes.

        >>> import bayesnet_rel as br
        >>> br.learn(br.assess(br.load_case("rbts"))).to_pgmpy().get_cpds("L9").state_names
        {'L9': ['up', 'down']}
        """
        return formats.to_pgmpy(unrolled(self._parts, self._positions(buses)))

    def to_pomegranate(self) -> Any:
        """The same distribution as a pomegranate `BayesianNetwork`, whose `node_names` name its columns.

        It needs the extra `pomegranate`. Its inference is approximate on these graphs.
        """
        return formats.to_pomegranate(unrolled(self._parts))

    def export(self, path: StrPath, *, buses: Bus | Sequence[Bus] = None) -> dict[str, str]:
        """Write a BIF (.bif) or XMLBIF (.xmlbif, .xml) file, and return the names that had to be changed.

        It is exact, and can be large: see `compact`. `buses` keeps only those and what they depend on.

        >>> import bayesnet_rel as br
        >>> net = br.learn(br.assess(br.load_case("rbts")))
        >>> net.export(getfixture("tmp_path") / "rbts.bif")["Plant 1"]
        'Plant_1'
        """
        return formats.write_file(lambda: unrolled(self._parts, self._positions(buses)), path)

    def save(self, path: StrPath) -> None:
        """Write the network and its records to one file, for `load_network`."""
        write_parts(self._parts, path)

    def __repr__(self) -> str:
        return display.as_text(self._parts)

    def _repr_html_(self) -> str:
        return display.as_html(self._parts)

    def _position(self, bus: Bus) -> int:
        if bus is None:
            return ANYWHERE
        if bus in self._variables.bus_nodes and bus not in self._variables.buses:
            return self._variables.bus_nodes.index(str(bus))
        return bus_position(self._variables.buses, bus)

    def _with_loss(self, evidence: Evidence, bus: int) -> Evidence:
        if not evidence.lost.get(bus, True):
            raise InputError(
                f"This question is about a loss, but the evidence ({evidence.text(self._variables)}) rules "
                "it out. Drop that part, or ask probability()."
            )
        return evidence.and_lost(bus)

    def _answer(self, node: str, given: Given | None, state: Any) -> checking.Answer:
        variables, asked = self._variables, find_node(self._variables, node)
        is_meant, evidence = read_state(variables, asked, state), read_evidence(variables, given)
        return checking.probability(self._parts, asked, is_meant, evidence)

    def _support(self, evidence: Evidence, is_brief: bool = False) -> dict[str, Any]:
        """For an answer that has no check of its own: that of the causes, or of the risk, in its evidence."""
        if is_brief:
            return self._voiced(checking.by_count(self._parts, evidence), stacklevel=5)
        if any(evidence.lost.values()) or evidence.losses:
            return self._voiced(checking.causes(self._parts, evidence)[1], stacklevel=4)
        lol = find_node(self._variables, "LOL")
        if doubt := checking.probability(self._parts, lol, np.array([False, True]), evidence).doubt:
            warnings.warn(doubt, ReliabilityWarning, stacklevel=4)
        return {"description": self.description, "few_samples": bool(doubt)}

    def _voiced(self, opinion: checking.Opinion, stacklevel: int = 3) -> dict[str, Any]:
        if opinion.doubt:
            warnings.warn(opinion.doubt, ReliabilityWarning, stacklevel=stacklevel)
        return opinion.attrs(self._parts)

    def _is_unsure(self, evidence: Evidence, risk: float) -> bool:
        return checking.is_refuted(self._parts, evidence, risk)


def _unseen_states(parts: Parts, prior: Floats) -> list[str]:
    """A what-if can lean on a state of a component that no record shows."""
    weighed = (parts.records.weight > 0).astype(float)
    times_down = weighed @ parts.records.down
    is_unseen = ((prior > parts.prior) & (times_down == 0)) | (
        (prior < parts.prior) & (times_down == weighed.sum())
    )
    return list(itertools.compress(parts.inference.variables.components, is_unseen))


def load_network(path: StrPath) -> Network:
    """Read a network that `Network.save` wrote.

    >>> import bayesnet_rel as br
    >>> path = getfixture("tmp_path") / "rbts.network"
    >>> br.learn(br.assess(br.load_case("rbts"))).save(path)
    >>> br.load_network(path).causes(bus=6).index[0]
    'L9'
    """
    return Network(read_parts(path))
