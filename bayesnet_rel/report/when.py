"""When load is lost, and how bad a period or an event can be. The command line says the same."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from cases.errors import InputError, ReliabilityWarning
from sampling.results.estimate import Estimate
from sampling.study import Study

_TAIL, _LEAST_PERIODS = 0.95, 200
_QUICK_MODELS = ("copperplate", "transport", "dc")  # a period is solved again for an event's plot
_EVENT_SIZES = {"peak_mw": "Peak, MW", "duration_h": "Length, h", "energy_mwh": "Energy, MWh"}
MEANINGS = {
    "lole_days": ("Peak-hour days", "days that lose load in their hour of highest load"),
    "loss_days": ("Days with loss", "days that lose load in any hour"),
    "cvar_95": ("CVaR 95 %", "energy not supplied in the worst period in twenty, on average"),
}


class When(NamedTuple):
    """What a study cannot tell is left out of `indices`, or None."""

    indices: dict[str, Estimate]
    years: pd.DataFrame | None
    event_sizes: pd.DataFrame | None

    @classmethod
    def of(cls, study: Study) -> "When":
        indices, event_sizes = {}, None
        if study.timeline.hours >= 24:
            with suppress(InputError):
                indices["lole_days"] = study.lole_days
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ReliabilityWarning)
            event_sizes = study.event_sizes.dropna(how="all")
            indices["loss_days"] = study.loss_days
            if study.samples >= _LEAST_PERIODS:
                indices["cvar_95"] = study.cvar(_TAIL)
        has_events = event_sizes is not None and len(event_sizes)
        return cls(
            indices, study.years if study.timeline.years else None, event_sizes if has_events else None
        )

    def year_rows(self) -> dict[str, dict[str, Estimate]]:
        return _estimates(self.years, {"lole_h": "LOLE, h", "eens_mwh": "EENS, MWh"})

    def event_rows(self) -> dict[str, dict[str, Estimate]]:
        return _estimates(self.event_sizes, _EVENT_SIZES)


def when_figures(study: Study) -> dict[str, str]:
    from bayesnet_rel.plots import chronology
    from bayesnet_rel.plots.drawing.seasons import lost_hours
    from bayesnet_rel.report.figures import inline_svg

    figures: dict[str, str] = {}
    if study.lolp.value:
        with suppress(InputError):
            height_in = 1.1 + 0.19 * len(lost_hours(study))
            figures["calendar"] = inline_svg(
                "Risk by month and hour", 9.2, height_in, chronology.risk_calendar, study
            )
        with suppress(InputError):
            if "events" in study.tables and study.model in _QUICK_MODELS:
                figures["event"] = inline_svg("A simulated event", 9.2, 5.4, chronology.event, study)
    return figures


def _estimates(table: pd.DataFrame | None, titles: dict[str, str]) -> dict[str, dict[str, Estimate]]:
    return {
        str(label): {
            title: Estimate.from_stderr(row[name], row[f"{name.rsplit('_', 1)[0]}_stderr"])
            for name, title in titles.items()
            if name in row
        }
        for label, row in (() if table is None else table.iterrows())
    }
