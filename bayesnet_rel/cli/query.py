"""`bayesnet-rel query`: questions to a saved network."""

import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli import _options, _output, _stream

if TYPE_CHECKING:
    import pandas as pd

    from bayesnet_rel.network import Network

_TITLES = {
    "buses": "Buses, by their share of the losses",
    "causes": "Outages made most likely by a loss {where}",
    "explanations": "Minimal sets of outages behind a loss {where}",
    "components": "Components, by their importance to a loss {where}",
    "contingencies": "The worst outages, with the risk while they last",
    "validation": "The largest differences from the other records",
}


def assignments(_context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not (name and value):
            raise click.BadParameter(f"write it as {option.metavar}, not {text!r}.")
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f"{name} is given twice, as {pairs[name]} and {value}. Keep one.")
    return pairs


@click.command()
@click.argument("network", type=click.Path(path_type=Path))
@click.option("--bus", metavar="LABEL", help="Ask about a loss at this bus, rather than anywhere.")
@click.option(
    "--given",
    multiple=True,
    metavar="NODE=STATE",
    callback=assignments,
    help="Evidence, such as G22=down, B6=lost, LOL=served, load=0.9 or load=0.8..1. Repeatable.",
)
@click.option(
    "--unavailability",
    multiple=True,
    metavar="COMPONENT=VALUE",
    callback=assignments,
    help="What if it had this unavailability? Repeatable.",
)
@click.option(
    "--probability",
    multiple=True,
    metavar="NODE[=STATE]",
    help="P(down or lost, or that state | evidence), with its error. Repeatable.",
)
@click.option("--simulate", is_flag=True, help="Simulate each --probability, even if the network is sure.")
@click.option("--contingencies", is_flag=True, help="The risk with each component out, and the worst pairs.")
@click.option("--causes", is_flag=True, help="The outages that a loss makes most likely.")
@click.option("--rank-buses", is_flag=True, help="Where load is lost.")
@click.option("--rank-components", is_flag=True, help="Importance measures, and the EDNS at stake.")
@click.option("--explain", is_flag=True, help="The minimal sets of outages behind a loss.")
@click.option("--validate", metavar="STUDY|CSV", help="Compare with records that the network has not seen.")
@click.option(
    "--export", type=click.Path(path_type=Path), metavar="FILE", help="Write a .bif or .xmlbif file."
)
@click.option(
    "--compact",
    type=float,
    is_flag=False,
    flag_value=0.02,
    metavar="[TOLERANCE]",
    help="Export small tables, with every posterior within this of the network's (0.02).",
)
@click.option("--top", default=10, type=click.IntRange(min=1), help="Rows of each table. JSON has them all.")
@_stream.option
@_options.overwrite
@_options.as_json
def command(network: Path, as_json: bool, overwrite: bool, export: Path | None, **asked: Any) -> None:
    """Ask a saved network why load is lost.

    NETWORK is a file from `analyze --out` or `Network.save`, or the folder that holds it. Without a
    question, this prints the bus ranking and the causes.

    \b
    bayesnet-rel query results --bus 13
    bayesnet-rel query results --probability LOL --given G22=down --given G23=up
    bayesnet-rel query results --rank-buses --unavailability G22=0.05
    """
    from bayesnet_rel.network import load_network

    net = load_network(_network_file(network))
    if asked["unavailability"]:
        net = net.with_unavailability({name: _number(text) for name, text in asked["unavailability"].items()})
    questions = (
        "probability",
        "causes",
        "rank_buses",
        "rank_components",
        "explain",
        "contingencies",
        "validate",
    )
    if (asked["compact"] is not None and not export) or (asked["simulate"] and not asked["probability"]):
        raise click.UsageError("--compact goes with --export, and --simulate with --probability.")
    if asked["stream"]:
        if export or any(asked[question] for question in questions):
            raise click.UsageError("--stream goes with --given, --bus, --top and --unavailability alone.")
        _stream.follow(net, _given(asked), asked["bus"], asked["top"])
        return
    if not (export or any(asked[question] for question in questions)):
        asked |= {"causes": True, "rank_buses": asked["bus"] is None}
    if export:
        _output.claim_folder(export.parent, [export.name], overwrite)
    answers = _answers(net, asked)
    if export:
        form = net if asked["compact"] is None else net.compact(asked["compact"])
        if form is not net:
            click.echo(_output.printable(form), err=True)
        answers["export"] = {"path": str(export), "renamed": form.export(export)}
    if as_json:
        about = {"network": net.description, "assumptions": net.assumptions}
        few = [name for name in _TITLES if name in answers and answers[name].attrs.get("few_samples")]
        _output.print_json(
            about | {"given": asked["given"], "bus": asked["bus"], "few_samples": few} | answers
        )
    else:
        print_answers(net, asked, answers)


def _network_file(path: Path) -> Path:
    found = sorted(path.glob("*.network")) if path.is_dir() else [path]
    if len(found) != 1:
        held = ", ".join(each.name for each in found) or "no .network file"
        raise click.BadParameter(f"{path} holds {held}. Name the network's file.", param_hint="NETWORK")
    return found[0]


def _number(text: str) -> Any:
    """A number, or the text itself, for the network to refuse in its own words."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return text


def _given(asked: dict[str, Any]) -> dict[str, Any]:
    given = {name: _number(state) for name, state in asked["given"].items()}
    if ".." in asked["given"].get("load", ""):
        given["load"] = tuple(map(_number, asked["given"]["load"].split("..")))
    return given


def _answers(net: "Network", asked: dict[str, Any]) -> dict[str, Any]:
    from sampling.assessment import load_study

    bus, given = asked["bus"], _given(asked)
    if given and (
        asked["explain"] or asked["rank_components"] or asked["validate"] or asked["contingencies"]
    ):
        raise click.UsageError(
            "--given goes with --probability, --causes and --rank-buses. For the other questions, "
            "take a component out with --unavailability NAME=1."
        )
    if bus is not None and not (asked["causes"] or asked["explain"] or asked["rank_components"]):
        raise click.UsageError(
            f"--bus goes with --causes, --explain and --rank-components. Here, write --given B{bus}=lost."
        )
    answers: dict[str, Any] = {}
    if asked["probability"]:
        found = {text: _probability(net, text, given, asked["simulate"]) for text in asked["probability"]}
        answers["probability"] = {text: value for text, (value, _, _) in found.items()}
        answers["probability_error"] = {text: error for text, (_, error, _) in found.items()}
        answers["simulated"] = [text for text, (_, _, is_simulated) in found.items() if is_simulated]
    if asked["contingencies"]:
        answers["contingencies"] = net.contingencies(pairs=asked["top"])
    if asked["rank_buses"]:
        answers["buses"] = net.rank_buses(given=given)
    if asked["causes"]:
        answers["causes"] = net.causes(bus, given=given)
    if asked["explain"]:
        answers["explanations"] = net.explain(bus, top=asked["top"])
    if asked["rank_components"]:
        answers["components"] = net.rank_components(bus)
    if path := asked["validate"]:
        is_study = zipfile.is_zipfile(path) and Path(path).suffix.lower() != ".xlsx"
        answers["validation"] = net.validate(load_study(path) if is_study else path)
    return answers


def _probability(
    net: "Network", text: str, given: dict[str, Any], simulate: bool
) -> tuple[float, float, bool]:
    """The value, its error, and whether it was simulated: on request, or because the network is unsure."""
    from cases.errors import warn

    node, _, state = (text, "", "") if text in net._variables.names else text.partition("=")
    meant = _number(state) if state else None
    if not simulate:
        answer, simulator = net._answer(node, given, meant), net._parts.simulator
        if not (answer.doubt and simulator and simulator.is_quick):
            if answer.doubt:
                warn(answer.doubt)
            return answer.value, answer.error, False
    found = net.estimate(node, given, state=meant)
    return found.value, found.stderr or found.high - found.low, True


def print_answers(net: "Network", asked: dict[str, Any], answers: dict[str, Any]) -> None:
    for line in (f"Network of {net.description}", *net.assumptions):
        _output.print_text(line)
    evidence = ", ".join(f"{name} {state}" for name, state in asked["given"].items())
    if evidence:
        _output.print_text(f"Given {evidence}")
    for node, value in answers.get("probability", {}).items():
        error = f" ± {answers['probability_error'][node]:.1g}" if "probability_error" in answers else ""
        error += ", simulated" * (node in answers.get("simulated", ()))
        _output.print_text(f"P({node}{' | ' * bool(evidence)}{evidence}) = {value:.6g}{error}")
    where = "anywhere" if asked["bus"] is None else f"at bus {asked['bus']}"
    for name, title in _TITLES.items():
        if len(answers.get(name, ())):
            table = _shown(name, answers[name], asked["top"]).head(
                asked["top"] * (1 + (name == "contingencies"))
            )
            table = table.reset_index()
            headers = [column.replace("risk_", "").replace("mutual_", "") for column in table.columns]
            left = 2 if name in ("explanations", "validation") else 1
            _output.print_table(title.format(where=where), headers, table.itertuples(index=False), left)
    if "validation" in answers:
        agrees = answers["validation"]["agrees"]
        _output.print_text(f"\n{agrees.sum():,} of {len(agrees):,} answers agree.")
    if "export" in answers:
        _output.print_text(f"Wrote {answers['export']['path']}")


def _shown(name: str, table: "pd.DataFrame", top: int) -> "pd.DataFrame":
    if name == "buses":
        return table[table["given_lol"] > 0]
    if name == "explanations":
        return table.assign(out=[" + ".join(names) or "nothing" for names in table["out"]])
    if name == "contingencies":
        table = table.groupby(table["out"].map(len)).head(top).drop(columns="out")
        return table.assign(buses=[", ".join(map(str, buses)) for buses in table["buses"]])
    if name == "validation":
        worst_first = table.assign(size=-table["difference"].abs()).sort_values(["agrees", "size"])
        return worst_first[["network", "sampled", "sampled_stderr", "agrees"]]
    return table
