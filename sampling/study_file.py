"""A study as a saved file. A checkpoint is the same file, written before the run ends."""

from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cases.grid.system import System
from cases.hours.timeline import Timeline
from cases.saved import Saved, StrPath, read_saved, system_from_json, system_to_json, write_saved
from cases.uncertainty import Uncertainty
from opf_rel.model import BaseModel
from opf_rel.registry import MODELS
from opf_rel.states import words_for
from sampling.engine.protocol import Findings, Method, Run
from sampling.results.accumulator import Sums
from sampling.results.estimate import Estimate
from sampling.results.indices import Indices
from sampling.results.weighted_states import Rows
from sampling.states.problem import Account

_KIND, _VERSION = "study", 2
_ESTIMATES = ("lolp", "edns", "lolf", "lold")
_RARE_ARRAYS = ("inflow_factors", "unavailability")
_TIMELINE_ARRAYS = ("load_factors", "load_column", "unit_factors", "unit_column")
_ROW_ARRAYS = ("states", "hour", "weight", "weight_sq")
_SUM_ARRAYS = ("first", "second", "lost_by_crossings", "largest", "unsolved")


@dataclass(frozen=True)
class Recipe:
    """How a study was made. The settings are None for a user's own method or model."""

    method: str
    method_settings: dict[str, Any] | None
    model: str
    model_settings: dict[str, Any] | None
    shedding: str
    seed: int
    frequency: bool
    cov: float

    @classmethod
    def of(cls, method: Method, model: BaseModel, run: Run) -> "Recipe":
        method_settings = asdict(method) if is_dataclass(method) else None
        model_settings = model.settings() if type(model) is MODELS.get(model.name) else None
        given = (model.shedding, run.seed, run.frequency, run.cov)
        return cls(method.name, method_settings, model.name, model_settings, *given)


def write_study(
    path: StrPath, system: System, timeline: Timeline, recipe: Recipe, findings: Findings
) -> None:
    indices, rows, sums = findings.indices, findings.rows, findings.sums
    header = {
        "system": system_to_json(system),
        "timeline": {"period_h": timeline.period_h, "description": timeline.description},
        "years": timeline.years,
        "load_warnings": timeline.warnings,
        "zone": str(timeline.stamps.tz) if timeline.stamps is not None and timeline.stamps.tz else None,
        "estimates": {name: asdict(estimate) for name, estimate in findings.estimates.items()},
        "recipe": asdict(recipe),
        "indices": {name: (each := getattr(indices, name)) and asdict(each) for name in _ESTIMATES},
        "buses": indices.buses.to_dict("list"),
        "history": findings.history.to_dict("list"),
        "tables": {name: [table.index.name, *table] for name, table in findings.tables.items()},
        "events": list(findings.account.events.items()),
        **{
            name: getattr(findings, name) for name in ("samples", "converged", "notes", "warnings", "batches")
        },
    }
    arrays = {"asked": findings.account.distinct()} | _named("timeline", timeline, _TIMELINE_ARRAYS)
    arrays |= {f"own.{name}": array for name, array in findings.arrays.items()}
    arrays |= _named(
        "timeline", timeline, tuple(name for name in _RARE_ARRAYS if getattr(timeline, name) is not None)
    )
    if timeline.stamps is not None:
        arrays["stamps"] = timeline.stamps.values  # in UTC, if they have a zone
    if rows:
        arrays |= _named("rows", rows, _ROW_ARRAYS) | _named(
            "shed", rows.shed_mw, ("data", "indices", "indptr")
        )
    if sums:
        arrays |= _named("sums", sums, _SUM_ARRAYS)
    for name, table in findings.tables.items():
        columns = [table.index, *(table[column] for column in table)]
        arrays |= {f"table.{name}.{position}": each.to_numpy() for position, each in enumerate(columns)}
    write_saved(path, _KIND, _VERSION, header, arrays)


def read_study(path: StrPath) -> tuple[System, Timeline, Recipe, Findings]:
    with read_saved(path, _KIND, _VERSION) as saved:
        header, arrays = saved.header, saved.arrays
        system = system_from_json(header["system"])
        hourly = {name: arrays[f"timeline.{name}"] for name in _TIMELINE_ARRAYS}
        hourly |= {name: arrays[f"timeline.{name}"] for name in _RARE_ARRAYS if f"timeline.{name}" in arrays}
        stamps = pd.DatetimeIndex(arrays["stamps"]) if "stamps" in arrays else None
        if stamps is not None and header["zone"]:
            stamps = stamps.tz_localize("UTC").tz_convert(header["zone"])
        years = tuple((name, hours) for name, hours in header.get("years", ()))
        warnings = tuple(header.get("load_warnings", ()))
        timeline = Timeline(**header["timeline"] | hourly, stamps=stamps, years=years, warnings=warnings)
        buses = pd.DataFrame(header["buses"], dtype=float)
        estimates = {name: each and Estimate(**each) for name, each in header["indices"].items()}
        sums = (arrays[f"sums.{name}"] for name in _SUM_ARRAYS)
        findings = Findings(
            indices=Indices(**estimates, buses=buses.set_axis(system.buses.index[: len(buses)])),
            rows=_read_rows(saved, system, timeline) if "rows.states" in arrays else None,
            samples=header["samples"],
            account=Account([arrays["asked"]], dict(header["events"])),
            converged=header["converged"],
            notes=tuple(header["notes"]),
            warnings=tuple(header["warnings"]),
            history=pd.DataFrame(header["history"]),
            tables={name: _read_table(saved, name) for name in header["tables"]},
            sums=Sums(header["samples"], *sums) if "sums.first" in arrays else None,
            batches=header["batches"],
            estimates={name: Estimate(**each) for name, each in header.get("estimates", {}).items()},
            arrays={
                name.removeprefix("own."): each for name, each in arrays.items() if name.startswith("own.")
            },
        )
        return system, timeline, Recipe(**header["recipe"]), findings


def _named(prefix: str, holder: object, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": getattr(holder, name) for name in names}


def _read_rows(saved: Saved, system: System, timeline: Timeline) -> Rows:
    states, hour, weight, weight_sq = (saved.arrays[f"rows.{name}"] for name in _ROW_ARRAYS)
    entries = tuple(saved.arrays[f"shed.{name}"] for name in ("data", "indices", "indptr"))
    shed_mw = csr_array(entries, shape=(len(states), len(system.arrays.pd_mw)))
    shed_mw.check_format(full_check=True)  # compiled code trusts these indices
    situations = len(Uncertainty(system, timeline).share)
    if states.shape != (len(hour), words_for(len(system.events))) or hour.max(initial=0) >= situations:
        raise ValueError("its states do not fit its system")
    return Rows(states, hour, weight, weight_sq, shed_mw)


def _read_table(saved: Saved, name: str) -> pd.DataFrame:
    index_name, *columns = saved.header["tables"][name]
    values = {column: saved.arrays[f"table.{name}.{position}"] for position, column in enumerate(columns, 1)}
    return pd.DataFrame(values, pd.Index(saved.arrays[f"table.{name}.0"], name=index_name))
