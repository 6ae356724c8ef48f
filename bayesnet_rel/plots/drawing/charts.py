"""The parts that the bar and dot charts share."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from bayesnet_rel.plots.drawing.style import GREY, INK, axes, literal
from bayesnet_rel.plots.drawing.words import number, shortened

FAINT, MUTED = "#E4E7EB", "#5F6368"
SMALL_PT = 9


def row_axes(ax: Axes | None, labels: Sequence[str], row_in: float = 0.3) -> Axes:
    """An Axes with one row for each label, the first on top."""
    longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    ax = axes(ax, 5.6 + 0.065 * longest, 1.3 + row_in * max(len(labels), 2))
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    tidy(ax, ax.xaxis)
    ax.tick_params(axis="y", length=0)
    return ax


def tidy(ax: Axes, *with_numbers: Axis) -> None:
    """Quiet spines, and grid lines and plain numbers along these axes."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=SMALL_PT)
    ax.set_axisbelow(True)
    for axis in with_numbers:
        axis.grid(color=FAINT)
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 6)))
        axis.set_minor_formatter(NullFormatter())


def heading(ax: Axes, title: str, legend: Sequence | None = None) -> None:
    """A title on the left, and under it a legend of these artists, where it can hide no data."""
    ax.set_title(literal(title), loc="left", fontsize=10.5, fontweight="bold", pad=24 if legend else 8)
    if legend:
        ax.legend(
            handles=legend,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=len(legend),
            frameon=False,
            fontsize=SMALL_PT - 0.5,
            borderaxespad=0.2,
            borderpad=0.1,
            columnspacing=1.2,
            handlelength=1.3,
            handletextpad=0.5,
        )


def write_values(ax: Axes, ends: ArrayLike, texts: Iterable[str]) -> None:
    """A text just beyond the end of each row's marks."""
    for row, (end, text) in enumerate(zip(np.asarray(ends), texts, strict=True)):
        place = {"xytext": (5, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(text, (end, row), fontsize=SMALL_PT, color=INK, **place)  # type: ignore[arg-type]


def say(ax: Axes, message: str) -> Axes:
    """In place of a picture with nothing in it."""
    ax.text(0.5, 0.5, literal(message), transform=ax.transAxes, ha="center", va="center", color=MUTED)
    ax.set_axis_off()
    return ax


def bus_name(label: object) -> str:
    return f"Bus {shortened(label, 16)}"


def component_name(name: str, described: dict[str, str]) -> str:
    if name not in described:
        return shortened(name, 32)
    short, what = shortened(name, 32), shortened(described[name], 30)
    return f"{short} ({what})" if len(short + what) <= 32 else f"{short}\n({what})"
