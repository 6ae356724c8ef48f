"""Which components count as causes of a loss, so that every picture and sentence names the same ones."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress
from typing import Any

import pandas as pd

from bayesnet_rel.network import ImpossibleEvidenceError, Network
from bayesnet_rel.network.answers.causes import labels
from cases.errors import InputError, ReliabilityWarning
from cases.grid.system import System

_LEAST_CRITICALITY = 0.02
_MOST_LIT = 8


def main_causes(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `Network.causes` without which 2 % of the loss would go, named as in "weather: storm"."""
    table = labelled(table)
    return table[table["posterior"] - table["prior"] > _LEAST_CRITICALITY * (1 - table["prior"])]


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.Index(labels(table), name=table.index.name))


def is_so(table: pd.DataFrame) -> str:
    """Completes "what ... when load is lost"."""
    return "holds" if "state" in table else "is down"


def lit_causes(table: pd.DataFrame) -> pd.DataFrame:
    """As many of the main causes as a picture of the grid can label, not parting identical units."""
    rise = (table["posterior"] - table["prior"]).round(6)
    return table[rise >= rise.head(_MOST_LIT).min()].head(_MOST_LIT + 4)


def causes_by_bus(network: Network, buses: Iterable[Any]) -> dict[Any, pd.DataFrame]:
    """The main causes for each bus that the network can lose. `attrs` mark thin answers, with no warning."""
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        for bus in buses:
            with suppress(ImpossibleEvidenceError):
                found[bus] = main_causes(network.causes(bus))
    return found


def require_same_system(system: System, network: Network) -> None:
    variables, names = network._variables, set(system.events.names)
    if not set(compress(variables.components, ~variables.is_emptiness)) <= names <= set(variables.components):
        raise InputError(
            f"The network is of another system than the study of {system.name}. "
            "Give the one from learn(study)."
        )
