"""Every column of a system's tables: its type, default, range and meaning, declared once."""

from dataclasses import dataclass
from math import inf, nan
from typing import Literal


@dataclass(frozen=True)
class Column:
    """One column. An empty or absent cell takes `default`, unless the column is required."""

    name: str
    meaning: str
    kind: Literal["number", "text", "bus"] = "number"
    required: bool = False
    default: float = nan
    least: float = -inf
    may_be_infinite: bool = False


OUTAGE_COLUMNS = (
    Column("forced_outage_rate", "probability of being out of service", least=0),
    Column("failure_rate_per_yr", "failures per 8760 h in service", least=0),
    Column("mttf_h", "mean time to failure", least=0, may_be_infinite=True),
    Column("mttr_h", "mean time to repair", least=0),
)

_ENDS = (
    Column("from_bus", "bus at the from end", "bus", required=True),
    Column("to_bus", "bus at the to end", "bus", required=True),
)

BUS_COLUMNS = (
    Column("bus", "the bus's label, a number or text", "bus", required=True),
    Column("pd_mw", "real load; a negative one is an injection", required=True),
    Column("qd_mvar", "reactive load", default=0),
    Column("cost_per_kwh", "cost of interrupted energy; the cheapest load is shed first", least=0),
    Column("area", "area, for load profiles by area", "text"),
    Column("base_kv", "nominal voltage", least=0),
    Column("vmin", "lowest voltage, per unit", default=0.9, least=0),
    Column("vmax", "highest voltage, per unit", default=1.1, least=0),
    Column("gs_mw", "shunt conductance, as MW drawn at 1 per unit", default=0),
    Column("bs_mvar", "shunt susceptance, as MVAr injected at 1 per unit", default=0),
    Column("condenser_qmin_mvar", "least output of a condenser", default=0, may_be_infinite=True),
    Column("condenser_qmax_mvar", "most output of a condenser", default=0, may_be_infinite=True),
    Column("condenser_vset_pu", "voltage set point of a condenser", least=0),
    Column("map_x", "position in pictures, rightward"),
    Column("map_y", "position in pictures, upward"),
)

GENERATOR_COLUMNS = (
    Column("name", "the unit's name; G1, G2, ... by default", "text"),
    Column("bus", "bus that the unit feeds", "bus", required=True),
    Column("pmax_mw", "capacity", required=True, least=0),
    Column("count", "number of identical units, which fail independently", default=1, least=1),
    Column("profile", "column of the availability table that scales the capacity by the hour", "text"),
    Column("unit_id", "tells the units of one bus apart in an outage table", "text"),
    Column("qmin_mvar", "least reactive output", default=-inf, may_be_infinite=True),
    Column("qmax_mvar", "most reactive output", default=inf, may_be_infinite=True),
    Column("pg_base_mw", "output in the base case"),
    Column("vset_pu", "voltage set point", default=1, least=0),
    *OUTAGE_COLUMNS,
)

BRANCH_COLUMNS = (
    Column("name", "the branch's name; L1, L2, ... by default", "text"),
    *_ENDS,
    Column("x_pu", "series reactance; 0 is a tie that forces equal angles", required=True),
    Column("r_pu", "series resistance", default=0),
    Column("b_pu", "total line charging", default=0),
    Column("rating_mva", "continuous rating; 0 is unlimited", default=0, least=0, may_be_infinite=True),
    Column("tap", "turns ratio on the from side; empty or 0 for a line", least=0),
    Column("shift_deg", "phase shift", default=0),
    Column("circuit", "tells parallel branches apart in an outage table", "text"),
    *OUTAGE_COLUMNS,
)

DC_LINE_COLUMNS = (
    Column("name", "the line's name; DC1, DC2, ... by default", "text"),
    *_ENDS,
    Column("pmax_mw", "most transfer toward to_bus", required=True),
    Column("pmin_mw", "least transfer toward to_bus, negative for the other way; -pmax_mw by default"),
)
