"""A user's loss function with its threshold and outage probabilities: checked, and never asked twice."""

import math
import numbers
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cases.errors import InputError, ReliabilityWarning, counted
from opf_rel.states import Down, Packed, unpack, words_for
from sampling.results.estimate import Estimate

Loss = Callable[[Down], ArrayLike]


class LimitState:
    """A state fails when its loss is at least `threshold`.

    A loss of NaN marks a state that could not be solved. It counts as a failure, with an infinite loss.
    """

    def __init__(self, loss: Loss, unavailability: ArrayLike, threshold: float) -> None:
        if not callable(loss):
            raise InputError(
                f"loss must be a function from states to losses, not {type(loss).__name__}. "
                "For a model such as DcOpf, pass sampling.loss_function(model)."
            )
        if not (isinstance(threshold, numbers.Real) and math.isfinite(threshold)):
            raise InputError(f"threshold must be a number in the unit of the loss, not {threshold!r}.")
        self.loss: Loss = loss
        self.unavailability: NDArray[np.float64] = checked_unavailability(unavailability)
        self.threshold: float = float(threshold)
        self.known: dict[bytes, float] = {}

    @property
    def components(self) -> int:
        return len(self.unavailability)

    @property
    def evaluations(self) -> int:
        return len(self.known)

    @property
    def solver_failures(self) -> int:
        return sum(map(math.isinf, self.known.values()))

    def evaluated(self) -> tuple[Packed, NDArray[np.float64]]:
        """The states evaluated so far and their losses, in the order of evaluation."""
        states = np.frombuffer(b"".join(self.known), dtype=np.uint64).reshape(-1, words_for(self.components))
        return states, np.array(list(self.known.values()))

    def remember(self, states: Packed, losses: NDArray[np.float64]) -> None:
        self.known.update(zip((state.tobytes() for state in states), losses.tolist(), strict=True))

    def losses(self, states: Packed) -> NDArray[np.float64]:
        """Each state's loss. The function is called once, on the distinct states that it has not seen."""
        keys = [state.tobytes() for state in states]
        new = {key: row for row, key in enumerate(keys) if key not in self.known}
        if new:
            fresh = states[list(new.values())]
            self.remember(fresh, self._evaluate(unpack(fresh, self.components)))
        return np.array([self.known[key] for key in keys])

    def warn_of_solver_failures(self) -> None:
        if unsolved := self.solver_failures:
            warnings.warn(
                f"The loss was NaN in {unsolved:,} of {counted(self.evaluations, 'state')}. They count as "
                "failures, so the probability may be too high.",
                ReliabilityWarning,
                stacklevel=3,
            )

    def _evaluate(self, down: Down) -> NDArray[np.float64]:
        answer = self.loss(down)
        try:
            losses = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"loss must return numbers, not {answer!r:.60}.") from None
        if losses.shape != (len(down),):
            raise InputError(
                f"loss was given {counted(len(down), 'state')} and returned the shape {losses.shape}. "
                "Return one number for each state, such as MW summed over the buses."
            )
        if np.isinf(losses).any():
            raise InputError("loss returned infinity. Return a finite loss, or NaN for an unsolved state.")
        return np.where(np.isnan(losses), np.inf, losses)


def checked_unavailability(unavailability: ArrayLike) -> NDArray[np.float64]:
    """One probability for each component."""
    try:
        array = np.array(unavailability, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not len(array):
        raise InputError(
            "unavailability must hold one probability for each component, such as system.unavailability "
            f"or [0.125] * 41, not {unavailability!r:.60}."
        )
    for position in np.flatnonzero(~((array >= 0) & (array <= 1)))[:1]:
        hint = "Give the case outage data." if np.isnan(array[position]) else "For 12 %, pass 0.12."
        raise InputError(f"unavailability[{position}] is {array[position]:g}, not from 0 to 1. {hint}")
    return array


def none_seen(samples: int) -> Estimate:
    """The 95 % upper bound on a probability after this many random samples without a failure."""
    return Estimate(0.0, 0.0, 0.0, 1 - 0.05 ** (1 / samples))
