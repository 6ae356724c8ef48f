"""Cascade losses on the IEEE systems, with each branch out with probability 1/8 and units that never fail.

Prints each system's failure probability beside that of Dehghani, Zamanian and Shafieezadeh. Results are
kept in the cache folder a piece at a time, so a run can be resumed, and any prefix of a population is a valid
sample. Other benchmarks read them with `population`. Empty the folder when the model changes.

    python benchmarks/cascade_populations.py --cache FOLDER [--states 40000] [--on-divergence shed]
"""

import argparse
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bayesnet_rel as br
from cases.grid.columns import OUTAGE_COLUMNS
from cases.saved import read_saved, write_saved
from opf_rel.cascade import REMEDIES
from sampling.loss_functions.limit_state import none_seen
from sampling.states.streams import stream

THRESHOLD = {"ieee30": 0.3, "ieee57": 0.1, "ieee118": 0.1, "ieee300": 0.5}  # failure is this share lost
PUBLISHED = {"ieee30": 0.0143, "ieee57": 0.013, "ieee118": 0.0149, "ieee300": 0.0136}
BRANCH_UNAVAILABILITY = 1 / 8
SEED, PIECE = 0, 250
_KIND = "cascade population"


def paper_system(case: str) -> br.System:
    """The case with the paper's outage data."""
    system, outage_data = br.load_case(case), [column.name for column in OUTAGE_COLUMNS]
    units, branches = (table.drop(columns=outage_data) for table in (system.generators, system.branches))
    return system.replace(
        generators=units.assign(forced_outage_rate=0.0),
        branches=branches.assign(forced_outage_rate=BRANCH_UNAVAILABILITY),
    )


def population(case: str, cache: Path | str) -> tuple[br.System, NDArray[np.bool_], NDArray[np.float64]]:
    """The system, the states evaluated so far, and the share of the load that each loses, or NaN."""
    system = paper_system(case)
    loss = _stored(br.Cascade(system), Path(cache))[0]
    return system, states(system, len(loss)), loss


def states(system: br.System, count: int) -> NDArray[np.bool_]:
    """The first `count` states of the system's population."""
    unavailability = system.arrays.unavailability
    return stream(SEED).random((count, len(unavailability))) < unavailability


def loss_share(model: Any, down: NDArray[np.bool_]) -> NDArray[np.float64]:
    return model.curtail(down).sum(axis=1) / model.system.arrays.pd_mw.clip(min=0).sum()


def _piece_path(model: br.Cascade, cache: Path, piece: int) -> Path:
    return cache / "-".join(map(str, [model.system.name, *model.settings().values()])) / f"{piece:04d}.zip"


def _stored(model: br.Cascade, cache: Path) -> tuple[NDArray[np.float64], float, Counter[str]]:
    """The losses so far, the CPU seconds that they took, and the model's events."""
    losses, seconds, events = [], 0.0, Counter[str]()
    while (path := _piece_path(model, cache, len(losses))).exists():
        with read_saved(path, _KIND, 1) as saved:
            losses.append(saved.arrays["loss"])
            seconds += saved.header["seconds"]
            events.update(saved.header["events"])
    return np.ravel(losses), seconds, events


def evaluate(model: br.Cascade, cache: Path, count: int, minutes: float) -> None:
    loss, spent, _ = _stored(model, cache)
    down = states(model.system, -(-count // PIECE) * PIECE)
    model.curtail(down[:1])  # so that loading the compiled code is not timed
    for first in range(len(loss), count, PIECE):
        if spent > 60 * minutes:
            break
        model.events.clear()
        start = time.process_time()
        loss = loss_share(model, down[first : first + PIECE])
        seconds = time.process_time() - start
        spent += seconds
        path = _piece_path(model, cache, first // PIECE)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_saved(path, _KIND, 1, {"seconds": seconds, "events": dict(model.events)}, {"loss": loss})


def report(model: br.Cascade, cache: Path, count: int) -> None:
    loss, seconds, events = _stored(model, cache)
    case, stored, loss = model.system.name, len(loss), loss[:count]
    solved = loss[~np.isnan(loss)]
    failure = np.mean(solved >= THRESHOLD[case])
    found = f"= {failure:.5f} ± {np.sqrt(failure * (1 - failure) / len(solved)):.5f}"
    if not failure:
        found = f"< {none_seen(len(solved)).high:.2g} at 95 % confidence"
    print(
        f"{case}: P(loss ≥ {THRESHOLD[case]:.0%}) {found} (paper {PUBLISHED[case]}) from {len(loss):,} "
        f"states, {len(loss) - len(solved)} unsolved; mean loss {solved.mean():.2%}, 98.6th percentile "
        f"{np.percentile(solved, 98.6):.1%}, largest {solved.max():.1%}; "
        f"{1e3 * seconds / stored:.2f} ms a state, {seconds / 60:.1f} CPU minutes",
        flush=True,
    )
    for phrase, times in events.most_common():
        print(f"    {times:,} of {stored:,} {phrase}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", choices=THRESHOLD, default=list(THRESHOLD))
    parser.add_argument("--states", type=int, default=40_000)
    parser.add_argument("--minutes", type=float, default=30, help="most CPU time for each system")
    parser.add_argument("--radius", type=int, default=argparse.SUPPRESS)
    parser.add_argument("--on-no-overload", choices=REMEDIES, default=argparse.SUPPRESS)
    parser.add_argument("--on-divergence", choices=REMEDIES, default=argparse.SUPPRESS)
    settings = vars(parser.parse_args())
    cache, cases, count, minutes = (settings.pop(name) for name in ("cache", "cases", "states", "minutes"))
    for case in cases:
        model = br.Cascade(paper_system(case), **settings)
        evaluate(model, cache, count, minutes)
        report(model, cache, count)


if __name__ == "__main__":
    main()
