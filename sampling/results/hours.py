"""When load is lost: the indices by the hour, and the days on which the peak hour loses load."""

import math

import numpy as np
import pandas as pd

from cases.grid.system import System
from cases.hours.timeline import Timeline
from cases.uncertainty import Uncertainty
from opf_rel.compiled import Floats, Ints
from sampling.results.estimate import Estimate
from sampling.results.indices import is_a_year
from sampling.results.weighted_states import Rows

HOUR_COLUMNS = ("lolp", "lolp_stderr", "edns_mw", "edns_stderr")


def day_of_hour(timeline: Timeline) -> Ints:
    """Days numbered from 0: by the stamps' dates, or else 24 hours each from the start of a year."""
    day = timeline.hour_of_year // 24 if timeline.stamps is None else timeline.stamps.day.to_numpy()
    return np.cumsum((np.diff(day, prepend=-1) != 0) | (timeline.hour_of_year == 0)) - 1


def day_weights(system: System, timeline: Timeline) -> Floats:
    """By hour: the days of a period that it is the peak of. Of equal loads, that with least capacity is."""
    if timeline.hours == 1:
        return np.array([math.ceil(timeline.period_h / 24)], dtype=float)
    day = day_of_hour(timeline)
    order = np.lexsort((timeline.margin_mw(system), -timeline.load_mw(system), day))
    weights = np.zeros(timeline.hours)
    weights[order[np.unique(day[order], return_index=True)[1]]] = timeline.period_h / timeline.hours
    return weights


def days_unit(timeline: Timeline) -> str:
    return "d/yr" if is_a_year(timeline.period_h) else "d"


def bounded_hours(
    uncertainty: Uncertainty, lolp: Floats, edns_mw: Floats, lolp_high: Floats
) -> tuple[dict[str, pd.DataFrame], dict[str, Estimate]]:
    """A method's `tables` and `estimates`, from lower bounds and LOLP's upper bound in each situation."""
    timeline = uncertainty.timeline
    lolp, edns_mw, lolp_high = (
        uncertainty.case_probability @ each.reshape(-1, timeline.hours)
        for each in (lolp.clip(0, 1), edns_mw.clip(min=0), lolp_high.clip(0, 1))
    )
    weights = day_weights(uncertainty.system, timeline)
    days = Estimate.from_bounds(weights @ lolp, weights @ lolp_high, days_unit(timeline))
    return {"hours": _table(lolp, 0 * lolp, edns_mw, 0 * lolp)}, {"lole_days": days}


def sampled_hours(uncertainty: Uncertainty, rows: Rows, samples: float) -> pd.DataFrame:
    return _table(*_summed(uncertainty, np.arange(uncertainty.timeline.hours), rows, samples))


def sampled_years(uncertainty: Uncertainty, rows: Rows, samples: float) -> Floats:
    """(4, years): LOLE, its error, EENS and its error."""
    hours = np.diff(uncertainty.timeline.year_start)
    return _summed(uncertainty, np.repeat(np.arange(len(hours)), hours), rows, samples)


def _summed(uncertainty: Uncertainty, group_of_hour: Ints, rows: Rows, samples: float) -> Floats:
    hours, group = uncertainty.timeline.hours, group_of_hour[uncertainty.hour_of(rows.hour)]
    columns = []
    for values in (rows.is_lost * float(hours), rows.shed_mw.sum(axis=1) * hours):
        mean = np.bincount(group, rows.weight * values, group_of_hour[-1] + 1)
        squares = np.bincount(group, rows.weight_sq * values**2, group_of_hour[-1] + 1)
        columns += [mean, np.sqrt((squares - mean**2 / samples).clip(min=0))]
    return np.array(columns)


def sampled_days(uncertainty: Uncertainty, rows: Rows, samples: float, lolp: Estimate) -> Estimate:
    timeline = uncertainty.timeline
    weights, unit = day_weights(uncertainty.system, timeline), days_unit(timeline)
    if timeline.hours == 1:
        return lolp.scaled(float(weights[0]), unit)
    days = weights[uncertainty.hour_of(rows.hour)] * timeline.hours * rows.is_lost
    value = float(rows.weight @ days)
    if not value:  # the peak hours are some of all hours
        return Estimate(0.0, 0.0, 0.0, min(lolp.high * timeline.period_h, float(weights.sum())), unit)
    variance = max(rows.weight_sq @ days**2 - value**2 / samples, 0.0)
    return Estimate.from_stderr(value, math.sqrt(variance), unit, most=float(weights.sum()))


def _table(*columns: Floats) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(HOUR_COLUMNS, columns, strict=True))).rename_axis("hour")
