"""The one reader of tables."""

import os

import pandas as pd


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A table whose index holds the file's row numbers."""
    table = pd.read_csv(path)
    table.index = pd.RangeIndex(2, len(table) + 2, name="row")
    table.attrs["source"] = str(path)
    return table
