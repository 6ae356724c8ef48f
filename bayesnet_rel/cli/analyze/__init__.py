"""`bayesnet-rel analyze`: from a network to the causes of its load loss."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli import _options, _settings
from bayesnet_rel.cli._output import claim_folder, print_json, print_text, replacing
from bayesnet_rel.cli.planning import remedies

if TYPE_CHECKING:
    from cases import System

REPORT, STUDY, NETWORK = "report.html", "results.study", "results.network"
TABLES = ("indices", "buses", "causes", "bus_causes", "components")
TIME_TABLES = ("hours", "years", "periods", "events")
_CSV_FILES = [f"{name}.csv" for name in (*TABLES, *TIME_TABLES, *remedies.PLAN_TABLES)]
FILES = (REPORT, _settings.FILE, STUDY, NETWORK, *_CSV_FILES)


@click.command("analyze", short_help="Find how often load is lost, where, and why.")
@_options.system
@_options.assessment()
@remedies.planning
@click.option("--top", default=8, type=click.IntRange(min=1), help="Rows in each table.")
@_options.out
@_options.overwrite
@_options.as_json
def command(
    system: "System",
    assess_arguments: dict[str, Any],
    planner: remedies.Planner,
    top: int,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Assess CASE, learn its Bayesian network, and print the indices, the bus ranking and the main causes.

    CASE is a file, a folder of tables, or one of rbts, rts24, rts96, ieee30, ieee57, ieee118 and ieee300.
    Ctrl-C stops the sampling and gives the estimate so far.
    """
    from bayesnet_rel.cli.analyze.indices import print_indices
    from sampling import assess

    if out:
        claim_folder(out, FILES, overwrite)
    find_plan = planner(system, assess_arguments)
    study = assess(system, **assess_arguments)
    if not as_json:
        with suppress(BrokenPipeError):  # it comes again below
            print_indices(study)
    from bayesnet_rel.cli.analyze.analysis import Analysis

    analysis = Analysis(study, find_plan)
    try:
        if as_json:
            print_json(analysis.as_dict(top))
        else:
            analysis.print_tables(top)
    finally:  # a reader that leaves the pipe early must not cost the files
        if out:
            with replacing(out, FILES) as folder:
                analysis.write(folder)
                _settings.write(folder, out)
    if out and not as_json:
        print_text(f"\nThe report is {out / REPORT}")
