"""The columns of the optional tables: partial states, dependent outages, maintenance and stores."""

from cases.grid.columns import OUTAGE_COLUMNS, OUTAGE_PROFILE, Column

UNIT_STATE_COLUMNS = (
    Column("name", "the unit's name", "text", required=True),
    Column("available_mw", "the unit's capacity in this state", required=True, least=0),
    Column("probability", "probability of being in this state", required=True, least=0),
    Column("mean_duration_h", "mean length of a stay in this state", least=0),
)

COMMON_CAUSE_COLUMNS = (
    Column("name", "the event's name; CC1, CC2, ... by default", "text"),
    Column("components", "names of all that it takes out, separated by ;", "text", required=True),
    *OUTAGE_COLUMNS,
    OUTAGE_PROFILE,
)

CONDITION_COLUMNS = (
    Column("variable", "the condition's name, such as weather", "text", required=True),
    Column("state", "one of its states, such as storm", "text", required=True),
    Column("probability", "probability of being in this state", required=True, least=0),
    Column("load_factor", "factor on all load", default=1, least=0),
    Column("outage_factor", "factor on the unavailability of applies_to", default=1, least=0),
    Column("applies_to", "units, branches, all (the default), or names separated by ;", "text"),
    Column("mean_duration_h", "mean length of a stay in this state", least=0),
)

MAINTENANCE_COLUMNS = (
    Column("name", "the component's name", "text", required=True),
    Column("start_hour", "first hour of the outage, counted from 0", required=True, least=0),
    Column("hours", "length of the outage", required=True, least=0),
)

FURTHER_COLUMNS = {
    "unit_states": UNIT_STATE_COLUMNS,
    "common_causes": COMMON_CAUSE_COLUMNS,
    "conditions": CONDITION_COLUMNS,
    "maintenance": MAINTENANCE_COLUMNS,
}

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
