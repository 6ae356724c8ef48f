"""What is down when load is lost: for one loss as bars, and for many buses as a heat map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap

from bayesnet_rel.network import Network
from bayesnet_rel.network.network import Bus
from bayesnet_rel.plots.drawing.arguments import required
from bayesnet_rel.plots.drawing.causes import causes_by_bus, is_so, labelled, main_causes
from bayesnet_rel.plots.drawing.charts import (
    SMALL_PT,
    bus_name,
    component_name,
    heading,
    row_axes,
    say,
    write_values,
)
from bayesnet_rel.plots.drawing.style import BLUE, GREY, INK, axes, literal
from bayesnet_rel.plots.drawing.words import descriptions, loss_at, percent, shortened
from cases.errors import whole_number
from cases.grid.system import System
from sampling.results.estimate import Z_95

_MOST_COLUMNS, _LONGEST_NAME = 24, 20


def causes(
    network: Network, *, bus: Bus = None, system: System | None = None, top: int = 8, ax: Axes | None = None
) -> Axes:
    """Prior against posterior for the `top` causes of a loss at this bus, or anywhere.

    The dots are the direct estimates from the samples, with 95 % intervals. With `system`, the labels say
    what and where each component is.

    >>> import bayesnet_rel as br
    >>> system = br.load_case("rbts")
    >>> ax = br.plots.causes(br.learn(br.assess(system)), bus=6, system=system)
    >>> ax.get_yticklabels()[0].get_text()
    'L9 (line 5–6)'
    """
    if bus is None and not causes_by_bus(required(network, Network), [None]):
        return say(axes(ax), "No loss was seen, so there are no causes to show")
    table = required(network, Network).causes(bus)
    main = main_causes(table)
    shown = 100 * (labelled(table) if main.empty else main).head(whole_number("top", top)).select_dtypes(
        "number"
    )
    described = descriptions(system and required(system, System))
    ax = row_axes(ax, [component_name(name, described) for name in shown.index], 0.38)
    rows, reach = np.arange(len(shown)), Z_95 * shown["sampled_stderr"].fillna(0)
    arms = np.minimum(reach, [shown["sampled"], 100 - shown["sampled"]]).clip(min=0)
    dots: dict[str, Any] = {
        "fmt": "o",
        "markersize": 3.5,
        "color": INK,
        "markerfacecolor": "white",
        "lw": 1,
        "capsize": 2.5,
    }
    legend = [
        ax.barh(rows + 0.28, shown["prior"], 0.22, color=GREY, label="Prior"),
        ax.barh(rows - 0.12, shown["posterior"], 0.52, color=BLUE, label="Posterior, given the loss"),
        ax.errorbar(shown["sampled"], rows - 0.12, xerr=arms, label="Sampled, 95 %", **dots),
    ]
    ends = np.fmax(shown[["prior", "posterior"]].max(axis=1), shown["sampled"] + arms[1])
    write_values(
        ax,
        ends,
        (
            f"{percent(old / 100)} → {percent(new / 100)}"
            for old, new in zip(shown["prior"], shown["posterior"], strict=True)
        ),
    )
    what = "Probability (%)" if "state" in table else "Probability of being down (%)"
    ax.set(xlim=(0, 1.4 * (ends.max() or 1)), xlabel=what)
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 100)])
    heading(
        ax, f"What {is_so(table)} when {loss_at(bus)}" + " (few samples)" * table.attrs["few_samples"], legend
    )
    return ax


def heat_map(network: Network, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """For the `top` buses, the probability that each of their main causes is down when they lose load.

    >>> import bayesnet_rel as br
    >>> ax = br.plots.heat_map(br.learn(br.assess(br.load_case("rbts"))))
    >>> ax.get_yticklabels()[0].get_text()
    'Bus 2'
    """
    top = whole_number("top", top)
    if not causes_by_bus(required(network, Network), [None]):
        return _draw_heat_map({}, ax)
    buses = network.rank_buses().query("lolp > 0").index[:top]
    return _draw_heat_map(causes_by_bus(network, buses), ax)


def _heat_map_height_in(by_bus: Mapping[Any, pd.DataFrame]) -> float:
    longest = max((len(name) for table in by_bus.values() for name in table.index), default=0)
    return 0.9 + 0.07 * min(longest, _LONGEST_NAME) + 0.28 * max(len(by_bus), 4)


def heat_cells(by_bus: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """From each bus's main causes: their posteriors in percent, a row for each bus in turn."""
    cells = pd.DataFrame([100 * table["posterior"] for table in by_bus.values()], dtype=float)
    # Columns go to each bus's strongest causes, the upper buses' first. Each stands by its strongest bus.
    cells = cells.reset_index(drop=True).round(6)
    claim = cells.div(cells.max(axis=1), axis=0).mul(0.95 ** cells.index.to_numpy(), axis=0).max()
    cells = cells[claim.nlargest(_MOST_COLUMNS).index]
    return cells[sorted(cells, key=lambda name: (cells[name].idxmax(), -cells[name].max()))]


def _draw_heat_map(by_bus: Mapping[Any, pd.DataFrame], ax: Axes | None) -> Axes:
    cells, found = heat_cells(by_bus), len({name for table in by_bus.values() for name in table.index})
    ax = axes(ax, max(2.0 + 0.3 * cells.shape[1], 6.0), _heat_map_height_in(by_bus))
    if cells.empty:
        return say(ax, "No outage stands out as a cause")
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.1, 1, 10))).with_extremes(bad="#F6F7F8")
    steps = BoundaryNorm(np.linspace(0, 100, 11), shades.N, clip=True)
    mesh = ax.pcolormesh(cells.to_numpy(), cmap=shades, norm=steps, edgecolors="white", linewidth=1)
    for (row, column), value in np.ndenumerate(cells.to_numpy()):
        if not np.isnan(value):
            ink = "white" if value >= 50 else INK
            ax.text(column + 0.5, row + 0.5, f"{value:.0f}", ha="center", va="center", size=7.5, color=ink)
    bar = ax.figure.colorbar(mesh, ax=ax, ticks=range(0, 101, 20), fraction=0.04, pad=0.02)
    bar.set_label("Probability (%)", size=SMALL_PT)
    bar.ax.tick_params(which="both", labelsize=SMALL_PT, length=0)
    bar.ax.spines[:].set_visible(False)
    is_thin = [table.attrs["few_samples"] for table in by_bus.values()]
    buses = [literal(bus_name(bus)) + "*" * thin for bus, thin in zip(by_bus, is_thin, strict=True)]
    names = [literal(shortened(name, _LONGEST_NAME)) for name in cells]
    ax.set_yticks(np.arange(len(buses)) + 0.5, buses)
    ax.set_xticks(np.arange(len(names)) + 0.5, names, rotation=90 * (max(map(len, names)) > 3))
    ax.tick_params(length=0, labelsize=SMALL_PT - 1)
    ax.spines[:].set_visible(False)
    ax.set_ylim(len(buses), 0)
    shown = "Cause" if len(names) == found else f"The main {len(names)} of {found} causes"
    ax.set_xlabel(
        f"{shown} (blank: little or no part" + "; *: few samples" * any(is_thin) + ")", size=SMALL_PT
    )
    heading(ax, f"What {is_so(next(iter(by_bus.values())))} when each bus loses load")
    return ax
