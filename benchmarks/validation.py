"""Our indices beside reference values. Exits with status 1 if any disagrees."""

import math
import sys
import time
from decimal import Decimal
from pathlib import Path

import pandas as pd

import bayesnet_rel as br
import cases

YEAR = pd.read_csv(Path(cases.__file__).parent / "data" / "rts_load" / "year.csv").iloc[:, -1].to_numpy()
LOADS = {"peak": 1.0, "half of peak": 0.5, "year": "rts", "week 51": YEAR[50 * 168 : 51 * 168]}
COV, MOST_ERRORS = 0.002, 3

# System, load, method, and for each index the reference, its standard error and an outside figure.
REFERENCES = [
    ("rbts", "peak", "convolution", {"lolp": ("0.00834161", 0, ""), "edns": ("0.0939789", 0, "")}),
    (
        "rbts",
        "year",
        "convolution",
        {"lole": ("1.091560", 0, "1.0919 (a)"), "eens": ("9.861351", 0, "9.8613 (a)")},
    ),
    ("rts24", "peak", "convolution", {"lolp": ("0.0845781", 0, ""), "edns": ("14.69368", 0, "")}),
    (
        "rts24",
        "year",
        "convolution",
        {"lole": ("9.394175", 0, "9.39418 (b)"), "eens": ("1176.298", 0, "1176 (b)")},
    ),
    ("rts24", "week 51", "convolution", {"lole": ("1.929049", 0, ""), "eens": ("278.9167", 0, "")}),
    (
        "rts96",
        "year",
        "convolution",
        {"lole": ("0.138914", 0, "0.138914 (b)"), "eens": ("24.2603", 0, "24 (b)")},
    ),
    *(
        (
            "rbts",
            "peak",
            method,
            {"lolp": ("0.009761306", 0, ""), "edns": ("0.1200083", 0, ""), "lolf": ("4.16658", 0, "")},
        )
        for method in ("enumeration", "importance", "sequential")
    ),
    (
        "rbts",
        "year",
        "importance",
        {"lole": ("11.09", 0.03, "11.15 ± 0.12 (c)"), "eens": ("132.8", 0.4, "133.3 ± 1.5 (c)")},
    ),
    ("rts24", "peak", "importance", {"lolp": ("0.084647", 4e-6, ""), "edns": ("14.7015", 3e-4, "")}),
    ("rts24", "half of peak", "importance", {"lolp": ("1.328e-6", 3e-9, ""), "edns": ("8.62e-5", 2e-7, "")}),
    (
        "rts24",
        "year",
        "importance",
        {"lole": ("10.35", 0.09, ""), "eens": ("1299", 3, "1296 ± 13 (d), 1298.9 (e)")},
    ),
]


def agrees(estimate: br.Estimate, reference: str, reference_stderr: float) -> bool:
    rounding = 0.5 * 10.0 ** int(Decimal(reference).as_tuple().exponent)
    allowed = rounding + MOST_ERRORS * math.hypot(estimate.stderr, reference_stderr)
    return abs(estimate.value - float(reference)) <= allowed


def main() -> int:
    print("| System | Load | Model, method | Index | Ours | Reference | Agrees | Outside figure |")
    print("|---|---|---|---|---|---|---|---|")
    verdicts, started = [], time.process_time()
    for case, load, method, indices in REFERENCES:
        cov = 0.01 if method == "sequential" else COV
        study = br.assess(br.load_case(case), method, load=LOADS[load], cov=cov, progress=False)
        for name, (reference, stderr, outside) in indices.items():
            verdicts.append(agrees(study.indices[name], reference, stderr))
            cells = [case, load, f"{study.model}, {method}", name.upper(), study.indices[name]]
            cells += [reference + f" ± {stderr:g}" * bool(stderr), "yes" if verdicts[-1] else "NO", outside]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print(f"\n{sum(verdicts)} of {len(verdicts)} agree, in {time.process_time() - started:.0f} CPU seconds.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
