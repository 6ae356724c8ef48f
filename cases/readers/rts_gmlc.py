"""RTS-GMLC's source tables, with their outage data and their day-ahead hourly series."""

import re
from pathlib import Path

import pandas as pd

from cases.errors import InputError, listing
from cases.grid import columns
from cases.grid.cells import Origin, as_numbers, typed_table
from cases.grid.columns import Column
from cases.hours.hourly import hourly_table
from cases.hours.profile import Profile
from cases.readers.draft import Draft
from cases.readers.power_flow import OUTAGE_DATA, adequacy_draft, in_mw
from cases.tables.headers import folded
from cases.tables.table import read_table
from cases.tables.text import read_text

DESCRIPTION = "RTS-GMLC's source folder"

_SOURCE_FOLDERS = (".", "SourceData", "RTS_Data/SourceData")
_SERIES = re.compile(r"(?i)DAY_AHEAD_(regional_load|wind|pv|rtpv|hydro|natural_inflow)\.csv")
_NEEDS_WEATHER = ("WIND", "PV", "RTPV", "CSP")
_BUS_EXTRAS = (
    Column("name", "", "text", spellings="busname"),
    Column("bus_type", "", "text"),
    Column("lng", ""),
    Column("lat", ""),
)
_UNIT_EXTRAS = (
    Column("type", "", "text", spellings="unittype"),
    Column("fuel", "", "text"),
    Column("pump_mw", "", spellings="pumpload"),
    Column("round_trip", "", spellings="storageroundtripefficiency"),
)
_RESERVOIR_COLUMNS = (
    Column("name", "the unit's name", "text", required=True, spellings="genuid"),
    Column("max_volume_gwh", "the energy held", required=True, least=0),
    Column("initial_volume_gwh", "", default=0, least=0),
    Column("position", "", "text"),
)
_BRANCH_EXTRAS = (
    Column("rating_long_term_mva", "", spellings="lterating"),
    Column("rating_short_term_mva", "", spellings="sterating"),
)
_DC_COLUMNS = (
    *columns.DC_LINE_COLUMNS[:3],
    Column("pmax_mw", "the transfer", required=True, spellings="load"),
)


def recognises(case: object) -> bool:
    return isinstance(case, Path) and _source_folder(case) is not None


def _source_folder(case: Path) -> Path | None:
    for folder in (case / name for name in _SOURCE_FOLDERS):
        if (folder / "gen.csv").is_file() and "genuid" in folded(read_text(folder / "gen.csv")[:2000]):
            return folder
    return None


def read(case: Path) -> Draft:
    folder = _source_folder(case) or case
    buses = _table(folder / "bus.csv", (*_BUS_EXTRAS, *columns.BUS_COLUMNS))
    buses = buses.assign(
        map_x=buses.pop("lng"), map_y=buses.pop("lat"), bus_type=buses["bus_type"].str.upper()
    )
    units = _table(folder / "gen.csv", (*columns.GENERATOR_COLUMNS, *_UNIT_EXTRAS)).assign(pmin_mw=0.0)
    branches = _table(folder / "branch.csv", (*columns.BRANCH_COLUMNS, *_BRANCH_EXTRAS)).drop(
        columns="circuit"
    )
    draft = Draft("rts_gmlc", *(table.assign(in_service=1) for table in (buses, units, branches)))
    if (folder / "dc_branch.csv").is_file():
        draft.dc_lines = _table(folder / "dc_branch.csv", _DC_COLUMNS)
    _add_series(draft, folder)
    _add_stores(draft, folder / "storage.csv")
    units = draft.generators
    kinds = units["type"].str.upper()
    units["technology"] = units["fuel"].str.lower().replace({"ng": "gas"})
    units["left_out"] = ""
    for is_left_out, reason in (
        (kinds == "STORAGE", "of storage for which storage.csv has no volume"),
        (
            kinds.isin(_NEEDS_WEATHER) & (units["profile"] == ""),
            "of wind or sun for which no DAY_AHEAD file has a series",
        ),
    ):
        if is_left_out.any():
            units.loc[is_left_out, "left_out"] = reason
            draft.warnings.append(
                f"{folder}: left out {in_mw(units['pmax_mw'][is_left_out].sum())} {reason}: "
                f"{listing(units['name'][is_left_out])}."
            )
    return adequacy_draft(draft)


def _add_stores(draft: Draft, path: Path) -> None:
    """The reservoirs of hydro and CSP plants are not used: their series already say what they give."""
    units = draft.generators
    pump_mw, round_trip = units.pop("pump_mw"), units.pop("round_trip")
    if not path.is_file():
        return
    heads = _table(path, _RESERVOIR_COLUMNS)
    heads = heads[heads["position"].str.lower() != "tail"].drop_duplicates("name").set_index("name")
    is_store = (units["type"].str.upper() == "STORAGE") & units["name"].isin(heads.index)
    stores, volume = units[is_store], heads.loc[units["name"][is_store]]
    can_fail = (stores[OUTAGE_DATA] > 0).any(axis=1)  # the file writes zeros for "never"
    efficiency = round_trip.mask(round_trip > 1, round_trip / 100)
    draft.storage = stores[["name", "bus"]].assign(
        power_mw=stores["pmax_mw"],
        charge_mw=pump_mw[is_store],
        energy_mwh=volume["max_volume_gwh"].to_numpy() * 1e3,
        charge_efficiency=efficiency.where(efficiency > 0)[is_store],
        initial_share=(volume["initial_volume_gwh"] / volume["max_volume_gwh"]).to_numpy(),
        optional=1,
        **{column: stores[column].where(can_fail) for column in OUTAGE_DATA},
    )
    draft.generators = units[~is_store].copy()


def _table(path: Path, declared: tuple[Column, ...]) -> pd.DataFrame:
    table = read_table(path, declared)
    origin = Origin.of(table, path.stem)
    return origin.mark(typed_table(table, declared, origin).filter([each.name for each in declared]))


def _add_series(draft: Draft, folder: Path) -> None:
    """The series are in MW: of each area's load, and of what each unit can give."""
    files = [*folder.iterdir(), *(folder.resolve().parent / "timeseries_data_files").glob("*/*")]
    by_kind = {match[1].lower(): file for file in sorted(files) if (match := _SERIES.fullmatch(file.name))}
    tables = {kind: hourly_table(file) for kind, file in by_kind.items()}
    if len({len(table) for table in tables.values()}) > 1:
        lengths = ", ".join(f"{by_kind[kind].name} has {len(table):,}" for kind, table in tables.items())
        raise InputError(f"The series of {folder} must have the same hours, but {lengths}.")
    if (load := tables.pop("regional_load", None)) is not None:
        draft.hourly_load = Profile(load.rename(columns="area {} MW".format))
        draft.notes.append(f'Has {len(load):,} hours of load by area: study them with load="case".')
    units = draft.generators
    pmax_mw = dict(zip(units["name"], units["pmax_mw"], strict=True))
    factors = {}
    for kind, table in tables.items():
        for name in filter(pmax_mw.get, table.columns):
            mw = as_numbers(table[name], Column(name, "", required=True, least=0), Origin.of(table, kind))
            factors[name] = (mw / pmax_mw[name]).clip(max=1)
    draft.availability = pd.DataFrame(factors, next(iter(tables.values())).index if factors else None)
    units["profile"] = units["name"].where(units["name"].isin(factors), "")
