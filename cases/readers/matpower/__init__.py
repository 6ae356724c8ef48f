"""MATPOWER case files written in MATLAB, of format version 1 or 2."""

import re
from pathlib import Path

from cases import limits
from cases.readers.draft import Draft
from cases.readers.matpower import mpc
from cases.readers.matpower.matlab.script import Script
from cases.readers.matpower.matlab.values import NotUnderstood
from cases.tables.text import has_suffix, read_text

DESCRIPTION = "a MATPOWER .m file"


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's functions return, in their order of return, which is not always that of the columns.
_COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
}


def recognises(case: object) -> bool:
    return has_suffix(case, ".m")


def read(path: Path) -> Draft:
    text = read_text(path)
    if buses := re.search(r"\bbus *= *\[", text):  # before the minute that reading them would take
        limits.refuse_beyond(
            text.count("\n", buses.end(), text.find("]", buses.end())) - 1, limits.MOST_BUSES, path, "buses"
        )
    script = Script(text, str(path), _COLUMN_NAMES)
    is_version_1 = len(script.outputs) > 1  # it returns the tables one by one
    prefix = "" if is_version_1 else f"{script.outputs[0] if script.outputs else 'mpc'}."
    workspace = script.workspace
    case = {
        name.removeprefix(prefix).partition(".")[0]: value if name.count(".") < 2 else None
        for name, value in workspace.variables.items()
        if name.startswith(prefix) and (prefix or name in script.outputs)
    }
    try:
        for field in mpc.DATA_FIELDS:
            workspace.value(prefix + field)
    except NotUnderstood as failure:
        raise script.refusal(failure) from None
    return mpc.draft_of(case, path.stem, str(path))
