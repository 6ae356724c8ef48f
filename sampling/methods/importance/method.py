"""The default method."""

import numbers
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from cases.errors import InputError
from sampling.engine.batches import Merged, run_batches
from sampling.engine.protocol import Findings, Run
from sampling.engine.snapshot_job import SnapshotJob
from sampling.methods.importance import constants as c
from sampling.methods.importance.mixture import Mixture
from sampling.methods.importance.saving import as_arrays, restored
from sampling.methods.importance.tuning import tuned, tuning_solves
from sampling.results.accumulator import LOST, SYSTEM, Sums
from sampling.states.problem import Problem


@dataclass(frozen=True)
class Importance:
    """Importance sampling that first looks for every way of failing, and needs no tuning by hand.

    `defensive_share` of the samples come from the true distribution, so no weight exceeds its inverse.
    Where the search for ways of failing could not be completed, or loss is so common that it is left
    out, that share is at least a half.

    >>> import bayesnet_rel as br, sampling
    >>> br.assess(br.load_case("rbts"), sampling.Importance(defensive_share=0.2)).converged
    True
    """

    name: ClassVar[str] = "importance"
    defensive_share: float = 0.1

    def __post_init__(self) -> None:
        if not (isinstance(self.defensive_share, numbers.Real) and 0 < self.defensive_share < 1):
            raise InputError(f"defensive_share must lie between 0 and 1, not {self.defensive_share!r}.")

    def run(self, problem: Problem, run: Run) -> Findings:
        may_skip = run.bus_cov is None and (run.samples or run.max_samples or np.inf) >= c.LEAST_SAMPLES
        mixture = (run.earlier and restored(problem, run, run.earlier.arrays)) or tuned(
            problem, run, self.defensive_share, may_skip
        )
        job = SnapshotJob(problem, run, mixture)
        job.first_size = min(job.first_size, c.FIRST_BATCH)
        job.repairs_tried = min(job.repairs_tried, c.REPAIRS_TRIED)
        merged = Merged.starting(problem, run)
        merged.goal.objection = partial(_objection, mixture, run.cov)
        if not run.is_out_of_time:  # a tuning that was cut short is done again
            merged.saved = as_arrays(mixture, run)
        least = c.LEAST_SAMPLES if mixture.evidence.rounds <= 1 else c.LEAST_SAMPLES_AFTER_LONG_SEARCH
        affordable = tuning_solves(problem, run) // 2
        if mixture.evidence.unsettled >= c.SETTLED and mixture.evidence.pilot_lolp:
            # The stated error may be far below `cov`, and the plain draws must vouch for that one.
            covering = int(c.PILOT_SLACK * c.LOSSES_TO_COVER / mixture.evidence.pilot_lolp)
            least = max(least, covering) if covering < 2 * affordable else least
        least = min(affordable, least)
        if mixture.evidence.unsettled > c.UNSETTLED_PER_COV * run.cov:
            enough = c.PILOT_SLACK * _samples_to_cover(mixture, run.cov, mixture.evidence.pilot_lolp)
            least = max(least, int(enough)) if enough < c.WORTH_COVERING * job.default_max_samples else least
        return run_batches(problem, run, job, least, merged)

    def tune(self, problem: Problem, run: Run) -> Mixture:
        return tuned(problem, run, self.defensive_share)


def _samples_to_cover(mixture: Mixture, cov: float, lolp: float) -> float:
    """After so many, the plain samples alone would have met any loss that is `cov` of this LOLP."""
    return c.UNSEEN_SAMPLES * mixture.most_weight / (cov * max(lolp, c.LEAST_PROBABILITY))


def _objection(mixture: Mixture, cov: float, sums: Sums) -> str | None:
    """Why there may be losses that no sample has shown."""
    lolp, stderr, evidence = sums.mean[LOST, SYSTEM], sums.stderr[LOST, SYSTEM], mixture.evidence
    if lolp + c.BELOW_BOUND_SIGMAS * stderr < evidence.least_lolp * (1 - 1e-9) and stderr:
        return (
            f"LOLP is known to be at least {evidence.least_lolp:.3g}, from one shortage alone, so the "
            "samples have missed some losses. Draw more samples, or use another seed."
        )
    enough = _samples_to_cover(mixture, cov, lolp)
    if evidence.unsettled > c.UNSETTLED_PER_COV * cov and lolp and sums.samples < enough:
        return (
            "The search for ways of failing ended while it was still finding new ones "
            f"({evidence.unsettled:.1%} of the risk in its last round), so the indices may be too low. "
            f"Compare a few seeds, or study a part of the grid. About {enough:.1e} samples would settle it."
        )
    return None
