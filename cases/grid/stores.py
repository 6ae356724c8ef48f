"""The tables of storage and demand response: their columns, and their own checks."""

import pandas as pd

from cases.grid.cells import Origin
from cases.grid.columns import OUTAGE_COLUMNS, OUTAGE_PROFILE, Column

_PLACE_AND_SIZE = (
    Column("bus", "bus that it stands at", "bus", required=True),
    Column("power_mw", "most power, either way", required=True, least=0),
    Column("energy_mwh", "most energy held", required=True, least=0, may_be_infinite=True),
)

STORAGE_COLUMNS = (
    Column("name", "the store's name; ST1, ST2, ... by default", "text"),
    *_PLACE_AND_SIZE,
    Column("charge_efficiency", "MWh stored for each MWh drawn", default=1, least=0),
    Column("discharge_efficiency", "MWh delivered for each MWh taken from the store", default=1, least=0),
    Column("initial_share", "share of energy_mwh held at the start of each period", default=1, least=0),
    Column("charge_mw", "most power drawn; power_mw by default", least=0),
    Column("self_discharge_per_h", "share of the energy held that is lost each hour", default=0, least=0),
    Column("inflow_mw", "power that flows in by itself, as water into a reservoir", default=0, least=0),
    Column("inflow_profile", "column of the availability table that scales inflow_mw by the hour", "text"),
    Column(
        "optional", "1 lets a method that cannot follow time leave it out, with a warning", "flag", default=0
    ),
    *OUTAGE_COLUMNS,
    OUTAGE_PROFILE,
)

DEMAND_RESPONSE_COLUMNS = (
    Column("name", "the programme's name; DR1, DR2, ... by default", "text"),
    *_PLACE_AND_SIZE,
    Column(
        "payback_h", "hours within which it must be paid back", required=True, least=0, may_be_infinite=True
    ),
    Column("payback_mw", "most power paid back; power_mw by default", least=0),
    *OUTAGE_COLUMNS,
    OUTAGE_PROFILE,
)


def check_storage(storage: pd.DataFrame, origin: Origin) -> None:
    for column in ("charge_efficiency", "discharge_efficiency", "initial_share", "self_discharge_per_h"):
        problem = "{} is above 1. Is it a percentage? Then write {}% or divide by 100."
        origin.refuse(storage[column] > 1, column, storage[column], problem)
    for column in ("charge_efficiency", "discharge_efficiency"):
        origin.refuse(storage[column] == 0, column, storage[column], "it must be above 0. Empty means 1.")
