"""Time series in MW, as some grid formats have them, turned into a system's sizes and hourly factors."""

import numpy as np
import pandas as pd

from cases import limits
from cases.errors import counted, listing
from cases.hours.profile import Profile
from cases.readers.draft import Draft


def by_the_hour(table: pd.DataFrame, step_h: float | np.ndarray) -> pd.DataFrame:
    """The mean of each hour, for rows that last `step_h` and follow one another."""
    lengths_h = np.broadcast_to(step_h, len(table))
    if (lengths_h == 1).all():
        return table.reset_index(drop=True)
    ends_h = np.round(np.cumsum(lengths_h), 9)
    hours = int(np.ceil(ends_h[-1]))
    limits.refuse_beyond(
        hours * max(table.shape[1], 1), limits.MOST_CELLS, "The time series", "hourly values"
    )
    cuts_h = np.union1d(np.arange(hours), ends_h)  # each piece lies in one row and in one hour
    row, hour = np.searchsorted(ends_h, cuts_h[:-1], "right"), cuts_h[:-1].astype(int)
    first, piece_h = np.searchsorted(hour, np.arange(hours)), np.diff(cuts_h)[:, None]
    values = table.to_numpy(dtype=float)
    means = np.add.reduceat(values[row] * piece_h, first) / np.add.reduceat(piece_h, first)
    return pd.DataFrame(means.clip(values.min(axis=0), values.max(axis=0)), columns=table.columns)


def averaging_warning(source: str, step_h: float) -> str:
    return (
        f"{source} has steps of {60 * step_h:.4g} minutes, which are averaged by the hour. A shortage that "
        "is briefer than an hour may be missed."
    )


def add_profiles(draft: Draft, mw: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The peak of each column, and the name of its new `availability` profile; "" if it never changes."""
    values = mw.to_numpy(dtype=float).clip(min=0)
    peak_mw = values.max(axis=0)
    varies = values.min(axis=0) < peak_mw
    known = _columns(draft.availability)
    names = np.full(len(peak_mw), "", dtype=object)
    for place in np.flatnonzero(varies):
        names[place] = _unused(str(mw.columns[place]), known)
        known[names[place]] = values[:, place] / peak_mw[place]
    if varies.any():
        draft.availability = pd.DataFrame(known, mw.index)
    return peak_mw, names


def add_outage_profiles(draft: Draft, unavailability: pd.DataFrame) -> list[str]:
    """The names of the new columns of `hourly_unavailability`."""
    known = _columns(draft.hourly_unavailability)
    names = []
    for name, values in unavailability.items():
        names.append(_unused(str(name), known))
        known[names[-1]] = values.to_numpy()
    if names:
        draft.hourly_unavailability = pd.DataFrame(known, unavailability.index)
    return names


def add_hourly_load(draft: Draft, mw: pd.DataFrame) -> pd.DataFrame:
    """Make each bus's peak its load, from a column for each row of the buses.

    Returns units that never fail, for what the buses feed in during hours of negative load.
    """
    labels = draft.buses["bus"].to_numpy()
    drawn_mw = mw.to_numpy(dtype=float).clip(min=0)
    peak_mw = draft.buses["pd_mw"] = drawn_mw.max(axis=0)
    if (has_load := peak_mw > 0).any():
        headers = [f"bus {label}" for label in labels[has_load]]
        draft.hourly_load = Profile(
            pd.DataFrame(drawn_mw[:, has_load] / peak_mw[has_load], mw.index, headers)
        )
        draft.notes.append(
            f'Has {counted(len(mw), "hour")} of load: study them with load="case". At a fixed load, every '
            "bus is at its own peak."
        )
    feeds = (mw < 0).any().to_numpy()
    names = [f"injection at {label}" for label in labels[feeds]]
    pmax_mw, profile = add_profiles(draft, -mw.loc[:, feeds].set_axis(names, axis=1))
    if names:
        draft.notes.append(f"Took negative load as units that never fail: {listing(names)}.")
    return pd.DataFrame(
        {
            "name": names,
            "bus": labels[feeds],
            "pmax_mw": pmax_mw,
            "profile": profile,
            "forced_outage_rate": 0.0,
        }
    )


def steady(draft: Draft, series: pd.DataFrame, what: str) -> np.ndarray:
    """One number for each column of a quantity that a system cannot vary by the hour: the mean."""
    values = series.to_numpy(dtype=float)
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)  # hours that do not count are NaN
    varies = least < most
    least[varies] = np.nanmean(values[:, varies], axis=0)
    if varies.any():
        ranges = (
            f"{name} ({column.min():,.5g} to {column.max():,.5g})"
            for name, column in series.loc[:, varies].items()
        )
        draft.warnings.append(
            f"{draft.name}: {what} changes with time, and its mean is taken for all hours: {listing(ranges)}."
        )
    return np.nan_to_num(least, posinf=np.inf, neginf=-np.inf)


def _columns(table: object) -> dict[str, object]:
    return (
        {name: cells.to_numpy() for name, cells in table.items()} if isinstance(table, pd.DataFrame) else {}
    )


def _unused(name: str, known: dict[str, object]) -> str:
    while name in known:
        name += "'"
    return name
