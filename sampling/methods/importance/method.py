"""The default method, and the rounds that tune its mixture."""

import numbers
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cases.errors import InputError
from opf_rel.compiled import Floats
from opf_rel.dc.models import DcOpf
from opf_rel.states import as_sparse
from sampling.engine.batches import run_batches
from sampling.engine.progress import progress_bar
from sampling.engine.protocol import Findings, Run
from sampling.engine.snapshot_job import SnapshotJob
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.families import Families
from sampling.methods.importance.mixture import Cuts, Mixture, Tilt
from sampling.methods.importance.modes import ModeSearch, mean_capacity_mw, widened
from sampling.methods.importance.tilts import refitted, shortage_tilt
from sampling.states.problem import Problem
from sampling.states.streams import TUNING, stream

_TUNING_S, _SLOW_TUNING_S = 25.0, 10.0  # at the model's nominal speed
_SOLVES_PER_COMPONENT = 1200
_ROUNDS = 4
_AMPLE_SAMPLES = 30_000
_WARY_SHARE = 0.5
_WIDE_SHARE = 0.1  # of what is not defensive; it keeps looking for what the search missed
_LEAST_WORTH = 1e-7  # of the likeliest cut's
_MOST_CUTS, _MOST_TILTS, _NEW_TILTS_A_ROUND = 4000, 20, 5


@dataclass(frozen=True)
class Importance:
    """Importance sampling that first looks for every way of failing, and needs no tuning by hand.

    `defensive_share` of the samples come from the true distribution, so no weight exceeds its inverse.
    On a grid too large to try every double outage, that share is at least a half.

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
        # A well tuned mixture looks precise after a few hundred samples, too few to meet what it left out.
        least_samples = min(_tuning_solves(problem, run) // 2, _AMPLE_SAMPLES)
        return run_batches(problem, run, SnapshotJob(problem, run, self.tune(problem, run)), least_samples)

    def tune(self, problem: Problem, run: Run) -> Mixture:
        """A slow model starts from what the DC model, which fails in much the same ways, can tell."""
        stages = [problem]
        if problem.is_slow:
            stages.insert(0, Problem(problem.system, DcOpf(problem.system, "priority"), problem.timeline))
        tuner = _Tuner(problem, self.defensive_share, stream(run.seed, TUNING))
        with progress_bar("Tuning", len(stages) * (1 + _ROUNDS), "rounds", run.progress) as bar:
            for stage in stages:
                solves = _tuning_solves(stage, run)
                tuner.search.problem = stage
                for step in range(1 + _ROUNDS):
                    if run.is_out_of_time:
                        break
                    if step:
                        tuner.adapt(solves // (2 * _ROUNDS))
                    else:
                        tuner.search.explore(solves // 2)
                    tuner.add_tilts(solves // (2 * _ROUNDS))
                    bar.update()
        return tuner.mixture()


def _tuning_solves(problem: Problem, run: Run) -> int:
    wanted = max(_SOLVES_PER_COMPONENT * problem.components, 8000)
    solves = min(wanted, (_SLOW_TUNING_S if problem.is_slow else _TUNING_S) / problem.model.seconds_per_state)
    if problem.is_slow:
        solves = min(solves, run.samples or run.max_samples or solves)
    return int(max(solves, 200 if problem.is_slow else 1000))


class _Tuner:
    """Expectation-maximisation of the mixture, toward the density that suits LOLP and EDNS alike."""

    def __init__(self, problem: Problem, defensive_share: float, rng: np.random.Generator) -> None:
        self._problem, self._defensive_share, self._rng = problem, defensive_share, rng
        self._bands = bands = Bands.of(problem)
        self.search = ModeSearch(problem, bands, rng)
        any_hour = (bands.probability + 1 / len(bands)) / 2
        self._wide = [
            Tilt(widened(problem, 0, 2), bands.probability),
            Tilt(widened(problem, 3, 1.5), any_hour),
        ]
        self._families = Families(self.search, bands)
        self._tilts, self._sizes_mw = [shortage_tilt(problem, bands)], [mean_capacity_mw(problem)]
        self._shares = np.array([0.5, 0.5])  # of the tilts, then of all cuts

    def mixture(self) -> Mixture:
        cuts, worth = self._worthy_cuts()
        # Square roots give the less likely cuts enough samples for the indices of their own buses.
        cut_shares = _as_shares(0.7 * _as_shares(worth) + 0.3 * _as_shares(np.sqrt(worth)))
        floors = np.r_[np.full(len(self._tilts), 0.1 / len(self._tilts)), 0.15]
        fitted = np.maximum(self._shares, floors)
        fitted[-1] *= bool(len(worth))
        # What the search missed is met only by plain samples, and then makes most of the variance.
        defensive_share = max(self._defensive_share, 0 if self.search.has_tried_all_pairs else _WARY_SHARE)
        spare = 1 - defensive_share
        fitted *= spare * (1 - _WIDE_SHARE) / fitted.sum()
        wide = np.full(len(self._wide), spare * _WIDE_SHARE / len(self._wide))
        tilts = [Tilt(self._problem.unavailability, self._bands.probability), *self._wide, *self._tilts]
        tilt_shares = np.r_[defensive_share, wide, fitted[:-1]]
        return Mixture(
            self._problem.uncertainty, self._bands, tilts, tilt_shares, cuts, fitted[-1] * cut_shares
        )

    def add_tilts(self, solves: int) -> None:
        room = min(_MOST_TILTS - len(self._tilts), _NEW_TILTS_A_ROUND)
        if not room:
            return
        for tilt, size_mw in self._families.new_tilts(self._worth(), _LEAST_WORTH, room, solves):
            self._tilts.append(tilt)
            self._sizes_mw.append(size_mw)
            self._shares = np.insert(self._shares, -1, 0.04)

    def adapt(self, solves: int) -> None:
        """Draw, refit to the losses seen, and find the cuts behind the losses that weigh most."""
        mixture, problem = self.mixture(), self.search.problem
        drawn = mixture.draw(problem, solves * 2 // 3, self._rng)
        states, hour = drawn.states.since(0)
        shed_mw = problem.shed(states, hour).sum(axis=1)
        lost = np.flatnonzero(shed_mw > 0)
        if not len(lost):
            return
        states, hour = states[lost], hour[lost]
        each_worth = drawn.largest_weight[lost] * _severity(shed_mw[lost], drawn.weight[lost])
        each_worth /= each_worth.max()
        ratios = mixture.ratios(states, hour)[:, 1 + len(self._wide) :]
        claims = each_worth[:, None] * ratios / ratios.sum(axis=1, keepdims=True)
        draws, outages = drawn.draws[lost], as_sparse(states, problem.components)
        for position, claim in enumerate(claims.T[:-1]):
            if (squares := draws @ claim**2) > 0:
                evidence = (outages, self._bands.of_hour[hour], draws * claim, (draws @ claim) ** 2 / squares)
                tilt, size_mw = self._tilts[position], self._sizes_mw[position]
                self._tilts[position] = refitted(problem, self._bands, tilt, size_mw, *evidence)
        self._shares = 0.2 * _as_shares(self._shares) + 0.8 * _as_shares(draws @ claims)
        heaviest = np.argsort(-each_worth, kind="stable")[: solves // 48 + 1]
        self.search.reduce(states[heaviest], hour[heaviest], len(heaviest))

    def _worth(self) -> Floats:
        cuts = self.search.cuts
        logs = cuts.log_probability(self._problem.unavailability, self._bands)
        probability = np.exp(logs - logs.max(initial=-np.inf))
        return probability * _severity(cuts.shed_mw, probability)

    def _worthy_cuts(self) -> tuple[Cuts, Floats]:
        worth = self._worth()
        kept = np.argsort(-worth, kind="stable")[:_MOST_CUTS]
        kept = kept[worth[kept] > _LEAST_WORTH]
        return self.search.cuts.take(kept), worth[kept]


def _severity(shed_mw: Floats, weight: Floats) -> Floats:
    """How much a loss matters to the relative variances of LOLP and EDNS together."""
    return (
        np.hypot(1, shed_mw / np.average(shed_mw, weights=weight)) if weight.any() else np.ones_like(shed_mw)
    )


def _as_shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum() if len(amounts) else amounts
