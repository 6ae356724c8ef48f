"""Finding the amount of something at which a risk meets a target, with an interval for that amount.

The interval holds every amount whose risk the samples cannot tell from the target. Unlike an error worked out
from the slope, that stays true where the risk rises in steps, as LOLE does at a fixed load.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from cases.errors import InputError
from sampling.planning.pairing.measures import LEAST_EFFECTIVE_SAMPLES, Measure
from sampling.planning.pairing.trials import Mask, Sampled, Trial
from sampling.planning.setting import Setting, doubts
from sampling.results.estimate import Z_95, Estimate
from sampling.states.problem import Problem

_MOST_PILOTS = 6
_NEAR = 3.0  # a proposal tuned to within this factor of the risk will do
_CLOSE_ENOUGH = 0.04  # of a standard error
_FINEST = 10.0  # no risk is found to less than `cov` over this
_ENOUGH_TO_SEE_NONE = 100_000
_ROUNDING = 1e-11
_CURVE = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)  # of the way from the start to the answer


@dataclass(frozen=True, repr=False)
class Match(Estimate):
    """An Estimate of the amount at which the risk meets `target`. `curve` has the risk at other amounts."""

    metric: str = ""
    target: Estimate | None = None
    curve: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    description: str = ""
    samples: int = 0
    converged: bool = True
    notes: tuple[str, ...] = ()


Sides = Callable[[float], tuple[Problem, Problem | float]]


class Question(NamedTuple):
    """For which amount has the first of the `sides` the risk of the second, a system or a number?"""

    amount: str  # its name, with its unit
    sides: Sides
    metric: str
    rises: bool  # whether the risk rises with the amount
    start: float
    step: float  # a first guess of how far the answer is
    limits: tuple[float, float]
    wanted: float | None  # half the interval's width; None asks for `cov` in the risk
    beyond: Callable[[float, Estimate, Estimate], InputError]  # from a limit, the risk there, and the target


class _Root(NamedTuple):
    value: float
    low: float
    high: float
    gap: Measure


def match(setting: Setting, question: Question, unit: str, title: str) -> Match:
    sources, guess, step = _pilots(setting, question)
    trial = setting.trial(sources)

    def find() -> tuple[tuple[_Solver, _Root | None], float]:
        nonlocal guess, step
        solver = _Solver(trial, question)
        if not solver.risks(question.start)[1].value:
            return (solver, None), math.inf if trial.samples < _ENOUGH_TO_SEE_NONE else 0.0
        root = solver.solve(guess, step)
        guess, step = root.value, max((root.high - root.low) / 4, question.step * 1e-4)
        return (solver, root), _excess(root, solver, setting.run.cov)

    (solver, root), stop = trial.settle(find)
    amount = root.value if root else question.start
    risk, target = (each.estimate(setting.unit) for each in solver.risks(amount))
    if root is None or amount in question.limits:
        raise question.beyond(amount, risk, target)
    events = max(
        each.effective_samples for each in solver.risks(amount) if each.is_sampled or not trial.samples
    )
    few_events = f"The interval rests on about {events:.0f} samples with loss, and may be too narrow."
    notes = doubts(trial, stop, few_events if events < LEAST_EFFECTIVE_SAMPLES else None)
    if root.gap.is_sampled:
        kind, stderr = "interval", (root.high - root.low) / (2 * Z_95)
    else:
        kind, stderr = "bounds" if root.high > root.low else "exact", 0.0
    return Match(
        *(root.value, stderr, root.low, root.high, unit, kind),
        metric=question.metric,
        target=target,
        curve=_curve(trial, question, amount),
        description=f"{title} at {setting.describe(sources[0])}",
        samples=trial.samples,
        converged=not notes,
        notes=(*notes, *sources[0].system.assumptions),
    )


def _pilots(setting: Setting, question: Question) -> tuple[list[Problem], float, float]:
    """The systems near the answer, to draw samples for; a guess at the answer; and its likely error."""
    guess, step, run = question.start, question.step, setting.run
    first, target = question.sides(guess)
    sources = [target] if isinstance(target, Problem) else [first]
    for number in range(_MOST_PILOTS * setting.is_tuned):
        pilot = setting.trial(sources, 1 + number)
        assert isinstance(pilot, Sampled)
        pilot.grow(
            max(min(run.samples or run.max_samples or pilot.first_samples, pilot.first_samples // 2), 2)
        )
        solver, tuned_at = _Solver(pilot, question), guess
        risk, wanted = (each.value for each in solver.risks(tuned_at))
        guess = solver.crossing("value", guess, step, rough=True) if wanted else guess
        step = max(abs(guess - tuned_at) / 50, question.step / 200)
        is_margin = not isinstance(target, Problem)
        if is_margin and (guess == tuned_at or 1 / _NEAR < risk / wanted < _NEAR):
            break
        sources = [each for each in question.sides(guess) if isinstance(each, Problem)]
        if not is_margin or run.is_out_of_time:
            break
    return sources, guess, step


def _excess(root: _Root, solver: "_Solver", cov: float) -> float:
    """The error over the error wanted."""
    question, (risk, target) = solver.question, solver.risks(root.value)
    relative = root.gap.stderr / (cov * max(risk.value, target.value))
    if root.value in question.limits:  # go on only while it is in doubt that there is no answer
        return relative if abs(root.gap.value) < 2 * Z_95 * root.gap.stderr else 0.0
    if (
        max(risk.effective_samples, target.effective_samples if target.is_sampled else 0)
        < LEAST_EFFECTIVE_SAMPLES
    ):
        return math.inf
    if question.wanted is None:
        return relative
    # On a flat stretch of the risk, no number of samples would narrow the interval.
    return min((root.high - root.low) / (2 * question.wanted), _FINEST * relative)


def _measured(trial: Trial, side: Problem | float, metric: str, within: Mask | None = None) -> Measure:
    return trial.measure(side, metric, within) if isinstance(side, Problem) else Measure.known(side)


class _Solver:
    def __init__(self, trial: Trial, question: Question) -> None:
        self.question, self._gaps = question, dict[float, Estimate]()
        self.risks = lru_cache(4)(
            lambda amount: [_measured(trial, side, question.metric) for side in question.sides(amount)]
        )

    def gap(self, amount: float) -> Measure:
        """It rises with the amount."""
        risk, target = self.risks(amount)
        return risk - target if self.question.rises else target - risk

    def solve(self, guess: float, step: float) -> _Root:
        value = self.crossing("value", guess, step)
        gap = self.gap(value)
        if not gap.is_sampled and not gap.below + gap.above:
            return _Root(value, value, value, gap)
        low, high = (self.crossing(end, value, step) for end in ("high", "low"))
        return _Root(value, min(low, value), max(high, value), gap)

    def crossing(self, end: str, guess: float, step: float, rough: bool = False) -> float:
        """Where that end of the gap's range passes 0, or the limit that it does not pass before."""
        question, tie = self.question, _ROUNDING * self.risks(guess)[1].value

        def height(amount: float) -> float:
            if amount not in self._gaps:
                self._gaps[amount] = self.gap(amount).signed()
            gap = self._gaps[amount]
            above = getattr(gap, end)
            if abs(above) <= tie:  # equal risk meets the target: that is the most load, or the least capacity
                return -tie if question.rises else tie
            return 0.0 if abs(above) < (1 if rough else _CLOSE_ENOUGH) * gap.stderr else above

        height(guess)
        while True:
            heights = {amount: height(amount) for amount in sorted(self._gaps)}
            if hits := [amount for amount, each in heights.items() if each == 0]:
                return hits[0]
            upper = min((amount for amount, each in heights.items() if each > 0), default=math.inf)
            lower = max((amount for amount in heights if amount < upper), default=-math.inf)
            if math.isfinite(upper - lower):
                share = 1e-2 if rough else 1e-4 if self._gaps[upper].stderr else 1e-7
                return brentq(height, lower, upper, xtol=share * question.step)
            edge = lower if math.isfinite(lower) else upper
            further = float(np.clip(edge + (step if edge == lower else -step), *question.limits))
            if further == edge:
                return edge
            height(further)
            step *= 2


def _curve(trial: Trial, question: Question, answer: float) -> pd.DataFrame:
    """A picture needs fewer samples than the answer."""
    count = min(trial.samples, max(getattr(trial, "first_samples", 0) // 2, trial.samples // 8))
    reach = answer - question.start
    reach = reach if abs(reach) > question.step / 20 else math.copysign(question.step / 4, reach)
    amounts = np.unique(np.clip(answer + reach * (np.array(_CURVE) - 1), *question.limits))
    first = np.arange(trial.samples) < count
    rows = []
    for amount in amounts:
        risk, target = (_measured(trial, side, question.metric, first) for side in question.sides(amount))
        risk, target = (replace(each, terms=each.terms[: count or 1]) for each in (risk, target))
        rows.append((risk.value, risk.stderr, target.value))
    return pd.DataFrame(rows, pd.Index(amounts, name=question.amount), ["risk", "stderr", "target"])
