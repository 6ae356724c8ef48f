"""A picture for the result of each planning function, under that function's name."""

from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from bayesnet_rel.plots.drawing.charts import SMALL_PT, heading, row_axes, tidy
from bayesnet_rel.plots.drawing.diagram import Diagram, Shading
from bayesnet_rel.plots.drawing.key import Scale, risk_scale
from bayesnet_rel.plots.drawing.shapes import Shape, canvas, paint
from bayesnet_rel.plots.drawing.style import BLUE, GREY, INK, VERMILION, axes, literal
from bayesnet_rel.plots.drawing.words import estimate, number, shortened
from cases.errors import InputError, listing
from opf_rel.compiled import Floats
from sampling.planning import Comparison, MarginalValue, Match, Plan
from sampling.planning.marginal.sums import VALUE
from sampling.results.estimate import Z_95

_Result = TypeVar("_Result")
NAMES = {"eens": "EENS", "lole": "LOLE", "lole_days": "LOLE in days", "lolf": "LOLF", "lold": "LOLD"}
_SIDE_IN, _TAGGED = 7.2, 6


def compare(change: Comparison, *, ax: Axes | None = None) -> Axes:
    """The change in each index, as a share of the base's, with its 95 % interval.

    >>> import bayesnet_rel as br
    >>> rbts = br.load_case("rbts")
    >>> br.plots.compare(br.compare(rbts, rbts.without("G5"), method="convolution")).get_xlabel()
    'Change (%)'
    """
    base = _required(change, Comparison, "compare").base
    names = [name for name in NAMES if name in base]
    ax = row_axes(ax, [NAMES[name] for name in names], 0.42)
    for row, name in enumerate(names):
        found, was = getattr(change, name), base[name]
        percent, low, high = np.array([found.value, found.low, found.high]) * (
            100 / was.value if was.value else 0
        )
        ax.barh(row, percent, 0.6, color=BLUE if percent < 0 else VERMILION)
        if high > low:
            ax.errorbar(percent, row, xerr=[[percent - low], [high - percent]], color=INK, lw=1, capsize=2.5)
        text = f"{number(was.value)} → {number(change.other[name].value)} {was.unit}"
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", size=SMALL_PT, color=INK)
    ax.axvline(0, color=GREY, lw=1)
    ax.set_xlabel("Change (%)")
    heading(ax, "What the change does to each index")
    return ax


def capacity_credit(credit: Match, *, ax: Axes | None = None) -> Axes:
    """The risk against the MW of load or of firm capacity, and where it meets the risk to be matched.

    >>> import bayesnet_rel as br
    >>> rbts = br.load_case("rbts")
    >>> credit = br.capacity_credit(rbts.without("G5"), rbts, method="convolution")
    >>> br.plots.capacity_credit(credit).get_xlabel()
    'Added load (MW)'
    """
    if _required(credit, Match, "capacity_credit").curve.index.name == "load_mw":
        return _crossing(
            credit, ax, "ELCC", "Added load (MW)", "With the change", "Without it, at today's load"
        )
    labels = "Firm capacity (MW)", "With a perfect unit instead", "With the change"
    return _crossing(credit, ax, "Equivalent firm capacity", *labels)


def load_margin(margin: Match, *, ax: Axes | None = None) -> Axes:
    """The risk against the factor on all load, and where it meets the standard.

    >>> import bayesnet_rel as br
    >>> margin = br.load_margin(br.load_case("rbts"), eens=100, method="convolution")
    >>> br.plots.load_margin(margin).get_xlabel()
    'Factor on all load'
    """
    _required(margin, Match, "load_margin")
    return _crossing(margin, ax, "Load factor at the standard", "Factor on all load", "Risk", "Standard")


def marginal_value(value: MarginalValue, *, ax: Axes | None = None) -> Axes:
    """The grid, with its buses coloured by the worth of a firm MW, and the ratings that bind lit up.

    >>> import bayesnet_rel as br
    >>> br.plots.marginal_value(br.marginal_value(br.load_case("rbts"), cov=0.05)).get_title("left")
    'rbts: MWh saved by one more MW'
    """
    system, is_own_figure = _required(value, MarginalValue, "marginal_value").system, ax is None
    ax, width, height = canvas(ax, _SIDE_IN, _SIDE_IN)
    shapes, used = value_map(value, width, height)
    if is_own_figure and (figure := ax.get_figure(root=True)):
        figure.set_figheight(_SIDE_IN - (height - used) / 72)
    paint(ax, shapes, width, used)
    heading(ax, f"{shortened(system.name, 24)}: MWh saved by one more MW")
    return ax


def value_map(value: MarginalValue, width: float, height: float) -> tuple[list[Shape], float]:
    """The drawing of `marginal_value`, and the height that it takes."""
    worth, corridors = value.buses[VALUE].to_numpy(), binding_corridors(value).head(_TAGGED)
    ends = value.system.buses.index.get_indexer(corridors[["from_bus", "to_bus"]].to_numpy().ravel()).tolist()
    diagram = Diagram(value.system, {}, width, height, Shading(worth, _bus_scale(worth), ends))
    texts = {
        row.names: f"{shortened(', '.join(row.names), 20)}: {number(row.worth, 2)}"
        for row in corridors.itertuples()
    }
    nodes = [shape for shapes in diagram.buses.values() for shape in shapes]
    return [*diagram.background, *diagram.tags(texts), *nodes], diagram.height


def binding_corridors(value: MarginalValue) -> pd.DataFrame:
    """The ratings that bind, twin circuits as one: their `names`, ends, and `worth` for each MW on any."""
    system, binding = value.system, value.binding
    ends = {
        name: pair
        for table in (system.branches, system.dc_lines)
        for name, *pair in table[["from_bus", "to_bus"]].itertuples()
    }
    worth, groups = binding[[VALUE, "with_others"]].max(axis=1), dict[frozenset, list[str]]()
    for name in worth.index:
        groups.setdefault(frozenset(ends[name]), []).append(name)
    rows = [(tuple(sorted(names)), *ends[names[0]], worth[names].mean()) for names in groups.values()]
    return pd.DataFrame(rows, columns=["names", "from_bus", "to_bus", "worth"])


def reinforce(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The least risk that was found at each cost, with the plan marked.

    >>> import pandas as pd, bayesnet_rel as br
    >>> units = pd.DataFrame({"name": ["a", "b"], "cost": [1, 2], "pmax_mw": [10, 30]})
    >>> units = units.assign(kind="unit", bus=3, forced_outage_rate=0.02)
    >>> plan = br.reinforce(br.load_case("rbts"), units, budget=2, method="convolution")
    >>> br.plots.reinforce(plan).get_xlabel()
    'Cost'
    """
    curve, ax = _required(plan, Plan, "reinforce").curve, axes(ax)
    marks = ax.step(
        curve["cost"], curve["risk"], "o-", where="post", color=BLUE, ms=4, label="Best set found"
    )
    ax.errorbar(curve["cost"], curve["risk"], Z_95 * curve["stderr"], fmt="none", color=BLUE, lw=1)
    chosen = curve[curve["is_plan"]]
    marks += ax.plot(chosen["cost"], chosen["risk"], "o", color=VERMILION, ms=9, label="The plan")
    if plan.standard is not None:
        marks.append(ax.axhline(plan.standard, color=INK, lw=1, ls="--", label="Standard"))
    if plan.budget is not None and np.isfinite(plan.budget):
        marks.append(ax.axvline(plan.budget, color=GREY, lw=1, ls="--", label="Budget"))
    _risk_axis(ax, curve["risk"].to_numpy(), plan.metric, plan.before.unit)
    ax.set_xlabel("Cost")
    heading(ax, f"Build {shortened(listing(plan.chosen, 6), 56) or 'nothing'}", marks)
    return ax


def _required(thing: object, kind: type[_Result], maker: str) -> _Result:
    if not isinstance(thing, kind):
        raise InputError(f"Give the result of {maker}(), not a {type(thing).__name__}.")
    return thing


def _crossing(found: Match, ax: Axes | None, title: str, across: str, risk: str, target: str) -> Axes:
    curve, ax = found.curve, axes(ax)
    assert found.target is not None
    marks = ax.plot(curve["risk"], "o-", color=BLUE, ms=4, label=literal(risk))
    marks += ax.plot(curve["target"], "--", color=INK, lw=1, label=literal(target))
    ax.errorbar(curve.index, curve["risk"], Z_95 * curve["stderr"], fmt="none", color=BLUE, lw=1)
    ax.axvspan(found.low, found.high, color=VERMILION, alpha=0.2, lw=0)
    ax.axvline(found.value, color=VERMILION, lw=1.2)
    _risk_axis(ax, curve[["risk", "target"]].to_numpy(), found.metric, found.target.unit)
    ax.set_xlabel(across)
    heading(
        ax,
        f"{title}: {estimate(found) if found.stderr else number(found.value, 5)} {found.unit}".rstrip(),
        marks,
    )
    return ax


def _risk_axis(ax: Axes, risks: Floats, metric: str, unit: str) -> None:
    if risks.max() > 10 * risks.min() > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if risks.max() < 300 * risks.min() else (1,)))
    else:
        ax.set_ylim(bottom=0)
    tidy(ax, ax.xaxis, ax.yaxis)
    ax.set_ylabel(f"{NAMES[metric]} ({unit})")


def _bus_scale(worth: Floats) -> Scale:
    """Even classes over the range of the values, which often lie close together."""
    title, colours = "Firm MW at the bus (MWh/MW)", risk_scale(1.0, "").colours
    least, most = worth.min(), worth.max()
    if most - least <= 1e-3 * most:
        return Scale(f"Any bus: {number(most)}", colours[-2:-1], [], [])
    edges = [
        each
        for each in MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(least, most)
        if least < each < most
    ]
    return Scale(title, colours[-1 - len(edges) :], edges, [number(edge, 5) for edge in edges])
