"""A model's answers for given states, worked out on any workers."""

import math
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cases.errors import InputError
from cases.hours.timeline import checked_load_factors
from opf_rel.compiled import Floats
from opf_rel.model import BaseModel, Model, timeline_by_state
from opf_rel.states import Down, checked_down
from sampling.engine.workers import Workers, checked_workers, ordered_map

_TASK_S = 0.1  # long enough to be worth sending, short enough to spread a batch of AC states


def evaluate(
    model: Model, down: ArrayLike, load: ArrayLike = 1.0, *, workers: Workers = 1
) -> NDArray[np.float64]:
    """What `model.curtail(down, load)` gives, from a number of local processes or any Executor.

    The model is sent to each worker once. What the workers count is added to `model.events`.

    >>> import numpy as np, bayesnet_rel as br
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> system = br.load_case("rbts")
    >>> with ThreadPoolExecutor(2) as pool:
    ...     evaluate(br.AcOpf(system), np.eye(20, dtype=bool), workers=pool)[-1]
    array([ 0.,  0.,  0.,  0.,  0., 20.])
    """
    require_model(model)
    workers = checked_workers(workers)
    factors: Any = checked_load_factors(load)  # the built-in models take arrays, too
    if isinstance(model, BaseModel):  # bad input is refused here, not on a worker
        down = checked_down(down, len(model.system.components))
        timeline_by_state(model.system, factors, len(down))
    states = np.atleast_2d(down)
    size = math.ceil(_TASK_S / getattr(model, "seconds_per_state", _TASK_S / 8))
    if not len(states) or workers == 1 or (isinstance(workers, int) and len(states) <= size):
        return np.asarray(model.curtail(states, load=factors[()]), dtype=float)
    tasks = (
        (states[first : first + size], factors[first : first + size] if factors.ndim else factors[()])
        for first in range(0, len(states), size)
    )
    parts = []
    for shed_mw, events in ordered_map(partial(_answer, model), tasks, workers):
        parts.append(shed_mw)
        _events(model).update(events)
    return np.concatenate(parts)


def require_model(model: object) -> None:
    if isinstance(model, type) or not isinstance(model, Model):
        raise InputError(
            f"model must be an object with a curtail method, such as DcOpf(system), not {model!r}."
        )


def _answer(model: Model, task: tuple[Down, float]) -> tuple[Floats, Counter[str]]:
    _events(model).clear()  # of the worker's own copy
    return np.asarray(model.curtail(task[0], load=task[1]), dtype=float), _events(model).copy()


def _events(model: Model) -> Counter[str]:
    return model.events if isinstance(model, BaseModel) else Counter()
