"""The flags that say how to read a case's tables and a load file."""

import functools
import os
from collections.abc import Callable
from typing import Any

import click

from bayesnet_rel.cli._settings import NameOrFile

Command = Callable[..., Any]


class _Pair(click.ParamType):
    """NAME=VALUE. A file's path is made whole, so that saved settings find it from any folder."""

    name = "text"

    def __init__(self, example: str, is_file: bool = False) -> None:
        self._example, self._is_file = example, is_file

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        name, _, rest = (part.strip() for part in str(value).partition("="))
        if not (name and rest):
            self.fail(f"{value!r} is not such as {self._example}.", param, ctx)
        if self._is_file:
            file, column = _file_and_column(rest)
            rest = os.path.abspath(os.path.expanduser(file)) + f":{column}" * bool(column)
        return f"{name}={rest}"


profile = click.option(
    "--profile",
    "profiles",
    multiple=True,
    type=_Pair("wind=wind.csv", is_file=True),
    metavar="NAME=FILE[:COLUMN]",
    help="Hourly output for a profile, a technology or a unit. May be repeated.",
)
column = click.option(
    "--column",
    "columns",
    multiple=True,
    type=_Pair("forced_outage_rate=EFORd"),
    metavar="NAME=HEADER",
    help="The header to read, where a table has two for one thing. May be repeated.",
)
_LOAD = click.option(
    "--load",
    default="1.0",
    type=NameOrFile("rts", "case", numbers=True),
    metavar="FACTOR|rts|case|FILE",
    help="A factor of the case's load, or a series of load.",
)
# By the name of its parameter: the argument of `Profile` that a flag stands for, and the flag.
_OF_LOAD: dict[str, tuple[str, dict[str, Any]]] = {
    "load_column": (
        "column",
        {"multiple": True, "metavar": "NAME", "help": "The column or zone of the load file to read."},
    ),
    "load_unit": (
        "unit",
        {"metavar": "UNIT", "help": "MW, kW, GW, %, factor, or peak to scale it to the case's load."},
    ),
    "load_zone": (
        "zone",
        {"metavar": "ZONE", "help": "The time zone of its stamps, such as Europe/Berlin or UTC-5."},
    ),
    "hour_ending": ("hour_ending", {"help": "Whether its stamps end or begin their steps."}),
    "day_first": ("day_first", {"help": "How to read 01/02/2024, where its other dates do not show."}),
    "day_a_row": ("day_a_row", {"help": "Whether its columns 1 to 24 are hours or buses."}),
    "fill_gaps": (
        "fill_gaps_h",
        {"type": float, "metavar": "HOURS", "help": "Fill gaps up to this long, in --profile files too."},
    ),
}
_OPPOSITES = {"hour_ending": "/--hour-beginning", "day_first": "/--month-first", "day_a_row": "/--hour-a-row"}


def load(command: Command) -> Command:
    """Add --load and the flags that describe its file. The command gets `load` alone."""

    @functools.wraps(command)
    def with_load(load: Any, **flags: Any) -> Any:
        given = {argument: flags.pop(name) for name, (argument, _) in _OF_LOAD.items()}
        given = {argument: value for argument, value in given.items() if value not in (None, ())}
        if not isinstance(load, str) or load.lower() in ("rts", "case"):
            if given.keys() - {"fill_gaps_h"}:
                raise click.UsageError("The flags that describe a load file need one: give --load FILE.")
        elif given:
            from cases import Profile

            load = Profile(load, **given)
        return command(load=load, **flags)

    decorated: Command = with_load
    for name, (_, settings) in reversed(_OF_LOAD.items()):
        flag = f"--{name.replace('_', '-')}{_OPPOSITES.get(name, '')}"
        unset: dict[str, Any] = {"default": None} if name in _OPPOSITES else {}
        decorated = click.option(flag, **settings, **unset)(decorated)
    return _LOAD(decorated)


def case_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `load_case`."""
    from cases import Profile

    profiles = {}
    for name, rest in (pair.split("=", 1) for pair in flags["profiles"]):
        file, header = _file_and_column(rest)
        profiles[name] = Profile(file, column=header or (), fill_gaps_h=flags.get("fill_gaps") or 0)
    columns = dict(pair.split("=", 1) for pair in flags["columns"])
    return {"outages": flags["outages"] or None, "profiles": profiles, "columns": columns}


def _file_and_column(text: str) -> tuple[str, str]:
    """The colon of a drive's letter parts nothing."""
    file, _, header = text[2:].partition(":")
    return (text, "") if os.path.exists(text) else (text[:2] + file, header)
