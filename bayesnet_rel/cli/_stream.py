"""`bayesnet-rel query --stream`: status changes in, the risk and its causes out, a JSON object to a line."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from bayesnet_rel.network import Network

option = click.option(
    "--stream",
    is_flag=True,
    help='Read status changes such as {"G22": "down"} from standard input, and answer each on a JSON line.',
)


def follow(net: "Network", given: dict[str, Any], bus: str | None, top: int) -> None:
    """A line that is refused is answered with its error and changes nothing. The exit status then is 2."""
    from cases import InputError

    live, refused = net.monitor([] if bus is None else [bus], top=top), 0
    live.update(given)
    has_time_node = "time" in net.nodes.index
    for number, line in enumerate(sys.stdin.buffer, 1):
        if not line.strip():
            continue
        answer: dict[str, Any] = {"line": number}
        try:
            report = _parsed(line)
            if isinstance(report, dict) and "time" in report and not has_time_node:
                answer["time"] = report.pop("time")
            answer |= live.update(report)._asdict()
        except InputError as error:
            answer["error"], refused = str(error), refused + 1
        click.echo(json.dumps(answer))
    if refused:
        raise InputError(f"{refused:,} of the lines were refused. See the errors among the answers.")


def _parsed(line: bytes) -> Any:
    from cases import InputError

    try:
        return json.loads(line, parse_constant=str)
    except (ValueError, RecursionError):
        raise InputError('The line is not JSON. Write one object to a line: {"G22": "down"}.') from None
