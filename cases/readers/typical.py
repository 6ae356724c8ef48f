"""Outage data for a first look at a network that has none, from the 1979 IEEE Reliability Test System."""

import numpy as np
import pandas as pd

from cases.errors import counted
from cases.grid.further_tables import are_wholes
from cases.grid.outage_rates import outage_rates
from cases.grid.system import System, quietly_replaced

TYPICAL = "typical"

# A unit takes the figures of the test system's unit that is nearest in size: MW, MTTF and MTTR in hours.
_UNITS = np.array(
    [
        (12, 2940, 60),
        (20, 450, 50),
        (50, 1980, 20),
        (76, 1960, 40),
        (100, 1200, 50),
        (155, 960, 40),
        (197, 950, 50),
        (350, 1150, 100),
        (400, 1100, 150),
    ],
    dtype=float,
)
# Failures a year and MTTR in hours. The line is the mean of the test system's 33.
_BRANCHES = {"line": (0.39, 11.6), "transformer": (0.02, 768.0), "tie": (0.0, 0.0)}


def with_typical_outages(system: System) -> System:
    """`system` with typical data for each component that has none, and an assumption that says so."""
    units, branches = system.generators, system.branches
    lacking, causes = np.isnan(system.arrays.unavailability), system.common_causes
    bare_wholes = are_wholes(causes) & np.isnan(outage_rates(causes).unavailability)
    if not (lacking.any() or bare_wholes.any()):
        return system
    bare_units, bare_branches = np.split(lacking, [len(units)])
    sizes_mw = _UNITS[:, 0]
    nearest = np.searchsorted((sizes_mw[1:] + sizes_mw[:-1]) / 2, units["pmax_mw"])
    units.loc[bare_units, ["mttf_h", "mttr_h"]] = _UNITS[nearest[bare_units], 1:]
    rates = np.array([_BRANCHES[kind] for kind in _branch_kinds(system, branches)]).reshape(-1, 2)
    branches.loc[bare_branches, ["failure_rate_per_yr", "mttr_h"]] = rates[bare_branches]
    causes.loc[bare_wholes, ["failure_rate_per_yr", "mttr_h"]] = _BRANCHES["transformer"]
    for table, is_bare in ((units, bare_units), (branches, bare_branches), (causes, bare_wholes))[
        : 2 + bare_wholes.any()
    ]:
        table["outage_basis"] = np.where(is_bare, TYPICAL, table.get("outage_basis", ""))
    assumptions = (
        *system.assumptions,
        typical_assumption(bare_units.sum(), bare_branches.sum() + bare_wholes.sum()),
    )
    return quietly_replaced(
        system, generators=units, branches=branches, common_causes=causes, assumptions=assumptions
    )


def typical_assumption(units: int, branches: int) -> str:
    return (
        f"The outage data of {counted(units, 'unit')} and {counted(branches, 'branch')} is typical, from the "
        "IEEE Reliability Test System, and not this network's own."
    )


def _branch_kinds(system: System, branches: pd.DataFrame) -> np.ndarray:
    base_kv = system.buses["base_kv"].to_numpy()
    from_kv, to_kv = base_kv[system.arrays.from_bus], base_kv[system.arrays.to_bus]
    changes_voltage = (from_kv > 0) & (to_kv > 0) & (from_kv != to_kv)
    is_transformer = (branches["tap"] > 0) | (branches["shift_deg"] != 0) | changes_voltage
    is_tie = (branches["x_pu"] == 0) & (branches["r_pu"] == 0)
    return np.select([is_tie, is_transformer], ["tie", "transformer"], "line")
