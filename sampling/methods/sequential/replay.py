"""One period of a study again, hour by hour."""

import numpy as np
import pandas as pd

from opf_rel.states import as_sparse, unpack
from opf_rel.stores.fleet import store_names
from sampling.methods.sequential.simulation import Simulator


def hour_by_hour(simulator: Simulator, period: int) -> pd.DataFrame:
    """`shed_mw` is the hour's mean. All else is as it stands at the start of the hour."""
    problem, calendar, periods = simulator.problem, simulator.calendar, np.array([period])
    system, events, uncertainty = problem.system, problem.system.events, problem.uncertainty
    hours = np.arange(simulator.clock_start(periods)[-1])
    simulated = simulator.run(periods, lambda *_: hours)
    spans, (lost, shed_mw, _), span = simulated.spans, simulated.losses, simulated.span_at(hours)
    hour = calendar.hour[calendar.year_start[simulated.year[0]] + hours]
    situation = spans.case[span] * uncertainty.timeline.hours + hour

    twin, situations, states = problem.model.twin.system, problem.timeline, spans.states
    if not events.are_plain:
        situations, states = problem.model.effects.timeline(situations), problem.model.effects.states(states)
    pmax_mw = twin.arrays.pmax_mw
    by_profile = pmax_mw[:, None] * np.eye(situations.unit_factors.shape[1])[situations.unit_column]
    up_mw = by_profile.sum(axis=0) - as_sparse(states, 64 * states.shape[1])[:, : len(pmax_mw)] @ by_profile
    ends_h = np.r_[0, np.c_[lost.start_h, lost.end_h].ravel()]
    so_far_mwh = np.repeat(np.r_[0, np.cumsum(shed_mw.sum(axis=1) * (lost.end_h - lost.start_h))], 2)[:-1]
    names = np.array(events.names, dtype=object)
    down = np.array([";".join(names[row]) for row in events.exclusive(unpack(spans.states, len(events)))])
    load_mw = problem.timeline.load_mw(system)[situation]
    injected_mw = load_mw - situations.load_factors[situation] @ np.bincount(
        situations.load_column, twin.arrays.pd_mw, situations.load_factors.shape[1]
    )
    columns = {
        "load_mw": load_mw,
        "capacity_mw": (situations.unit_factors[situation] * up_mw[span]).sum(axis=1) + injected_mw,
        "shed_mw": np.diff(np.interp(np.r_[hours, len(hours)], ends_h, so_far_mwh)).round(9),
        "down": down[span],
    }
    for condition, state in zip(uncertainty.conditions, uncertainty.states_of(situation).T, strict=True):
        columns[condition.name] = pd.Categorical.from_codes(state, condition.states)
    for name, is_demand, held_mwh in zip(
        store_names(system), simulator.stores["is_demand"], simulated.watched_mwh.T, strict=False
    ):
        columns[f"{name} owed_mwh" if is_demand else f"{name} held_mwh"] = abs(held_mwh).round(9)
    stamps = uncertainty.timeline.stamps
    has_stamps = stamps is not None and len(calendar.hour) == len(stamps)
    return pd.DataFrame(
        columns,
        stamps[hour].rename("time") if has_stamps else pd.RangeIndex(len(hours), name="hour"),  # type: ignore[index]
    )
