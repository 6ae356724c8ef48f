"""A table of outages as a square: each pair's index, with the single outages on the diagonal."""

import numpy as np
import pandas as pd

from cases.errors import InputError, unknown_name, whole_number

INDICES = ("lolp", "edns_mw")


def pair_matrix(table: pd.DataFrame, index: str, top: int) -> pd.DataFrame:
    """For the `top` branches with the worst outages, in the system's order. NaN where the table has none."""
    if index not in INDICES:
        raise unknown_name("index", index, INDICES)
    if not (isinstance(table, pd.DataFrame) and {"out", index} <= set(table) and "branches" in table.attrs):
        raise InputError("Give a table from maintenance_dataset, with its attrs.")
    names = table.attrs["branches"]
    position = {name: place for place, name in enumerate(names)}
    cells = [
        (position[out[0]], position[out[-1]], value)
        for out, value in zip(table["out"], table[index], strict=True)
        if len(out) <= 2
    ]
    worst = np.full(len(names), -1.0)
    for first, second, value in cells:
        worst[[first, second]] = worst[[first, second]].clip(min=value)
    shown = np.sort(np.argsort(-worst, kind="stable")[: whole_number("top", top)])
    place = {int(branch): row for row, branch in enumerate(shown)}
    matrix = np.full((len(shown), len(shown)), np.nan)
    for first, second, value in cells:
        if first in place and second in place:
            matrix[place[first], place[second]] = matrix[place[second], place[first]] = value
    labels = [names[branch] for branch in shown]
    return pd.DataFrame(matrix, labels, labels)
