"""The arguments and flags that several commands share, so that each idea has one name."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from bayesnet_rel.cli import _files, _settings
from bayesnet_rel.cli._settings import NameOrFile

if TYPE_CHECKING:
    from cases import System

Command = Callable[..., Any]
CASE = NameOrFile("rbts", "rts24", "rts79", "rts96", "ieee30", "ieee57", "ieee118", "ieee300")

case = click.argument("case", type=CASE)
outages = click.option(
    "--outages",
    multiple=True,
    type=NameOrFile("typical"),
    metavar="FILE|typical",
    help="Outage data, or further tables such as common_causes.csv. May be repeated.",
)
model = click.option(
    "--model", default="dc", metavar="NAME", help="copperplate, transport, dc, ac or cascade."
)
shedding = click.option(
    "--shedding", metavar="RULE", help="Who sheds: nearest (the default), priority or proportional."
)
load = _files.load
cov = click.option("--cov", default=0.01, help="Stop at this coefficient of variation.")
seed = click.option("--seed", default=0, help="The same seed gives the same result.")
workers = click.option("--workers", default=1, help="Local processes.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead.")
out = click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the results here.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
settings = click.option(
    "--settings",
    type=click.Path(path_type=Path),
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_settings.read,
    help="Take CASE and the flags from a TOML file. Flags given here win.",
)

# The keyword arguments of `load_case`.
_READING = {"outages": outages, "profiles": _files.profile, "columns": _files.column}

# The keyword arguments of `assess`, and --scheduler, which stands for `workers`.
_ASSESSING: dict[str, Any] = {
    "method": click.option(
        "--method",
        metavar="NAME",
        help="importance (the default), sequential (the default with storage), crude, enumeration, "
        "convolution, ga, pso, acs or ais.",
    ),
    "model": click.option(
        "--model", metavar="NAME", help="dc (the default), copperplate, transport, ac or cascade."
    ),
    "shedding": shedding,
    "load": load,
    "load_uncertainty": click.option(
        "--load-uncertainty",
        default=0.0,
        metavar="SHARE",
        help="The standard deviation of the load forecast, such as 0.02.",
    ),
    "cov": cov,
    "bus_cov": click.option(
        "--bus-cov", type=float, help="Go on until every bus's LOLP has this coefficient of variation."
    ),
    "samples": click.option("--samples", type=int, help="Draw exactly this many samples instead."),
    "max_samples": click.option("--max-samples", type=int, help="Stop here even if the error is too large."),
    "seed": seed,
    "workers": workers,
    "scheduler": scheduler,
    "frequency": click.option(
        "--frequency/--no-frequency", default=True, help="Find LOLF and LOLD, which takes longer."
    ),
    "time_limit_s": click.option("--time-limit-s", type=float, help="Stop sampling after this many seconds."),
    "checkpoint": click.option(
        "--checkpoint",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Save the study here as it runs, and go on from it if it exists.",
    ),
}


def system(command: Command) -> Command:
    """Add CASE, the flags of `load_case` and --settings. The command gets `system`."""

    @functools.wraps(command)
    def with_system(case: str, **flags: Any) -> Any:
        others = {name: value for name, value in flags.items() if name not in _READING}
        return command(system=read_case(case), **others)

    return _with_flags(with_system, case, settings, *_READING.values())


def reading(command: Command) -> Command:
    """Add the flags of `load_case`, for a command that calls `read_case` itself."""

    @functools.wraps(command)
    def without_flags(**flags: Any) -> Any:
        return command(**{name: value for name, value in flags.items() if name not in _READING})

    return _with_flags(without_flags, *_READING.values())


def read_case(name: str) -> "System":
    """Read a case with the flags that `system` or `reading` added."""
    from cases import load_case

    return load_case(name, **_files.case_arguments(click.get_current_context().params))


def assessment(*without: str) -> Callable[[Command], Command]:
    """Add the flags of `assess`, but for those named. The command gets them as `assess_arguments`."""
    chosen = {name: flag for name, flag in _ASSESSING.items() if name not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_arguments(**flags: Any) -> Any:
            _prefer_the_typed_stop(click.get_current_context())
            typed = click.get_current_context().params | {"load": flags.get("load")}
            arguments: dict[str, Any] = {name: typed[name] for name in chosen if typed[name] is not None}
            others = {name: value for name, value in flags.items() if name not in chosen}
            with chosen_workers(arguments.get("workers", 1), arguments.pop("scheduler", None)) as workers:
                return command(assess_arguments=arguments | {"workers": workers}, **others)

        return _with_flags(with_arguments, *chosen.values())

    return decorate


def _with_flags(command: Command, *flags: Callable[[Command], Command]) -> Command:
    return functools.reduce(lambda decorated, flag: flag(decorated), reversed(flags), command)


def _prefer_the_typed_stop(context: click.Context) -> None:
    """A number of samples in the settings file would override a typed --cov, or clash with --max-samples."""
    source = context.get_parameter_source
    for kept, rivals in {"samples": ("cov", "bus_cov", "max_samples"), "max_samples": ("samples",)}.items():
        if source(kept) is ParameterSource.DEFAULT_MAP and ParameterSource.COMMANDLINE in map(source, rivals):
            context.params[kept] = None


@contextmanager
def chosen_workers(count: int, address: str | None) -> Iterator[int | Executor]:
    """The `workers` argument that --workers and --scheduler stand for."""
    if address is None:
        yield count
        return
    from cases.errors import InputError, import_extra

    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout="10s")
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from error
    with client:
        yield client.get_executor(pure=False)
