"""`bayesnet-rel check`: what was read from a case, what was left out, and what looks wrong."""

import warnings
from typing import TYPE_CHECKING

import click

from bayesnet_rel.cli import _options, _output

if TYPE_CHECKING:
    from cases import System

_MOST_BUSES_SOLVED = 15_000
_HEADINGS = {"notes": "Left out or changed", "assumptions": "Assumed", "suspicious": "Worth a look"}


@click.command()
@_options.case
@_options.outages
@_options.as_json
def command(case: str, outages: tuple[str, ...], as_json: bool) -> None:
    """Show what is read from CASE, what is ignored, and anything suspicious."""
    from cases import ReliabilityWarning, load_case
    from cases.grid.suspicions import suspicions

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReliabilityWarning)
        system = load_case(case, outages=outages)
    warned = [str(each.message) for each in caught if each.category is ReliabilityWarning]
    shed_mw, shedding = _with_nothing_out(system)
    remarks = {
        "notes": [note for note in system.notes if note not in warned],
        "assumptions": list(system.assumptions),
        "suspicious": list(dict.fromkeys([*shedding, *warned, *suspicions(system)])),
    }
    totals = _totals(system)
    if as_json:
        _output.print_json({"case": system.name, **totals, "shed_with_nothing_out_mw": shed_mw, **remarks})
        return
    rows = [
        (name.replace("_mw", " (MW)").replace("_", " "), f"{value:,.7g}") for name, value in totals.items()
    ]
    _output.print_table(system.name, ["read", "amount"], rows)
    for key, heading in _HEADINGS.items():
        if remarks[key]:
            _output.print_text("\n- ".join([f"\n{heading}", *remarks[key]]))
    if not remarks["suspicious"]:
        _output.print_text("\nAll load is served with nothing out, and nothing looks suspicious.")


def _totals(system: "System") -> dict[str, float]:
    arrays = system.arrays
    totals = {
        "buses": len(arrays.pd_mw),
        "units": len(arrays.pmax_mw),
        "branches": len(arrays.tap),
        "dc_lines": len(arrays.dc_max_mw),
        "load_mw": float(arrays.pd_mw.clip(min=0).sum()),
        "capacity_mw": float(arrays.pmax_mw.sum()),
        "components_with_outage_data": int(system.unavailability.notna().sum()),
    }
    return totals | {
        "hours_of_load": len(system.hourly_load),
        "hours_of_availability": len(system.availability),
    }


def _with_nothing_out(system: "System") -> tuple[float | None, list[str]]:
    """The MW that the DC model sheds at the case's load with every unit at its capacity, and a remark."""
    import numpy as np

    from cases.errors import listing
    from opf_rel.registry import make_model

    if len(system.arrays.pd_mw) > _MOST_BUSES_SOLVED:
        return None, [f"Line limits were not tried, as there are over {_MOST_BUSES_SOLVED:,} buses."]
    model = make_model(system, "dc", "priority")
    shed_mw = model.curtail(np.zeros((1, len(system.components)), dtype=bool))[0]
    if np.isnan(shed_mw).any():
        return None, ["The DC model finds no solution with nothing out. Look at phase shifts and ratings."]
    lost = system.buses.index[shed_mw > model.tolerance_mw]
    remark = (
        f"With nothing out, {shed_mw.sum():,.6g} MW is already shed, at bus {listing(lost)}. A study at this "
        "load would find a loss in almost every state."
    )
    return float(shed_mw.sum()), [remark] if len(lost) else []
