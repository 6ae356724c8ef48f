"""`bayesnet-rel check`: what was read from a case, what was left out, and what looks wrong."""

import warnings
from typing import TYPE_CHECKING

import click

from bayesnet_rel.cli import _options, _output

if TYPE_CHECKING:
    from cases import System

_HEADINGS = {"notes": "Left out or changed", "assumptions": "Assumed", "suspicious": "Worth a look"}


@click.command()
@_options.case
@_options.reading
@_options.as_json
def command(case: str, as_json: bool) -> None:
    """Show what is read from CASE, what is ignored, and anything suspicious."""
    from cases import ReliabilityWarning
    from cases.grid.suspicions import MOST_BUSES_SOLVED, suspicions, with_nothing_out

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReliabilityWarning)
        system = _options.read_case(case)
    warned = [str(each.message) for each in caught if each.category is ReliabilityWarning]
    is_solved = len(system.arrays.pd_mw) <= MOST_BUSES_SOLVED
    intact = with_nothing_out(system) if is_solved else None
    shed_mw = None if intact is None else float(intact.shed_mw.sum())
    untried = [f"Line limits were not tried, as there are over {MOST_BUSES_SOLVED:,} buses."] * (
        not is_solved
    )
    remarks = {
        "notes": [note for note in system.notes if note not in warned],
        "assumptions": list(system.assumptions),
        "suspicious": list(dict.fromkeys([*suspicions(system), *warned, *untried])),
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
    further = ("unit_states", "common_causes", "conditions", "maintenance", "storage", "demand_response")
    totals |= {f"rows_of_{title}": rows for title in further if (rows := len(getattr(system, title)))}
    return totals | {
        "hours_of_load": len(system.hourly_load),
        "hours_of_availability": len(system.availability),
    }
