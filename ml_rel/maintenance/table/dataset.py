"""`maintenance_dataset`: LOLP and EDNS under every outage of a few branches."""

import hashlib
import json
import warnings
from collections.abc import Iterable
from contextlib import closing

import numpy as np
import pandas as pd

from cases.errors import InputError, ReliabilityWarning, counted, fraction, listing, whole_number
from cases.grid.system import System, require_unavailability
from cases.hours.timeline import Load, Timeline
from cases.saved import StrPath, system_to_json
from ml_rel.maintenance.common_sample import SampleDesign
from ml_rel.maintenance.outages import (
    Branches,
    Outage,
    all_outages,
    lowest_equivalent,
    random_triples,
)
from ml_rel.maintenance.solving import first_twins
from ml_rel.maintenance.table.assessed import Assessed
from ml_rel.maintenance.table.assessor import Assessor
from ml_rel.maintenance.table.checkpoint import Checkpoint
from opf_rel.model import BaseModel, Model
from opf_rel.registry import make_model
from sampling.engine.progress import progress_bar
from sampling.engine.workers import Workers, checked_workers, ordered_map
from sampling.states.problem import with_idle_stores


def maintenance_dataset(
    system: System,
    order: int = 2,
    *,
    among: Iterable[str] | None = None,
    third_order: int = 0,
    model: str | Model = "dc",
    load: Load = 1.0,
    cov: float = 0.02,
    samples: int | None = None,
    max_units_down: int | None = None,
    ac_precheck: bool = False,
    seed: int = 0,
    workers: Workers = 1,
    checkpoint: StrPath | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """LOLP and EDNS under each outage of up to `order` branches that leaves the grid connected.

    `among` names the branches that may be taken out, and `third_order` adds that many random outages of
    three. All outages are assessed on the same states: as many as `cov` needs, or `samples` distinct ones.
    Where loss is too rare for those to reach `cov`, an outage gets its own search for ways of failing.
    `max_units_down` makes the indices conditional on there being no more units down than that.
    `ac_precheck` leaves out the outages under which the AC model sheds load with nothing else down.
    A run resumes from its `checkpoint` file, to which it also adds any further outages.

    The columns are `out`, `lolp` and `edns_mw` with their standard errors, `base_shed_mw` (with nothing
    else down, in the tightest hour), `samples`, `own_search` and `solver_failures`. `attrs` holds the
    lists "disconnecting" and "failed_precheck", and the same figures for the "intact" system.

    >>> import bayesnet_rel as br, ml_rel
    >>> table = ml_rel.maintenance_dataset(br.load_case("rbts"), order=1)
    >>> table.loc[table["edns_mw"].idxmax(), "out"], table.attrs["disconnecting"]
    (('L1',), [('L9',)])
    """
    require_unavailability(system)
    system = with_idle_stores(system, "The table of outages")
    branches, solver, timeline = Branches(system), make_model(system, model), Timeline.of(system, load)
    target = fraction("cov", cov) if samples is None else None
    samples = None if samples is None else whole_number("samples", samples, least=16)
    cap = None if max_units_down is None else whole_number("max_units_down", max_units_down, least=0)
    seed, workers = whole_number("seed", seed, least=0), checked_workers(workers)
    candidates = tuple(range(len(branches.names))) if among is None else branches.outage(among)
    connected, disconnecting = _outages(branches, candidates, order, third_order, seed)
    precheck = make_model(system, "ac") if ac_precheck else None

    unit_twin, branch_twin = first_twins(solver, timeline)
    equivalent = [lowest_equivalent(outage, branch_twin) for outage in connected]

    settings = _fingerprints(solver, timeline) | {"cov": target, "samples": samples, "seed": seed}
    record = Checkpoint(checkpoint, settings | {"max_units_down": cap, "ac_precheck": bool(ac_precheck)})
    if not record.done.keys() >= {(), *equivalent}:
        design = SampleDesign.of(system, load, unit_twin, cap, seed)
        assessor = Assessor(solver, timeline, design, target, samples, precheck)
        _assess_the_rest(assessor, equivalent, record, workers, progress)

    table = pd.DataFrame([record.done[outage] for outage in equivalent], columns=Assessed._fields)
    table = table.astype(Assessed.__annotations__)
    table.insert(0, "out", pd.Series([branches.named(outage) for outage in connected], dtype=object))
    is_excluded = table["samples"] == 0
    failed_precheck = table.loc[is_excluded, "out"].tolist()
    table = table[~is_excluded].reset_index(drop=True)
    _warn_of_doubts(table, target)
    peak_mw, case_mw = timeline.load_mw(system).max(), system.arrays.pd_mw.clip(min=0).sum()
    table.attrs = {
        "disconnecting": [branches.named(outage) for outage in disconnecting],
        "failed_precheck": failed_precheck,
        "intact": record.done[()]._asdict(),
        "branches": list(branches.named(candidates)),
        "model": solver.name,
        "max_units_down": cap,
        "load": timeline.description,
        "peak_load": float(peak_mw / case_mw) if case_mw else 1.0,
    }
    return table


def _outages(
    branches: Branches, candidates: tuple[int, ...], order: int, third_order: int, seed: int
) -> tuple[list[Outage], list[Outage]]:
    """Those that leave the grid connected, and those that do not."""
    order, third_order = whole_number("order", order), whole_number("third_order", third_order, least=0)
    if third_order and order >= 3:
        raise InputError(f"order={order} already covers every outage of three branches. Drop third_order.")
    if not candidates:
        raise InputError("among is empty. Name the branches that may be taken out, or leave it out for all.")
    connected: list[Outage] = []
    disconnecting: list[Outage] = []
    for outage in all_outages(candidates, order):
        (disconnecting if branches.disconnects(outage) else connected).append(outage)
    return connected + random_triples(branches, candidates, third_order, seed), disconnecting


def _assess_the_rest(
    assessor: Assessor, outages: list[Outage], record: Checkpoint, workers: Workers, progress: bool
) -> None:
    distinct = list(dict.fromkeys(outages))
    with progress_bar("Outages", len(distinct), "outages", progress) as bar:
        if () not in record.done:
            record.add((), assessor.intact())
        pending = [outage for outage in distinct if outage not in record.done]
        tasks = [(outage, record.done[()]) for outage in pending]
        bar.update(len(distinct) - len(pending))
        try:
            with closing(ordered_map(assessor, tasks, workers)) as results:
                for outage, result in zip(pending, results, strict=True):
                    record.add(outage, result)
                    bar.update()
        finally:
            record.save()


def _fingerprints(model: BaseModel, timeline: Timeline) -> dict[str, object]:
    hours = (timeline.load_factors, timeline.load_column, timeline.unit_factors, timeline.unit_column)
    parts = {
        "system": system_to_json(model.system)["tables"] | {"base_mva": model.system.base_mva},
        "model": [model.name, model.settings()],
        "load": [array.tolist() for array in hours],
    }
    texts = {name: json.dumps(part, default=str, sort_keys=True) for name, part in parts.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}


def _warn_of_doubts(table: pd.DataFrame, cov: float | None) -> None:
    is_unseen = (table["lolp"] == 0) & table["lolp_stderr"].isna()
    is_rough = cov is not None and ~is_unseen & ~Assessed(
        *(table[name] for name in Assessed._fields)
    ).reaches(cov)
    doubts = (
        (is_unseen, "No state lost load", "Their indices are too small to see, and not proved to be 0."),
        (is_rough, f"The largest sample did not reach cov={cov}", "See the standard errors."),
        (
            table["solver_failures"] > 0,
            "The solver failed on some states",
            "Each such state counts as a loss of all load.",
        ),
    )
    for rows, what, consequence in doubts:
        if np.any(rows):
            names = listing(("+".join(out) for out in table.loc[rows, "out"]), 4)
            message = f"{what} under {counted(np.sum(rows), 'outage')} ({names}). {consequence}"
            warnings.warn(message, ReliabilityWarning, stacklevel=3)
