"""From the columns of a user's records to what the learners take."""

import numpy as np
from scipy.sparse import csr_array

from bayesnet_rel.network.learning.discretise import Facts
from bayesnet_rel.network.learning.from_records.columns import Observations
from bayesnet_rel.network.learning.from_records.independence import MISSING, Codes, Sample
from bayesnet_rel.network.learning.from_records.missing import filled
from bayesnet_rel.network.learning.studies import system_facts
from bayesnet_rel.network.structure.records import Floats, Ints, Records, packed_records
from bayesnet_rel.network.structure.situations import Context
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import counted, listing, warn
from cases.grid.system import System
from cases.hours.conditions import conditions_of
from opf_rel.states import words_for
from sampling.states.streams import stream


def from_observations(seen: Observations, system: System | None) -> tuple[Facts, Records]:
    columns = _without_gaps(seen)
    components = list(seen.down) if system is None else list(system.events.names)
    buses, rows = seen.buses if system is None else system.buses.index, len(seen.weight)
    states, nothing = np.zeros((rows, words_for(len(components))), dtype=np.uint64), np.zeros(rows, np.int8)
    for position, name in enumerate(components):
        states[:, position // 64] |= columns.get(name, nothing).astype(np.uint64) << np.uint64(position % 64)
    lost = [columns.get(f"B{label}", nothing) > 0 for label in buses]
    is_unnamed = (columns.get(LOL, nothing) > 0) & ~np.any(lost, axis=0)
    shed_mw = csr_array(np.column_stack([*lost, is_unnamed])) * np.nan
    load = _load(seen, np.diff(shed_mw.indptr) > 0)
    hour, first = _situations([load, *(columns[name] for name in seen.conditions)])
    records = packed_records(states, len(components), shed_mw, hour, seen.share, seen.share_sq)

    # Half a sample, for a state that was never seen: its prior is small, but it is not impossible.
    unseen, times = 0.5 / (1 / seen.share_sq.sum() + 1), records.down.sum(axis=0)
    frequency = records.weight @ records.down / records.weight.sum()
    frequency = np.select([times == 0, times == len(records)], [unseen, 1 - unseen], frequency)
    factor, probability = load[first], np.bincount(hour, seen.share).astype(float)
    contexts = [
        Context(name, "column", names, columns[name][first].astype(np.int64))
        for name, (_, names) in seen.conditions.items()
    ]
    if system is None:
        zeros = np.zeros(len(components))
        facts = Facts(
            components, frequency, buses, zeros, zeros.astype(np.int64), factor, 0 * factor, probability
        )
    else:
        margin_mw = system.arrays.pmax_mw.sum() - factor * system.arrays.pd_mw.sum()
        facts = system_facts(system, factor, margin_mw, probability)
        assert facts.links is not None
        records = Records(
            facts.links.deepest(records.down),
            records.shed_mw,
            records.hour,
            records.weight,
            records.weight_sq,
        )
        if seen.load is None:  # the records may be of a lighter load than the case's
            out_mw = facts.links.out(records.down) @ facts.capacity_mw
            margin_mw = margin_mw.clip(min=out_mw[~records.failed].max(initial=-np.inf))
        is_counted = np.isnan(facts.prior) | _varying(system, seen)
        facts = facts._replace(prior=np.where(is_counted, frequency, facts.prior), margin_mw=margin_mw)
    _warn_of_misreadings(seen, facts, records, frequency)
    seen.load = load
    return facts._replace(contexts=contexts, observations=seen), records


def _without_gaps(seen: Observations) -> dict[str, Codes]:
    columns = seen.down | seen.lost | {name: codes for name, (codes, _) in seen.conditions.items()}
    if not (gaps := sum(int(np.count_nonzero(codes == MISSING)) for codes in columns.values())):
        return columns
    counts = [len(seen.conditions[name][1]) if name in seen.conditions else 2 for name in columns]
    seen.notes.append(f"Filled in from like rows: {counted(gaps, 'empty cell')}.")
    if sparse := [name for name, codes in columns.items() if np.mean(codes == MISSING) > 0.5]:
        warn(
            f"{seen.origin.source}: most cells of {listing(sparse)} are empty, and are taken as not known. "
            "If an empty cell means up or served, enter 0."
        )
    sample = Sample(np.column_stack(list(columns.values())), counts, seen.share, seen.share_sq)
    return dict(zip(columns, filled(sample).T, strict=True))


def _load(seen: Observations, failed: np.ndarray) -> Floats:
    """An empty cell takes the load of another row that was lost or served as it was."""
    if seen.load is None or np.isnan(seen.load).all():
        return np.ones(len(failed))
    load, rng = seen.load.copy(), stream(0, 3)
    for is_alike in (failed, ~failed, failed | True):
        donors = np.flatnonzero(is_alike & ~np.isnan(load) & (seen.share > 0))
        if len(gaps := np.flatnonzero(is_alike & np.isnan(load))) and len(donors):
            load[gaps] = load[rng.choice(donors, len(gaps), p=seen.share[donors] / seen.share[donors].sum())]
    return np.nan_to_num(load, nan=1.0)


def _situations(columns: list[np.ndarray]) -> tuple[Ints, Ints]:
    """Each row's combination of these columns, and a row that has each."""
    situation = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, place = np.unique(column, return_inverse=True)
        _, first, situation = np.unique(
            situation * len(values) + place, return_index=True, return_inverse=True
        )
    return situation, first


def _varying(system: System, seen: Observations) -> np.ndarray:
    """The events whose probability the case lets change. The records tell how often those were down."""
    events = system.events
    varies = np.isin(events.names, system.maintenance["name"])
    varies[: events.components] |= np.array(events.outage_profile) != ""
    for condition in conditions_of(system):
        affected = np.flatnonzero(np.ptp(condition.outage_factor, axis=0))
        varies[affected] = True
        if condition.name in seen.conditions:
            seen.known_edges += [(condition.name, events.names[each]) for each in affected]
    if varies.any():
        names = listing(np.array(events.names)[varies])
        seen.notes.append(
            f"The case lets the unavailability of {names} vary, so it is counted from the records."
        )
    return varies


def _warn_of_misreadings(seen: Observations, facts: Facts, records: Records, frequency: Floats) -> None:
    source, names = seen.origin.source, np.array(facts.components)
    has_column = np.isin(names, list(seen.down))
    if not has_column.all():
        warn(
            f"{source} has no column for {listing(names[~has_column])}, so the losses that they cause are "
            "put down to others or to chance. Add the missing columns."
        )
    if len(records) > 1 and records.failed.all():
        warn(
            f"{source} has only rows with loss, so the network takes every state for a loss. Add the rows "
            "without loss, or one of each kind with its count as weight."
        )
        return
    is_turned = has_column & (frequency > 0.5) & (facts.prior < 0.5)
    if is_turned.any() or (len(names) > 1 and np.mean(frequency > 0.7) > 0.5):
        warn(
            f"{source} has {listing(names[is_turned if is_turned.any() else frequency > 0.7])} down most of "
            "the time. Does 1 mean up? Here 1 means down: turn those columns round, or write up and down."
        )
