"""Numbers and components in words, the same in the plots and in the report."""

import math
import re

from cases.errors import listing
from cases.grid.further_tables import names_in
from cases.grid.system import System
from sampling.results.estimate import Estimate

NO_BREAK = "\u00a0"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 3) -> str:
    """Rounded to so many significant digits.

    >>> number(128_712), number(0.08466), number(1e-6)
    ('129,000', '0.0847', '10⁻⁶')
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    mantissa, power = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(power) < 9:
        return f"{float(f'{mantissa}e{power}'):,.12f}".rstrip("0").rstrip(".")
    return f"{float(mantissa):g}{_times_ten(power)}".removeprefix("1×")


def estimate(value: Estimate) -> str:
    """The digits that an Estimate prints, without its unit, and set for reading.

    >>> estimate(Estimate.from_stderr(128_712, 700, "MWh")), estimate(Estimate.from_stderr(1.33e-6, 5e-8))
    ('128,700 ± 700', '(1.33 ± 0.05)×10⁻⁶')
    """
    text = re.sub(r"e([-+]?\d+)", lambda match: _times_ten(match[1]), repr(value.scaled(1, "")))
    return re.sub(r"(?<![.\d])\d{4,}", lambda match: f"{int(match[0]):,}", text)


def span(value: Estimate) -> str:
    """From low to high, with the digits that tell them apart.

    >>> span(Estimate.from_stderr(0.0858, 0.0006))
    '0.0846 to 0.0870'
    """
    if not 1e-4 <= value.low < value.high < 1e9:
        return f"{number(value.low)} to {number(value.high)}"
    decimals = 1 - math.floor(math.log10(value.high - value.low))
    return " to ".join(f"{round(end, decimals):,.{max(decimals, 0)}f}" for end in (value.low, value.high))


def _times_ten(power: str) -> str:
    return f"×10{str(int(power)).translate(_RAISED)}"


def percent(share: float) -> str:
    """Two digits, but never 100 % for what is clearly less than all."""
    return f"{number(100 * share, 3 if 0.99 < share < 0.9995 else 2)}{NO_BREAK}%"


def shortened(name: object, most: int) -> str:
    """Long names lose their middle, as they tend to differ at either end."""
    text = "".join(each if each.isprintable() else " " for each in str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


class _Descriptions(dict[str, str]):
    def __missing__(self, name: str) -> str:
        return ""


def descriptions(system: System | None) -> dict[str, str]:
    """What and where each event is, by name. Any other name, such as a condition's, gives ""."""
    if system is None:
        return _Descriptions()
    events, units = system.events, system.generators[["pmax_mw", "bus"]].to_numpy(object)
    branches = system.branches[["from_bus", "to_bus", "tap"]].to_numpy(object)
    texts = {
        "unit": [f"{number(mw, 4)}{NO_BREAK}MW unit at bus{NO_BREAK}{bus}" for mw, bus in units],
        "partial": [f"derated from {number(mw, 4)}{NO_BREAK}MW" for mw, _ in units],
        "branch": [f"{'transformer' if tap > 0 else 'line'} {start}–{end}" for start, end, tap in branches],
        "dc_line": [f"DC line {a}–{b}" for a, b in system.dc_lines[["from_bus", "to_bus"]].to_numpy(object)],
        "bus_fault": [f"fault at bus{NO_BREAK}{bus}" for bus in system.buses.index],
        "common_cause": [
            f"takes out {listing(names_in(cell), 3)}" for cell in system.common_causes["components"]
        ],
        "store": [f"store at bus{NO_BREAK}{bus}" for bus in system.storage["bus"]],
        "demand_response": [
            f"demand response at bus{NO_BREAK}{bus}" for bus in system.demand_response["bus"]
        ],
    }
    return _Descriptions(
        zip(
            events.names, (texts[k][row] for k, row in zip(events.kind, events.row, strict=True)), strict=True
        )
    )


def loss_at(bus: object) -> str:
    """Completes "when ..."."""
    return "load is lost anywhere" if bus is None else f"bus {shortened(bus, 24)} loses load"
