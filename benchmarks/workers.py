"""Two workers against one on the clock, and the share of the work that cannot be handed out.

Run it on an otherwise idle machine. With `--dask`, the workers are those of a local Dask cluster, whose
scheduler runs in the calling process and so counts in its part.
"""

import sys
import time
import warnings
from concurrent.futures import Executor

from threadpoolctl import threadpool_limits

import bayesnet_rel as br

STUDIES = {
    "rts96, DC, the year": ("rts96", {"load": "rts", "samples": 1_000_000}),
    "rts96, DC, crude": ("rts96", {"method": "crude", "samples": 10_000_000}),
    "rts24, AC, crude": ("rts24", {"method": "crude", "model": "ac", "samples": 500_000}),
    "rts96, AC, crude": ("rts96", {"method": "crude", "model": "ac", "samples": 10_000}),
}


def timed(case: str, settings: dict, workers: int | Executor) -> tuple[br.Study, float, float]:
    """The study, its seconds on the clock, and this process's CPU seconds."""
    system, clock_s, cpu_s = br.load_case(case), time.perf_counter(), time.process_time()
    study = br.assess(system, workers=workers, progress=False, **settings)
    return study, time.perf_counter() - clock_s, time.process_time() - cpu_s


def main(two: int | Executor) -> None:
    print(
        "| Study | One worker (s) | Two (s) | Speed-up | Same result | A batch (ms) | The caller's part (ms) "
        "| Ceiling |\n|---|--:|--:|--:|---|--:|--:|--:|"
    )
    for label, (case, settings) in STUDIES.items():
        timed(case, settings | {"samples": 100}, two)
        timed(case, settings | {"samples": 100}, 1)  # loads the compiled code
        (alone, one_s, _), (shared, two_s, serial_s) = (timed(case, settings, count) for count in (1, two))
        same = "yes" if alone.indices == shared.indices else "NO"
        cells = f"{one_s:.1f} | {two_s:.1f} | {one_s / two_s:.2f} | {same}"
        batch_ms, serial_ms = (1000 * spent_s / alone._findings.batches for spent_s in (one_s, serial_s))
        print(
            f"| {label} | {cells} | {batch_ms:,.0f} | {serial_ms:.0f} | {one_s / serial_s:.0f}× |", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    with threadpool_limits(1):
        if "--dask" in sys.argv:
            from distributed import Client

            with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
                main(client.get_executor(pure=False))
        else:
            main(2)
