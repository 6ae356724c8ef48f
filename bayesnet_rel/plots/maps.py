"""A self-organising map: its labels, its U-matrix and its component planes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayesnet_rel.plots.drawing.style import BLUE, GREY, VERMILION, axes, literal
from cases.errors import InputError, unknown_name

if TYPE_CHECKING:
    from som_rel import Classifier, Map, Result

Mapped: TypeAlias = "Result | Classifier | Map"
_MOST_PLANES, _PLANES_A_ROW = 12, 4
_SIDE_PT = 250  # of the map in a new figure, from which the markers take their size


def labelled_map(result: Mapped, *, ax: Axes | None = None) -> Axes:
    """Each neuron's label, larger the more states it holds. `result` is from `classify` or `cluster`.

    >>> import bayesnet_rel as br, som_rel
    >>> from bayesnet_rel import plots
    >>> plots.labelled_map(som_rel.cluster(br.load_case("rbts"), solves=40)).get_xlabel()
    'Column of the map'
    """
    trained, ax = _map_of(result), axes(ax, 5.8, 4.4)
    hits, cell_pt = trained.hits, _SIDE_PT / max(trained.hits.shape)
    size_pt = min(cell_pt, 30) * np.where(
        hits, 0.4 + 0.5 * np.log(hits.clip(1)) / np.log(hits.max() + 1), 0.12
    )
    kinds = {
        "served": ((hits > 0) & ~trained.lost, BLUE, "o"),
        "lost": (trained.lost, VERMILION, "s"),
        "no states": (hits == 0, GREY, "o"),
    }
    keys = []
    for label, (chosen, colour, marker) in kinds.items():
        rows, columns = np.nonzero(chosen)
        ax.scatter(columns, rows, size_pt[chosen] ** 2, colour, marker=marker, linewidths=0)
        key_pt = 3 if colour == GREY else 7
        keys.append(Line2D([], [], color=colour, marker=marker, markersize=key_pt, linestyle="", label=label))
    ax.legend(handles=keys, title="Neuron", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return _as_grid(ax, trained)


def u_matrix(result: Mapped, *, ax: Axes | None = None) -> Axes:
    """How far each neuron is from its neighbours: light ridges part the clusters. Crosses mark lost neurons.

    >>> import bayesnet_rel as br, som_rel
    >>> from bayesnet_rel import plots
    >>> plots.u_matrix(som_rel.cluster(br.load_case("rbts"), solves=40)).images[0].get_array().shape
    (4, 4)
    """
    from matplotlib.patheffects import withStroke

    trained, ax = _map_of(result), axes(ax, 5.8, 4.4)
    image = ax.imshow(trained.u_matrix(), cmap="cividis", vmin=0)
    ax.figure.colorbar(image, ax=ax, label="Distance to neighbours (σ of the margin)")
    rows, columns = np.nonzero(trained.lost)
    outline = [withStroke(linewidth=2, foreground="white")]
    ax.plot(columns, rows, "x", color=VERMILION, markersize=3.5, path_effects=outline, label="lost")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    return _as_grid(ax, trained)


def component_planes(
    result: Mapped, *, features: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """A panel for each of the map's `features`, by default the twelve that vary most, branches last.

    >>> import bayesnet_rel as br, som_rel
    >>> from bayesnet_rel import plots
    >>> result = som_rel.cluster(br.load_case("rbts"), solves=40)
    >>> plots.component_planes(result, features=["margin (MW)"]).child_axes[0].get_title()
    'margin (MW)'
    """
    trained = _map_of(result)
    shown = _planes(trained, features)
    columns = min(len(shown), _PLANES_A_ROW)
    rows = math.ceil(len(shown) / columns)
    ax = axes(ax, 2.4 * columns, 2.0 * rows)
    ax.set_axis_off()
    for place, feature in enumerate(shown):
        row, column = divmod(place, columns)
        panel = ax.inset_axes(
            ((column + 0.04) / columns, (rows - row - 0.96) / rows, 0.68 / columns, 0.8 / rows)
        )
        image = panel.imshow(trained.weights[:, :, feature], cmap="viridis")
        panel.set_title(literal(trained.features[feature]), fontsize=8)
        panel.set(xticks=[], yticks=[])
        ax.figure.colorbar(image, cax=panel.inset_axes((1.04, 0, 0.06, 1))).ax.tick_params(labelsize=7)
    return ax


def _planes(trained: "Map", features: Sequence[str] | None) -> list[int]:
    if features is None:
        spread = trained.weights.std(axis=(0, 1)) * trained.scale
        order = np.lexsort((-spread, [name.endswith(" down") for name in trained.features]))
        return sorted(order[spread[order] > 0][:_MOST_PLANES]) or [0]
    names = [features] if isinstance(features, str) else list(features)
    if not names:
        raise InputError("features is empty. Name some of result.map.features, or leave it out.")
    for name in names:
        if name not in trained.features:
            raise unknown_name("feature", name, trained.features)
    return [trained.features.index(name) for name in names]


def _map_of(result: Mapped) -> "Map":
    from som_rel import Map

    trained = getattr(result, "map", result)
    if not isinstance(trained, Map):
        raise InputError(f"Give the result of som_rel.classify or cluster, not a {type(result).__name__}.")
    return trained


def _as_grid(ax: Axes, trained: "Map") -> Axes:
    rows, columns = trained.hits.shape
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), aspect="equal")
    ax.set(xlabel="Column of the map", ylabel="Row of the map")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return ax
