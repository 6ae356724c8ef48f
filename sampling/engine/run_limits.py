"""The checks on how far a run is asked to go."""

import math
import numbers
import time

from cases.errors import InputError, fraction, whole_number
from sampling.engine.protocol import Run
from sampling.engine.workers import Workers, checked_workers


def checked_run(
    cov: float,
    samples: int | None,
    max_samples: int | None,
    seed: int,
    workers: Workers,
    time_limit_s: float | None,
    progress: bool,
    bus_cov: float | None = None,
) -> Run:
    if time_limit_s is not None and not (isinstance(time_limit_s, numbers.Real) and time_limit_s > 0):
        raise InputError(f"time_limit_s must be a positive number of seconds, not {time_limit_s!r}.")
    if samples is not None and max_samples is not None:
        raise InputError("Give samples for an exact number, or max_samples for a cap, but not both.")
    return Run(
        cov=fraction("cov", cov),
        bus_cov=None if bus_cov is None else fraction("bus_cov", bus_cov),
        samples=None if samples is None else whole_number("samples", samples),
        max_samples=None if max_samples is None else whole_number("max_samples", max_samples),
        seed=whole_number("seed", seed, least=0),
        workers=checked_workers(workers),
        progress=bool(progress),
        deadline=time.monotonic() + (time_limit_s or math.inf),
    )
