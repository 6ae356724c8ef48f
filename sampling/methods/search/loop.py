"""The one loop of all searches: archive a generation and make the next, until little is new."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import pandas as pd

from opf_rel.compiled import Floats
from opf_rel.states import Packed
from sampling.engine.progress import progress_bar
from sampling.engine.protocol import Run
from sampling.methods.search.archive import Archive
from sampling.methods.search.operators import Operators

_FIRST_BATCH = 1024
_SHORTEST_STALL = 10_000  # samples
_STALL_SHARE = 0.2  # of all generations so far
_PROBABILITY_BINS = 400


class Limits(NamedTuple):
    """Where a search ends, whatever it is still finding."""

    samples: int
    classes: float
    tolerance: float | None  # None to go on even if nothing is new


class _Generation(NamedTuple):
    samples: int  # so far, as is `peak_lolp`
    efficiency: float
    new_efficiency: float
    peak_lolp: float


class Loop:
    """One search. `batches` runs it, handing on the new classes while it goes."""

    def __init__(self, archive: Archive, operators: Operators, limits: Limits, run: Run) -> None:
        self._archive, self._operators, self._limits, self._run = archive, operators, limits, run
        self._generations: list[_Generation] = []
        self.samples, self.stop = 0, ""

    def batches(self, largest: int) -> Generator[tuple[int, Packed, Floats], None, None]:
        """Tasks for a `Visitor`: the classes of the archive, in order, unless time runs out."""
        archive, number, sent, is_over = self._archive, 0, 0, False
        with progress_bar("Searching", self._limits.samples, "states", self._run.progress) as bar:
            while not is_over or sent < len(archive):
                size = min(max(_FIRST_BATCH, sent), largest)
                while not is_over and len(archive) - sent < size:
                    bar.update(self._generation())
                    is_over = self._is_over()
                part = slice(sent, min(sent + size, len(archive)))
                if part.stop > sent:
                    yield number, archive.states[part], archive.probability[part]
                number, sent = number + 1, part.stop
                if self._run.is_out_of_time and (not is_over or sent < len(archive)):
                    self.stop = self._time_is_up()
                    return

    def _generation(self) -> int:
        archive, known = self._archive, len(self._archive)
        counts = self._operators.counts[: self._limits.samples - self.samples]
        fitness, is_lost = archive.meet(counts)
        self.samples += len(counts)
        new_share = archive.is_lost[known:].sum() / len(counts)
        self._generations.append(
            _Generation(self.samples, is_lost.mean(), new_share, archive.lost_probability)
        )
        if self.samples < self._limits.samples and archive.space.genes:
            self._operators.advance(fitness)
        return len(counts)

    def _is_over(self) -> bool:
        archive, limits = self._archive, self._limits
        if self.samples >= limits.samples or len(archive) >= min(archive.space.classes, limits.classes):
            return True
        if self._run.is_out_of_time:
            self.stop = self._time_is_up()
            return True
        done = len(self._generations)
        window = max(int(_STALL_SHARE * done), -(-_SHORTEST_STALL // self._operators.size))
        if limits.tolerance is None or done <= window:
            return False
        gain = archive.lost_probability - self._generations[-1 - window].peak_lolp
        has_stalled = gain < limits.tolerance * archive.lost_probability
        # While more is unexplored than was found, a lull says nothing of the losses that are left.
        return has_stalled and 1 - archive.probability.sum() < archive.lost_probability

    def _time_is_up(self) -> str:
        return f"The time limit was reached after {self.samples:,} samples."

    def table(self) -> pd.DataFrame:
        """The sampling efficiency by generation, beside what Monte Carlo's would be after as many samples."""
        index = pd.RangeIndex(1, len(self._generations) + 1, name="generation")
        table = pd.DataFrame(self._generations, index)
        losses = self._archive.probability[self._archive.is_lost]
        losses = losses[losses > 0]
        # A draw is a new loss with the chance Σ p·(1 − p)^n, after n others. Near-equal p share a term.
        mass, edges = np.histogram(np.log(losses), _PROBABILITY_BINS, weights=losses)
        typical = np.exp((edges[1:] + edges[:-1]) / 2).clip(max=1)
        before = (table["samples"] + table["samples"].shift(fill_value=0) - 1).to_numpy() / 2
        return table.assign(
            monte_carlo_efficiency=losses.sum(),
            monte_carlo_new_efficiency=sum(m * (1 - p) ** before for m, p in zip(mass, typical, strict=True)),
        )
