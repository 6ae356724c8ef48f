"""A tuned mixture as the arrays that a checkpoint keeps, so that a run goes on without tuning again."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from sampling.engine.protocol import Run
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.bottlenecks import Nesting
from sampling.methods.importance.mixture import Evidence, Mixture, Parts
from sampling.methods.importance.modes import Modes
from sampling.states.problem import Problem

_LAYOUT = 1  # raise it when the arrays' meaning changes: a study with another one is tuned again
_SPARSE_PARTS = ("data", "indices", "indptr")


def as_arrays(mixture: Mixture, run: Run) -> dict[str, np.ndarray]:
    facts = [_LAYOUT, run.bus_cov is not None, mixture.defensive_share, *mixture.evidence]
    arrays = {"mixture": np.array(facts, dtype=float), "mode_shares": mixture.mode_shares}
    for title, table in (("bands", mixture.parts.bands), ("nesting", mixture.parts.nesting)):
        arrays |= {f"{title}.{name}": column for name, column in table._asdict().items()}
    for name, column in mixture.parts.modes._asdict().items():
        if isinstance(column, csr_array):
            arrays |= {f"modes.{name}.{part}": getattr(column, part) for part in _SPARSE_PARTS}
            column = np.array(column.shape)
        arrays[f"modes.{name}"] = column
    return arrays


def restored(problem: Problem, run: Run, arrays: Mapping[str, np.ndarray]) -> Mixture | None:
    """None if there is no such mixture, or if `bus_cov` is now asked and it was not tuned for the buses."""
    if "mixture" not in arrays or arrays["mixture"][0] != _LAYOUT:
        return None
    _, is_for_buses, defensive_share, *evidence = arrays["mixture"].tolist()
    if run.bus_cov is not None and not is_for_buses:
        return None
    columns: dict = {name: arrays[f"modes.{name}"] for name in Modes._fields}
    for name, shape in columns.items():
        if f"modes.{name}.data" in arrays:
            columns[name] = csr_array(
                tuple(arrays[f"modes.{name}.{part}"] for part in _SPARSE_PARTS), tuple(shape)
            )
            columns[name].check_format(full_check=True)  # compiled code trusts these indices
    bands = Bands(*(arrays[f"bands.{name}"] for name in Bands._fields))
    nesting = Nesting(*(arrays[f"nesting.{name}"] for name in Nesting._fields))
    parts = Parts(problem.uncertainty, bands, nesting, Modes(**columns))
    return Mixture(parts, defensive_share, arrays["mode_shares"], Evidence(*evidence))
