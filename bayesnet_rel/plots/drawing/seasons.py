"""A study's hours with loss, by month and by hour of the day."""

import calendar

import numpy as np
import pandas as pd

from cases.errors import InputError
from sampling.results.hours import day_of_hour
from sampling.study import Study

_MOST_DAYS = 35  # of a profile that is shown day by day
_ORDINARY_YEAR = "2001-01-01"


def lost_hours(study: Study) -> pd.DataFrame:
    """The cells add up to LOLE. A profile without time stamps is taken to begin on 1 January, at midnight."""
    timeline, stamps = study.timeline, study.timeline.stamps
    if timeline.hours == 1:
        raise InputError('At a fixed load all hours are alike. Study a load profile, such as load="rts".')
    lost_h = study.hours["lolp"].to_numpy() * timeline.period_h / timeline.hours
    if stamps is None:
        stamps = pd.Timestamp(_ORDINARY_YEAR) + pd.to_timedelta(timeline.hour_of_year, "h")
    row, names = stamps.month.to_numpy(), list(calendar.month_abbr)
    if (day := day_of_hour(timeline))[-1] < _MOST_DAYS and not timeline.years:
        dates = stamps[np.unique(day, return_index=True)[1]]
        row, names = day, [f"{date.day} {date:%b}" for date in dates]
        if timeline.stamps is None:
            names = [f"Day {number + 1}" for number in range(len(names))]
    table = pd.Series(lost_h).groupby([row, stamps.hour.to_numpy()]).sum().unstack()
    return table.reindex(columns=range(24)).rename(index=names.__getitem__).rename_axis(columns="hour")
