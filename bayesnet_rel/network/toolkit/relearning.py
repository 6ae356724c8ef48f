"""Learn again from a network's own records: with an expert's edges, or from resamples, to see what stays."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesnet_rel.network.answers.graph import bus_parents
from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.expert import Edges, read_expert
from bayesnet_rel.network.learning.fitting import expert_of, refitted
from bayesnet_rel.network.learning.from_records.dependence import rules_for, sample_of, with_families
from bayesnet_rel.network.learning.from_records.search import learn_parents
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.records import Records
from bayesnet_rel.network.structure.trees import thresholds
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

_BLOCKS = 200  # of time, which a series is resampled in


def with_edges(parts: Parts, require: Edges, forbid: Edges) -> Parts:
    """Earlier constraints stay, unless these reverse them."""
    variables, has_records = parts.inference.variables, "dependence" in parts.about
    new = read_expert(variables, require, forbid, None, has_records=has_records)
    ours, earlier = new.as_names(variables), parts.about.get("expert", {})
    constraints = {
        "require": [edge for edge in earlier.get("require", ()) if edge not in ours["forbid"]]
        + ours["require"],
        "forbid": [edge for edge in earlier.get("forbid", ()) if edge not in ours["require"]]
        + ours["forbid"],
        "max_parents": earlier.get("max_parents"),
    }
    parts = parts._replace(about={**parts.about, "expert": constraints})
    expert = expert_of(parts)
    if new.required or new.forbidden:
        parts = parts._replace(inference=refitted(parts, parts.records), required=expert.required)
    parents = {child: set(table.parents) for child, table in variables.tables.items()}
    for parent, child in new.untied:
        parents.get(child, set()).discard(parent)
    for parent, child in new.tied:
        ancestors = [parent]
        for each in ancestors:
            ancestors += parents.get(each, set()).difference(ancestors)
        if child in ancestors:
            raise InputError(
                f"{variables.names[parent]} already depends on {variables.names[child]}. Forbid that edge "
                "too."
            )
        parents.setdefault(child, set()).add(parent)
    if changed := {child: tuple(sorted(parents.get(child, ()))) for _, child in [*new.tied, *new.untied]}:
        sample = sample_of(variables, parts.records, parts.about["is_series"])
        parts = with_families(parts, sample, changed, rules_for(variables, expert.tied, expert.untied))
    return parts


def edge_table(parts: Parts, graph: "nx.DiGraph", resamples: int, rng: np.random.Generator) -> pd.DataFrame:
    """The edges that the records chose; not those that the case fixes, such as unit to reserve."""
    expert, times = expert_of(parts), Counter[frozenset[str]]()
    for _ in range(resamples):
        records = _resampled(parts.records, parts.about.get("is_series", False), rng)
        edges = _loss_edges(parts, refitted(parts, records, is_rough=True))
        if method := parts.about.get("dependence"):
            variables = parts.inference.variables
            sample = sample_of(variables, records, parts.about["is_series"])
            found = learn_parents(sample, method, rules_for(variables, expert.tied, expert.untied))
            edges += [
                (variables.names[each], variables.names[child]) for child in found for each in found[child]
            ]
        times.update(set(map(frozenset, edges)))
    names, tables = parts.inference.variables.names, parts.inference.variables.tables
    edges = [(names[each], names[child]) for child in tables for each in tables[child].parents]
    rows = [
        (*edge, graph.edges[edge]["mutual_information"], times[frozenset(edge)] / (resamples or np.nan))
        for edge in [*edges, *_loss_edges(parts, parts.inference)]
    ]
    table = pd.DataFrame(rows, columns=["parent", "child", "mutual_information", "stability"])
    return table.sort_values("mutual_information", ascending=False, kind="stable").set_index(
        ["parent", "child"]
    )


def _loss_edges(parts: Parts, inference: Inference) -> list[tuple[str, str]]:
    variables, parents = inference.variables, bus_parents(inference.modes, parts.required)
    if not len(variables.buses):
        return [
            (variables.names[each], LOL) for each in thresholds(*(mode.occurs for mode in inference.modes))
        ]
    return [(variables.names[each], variables.bus_nodes[bus]) for bus in parents for each in parents[bus]]


def _resampled(records: Records, is_series: bool, rng: np.random.Generator) -> Records:
    """The Poisson bootstrap: each draw behind a row, or each block of a series, is taken 0 or more times."""
    if is_series:
        times = rng.poisson(size=_BLOCKS)[np.arange(len(records)) * _BLOCKS // len(records)].astype(float)
    else:
        draws = np.divide(
            records.weight**2,
            records.weight_sq,
            out=np.full(len(records), np.inf),
            where=records.weight_sq > 0,
        )
        times = np.where(np.isfinite(draws), rng.poisson(draws.clip(1, 1e12)) / draws.clip(1, 1e12), 1.0)
    records = replace(records, weight=records.weight * times, weight_sq=records.weight_sq * times)
    return records.take(np.flatnonzero(records.weight))
