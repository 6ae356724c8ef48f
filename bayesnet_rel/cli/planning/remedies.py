"""`marginal-value` and `reinforce`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli import _options
from bayesnet_rel.cli._output import print_table, print_text
from bayesnet_rel.cli.planning import _shared
from bayesnet_rel.cli.planning._shared import Output, with_error

if TYPE_CHECKING:
    import pandas as pd

    from cases import System
    from sampling.planning import MarginalValue, Plan

_TABLES = ("buses", "branches", "dc_lines", "units", "profiles", "technologies")
PLAN_TABLES = ("plan", "curve")
Planner = Callable[["System", dict[str, Any]], "Callable[[], Plan] | None"]


@click.command("marginal-value", short_help="Find what one more MW saves, at each bus and on each branch.")
@_options.system
@click.option("--top", default=8, type=click.IntRange(min=1), help="Rows in each table.")
@_shared.results
def marginal_value(system: "System", top: int, assess_arguments: dict[str, Any], **flags: Any) -> None:
    """Print the best buses for a firm MW, the ratings that bind, and the marginal credits of CASE's units."""
    import bayesnet_rel as br

    output = Output("marginal_value", _TABLES, **flags)
    value = br.marginal_value(system, **assess_arguments | {"frequency": False})
    tables = {name: getattr(value, name) for name in _TABLES if len(getattr(value, name))}
    output.give(
        value, {"firm": value.firm, "samples": value.samples}, lambda: _print_values(value, top), **tables
    )


def _print_values(value: "MarginalValue", top: int) -> None:
    print_text(f"\nA firm MW, spread over the buses by their load, saves {value.firm}")
    best = value.buses.sort_values("eens_mwh_per_mw", ascending=False, kind="stable").head(top)
    cells: Any = ((bus, with_error(*row)) for bus, row in best.iterrows())
    print_table("The best places for a firm MW", ["Bus", "MWh per MW"], cells, left=2)
    if len(binding := value.binding.head(top)):
        cells = (
            (name, with_error(alone, stderr), together)
            for name, alone, stderr, together in binding.itertuples()
        )
        has_joint = binding["with_others"].notna().all()
        headers = ["Branch", "MWh per MW, raised alone", "Raised with the others"][: 2 + has_joint]
        print_table("The ratings that bind", headers, (row[: len(headers)] for row in cells), left=2)
    else:
        print_text("\nNo rating was seen to bind.")
    for title, table in (
        ("Technology", value.technologies),
        ("Profile", value.profiles),
        ("Unit", value.units),
    ):
        if len(table):
            largest = table.sort_values("pmax_mw", ascending=False, kind="stable").head(top)
            cells = (
                (name, f"{row.pmax_mw:g}", with_error(100 * row.credit, 100 * row.credit_stderr))
                for name, row in largest.iterrows()
            )
            print_table(
                f"Marginal credit by {title.lower()}, the largest first",
                [title, "MW", "% of nameplate"],
                cells,
                left=3,
            )


@click.command("reinforce", short_help="Find what to build, for a budget or to meet a standard.")
@_options.system
@_shared.candidates
@_shared.goal
@click.option("--max-sets", type=int, help="The most sets of candidates to try.")
@_shared.results
def reinforce(
    system: "System",
    candidates: Path | None,
    assess_arguments: dict[str, Any],
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **goal: Any,
) -> None:
    """Print the candidates with the least EENS within --budget, or the cheapest that meet a standard."""
    import bayesnet_rel as br

    if candidates is None:
        raise br.InputError("Give --candidates, a table with the columns name, cost and kind.")
    output = Output("reinforce", PLAN_TABLES, out, overwrite, as_json)
    plan = br.reinforce(system, candidates, **goal, **assess_arguments)
    output.give(plan, plan_facts(plan), lambda: print_plan(plan), **plan_tables(plan))


def planning(command: _options.Command) -> _options.Command:
    """Add --candidates and the goal to another command, which gets `planner`."""

    @functools.wraps(command)
    def with_planner(candidates: Path | None, **flags: Any) -> Any:
        goal = {name: flags.pop(name) for name in ("budget", "lole", "lole_days", "eens")}
        return command(planner=functools.partial(_planner, candidates, goal), **flags)

    return _shared.candidates(_shared.goal(with_planner))


def _planner(
    candidates: Path | None, goal: dict[str, Any], system: "System", assess_arguments: dict[str, Any]
) -> "Callable[[], Plan] | None":
    """Refuses bad input at once, and leaves the search for later."""
    from cases import InputError

    if candidates is None:
        if any(each is not None for each in goal.values()):
            raise InputError("A budget or a standard is for a plan. Give --candidates too.")
        return None
    from sampling.planning.building.candidates import Candidates
    from sampling.planning.building.plan import checked_goal, reinforce

    checked_goal(**goal)
    Candidates(system, candidates)
    shared = {
        name: value for name, value in assess_arguments.items() if name not in ("checkpoint", "bus_cov")
    }
    return functools.partial(reinforce, system, candidates, **goal, **shared)


def plan_facts(plan: "Plan") -> dict[str, Any]:
    names = ("chosen", "cost", "eens", "metric", "before", "risk", "tried", "is_exhaustive")
    return {name: getattr(plan, name) for name in names}


def plan_tables(plan: "Plan") -> dict[str, "pd.DataFrame"]:
    curve = plan.curve.assign(chosen=plan.curve["chosen"].map(";".join)).set_index("cost")
    return dict(zip(PLAN_TABLES, (plan.steps, curve), strict=True))


def print_plan(plan: "Plan") -> None:
    index, unit = plan.metric.upper(), plan.before.unit
    if plan.chosen:
        cells = (
            (name, row.what, f"{row.cost:,.10g}", with_error(row.rise_without, row.stderr))
            for name, row in plan.steps.iterrows()
        )
        headers = ["Candidate", "", "Cost", f"{index} rises without it ({unit})"]
        print_table(f"What to build, for {plan.cost:,.10g}", headers, cells, left=4)
        print_text(f"\n{index} falls from {plan.before} to {plan.risk}, as confirmed on fresh samples.")
    else:
        why = "the standard is met" if plan.standard else "no candidate within the budget helps"
        print_text(f"\nBuild nothing: {why}. {index} is {plan.risk}.")
    print_text(f"Sets tried: {plan.tried:,}" + ", which is every affordable one" * plan.is_exhaustive)
