"""The buses by risk: in one study, and in two side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesnet_rel.plots.drawing.arguments import chosen_index, required
from bayesnet_rel.plots.drawing.charts import FAINT, bus_name, heading, row_axes, say, tidy, write_values
from bayesnet_rel.plots.drawing.style import BLUE, GREY, INK, VERMILION, literal
from bayesnet_rel.plots.drawing.words import number, percent, shortened
from cases.errors import InputError, whole_number
from sampling.results.estimate import interval
from sampling.study import Study

_WIDEST_LINEAR_RATIO = 30


def bus_ranking(study: Study, *, index: str = "lolp", top: int = 12, ax: Axes | None = None) -> Axes:
    """The `top` buses by "lolp", "edns_mw", "lole_h", "eens_mwh" or "lolf", with 95 % intervals.

    Beside each value is its share of the system's.

    >>> import bayesnet_rel as br
    >>> ax = br.plots.bus_ranking(br.assess(br.load_case("rbts")), index="eens_mwh")
    >>> ax.get_xlabel()
    'Energy not supplied, EENS (MWh/yr)'
    """
    if required(study, Study).buses.empty:
        raise InputError(f"The {study.method} method gives no indices by bus. Use importance or enumeration.")
    chosen, ranges = chosen_index(index, study.buses), _ranges(study, index)
    shown = ranges[ranges["value"] > 0].nlargest(whole_number("top", top), "value")
    ax = row_axes(ax, [bus_name(label) for label in shown.index])
    if shown.empty:
        return say(ax, "No loss was seen at any bus")
    rows, whole = np.arange(len(shown)), getattr(study, chosen.attribute)
    ax.barh(rows, shown["value"], 0.66, color=VERMILION)
    if (shown["high"] > shown["low"]).any():
        ax.errorbar(shown["value"], rows, xerr=_arms(shown), fmt="none", color=INK, lw=1, capsize=2.5)
    write_values(ax, shown["high"], (f"{number(v)} ({percent(v / whole.value)})" for v in shown["value"]))
    ax.set(xlim=(0, 1.4 * shown["high"].max()), xlabel=chosen.label(study))
    total = "at least " * (whole.kind == "bounds") + f"{number(whole.value)} {whole.unit}".rstrip()
    heading(ax, f"By bus (system: {total})")
    return ax


def comparison(
    first: Study,
    second: Study,
    *,
    labels: Sequence[str] | None = None,
    index: str = "lolp",
    top: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """An index of two studies, for the system and for the buses with the largest share in either.

    `labels` names the two; by default they are named by what they differ in. The axis is logarithmic
    where the values span decades.

    >>> import bayesnet_rel as br
    >>> system = br.load_case("rbts")
    >>> ax = br.plots.comparison(br.assess(system), br.assess(system, shedding="priority"))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['nearest shedding', 'priority shedding']
    """
    studies = required(first, Study), required(second, Study)
    if labels is None:
        labels = _differences(*studies)
    elif isinstance(labels, str) or len(labels) != 2:
        raise InputError(f"labels must be two names, such as ('today', 'reinforced'), not {labels!r}.")
    chosen = chosen_index(index, set(first.buses) & set(second.buses))
    if chosen.label(first) != chosen.label(second):
        raise InputError(f"The studies give {index} over different periods. Compare lolp or edns_mw.")
    wholes = [getattr(study, chosen.attribute) for study in studies]
    by_bus = [_ranges(study, index) for study in studies]
    shares = pd.concat([each["value"] / (w.value or 1) for each, w in zip(by_bus, wholes, strict=True)])
    buses = shares[shares > 0].groupby(level=0, sort=False).max().nlargest(whole_number("top", top)).index
    buses = by_bus[0]["value"].reindex(buses).sort_values(ascending=False, kind="stable").index
    tables = [
        pd.DataFrame(
            [[whole.value, whole.low, whole.high], *each.reindex(buses).to_numpy()], columns=each.columns
        )
        for each, whole in zip(by_bus, wholes, strict=True)
    ]
    ax = row_axes(ax, ["System", *map(bus_name, buses)])
    ax.get_yticklabels()[0].set_fontweight("bold")
    ax.axhspan(-0.5, 0.5, color=FAINT, alpha=0.6, linewidth=0, zorder=0)
    values = np.array([table["value"] for table in tables])
    seen = values[values > 0]
    if is_logarithmic := seen.size and seen.max() > _WIDEST_LINEAR_RATIO * seen.min():
        ax.set_xscale("log")
        tidy(ax, ax.xaxis)
    left = seen.min() / 5 if is_logarithmic else 0.0
    rows, legend = np.arange(len(buses) + 1), []
    ax.hlines(rows, *values.clip(min=left), color=GREY, linewidth=1)
    for table, label, colour, marker in zip(tables, labels, (VERMILION, BLUE), "oD", strict=True):
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "linestyle": "none",
            "markersize": 8 if marker == "o" else 5,
        }
        is_seen = (table["value"] > 0).to_numpy()
        marks = ax.errorbar(table["value"][is_seen], rows[is_seen], xerr=_arms(table[is_seen]), **style)
        marks.set_label(literal(shortened(label, 36)))
        legend.append(marks)
        if len(unseen := rows[table["value"] == 0]):
            ax.plot([left] * len(unseen), unseen, fillstyle="none", clip_on=False, **style)
    ax.set_xlim(left=left)
    ax.set_xlabel(chosen.label(first) + "; hollow: no loss seen" * bool((values == 0).any()))
    heading(ax, "Two studies compared", legend)
    return ax


def _ranges(study: Study, index: str) -> pd.DataFrame:
    buses = study.buses
    low, high = interval(buses[index], buses[chosen_index(index, buses).stderr])
    return pd.DataFrame({"value": buses[index], "low": low, "high": high})


def _arms(table: pd.DataFrame) -> np.ndarray:
    return np.array([table["value"] - table["low"], table["high"] - table["value"]]).clip(min=0)


def _differences(first: Study, second: Study) -> list[str]:
    def facts(study: Study) -> tuple[str, ...]:
        how = f"{study.model} model", f"{study.shedding} shedding", f"{study.method} method"
        return (study.system.name, study.timeline.description, *how)

    differing = [pair for pair in zip(facts(first), facts(second), strict=True) if pair[0] != pair[1]]
    return [", ".join(each) for each in zip(*differing[:2], strict=True)] or ["First", "Second"]
