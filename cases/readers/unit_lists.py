"""What else utilities keep in lists of units and lines: derates, rates by length, EFORd."""

import re

import numpy as np
import pandas as pd

from cases.errors import InputError, counted, listing, warn
from cases.grid.cells import Origin, as_numbers
from cases.grid.columns import Column
from cases.tables.headers import KM, folded, units_of

_DERATE = re.compile(r"derat(?:ed|es|ing|e)?|partial(?:ly)?(?:forced)?(?:outage|state)?|^[dp]for")
_ROLES = {  # by what else the header says; the first that fits
    "duration": r"mttr|duration|repair|hours|^hr?s?$",
    "probability": r"prob|^for|rate|chance|unavail",
    "lost": r"los[st]|reduction|amount|outage|depth",
    "left": r"avail|remain|capacity|level|output|pmax|^to",
}
_PER_LENGTH = re.compile(r"(?:per)?(1000|100)?(?:circuit|ckt|cct)?(km|miles?|mi(?!n))")
_RATE = re.compile(r"(?:fail|fault|outage|lambda|perm)[a-z]*?(?:rate|frequency)?")
_LENGTH = re.compile(r"(?:line|circuit|route)?(?:length|len)(?:in)?(km|m|mi|miles?)?|(km|miles)")
_PER_YEAR = Column("rate_per_yr", "")
EFORD = (
    "EFORd is taken as the probability that a unit is wholly out when it is needed. Its derates are thereby "
    "counted as an equal amount of full outage."
)


def uses_eford(table: pd.DataFrame) -> bool:
    return bool(
        re.match(r"efor|equivalent", folded(table.attrs.get("headers", {}).get("forced_outage_rate", "")))
    )


def rates_by_length(table: pd.DataFrame, known_km: np.ndarray | None = None) -> None:
    """Turn a failure rate per km or mile into `failure_rate_per_yr`, for the rows that have none."""
    origin, names = Origin.of(table, "branches"), {folded(header): header for header in table}
    for name, header in names.items():
        if not (_RATE.match(name) and (per := _PER_LENGTH.search(name))):
            continue
        rest = name[: per.start()] + name[per.end() :]
        units = [unit for unit in units_of(_PER_YEAR) if len(unit) > 1 and rest.endswith(unit)]
        per_km = (
            as_numbers(table[header], Column(header, "", least=0), origin) / int(per[1] or 1) / KM[per[2]]
        )
        per_km *= units_of(_PER_YEAR)[max(units, key=len)] if units else 1
        length_km = np.full(len(table), np.nan) if known_km is None else known_km
        for stated in filter(None, map(_LENGTH.fullmatch, names)):
            own = as_numbers(table[names[stated[0]]], Column(names[stated[0]], "", least=0), origin)
            length_km = np.where(np.isnan(own), length_km, own * KM[stated[1] or stated[2] or per[2]])
        given = table.get("failure_rate_per_yr", pd.Series(np.nan, table.index))
        is_wanted = given.isna().to_numpy() & ~np.isnan(per_km)
        origin.refuse(
            is_wanted & np.isnan(length_km), header, per_km, "a rate by length needs a length. Add length_km."
        )
        table["failure_rate_per_yr"] = given.mask(is_wanted, per_km * length_km)
        del table[header]


def derated_states(
    table: pd.DataFrame, names: list[str], pmax_mw: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """Rows of `unit_states` from columns such as "Derated MW" and "Derated FOR", which are removed.

    Also gives the assumptions made. Several states are told apart by a number in their headers.
    """
    origin = Origin.of(table, "generators")
    states: dict[str, dict[str, str]] = {}
    for header in filter(lambda header: _DERATE.search(folded(header)), table):
        roles = states.setdefault("".join(re.findall(r"\d", header)), {})
        if (other := roles.setdefault(_role(header), header)) != header:
            raise InputError(
                f"{origin.source}: {other!r} and {header!r} seem to say the same of a derate. Keep one."
            )
    parts, assumptions = [], []
    for roles in states.values():
        size = roles.get("left") or roles.get("lost")
        if not size or "probability" not in roles:
            warn(
                f"{origin.source}: {listing(map(repr, roles.values()))} is not used. A derated state needs "
                "two columns, such as derated_mw and derated_probability."
            )
            continue
        values = {role: _values(table, header, origin) for role, header in roles.items()}
        mw, probability = values["left" if "left" in roles else "lost"], values["probability"]
        if re.search(r"pct|percent|factor|share|fraction|pu$", folded(size)):
            origin.refuse(mw > 1, size, mw, "{} is not a share. Is it a percentage? Then write {}%.")
            mw = mw * pmax_mw
        origin.refuse(
            probability > 1, roles["probability"], probability, "{} is not a probability. Write {}%."
        )
        has_state = (probability > 0) & ~np.isnan(pmax_mw)
        origin.refuse(
            has_state & np.isnan(mw), size, mw, "the derate has a probability but no size. Enter it."
        )
        origin.refuse(has_state & (mw > pmax_mw), size, mw, "{} MW is above the unit's capacity. Lower it.")
        state = {
            "name": names,
            "available_mw": mw if "left" in roles else pmax_mw - mw,
            "probability": probability,
        }
        parts.append(
            pd.DataFrame(state | {"mean_duration_h": values.get("duration", np.nan)}, origin.rows)[has_state]
        )
        meaning = (
            "that remains, and not what is lost" if "left" in roles else "that is lost, and not what remains"
        )
        assumptions.append(f"{size!r} is taken as the capacity {meaning}.")
        for header in roles.values():
            del table[header]
    found = pd.concat(parts) if parts else pd.DataFrame()
    if len(found) and uses_eford(table):
        warn(
            f"{origin.source}: EFORd includes derates, so those of "
            f"{counted(found['name'].nunique(), 'unit')} count twice. Give the rate of full outages alone, "
            "or remove the derates."
        )
    return Origin(origin.source, found.index.to_numpy()).mark(found), assumptions


def _role(header: str) -> str:
    name = folded(header)
    rest = re.sub(r"\d", "", _DERATE.sub("", name))
    if name[1:4] == "for" and name[0] in "dp":
        return "probability"
    role = next((role for role, words in _ROLES.items() if re.search(words, rest)), "")
    return role or ("left" if re.search("derated|state", name) else "lost")


def _values(table: pd.DataFrame, header: str, origin: Origin) -> np.ndarray:
    values, name = as_numbers(table[header], Column(header, "", least=0), origin), folded(header)
    return values * next(
        (size for unit, size in {"kw": 1e-3, "gw": 1e3, "days": 24}.items() if name.endswith(unit)), 1
    )
