"""Which columns of a table tell the time, and when each row begins."""

import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError
from cases.grid.cells import Origin, as_numbers, as_text
from cases.grid.columns import Column
from cases.hours import stamps
from cases.hours.profile import Profile
from cases.hours.stamps import DAY_S, HOUR_S, Seconds, Stamps
from cases.tables.headers import folded

_ROLES = {
    "hour": r"(opr|delivery|trading|local)?(hours?|hr|h|he|hb|stunde|heure|hora)"
    r"(end(ing)?|beg(inning)?|start(ing)?|of(the)?(day|year)|number|no|1to24)?(h|utc|gmt|[ecmp][sp]t)?",
    "period": r"(settlement|trading)?(period|interval)(id)?|halfhour",
    "minute": r"minutes?|min",
    "year": r"year|yr",
    "month": r"month|mo",
    "day": r"day|dy|dayof(month|year)|doy",
    "zone": r"timezone|tz|utcoffset",
    "repeat": r"dst(flag)?|repeatedhour(flag)?",
    "calendar": r"week|weekday|dayofweek|season|daytype",
    "count": r"t|no|index|step|unnamed0|snapshots?|epoch|unix(time)?|datum"
    r"|(utc|local|settlement)?(date|time).*",
}
_ENDING = re.compile(r"(?i)(?<![a-z])(?:end|ending|he|until|to)(?![a-z])|(?:hour|time|period|interval)end")
_BEGINNING = re.compile(r"(?i)begin|start|^hb$")
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}  # as ENTSO-E means them
_ZONES |= {"EPT": "America/New_York", "CPT": "America/Chicago", "MPT": "America/Denver"}
_ZONES |= {"PPT": "America/Los_Angeles"}
_SECONDS_OF = {"h": HOUR_S, "hours": HOUR_S, "min": 60, "minutes": 60, "s": 1, "seconds": 1, "days": DAY_S}
_USUAL_STEPS_S = (300, 600, 900, 1800, HOUR_S)


class Clock(NamedTuple):
    """When each row begins."""

    at_s: Seconds  # from 1970: in UTC if there is a zone
    header: str  # of the column that says so; "" if the rows are just counted
    is_dated: bool = False
    zone: tzinfo | None = None
    may_repeat: NDArray[np.bool_] | bool = False  # the hour that a clock change may repeat


def clock_roles(table: pd.DataFrame) -> dict[str, str]:
    """The headers of the columns that tell the time, each with its role."""
    roles = {}
    for place, (header, cells) in enumerate(table.items()):
        name = folded(header)
        role = next((role for role, words in _ROLES.items() if re.fullmatch(words, name)), None)
        is_number = cells.dtype.kind in "iuf"
        if (stamps.holds_stamps(cells) and role != "zone") or (
            role in ("count", "day") and is_number and stamps.stamps_of_numbers(cells) is not None
        ):
            role = "stamp"
        elif place == 0 and name == "column1" and table.shape[1] > 1 and is_number and len(cells) > 1:
            role = "count" if (np.diff(cells) == 1).all() else role
        elif role in ("day", "month", "year", "count") and not is_number:
            role = "calendar"
        if role:
            roles[header] = role
    return roles


def usual_step_s(at_s: Seconds) -> int:
    """The commonest step between the times, to the minute; an hour if there is just one."""
    steps, counts = np.unique(np.diff(np.unique(at_s)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR_S


def read_clock(
    table: pd.DataFrame, roles: dict[str, str], series: np.ndarray, how: Profile, on_the_wall: bool = False
) -> Clock:
    """`series` numbers the series that share the table, each of which runs through the hours by itself.

    With `on_the_wall`, local times are not put into their zone.
    """
    origin = Origin.of(table, "hourly")
    first = {role: header for header, role in reversed(roles.items())}
    parsed = {
        header: stamps.parse_stamps(_stamp_cells(table[header]), origin, how.day_first)
        for header, role in roles.items()
        if role == "stamp"
    }
    dated = [header for header, each in parsed.items() if each.day_s is not None]
    timed = [header for header, each in parsed.items() if each.time_s is not None and each.time_s.any()]

    def rank(header: str) -> tuple[bool, ...]:
        is_placed = parsed[header].offset_s is not None or _stated_zone(header, table) in ("UTC", "GMT")
        return header not in timed, not is_placed, bool(_ENDING.search(header))

    date = min(dated, key=rank, default="")
    time = (
        date if date in timed else min((each for each in parsed if each not in dated), key=rank, default="")
    )
    day_s, is_dated = (
        (parsed[date].day_s, parsed[date].has_year) if date else _days_of_parts(table, first, origin)
    )
    header = time or first.get("hour") or first.get("period") or ""
    if time:
        time_s, is_ending = parsed[time].time_s, _ends(time, parsed[time])
    elif header:
        time_s, is_ending = _counted_time(table, header, first, day_s)
    else:
        is_wanted = "count" in first and (day_s is None or "time" in folded(first["count"]))
        header = first["count"] if is_wanted else date or first.get("day", "")
        time_s, is_ending = _elapsed(table[header], series, origin) if is_wanted else None, False
    if day_s is None and time_s is None:
        for other in roles:
            if len(table) > 2 and table[other].is_unique and roles[other] in ("year", "month", "calendar"):
                raise InputError(f"{origin.source} has a row for each {other}. Give a row a day at least.")
        return Clock(pd.Series(series).groupby(series).cumcount().to_numpy() * HOUR_S, "")
    if day_s is None:
        assert time_s is not None
        wall_s = _unwound(time_s, series)
    else:
        wall_s = day_s if time_s is None else day_s + time_s
    wall_s = (wall_s + 30) // 60 * 60
    if is_ending if how.hour_ending is None else how.hour_ending and (time or is_dated):
        wall_s = wall_s - min(usual_step_s(wall_s), DAY_S)
    may_repeat = parsed[time].is_repeat if time else np.zeros(len(table), dtype=bool)
    if "repeat" in first:
        may_repeat = (
            may_repeat | table[first["repeat"]].map(as_text).str.lower().isin(["y", "true", "1"]).to_numpy()
        )
    if not is_dated:
        return Clock(wall_s, header, may_repeat=may_repeat)
    stated = parsed[time or date] if time or date else None
    offset_s = stated.offset_s if stated else None
    if offset_s is None and "zone" in first:
        offsets = table[first["zone"]].map(as_text).map(stamps.offset_s)
        offset_s = None if offsets.isna().any() else offsets.to_numpy(dtype=np.int64)
    name = _stated_zone(header, table) or _stated_zone(date, table)
    if offset_s is None and name in ("UTC", "GMT"):
        offset_s = np.zeros_like(wall_s)
    if offset_s is None:
        clock = Clock(wall_s, header, True, None, may_repeat | stamps.may_be_clock_change(wall_s))
        return (
            _in_zone(clock, how.zone or name, series, table)
            if (how.zone or name) and not on_the_wall
            else clock
        )
    shown_s = offset_s.min()
    for other in set(dated) & set(timed) - {date} if stated and date in timed and not offset_s.any() else ():
        if bool(_ENDING.search(other)) == bool(_ENDING.search(date)):  # the local time, beside UTC
            apart_s = (parsed[other].day_s + parsed[other].time_s - day_s - time_s).min()  # type: ignore[operator]
            shown_s = apart_s if abs(apart_s) <= 14 * HOUR_S else shown_s
    zone = _zone(how.zone) if how.zone else (stated and stated.zone) or stamps.fixed_zone(shown_s)
    return Clock(wall_s - offset_s, header, True, zone)


def _stamp_cells(cells: pd.Series) -> pd.Series:
    dates = stamps.stamps_of_numbers(cells) if cells.dtype.kind in "iuf" else None
    return cells if dates is None else dates.rename(cells.name)


def _ends(header: str, parsed: Stamps) -> bool:
    """Whether the stamps end their steps. Those that do run up to 24:00."""
    if parsed.are_spans or _BEGINNING.search(header):
        return False
    return bool(_ENDING.search(header)) or bool(np.max(parsed.time_s) >= DAY_S and np.min(parsed.time_s) > 0)  # type: ignore[arg-type]


def _numbers(table: pd.DataFrame, header: str) -> NDArray[np.float64]:
    cells = table[header]
    if cells.dtype.kind == "O":  # HE01, 2A, 2* or 0-1
        cells = cells.map(as_text).str.replace(r"(?i)^[a-z ]*(\d+)(?: ?[a-z*]*| ?- ?\d+)$", r"\1", regex=True)
    return as_numbers(cells, Column(header, "", required=True, least=0), Origin.of(table, "hourly"))


def _days_of_parts(table: pd.DataFrame, first: dict[str, str], origin: Origin) -> tuple[Seconds | None, bool]:
    """From columns of year, month and day, and whether these are real dates."""
    if "day" not in first:
        return None, False
    day = _numbers(table, first["day"])
    if "month" not in first:  # days of the week or month come round again, and say nothing
        goes_back = np.diff(day) < 0
        is_count = not goes_back.any() or (day.min() == 1 and day.max() > 31) or "hour" not in first
        return ((day - 1) * DAY_S).astype(np.int64) if is_count and "calendar" not in first else None, False
    month = _numbers(table, first["month"])
    year = _numbers(table, first["year"]) if "year" in first else np.zeros(len(table))
    # A typical year takes each month from another year.
    is_typical = len(set(year)) > 2 and len(set(zip(year, month, strict=True))) == len(set(month))
    if not (is_dated := bool(year.min() > 1700) and not is_typical):
        turns = np.append(0, np.cumsum(np.diff(month) == -11))
        turns *= len(set(zip(month, day, strict=True))) == 1 + np.count_nonzero(np.diff(day))  # a winter
        leap = turns[(month == 2) & (day == 29)]
        year = turns + (2000 - leap[0] if len(leap) else 2001)
    days = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
    origin.refuse(days.isna(), first["day"], day, "that month has no day {}. Correct the date.")
    return stamps.as_seconds(pd.DatetimeIndex(days)), is_dated


def _counted_time(
    table: pd.DataFrame, header: str, first: dict[str, str], day_s: Seconds | None
) -> tuple[Seconds, bool]:
    """From a column that numbers the hours or periods, and whether it numbers their ends."""
    count, origin = _numbers(table, header), Origin.of(table, "hourly")
    if "minute" in first:
        return np.round(count * HOUR_S + _numbers(table, first["minute"]) * 60).astype(np.int64), False
    if 100 <= count.max() <= 2400 and (count % 100 < 60).all() and not (count % 5).any():  # such as 1730
        time_s = (count // 100 * HOUR_S + count % 100 * 60).astype(np.int64)
        return time_s, count.max() == 2400
    is_of_day = day_s is not None and ((count.max() <= 300 and np.ptp(day_s) > 0) or count.max() <= 100)
    per_hour = next((each for each in (1, 2, 4, 6, 12) if count.max() <= 25 * each), 1)
    if (
        header == first.get("hour")
        and "period" in first
        and (within := _numbers(table, first["period"])).max() <= 12
    ):
        count = count + (within - within.min()) / (np.ptp(within) + 1)
        return np.round((count - (count.min() >= 1)) * HOUR_S).astype(np.int64), False
    if not is_of_day or (count % 1).any():
        per_hour = 1
    if day_s is not None and not is_of_day:  # the hours of the year, beside the date
        return ((count - count.min()) % 24 * HOUR_S).astype(np.int64), False
    if header == first.get("hour") and per_hour > 1:
        goes_on = (np.diff(count) == 1).all() and len(set(day_s)) > 1  # type: ignore[arg-type]
        origin.refuse((count > 25) & (not goes_on), header, count, "a day has no hour {}. Call it 'period'.")
        return ((count - count.min()) % 24 * HOUR_S).astype(np.int64), False
    is_from_one = count.min() >= 1 and not _BEGINNING.search(header)
    time_s = np.round((count - is_from_one) * HOUR_S / per_hour).astype(np.int64)
    if day_s is not None:  # the count runs straight through a day of 23 or 25 hours
        by_day = pd.Series(time_s).groupby(day_s)
        length_h = (by_day.transform("max").to_numpy() + HOUR_S // per_hour) / HOUR_S
        is_whole = by_day.transform("nunique").to_numpy() == length_h * per_hour
        is_change = is_whole & ((length_h == 25) | ((length_h == 23) & stamps.may_be_clock_change(day_s)))
        time_s += np.where(is_change & (time_s >= 2 * HOUR_S), (24 - length_h) * HOUR_S, 0).astype(np.int64)
    return time_s, False


def _elapsed(cells: pd.Series, series: np.ndarray, origin: Origin) -> Seconds | None:
    """Time as a plain number, in the unit that its header states or its steps show."""
    header, values = str(cells.name), cells.to_numpy(dtype=float)
    if len(set(values)) < 2 or not np.isfinite(values).all():
        return None
    step = float(np.median(np.diff(np.unique(values))))
    if stated_s := _SECONDS_OF.get(re.sub(r"^(time|t)(in)?", "", folded(header))):
        return np.round(values * stated_s).astype(np.int64)
    if 100 <= values.max() <= 2400 and (values % 100 < 60).all() and step in (15, 30, 100):  # such as 1730
        return (values // 100 * HOUR_S + values % 100 * 60).astype(np.int64) - HOUR_S * (values.max() == 2400)
    for unit_s in (HOUR_S, 60, 1, DAY_S, 1e-3):
        for usual_s in _USUAL_STEPS_S:
            if abs(step * unit_s / usual_s - 1) < 0.05:
                is_count = step == 1 and values.min() == 1
                return np.round((values - is_count) * unit_s / usual_s).astype(np.int64) * usual_s
    problem = "the steps of time have no unit. End the header in (h) or (min)."
    origin.refuse(np.arange(len(values)) == 1, header, values, problem)
    return None


def _unwound(time_s: Seconds, series: np.ndarray) -> Seconds:
    """Times without dates go on into another day, week or year wherever they begin again."""
    step_s = pd.Series(time_s).groupby(series).diff().to_numpy()
    goes_back = step_s < 0
    if not goes_back.any() or (time_s[goes_back] > max(time_s.min(), 0)).any():
        return time_s
    round_s = DAY_S if time_s.max() <= DAY_S else time_s.max() - time_s.min() + usual_step_s(time_s)
    turn_s = np.where(goes_back, np.maximum(round_s, usual_step_s(time_s) - step_s), 0).astype(np.int64)
    return time_s + pd.Series(turn_s).groupby(series).cumsum().to_numpy()


def _stated_zone(header: str, table: pd.DataFrame) -> str:
    """The zone that a header names, or a remark above it: "time in UTC"."""
    remark = re.search(rf"(?<!\w){re.escape(header)} in ([\w/+:-]+)", table.attrs.get("remarks", ""))
    words = re.findall(
        r"(?:UTC|GMT)[-+][\d:]+|[A-Z]{3,4}(?![A-Z])", re.sub(r"(?i)(date|time)+", " ", header).upper()
    )
    known = (
        word for word in words if word in _ZONES or (stamps.offset_s(word) is not None and word != "WEST")
    )
    stated = remark[1] if header and remark else ""
    is_zone = "/" in stated or stated in _ZONES or stamps.offset_s(stated) is not None
    return next(known, stated if is_zone else "")


def _zone(name: str) -> tzinfo:
    if name.upper() not in _ZONES and (offset_s := stamps.offset_s(name)) is not None:
        return stamps.fixed_zone(offset_s)
    try:
        return pd.Timestamp(0, tz=_ZONES.get(name.upper(), name)).tz
    except (LookupError, ValueError, TypeError, OSError):
        raise InputError(f"Unknown time zone {name!r}. Give one such as Europe/Berlin or UTC-5.") from None


def _in_zone(clock: Clock, name: str, series: np.ndarray, table: pd.DataFrame) -> Clock:
    """Of the hour that comes twice, the first is summer time."""
    zone, wall = _zone(name), stamps.as_times(clock.at_s)
    is_first = ~pd.DataFrame({"at": clock.at_s, "series": series}).duplicated().to_numpy()
    if clock.at_s[0] > clock.at_s[-1]:
        is_first = ~is_first
    times = wall.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    if times.hasnans and (offset_s := stamps.offset_s(name)) is not None:  # CET, meant all the year round
        return Clock(clock.at_s - offset_s, clock.header, True, stamps.fixed_zone(offset_s))
    problem = f"clocks in {name} skip {{}}. If the file keeps standard time, give an offset such as UTC+1."
    Origin.of(table, "hourly").refuse(times.isna(), clock.header, wall.astype(str), problem)
    return Clock(stamps.as_seconds(times), clock.header, True, zone)
