"""When load is lost: the risk through the year and the day, and one simulated event."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import MaxNLocator, MultipleLocator

from bayesnet_rel.plots.drawing.arguments import required
from bayesnet_rel.plots.drawing.charts import FAINT, MUTED, SMALL_PT, heading, say, tidy
from bayesnet_rel.plots.drawing.seasons import lost_hours
from bayesnet_rel.plots.drawing.style import BLUE, GREY, INK, VERMILION, axes, literal
from bayesnet_rel.plots.drawing.words import number, shortened
from cases.errors import InputError, counted, whole_number
from cases.grid.system import System
from sampling.study import Study

_RISK = LinearSegmentedColormap.from_list("risk", ["#F5F7F9", "#F6C99B", VERMILION, "#5C2200"])
_STORE_COLOURS = ("#009E73", "#CC79A7", "#56B4E9", "#E69F00")
_BEFORE_H, _AFTER_H, _MOST_OUTAGES = 18, 14, 8
_GAP = 0.08  # between the panels, as a share of the first one's height


def risk_calendar(study: Study, *, ax: Axes | None = None) -> Axes:
    """The expected hours with loss, by month and by hour of the day. A short profile has a row for each day.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rts24"), "convolution", load="rts")
    >>> br.plots.risk_calendar(study).get_title("left")
    'Most risk: Dec, 17:00 to 18:00'
    """
    table = lost_hours(required(study, Study))
    ax = axes(ax, 7.6, 1.5 + 0.22 * len(table))
    if not (most := table.max(axis=None)) > 0:
        return say(ax, "No loss was seen")
    colours, norm = _RISK.with_extremes(bad="white"), PowerNorm(0.5, 0, most)
    mesh = ax.pcolormesh(table.to_numpy(), edgecolors="white", linewidth=0.6, cmap=colours, norm=norm)
    ax.set_yticks(np.arange(len(table)) + 0.5, table.index)
    ax.set_xticks(range(0, 25, 3), [f"{hour}:00" for hour in range(0, 25, 3)])
    ax.set(ylim=(len(table), 0), xlabel="Hour of the day")
    ax.tick_params(length=0, labelsize=SMALL_PT)
    ax.spines[:].set_visible(False)
    key = ax.figure.colorbar(mesh, ax=ax, fraction=0.03, pad=0.02, ticks=MaxNLocator(5))
    key.set_label(f"Time with loss ({study.lole.unit})")
    key.ax.tick_params(labelsize=SMALL_PT)
    key.solids.set_rasterized(False)  # type: ignore[union-attr]
    key.outline.set_visible(False)  # type: ignore[operator]
    row, hour = np.unravel_index(np.nanargmax(table.to_numpy()), table.shape)
    heading(ax, f"Most risk: {table.index[row]}, {hour}:00 to {hour + 1}:00")
    return ax


def event(study: Study, row: int | None = None, *, ax: Axes | None = None) -> Axes:
    """One event of a sequential study: load and capacity, and below them the stores' charge and what is down.

    `row` is a position in `study.tables["events"]`. By default it is a typical one: half of all the energy
    not supplied is in larger events.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rbts"), "sequential", load="rts", cov=0.05)
    >>> br.plots.event(study).get_title("left")
    '... MWh not supplied in ... h, from hour ...'
    """
    required(study, Study)._require_periods("An event's plot")
    events, ax = study.tables["events"], axes(ax, 7.6, 5.6)
    if events.empty:
        return say(ax, f"No loss was seen in {counted(study.samples, 'period')}")
    if row is None:
        order = np.argsort(events["energy_mwh"].to_numpy())
        so_far_mwh = events["energy_mwh"].to_numpy()[order].cumsum()
        row = int(order[np.searchsorted(so_far_mwh, so_far_mwh[-1] / 2)])
    if whole_number("row", row, least=0) >= len(events):
        raise InputError(f"The events of this study are numbered 0 to {len(events) - 1}, not {row}.")
    start_h, duration_h, energy_mwh = events[["start_h", "duration_h", "energy_mwh"]].iloc[row]
    first, end = max(int(start_h) - _BEFORE_H, 0), int(start_h + duration_h) + _AFTER_H
    hours = study.replay(int(events.index[row])).iloc[first:end]
    edges = np.arange(len(hours) + 1) + first - int(start_h)

    stores, outages = _charge(hours, study.system), _outages(hours, study)
    parts = [(_draw_load, hours, 1.0), (_draw_stores, stores, 0.4)]
    parts.append((_draw_outages, outages, 0.04 + 0.08 * len(outages.columns)))
    parts = [part for part in parts if len(part[1].columns)]
    top = whole = sum(height + _GAP for *_, height in parts) - _GAP
    for draw, table, height in parts:
        panel = ax.inset_axes((0, (top - height) / whole, 1, height / whole), xlim=(edges[0], edges[-1]))
        draw(panel, table, edges)
        panel.xaxis.set_major_locator(MultipleLocator(6) if len(hours) <= 100 else MaxNLocator(8))
        panel.tick_params(labelbottom=draw is parts[-1][0])
        top -= height + _GAP
    panel.set_xlabel("Hours from the start of the event")
    began = hours.index[int(start_h) - first]
    when = f"{began.day} {began:%b %Y, %H:%M}" if isinstance(began, pd.Timestamp) else f"hour {began:,}"
    title = f"{number(energy_mwh, 3)} MWh not supplied in {number(duration_h, 3)} h, from {when}"
    heading(ax, title, ax.child_axes[0].get_legend_handles_labels()[0])  # type: ignore[attr-defined]
    ax.set_axis_off()
    return ax


def _draw_load(ax: Axes, hours: pd.DataFrame, edges: np.ndarray) -> None:
    load_mw, served_mw = hours["load_mw"], hours["load_mw"] - hours["shed_mw"]
    ax.stairs(load_mw, edges, baseline=None, color=INK, linewidth=1.4, label="Load", zorder=3)
    ax.stairs(
        hours["capacity_mw"], edges, baseline=None, color=BLUE, lw=1.4, label="Units available", zorder=2
    )
    ax.stairs(load_mw, edges, baseline=served_mw, fill=True, color=VERMILION, lw=0, label="Not supplied")
    shown_mw = np.r_[load_mw, served_mw, hours["capacity_mw"]]
    margin_mw = 0.06 * np.ptp(shown_mw) or 1.0
    ax.set(ylabel="MW", ylim=(max(shown_mw.min() - margin_mw, 0), shown_mw.max() + margin_mw))
    tidy(ax, ax.yaxis)


def _charge(hours: pd.DataFrame, system: System) -> pd.DataFrame:
    """MWh by store; in all, where there are many."""
    held, owed = (
        hours[[f"{name} {kind}_mwh" for name in table.index if f"{name} {kind}_mwh" in hours]]
        .replace(np.inf, np.nan)
        .dropna(axis=1)
        .rename(columns=lambda name: name.removesuffix("_mwh").removesuffix(" held"))
        for table, kind in ((system.storage, "held"), (system.demand_response, "owed"))
    )
    if len(held.columns) + len(owed.columns) <= len(_STORE_COLOURS):
        return held.join(owed)
    totals = (("All stores", held), ("Demand owed", owed))
    return pd.DataFrame({name: table.sum(axis=1) for name, table in totals if len(table.columns)})


def _outages(hours: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Whether each is down. Those that are down during the loss come first, and of them the largest."""
    down = hours["down"].str.get_dummies(";").astype(bool)
    size_mw = study.system.generators["pmax_mw"].reindex(down.columns)
    during = down[(hours["shed_mw"] > 0).to_numpy()].any()
    names = down.columns[np.lexsort((-size_mw.fillna(np.inf), ~during))][:_MOST_OUTAGES]
    labels = {
        name: shortened(name, 18) + (f", {mw:g} MW" if mw == mw else "") for name, mw in size_mw.items()
    }
    table = down[names].rename(columns=labels)
    for condition in study.uncertainty.conditions:
        states = hours[condition.name]
        for state in states[states != condition.states[condition.probability.argmax()]].unique():
            table[shortened(f"{condition.name}: {state}", 24)] = (states == state).to_numpy()
    return table


def _draw_stores(ax: Axes, table: pd.DataFrame, edges: np.ndarray) -> None:
    for (name, mwh), colour in zip(table.items(), _STORE_COLOURS, strict=False):
        ax.plot(edges[:-1], mwh, color=colour, linewidth=1.4, label=literal(shortened(name, 18)))
    ax.set(ylabel="Stored, MWh", ylim=(0, 1.08 * table.max(axis=None) or 1))
    tidy(ax, ax.yaxis)
    ax.yaxis.set_major_locator(MaxNLocator(3))
    ax.legend(
        loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=SMALL_PT - 0.5, handlelength=1
    )


def _draw_outages(ax: Axes, table: pd.DataFrame, edges: np.ndarray) -> None:
    for row, is_down in enumerate(table.to_numpy().T):
        starts, ends = edges[np.flatnonzero(np.diff(np.r_[0, is_down, 0]))].reshape(-1, 2).T
        ax.broken_barh(list(zip(starts, ends - starts, strict=True)), (row - 0.3, 0.6), color=GREY, lw=0)
    ax.set_yticks(range(len(table.columns)), map(literal, table.columns))
    ax.set(ylim=(len(table.columns) - 0.4, -0.6), ylabel="Down")
    tidy(ax)
    ax.tick_params(axis="y", length=0, labelsize=SMALL_PT - 1, labelcolor=MUTED)
    ax.grid(axis="y", color=FAINT)
