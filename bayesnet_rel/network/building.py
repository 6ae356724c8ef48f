"""`learn`: from a study or a table of records to a network."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.discretise import Facts, discretise
from bayesnet_rel.network.learning.expert import Edges, checked_parent_count, read_expert
from bayesnet_rel.network.learning.fitting import refitted
from bayesnet_rel.network.learning.from_records.columns import Reading
from bayesnet_rel.network.learning.from_records.dependence import with_dependence
from bayesnet_rel.network.learning.from_records.search import METHODS
from bayesnet_rel.network.learning.losses.calibration import calibrated
from bayesnet_rel.network.learning.sources import Source, read_source
from bayesnet_rel.network.learning.stores import with_emptying
from bayesnet_rel.network.learning.studies import origin_of
from bayesnet_rel.network.network import Network
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.simulation.exploring import affordable_draws, explore
from bayesnet_rel.network.structure.origin import Origin
from bayesnet_rel.network.structure.records import Records
from bayesnet_rel.network.structure.roots import conditioned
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
    target: str | None = None,
    columns: Mapping[str, str] | None = None,
    dependence: str | None = "score",
    further_states: int | None = None,
) -> Network:
    """Learn why load is lost, from a study, or from a DataFrame or CSV file shaped like `study.dataset()`.

    `structure` is "modes", the accurate one, or "layered": components, then buses with a full table over a
    few parents (up to 14 by default), then LOL. `require` and `forbid` list (component, bus node) edges, and
    `max_parents` caps each bus's parents. With records, `system` supplies the unavailabilities and the units'
    capacities; without it the priors are the records' frequencies. `target` names their column of losses,
    and `columns` says what any other is, such as {"season": "condition"}. `dependence` is how it is learnt
    which outages in records go together: by "score", by "mutual_information" tests alone, or None.

    For a study, about `further_states` more states are solved for the network's sake: each component out,
    the pairs that interact, and each bus's own losses. By default that is up to 4,000 for each component, as
    far as about four seconds of solving allow; none for a slow model, and none with `further_states=0`.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rbts"))
    >>> br.learn(study).causes(bus=6).index[0]
    'L9'
    >>> br.learn(study, forbid=[("L9", "B6")]).to_networkx().has_edge("L9", "B6")
    False
    """
    if structure not in ("modes", "layered"):
        raise unknown_name("structure", structure, ("modes", "layered"))
    if dependence not in (*METHODS, None):
        raise unknown_name("dependence", dependence, (*METHODS, None))
    if max_parents is not None:
        max_parents = checked_parent_count(whole_number("max_parents", max_parents))
    facts, records = read_source(source, system, Reading(target, columns))
    if not len(records):
        raise InputError("The study holds no states to learn from. Run it for longer.")
    variables = replace(discretise(facts, records), target=target or LOL)
    _refuse_shared_names(variables)
    expert = read_expert(variables, require, forbid, max_parents, has_records=bool(facts.observations))
    study = source if isinstance(source, Study) else None
    known, origin = system if study is None else study.system, origin_of(study) if study else None
    draws = _further_states(further_states, origin, facts, records, structure)
    if study and origin and draws:
        roots = conditioned(variables, facts.prior, merged=False)
        further, cuts = explore(origin, variables, roots, draws, study.seed)
        origin = replace(origin, cuts=cuts)
        if not _falls_short(further, study):
            records, variables = further, discretise(facts, further, is_explored=True)
            variables = replace(variables, usual_chance=variables.usual_chances(facts.prior))
    if not records.failed.any():
        warnings.warn(
            "No record loses load, so the network knows of no cause but a shortage of capacity. "
            "Draw more samples, or raise the load.",
            ReliabilityWarning,
            stacklevel=2,
        )
    about: dict[str, Any] = {
        "structure": structure,
        "description": _description(study, known),
        "assumptions": list(known.assumptions) if known else [],
        "expert": expert.as_names(variables),
    }
    if study and study.lolp.value:
        about["period_h"] = study.lole.value / study.lolp.value
    parts = Parts(Inference(variables, []), facts.prior, records, expert.required, about, origin)
    inference = refitted(parts, records, known)
    parts = parts._replace(inference=inference)
    if study:
        parts = with_emptying(parts, len(study.system.events))
    if study and study.lolp.value and structure == "modes":
        mean_shed_mw = study.edns.value / study.lolp.value
        parts = parts._replace(inference=calibrated(parts.inference, parts.prior, study.lolp, mean_shed_mw))
    if facts.observations:
        parts = with_dependence(parts, facts.observations, dependence, expert.tied, expert.untied)
    return Network(parts, study)


def _further_states(
    asked: object, origin: Origin | None, facts: Facts, records: Records, structure: str
) -> int:
    if asked is None:
        is_complete = not records.weight_sq.any() and records.weight.sum() > 1 - 1e-12
        return (
            affordable_draws(origin, facts.prior)
            if origin and structure == "modes" and not is_complete
            else 0
        )
    if (draws := whole_number("further_states", asked, least=0)) and not origin:
        raise InputError(
            "further_states needs a study whose model is at hand, and which has no storage. Leave it out."
        )
    return draws and max(draws, 100)


def _falls_short(explored: Records, study: Study) -> bool:
    """Whether the exploration missed losses that the study's own search found."""
    lolp, variance = explored.weight @ explored.failed, explored.weight_sq @ explored.failed
    return bool(lolp < 0.98 * study.lolp.value - 4 * np.hypot(np.sqrt(variance), study.lolp.stderr))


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
