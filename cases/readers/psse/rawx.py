"""PSS/E's JSON form, which names its fields. It gives the same tables as a .raw file of version 35."""

import json
import re
from typing import Any

from cases.errors import InputError
from cases.readers.psse.records import Layout, Line, Raw, section_table, sections

_KEYS = {"fixed shunt": "fixshunt", "branch": "acline", "switching device": "sysswd", "VSC DC": "vscdc"}
_KEYS |= {"two-terminal DC": "twotermdc", "multi-terminal DC": "ntermdcconv", "switched shunt": "swshunt"}
_KEYS |= {"impedance correction": "impcor", "multi-section line": "msline", "induction machine": "indmach"}
_KEYS |= {"substation": "sub"}
_FIELDS = {
    "I": "ibus ipr ibus1 ib",
    "J": "jbus ipi ibus2",
    "K": "kbus",
    "ID": "machid",
    "R": "rpu",
    "X": "xpu",
}
_FIELDS |= {"B": "bpu", "DGENF": "dgenm dgenf", "STAT": "stat status st"}


def read_rawx(text: str, source: str) -> Raw:
    try:
        network = json.loads(text, strict=False)["network"]
        base_mva = float(next(iter(_rows(network, "caseid")), {}).get("sbase") or 100)
        raw = Raw(base_mva, {}, {})
        heads = {head["name"]: head for head in _rows(network, "ntermdc")}
        for title, layouts in sections(35, base_mva).items():
            rows = _rows(network, _KEYS.get(title, title.lower()))
            if title == "multi-terminal DC":
                rows = [heads[row["name"]] | row for row in rows]
            if layouts:
                records = [
                    [_line(number, row, each) for each in layouts] for number, row in enumerate(rows, 1)
                ]
                raw.tables[title] = section_table(records, layouts, title, source, "record")
            else:
                raw.skipped[title] = len(rows)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{source} is not a whole PSS/E .rawx file ({type(error).__name__}: {error}). Get another copy."
        ) from error
    return raw


def _rows(network: dict[str, Any], key: str) -> list[dict[str, Any]]:
    table = network.get(key, {})
    fields, rows = [field.lower() for field in table.get("fields", ())], table.get("data") or []
    rows = rows if all(isinstance(row, list) for row in rows) else [rows]
    return [dict(zip(fields, row, strict=False)) for row in rows]


def _line(number: int, row: dict[str, Any], layout: Layout) -> Line:
    items = [""] * (1 + max(place for place, _ in layout.values()))
    for field, (place, _) in layout.items():
        value = next((row[name] for name in _names(field) if row.get(name) is not None), "")
        items[place] = str(value).strip()
    return Line(number, items)


def _names(field: str) -> list[str]:
    name = re.sub(r"^RATE(\d)_(\d)$", r"wdg\2rate\1", field)
    return _FIELDS.get(field, re.sub(r"^(R|X|SBASE)(\d)(\d)$", r"\1\2_\3", name).lower()).split()
