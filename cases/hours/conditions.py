"""Conditions such as the weather: variables whose state scales the load and the unavailabilities."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.grid.events import Events, Floats
from cases.grid.further_tables import names_in
from cases.grid.system import System, quietly_replaced

FORECAST = "forecast"
_FORECAST_PROBABILITY = (0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006)  # a normal error in seven steps


class Condition(NamedTuple):
    """One variable. States of probability 0 are left out."""

    name: str
    states: tuple[str, ...]
    probability: Floats
    load_factor: Floats
    outage_factor: Floats  # (states, components)
    rate_per_h: Floats  # (from state, to state); all 0 if the variable holds for a whole period


def conditions_of(system: System) -> tuple[Condition, ...]:
    table = system.conditions
    found = []
    for name, rows in table[table["probability"] > 0].groupby("variable", sort=False):
        probability = rows["probability"].to_numpy() / rows["probability"].sum()
        applies = np.array([_applies(system.events, cell) for cell in rows["applies_to"]])
        found.append(
            Condition(
                name,
                tuple(rows["state"]),
                probability,
                rows["load_factor"].to_numpy(),
                np.where(applies, rows["outage_factor"].to_numpy()[:, None], 1.0),
                _rates_per_h(probability, rows["mean_duration_h"].to_numpy()),
            )
        )
    return tuple(found)


def with_load_uncertainty(system: System, share: object) -> System:
    """`system` with the condition `forecast`, whose standard deviation is this share of the load."""
    if isinstance(share, bool) or not (isinstance(share, int | float | np.number) and 0 <= share <= 1 / 3):
        raise InputError(
            f"load_uncertainty is a share of the load from 0 to 1/3, such as 0.02 for 2 %, not {share!r}."
        )
    if not share:
        return system
    if FORECAST in set(system.conditions["variable"]):
        raise InputError(f"{system.name} has a condition '{FORECAST}' already. Leave load_uncertainty out.")
    steps = np.arange(-3, 4)
    forecast = pd.DataFrame(
        {
            "variable": FORECAST,
            "state": [f"{step:+d}" if step else "0" for step in steps],
            "probability": _FORECAST_PROBABILITY,
            "load_factor": 1 + steps * float(share),
        }
    )
    tables = [table for table in (system.conditions, forecast) if len(table)]
    return quietly_replaced(system, conditions=pd.concat(tables, ignore_index=True))


def _applies(events: Events, cell: str) -> np.ndarray:
    names, kind = names_in(cell) or ["all"], events.kind[: events.components]
    applies = np.isin(events.names[: events.components], names) | ("all" in names)
    applies |= (kind == "unit") & ("units" in names)
    return applies | (np.isin(kind, ["branch", "dc_line"]) & ("branches" in names))


def _rates_per_h(probability: Floats, duration_h: Floats) -> Floats:
    """Every other state is entered from the likeliest one, and returns to it."""
    usual, rate_per_h = int(probability.argmax()), np.zeros((len(probability),) * 2)
    others = np.delete(np.arange(len(probability)), usual)
    stay_h = duration_h[others]
    if np.isnan(stay_h).all():
        stay_h = np.full(len(others), duration_h[usual] * probability[others].sum() / probability[usual])
    rate_per_h[others, usual] = np.nan_to_num(1 / stay_h)
    rate_per_h[usual, others] = rate_per_h[others, usual] * probability[others] / probability[usual]
    return rate_per_h
