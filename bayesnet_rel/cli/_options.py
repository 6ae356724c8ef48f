"""The arguments and flags that several commands share, so that each idea has one name."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import click


def _number_or_text(_context: click.Context, _parameter: click.Parameter, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


case = click.argument("case")
outages = click.option(
    "--outages",
    multiple=True,
    metavar="FILE|typical",
    help="Outage data, for a case that has none. May be repeated.",
)
model = click.option("--model", default="dc", metavar="NAME", help="copperplate, dc, ac or cascade.")
shedding = click.option(
    "--shedding", metavar="RULE", help="Who sheds: nearest (the default), priority or proportional."
)
load = click.option(
    "--load",
    default="1.0",
    metavar="FACTOR|rts|case|FILE",
    callback=_number_or_text,
    help="A factor of the case's load, or hourly factors.",
)
cov = click.option("--cov", default=0.01, help="Stop at this coefficient of variation.")
seed = click.option("--seed", default=0, help="The same seed gives the same result.")
workers = click.option("--workers", default=1, help="Local processes.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead.")
out = click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the results here.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")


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
