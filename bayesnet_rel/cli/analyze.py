"""`bayesnet-rel analyze`: from a network to the causes of its load loss."""

from pathlib import Path
from typing import Any

import click

from bayesnet_rel.cli import _options
from bayesnet_rel.cli._output import claim_folder, print_json, print_text


@click.command("analyze", short_help="Find how often load is lost, where, and why.")
@_options.case
@_options.outages
@click.option(
    "--method",
    default="importance",
    metavar="NAME",
    help="importance, crude, enumeration, convolution, sequential, ga, pso, acs or ais.",
)
@click.option("--model", metavar="NAME", help="dc (the default), copperplate, ac or cascade.")
@_options.shedding
@_options.load
@_options.cov
@click.option("--samples", type=int, help="Draw exactly this many samples instead.")
@click.option("--max-samples", type=int, help="Stop here even if the error is still too large.")
@_options.seed
@_options.workers
@_options.scheduler
@click.option("--frequency/--no-frequency", default=True, help="Find LOLF and LOLD, which takes longer.")
@click.option("--time-limit-s", type=float, help="Stop sampling after this many seconds.")
@click.option(
    "--checkpoint",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Save the study here as it runs, and go on from it if it exists.",
)
@click.option("--top", default=8, type=click.IntRange(min=1), help="Rows in each table.")
@_options.out
@_options.overwrite
@_options.as_json
def command(
    case: str,
    outages: tuple[str, ...],
    workers: int,
    scheduler: str | None,
    top: int,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Assess CASE, learn its Bayesian network, and print the indices, the bus ranking and the main causes.

    CASE is a file, a folder of tables, or one of rbts, rts24, rts96, ieee30, ieee57, ieee118 and ieee300.
    Ctrl-C stops the sampling and gives the estimate so far.
    """
    import bayesnet_rel as br
    from bayesnet_rel.cli._analysis import FILES, REPORT, Analysis

    system = br.load_case(case, outages=outages)
    if out:
        claim_folder(out, FILES, overwrite)
    with _options.chosen_workers(workers, scheduler) as chosen:
        study = br.assess(system, workers=chosen, **settings)
    analysis = Analysis(study)
    try:
        if as_json:
            print_json(analysis.as_dict(top))
        else:
            analysis.print_tables(top)
    finally:  # a reader that leaves the pipe early must not cost the files
        if out:
            analysis.write(out)
    if out and not as_json:
        print_text(f"\nThe report is {out / REPORT}")
