"""A model as a loss function, for `subset_simulation` and `ml_rel.anr_bart`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cases.errors import InputError, listing
from cases.grid.system import System
from cases.hours.timeline import checked_load_factors
from cases.saved import system_to_json
from opf_rel.model import BaseModel, Model
from sampling.engine.evaluation import evaluate, require_model
from sampling.engine.workers import Workers, checked_workers
from sampling.states.problem import with_idle_stores

_DECIMALS = 6  # so that a loss of 20 MW meets a threshold of 20 whatever the solver's last digits


@dataclass(frozen=True)
class ModelLoss:
    """The MW that a model sheds in all."""

    model: Model
    load: float
    workers: Workers

    def __call__(self, down: ArrayLike) -> NDArray[np.float64]:
        shed_mw = evaluate(self.model, down, self.load, workers=self.workers)
        tolerance_mw = getattr(self.model, "tolerance_mw", BaseModel.tolerance_mw)
        return np.where(shed_mw <= tolerance_mw, 0.0, shed_mw).sum(axis=1).round(_DECIMALS)

    def identity(self) -> object:
        """What the losses depend on, as far as can be told: a checkpoint refuses to resume under another."""
        if isinstance(self.model, BaseModel):
            return [
                self.model.name,
                self.model.settings(),
                system_to_json(self.model.system)["tables"],
                self.load,
            ]
        return [type(self.model).__name__, self.load]


def loss_function(model: Model, *, load: float = 1.0, workers: Workers = 1) -> ModelLoss:
    """The function from states to the total MW that `model` sheds; NaN for a state it could not solve.

    `load` is a factor of the case's load. `workers` is a number of processes or any Executor.

    >>> import bayesnet_rel as br
    >>> system = br.load_case("rbts")
    >>> loss = loss_function(br.DcOpf(system))
    >>> loss([[name == "L9" for name in system.components]])
    array([20.])
    """
    require_model(model)
    if isinstance(model, BaseModel):
        _require_independent_components(model.system)
    factor = checked_load_factors(load)
    if factor.ndim:
        raise InputError(
            "load must be one factor of the case's load, such as 0.8. For a profile, use assess."
        )
    return ModelLoss(model, float(factor), checked_workers(workers))


def _require_independent_components(system: System) -> None:
    with_idle_stores(system, "A loss function")
    titles = [title for title in ("unit_states", "conditions", "maintenance") if len(getattr(system, title))]
    titles += ["hourly_unavailability"] * any(system.events.outage_profile)
    if titles:
        raise InputError(
            "A loss function takes components that are up or down, independently and at fixed rates, so it "
            f"cannot follow {listing(titles)}. Use assess, or a system without those tables."
        )
