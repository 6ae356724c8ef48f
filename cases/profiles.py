"""Hourly load factors, from a sequence, a table, a file or a name."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.errors import InputError
from cases.readers.table import read_table
from cases.system import System
from cases.validation import LARGEST_LOAD_FACTOR, factor_table

_RTS_YEAR = Path(__file__).parent / "data" / "rts_load" / "year.csv"


def load_factors(system: System, load: object) -> tuple[NDArray[np.float64], NDArray[np.int64], str]:
    """Factors (hours, columns), the column that each bus follows, and a few words that describe them."""
    if isinstance(load, str) and load == "rts":
        table, title = read_table(_RTS_YEAR), "the RTS load model"
    elif isinstance(load, str | os.PathLike):
        table, title = read_table(load), Path(load).name
    else:
        table, title = pd.DataFrame(load), "a load profile"
    factors = factor_table(table.drop(columns="hour", errors="ignore"), "load", LARGEST_LOAD_FACTOR)
    if factors.shape[1] != 1 or not len(factors):
        raise InputError(f"{title} must hold one column of hourly factors.")
    return factors.to_numpy(), np.zeros(len(system.buses), dtype=np.int64), f"{title}, {len(factors):,} h"
