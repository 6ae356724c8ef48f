"""Cut capacity out and load into a few states each, where the records say that it matters."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack
from scipy.special import xlogy

from bayesnet_rel.network.learning.from_records.columns import Observations
from bayesnet_rel.network.structure.links import Links
from bayesnet_rel.network.structure.records import Floats, Ints, Records, column_rows
from bayesnet_rel.network.structure.situations import Context, Regimes
from bayesnet_rel.network.structure.variables import Load, Plant, Reserve, Variables

_TOLERANCE_MW = 1e-4
_MOST_EXACT_STEPS, _ROUNDED_STEPS = 4096, 1024
_MOST_SHORTAGE_BANDS, _MOST_RESERVE_BANDS = 12, 6
_LEAST_BAND_GAIN = 2e-3  # nats for each loss
_BUSES_THAT_PLACE_BANDS = 40
_CUTTING_EVENTS = 3
_MOST_LEVELS, _MOST_OUTPUT_LEVELS = 10, 6
_MOST_PLANT_UNITS, _MOST_PLANT_EDGES = 8, 7


class Output(NamedTuple):
    """A kind of variable generation."""

    name: str
    share: Floats  # of its capacity, by hour


class Facts(NamedTuple):
    """What is known before any record is read."""

    components: list[str]
    prior: Floats
    buses: pd.Index
    capacity_mw: Floats  # by component; 0 for a branch, and wherever it is unknown
    site: Ints  # by component: the position of a unit's bus
    load_factor: Floats  # by hour, as are the next two
    margin_mw: Floats
    hour_probability: Floats
    links: Links | None = None
    outputs: Sequence[Output] = ()
    contexts: Sequence[Context] = ()
    regimes: Regimes | None = None
    observations: Observations | None = None  # of a user's own records


def discretise(facts: Facts, records: Records, *, is_explored: bool = False) -> Variables:
    load = Load(
        facts.load_factor, facts.hour_probability, _edges(facts.load_factor, facts, records, _MOST_LEVELS)
    )
    outputs = [
        Context.of_levels(name, "generation", share, _edges(share, facts, records, _MOST_OUTPUT_LEVELS))
        for name, share in facts.outputs
    ]
    reserve, contexts = _reserve(facts, records, is_explored), [*outputs, *facts.contexts]
    return Variables(
        facts.components, facts.buses, _plants(facts), reserve, load, contexts, facts.links, facts.regimes
    )


def _plants(facts: Facts) -> list[Plant]:
    units = np.flatnonzero(facts.capacity_mw > 0)
    plants = []
    for site, group in itertools.groupby(sorted(units.tolist(), key=facts.site.item), key=facts.site.item):
        members = list(group)
        parts = np.array_split(members, math.ceil(len(members) / _MOST_PLANT_UNITS))
        for number, part in enumerate(parts, start=1):
            if len(part) > 1:
                name = f"Plant {facts.buses[site]}" + (f" ({number})" if len(parts) > 1 else "")
                unit_mw = facts.capacity_mw[part].tolist()
                plants.append(Plant(name, part.tolist(), unit_mw, _plant_edges(unit_mw)))
    return plants


def _plant_edges(unit_mw: list[float]) -> list[float]:
    """Just under the MW of one unit, of two, and of all."""
    sums = np.unique(np.round([*unit_mw, *map(sum, itertools.combinations(unit_mw, 2)), sum(unit_mw)], 6))
    kept = np.unique(np.linspace(0, len(sums) - 1, _MOST_PLANT_EDGES).round().astype(int))
    return (sums[kept] * (1 - 1e-5)).tolist()


def _edges(value: Floats, facts: Facts, records: Records, most: int) -> Floats:
    """Of levels that each hold a like share of hours and losses together: narrow where loss happens."""
    values, of_hour = np.unique(value, return_inverse=True)
    last_of_level = np.arange(len(values) - 1)
    if len(values) > most:
        losses = np.bincount(of_hour[records.hour], records.weight * records.failed, len(values))
        mass = np.cumsum(np.bincount(of_hour, facts.hour_probability) + losses / (losses.sum() or 1))
        cuts = np.searchsorted(mass, mass[-1] * np.arange(1, most) / most)
        last_of_level = np.unique(cuts.clip(max=len(values) - 2))
    edges = (values[last_of_level] + values[last_of_level + 1]) / 2
    return np.where(edges < values[last_of_level + 1], edges, values[last_of_level])


def _reserve(facts: Facts, records: Records, is_explored: bool) -> Reserve:
    capacity_mw = facts.capacity_mw
    if not capacity_mw.any():
        return Reserve(np.zeros(len(capacity_mw), np.int64), 1.0, 0 * facts.margin_mw, np.zeros(0), 0)
    out = facts.links.out(records.down) if facts.links else records.down
    shortfall_mw = out @ capacity_mw - facts.margin_mw[records.hour]
    span_mw = max(facts.margin_mw.max() + _deep_shortfall_mw(shortfall_mw, records.weight), 0)
    step_mw = np.gcd.reduce(np.round(capacity_mw * 1000).astype(np.int64)) / 1000
    if not 0 <= span_mw < _MOST_EXACT_STEPS * step_mw:
        step_mw = max(span_mw / _ROUNDED_STEPS, 1e-3)
    steps = np.round(capacity_mw / step_mw).astype(np.int64)
    rounded_away_mw = facts.prior @ (capacity_mw - steps * step_mw)
    # To a grid that floats hold exactly, so that a tie with an edge falls the same way everywhere.
    margin = np.round((facts.margin_mw - rounded_away_mw + _TOLERANCE_MW) / step_mw * 2**24) / 2**24
    top = math.ceil(span_mw / step_mw) + 2
    shortfall = np.ceil(np.minimum(out @ steps, top) - margin[records.hour]).astype(np.int64)
    labels = _band_labels(records)
    edges = [0]
    for side, bands in ((shortfall > 0, _MOST_SHORTAGE_BANDS), (shortfall <= 0, _MOST_RESERVE_BANDS)):
        edges += _informative_edges(shortfall[side], labels[side], records.weight[side], bands - 1)
    if is_explored:  # a line that cuts capacity off moves the shortfall at which load is lost
        by_event, is_local = out.tocsc(), records.failed & (shortfall <= 0)
        share = ((records.weight * is_local) @ out) / facts.prior.clip(min=1e-300) * (steps == 0)
        for event in np.argsort(-share, kind="stable")[:_CUTTING_EVENTS]:
            rows = column_rows(by_event, event)
            rows = rows[shortfall[rows] <= 0]
            if share[event] > 1.5 * (records.weight @ is_local):
                edges += _informative_edges(
                    shortfall[rows], labels[rows][:, :1], records.weight[rows], 2, 0.15
                )
    return Reserve(steps, float(step_mw), margin, np.unique(edges).astype(float), top)


def _deep_shortfall_mw(shortfall_mw: Floats, weight: Floats) -> float:
    """The shortfall beyond which lies a thousandth of the expected shortfall."""
    order = np.flatnonzero(shortfall_mw > 0)
    order = order[np.argsort(shortfall_mw[order])]
    mass = np.cumsum(weight[order] * shortfall_mw[order])
    return float(shortfall_mw[order[np.searchsorted(mass, 0.999 * mass[-1])]]) if len(order) else 0.0


def _band_labels(records: Records) -> csr_array:
    """Loss anywhere, and at the buses that are lost most often."""
    leading = np.argsort(-(records.weight @ records.lost), kind="stable")[:_BUSES_THAT_PLACE_BANDS]
    return hstack([csr_array(records.failed[:, None].astype(float)), records.lost[:, leading]], format="csr")


def _informative_edges(
    shortfall: Ints, labels: csr_array, weight: Floats, most: int, least_gain: float = _LEAST_BAND_GAIN
) -> list[int]:
    """Add, one at a time, the edge that tells most about the labels."""
    values, of_row = np.unique(shortfall, return_inverse=True)
    by_value = csr_array((weight, (of_row, np.arange(len(weight)))), shape=(len(values), len(weight)))
    lost = np.vstack([np.zeros(labels.shape[1]), np.cumsum((by_value @ labels).toarray(), axis=0)])
    mass = np.r_[0, np.cumsum(by_value.sum(axis=1))][:, None]
    if not lost[-1, 0]:
        return []
    # Between counting each loss alike, which neglects the rarer buses, and counting each bus alike.
    worth = 1 / np.sqrt(lost[-1].clip(min=1e-3 * lost[-1, 0])) / np.sqrt(lost[-1, 0])

    def fit(start: Ints, stop: Ints) -> Floats:
        total, yes = mass[stop] - mass[start], lost[stop] - lost[start]
        share = (yes / total.clip(min=1e-300)).clip(0, 1 - 1e-16)
        return (xlogy(yes * (share > 0), share) + (total - yes) * np.log1p(-share)) @ worth

    bounds, cuts = np.array([0, len(values)]), np.arange(1, len(values))
    for _ in range(min(most, len(cuts))):
        after = np.searchsorted(bounds, cuts, side="right")
        start, stop = bounds[after - 1], bounds[after]
        gain = fit(start, cuts) + fit(cuts, stop) - fit(start, stop)
        if gain.max() < least_gain:
            break
        bounds = np.union1d(bounds, cuts[gain.argmax()])
    return values[bounds[1:-1] - 1].tolist()
