"""Turn a study, or a user's own table of outage records, into facts and records."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from bayesnet_rel.network.learning.discretise import Facts
from bayesnet_rel.network.learning.studies import from_study, system_facts
from bayesnet_rel.network.structure.evidence import COMPONENT_STATES, LOSS_STATES
from bayesnet_rel.network.structure.records import Floats, Mask, Records, packed_records
from bayesnet_rel.network.structure.variables import LOAD, LOL
from cases.errors import InputError, listing, unknown_name
from cases.grid.cells import Origin, as_bus_label, as_numbers, as_text
from cases.grid.columns import Column
from cases.grid.system import System, require_system
from cases.tables.table import read_table
from opf_rel.states import words_for
from sampling.study import Study

Source: TypeAlias = Study | pd.DataFrame | str | os.PathLike[str]

_WEIGHT = Column("weight", "the row's weight", required=True, least=0)
_LOAD = Column(LOAD, "the load, as a factor of the case's", required=True, least=0)


def read_source(source: Source, system: System | None) -> tuple[Facts, Records]:
    if isinstance(source, str | os.PathLike):
        return _from_table(read_table(source), system)
    if isinstance(source, pd.DataFrame):
        return _from_table(source, system)
    if not isinstance(source, Study):
        raise InputError(
            f"A network is learnt from a Study, a DataFrame or a CSV file, not a {type(source).__name__}. "
            "Make a study with assess()."
        )
    if system is not None:
        raise InputError("system= goes with a table of records. A study knows its system: leave it out.")
    return from_study(source)


def _from_table(table: pd.DataFrame, system: System | None) -> tuple[Facts, Records]:
    origin = Origin.of(table, "records")
    table = table.rename(columns=as_text)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{origin.source} has the column {twice} twice. Keep one.")
    weight = as_numbers(table["weight"], _WEIGHT, origin) if "weight" in table else np.ones(len(table))
    if not weight.sum() > 0:
        raise InputError(f"{origin.source} has no rows with any weight. Give a row for each observed state.")
    lol = _flags(table[LOL], LOSS_STATES, origin) if LOL in table else None
    components, buses = _classified_columns(table, lol, system, origin)
    states = np.zeros((len(table), words_for(len(components))), dtype=np.uint64)
    for position, name in enumerate(components):
        if name in table:
            down = _flags(table[name], COMPONENT_STATES, origin)
            states[:, position // 64] |= down.astype(np.uint64) << np.uint64(position % 64)
    load = as_numbers(table[LOAD], _LOAD, origin) if LOAD in table else np.ones(len(table))
    factor, hour = np.unique(load, return_inverse=True)
    weight_sq = _squared_weights(weight)
    records = packed_records(
        states, len(components), _losses(table, buses, lol, origin), hour, weight / weight.sum(), weight_sq
    )
    probability = np.bincount(hour, weight) / weight.sum()
    # Half a sample, for a state that was never seen: its prior is small, but it is not impossible.
    unseen = 0.5 / (1 / weight_sq.sum() + 1)
    frequency = records.weight @ records.down / records.weight.sum()
    seen = records.down.sum(axis=0)
    frequency = np.select([seen == 0, seen == len(records)], [unseen, 1 - unseen], frequency)
    if system is None:
        nothing = np.zeros(len(components))
        site = nothing.astype(np.int64)
        return Facts(components, frequency, buses, nothing, site, factor, 0 * factor, probability), records
    margin_mw = system.arrays.pmax_mw.sum() - factor * system.arrays.pd_mw.sum()
    facts = system_facts(system, factor, margin_mw, probability)
    if LOAD not in table:  # the records may be of a lighter load than the case's
        margin_mw = margin_mw.clip(
            min=(records.down @ facts.capacity_mw)[~records.failed].max(initial=-np.inf)
        )
    prior = np.where(np.isnan(facts.prior), frequency, facts.prior)
    return facts._replace(prior=prior, margin_mw=margin_mw), records


def _squared_weights(weight: Floats) -> Floats:
    """Whole numbers count observations. Other weights are each taken for one weighted sample."""
    is_count = bool((weight == weight.round()).all())
    return (weight if is_count else weight**2) / weight.sum() ** 2


def _classified_columns(
    table: pd.DataFrame, lol: Mask | None, system: System | None, origin: Origin
) -> tuple[list[str], pd.Index]:
    """The components' names and the buses' labels."""
    names = [name for name in table.columns if name not in (LOL, LOAD, "weight")]
    if system is not None:
        components, buses = require_system(system).components, system.buses.index
        known = [*components, *(f"B{label}" for label in buses)]
        for name in sorted(set(names).difference(known)):
            raise unknown_name(f"column of {origin.source}:", name, known)
        is_bus = set(names).difference(components)
    else:
        # "B7" is a bus. "BZürich" is one too, and "Boiler" is not, if only the first is never 1 without LOL.
        is_bus = {
            name
            for name in names
            if name[:1] == "B"
            and name[1:]
            and (name[1:].lstrip("-").isdigit() or _looks_like_bus(table[name], lol))
        }
        components = [name for name in names if name not in is_bus]
        buses = pd.Index([as_bus_label(name[1:]) for name in names if name in is_bus], name="bus")
    if len(is_bus) == len(names) or (lol is None and not is_bus):
        raise InputError(
            f"{origin.source} needs a 0/1 column for each component, and LOL or a column B<label> for each "
            f"bus. It has {listing(table.columns) or 'no columns'}."
        )
    return components, buses


def _looks_like_bus(cells: pd.Series, lol: Mask | None) -> bool:
    if cells.isin(LOSS_STATES + COMPONENT_STATES).any():
        return bool(cells.isin(LOSS_STATES).any())
    return lol is not None and not (cells.isin([1, "1"]).to_numpy() & ~lol).any()


def _losses(table: pd.DataFrame, buses: pd.Index, lol: Mask | None, origin: Origin) -> csr_array:
    columns, anywhere = [], np.zeros(len(table), dtype=bool)
    for label in buses:
        name = f"B{label}"
        lost = _flags(table[name], LOSS_STATES, origin) if name in table else np.zeros(len(table), dtype=bool)
        if lol is not None:
            origin.refuse(lost & ~lol, name, lost, "the bus is lost, but LOL is not. Correct one of them.")
        anywhere |= lost
        columns.append(csr_array(lost[:, None]))
    columns.append(csr_array((~anywhere & (False if lol is None else lol))[:, None]))
    shed_mw = hstack(columns, format="csr", dtype=float)
    shed_mw.data[:] = np.nan
    return shed_mw


def _flags(cells: pd.Series, states: tuple[str, str], origin: Origin) -> Mask:
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        meanings = {"0": 0, "1": 1, "false": 0, "true": 1, states[0]: 0, states[1]: 1}
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        values = np.array([meanings.get(as_text(each).lower(), np.nan) for each in distinct])[codes]
    problem = (
        f"{{}} is not a state. Enter 0 or {states[0]}, 1 or {states[1]}; drop any column that is neither."
    )
    origin.refuse((values != 0) & (values != 1), str(cells.name), cells, problem)
    return values == 1
