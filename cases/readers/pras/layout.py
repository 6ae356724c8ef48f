"""The layout of a PRAS file, after `SystemModel_HDF5_spec.md` in PRAS's documentation."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cases import limits
from cases.errors import InputError, listing
from cases.tables.text import read_bytes

UNLIMITED = 2**32 - 1
_VERSION = "v0.8.0"
_STEP_H = {"sec": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
_MEGA = {"k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
_PLACE, _ENDS = "name category region", "region_from region_to"
_CHANCES, _WAYS = "failureprobability repairprobability", "forwardcapacity backwardcapacity"
_STORE = (
    "chargecapacity dischargecapacity energycapacity chargeefficiency dischargeefficiency carryoverefficiency"
)
# Each group's fields of `_core`, and the series that it must have.
_GROUPS = {
    "regions": ("name", "load"),
    "generators": (_PLACE, f"capacity {_CHANCES}"),
    "storages": (_PLACE, f"{_STORE} {_CHANCES}"),
    "generatorstorages": (_PLACE, f"{_STORE} inflow gridinjectioncapacity gridwithdrawalcapacity {_CHANCES}"),
    "demandresponses": (
        _PLACE,
        f"borrowcapacity paybackcapacity energycapacity allowablepaybackperiod {_CHANCES}",
    ),
    "interfaces": (_ENDS, _WAYS),
    "lines": (f"name category {_ENDS}", f"{_WAYS} {_CHANCES}"),
}


@dataclass
class Group:
    """The things of one kind. Each series is (steps, things), in MW or MWh if it has a unit."""

    core: pd.DataFrame
    series: dict[str, np.ndarray]


@dataclass
class Contents:
    start: pd.Timestamp
    step_h: float
    groups: dict[str, Group]


def is_pras(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "pras_dataversion" in file.attrs
    except OSError:
        return False


def read_contents(path: Path) -> Contents:
    """Every group is there in the result, with no things if the file lacks it."""
    import h5py

    data = read_bytes(path)
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            return _contents(file, str(path))
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a PRAS file, or is damaged ({error}). Write it again with PRAS's savemodel."
        ) from error


def write_contents(target: IO[bytes], contents: Contents) -> None:
    """For steps of an hour. PRAS holds whole numbers, so the file is in kW if any power is not whole MW."""
    import h5py

    groups = {title: group for title, group in contents.groups.items() if len(group.core)}
    amounts = [mw for group in groups.values() for name, mw in group.series.items() if _has_unit(name)]
    is_whole = all(np.allclose(mw, np.round(mw), rtol=0, atol=1e-6) for mw in amounts)
    fits_in_kw = max(mw[np.isfinite(mw)].max(initial=0) for mw in amounts) * 1e3 < UNLIMITED
    prefix = "k" if fits_in_kw and not is_whole else "M"
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.attrs.update(
            pras_dataversion=np.bytes_(_VERSION),
            start_timestamp=np.bytes_(contents.start.isoformat(timespec="seconds")),
            timestep_count=len(groups["regions"].series["load"]),
            timestep_length=1,
            timestep_unit=np.bytes_("h"),
            power_unit=np.bytes_(f"{prefix}W"),
            energy_unit=np.bytes_(f"{prefix}Wh"),
        )
        for title, group in groups.items():
            fields = _GROUPS[title][0].split()
            rows = [tuple(str(cell).encode() for cell in row) for row in group.core[fields].to_numpy()]
            width = max(128, *(len(cell) for row in rows for cell in row))
            file[f"{title}/_core"] = np.array(rows, [(field, f"S{width}") for field in fields])
            for name, values in group.series.items():
                if _has_unit(name) or name == "allowablepaybackperiod":
                    values = np.round(values / (_MEGA[prefix] if _has_unit(name) else 1))
                    values = values.clip(max=UNLIMITED).astype(np.uint32)
                file.create_dataset(f"{title}/{name}", data=values, compression="gzip", compression_opts=1)
    target.write(buffer.getbuffer())


def _has_unit(name: str) -> bool:
    return name.endswith("capacity") or name in ("load", "inflow")


def _text(value: Any) -> str:
    value = np.asarray(value).item()
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _contents(file: Any, source: str) -> Contents:
    def attribute(name: str, meanings: dict[str, float] | None = None) -> Any:
        if name not in file.attrs:
            raise InputError(f"{source} is not a whole PRAS file: it has no attribute {name}. Add it.")
        text = _text(file.attrs[name])
        if meanings and text not in meanings:
            raise InputError(f"{source}: {name} is {text!r}. Enter one of {listing(meanings)}.")
        return meanings[text] if meanings else text

    attribute("pras_dataversion")
    steps = int(attribute("timestep_count"))
    step_h = float(attribute("timestep_length")) * attribute("timestep_unit", _STEP_H)
    if not (steps > 0 and 0 < step_h < np.inf):
        raise InputError(f"{source}: timestep_count and timestep_length must be positive. Correct them.")
    mw = attribute("power_unit", {f"{prefix}W": size for prefix, size in _MEGA.items()})
    mwh = attribute("energy_unit", {f"{prefix}Wh": size for prefix, size in _MEGA.items()})
    if "regions" not in file or not ("generators" in file or "generatorstorages" in file):
        raise InputError(f"{source} is not a whole PRAS file. It needs regions and generators.")
    groups = {}
    for title, (fields, needed) in _GROUPS.items():
        if title not in file:
            empty = {name: np.empty((steps, 0)) for name in needed.split()}
            groups[title] = Group(pd.DataFrame(columns=fields.split(), dtype=object), empty)
            continue
        if lacking := [name for name in ("_core", *needed.split()) if name not in file[title]]:
            raise InputError(f"{source}: the group {title} has no {listing(lacking)}. Add it.")
        things = len(file[title]["_core"])
        limits.refuse_beyond(steps * things, limits.MOST_CELLS, f"{source}, {title}", "values in a series")
        rows = file[title]["_core"][()]
        core = pd.DataFrame({field: list(map(_text, rows[field])) for field in fields.split()}, dtype=object)
        groups[title] = Group(core, {})
        for name in sorted(set(file[title]) - {"_core"}):
            if name in needed.split() or file[title][name].shape == (steps, things):
                values = _series(file[title][name], (steps, things), f"{source}, {title}/{name}")
                if _has_unit(name):
                    size = mwh if name == "energycapacity" else mw
                    values = np.where(values >= UNLIMITED, np.inf, values * size)
                groups[title].series[name] = values
    return Contents(pd.Timestamp(attribute("start_timestamp")), step_h, groups)


def _series(dataset: Any, shape: tuple[int, int], source: str) -> np.ndarray:
    if dataset.shape != shape:
        raise InputError(
            f"{source} has the shape {dataset.shape}. It needs {shape}: a row for each time step, and a "
            "column for each entry of _core."
        )
    values = np.asarray(dataset[()], dtype=float)
    least = -1 if source.endswith("interest") else -np.inf if source.endswith("load") else 0
    most = 1 if source.endswith(("probability", "efficiency")) else np.inf
    if (wrong := ~(np.isfinite(values) & (values >= least) & (values <= most))).any():
        step, thing = np.argwhere(wrong)[0]
        raise InputError(
            f"{source}, row {step + 1}, column {thing + 1}: {values[step, thing]:g} is not from {least:g} to "
            f"{most:g}. Correct it."
        )
    return values
