"""The optional tables of a case, as files and sheets have them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.grid.cells import Origin, as_numbers
from cases.grid.columns import IN_SERVICE, Column
from cases.grid.further_columns import DEMAND_RESPONSE_COLUMNS, FURTHER_COLUMNS, STORAGE_COLUMNS
from cases.hours import stamps
from cases.tables.headers import folded, with_choices
from cases.tables.table import read_table

_NAME = "unit unitname generator component element uid id"
_DURATION = "duration meanstay meantime mttr"
_STORE = {
    "name": f"store storage battery programme program {_NAME}",
    "bus": "busid busnumber busno node",
    "power_mw": "pmax discharge dischargepower maxpower rating pnom capacity",
    "energy_mwh": "emax maxenergy energycapacity storagecapacity maxe capacity volume",
    "charge_mw": "chargepower chargingpower pump pumpload",
    "charge_efficiency": "chargingefficiency roundtripefficiency roundtrip rte efficiency",
    "discharge_efficiency": "dischargingefficiency",
    "initial_share": "initialsoc soc initialcharge stateofcharge",
    "payback_h": "paybacktime paybackperiod",
    "mttr_h": "meantimetorepair repairtime",  # "Duration" is how long a store lasts
}
_SPELLINGS = {
    "unit_states": {
        "name": _NAME,
        "available_mw": "availablecapacity capacity deratedcapacity derated remaining mw",
        "probability": "prob p",
        "mean_duration_h": _DURATION,
    },
    "common_causes": {
        "name": "event cause commoncause id",
        "components": "elements members outages takesout",
    },
    "conditions": {"variable": "condition name", "probability": "prob p", "mean_duration_h": _DURATION},
    "maintenance": {"name": f"{_NAME} branch line", "start_hour": "firsthour", "hours": "duration length"},
    "storage": _STORE,
    "demand_response": _STORE,
}
_LASTS = Column("duration_h", "hours at full power", least=0, spellings="hours maxhours")
_START, _END = (
    Column(end, "", "text", spellings=f"{end}date {end}time {other}")
    for end, other in (("start", "from begin"), ("end", "to until finish"))
)
_EXTRAS = {
    "storage": (_LASTS, IN_SERVICE),
    "demand_response": (_LASTS, IN_SERVICE),
    "maintenance": (_START, _END),
}
_TELLTALES = {"components": "common_causes", "variable": "conditions", "availablemw": "unit_states"}
_TELLTALES |= {"starthour": "maintenance", "paybackh": "demand_response", "energymwh": "storage"}
DECLARED = FURTHER_COLUMNS | {"storage": STORAGE_COLUMNS, "demand_response": DEMAND_RESPONSE_COLUMNS}
NAMES = {
    "unit_states": "unitstates unitstate derates deratings partialstates partialoutages deratedstates",
    "common_causes": "commoncauses commoncause commonmode commonmodeoutages commoncauseoutages",
    "conditions": "conditions condition",
    "maintenance": "maintenance plannedoutages maintenanceschedule plannedmaintenance",
    "storage": "storage storages stores batteries battery energystorage",
    "demand_response": "demandresponse dr",
}
COLUMNS: dict[str, Sequence[Column]] = {
    title: (
        *(replace(each, spellings=_SPELLINGS[title].get(each.name, each.spellings)) for each in declared),
        *_EXTRAS.get(title, ()),
    )
    for title, declared in DECLARED.items()
}


def title_of(name: str, names: Mapping[str, str] = NAMES) -> str | None:
    """The table that a file or a sheet of this name holds."""
    name = folded(name).removesuffix("data")
    return next((title for title, spellings in names.items() if name in spellings.split()), None)


def title_by_headers(headers: Iterable[object]) -> str | None:
    """The table that has a column of which no other has the like."""
    names = set(map(folded, headers))
    return next((title for header, title in _TELLTALES.items() if header in names), None)


def read_further(source: Any, title: str, chosen: Mapping[str, str]) -> pd.DataFrame:
    table = read_table(source, with_choices(COLUMNS[title], chosen), title)
    if "duration_h" in table and "power_mw" in table and "energy_mwh" not in table:
        origin = Origin.of(table, title)
        power_mw = as_numbers(table["power_mw"], Column("power_mw", ""), origin)
        table["energy_mwh"] = as_numbers(table.pop("duration_h"), _LASTS, origin) * power_mw
    return table


def with_start_hours(plans: pd.DataFrame, times: pd.DatetimeIndex | None) -> tuple[pd.DataFrame, list[str]]:
    """Dates as hours from the first of `times`, or else from New Year; and what that assumes."""
    if "start" not in plans or "start_hour" in plans or not len(plans):
        return plans, []
    origin, plans = Origin.of(plans, "maintenance"), plans.copy()
    ends = [end for end in ("start", "end") if end in plans]
    cells = pd.concat([plans.pop(end) for end in ends]).rename("start")
    assumptions = []
    if (
        cells.str.fullmatch(r"\d{5,}(\.\d+)?").all()
        and (dates := stamps.stamps_of_numbers(cells.astype(float))) is not None
    ):
        cells = dates.rename("start")
    if cells.astype(str).str.fullmatch(r"\d{8}").all() or stamps.holds_stamps(cells):
        when = stamps.parse_stamps(cells, Origin(origin.source, np.tile(origin.rows, len(ends))))
        if when.day_s is None:
            raise InputError(f"{origin.source}: the column start has no dates. Enter dates, or start_hour.")
        at_s = (when.day_s + (0 if when.time_s is None else when.time_s)).reshape(len(ends), -1)
        at_s[1:] += stamps.DAY_S * (when.time_s is None or not when.time_s.any())  # the last day is included
        earliest = stamps.as_times(at_s[0]).min()
        zero = pd.Timestamp(earliest.year, 1, 1) if times is None else times[0].tz_localize(None)
        if (
            not zero - pd.DateOffset(months=6) < earliest < zero + pd.DateOffset(years=1)
        ):  # another year's weather
            zero += pd.DateOffset(years=earliest.year - zero.year)
        hour = ((at_s - stamps.as_seconds(pd.DatetimeIndex([zero]))) / stamps.HOUR_S).round()
        assumptions.append(
            f"For the dates of maintenance, the study's first hour is taken as {zero:%Y-%m-%d %H:%M}."
        )
    else:
        hour = as_numbers(
            cells, Column("start", "", required=True), Origin(origin.source, np.tile(origin.rows, len(ends)))
        )
        hour = hour.reshape(len(ends), -1)
    if len(ends) > 1 and "hours" not in plans:
        origin.refuse(hour[1] < hour[0], "end", cells[len(plans) :], "{} is before the start. Correct it.")
        plans["hours"] = hour[1] - hour[0]
    if "hours" in plans and plans["hours"].dtype.kind in "if" and assumptions:
        plans["hours"] = (plans["hours"] + hour[0].clip(max=0)).clip(lower=0)
    plans["start_hour"] = hour[0].clip(min=0) if assumptions else hour[0]
    return origin.mark(plans), assumptions
