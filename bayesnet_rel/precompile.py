"""Compile every kernel now, by running small studies: `python -m bayesnet_rel.precompile [FOLDER]`.

A wheel is built with this, so only an editable install needs it, or another numba or Python than the wheel's.
The kernels are also copied to FOLDER, if one is named.
"""

import multiprocessing
import os
import shutil
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import bayesnet_rel as br
from opf_rel.machine_code import MachineCode

_LOAD = [0.8, 1.0, 1.1]


def _snapshots() -> None:
    system = br.load_case("rbts")
    tower = pd.DataFrame({"name": ["tower"], "components": ["L1;L6"], "mttf_h": [1e4], "mttr_h": [10.0]})
    for each, load in ((system, 1.0), (system.replace(common_causes=tower), _LOAD)):
        network = br.learn(br.assess(each, load=load, cov=0.1))
        network.causes()
        network.most_probable(given={"LOL": "lost"})
    for method in ("crude", "sequential", "enumeration", "ga"):
        br.assess(system, method, load=_LOAD, samples=200)
    store = pd.DataFrame({"name": ["store"], "bus": [3], "power_mw": [10.0], "energy_mwh": [20.0]})
    for model in ("dc", "transport"):
        br.assess(system.replace(storage=store), model=model, load=_LOAD, samples=200)
    br.assess(system, "crude", model="transport", samples=200)
    br.compare(system, system.replace(storage=store), load=_LOAD * 8, samples=200)
    br.marginal_value(system, samples=200)


def _alternating_current() -> None:
    for model in ("ac", "cascade"):
        br.assess(br.load_case("rbts"), "crude", model=model, samples=200, frequency=False)


def _kernels_of(studies: Callable[[], None]) -> set[Path]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReliabilityWarning)
        studies()
    return MachineCode.used


def main(folder: Path | None) -> None:
    with ProcessPoolExecutor(min(2, os.cpu_count() or 1), multiprocessing.get_context("spawn")) as pool:
        files = set().union(*pool.map(_kernels_of, [_snapshots, _alternating_current]))
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copy(file, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
