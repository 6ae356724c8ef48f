"""Maintenance outages: the heat map of the pairs, and the SVM's risk bound."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.ticker import StrMethodFormatter

from bayesnet_rel.plots.drawing.style import BLUE, GREY, INK, VERMILION, axes, literal
from cases.errors import InputError

if TYPE_CHECKING:
    from ml_rel import RiskBound

_TITLES = {"lolp": ("LOLP", ""), "edns_mw": ("EDNS", " MW")}
_LEFT_OUT = {"disconnecting": ("x", "splits the grid"), "failed_precheck": ("o", "fails the AC pre-check")}
_DECADES = 3  # below the largest rise, the colours turn from logarithmic to linear


def maintenance_pairs(
    table: pd.DataFrame, *, index: str = "edns_mw", top: int = 40, ax: Axes | None = None
) -> Axes:
    """How far each pair of branches out raises `index`, "lolp" or "edns_mw". The diagonal has each alone.

    `table` is from `ml_rel.maintenance_dataset`. The `top` branches with the worst outages are shown.

    >>> import bayesnet_rel as br, ml_rel
    >>> from bayesnet_rel import plots
    >>> plots.maintenance_pairs(ml_rel.maintenance_dataset(br.load_case("rbts"))).get_xlabel()
    'First branch out'
    """
    from ml_rel.maintenance.pairs import pair_matrix

    matrix = pair_matrix(table, index, top)
    (name, unit), intact, count = _TITLES[index], table.attrs["intact"][index], len(matrix)
    rise = np.where(np.tri(count, dtype=bool), (matrix.to_numpy() - intact).clip(min=0), np.nan)
    largest = float(np.nanmax(rise, initial=0)) or 1.0
    linear_below = 10 ** (np.ceil(np.log10(largest)) - _DECADES)
    side_in = max(3.6, 1.6 + 0.15 * count)
    ax = axes(ax, side_in + 1.3, side_in)
    image = ax.imshow(rise, cmap="viridis", norm=SymLogNorm(linear_below, 0.4, vmin=0, vmax=largest))
    label = f"Rise in {name} over the intact system's {intact:.3g}{unit}"
    ax.figure.colorbar(image, ax=ax, label=label, format=StrMethodFormatter("{x:g}"), shrink=0.85)

    place = {branch: row for row, branch in enumerate(matrix.index)}
    for reason, (marker, meaning) in _LEFT_OUT.items():
        shown = [out for out in table.attrs[reason] if len(out) <= 2 and place.keys() >= set(out)]
        if shown:
            across, down = ([place[out[end]] for out in shown] for end in (0, -1))
            ax.plot(across, down, marker, color=INK, fillstyle="none", markersize=4, label=meaning)
    if ax.lines:
        ax.legend(loc="upper right", frameon=False)
    labels = [literal(branch) for branch in matrix.index]
    ax.set_xticks(range(count), labels, rotation=90, fontsize=8)
    ax.set_yticks(range(count), labels, fontsize=8)
    ax.set(xlabel="First branch out", ylabel="Second branch out")
    return ax


def risk_bound(bound: "RiskBound", *, ax: Axes | None = None) -> Axes:
    """The bound from `MaintenancePredictor.risk_bound` against the training size, with the size suggested.

    >>> from bayesnet_rel import plots
    >>> from ml_rel import RiskBound
    >>> plots.risk_bound(RiskBound(13.22, 1.8367, 0.7329, 0.9, 696)).get_xlabel()
    'Training outages'
    """
    from ml_rel import RiskBound

    if not isinstance(bound, RiskBound):
        raise InputError(f"Give a predictor's risk_bound(), not a {type(bound).__name__}.")
    ax = axes(ax)
    sizes, suggested = np.linspace(max(bound.outages / 50, 1), bound.outages, 200), bound.suggested_size
    ax.plot(sizes, bound.excess_risk(sizes), color=BLUE, label=f"Bound W at {100 * bound.confidence:g} %")
    ax.axvline(suggested, color=GREY, linewidth=0.8, ymax=0.6)
    ax.plot(suggested, bound.excess_risk(suggested), "o", color=VERMILION, label=f"Suggested: {suggested:,}")
    ax.set(xlabel="Training outages", ylabel="Excess risk (standard deviations of the target)")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax
