"""`bayesnet-rel convert`: a case as a file for another program."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from bayesnet_rel.cli import _options


@click.command()
@_options.case
@click.argument("file", type=click.Path(path_type=Path))
@_options.reading
@_options.load
@_options.overwrite
def command(case: str, file: Path, load: Any, overwrite: bool) -> None:
    """Write CASE to FILE, whose name ends in .pras, for PRAS.

    Without --load, a case that has an hourly load of its own is written with it.
    """
    from cases import InputError, write_pras

    if file.suffix.lower() != ".pras":
        raise InputError(f"Only PRAS files are written: name the file {file.with_suffix('.pras')}.")
    if file.is_file() and not overwrite:
        raise InputError(f"{file} exists. Name another file, or add --overwrite.")
    is_given = click.get_current_context().get_parameter_source("load") is not ParameterSource.DEFAULT
    write_pras(_options.read_case(case), file, load=load if is_given else None)
