"""How far to trust a result: a study's convergence, and a network against fresh samples."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from bayesnet_rel.plots.drawing.arguments import chosen_index, required
from bayesnet_rel.plots.drawing.charts import heading, say, tidy
from bayesnet_rel.plots.drawing.style import BLUE, GREY, VERMILION, axes
from bayesnet_rel.plots.drawing.words import estimate
from cases.errors import InputError
from sampling.results.estimate import Z_95, interval
from sampling.study import Study

_LEAST_SHOWN = 0.005  # the thousands of answers that both put near 0 would only blot the corner


def convergence(study: Study, *, index: str = "lolp", ax: Axes | None = None) -> Axes:
    """The running estimate of "lolp" or "edns_mw" with its 95 % interval, against the samples drawn.

    >>> import bayesnet_rel as br
    >>> br.plots.convergence(br.assess(br.load_case("rbts"), "crude"), index="edns_mw").get_ylabel()
    'Demand not supplied, EDNS (MW)'
    """
    history = required(study, Study).history
    if history.empty:
        raise InputError(
            f"The {study.method} method draws no samples, so it has no convergence to show. "
            "Use importance, crude or sequential."
        )
    chosen, ax = chosen_index(index, history), axes(ax, 6.4, 3.6)
    history = history[history[index] > 0]  # before the first loss there is no error to show
    if history.empty:
        return say(ax, f"No loss was seen in {study.samples:,} samples")
    samples, value, final = history["samples"], history[index], getattr(study, chosen.attribute)
    low, high = interval(value, history[chosen.stderr])
    band = ax.fill_between(samples, low, high, color=BLUE, alpha=0.18, linewidth=0, label="95 % interval")
    (line,) = ax.plot(samples, value, color=BLUE, label="Estimate")
    ax.axhline(final.value, color=GREY, linewidth=0.8, linestyle="--")
    arms = [[final.value - final.low], [final.high - final.value]]
    ax.errorbar(study.samples, final.value, arms, fmt="o", markersize=4, color=BLUE, capsize=3)
    ax.set(xscale="log", xlim=(min(samples.min(), study.samples / 12), 1.3 * study.samples))
    ax.set_ylim(top=min(ax.get_ylim()[1], max(3 * final.value, 1.1 * final.high)))
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
    ax.set(
        xlabel="Periods simulated" if study.method == "sequential" else "Samples", ylabel=chosen.label(study)
    )
    tidy(ax, ax.xaxis, ax.yaxis)
    ax.xaxis.set_major_locator(LogLocator(numticks=5))
    heading(
        ax,
        f"{chosen.attribute.upper()} {estimate(final)} {final.unit}".rstrip()
        + ", not converged" * (not study.converged),
        [line, band],
    )
    return ax


def validation(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The network's answers against the sampled ones, from the table of `Network.validate`.

    >>> import bayesnet_rel as br
    >>> br.plots.validation(br.learn(br.assess(br.load_case("rbts"))).validate()).get_ylabel()
    'Probability in the network (%)'
    """
    if not (isinstance(table, pd.DataFrame) and {"network", "sampled", "agrees"} <= set(table)):
        raise InputError("Give the table that network.validate() returns.")
    ax = axes(ax, 4.4, 4.4)
    shown = table[(table[["network", "sampled"]].max(axis=1) >= _LEAST_SHOWN) | ~table["agrees"]]
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=1)
    legend = []
    for agrees, label, colour, marker in ((True, "Agrees", BLUE, "o"), (False, "Differs", VERMILION, "X")):
        rows = 100 * shown.loc[shown["agrees"] == agrees, ["sampled", "network", "sampled_stderr"]]
        rows = rows[~(2 * rows).round().duplicated().to_numpy()]  # a large grid has thousands on one spot
        if len(rows):
            style: dict[str, Any] = {
                "fmt": marker,
                "color": colour,
                "markersize": 3.5 if agrees else 6,
                "lw": 0.7,
                "alpha": 0.8,
            }
            reach = Z_95 * rows["sampled_stderr"]
            legend.append(ax.errorbar(rows["sampled"], rows["network"], xerr=reach, label=label, **style))
    most = 100 * (shown[["network", "sampled"]].max(axis=None) if len(shown) else 1)
    limits = (-0.03 * most, 1.05 * most)
    ax.set(
        xlim=limits,
        ylim=limits,
        xlabel="Sampled, with 95 % interval (%)",
        ylabel="Probability in the network (%)",
    )
    tidy(ax, ax.xaxis, ax.yaxis)
    heading(
        ax,
        f"{table['agrees'].sum():,} of {len(table):,} answers agree",
        legend if not table["agrees"].all() else None,
    )
    return ax
