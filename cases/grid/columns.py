"""Every column of a system's tables: its type, default, range and meaning, declared once."""

from dataclasses import dataclass, replace
from math import inf, nan
from typing import Literal


@dataclass(frozen=True)
class Column:
    """One column. An empty or absent cell takes `default`, unless the column is required.

    `spellings` are other headers for it, best first: in lower case, without spaces, signs or a unit.
    """

    name: str
    meaning: str
    kind: Literal["number", "text", "bus", "flag"] = "number"
    required: bool = False
    default: float = nan
    least: float = -inf
    may_be_infinite: bool = False
    spellings: str = ""
    only_if_given: bool = False  # a table that lacks it does not get an empty one
    chosen: str = ""  # a header that the user has picked for it


def _spelt(columns: tuple[Column, ...], **spellings: str) -> tuple[Column, ...]:
    return tuple(replace(each, spellings=spellings.get(each.name, each.spellings)) for each in columns)


_BUS_SPELLINGS = "busid busnumber busno busnum busi genbus node nodeid"
_UNIT_NAMES = "uid genuid unitname genname generatorname unit generator"
_BRANCH_NAMES = "uid branchname linename branchid lineid branch line"
_UNIT_IDS = "genid machineid generatorid id"

IN_SERVICE = Column(
    "in_service",
    "0 for an element that is left out",
    "flag",
    default=1,
    spellings="status genstatus brstatus",
)

OUTAGE_COLUMNS = _spelt(
    (
        Column("forced_outage_rate", "probability of being out of service", least=0),
        Column("failure_rate_per_yr", "failures per 8760 h in service", least=0),
        Column("mttf_h", "mean time to failure", least=0, may_be_infinite=True),
        Column("mttr_h", "mean time to repair", least=0),
    ),
    forced_outage_rate=(
        "for forcedoutageratefor eford efor equivalentforcedoutagerate unavailability fulloutagerate "
        "fullforcedoutagerate"
    ),
    failure_rate_per_yr="lambda permoutrate failures failurefrequency outagefrequency outagerateperyr "
    "outagerateperyear outagerate1yr outagerateyr faultrate",
    mttf_h="meantimetofailure",
    mttr_h="meantimetorepair repairtime meanrepairtime outageduration duration",
)

OUTAGE_PROFILE = Column(
    "outage_profile",
    "column of the hourly_unavailability table that gives the unavailability by the hour",
    "text",
    only_if_given=True,
)
_RARE_OUTAGE_COLUMNS = (*(replace(column, only_if_given=True) for column in OUTAGE_COLUMNS), OUTAGE_PROFILE)

_ENDS = _spelt(
    (
        Column("from_bus", "bus at the from end", "bus", required=True),
        Column("to_bus", "bus at the to end", "bus", required=True),
    ),
    from_bus="frombusnumber frombusid fbus busfrom from fromnode bus0 sendingbus",
    to_bus="tobusnumber tobusid tbus busto to tonode bus1 receivingbus",
)

BUS_COLUMNS = _spelt(
    (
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
        *_RARE_OUTAGE_COLUMNS,
    ),
    bus=f"{_BUS_SPELLINGS} id number no busname name",
    pd_mw="load peakload demand peakdemand pload pl p",
    qd_mvar="qload reactiveload ql q mvarload loadmvar",
    cost_per_kwh="iear iearkwh iearperkwh costkwh interruptioncostkwh",
    area="busarea areanumber areanum region zone",
    base_kv="basevoltage nominalvoltage nomkv vnom vn kv",
    vmin="minvm minvoltage",
    vmax="maxvm maxvoltage",
    gs_mw="shuntg",
    bs_mvar="shuntb",
)

GENERATOR_COLUMNS = _spelt(
    (
        Column("name", "the unit's name; G1, G2, ... by default", "text"),
        Column("bus", "bus that the unit feeds", "bus", required=True),
        Column("pmax_mw", "capacity", required=True, least=0),
        Column("count", "number of identical units, which fail independently", default=1, least=1),
        Column("profile", "column of the availability table that scales the capacity by the hour", "text"),
        Column(
            "technology", "the kind of generation, such as wind, solar or hydro", "text", only_if_given=True
        ),
        Column("unit_id", "tells the units of one bus apart in an outage table", "text"),
        Column("qmin_mvar", "least reactive output", default=-inf, may_be_infinite=True),
        Column("qmax_mvar", "most reactive output", default=inf, may_be_infinite=True),
        Column("pg_base_mw", "output in the base case"),
        Column("vset_pu", "voltage set point", default=1, least=0),
        *OUTAGE_COLUMNS,
        OUTAGE_PROFILE,
    ),
    name=_UNIT_NAMES,
    bus=f"{_BUS_SPELLINGS} busname",
    pmax_mw="pgmax maxp capacity maxcapacity installedcapacity ratedcapacity unitsize size pnom rating "
    "netcapacity dependablecapacity netdependablecapacity summercapacity netsummercapacity summernetcapacity "
    "nameplatecapacity nameplate icap wintercapacity netwintercapacity mw",
    count="numberofunits noofunits numunits nunits unitcount quantity",
    unit_id=_UNIT_IDS,
    qmin_mvar="qgmin minq",
    qmax_mvar="qgmax maxq",
    pg_base_mw="pg pgen inj",
    vset_pu="vg vsetpoint voltagesetpoint",
)

BRANCH_COLUMNS = _spelt(
    (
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
        OUTAGE_PROFILE,
    ),
    name=f"{_BRANCH_NAMES} transformer id",
    x_pu="reactance brx",
    r_pu="resistance brr",
    b_pu="charging linecharging brb",
    rating_mva="contrating continuousrating normalrating ratea rate1 rate thermalrating thermallimit limit "
    "flowlimit capacity snom smax pmax",
    tap="tapratio trratio ratio",
    shift_deg="phaseshift shiftangle angle",
    circuit="ckt circuitid cktid cct",
)

DC_LINE_COLUMNS = _spelt(
    (
        Column("name", "the line's name; DC1, DC2, ... by default", "text"),
        *_ENDS,
        Column("pmax_mw", "most transfer toward to_bus", required=True),
        Column("pmin_mw", "least transfer toward to_bus, negative for the other way; -pmax_mw by default"),
        *_RARE_OUTAGE_COLUMNS,
    ),
    name=f"{_BRANCH_NAMES} id",
    pmax_mw="capacity rating",
)

OUTAGE_TABLE_COLUMNS = (
    Column(
        "name", "the component's name", "text", spellings=f"component element {_UNIT_NAMES} {_BRANCH_NAMES}"
    ),
    Column("bus", "a unit's bus", "bus", spellings=_BUS_SPELLINGS),
    Column("unit_id", "a unit's id at its bus", "text", spellings=_UNIT_IDS),
    *(replace(end, required=False) for end in _ENDS),
    *(column for column in BRANCH_COLUMNS if column.name == "circuit"),
    *OUTAGE_COLUMNS,
    Column("outage_basis", "'typical' where the figures are not the component's own", "text"),
)
