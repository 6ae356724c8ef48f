"""Crude sampling from draw to indices, beside per-state loops in the same run. One thread, CPU time."""

import importlib.util
import time
import warnings

import plain_solvers
from threadpoolctl import threadpool_limits

import bayesnet_rel as br

SAMPLES, LOOP_S, REPEATS = 1_000_000, 1.0, 3
LOOPS = {
    "warm `highspy`": plain_solvers.warm_highs,
    "scipy `linprog`": plain_solvers.scipy_linprog,
    "PYPOWER `rundcopf`": plain_solvers.pypower_rundcopf,
}
if importlib.util.find_spec("pandapower"):
    LOOPS["pandapower `rundcopp`"] = plain_solvers.pandapower_rundcopp


def assess_s(system: br.System, frequency: bool, seed: int) -> float:
    started = time.process_time()
    br.assess(system, "crude", samples=SAMPLES, frequency=frequency, seed=seed, progress=False)
    return (time.process_time() - started) / SAMPLES


def main() -> None:
    print(
        "| System | Solver | µs a state | Speed against warm HiGHS | Same MW as ours |\n|---|---|--:|--:|--:|"
    )
    for name in ("rts24", "rts96"):
        system = br.load_case(name)
        br.assess(system, "crude", cov=0.5, progress=False)  # loads the compiled code
        rows = {}
        for label, make in LOOPS.items():
            runs = [plain_solvers.timed_loop(system, make(system), LOOP_S) for _ in range(REPEATS)]
            rows[label] = (min(runs)[0], f"{min(runs)[1]:.1%}")
        for label, frequency in (("`assess`, all six indices", True), ("`assess(frequency=False)`", False)):
            rows[label] = (min(assess_s(system, frequency, seed) for seed in range(REPEATS)), "")
        baseline_s = next(iter(rows.values()))[0]
        for label, (state_s, agreement) in rows.items():
            ratio = float(f"{baseline_s / state_s:.3g}")
            print(
                f"| {name} | {label} | {float(f'{1e6 * state_s:.3g}'):,g} | {ratio:,g} | {agreement} |",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
