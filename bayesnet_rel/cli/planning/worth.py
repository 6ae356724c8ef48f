"""`compare`, `capacity-credit` and `load-margin`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli import _options
from bayesnet_rel.cli._output import print_table, print_text
from bayesnet_rel.cli.planning import _shared
from bayesnet_rel.cli.planning._shared import Output, as_row, with_error

if TYPE_CHECKING:
    from cases import System
    from sampling.planning import Match

_BUSES_SHOWN = 8


@click.command("compare", short_help="Find what a change does to each index.")
@_options.system
@_shared.change
@click.option(
    "--without", multiple=True, metavar="NAME", help="Take this out, in place of OTHER. May be repeated."
)
@_shared.results
def compare(
    system: "System",
    other: str | None,
    add: Path | None,
    without: tuple[str, ...],
    assess_arguments: dict[str, Any],
    **flags: Any,
) -> None:
    """Print each index of OTHER minus that of CASE, found on common random numbers."""
    import pandas as pd

    import bayesnet_rel as br

    changed = _shared.other_system(system, other, add, "--without", without)
    output = Output("compare", ("changes", "buses"), **flags)
    change = br.compare(system, changed, **assess_arguments)
    rows = {
        name: {"base": was.value, "other": change.other[name].value} | as_row(getattr(change, name))
        for name, was in change.base.items()
    }

    def show() -> None:
        lines = (
            (name.upper(), was, change.other[name], getattr(change, name))
            for name, was in change.base.items()
        )
        print_table("Indices", ["Index", "Before", "After", "Change"], lines, left=4)
        if len(change.buses) and change.buses["eens_mwh"].any():
            buses = change.buses.query("eens_mwh != 0").sort_values("eens_mwh", key=abs, ascending=False)
            cells = (
                (bus, with_error(row.eens_mwh, row.eens_stderr), with_error(row.lole_h, row.lole_stderr))
                for bus, row in buses.head(_BUSES_SHOWN).iterrows()
            )
            print_table("Changes by bus", ["Bus", "EENS (MWh)", "LOLE (h)"], cells, left=3)
        if (cost := change.cost) is not None:
            print_text(
                f"\nChange in the expected cost of interruptions: {with_error(cost.value, cost.stderr)}"
            )

    facts = {"indices": change.indices, "cost": change.cost, "samples": change.samples}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("index")
    output.give(change, facts, show, changes=table, buses=change.buses)


@click.command("capacity-credit", short_help="Find what a resource is worth in MW: ELCC or firm capacity.")
@_options.system
@_shared.change
@click.option("--of", multiple=True, metavar="NAME", help="Value this part of CASE instead. May be repeated.")
@click.option(
    "--kind", type=click.Choice(["elcc", "efc"]), default="elcc", help="Load carried, or a perfect unit."
)
@click.option(
    "--metric", type=click.Choice(["eens", "lole", "lole_days"]), default="eens", help="The risk to match."
)
@click.option("--bus", metavar="LABEL", help="Put the load or unit here, not at all buses by their load.")
@_shared.results
def capacity_credit(
    system: "System",
    other: str | None,
    add: Path | None,
    of: tuple[str, ...],
    kind: str,
    metric: str,
    bus: str | None,
    assess_arguments: dict[str, Any],
    **flags: Any,
) -> None:
    """Print the capacity credit of what OTHER has beyond CASE.

    --cov is half the width of the 95 % interval, as a share of the nameplate.
    """
    import bayesnet_rel as br

    changed = _shared.other_system(system, other, add, "--of", of)
    output = Output("capacity_credit", ("answer", "curve"), **flags)
    systems = (changed, system) if of else (system, changed)
    credit = br.capacity_credit(*systems, kind, metric, bus=bus, **assess_arguments)  # type: ignore[call-arg, misc]
    _give(output, credit, "credit", f"{credit}, at which {metric.upper()} is {credit.target}")


@click.command("load-margin", short_help="Find how much load a system carries at a standard.")
@_options.system
@_shared.standard
@_shared.results
def load_margin(
    system: "System",
    lole: float | None,
    lole_days: float | None,
    eens: float | None,
    assess_arguments: dict[str, Any],
    **flags: Any,
) -> None:
    """Print the factor on all load at which CASE just meets a standard."""
    import bayesnet_rel as br

    output = Output("load_margin", ("answer", "curve"), **flags)
    margin = br.load_margin(system, lole, lole_days=lole_days, eens=eens, **assess_arguments)
    verdict = f"meets the standard, with room for {margin.value - 1:.1%} more load"
    if margin.high < 1:
        verdict = f"misses the standard, and would meet it with {1 - margin.value:.1%} less load"
    elif margin.low < 1:
        verdict = "is too close to the standard to tell"
    _give(output, margin, "factor", f"{margin}: {system.name} {verdict}")


def _give(output: Output, found: "Match", name: str, sentence: str) -> None:
    import pandas as pd

    def show() -> None:
        print_text(f"\n{sentence}")
        if found.high > found.low:
            what = "95 % interval" if found.kind == "interval" else "Bounds"
            print_text(f"{what}: {found.low:.5g} to {found.high:.5g} {found.unit}".rstrip())

    facts = {name: as_row(found), "metric": found.metric, "target": found.target, "samples": found.samples}
    answer = pd.DataFrame([as_row(found)], pd.Index([name], name="what"))
    output.give(found, facts, show, answer=answer, curve=found.curve)
