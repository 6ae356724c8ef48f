"""Active learning: how the estimate settles."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bayesnet_rel.plots.drawing.charts import heading, tidy
from bayesnet_rel.plots.drawing.style import BLUE, GREY, VERMILION, axes
from cases.errors import InputError

if TYPE_CHECKING:
    from ml_rel import BartResult


def bart_convergence(result: "BartResult", *, unit: str = "", ax: Axes | None = None) -> Axes:
    """The estimate of `ml_rel.anr_bart` in each round, and the audited result with its 95 % interval.

    `unit` is that of the loss, for the title.

    >>> import ml_rel
    >>> from bayesnet_rel import plots
    >>> quick = ml_rel.BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> result = ml_rel.anr_bart(lambda down: down.sum(axis=1), [0.2] * 6, 4, settings=quick)
    >>> plots.bart_convergence(result).get_xlabel()
    'Evaluations of the loss'
    """
    from ml_rel import BartResult

    if not isinstance(result, BartResult):
        raise InputError(f"Give the result of ml_rel.anr_bart, not a {type(result).__name__}.")
    ax, history, final = axes(ax), result.history, result.probability
    evaluations = history["evaluations"]
    shown = [
        *ax.plot(evaluations, history["probability"], ".-", color=BLUE, markersize=4, label="Each round"),
        *ax.plot(result.evaluations, final.value, "o", color=VERMILION, label="After the audit"),
        ax.axhspan(final.low, final.high, color=VERMILION, alpha=0.12, linewidth=0, label="95 % interval"),
    ]
    enlargements = evaluations.iloc[np.flatnonzero(np.diff(history["samples"]))]
    lines = [
        ax.axvline(each, color=GREY, linewidth=0.8, label="Population enlarged") for each in enlargements
    ]
    ax.set(xlabel="Evaluations of the loss", ylabel="Probability", xlim=(0, None), ylim=(0, None))
    tidy(ax, ax.xaxis, ax.yaxis)
    threshold = f"{result.surrogate.threshold:g} {unit}".rstrip()
    heading(ax, f"Probability of losing {threshold} or more: {final}", shown + lines[:1])
    return ax
