"""The settings of the surrogate and of the learning loop."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cases.errors import InputError, fraction, whole_number


@dataclass(frozen=True, kw_only=True)
class BartSettings:
    """How `anr_bart` fits, learns and stops. The defaults are quick; `paper()` is not.

    >>> BartSettings(trees=[50], k=[2], q=[0.85], nu=[5]).trees  # one prior, so no cross-validation
    (50,)
    """

    # The priors that cross-validation chooses from.
    trees: Sequence[int] = (50, 100, 200, 400)
    k: Sequence[float] = (2, 3, 5)
    q: Sequence[float] = (0.85, 0.95)
    nu: Sequence[float] = (3, 5, 7)
    full_grid: bool = False  # try every combination, not one hyperparameter at a time
    folds: int = 3
    retune_rounds: int = 50

    # Each round's chain.
    warm_start: bool = True  # carry on from the last round's forest
    regrow: int = 1  # grow-from-root sweeps
    burn_in: int = 5
    draws: int = 15
    margin: float = 0.5  # how far failures and survivals are moved apart, in standard deviations of the loss

    # Learning and stopping.
    first_failure_chance: float = 0.9  # of at least one failure in the first training set
    batch_share: float = 0.2  # of the first training set
    fewest_rounds: int = 24  # before a stop; a shorter run looks settled too often by chance
    delta_tolerance: float = 0.002
    slope_tolerance: float = 0.01
    surprise_tolerance: float = 0.02  # of the failures; 0 leaves only the rule of the two tolerances above
    audit_share: float = 0.1  # of all evaluations

    def __post_init__(self) -> None:
        grid: dict[str, Any] = {"trees": whole_number, "k": _positive, "q": fraction, "nu": _positive}
        for name, check in grid.items():
            object.__setattr__(self, name, _choices(name, getattr(self, name), check))
        lowest = {"folds": 2, "retune_rounds": 1, "regrow": 0, "burn_in": 0, "draws": 5, "fewest_rounds": 4}
        for name, least in lowest.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        for name in ("first_failure_chance", "audit_share"):
            fraction(name, getattr(self, name))
        for name in ("batch_share", "delta_tolerance", "slope_tolerance"):
            _positive(name, getattr(self, name))
        for name in ("margin", "surprise_tolerance"):
            if getattr(self, name) != 0:
                _positive(name, getattr(self, name))

    @classmethod
    def paper(cls) -> "BartSettings":
        """The settings of Dehghani, Zamanian and Shafieezadeh. A run on 40,000 states takes many hours.

        >>> BartSettings.paper().draws
        1000
        """
        chain: dict[str, Any] = {"warm_start": False, "regrow": 0, "burn_in": 1000, "draws": 1000}
        return cls(full_grid=True, folds=5, margin=0, surprise_tolerance=0, **chain)


def _positive(name: str, value: object) -> float:
    if isinstance(value, numbers.Real) and 0 < float(value) < math.inf:
        return float(value)
    raise InputError(f"{name} must be a positive number, not {value!r}.")


def _choices(name: str, values: Any, check: Callable[[str, object], float]) -> tuple[float, ...]:
    """One value, or several to choose from."""
    choices = tuple(check(name, value) for value in (values if hasattr(values, "__len__") else [values]))
    if not choices:
        raise InputError(f"{name} is empty. Give at least one value.")
    return choices


def checked_settings(settings: object) -> BartSettings:
    if settings is not None and not isinstance(settings, BartSettings):
        raise InputError(f"settings must be a BartSettings, such as BartSettings.paper(), not {settings!r}.")
    return settings or BartSettings()
