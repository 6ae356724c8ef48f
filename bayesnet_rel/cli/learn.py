"""`bayesnet-rel learn`: a network from a user's own records."""

from pathlib import Path
from typing import Any

import click

from bayesnet_rel.cli import _options, _output, query
from bayesnet_rel.cli.analyze import NETWORK, REPORT

_RATES = "rates.csv"


@click.command(short_help="Learn why load was lost from your own records.")
@click.argument("records", type=click.Path(path_type=Path))
@click.option("--log", is_flag=True, help="RECORDS is an outage log: component, start and end.")
@click.option("--case", metavar="CASE", help="The system, which supplies outage rates and capacities.")
@click.option("--target", metavar="COLUMN", help="The column of losses, if it is not LOL.")
@click.option(
    "--column",
    multiple=True,
    metavar="NAME=KIND",
    callback=query.assignments,
    help="What a column is, such as season=condition or remark=ignore. Repeatable.",
)
@click.option(
    "--dependence",
    type=click.Choice(["score", "mutual_information", "none"]),
    default="score",
    help="How to learn which outages go together.",
)
@_options.out
@_options.overwrite
@_options.as_json
def command(records: Path, out: Path | None, overwrite: bool, as_json: bool, **given: Any) -> None:
    """Learn a Bayesian network from RECORDS, and print the bus ranking and the causes.

    RECORDS is a table with a column for each component and one for the losses. With --out, `query` can ask
    the network more.
    """
    import bayesnet_rel as br

    files = (NETWORK, REPORT, _RATES)
    if out:
        _output.claim_folder(out, files, overwrite)
    system = br.load_case(given["case"]) if given["case"] else None
    log = br.OutageLog(records, components=system.components if system else ()) if given["log"] else None
    net = br.learn(
        log or records,
        system=system,
        target=given["target"],
        columns=given["column"] or None,
        dependence=None if given["dependence"] == "none" else given["dependence"],
    )
    answers: dict[str, Any] = {"probability": {"LOL": net.probability("LOL")}}
    if answers["probability"]["LOL"]:
        answers |= {"buses": net.rank_buses(), "causes": net.causes()}
    if out:
        with _output.replacing(out, files) as folder:
            net.save(folder / NETWORK)
            br.write_report(None, net, folder / REPORT)
            if log:
                _output.write_csv(log.rates(system), folder / _RATES)
    if as_json:
        _output.print_json({"network": net.description, "assumptions": net.assumptions} | answers)
    else:
        query.print_answers(net, {"given": {}, "bus": None, "top": 10}, answers)
