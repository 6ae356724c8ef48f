"""What a user waits for after an install: python benchmarks/startup.py COMMAND

COMMAND is the `bayesnet-rel` of a fresh install from a wheel or a git URL. Times are on the clock.
The baseline is the time that Python takes to import the libraries alone.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 3
RUNS = {
    "analyze rts24": [],
    "analyze rts24 --out": ["--out", "results", "--overwrite"],
    "analyze rts24 --model ac --method crude --samples 2000": [],
}


def waited(command: list[str], folder: str) -> tuple[float, float]:
    """Seconds until the indices are on the screen, and until the end."""
    started, shown = time.perf_counter(), float("nan")
    settings = {"cwd": folder, "env": os.environ | {"PYTHONUNBUFFERED": "1"}, "text": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **settings) as run:
        for line in run.stdout:
            shown = time.perf_counter() - started if line.startswith("LOLP") else shown
    if run.returncode:
        raise SystemExit(f"{command} ended with status {run.returncode}.")
    return shown, time.perf_counter() - started


def main(program: Path) -> None:
    print("| Run | Indices on screen (s) | All done (s) |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        first = waited([str(program), "analyze", "rts24", "--out", "results"], folder)
        print("| the first `analyze rts24 --out` | {:.1f} | {:.1f} |".format(*first))
        for title, more in RUNS.items():
            command = [str(program), *title.removesuffix(" --out").split(), *more]
            shown, done = sorted(waited(command, folder) for _ in range(REPEATS))[REPEATS // 2]
            print(f"| `{title}` | {shown:.1f} | {done:.1f} |", flush=True)
        imports = [str(program.with_name("python")), "-c", "import numba, pandas, scipy.sparse"]
        baseline = min(waited(imports, folder)[1] for _ in range(REPEATS))
        print(f"| importing numba, pandas and scipy alone | | {baseline:.1f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
