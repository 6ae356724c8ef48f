"""PSS/E's DC lines and FACTS devices. The format rates few of them, so their schedule is the limit."""

import numpy as np
import pandas as pd

_IN_AMPERES = 2
_BYPASSED, _FIXED_IMPEDANCE = 2, 3


def two_terminal_lines(classic: pd.DataFrame, vsc: pd.DataFrame) -> list[pd.DataFrame]:
    in_amperes = classic["MDC"] == _IN_AMPERES
    scheduled_mw = (classic["SETVL"] * classic["VSCHD"] / 1000).where(in_amperes, classic["SETVL"]).abs()
    ordered_mw = sum(vsc[f"DCSET{end}"].abs() * (vsc[f"TYPE{end}"] == 2) for end in "12")
    rated_mw = vsc[["SMAX1", "SMAX2"]].where(lambda mva: mva > 0).min(axis=1).fillna(ordered_mw)
    is_on = (vsc[["MDC", "TYPE1", "TYPE2"]] != 0).all(axis=1)
    return [
        _ends(classic, "DC").assign(pmin_mw=0.0, pmax_mw=scheduled_mw, in_service=classic["MDC"] != 0),
        _ends(vsc, "DC").assign(pmin_mw=-rated_mw, pmax_mw=rated_mw, in_service=is_on),
    ]


def multi_terminal_lines(converters: pd.DataFrame, first_bus: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A DC line for each converter, and a new bus for each grid, at which they meet.

    SETVL is positive at a rectifier. At the inverter that holds the voltage it is that voltage, and that
    inverter may take all that the rectifiers give.
    """
    grid, names = pd.factorize(converters["NAME"])
    holds_voltage = (converters["I"] == converters["VCONV"]) | (converters["I"] == converters["VCONVN"])
    kv = converters["SETVL"].abs().where(holds_voltage).groupby(grid).transform("max")
    mw = converters["SETVL"].mask(converters["MDC"] == _IN_AMPERES, converters["SETVL"] * kv / 1000)
    mw = mw.mask(holds_voltage, -mw.clip(lower=0).mask(holds_voltage, 0).groupby(grid).transform("sum"))
    lines = pd.DataFrame(
        {
            "name": [f"DC {name} at {bus:.0f}" for name, bus in converters[["NAME", "I"]].to_numpy()],
            "from_bus": converters["I"],
            "to_bus": first_bus + grid,
            "pmin_mw": mw.clip(upper=0),
            "pmax_mw": mw.clip(lower=0),
            "in_service": converters["MDC"] != 0,
        },
        converters.index,
    )
    heads = lines.drop_duplicates("to_bus")
    hubs = {
        "bus": heads["to_bus"],
        "name": [f"DC {name}" for name in names],
        "in_service": heads["in_service"],
    }
    return lines, pd.DataFrame(hubs)


def series_devices(facts: pd.DataFrame) -> pd.DataFrame:
    """Each as a branch that never fails: of the impedance that it holds, or else of its LINX."""
    devices = facts[facts["J"] != 0]
    mode = devices["MODE"]
    return _ends(devices, "FACTS").assign(
        r_pu=devices["SET1"].where(mode == _FIXED_IMPEDANCE, 0.0),
        x_pu=np.select(
            [mode == _BYPASSED, mode == _FIXED_IMPEDANCE], [0.0, devices["SET2"]], devices["LINX"]
        ),
        rating_mva=devices["IMX"],
        circuit="F",
        forced_outage_rate=0.0,
        in_service=mode != 0,
    )


def controls_flow(facts: pd.DataFrame) -> pd.Series:
    return (facts["J"] != 0) & ~facts["MODE"].isin((0, _BYPASSED, _FIXED_IMPEDANCE))


def _ends(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Up to version 30 these have numbers, and no names."""
    names = [f"{kind} {name}" if name.isdigit() else name for name in table["NAME"]]
    return pd.DataFrame(
        {"name": np.array(names, object), "from_bus": table["I"], "to_bus": table["J"]}, table.index
    )
