"""Where a run stands between two rounds, and the file from which it can go on."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cases.errors import InputError, listing
from cases.saved import StrPath, read_saved, write_saved
from ml_rel.bart.forest import Chain, Prior
from ml_rel.bart.stopping import Round
from opf_rel.compiled import Floats
from sampling.loss_functions.limit_state import LimitState

_KIND, _VERSION = "BART checkpoint", 1


@dataclass(frozen=True)
class Position:
    """All that the next round depends on. The training set is the first `len(forecasts)` evaluations."""

    sizes: tuple[int, ...]  # of the population, at first and after each enlargement
    forecasts: Floats  # the surrogate's mean for a state when it chose it; NaN for one chosen at random
    history: tuple[Round, ...] = ()
    stage_start: int = 0  # the first round since the last enlargement or audit
    chain: Chain | None = field(default=None, repr=False)

    def trained_on(self, evaluations: int) -> "Position":
        """With the later evaluations, such as an audit's, in the training set too."""
        unforeseen = np.full(evaluations - len(self.forecasts), np.nan)
        return replace(self, forecasts=np.append(self.forecasts, unforeseen))


class Checkpoint:
    """A file for one run. `arguments` must stay the same, and are kept as digests; `caps` may change."""

    def __init__(self, path: StrPath, arguments: Mapping[str, object], caps: list[float | None]) -> None:
        self.path, self._caps = Path(path), caps
        self._digests = {name: _digest(value) for name, value in arguments.items()}

    def save(self, position: Position, limit: LimitState) -> None:
        states, losses = limit.evaluated()
        header = {
            "digests": self._digests,
            "caps": self._caps,
            "sizes": position.sizes,
            "stage_start": position.stage_start,
            "history": position.history,
            "chain": position.chain,
        }
        arrays = {"states": states, "losses": losses, "forecasts": position.forecasts}
        write_saved(self.path, _KIND, _VERSION, header, arrays)

    def restore(self, limit: LimitState) -> Position | None:
        """The saved position, if there is one. Its evaluations go into `limit`."""
        if not self.path.is_file() or not self.path.stat().st_size:
            return None
        with read_saved(self.path, _KIND, _VERSION) as (_, header, arrays):
            changed = [name for name, digest in header["digests"].items() if digest != self._digests[name]]
            if changed:
                raise InputError(
                    f"{self.path} is from a run with another {listing(changed)}. Resume with the same "
                    "arguments, or name a new checkpoint."
                )
            limit.remember(arrays["states"], arrays["losses"])
            chain = header["chain"] and Chain(Prior(*header["chain"][0]), *header["chain"][1:])
            history = tuple(Round(*row) for row in header["history"])
            sizes, forecasts = tuple(header["sizes"]), arrays["forecasts"]
            position = Position(sizes, forecasts, history, header["stage_start"], chain)
            # Under other caps the run would not choose the same states again, so it takes them as they are.
            is_diverted = len(forecasts) and header["caps"] != self._caps
            return position.trained_on(limit.evaluations) if is_diverted else position


def _digest(value: object) -> str:
    data = value.tobytes() if isinstance(value, np.ndarray) else json.dumps(value, default=str).encode()
    return hashlib.sha256(data).hexdigest()[:16]
