"""How to read a file of load or of availability."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from cases.errors import InputError, unknown_name

MW_OF = {"MW": 1.0, "kW": 1e-3, "GW": 1e3}
_UNITS = {unit.casefold(): unit for unit in (*MW_OF, "factor", "%", "peak")}
_UNITS |= {"pu": "factor", "p.u.": "factor", "pct": "%", "percent": "%"}
_WIDE_SIGNS = str.maketrans("\uff08\uff09\uff3b\uff3d\uff05", "()[]%")  # as East Asian keyboards type them
_WORDS = r"([kmg]wh?|pu|p\.u\.|pct|percent|%)"
_ENCLOSED = re.compile(rf"(?i) ?[(\[](?:in )?{_WORDS}[)\]]")
_TRAILING = re.compile(rf"(?i)(?:^|[ _/]+(?:in[ _])?|(?=%)|(?-i:(?<=[a-z])(?=[MG]W))){_WORDS}$")


@dataclass(frozen=True)
class Profile:
    """A series of load or of availability, with what its file leaves unsaid. Give it as `load=`.

    source: the path of a CSV file or a workbook, a DataFrame, a Series or a sequence.
    column: the header to read, or a part of it. In a table with a row for each zone and hour it may be a
        zone. Several may be listed; loads in MW that are for no bus or area are then added up.
    unit: "MW", "kW", "GW", "%", "factor", or "peak" to scale the highest value to the case's own figure.
    zone: the time zone of stamps that have none, such as "Europe/Berlin" or "UTC-5".
    hour_ending: whether a stamp ends its step. By default it does if the header says so, or 24:00 is seen.
    day_first: whether 01/02/2024 is 1 February, where the other dates do not show it.
    day_a_row: whether columns 1 to 24 are the hours of a day, where they may also be buses.
    fill_gaps_h: fill gaps of up to this many hours with a straight line.

    >>> import pandas as pd, bayesnet_rel as br
    >>> table = pd.DataFrame({"Forecast": [150, 170], "Actual": [160, 185]})
    >>> load = br.Profile(table, column="Actual", unit="MW")
    >>> br.assess(br.load_case("rbts"), "convolution", load=load).hours["lolp"].round(6).tolist()
    [0.00..., 0.008342]
    """

    source: Any
    _: KW_ONLY
    column: str | Sequence[str] = ()
    unit: str | None = None
    zone: str | None = None
    hour_ending: bool | None = None
    day_first: bool | None = None
    day_a_row: bool | None = None
    fill_gaps_h: float = 0

    def __post_init__(self) -> None:
        if self.unit is not None:
            if not (unit := _spelt(str(self.unit))):
                raise unknown_name("unit", self.unit, dict.fromkeys(_UNITS.values()))
            object.__setattr__(self, "unit", unit)
        columns = self.column if isinstance(self.column, list | tuple) else [self.column]
        object.__setattr__(self, "column", tuple(str(each) for each in columns if each is not None))
        if not (isinstance(self.fill_gaps_h, numbers.Real) and self.fill_gaps_h >= 0):
            raise InputError(f"fill_gaps_h is a number of hours, such as 3, not {self.fill_gaps_h!r}.")


def split_unit(header: str) -> tuple[str, str]:
    """A header without its unit, and the unit or "". Energy keeps its h: "Load [MWh]" gives "MWh"."""
    header = header.translate(_WIDE_SIGNS)
    if not (stated := _ENCLOSED.search(header) or _TRAILING.search(header)):
        return header, ""
    is_energy = stated[1][-1] in "hH"
    unit = _spelt(stated[1][:-1]) + "h" if is_energy else _spelt(stated[1])
    return (header[: stated.start()] + header[stated.end() :]).strip(), unit


def _spelt(unit: str) -> str:
    return _UNITS.get(unit.casefold(), "")
