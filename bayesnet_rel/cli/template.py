"""`bayesnet-rel template`: the outage table of a case and its further tables, to fill in."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bayesnet_rel.cli import _options, _output

if TYPE_CHECKING:
    import pandas as pd


@click.command()
@_options.case
@_options.reading
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="Write here, not to the screen.")
@click.option("--all-tables", is_flag=True, help="Make --out a folder, with a CSV file for every table.")
@_options.overwrite
def command(case: str, out: Path | None, all_tables: bool, overwrite: bool) -> None:
    """Write a table with a row for each component of CASE, to fill in and pass as --outages.

    In each row give forced_outage_rate, or mttr_h with mttf_h or failure_rate_per_yr. With --outages typical
    the empty rows come filled, and marked as typical in the last column.

    An --out that ends in .xlsx also gets a sheet for partial states, common causes, conditions, maintenance,
    storage and demand response, and one that explains the columns.
    """
    from cases import InputError
    from cases.readers.outage_table import outage_template
    from cases.readers.template import template_tables, write_workbook

    is_workbook = out is not None and out.suffix.lower() == ".xlsx"
    if out and out.suffix.lower() == ".xls":
        raise InputError(f"Old .xls workbooks are not written: name it {out.with_suffix('.xlsx')}.")
    if all_tables and not out:
        raise InputError("--all-tables writes several files. Name their folder with --out.")
    if out and out.is_file() and not overwrite:
        raise InputError(f"{out} exists. Name another file, or add --overwrite.")
    system = _options.read_case(case)
    table = outage_template(system)
    if not out:
        with tempfile.TemporaryDirectory() as folder:
            _output.write_csv(table, Path(folder, "outages.csv"))
            click.echo(Path(folder, "outages.csv").read_bytes(), nl=False)
        return
    if is_workbook:
        write_workbook(template_tables(system), out)
    elif all_tables:
        _write_folder(template_tables(system), out, overwrite)
    else:
        _output.write_csv(table, out)
    click.echo(
        f"Wrote {len(table):,} rows. Fill them in, then pass --outages {_output.printable(out)}", err=True
    )


def _write_folder(tables: dict[str, "pd.DataFrame"], out: Path, overwrite: bool) -> None:
    files = {f"{title}.csv": table for title, table in tables.items()}
    _output.claim_folder(out, tuple(files), overwrite)
    with _output.replacing(out, tuple(files)) as folder:
        for name, table in files.items():
            _output.write_csv(table, folder / name)
