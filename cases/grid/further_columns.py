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
