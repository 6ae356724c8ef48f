"""What simulated periods lost: by period, by bus, by hour and by event."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from opf_rel.compiled import Floats, Ints
from sampling.methods.sequential.simulation import Simulated, Simulator
from sampling.results.hours import day_weights
from sampling.states.problem import Problem, with_total

QUANTITIES = ("lost_h", "energy_mwh", "events")  # the columns for those of `Sums`


class Outcomes(NamedTuple):
    periods: pd.DataFrame
    events: pd.DataFrame
    quantities: tuple[csr_array, csr_array, csr_array]  # for `Sums`: each (periods, buses + 1), per hour
    unsolved: Floats
    hour_sums: Floats  # (4, hours): of the share that is lost and its square, of MW and its square


def simulate_periods(problem: Problem, seed: int, periods: Ints, hourly: bool | None = True) -> pd.DataFrame:
    """The rows that a study's "periods" table has for these period numbers.

    Two problems that are given the same arguments share the outages of the components that they share.
    """
    simulator, numbers = Simulator(problem, seed, hourly), np.asarray(periods, dtype=np.int64)
    tables = []
    for part in np.array_split(numbers, -(-len(numbers) // simulator.size.most_at_once) or 1):
        tables.append(
            outcomes(simulator, simulator.run(part)).periods.set_axis(pd.Index(part, name="period"))
        )
        problem.account.thin()
    return pd.concat(tables)


def outcomes(simulator: Simulator, simulated: Simulated) -> Outcomes:
    problem, calendar, (pieces, shed_mw, is_unsolved) = (
        simulator.problem,
        simulator.calendar,
        simulated.losses,
    )
    timeline, size = problem.uncertainty.timeline, len(simulated.year)
    period, length_h = simulated.spans.period[pieces.span], pieces.end_h - pieces.start_h
    totals_mw, total_mw = with_total(shed_mw), shed_mw.sum(axis=1)
    is_lost, per_h = totals_mw.sign(), calendar.scale / timeline.period_h
    follows = np.zeros(len(period), dtype=bool)
    follows[:-1] = (period[1:] == period[:-1]) & (pieces.start_h[1:] == pieces.end_h[:-1])
    is_at_end = pieces.end_h == np.diff(simulated.clock_start)[period]

    # A loss ends where the next piece is served. In continuous time, the first hour comes after the last.
    looping = np.flatnonzero(is_at_end & (not simulator.is_hourly))
    first_hour = timeline.year_start[simulated.year[period[looping]]]
    situation = simulated.again_case[period[looping]] * timeline.hours + first_hour
    beyond = with_total(problem.shed(simulated.again[period[looping]], situation)).sign()
    following = np.where(follows, np.arange(len(follows)) + 1, len(follows) + len(looping))
    following[looping] = len(follows) + np.arange(len(looping))
    after = vstack([is_lost, beyond, csr_array((1, is_lost.shape[1]))], format="csr")[following]

    def by_period(factors: Floats, values: csr_array) -> csr_array:
        row_start = np.searchsorted(period, np.arange(size + 1))
        return csr_array((factors * per_h, np.arange(len(period)), row_start), (size, len(period))) @ values

    endings = by_period(np.ones(len(period)), (is_lost - after).maximum(0))
    quantities = (by_period(length_h, is_lost), by_period(length_h, totals_mw), endings)
    is_system = np.arange(problem.buses + 1) == problem.buses
    columns = {
        name: each @ is_system * timeline.period_h for name, each in zip(QUANTITIES, quantities, strict=True)
    }

    hour, share = pieces.situation % timeline.hours, length_h * timeline.hours / len(calendar.hour)
    cells, cell = np.unique(period * timeline.hours + hour, return_inverse=True)
    by_cell = [np.bincount(cell, values) for values in (share, share * total_mw)]
    hour_sums = [
        np.bincount(cells % timeline.hours, each**power, timeline.hours)
        for each in by_cell
        for power in (1, 2)
    ]
    peak_days = share * day_weights(problem.system, timeline)[hour] * calendar.years
    columns["peak_days"] = np.bincount(period, peak_days, size).astype(float)
    columns["loss_days"] = _loss_days(simulator, simulated, period) * calendar.scale
    return Outcomes(
        pd.DataFrame(columns).round(9).assign(year=simulated.year).rename_axis("period"),
        _events(simulated, period, follows, is_at_end, total_mw),
        quantities,
        (length_h * is_unsolved * per_h) @ np.c_[np.ones(len(total_mw)), total_mw],
        np.array(hour_sums, dtype=float),
    )


def _loss_days(simulator: Simulator, simulated: Simulated, period: Ints) -> Floats:
    """The days on which load is lost at the start of some hour."""
    calendar, pieces = simulator.calendar, simulated.losses.pieces
    first, end = (
        np.ceil([pieces.start_h, pieces.end_h]).astype(np.int64) + calendar.year_start[simulated.year[period]]
    )
    seen = np.flatnonzero(first < end)
    period, first_day, last_day = period[seen], calendar.day[first[seen]], calendar.day[end[seen] - 1]
    days = last_day - first_day + 1.0
    days[1:] -= (period[1:] == period[:-1]) & (first_day[1:] == last_day[:-1])
    return np.bincount(period, days, len(simulated.year)).astype(float)


def _events(
    simulated: Simulated, period: Ints, follows: np.ndarray, is_at_end: np.ndarray, total_mw: Floats
) -> pd.DataFrame:
    _, start_h, end_h, _ = simulated.losses.pieces
    last = np.flatnonzero(~follows)
    first = np.r_[0, last + 1][:-1]
    columns = {
        "start_h": start_h[first],
        "duration_h": end_h[last] - start_h[first],
        "energy_mwh": np.add.reduceat(total_mw * (end_h - start_h), first),
        "peak_mw": np.maximum.reduceat(total_mw, first),
        "is_whole": (start_h[first] > 0) & ~is_at_end[last],  # not cut by the period's ends
    }
    return pd.DataFrame(columns, pd.Index(period[first], name="period"))
