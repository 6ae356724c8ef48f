"""All that a network consists of, and its saved form."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.structure.links import Links
from bayesnet_rel.network.structure.origin import Origin
from bayesnet_rel.network.structure.records import Floats, Records
from bayesnet_rel.network.structure.situations import Context, Regimes
from bayesnet_rel.network.structure.tables import Table
from bayesnet_rel.network.structure.trees import Mode, Split, Tree
from bayesnet_rel.network.structure.variables import LOL, Load, Plant, Reserve, Variables
from cases.saved import StrPath, read_saved, write_saved

_KIND, _VERSION = "network", 2


class Parts(NamedTuple):
    inference: Inference
    prior: Floats
    records: Records
    required: Mapping[int, Sequence[int]]  # the components that an expert made parents, by bus
    about: Mapping[str, Any]
    origin: Origin | None = None  # None if there is no system and model that the network stands for

    @property
    def simulator(self) -> Origin | None:
        """The origin, unless an expert's changes have made the network stand for something else."""
        return None if self.about.get("edited") else self.origin


def write_parts(parts: Parts, path: StrPath) -> None:
    variables, records = parts.inference.variables, parts.records
    header = {
        "about": parts.about,
        "components": variables.components,
        "buses": variables.buses.tolist(),
        "plants": [plant._asdict() for plant in variables.plants],
        "step_mw": variables.reserve.step_mw,
        "top": variables.reserve.top,
        "modes": [mode._asdict() | {"takes": list(mode.takes.items())} for mode in parts.inference.modes],
        "required": list(parts.required.items()),
        "contexts": [context._replace(state=None)._asdict() for context in variables.further_contexts],  # type: ignore[arg-type]
        "tables": [
            (each, own, values.tolist(), np.array(base).tolist())
            for each, (own, values, base) in variables.tables.items()
        ],
        "target": variables.target,
        "stores": variables.stores,
    }
    arrays = {
        "prior": parts.prior,
        "steps": variables.reserve.steps,
        "margin": variables.reserve.margin,
        "band_edges": variables.reserve.edges,
        "load_factor": variables.load.factor,
        "hour_probability": variables.load.probability,
        "level_edges": variables.load.edges,
        "down_components": records.down.indices,
        "down_starts": records.down.indptr,
        "shed_mw": records.shed_mw.data,
        "shed_buses": records.shed_mw.indices,
        "shed_starts": records.shed_mw.indptr,
        "hour": records.hour,
        "weight": records.weight,
        "weight_sq": records.weight_sq,
    }
    arrays |= {f"context.{place}": each.state for place, each in enumerate(variables.further_contexts)}
    if variables.known_links:
        arrays |= {f"links.{name}": array for name, array in asdict(variables.known_links).items()}
    if variables.known_regimes:
        arrays |= {f"regimes.{name}": array for name, array in variables.known_regimes._asdict().items()}
    if variables.usual_chance is not None:
        arrays["usual_chance"] = variables.usual_chance
    if parts.origin:
        header["origin"], own = parts.origin.saved()
        arrays |= own
    write_saved(path, _KIND, _VERSION, header, arrays)


def read_parts(path: StrPath) -> Parts:
    with read_saved(path, _KIND, _VERSION) as (version, header, arrays):
        links, regimes = (
            {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            for prefix in ("links.", "regimes.")
        )
        variables = Variables(
            components=header["components"],
            buses=pd.Index(header["buses"], name="bus"),
            plants=[Plant(**plant) for plant in header["plants"]],
            reserve=Reserve(
                arrays["steps"], header["step_mw"], arrays["margin"], arrays["band_edges"], header["top"]
            ),
            load=Load(arrays["load_factor"], arrays["hour_probability"], arrays["level_edges"]),
            further_contexts=[
                Context(**context | {"state": arrays[f"context.{place}"]})
                for place, context in enumerate(header.get("contexts", ()))
            ],
            known_links=Links(**links) if links else None,
            known_regimes=Regimes(**regimes) if regimes else None,
            tables={
                each: Table(tuple(own), *map(np.array, rest)) for each, own, *rest in header.get("tables", ())
            },
            target=header.get("target", LOL),
            stores=header.get("stores", 0),
            usual_chance=arrays.get("usual_chance"),
        )
        rows, outages = len(arrays["weight"]), np.ones(len(arrays["down_components"]), dtype=np.int8)
        down = csr_array(
            (outages, arrays["down_components"], arrays["down_starts"]), (rows, len(variables.components))
        )
        shed_mw = csr_array(
            (arrays["shed_mw"], arrays["shed_buses"], arrays["shed_starts"]), (rows, len(variables.buses) + 1)
        )
        for matrix in (down, shed_mw):
            matrix.check_format()
        records = Records(down, shed_mw, arrays["hour"], arrays["weight"], arrays["weight_sq"])
        inference = Inference(variables, [_mode(**mode) for mode in header["modes"]])
        about = header["about"] | ({"outages_only": True} if version == 1 else {})
        origin = Origin.read(header["origin"], arrays) if header.get("origin") else None
        return Parts(inference, arrays["prior"], records, dict(header["required"]), about, origin)


def _mode(
    name: str,
    occurs: Any,
    takes: Any,
    shed_mw: Any,
    shed_per_shortfall: float,
    rarity: float = 0.0,
    rough: Any = 0.0,
) -> Mode:
    by_bus = {bus: _tree(tree) for bus, tree in takes}
    return Mode(name, _tree(occurs), by_bus, _tree(shed_mw), shed_per_shortfall, rarity, _tree(rough))


def _tree(plain: Any) -> Tree:
    if isinstance(plain, list):
        variable, above, low, high = plain
        return Split(variable, above, _tree(low), _tree(high))
    return float(plain)
