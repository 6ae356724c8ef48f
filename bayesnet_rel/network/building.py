"""`learn`: from a study or a table of records to a network."""

import warnings
from collections import Counter

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.calibration import calibrated
from bayesnet_rel.network.learning.discretise import discretise
from bayesnet_rel.network.learning.expert import Edges, checked_parent_count, read_expert
from bayesnet_rel.network.learning.growing import Tests
from bayesnet_rel.network.learning.layered import layered_modes
from bayesnet_rel.network.learning.modes import ModeLearner
from bayesnet_rel.network.learning.neighbours import near_components
from bayesnet_rel.network.learning.sources import Source, read_source
from bayesnet_rel.network.learning.unexplored import completed
from bayesnet_rel.network.network import Network
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.variables import LOL, Variables
from cases.errors import InputError, ReliabilityWarning, listing, unknown_name, whole_number
from cases.grid.system import System
from sampling.study import Study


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
        max_parents = checked_parent_count(whole_number("max_parents", max_parents))
    facts, records = read_source(source, system)
    if not len(records):
        raise InputError("The study holds no states to learn from. Run it for longer.")
    variables = discretise(facts, records)
    _refuse_shared_names(variables)
    expert = read_expert(variables, require, forbid, max_parents)
    if not records.failed.any():
        warnings.warn(
            "No record loses load, so the network knows of no cause but a shortage of capacity. "
            "Draw more samples, or raise the load.",
            ReliabilityWarning,
            stacklevel=2,
        )
    study = source if isinstance(source, Study) else None
    known = system if study is None else study.system
    tests = Tests(variables, completed(records, variables, facts.prior))
    if structure == "layered":
        inference = Inference(variables, layered_modes(tests, expert))
    else:
        inference = ModeLearner(
            tests, expert, facts.prior, near_components(known, variables)
        ).tractable_modes()
        if study and study.lolp.value:
            inference = calibrated(inference, facts.prior, study.lolp, study.edns.value / study.lolp.value)
    about = {
        "structure": structure,
        "description": _description(study, known),
        "assumptions": list(known.assumptions) if known else [],
    }
    return Network(Parts(inference, facts.prior, records, expert.required, about), study)


def _description(study: Study | None, system: System | None) -> str:
    if study is None:
        return "records" if system is None else f"records of {system.name}"
    return (
        f"{study.system.name}, {study.model} model, {study.shedding} shedding, {study.timeline.description}"
    )


def _refuse_shared_names(variables: Variables) -> None:
    counts = Counter([*variables.names, *variables.bus_nodes, LOL])
    if shared := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{listing(shared)} names both a component and another node. Rename the component.")
