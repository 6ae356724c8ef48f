"""Gathers what the page shows, and fills the template."""

import platform
import re
import warnings
from importlib import metadata
from typing import Any, NamedTuple

import jinja2
import pandas as pd

import bayesnet_rel
from bayesnet_rel import plots
from bayesnet_rel.network import Network
from bayesnet_rel.plots.cause_charts import draw_heat_map, heat_map_height_in
from bayesnet_rel.plots.drawing import words
from bayesnet_rel.plots.drawing.arguments import required
from bayesnet_rel.plots.drawing.causes import lit_causes, require_same_system
from bayesnet_rel.plots.drawing.diagram import Diagram
from bayesnet_rel.plots.drawing.key import cause_scale
from bayesnet_rel.plots.drawing.shapes import Shape
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.checking import Check, check
from bayesnet_rel.report.figures import inline_svg
from bayesnet_rel.report.findings import findings, joined, period
from bayesnet_rel.report.remedies import remedies
from bayesnet_rel.report.when import MEANINGS, When, when_figures
from cases.errors import ReliabilityWarning, counted
from cases.grid.suspicions import suspicions
from sampling.planning import MarginalValue, Plan
from sampling.results.estimate import Estimate
from sampling.study import Study

_LISTED_BUSES, _RANKED_BUSES, _LEADING_BUSES = 15, 10, 8
_MAP_PT = 470.0
_BLANKS = re.compile(r"\n[ \n]+")
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "highspy")


class View(NamedTuple):
    """What the page shows when a bus is chosen; or, with no bus, of all losses."""

    bus: Any
    load_mw: float
    indices: pd.Series | None  # None where no loss was seen
    causes: pd.DataFrame | None
    highlight: list[Shape]


def render(
    study: Study, network: Network | None, fresh: Study | None, value: MarginalValue | None, plan: Plan | None
) -> str:
    required(study, Study)
    if network is not None:
        require_same_system(study.system, required(network, Network))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)  # the page marks the thin answers itself
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        answers = Answers(study, network)
        checked = check(study, answers.network, fresh and required(fresh, Study)) if answers.network else None
        leading = answers.causes([None, *answers.buses.index[:_LEADING_BUSES]])
        diagram = Diagram(study, leading, _MAP_PT, _MAP_PT * 1.08)
        listed = answers.buses.head(_LISTED_BUSES)
        page = (
            _environment()
            .get_template("report.html")
            .render(
                study=study,
                suspicions=list(dict.fromkeys([*suspicions(study.system), *study.timeline.warnings])),
                answers=answers,
                findings=findings(answers),
                period=period(study),
                diagram=diagram,
                views=_views(answers, diagram),
                listed=listed,
                listed_causes=answers.causes(list(listed.index)),
                figures=_figures(answers, checked) | when_figures(study),
                when=When.of(study),
                when_meanings=MEANINGS,
                check=checked,
                remedies=remedies(study, value, plan),
                version=bayesnet_rel.__version__,
                libraries={"Python": platform.python_version()}
                | {name: metadata.version(name) for name in _LIBRARIES},
            )
        )
    return _BLANKS.sub("\n", page)


def _views(answers: Answers, diagram: Diagram) -> list[View]:
    """All losses first, then the buses on the map, the most often lost first."""
    lost = [bus for bus in answers.buses.index if bus in diagram.buses]
    causes, load_mw = answers.causes([None, *lost]), answers.study.system.buses["pd_mw"]
    return [
        View(
            bus,
            load_mw.get(bus, 0.0),
            answers.buses.loc[bus] if bus in lost else None,
            lit_causes(causes[bus]) if bus in causes else None,
            diagram.highlight(bus, causes.get(bus)),
        )
        for bus in dict.fromkeys([None, *lost, *diagram.buses])
    ]


def _figures(answers: Answers, checked: Check | None) -> dict[str, str]:
    study, network, ranked = answers.study, answers.network, list(answers.buses.index[:_RANKED_BUSES])
    figures: dict[str, str] = {}
    if ranked:
        size = 4.5, 1.1 + 0.24 * max(len(ranked), 2)
        for index, label in (("lole_h", "Buses by time with loss"), ("eens_mwh", "Buses by energy lost")):
            figures[index] = inline_svg(
                label, *size, plots.bus_ranking, study, index=index, top=_RANKED_BUSES
            )
    if study.lolp.value and len(study.history) > 1:
        for index, label in (("lolp", "Convergence of LOLP"), ("edns_mw", "Convergence of EDNS")):
            figures[index] = inline_svg(label, 4.5, 3.2, plots.convergence, study, index=index)
    if network and checked:
        figures["causes"] = inline_svg("Main causes", 9.2, 3.7, plots.causes, network, system=study.system)
        by_bus = answers.causes(ranked)
        if any(map(len, by_bus.values())):
            figures["heat_map"] = inline_svg(
                "Causes by bus", 9.2, heat_map_height_in(by_bus), draw_heat_map, by_bus
            )
        figures["network"] = inline_svg("The network", 9.2, 5.8, plots.network, network, system=study.system)
        figures["validation"] = inline_svg("Validation", 4.5, 3.7, plots.validation, checked.table)
    return figures


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesnet_rel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "number": words.number,
        "percent": words.percent,
        "counted": counted,
        "joined": joined,
        "with_error": Estimate.from_stderr,
        "estimate": words.estimate,
        "span": words.span,
        "cause_colour": cause_scale().colour,
        "kind": lambda shape: type(shape).__name__,
        "pt": lambda length: f"{length:.1f}",
    }
    return environment
