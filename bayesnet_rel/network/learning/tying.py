"""Give components and added nodes tables over other variables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.structure.evidence import Evidence
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import state_probabilities
from bayesnet_rel.network.structure.tables import Table
from bayesnet_rel.network.structure.variables import Variables


def tied(variables: Variables, prior: Floats, tables: Mapping[int, Table]) -> tuple[Variables, Floats]:
    """These tables, in place of whatever their variables had. `prior` then holds the marginals."""
    components = [each for each in tables if each < len(prior)]
    if variables.known_regimes:
        regimes, is_set = variables.known_regimes, np.isin(variables.links.unit, components)
        regimes = regimes._replace(
            factor=np.where(is_set, 1.0, regimes.factor), is_planned=regimes.is_planned & ~is_set
        )
        variables = replace(variables, known_regimes=regimes)
    tables = {**variables.tables, **tables}
    rough = {
        each: table.values.reshape(-1, table.values.shape[-1]).mean(axis=0) for each, table in tables.items()
    }
    variables, prior = _based(variables, prior, tables, rough)
    if not any(table.parents for table in tables.values()):
        return variables, prior
    down, share = Inference(variables, []).marginals(Evidence(), prior)
    for each, table in tables.items():
        if context := variables.context(each):
            marginal = np.bincount(context.state, share, len(context.states))
        else:
            marginal = state_probabilities(variables, down[None], each)[1][0]
        if table.parents and (marginal > 0)[rough[each] > 0].all():
            rough[each] = marginal
    return _based(variables, prior, tables, rough)


def _based(
    variables: Variables, prior: Floats, tables: Mapping[int, Table], bases: Mapping[int, Floats]
) -> tuple[Variables, Floats]:
    """Each added node divides every situation in turn, so the last one's states vary fastest."""
    prior, added = prior.copy(), sorted(each for each in tables if each >= len(prior))
    share = variables.load.probability.reshape(
        -1, np.prod([len(bases[each]) for each in added], dtype=int)
    ).sum(axis=1)
    for each in added:
        share = np.kron(share, bases[each])
    for each in tables.keys() - added:
        prior[state_probabilities(variables, prior[None], each)[0]] = bases[each][1:]
    kept = {
        each: table._replace(base=bases[each])
        for each, table in sorted(tables.items())
        if table.parents or each in added
    }
    return replace(variables, tables=kept, load=replace(variables.load, probability=share)), prior
