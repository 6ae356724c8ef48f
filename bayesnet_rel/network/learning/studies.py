"""What a study knows before any state is read, and its states as records."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.learning.discretise import Facts, Output
from bayesnet_rel.network.learning.stores import with_empty_stores
from bayesnet_rel.network.structure.links import Links
from bayesnet_rel.network.structure.origin import Origin
from bayesnet_rel.network.structure.records import Floats, Ints, Records, packed_records
from bayesnet_rel.network.structure.situations import LOAD, Context, Regimes
from cases.errors import InputError
from cases.grid.system import System
from cases.grid.technology import technologies
from cases.uncertainty import Uncertainty
from opf_rel.registry import MODELS
from opf_rel.states import words_for
from sampling.results.weighted_states import Rows
from sampling.study import Study

_MOST_GROUPS = 60  # of regimes; a year of weekly maintenance plans fits


def from_study(study: Study) -> tuple[Facts, Records]:
    if study.rows is None:
        raise InputError(
            f"A {study.method} study holds indices but no states, so there is nothing to learn the causes "
            'from. Use assess(..., method="importance").'
        )
    system, uncertainty = study.system, study.uncertainty
    situations, events = uncertainty.situations, system.events
    factor = situations.load_mw(system) / (system.arrays.pd_mw.clip(min=0).sum() or 1)
    facts = system_facts(system, factor, situations.margin_mw(system), uncertainty.share)
    rows = study.rows

    # A unit with a profile counts with the capacity that it has in the hours of loss.
    stress = np.bincount(rows.hour, rows.weight * rows.is_lost, len(factor)) + 1e-300 * uncertainty.share
    units = events.of_kind("unit", "partial")
    usual = np.average(situations.unit_factors, axis=0, weights=stress / stress.max())
    facts.capacity_mw[units] *= usual[situations.unit_column[events.row[units]]]
    regimes = None if uncertainty.is_plain else _regimes(uncertainty, facts.prior, stress)
    contexts = [*_conditions(uncertainty), *_maintenance(uncertainty)]
    taken = {*facts.components, *(context.name for context in contexts), LOAD}
    outputs = [
        each._replace(name=each.name + " output" * (each.name in taken)) for each in _outputs(uncertainty)
    ]
    facts = facts._replace(outputs=outputs, contexts=contexts, regimes=regimes)
    facts, rows = with_empty_stores(study, facts, rows)
    return facts, as_records(rows, facts.links)


def origin_of(study: Study) -> Origin | None:
    """None where a state's loss depends on the hours before it, or a saved study lacks its user's model."""
    system, recipe = study.system, study._recipe
    if study.method == "sequential" and (len(system.storage) or len(system.demand_response)):
        return None
    try:
        model = study._tools()[1]
    except InputError:
        if recipe.model_settings is None:
            return None
        model = MODELS[recipe.model](system, **recipe.model_settings)
    return Origin(model, study.timeline, np.zeros((0, words_for(len(system.events))), dtype=np.uint64))


def as_records(rows: Rows, links: Links | None) -> Records:
    assert links is not None
    parts = rows.shed_mw.data, rows.shed_mw.indices, rows.shed_mw.indptr
    shed_mw = csr_array(parts, shape=(len(rows.weight), rows.shed_mw.shape[1] + 1))
    records = packed_records(rows.states, len(links.unit), shed_mw, rows.hour, rows.weight, rows.weight_sq)
    return Records(
        links.deepest(records.down), records.shed_mw, records.hour, records.weight, records.weight_sq
    )


def system_facts(system: System, factor: Floats, margin_mw: Floats, probability: Floats) -> Facts:
    events, pmax_mw = system.events, system.arrays.pmax_mw.clip(min=0)
    partial, units = events.of_kind("partial"), events.of_kind("unit", "partial")
    unit, low_mw = events.row[partial], events.partial_states["available_mw"].to_numpy(float)
    capacity_mw, site = np.pad(pmax_mw, (0, len(events) - len(pmax_mw))), np.zeros(len(events), np.int64)
    np.minimum.at(capacity_mw, unit, low_mw)
    capacity_mw[partial] = np.where(np.diff(unit, append=-1), pmax_mw[unit], np.roll(low_mw, -1)) - low_mw
    site[units] = system.arrays.unit_bus[events.row[units]]
    cause, effect = (each.astype(np.int64) for each in events.takes_out.nonzero())
    return Facts(
        components=list(events.names),
        prior=np.r_[events.unavailability, events.partial_states["probability"].to_numpy(float)],
        buses=system.buses.index,
        capacity_mw=capacity_mw,
        site=site,
        load_factor=factor,
        margin_mw=margin_mw,
        hour_probability=probability,
        links=Links(np.r_[: events.components, unit], cause[cause != effect], effect[cause != effect]),
    )


def _regimes(uncertainty: Uncertainty, prior: Floats, stress: Floats) -> Regimes:
    """This also puts, in `prior`, the mean of a component's hourly unavailability where it has one."""
    system, components = uncertainty.system, uncertainty.events.components
    _, example, regime = np.unique(uncertainty.regime, return_index=True, return_inverse=True)
    hour, factor = uncertainty.hour_of(example), np.ones((len(example), len(prior)))
    is_planned = np.zeros(factor.shape, dtype=bool)
    for condition, state in zip(uncertainty.conditions, uncertainty.states_of(example).T, strict=True):
        factor[:, :components] *= condition.outage_factor[state]
    profiles = system.hourly_unavailability
    for event, name in enumerate(uncertainty.events.outage_profile):
        if name:
            hourly = profiles[name].to_numpy(float)
            prior[event], is_planned[:, event] = hourly.mean(), hourly[hour] == 1
            factor[:, event] *= hourly[hour] / prior[event] if prior[event] else 1.0
    for plan in _maintenance(uncertainty):
        is_planned[:, plan.affects[0]] |= plan.state[example] == 1
    mass = sum(np.bincount(regime, each) / each.sum() for each in (stress, uncertainty.share))
    chances = uncertainty.probabilities[uncertainty.regime[example]]
    return Regimes(regime, factor, is_planned, _groups(np.sqrt(chances), np.asarray(mass)))


def _groups(features: Floats, mass: Floats) -> Ints:
    """Split the group that is least alike, by the event on which it differs most, until there are enough."""
    if len(mass) <= _MOST_GROUPS:
        return np.arange(len(mass))

    def halved(members: Ints) -> tuple[float, Ints]:
        offsets = features[members] - np.average(features[members], axis=0, weights=mass[members])
        spread = mass[members] @ offsets**2
        moved = members[offsets[:, spread.argmax()] > 0]
        return float(spread.sum()) * (0 < len(moved) < len(members)), moved

    group = np.zeros(len(mass), dtype=np.int64)
    splits = {0: halved(np.arange(len(mass)))}
    while len(splits) < _MOST_GROUPS and splits[worst := max(splits, key=lambda each: splits[each][0])][0]:
        group[splits[worst][1]] = len(splits)
        splits |= {each: halved(np.flatnonzero(group == each)) for each in (worst, len(splits))}
    return group


def _conditions(uncertainty: Uncertainty) -> Iterator[Context]:
    states = uncertainty.states_of(np.arange(len(uncertainty.share)))
    for condition, state in zip(uncertainty.conditions, states.T, strict=True):
        affects = np.flatnonzero(np.ptp(condition.outage_factor, axis=0)).tolist()
        moves_load = bool(np.ptp(condition.load_factor))
        yield Context(condition.name, "condition", condition.states, state, (), (), affects, moves_load)


def _maintenance(uncertainty: Uncertainty) -> Iterator[Context]:
    hour = uncertainty.timeline.hour_of_year[uncertainty.hour_of(np.arange(len(uncertainty.share)))]
    for name, plans in uncertainty.system.maintenance.groupby("name", sort=False):
        since = hour[:, None] - plans["start_hour"].to_numpy()
        is_on = ((since >= 0) & (since < plans["hours"].to_numpy())).any(axis=1).astype(np.int8)
        affects = [uncertainty.events.names.index(name)]
        yield Context(f"{name} maintenance", "maintenance", ("no", "yes"), is_on, affects=affects)


def _outputs(uncertainty: Uncertainty) -> Iterator[Output]:
    """What each kind of unit with a profile can give, as a share of its capacity."""
    situations, units = uncertainty.situations, uncertainty.system.generators
    if not situations.unit_column.any():
        return
    by_profile = technologies(pd.DataFrame({"type": units["profile"]})).replace("", "variable generation")
    kinds = technologies(units).where(lambda kind: kind != "", by_profile).to_numpy()
    pmax_mw = uncertainty.system.arrays.pmax_mw.clip(min=0) * (situations.unit_column > 0)
    for kind in dict.fromkeys(kinds[pmax_mw > 0]):
        mw = np.bincount(situations.unit_column, pmax_mw * (kinds == kind), situations.unit_factors.shape[1])
        if np.ptp(share := (situations.unit_factors @ mw / mw.sum()).round(12)):
            yield Output(kind, share)
