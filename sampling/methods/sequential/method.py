"""The sequential method: a sample is one whole period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cases.errors import InputError
from sampling.engine.batches import Batch, Task, run_batches
from sampling.engine.protocol import Findings, Run
from sampling.methods.sequential.controls import Controls
from sampling.methods.sequential.moments import RandomMoments, moments_of
from sampling.methods.sequential.periods import QUANTITIES, outcomes
from sampling.methods.sequential.replay import hour_by_hour
from sampling.methods.sequential.simulation import Simulator
from sampling.methods.sequential.tally import Tally
from sampling.results.accumulator import Sums
from sampling.states.problem import Problem
from sampling.states.streams import SAMPLES, stream

_BATCH_S, _WHOLE_RUN_S = 0.5, 600.0  # at the nominal speed
_MOST_PERIODS_A_BATCH = 100_000


@dataclass(frozen=True)
class Sequential:
    """Simulates period after period, each from the steady state, and dispatches storage and demand response.

    hourly: whether outages are seen only on the hour, rather than at the moment they happen. By default they
        are where the system has stores.
    control_variates: whether a study with stores corrects its indices by the exact answer without them.
        That needs several times fewer periods for the same error.

    >>> import pandas as pd, bayesnet_rel as br
    >>> battery = pd.DataFrame({"bus": [13], "power_mw": 100, "energy_mwh": 400})
    >>> system = br.load_case("rts24").replace(storage=battery)
    >>> br.assess(system, Sequential(), model="copperplate", load="rts").lole
    5.3... ± 0.0... h/yr
    """

    name: ClassVar[str] = "sequential"
    hourly: bool | None = None
    control_variates: bool = True

    def __post_init__(self) -> None:
        for name, allowed in (("hourly", (None, True, False)), ("control_variates", (True, False))):
            if not any(getattr(self, name) is each for each in allowed):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    def run(self, problem: Problem, run: Run) -> Findings:
        job = _PeriodsJob(problem, run.seed, self)
        means = job.controls.means if job.controls else np.zeros(0)
        return run_batches(problem, run, job, merged=Tally(job.simulator, run, means))

    def replay(self, problem: Problem, seed: int, period: int) -> pd.DataFrame:
        """Internal: see `Study.replay`."""
        return hour_by_hour(Simulator(problem, seed, self.hourly), period)


class _PeriodsJob:
    most_weight = 1.0

    def __init__(self, problem: Problem, seed: int, method: Sequential) -> None:
        self._problem, self._seed, self._method = problem, seed, method
        self.simulator = Simulator(problem, seed, method.hourly)
        period_s, most_at_once = self.simulator.size
        self.largest_size = int(min(_BATCH_S / period_s + 1, most_at_once, _MOST_PERIODS_A_BATCH))
        self.first_size = self.largest_size // 2 + 1
        self.default_max_samples = int(float(f"{np.clip(_WHOLE_RUN_S / period_s, 100, 1e6):.0e}"))

    def __reduce__(self) -> tuple[Any, ...]:
        return _PeriodsJob, (self._problem, self._seed, self._method)

    @cached_property
    def controls(self) -> Controls | None:
        return (
            Controls(self.simulator) if self._method.control_variates and self.simulator.has_stores else None
        )

    def __call__(self, task: Task) -> Batch:
        simulator, rng = self.simulator, stream(self._seed, SAMPLES, task.batch)
        periods, share = task.first + np.arange(task.size), task.size / (task.first + task.size)
        watch = RandomMoments(simulator.clock_start(periods), share, rng)
        simulated = simulator.run(periods, watch)
        found, ones = outcomes(simulator, simulated), np.ones(task.size)
        rows, empty = moments_of(simulator, simulated, watch).thinned(rng, share)
        controls = self.controls.of(simulated) if self.controls else np.zeros((task.size, 0))
        per_hour = found.periods[list(QUANTITIES)].to_numpy() / self._problem.timeline.period_h
        products = np.array([np.c_[controls, per_hour].T @ each for each in found.quantities])
        return Batch(
            Sums.of(task.size, found.quantities, ones, ones, ones, ones, found.unsolved),
            rows,
            self._problem.take_account(),
            {"periods": found.periods, "events": found.events},
            arrays={"controls": controls, "products": products, "hours": found.hour_sums, "empty": empty},
        )
