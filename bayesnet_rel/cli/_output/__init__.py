"""How commands print and write. Users' text stays text: in the terminal, in JSON and in CSV tables."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli._output.folder import claim_folder as claim_folder
from bayesnet_rel.cli._output.folder import replacing as replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PIPE_WIDTH = 200


def printable(value: object) -> str:
    """Text with the control characters that could steer a terminal spelt out."""
    return "".join(each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in str(value))


def print_text(text: str) -> None:
    click.echo(printable(text))


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """A table on standard output. The first `left` columns are aligned left, and floats get four digits."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(
            Text(printable(header)), justify="left" if position < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(f"{cell:.4g}" if isinstance(cell, float) else printable(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(Text(f"\n{printable(title)}", style="bold"))
    console.print(table)


def print_json(result: dict[str, Any]) -> None:
    """One strict JSON object. A DataFrame becomes a list of rows, and NaN and infinity become null."""
    click.echo(json.dumps(_plain(result), indent=2, allow_nan=False))


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table with its index. Text that a spreadsheet would run as a formula gets an apostrophe."""
    from cases.saved import atomic_file

    def defused(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    safe = table.reset_index().rename(columns=defused)
    texts = safe.select_dtypes(exclude=["number", "bool"]).columns
    safe[texts] = safe[texts].astype(object).map(defused)
    with atomic_file(path) as file:
        file.write(safe.to_csv(index=False, lineterminator="\n").encode())


def _plain(value: Any) -> Any:
    import numpy as np
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index().to_dict("records"))
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
