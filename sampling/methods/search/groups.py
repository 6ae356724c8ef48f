"""Which components a model cannot tell apart."""

import numpy as np
import pandas as pd

from cases.grid.columns import BRANCH_COLUMNS, GENERATOR_COLUMNS, Column
from cases.grid.system import System
from opf_rel.compiled import Floats, Ints
from opf_rel.model import BaseModel
from opf_rel.registry import MODELS

_LABELS = ("name", "unit_id", "circuit", "count")
# A cascade breaks ties by table order, and a user's model may treat any component in its own way.
_SYMMETRIC_MODELS = ("copperplate", "transport", "dc", "ac")


def is_built_in(model: BaseModel, *names: str) -> bool:
    """Whether the model is one of these, and not a user's own or a subclass under the same name."""
    return model.name in names and type(model) is MODELS[model.name]


def interchangeable(model: BaseModel, probabilities: Floats | None = None) -> Ints:
    """A group number for each event. Swapping the states of two in a group changes no bus's shedding.

    They must stand at the same buses and agree in all their data, outage data included, and in the
    `probabilities` of every regime.
    """
    system, events = model.system, model.system.events
    if not is_built_in(model, *_SYMMETRIC_MODELS):
        return np.arange(len(events))
    units = _equal_rows(system.generators, _data(GENERATOR_COLUMNS))
    group = np.r_[units, len(units) + _equal_rows(system.branches, _data(BRANCH_COLUMNS))]
    regimes = [] if probabilities is None else list(probabilities)
    if events.are_plain and all(np.array_equal(each, events.probability) for each in regimes):
        return group
    group = np.r_[group, len(group) : len(events)]
    derating = events.row[events.of_kind("partial")]
    group[derating] = len(events) + derating
    causes = events.takes_out[events.of_kind("common_cause")].toarray()
    traits = [group, *np.pad(causes, ((0, 0), (0, len(derating)))), *regimes]
    return np.unique(traits, axis=1, return_inverse=True)[1].ravel()


def equal_in_capacity(system: System) -> Ints:
    """Groups for the copperplate's total shedding: units wherever they stand, and -1 for every branch."""
    arrays, units = system.arrays, system.generators[["pmax_mw", "profile"]]
    outage_data = {"unavailability": arrays.unavailability, "repair_rate": arrays.repair_rate_per_h}
    units = units.assign(**{name: values[: len(units)] for name, values in outage_data.items()})
    return np.r_[_equal_rows(units, list(units)), np.full(len(arrays.tap), -1)]


def _data(columns: tuple[Column, ...]) -> list[str]:
    return [column.name for column in columns if column.name not in _LABELS]


def _equal_rows(table: pd.DataFrame, names: list[str]) -> Ints:
    present = [name for name in names if name in table]
    return table.groupby(present, dropna=False, sort=False).ngroup().to_numpy(dtype=np.int64)
