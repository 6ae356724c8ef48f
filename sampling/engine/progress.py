"""Progress bars for terminals and notebooks, silent in a pipe."""

import sys
import warnings
from typing import Any

_DELAY_S = 0.5  # a quick run shows no bar at all


def progress_bar(description: str, total: float | None, unit: str, shown: bool = True) -> Any:
    """A tqdm bar on standard error, to be used in a `with` block."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then draws a text bar
        from tqdm.auto import tqdm

    has_viewer = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        unit=f" {unit}",
        unit_scale=total is None or total >= 10_000,
        disable=not (shown and has_viewer),
        leave=False,
        delay=_DELAY_S,
    )
