"""A store that is empty, as a cause. It is an event like an outage, but one that follows from the others."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.discretise import Facts
from bayesnet_rel.network.learning.from_records.independence import Sample
from bayesnet_rel.network.learning.from_records.search import fitted_table
from bayesnet_rel.network.learning.tying import tied
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.tables import Table
from opf_rel.states import pack, unpack
from sampling.results.weighted_states import Rows
from sampling.study import Study


def with_empty_stores(study: Study, facts: Facts, rows: Rows) -> tuple[Facts, Rows]:
    """With a further event for each store."""
    if (is_empty := study.empty_stores) is None:
        return facts, rows
    known, added, links = len(facts.components), is_empty.shape[1], facts.links
    assert links is not None
    facts = facts._replace(
        components=[*facts.components, *is_empty.columns],
        prior=np.r_[facts.prior, np.average(is_empty, axis=0, weights=rows.weight)],
        capacity_mw=np.pad(facts.capacity_mw, (0, added)),
        site=np.pad(facts.site, (0, added)),
        links=replace(links, unit=np.r_[links.unit, known : known + added]),
    )
    if regimes := facts.regimes:
        wider = ((0, 0), (0, added))
        factor, is_planned = (
            np.pad(regimes.factor, wider, constant_values=1),
            np.pad(regimes.is_planned, wider),
        )
        facts = facts._replace(regimes=regimes._replace(factor=factor, is_planned=is_planned))
    return facts, rows._replace(states=pack(np.c_[unpack(rows.states, known), is_empty.to_numpy(bool)]))


def with_emptying(parts: Parts, first: int) -> Parts:
    """Ties the events from `first` on to the reserve, and to the two before each: stores empty together."""
    variables, records = parts.inference.variables, parts.records
    events, reserve = range(first, len(variables.components)), variables.reserve_variable
    if not events:
        return parts
    down = csr_array(records.down[:, first:]).toarray()
    codes = np.c_[down, variables.states_in(reserve, records.down, records.hour)].astype(np.int8)
    sample = Sample(codes, [2] * len(events) + [variables.bands], records.weight, 1e-6 * records.weight**2)
    order, tables = np.argsort(-parts.prior[first:], kind="stable").tolist(), {}
    for place, own in enumerate(order):
        before = order[max(place - 2, 0) : place]
        parents = (reserve, *(first + each for each in before))
        tables[first + own] = Table(parents, fitted_table(sample, own, (len(events), *before)))
    variables, prior = tied(variables, parts.prior, tables)
    return parts._replace(inference=Inference(variables, parts.inference.modes), prior=prior)
