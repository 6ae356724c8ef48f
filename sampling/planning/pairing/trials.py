"""A trial: one set of samples, on which any number of systems can be measured."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from opf_rel.compiled import Ints
from sampling.engine.progress import progress_bar
from sampling.engine.protocol import Method, Run
from sampling.engine.workers import ordered_map
from sampling.planning.pairing.measures import Measure
from sampling.states.problem import Problem
from sampling.study import Study, conduct

Result = TypeVar("Result")
Mask = NDArray[np.bool_]
# By sample, and weighted: each of METRICS; if wanted, "lolf" with "lolf_variance", and the sparse "buses".
Observed = dict[str, Any]
Parts = Sequence[tuple[int, Ints | slice]]  # batches, and the rows of each

_WORTH_WORKERS_S = 0.5
_SPARE = 1.15  # on the samples that seem to be needed, so that one more step is usually the last


class Trial(ABC):
    sample_s: float  # the nominal time to measure one system on one sample

    def __init__(self, run: Run) -> None:
        self.run, self.samples, self.solver_failures = run, 0, 0

    @abstractmethod
    def measure(self, problem: Problem, metric: str, within: Mask | None = None) -> Measure:
        """`within` marks the only samples that can have loss, if that is known."""

    @abstractmethod
    def by_bus(self, problem: Problem) -> csr_array | None:
        """(samples, 2 × buses): the terms of each bus's LOLE, then those of its EENS."""

    @abstractmethod
    def has_frequency(self, problem: Problem) -> bool: ...

    @abstractmethod
    def settle(self, find: Callable[[], tuple[Result, float]]) -> tuple[Result, str | None]:
        """Grow until `find`, which gives a result and its error over the error wanted, is content.

        Returns the last result, and the reason if its error is still too large.
        """


class Computed(Trial):
    """For the methods that give exact values or hard bounds: each system is simply assessed."""

    def __init__(self, method: Method, run: Run) -> None:
        super().__init__(run)
        self._method, self.sample_s = method, 0.02 if method.name == "convolution" else 1.0
        self._studies: WeakKeyDictionary[Problem, tuple[bool, Study]] = WeakKeyDictionary()

    def settle(self, find: Callable[[], tuple[Result, float]]) -> tuple[Result, str | None]:
        return find()[0], None

    def measure(self, problem: Problem, metric: str, within: Mask | None = None) -> Measure:
        estimate = getattr(self._study(problem, metric == "lolf"), metric)
        return Measure.known(estimate.value, estimate.low, estimate.high)

    def by_bus(self, problem: Problem) -> csr_array | None:
        buses = self._study(problem, True).buses
        return csr_array(np.r_[buses["lole_h"], buses["eens_mwh"]][None]) if len(buses) else None

    def has_frequency(self, problem: Problem) -> bool:
        return self._study(problem, True).lolf is not None

    def _study(self, problem: Problem, in_full: bool) -> Study:
        is_full, study = self._studies.get(problem, (False, None))
        if study is None or (in_full and not is_full):
            run = replace(self.run, frequency=in_full and self.run.frequency, progress=False)
            study = conduct(problem, self._method, run)
            self.solver_failures += study.solver_failures
            self._studies[problem] = in_full, study
        return study


class Sampled(Trial):
    """Samples in batches. `first_samples` are enough to trust an error; `most_samples` is the default cap."""

    first_samples: int
    most_samples: int

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._seen: WeakKeyDictionary[Problem, list[Observed]] = WeakKeyDictionary()
        self._ends: list[int] = []  # of the batches

    @abstractmethod
    def grow(self, samples: int) -> None:
        """To this many in all."""

    @abstractmethod
    def _tasks(self, problem: Problem, parts: Parts) -> Iterable[Any]:
        """What the observer needs for these rows, in order; a task for each batch that is taken whole."""

    @abstractmethod
    def _observer(self, problem: Problem, in_full: bool) -> Callable[[Any], Observed]: ...

    def measure(self, problem: Problem, metric: str, within: Mask | None = None) -> Measure:
        if within is not None:
            starts, terms = [0, *self._ends], np.zeros(self.samples)
            parts = [
                np.flatnonzero(within[start:end]) for start, end in zip(starts, self._ends, strict=False)
            ]
            seen = self._observe(problem, [each for each in enumerate(parts) if len(each[1])], False)
            terms[within] = np.concatenate([[], *(each[metric] for each in seen)])
            return Measure(terms)
        seen = self._observed(problem, in_full=metric == "lolf")
        variance = sum(each["lolf_variance"] for each in seen) if metric == "lolf" else 0.0
        return Measure(
            np.concatenate([each[metric] for each in seen]), own_variance=variance / self.samples**2
        )

    def by_bus(self, problem: Problem) -> csr_array | None:
        return vstack([each["buses"] for each in self._observed(problem, in_full=True)], format="csr")

    def has_frequency(self, problem: Problem) -> bool:
        return "lolf" in self._observed(problem, in_full=True)[0]

    def settle(self, find: Callable[[], tuple[Result, float]]) -> tuple[Result, str | None]:
        run = self.run
        most = run.samples or run.max_samples or self.most_samples
        self.grow(max(run.samples or min(self.first_samples, most), 2))
        result, excess = find()
        with progress_bar("Sampling", most, "samples", run.progress) as bar:
            while excess > 1 and not run.samples:
                if self.samples >= most:
                    return result, f"The cap of {most:,} samples was reached (max_samples)"
                if run.is_out_of_time:
                    return result, "The time limit was reached"
                # A time limit is looked at only between steps, so they must then be short.
                furthest = 2 if math.isfinite(run.deadline) or math.isinf(excess) else 16
                bar.total = int(min(self.samples * min(max(_SPARE * excess**2, 1.3), furthest) + 1, most))
                bar.update(self.samples - bar.n)
                before = self.samples
                try:
                    self.grow(bar.total)
                    result, excess = find()
                except KeyboardInterrupt:
                    self.samples, self._ends = before, [end for end in self._ends if end <= before]
                    return result, "The run was interrupted"
        return result, None

    def _observed(self, problem: Problem, in_full: bool) -> list[Observed]:
        seen = self._seen.setdefault(problem, [])
        if in_full and any("buses" not in each for each in seen):
            seen.clear()
        new = [(batch, slice(None)) for batch in range(len(seen), len(self._ends))]
        seen += self._observe(problem, new, in_full)
        return seen[: len(self._ends)]

    def _observe(self, problem: Problem, parts: Parts, in_full: bool) -> list[Observed]:
        if not parts:
            return []
        is_quick = isinstance(self.run.workers, int) and self.samples * self.sample_s < _WORTH_WORKERS_S
        tasks = self._tasks(problem, parts)
        workers = 1 if is_quick or len(parts) == 1 else self.run.workers
        seen = list(ordered_map(self._observer(problem, in_full), tasks, workers))
        self.solver_failures += sum(each["unsolved"] for each in seen)
        return seen

    def _new_batches(self, samples: int, size: int) -> Iterable[int]:
        """The size of each. It counts once the caller has made it."""
        while (count := min(samples - self.samples, size)) > 0:
            yield count
            self.samples += count
            self._ends.append(self.samples)
