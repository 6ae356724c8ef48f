"""Active learning: how the estimate settles."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from bayesnet_rel.plots._style import BLUE, GREY, VERMILION, axes
from cases.errors import InputError

if TYPE_CHECKING:
    from ml_rel import BartResult


def bart_convergence(result: "BartResult", *, ax: Axes | None = None) -> Axes:
    """The estimate of `ml_rel.anr_bart` in each round, and the audited result with its 95 % interval.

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
    ax.axhspan(final.low, final.high, color=VERMILION, alpha=0.12, linewidth=0, label="95 % interval")
    ax.plot(
        history["evaluations"], history["probability"], ".-", color=BLUE, markersize=4, label="Each round"
    )
    ax.plot(result.evaluations, final.value, "o", color=VERMILION, label=f"After the audit: {final}")
    _mark_enlargements(ax, history)
    ax.set(xlabel="Evaluations of the loss", ylabel=f"Probability of loss ≥ {result.surrogate.threshold:g}")
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.35 * max(final.high, history["probability"].max()))  # room for the legend
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.legend(frameon=False, loc="upper left", ncols=2)
    return ax


def _mark_enlargements(ax: Axes, history: pd.DataFrame) -> None:
    enlarged = history["evaluations"].iloc[np.flatnonzero(np.diff(history["samples"]))]
    for number, evaluations in enumerate(enlarged):
        label = "_" if number else "Population enlarged"
        ax.axvline(evaluations, color=GREY, linewidth=0.8, ymax=0.8, label=label)
