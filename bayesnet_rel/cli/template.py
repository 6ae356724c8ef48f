"""`bayesnet-rel template`: the outage table of a case, to fill in."""

import tempfile
from pathlib import Path

import click

from bayesnet_rel.cli import _options, _output


@click.command()
@_options.case
@_options.outages
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="Write here, not to the screen.")
@_options.overwrite
def command(case: str, outages: tuple[str, ...], out: Path | None, overwrite: bool) -> None:
    """Write a CSV table with a row for each component of CASE, to fill in and pass as --outages.

    In each row give forced_outage_rate, or mttr_h with mttf_h or failure_rate_per_yr. With --outages typical
    the empty rows come filled, and marked as typical in the last column.
    """
    from cases import InputError, load_case
    from cases.readers.outage_table import outage_template

    if out and out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"The template is a CSV file: name it {out.with_suffix('.csv')}. Excel opens it.")
    if out and out.is_file() and not overwrite:
        raise InputError(f"{out} exists. Name another file, or add --overwrite.")
    table = outage_template(load_case(case, outages=outages))
    if out:
        _output.write_csv(table, out)
        click.echo(
            f"Wrote {len(table):,} rows. Fill them in, then pass --outages {_output.printable(out)}", err=True
        )
        return
    with tempfile.TemporaryDirectory() as folder:
        _output.write_csv(table, Path(folder, "outages.csv"))
        click.echo(Path(folder, "outages.csv").read_bytes(), nl=False)
