"""Learn which outages go together, and with which conditions, and tie them in the network."""

from collections.abc import Sequence

import numpy as np

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.from_records.columns import Observations
from bayesnet_rel.network.learning.from_records.independence import MISSING, Sample
from bayesnet_rel.network.learning.from_records.search import (
    Edge,
    Parents,
    Rules,
    fitted_table,
    learn_parents,
)
from bayesnet_rel.network.learning.tying import tied
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, component_states
from bayesnet_rel.network.structure.records import Records
from bayesnet_rel.network.structure.tables import Table
from bayesnet_rel.network.structure.variables import Variables
from cases.errors import counted, listing, warn


def with_dependence(
    parts: Parts, seen: Observations, method: str | None, required: Sequence[Edge], forbidden: Sequence[Edge]
) -> Parts:
    """The network of independent outages that `parts` is, with the tables that the records call for."""
    variables, records = parts.inference.variables, parts.records
    known = [(variables.names.index(a), variables.names.index(b)) for a, b in seen.known_edges]
    rules = rules_for(variables, [*required, *(edge for edge in known if edge not in forbidden)], forbidden)
    whole = sample_of(variables, records, seen.is_series)
    # Only what was observed may prove an edge. Rows with loss alone would prove many.
    method = None if records.failed.all() else method
    parents = learn_parents(_observed(variables, seen) or whole, method, rules)
    notes = [*parts.about["assumptions"], *seen.notes]
    about = {**parts.about, "assumptions": notes, "dependence": method, "is_series": seen.is_series}
    return with_families(parts._replace(about=about), whole, parents, rules)


def rules_for(variables: Variables, required: Sequence[Edge], forbidden: Sequence[Edge]) -> Rules:
    return Rules(range(len(variables.components), len(variables.names)), required, forbidden)


def with_families(parts: Parts, sample: Sample, parents: Parents, rules: Rules) -> Parts:
    """If LOL cannot be inferred with all the edges, the weakest go."""
    inference, dropped = parts.inference, 0
    while parents:
        causes = {each for own in parents.values() for each in own if each < len(parts.prior)}
        families = dict.fromkeys(causes - inference.variables.tables.keys(), ()) | parents
        tables = {child: Table(own, fitted_table(sample, child, own)) for child, own in families.items()}
        try:
            variables, prior = tied(inference.variables, parts.prior, tables)
            parts = parts._replace(inference=_answerable(Inference(variables, inference.modes)), prior=prior)
            break
        except TooLargeError:
            edges = [
                (each, child)
                for child in parents
                for each in parents[child]
                if (each, child) not in rules.required
            ]
            if not edges:
                raise
            weakest = sorted(edges, key=lambda edge: sample.test(*edge)[0])[: len(edges) // 3 + 1]
            kept = {
                child: tuple(p for p in own if (p, child) not in weakest) for child, own in parents.items()
            }
            parents, dropped = {child: own for child, own in kept.items() if own}, dropped + len(weakest)
    if dropped:
        warn(
            f"The outages depend on each other too widely for exact answers, so the weakest "
            f"{counted(dropped, 'edge')} were left out. A column for the common cause, such as the weather, "
            "helps."
        )
    if not parents:
        return parts
    names = listing(inference.variables.names[child] for child in parents)
    note = f"Outages of {names} depend on other nodes, as often as in the records."
    return parts._replace(about={**parts.about, "assumptions": [*parts.about["assumptions"], note]})


def _answerable(inference: Inference) -> Inference:
    for bus in (ANYWHERE, *range(len(inference.variables.buses))):
        inference.tied_circuit(Evidence(lost={bus: True}))
    return inference


def sample_of(variables: Variables, records: Records, is_series: bool) -> Sample:
    """A column for each variable. Those that are not roots, and the partial states, stay at 0."""
    codes = np.zeros((len(records), len(variables.names)), dtype=np.int8, order="F")
    for component in np.unique(variables.links.unit).tolist():
        codes[:, component] = component_states(records, variables, component)
    for variable, context in enumerate(variables.contexts, variables.load_variable):
        codes[:, variable] = context.state[records.hour]
    return Sample.of(codes, _counts(variables), records.weight, records.weight_sq, is_series)


def _observed(variables: Variables, seen: Observations) -> Sample | None:
    """As `sample_of`, but with the empty cells left empty; None if there are none."""
    columns = seen.down | {name: codes for name, (codes, _) in seen.conditions.items()}
    if not any((codes == MISSING).any() for codes in columns.values()):
        return None
    codes = np.zeros((len(seen.weight), len(variables.names)), dtype=np.int8, order="F")
    for variable, name in enumerate(variables.names):
        codes[:, variable] = columns.get(name, 0)
    for unit, states in variables.links.partial_states.items():
        bits = codes[:, [*reversed(states), unit]]
        codes[:, unit] = np.where(
            (bits == MISSING).any(axis=1), MISSING, (bits * np.arange(1, len(states) + 2)).max(axis=1)
        )
        codes[:, states] = 0
    assert seen.load is not None
    codes[:, variables.load_variable] = np.searchsorted(variables.load.edges, seen.load)
    return Sample.of(codes, _counts(variables), seen.share, seen.share_sq, seen.is_series)


def _counts(variables: Variables) -> list[int]:
    return [len(variables.states(each)) for each in range(len(variables.names))]
