"""PSS/E's transformers as branches. It has an ideal ratio at each winding, with the impedance between."""

import numpy as np
import pandas as pd

from cases.grid.cells import Origin

_WINDING_BUS = {1: "I", 2: "J", 3: "K"}
_STATUS_WITH_ONLY_THIS_WINDING_OUT = {1: 4, 2: 2, 3: 3}
RATINGS = {"RATE1": "rating_mva", "RATE2": "rating_long_term_mva", "RATE3": "rating_short_term_mva"}


def transformer_branches(
    table: pd.DataFrame, buses: pd.DataFrame, base_mva: float
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The branches in file order; and for each three-winding transformer a star bus and a common cause."""
    origin = Origin.of(table, "transformer")
    for code in ("CW", "CZ"):
        origin.refuse(~table[code].isin((1, 2, 3)), code, table[code], "{} is not a code. Enter 1, 2 or 3.")
    by_bus = buses.drop_duplicates("bus").set_index("bus")
    two, three = table[table["K"] == 0], table[table["K"] != 0]

    to_ratio = _ratio(two, 2, by_bus["base_kv"])
    impedance = _impedance(two, "12", base_mva) * to_ratio**2  # a branch has its whole ratio at the from end
    branches = [_branch(two, 1, two["J"], impedance, _ratio(two, 1, by_bus["base_kv"]) / to_ratio)]

    first_star = 10 ** len(str(int(np.max(buses["bus"].to_numpy(), initial=0)))) + 1
    stars = pd.DataFrame(
        {
            "bus": float(first_star) + np.arange(len(three)),
            "name": "star point",
            "area": three["I"].map(by_bus["area"]),
            "vmin": 0.5,  # no real voltage, so its limits must never bind
            "vmax": 1.5,
            "bus_type": "PQ",
            "in_service": three["STAT"] != 0,
        },
        index=three.index,
    )
    between = {pair: _impedance(three, pair, base_mva) for pair in ("12", "23", "31")}
    for winding, opposite in ((1, "23"), (2, "31"), (3, "12")):
        impedance = sum(between.values()) / 2 - between[opposite]
        branch = _branch(three, winding, stars["bus"], impedance, _ratio(three, winding, by_bus["base_kv"]))
        branch["in_service"] &= three["STAT"] != _STATUS_WITH_ONLY_THIS_WINDING_OUT[winding]
        branch["name"] = [name and f"{name} winding {winding}" for name in three["NAME"]]
        branches.append(branch.assign(whole=np.arange(len(three))))
    places = [";".join(f"{bus:.0f}" for bus in ends) for ends in three[["I", "J", "K"]].to_numpy()]
    names = [
        name or f"transformer {place.replace(';', '-')} {circuit}"
        for name, place, circuit in zip(three["NAME"], places, three["CKT"], strict=True)
    ]
    wholes = pd.DataFrame({"name": names, "buses": places, "circuit": three["CKT"].to_numpy()})
    return pd.concat(branches).sort_index(kind="stable"), stars, wholes


def magnetising_shunts(table: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    """MW and MVAr at the first winding's bus. With CM = 2 the file gives watts and the exciting current."""
    in_watts = table["CM"] == 2
    mw = (table["MAG1"] / 1e6).where(in_watts, table["MAG1"] * base_mva)
    drawn_mvar = np.sqrt(((table["MAG2"] * table["SBASE12"]) ** 2 - mw**2).clip(lower=0))
    mvar = (-drawn_mvar).where(in_watts, table["MAG2"] * base_mva)
    return pd.DataFrame({"I": table["I"], "STAT": table["STAT"], "gs_mw": mw, "bs_mvar": mvar})


def _ratio(table: pd.DataFrame, winding: int, base_kv: pd.Series) -> np.ndarray:
    """Per unit of the bus's base voltage. CW = 2 gives it in kV, and 3 per unit of the winding's own."""
    bus_kv = table[_WINDING_BUS[winding]].map(base_kv).fillna(1).to_numpy()  # an unknown bus is refused later
    given, nominal_kv = table[f"WINDV{winding}"].to_numpy(), table[f"NOMV{winding}"].to_numpy()
    in_kv, per_nominal = table["CW"] == 2, (table["CW"] == 3) & (nominal_kv > 0)
    given = np.where(given == 0, np.where(in_kv, bus_kv, 1), given)
    ratio = np.select([in_kv, per_nominal], [given / bus_kv, given * nominal_kv / bus_kv], given)
    Origin.of(table, "transformer").refuse(
        ~(np.isfinite(ratio) & (ratio > 0)),
        f"WINDV{winding}",
        given,
        "{} gives no turns ratio. It must be positive, and with CW = 2 or 3 so must the bus's base voltage.",
    )
    return ratio


def _impedance(table: pd.DataFrame, pair: str, base_mva: float) -> np.ndarray:
    """On the system's base. CZ = 2 gives it on the windings' base, and 3 as load loss and magnitude."""
    r, x, own_mva, code = (
        table[field].to_numpy() for field in (f"R{pair}", f"X{pair}", f"SBASE{pair}", "CZ")
    )
    own_mva = np.where((code != 1) & (own_mva > 0), own_mva, base_mva)
    r = np.where(code == 3, r / 1e6 / own_mva, r)
    x = np.where(code == 3, np.sign(x) * np.sqrt((x**2 - r**2).clip(min=0)), x)
    return (r + 1j * x) * base_mva / own_mva


def _branch(
    table: pd.DataFrame, winding: int, to_bus: pd.Series, impedance: np.ndarray, tap: np.ndarray
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": table["NAME"],
            "from_bus": table[_WINDING_BUS[winding]],
            "to_bus": to_bus,
            "circuit": table["CKT"],
            "r_pu": impedance.real,
            "x_pu": impedance.imag,
            "tap": tap,
            "shift_deg": table[f"ANG{winding}"],
            "in_service": table["STAT"] != 0,
            **{ours: table[f"{theirs}_{winding}"] for theirs, ours in RATINGS.items()},
        }
    )
