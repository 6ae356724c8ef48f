"""CPU time to a 1 % error on LOLP and EDNS, tuning included, beside crude sampling."""

import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import bayesnet_rel as br

STUDIES = [
    ("rbts", 1.0),
    ("rts24", 1.0),
    ("rts24", 0.5),
    ("rts24", "rts"),
    ("rts96", 1.0),
    ("rts96", 0.5),
    ("rts96", "rts"),
]
COV, CRUDE_SAMPLES = 0.01, 2_000_000


def timed(system: br.System, method: str, load: float | str, **settings: int) -> tuple[br.Study, float]:
    started = time.process_time()
    study = br.assess(system, method, load=load, cov=COV, progress=False, **settings)
    return study, time.process_time() - started


def crude_samples_needed(study: br.Study) -> float:
    """From the variance that unweighted samples would have, which the weighted ones estimate."""
    weight, total_mw = study.rows.weight, study.rows.shed_mw.sum(axis=1)
    return max(weight @ each**2 / (weight @ each) ** 2 - 1 for each in (np.sign(total_mw), total_mw)) / COV**2


def main() -> None:
    br.assess(br.load_case("rbts"), progress=False)  # loads the compiled code
    print("| System | Load | LOLP | Importance (s) | Crude (s) | Ratio |\n|---|---|--:|--:|--:|--:|")
    for case, load in STUDIES:
        system = br.load_case(case)
        study, importance_s = timed(system, "importance", load)
        crude, crude_s = timed(system, "crude", load, max_samples=CRUDE_SAMPLES)
        if not crude.converged:
            crude_s *= crude_samples_needed(study) / crude.samples
        ours = f"{importance_s:.2f}" + " (not converged)" * (not study.converged)
        plain = f"{float(f'{crude_s:.2g}'):,g}" + " (projected)" * (not crude.converged)
        ratio = float(f"{crude_s / importance_s:.2g}")
        print(f"| {case} | {load} | {study.lolp} | {ours} | {plain} | {ratio:,g} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    with threadpool_limits(1):
        main()
