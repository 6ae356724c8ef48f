"""Gathers what the page shows, and fills the template."""

import platform
import re
import warnings
from importlib import import_module, metadata
from typing import Any, NamedTuple

import jinja2
import pandas as pd

import bayesnet_rel
from bayesnet_rel.plots import accuracy, layers
from bayesnet_rel.plots.cause_charts import heat_cells
from bayesnet_rel.plots.drawing import words
from bayesnet_rel.plots.drawing.causes import lit_causes
from bayesnet_rel.plots.drawing.diagram import Diagram
from bayesnet_rel.plots.drawing.key import cause_scale
from bayesnet_rel.plots.drawing.shapes import Shape
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.checking import Check, check
from bayesnet_rel.report.figures import inline_svg
from bayesnet_rel.report.findings import findings
from bayesnet_rel.report.findings.phrases import joined, period
from bayesnet_rel.report.remedies import remedies
from bayesnet_rel.report.when import MEANINGS, when_figures
from cases.errors import ReliabilityWarning, counted
from sampling.planning import MarginalValue, Plan
from sampling.results.estimate import Estimate
from sampling.study import Study

_LISTED_BUSES, _MAPPED_BUSES, _LEADING_BUSES = 15, 10, 8
_MAP_PT = 470.0
_CHART, DRAWING = (0.2, 0.13, 0.77, 0.72), (0.005, 0.005, 0.99, 0.94)
_BLANKS = re.compile(r"\n[ \n]+")
_LIBRARIES = ("numpy", "scipy", "pandas", "numba")


class View(NamedTuple):
    """What the page shows when a bus is chosen; or, with no bus, of all losses."""

    bus: Any
    load_mw: float
    indices: pd.Series | None  # None where no loss was seen
    causes: pd.DataFrame | None
    highlight: list[Shape]


def render(
    answers: Answers, fresh: Study | None = None, value: MarginalValue | None = None, plan: Plan | None = None
) -> str:
    study = answers.study
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)  # the page marks the thin answers itself
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        checked = check(study, answers.network, fresh) if answers.network else None
        helpful, listed = remedies(study, value, plan), answers.buses.head(_LISTED_BUSES)
        diagram = Diagram(
            study, answers.causes([None, *listed.index[:_LEADING_BUSES]]), _MAP_PT, _MAP_PT * 1.08
        )
        mapped = answers.causes(list(listed.index[:_MAPPED_BUSES]))
        versions = {name: import_module(name).__version__ for name in _LIBRARIES}
        versions = {"Python": platform.python_version(), **versions, "highspy": metadata.version("highspy")}
        return filled(
            "report.html",
            study=study,
            answers=answers,
            findings=findings(answers, helpful, checked),
            period=period(study),
            when=answers.when,
            when_meanings=MEANINGS,
            diagram=diagram,
            views=_views(answers, diagram),
            listed=listed,
            heat=heat_cells(mapped).set_axis(list(mapped)),
            figures=_figures(answers, checked) | when_figures(study),
            check=checked,
            remedies=helpful,
            version=bayesnet_rel.__version__,
            libraries=versions,
        )


def filled(template: str, **values: Any) -> str:
    return _BLANKS.sub("\n", _environment().get_template(template).render(**values))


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
    study, network = answers.study, answers.network
    figures: dict[str, str] = {}
    if study.lolp.value and len(study.history) > 1:
        slower = "lolp" if study.lolp.cov > study.edns.cov else "edns_mw"
        figures["convergence"] = inline_svg(
            "Convergence", 4.5, 3.7, accuracy.convergence, study, index=slower, place=_CHART
        )
    if network and checked:
        figures["network"] = inline_svg(
            "The network", 9.2, 5.8, layers.network, network, system=study.system, place=DRAWING
        )
        figures["validation"] = inline_svg(
            "Validation", 4.5, 3.7, accuracy.validation, checked.table, place=_CHART
        )
    return figures


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesnet_rel.report"),
        autoescape=True,
        optimized=False,  # each template is used once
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
        "shortened": words.shortened,
        "cause_colour": cause_scale().colour,
        "cause_ink": cause_scale().ink,
        "kind": lambda shape: type(shape).__name__,
        "pt": lambda length: f"{length:.1f}",
    }
    return environment
