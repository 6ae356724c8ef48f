"""What only whole simulated periods can tell: the bad years, and the size of events."""

import warnings

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning
from opf_rel.compiled import Floats
from sampling.results.estimate import Estimate
from sampling.results.regression import Regression

EVENT_SIZES = ("peak_mw", "duration_h", "energy_mwh")
_QUANTILES = {"median": 0.5, "90 %": 0.9, "99 %": 0.99}
_LEAST_TAIL_PERIODS = 10
_RESAMPLES, _GROUPS = 100, 2000


def tail_mean(energy_mwh: Floats, level: object, regression: Regression, unit: str) -> Estimate:
    """The mean of the worst 1 - `level` of the periods: their threshold, and the mean excess over it."""
    if isinstance(level, bool) or not (isinstance(level, int | float | np.number) and 0 <= level < 1):
        raise InputError(f"level must be from 0 to below 1, such as 0.95 for the worst 5 %, not {level!r}.")
    share = 1 - float(level)
    if len(energy_mwh) * share < _LEAST_TAIL_PERIODS * (1 - 1e-9):
        warnings.warn(
            f"The worst {100 * share:g} % of {len(energy_mwh):,} periods are too few to trust. "
            f"Simulate {_LEAST_TAIL_PERIODS / share:,.0f} or more, with study.refine(samples=...).",
            ReliabilityWarning,
            stacklevel=3,
        )
    threshold = float(np.quantile(energy_mwh, 1 - share, method="inverted_cdf"))
    excess, stderr = regression.mean((energy_mwh - threshold).clip(min=0))
    stderr = stderr / share if excess else float(energy_mwh.std())  # a tail that was never seen is not exact
    return Estimate.from_stderr(threshold + excess / share, stderr, unit)


def event_statistics(events: pd.DataFrame) -> pd.DataFrame:
    """The errors come from drawing the periods again, as the events of one period go together."""
    group = pd.factorize(events.index)[0] % _GROUPS
    draws = np.random.default_rng(0).poisson(size=(_RESAMPLES, _GROUPS))
    table = pd.DataFrame(index=pd.Index(["mean", *_QUANTILES], name="statistic"))
    for name in events.columns.intersection(EVENT_SIZES):
        order = np.argsort(events[name].to_numpy())
        values, found = events[name].to_numpy()[order], []
        for weight in (np.ones(len(order)), *(each[group[order]] for each in draws)):
            if weight.any():
                below = np.cumsum(weight) / weight.sum()
                quantiles = values[np.searchsorted(below, list(_QUANTILES.values()))]
                found.append([weight @ values / weight.sum(), *quantiles])
        table[name] = found[0] if found else np.nan
        table[f"{name.rsplit('_', 1)[0]}_stderr"] = np.std(found, axis=0) if len(set(group)) > 1 else np.nan
    return table


def simulated_years(periods: pd.DataFrame, years: int) -> Floats:
    """(4, years): LOLE, its error, EENS and its error."""
    by_year = periods.groupby("year")[["lost_h", "energy_mwh"]].agg(["mean", "sem"])
    return by_year.reindex(range(years)).to_numpy().T
