"""A store that is empty, as a cause. It is an event like an outage, but one that follows from the others."""

from dataclasses import replace

import numpy as np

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

_MOST_OUTAGES, _LEAST_RISE = 3, 0.03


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
    """Ties the events from `first` on to the reserve, and to the outages of the grid that tell most of them.

    Each is also tied to the two before it, as stores empty together.
    """
    variables, records = parts.inference.variables, parts.records
    if not (variables := replace(variables, stores=len(variables.components) - first)).stores:
        return parts
    reserve, down = variables.reserve_variable, records.down.astype(float)
    in_grid = (variables.reserve.steps == 0) & ~variables.is_emptiness
    order, tables = (first + np.argsort(-parts.prior[first:], kind="stable")).tolist(), {}
    for place, event in enumerate(order):
        is_empty = records.is_down(event)
        share = np.nan_to_num(records.shares(down, is_empty)[0])
        rise = (share - records.weight @ down / records.weight.sum()) * in_grid
        outages = [each for each in np.argsort(-rise)[:_MOST_OUTAGES].tolist() if rise[each] > _LEAST_RISE]
        parents = (reserve, *outages, *order[max(place - 2, 0) : place])
        codes = np.array(
            [variables.states_in(each, records.down, records.hour) for each in (*parents, event)]
        )
        counts = variables.state_counts[[*parents, event]].tolist()
        sample = Sample(codes.T.astype(np.int8), counts, records.weight, 1e-6 * records.weight**2)
        tables[event] = Table(parents, fitted_table(sample, len(parents), tuple(range(len(parents)))))
    variables, prior = tied(variables, parts.prior, tables)
    return parts._replace(inference=Inference(variables, parts.inference.modes), prior=prior)
