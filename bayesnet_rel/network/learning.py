"""`learn`: from a study or a table of records to a network."""

import warnings
from collections import Counter
from collections.abc import Iterable

from bayesnet_rel.network.discretise import discretise
from bayesnet_rel.network.errors import TooLargeError
from bayesnet_rel.network.evidence import ANYWHERE, locate
from bayesnet_rel.network.growing import Tests
from bayesnet_rel.network.inference import Inference
from bayesnet_rel.network.network import Network
from bayesnet_rel.network.saving import Parts
from bayesnet_rel.network.sources import Source, read_source
from bayesnet_rel.network.structures import Expert, ModeLearner, layered_modes
from bayesnet_rel.network.unexplored import completed
from bayesnet_rel.network.variables import LOL, Variables
from cases.errors import InputError, ReliabilityWarning, listing, unknown_name, whole_number
from cases.system import System
from sampling.study import Study

_MOST_PARENTS = 20
_TABLE_ROWS = (1024, 128, 16, 4, 1)  # of a mode, tried in turn until LOL can be inferred exactly

Edges = Iterable[tuple[str, str]]


def learn(
    source: Source,
    *,
    structure: str = "modes",
    max_parents: int | None = None,
    require: Edges = (),
    forbid: Edges = (),
    system: System | None = None,
) -> Network:
    """Learn why load is lost, from a study, or from a DataFrame or CSV file shaped like `study.dataset()`.

    `structure` is "modes", the accurate one, or "layered": components, then buses with a full table over a
    few parents (4 by default), then LOL. `require` and `forbid` list (component, bus node) edges, and
    `max_parents` caps each bus's parents. With records, `system` supplies the unavailabilities and the units'
    capacities; without it the priors are the records' frequencies.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rbts"))
    >>> br.learn(study).causes(bus=6).index[0]
    'L9'
    >>> br.learn(study, forbid=[("L9", "B6")]).to_networkx().has_edge("L9", "B6")
    False
    """
    if structure not in ("modes", "layered"):
        raise unknown_name("structure", structure, ("modes", "layered"))
    if max_parents is not None:
        max_parents = _checked_parent_count(whole_number("max_parents", max_parents))
    facts, records = read_source(source, system)
    if not len(records):
        raise InputError("The study holds no states to learn from. Run it for longer.")
    variables = discretise(facts, records)
    _refuse_shared_names(variables)
    expert = _expert(variables, require, forbid, max_parents)
    if not records.failed.any():
        warnings.warn(
            "No record loses load, so the network knows of no cause but a shortage of capacity. "
            "Draw more samples, or raise the load.",
            ReliabilityWarning,
            stacklevel=2,
        )
    tests = Tests(variables, completed(records, variables, facts.prior))
    if structure == "layered":
        inference = Inference(variables, layered_modes(tests, expert))
    else:
        inference = _tractable(ModeLearner(tests, expert))
    study = source if isinstance(source, Study) else None
    known = system if study is None else study.system
    about = {
        "structure": structure,
        "description": _description(study, known),
        "assumptions": list(known.assumptions) if known else [],
    }
    return Network(Parts(inference, facts.prior, records, expert.required, about), study)


def _tractable(learner: ModeLearner) -> Inference:
    """The most detailed modes with which questions about LOL, which joins them all, stay exact."""
    for table_rows in _TABLE_ROWS:
        inference = Inference(learner.tests.variables, learner.modes(table_rows))
        try:
            inference.circuit({ANYWHERE: True})
        except TooLargeError:
            continue
        break
    return inference


def _description(study: Study | None, system: System | None) -> str:
    if study is None:
        return "records" if system is None else f"records of {system.name}"
    return (
        f"{study.system.name}, {study.model} model, {study.shedding} shedding, {study.timeline.description}"
    )


def _checked_parent_count(count: int) -> int:
    if count > _MOST_PARENTS:
        raise TooLargeError(
            f"A bus with {count} parents needs a table of 2^{count} rows. Keep to {_MOST_PARENTS} parents at "
            "most: by default, all the units already act together through the reserve."
        )
    return count


def _refuse_shared_names(variables: Variables) -> None:
    counts = Counter([*variables.names, *variables.bus_nodes, LOL])
    if shared := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{listing(shared)} names both a component and another node. Rename the component.")


def _expert(variables: Variables, require: Edges, forbid: Edges, max_parents: int | None) -> Expert:
    required, forbidden = _edges(variables, "require", require), _edges(variables, "forbid", forbid)
    for bus, components in required.items():
        node = variables.bus_nodes[bus]
        if both := [variables.components[each] for each in components if each in forbidden.get(bus, ())]:
            raise InputError(
                f"The edge from {listing(both)} to {node} is required and forbidden. Choose one."
            )
        if _checked_parent_count(len(components)) > (max_parents or _MOST_PARENTS):
            raise InputError(f"{node} has {len(components)} required parents. Raise max_parents to match.")
    return Expert(required, forbidden, max_parents)


def _edges(variables: Variables, argument: str, edges: Edges) -> dict[int, list[int]]:
    """The components at the start of the edges, by the bus at their end."""
    found: dict[int, set[int]] = {}
    for edge in edges if isinstance(edges, Iterable) and not isinstance(edges, str) else [edges]:
        is_pair = isinstance(edge, tuple | list) and len(edge) == 2
        ends = [locate(variables, name) for name in edge] if is_pair else []
        if [is_component for is_component, _ in ends] != [True, False] or ends[1][1] == ANYWHERE:
            raise InputError(
                f"{argument} lists edges from a component to a bus, such as [('L9', 'B6')], not {edge!r}."
            )
        found.setdefault(ends[1][1], set()).add(ends[0][1])
    return {bus: sorted(found[bus]) for bus in sorted(found)}
