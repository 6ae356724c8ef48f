"""The method protocol: what a method is told, and what it hands back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cases.grid.system import System
from opf_rel.states import Down
from sampling.engine.workers import Workers
from sampling.results.accumulator import Sums
from sampling.results.estimate import Estimate
from sampling.results.history import HISTORY_COLUMNS
from sampling.results.indices import Indices
from sampling.results.weighted_states import Rows
from sampling.states.problem import Account, Problem


@dataclass(frozen=True)
class Findings:
    """A method's result. `sums` and `batches` are there when sampling can go on from it."""

    indices: Indices
    rows: Rows | None
    samples: int
    account: Account
    converged: bool
    notes: tuple[str, ...] = ()  # how to read the result
    warnings: tuple[str, ...] = ()  # why not to trust it
    history: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=HISTORY_COLUMNS))
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # numbers that only this method gives
    sums: Sums | None = None
    batches: int = 0
    estimates: dict[str, Estimate] = field(default_factory=dict)  # further indices, such as "lole_days"
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # what else the method wants saved


@dataclass(frozen=True)
class Run:
    """The arguments of `assess` that say how far to go, and by what means."""

    cov: float = 0.01
    samples: int | None = None
    max_samples: int | None = None
    seed: int = 0
    workers: Workers = 1
    frequency: bool = True
    bus_cov: float | None = None
    progress: bool = False
    deadline: float = np.inf  # on time.monotonic's clock
    earlier: Findings | None = None  # to go on from
    keep: Callable[[Findings], None] | None = None  # writes a checkpoint

    @property
    def is_out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline


@runtime_checkable
class Method(Protocol):
    """A built-in method: a frozen dataclass, whose fields a saved study keeps."""

    @property
    def name(self) -> str: ...

    def run(self, problem: Problem, run: Run) -> Findings: ...


@runtime_checkable
class Sampler(Protocol):
    """Anything that proposes weighted states can be given to `assess` as its method.

    >>> import numpy as np, bayesnet_rel as br
    >>> class TwiceAsLikely:
    ...     def propose(self, system, size, rng):
    ...         p = system.unavailability.to_numpy()
    ...         down = rng.random((size, len(p))) < 2 * p
    ...         return down, np.where(down, 1 / 2, (1 - p) / (1 - 2 * p)).prod(axis=1)
    >>> round(br.assess(br.load_case("rbts"), method=TwiceAsLikely()).lolp.value, 3)
    0.01
    """

    def propose(
        self, system: System, size: int, rng: np.random.Generator
    ) -> tuple[Down, NDArray[np.float64]]:
        """`size` independent states, and each one's true probability over the probability of drawing it."""
