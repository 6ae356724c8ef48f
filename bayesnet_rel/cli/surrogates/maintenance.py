"""`bayesnet-rel maintenance`: the risk of taking branches out."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from bayesnet_rel.cli import _options
from bayesnet_rel.cli._output import claim_folder, print_json, print_table, print_text, replacing, write_csv

if TYPE_CHECKING:
    import pandas as pd

    from cases import System

_RANKING_ONLY = ("order", "among", "index", "max_units_down", "ac_precheck")
_RANKING_FILES = ("outages.csv", "left_out.csv", "pairs.png")
_REQUEST_FILES = ("buses.csv", "causes.csv")
_HEADINGS = {"lolp": "LOLP", "edns_mw": "EDNS (MW)"}
_BRANCHES_IN_GRID = 8


def _names(_context: click.Context, _parameter: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


@click.command()
@_options.case
@click.option("--lines", metavar="L1,L2", callback=_names, help="Assess this one outage, with its causes.")
@click.option("--order", default=2, help="Rank the outages of up to this many branches.")
@click.option("--among", metavar="L1,L2,...", callback=_names, help="Take out only these branches.")
@click.option("--index", type=click.Choice(list(_HEADINGS)), default="edns_mw", help="The index to rank by.")
@click.option("--top", default=10, type=click.IntRange(min=1), help="Rows to print.")
@_options.reading
@_options.model
@_options.shedding
@_options.load
@_options.cov
@click.option("--samples", type=int, help="Use this many states for an outage, instead of --cov.")
@click.option("--max-units-down", type=int, metavar="N", help="Ignore states with more units down.")
@click.option("--ac-precheck", is_flag=True, help="Leave out outages that shed AC load on their own.")
@_options.seed
@_options.workers
@_options.scheduler
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
@_options.out
@_options.overwrite
@_options.as_json
def command(
    case: str,
    lines: list[str] | None,
    workers: int,
    scheduler: str | None,
    overwrite: bool,
    **flags: Any,
) -> None:
    """Rank the outages of one or two branches by risk, or assess one with --lines.

    With --out, the ranking is written as a table and as a heat map of the pairs.
    """
    import bayesnet_rel as br

    context = click.get_current_context()
    for name in ("shedding",) if lines is None else _RANKING_ONLY:
        flag = "--" + name.replace("_", "-")
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise br.InputError(
                f"{flag} has no effect {'without' if lines is None else 'with'} --lines. Drop it."
            )
        del flags[name]
    system = _options.read_case(case)
    if flags["out"]:
        claim_folder(flags["out"], _RANKING_FILES if lines is None else _REQUEST_FILES, overwrite)
    with _options.chosen_workers(workers, scheduler) as chosen:
        if lines is None:
            _rank(system, workers=chosen, **flags)
        else:
            _answer(system, lines, workers=chosen, **flags)


def _rank(system: "System", index: str, top: int, out: Path | None, as_json: bool, **settings: Any) -> None:
    import ml_rel

    table = ml_rel.maintenance_dataset(system, **settings)
    table = table.sort_values(index, ascending=False, kind="stable", ignore_index=True)
    table.index = (table.index + 1).rename("rank")
    if out:
        with replacing(out, _RANKING_FILES) as folder:
            _write_ranking(table, index, folder)
    if as_json:
        facts = ("model", "load", "intact", "disconnecting", "failed_precheck")
        summary = {"system": system.name, "assumptions": system.assumptions}
        print_json(summary | {fact: table.attrs[fact] for fact in facts} | {"outages": table})
        return
    _print_ranking(system, table, index, top)
    print_text(
        f"\nWrote {', '.join(_RANKING_FILES)} to {out}."
        if out
        else "\nAdd --out DIR for the whole table and the heat map."
    )


def _print_ranking(system: "System", table: "pd.DataFrame", index: str, top: int) -> None:
    from cases.errors import counted, listing
    from ml_rel.maintenance.pairs import pair_matrix
    from sampling.results.estimate import Estimate

    def figures(row: Any) -> list[object]:
        lolp = Estimate.from_stderr(row["lolp"], row["lolp_stderr"], most=1)
        edns = Estimate.from_stderr(row["edns_mw"], row["edns_stderr"])
        return [
            *(repr(each) if each.stderr >= 0 else "none seen" for each in (lolp, edns)),
            row["base_shed_mw"],
        ]

    facts = table.attrs
    print_text(f"{system.name}: {counted(len(table), 'outage')}, {facts['model']} model, {facts['load']}")
    for assumption in system.assumptions:
        print_text(assumption)
    rows = [[rank, " + ".join(row["out"]), *figures(row)] for rank, row in table.head(top).iterrows()]
    headers = ["Rank", "Out", "LOLP", "EDNS (MW)", "Shed with all else up (MW)"]
    print_table(
        f"Riskiest outages by {_HEADINGS[index]}",
        headers,
        [*rows, ["", "nothing", *figures(facts["intact"])]],
        2,
    )
    if (table["out"].map(len) == 2).any():
        grid = pair_matrix(table, index, _BRANCHES_IN_GRID)
        cells = grid.astype(object).where(grid.notna(), "-").itertuples()
        title = f"{_HEADINGS[index]} for pairs of the riskiest branches"
        print_table(f"{title}, each alone on the diagonal", ["", *grid.columns], cells)
    for fact, reason in (("disconnecting", "split the grid"), ("failed_precheck", "fail the AC pre-check")):
        if facts[fact]:
            names = listing(("+".join(each) for each in facts[fact]), 6)
            print_text(f"\nLeft out, as they {reason}: {names}. Assess one with --lines.")


def _write_ranking(table: "pd.DataFrame", index: str, folder: Path) -> None:
    import pandas as pd
    from matplotlib.figure import Figure

    from bayesnet_rel.plots import maintenance_pairs
    from cases.saved import atomic_file

    ranking, left_out, picture = (folder / name for name in _RANKING_FILES)
    write_csv(table.assign(out=table["out"].map("+".join)), ranking)
    rows = [("+".join(out), why) for why in ("disconnecting", "failed_precheck") for out in table.attrs[why]]
    write_csv(pd.DataFrame(rows, columns=["out", "reason"]).set_index("out"), left_out)
    figure = Figure(figsize=(8.6, 7.3), layout="constrained")
    maintenance_pairs(table, index=index, ax=figure.add_subplot())
    with atomic_file(picture) as file:
        figure.savefig(file, format="png", dpi=150)


def _answer(
    system: "System", lines: list[str], top: int, out: Path | None, as_json: bool, **settings: Any
) -> None:
    import pandas as pd

    import bayesnet_rel as br
    from ml_rel.maintenance.outages import Branches

    if not lines:
        raise br.InputError("--lines is empty. Name the branches to take out, such as --lines L11,L23.")
    branches = Branches(system)
    outage = branches.outage(lines)
    study = br.assess(system.without(*lines), **settings)
    settings["checkpoint"] = None  # it holds the study above
    intact = br.assess(system, **settings)
    notes = [*([branches.describe_split(outage)] if branches.disconnects(outage) else []), *study.notes]
    buses = study.buses.query("lolp > 0").sort_values("edns_mw", ascending=False, kind="stable")
    causes = (
        br.learn(study).causes() if study.lolp.value else pd.DataFrame(index=pd.Index([], name="component"))
    )
    if out:
        with replacing(out, _REQUEST_FILES) as folder:
            for table, name in zip((buses, causes), _REQUEST_FILES, strict=True):
                write_csv(table, folder / name)
    if as_json:
        facts = {"system": system.name, "out": lines, "model": study.model, "shedding": study.shedding}
        results = {"indices": study.indices, "intact": intact.indices, "buses": buses, "causes": causes}
        print_json(facts | results | {"converged": study.converged, "notes": notes})
        return
    without = f"without {', '.join(lines)}"
    conditions = f"{study.model} model, {study.shedding} shedding, {study.timeline.description}"
    print_text(f"{system.name} {without}: {conditions}")
    rows = [(name.upper(), value, intact.indices[name]) for name, value in study.indices.items() if value]
    print_table("Indices", ["", f"W{without[1:]}", "Intact"], rows)
    if len(causes):
        print_table(
            "Where load is lost",
            ["Bus", "LOLP", "EDNS (MW)"],
            buses[["lolp", "edns_mw"]].head(top).itertuples(),
        )
        headers = ["Component", "P(down)", "P(down | loss)", "Lift"]
        print_table("Causes of loss", headers, causes[["prior", "posterior", "lift"]].head(top).itertuples())
    print_text("\n".join(["", *notes]))
