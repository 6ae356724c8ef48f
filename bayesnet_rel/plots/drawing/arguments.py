"""Checks of what the plots are given."""

from collections.abc import Container
from typing import NamedTuple, TypeVar

from bayesnet_rel.network import Network
from cases.errors import InputError, unknown_name
from cases.grid.system import System
from sampling.study import Study

_Thing = TypeVar("_Thing")
_MAKERS: dict[type, str] = {Study: "assess(system)", Network: "learn(study)", System: "load_case()"}


class Index(NamedTuple):
    """A column of `Study.buses`."""

    stderr: str  # the column of its error
    attribute: str  # of the Study, for the whole system
    meaning: str

    def label(self, study: Study) -> str:
        """For an axis, with the unit."""
        unit = getattr(study, self.attribute).unit
        return f"{self.meaning}, {self.attribute.upper()}" + (f" ({unit})" if unit else "")


_INDICES = {
    "lolp": Index("lolp_stderr", "lolp", "Probability of loss"),
    "edns_mw": Index("edns_stderr", "edns", "Demand not supplied"),
    "lole_h": Index("lole_stderr", "lole", "Time with loss"),
    "eens_mwh": Index("eens_stderr", "eens", "Energy not supplied"),
    "lolf": Index("lolf_stderr", "lolf", "Frequency of loss"),
}


def required(thing: object, kind: type[_Thing]) -> _Thing:
    if not isinstance(thing, kind):
        raise InputError(f"Give a {kind.__name__}, from {_MAKERS[kind]}, not a {type(thing).__name__}.")
    return thing


def chosen_index(index: str, columns: Container[str]) -> Index:
    """The index of that name, if the table that is to be drawn has it."""
    known = [name for name in _INDICES if name in columns]
    if index not in known:
        raise unknown_name("index", index, known)
    return _INDICES[index]
