"""The loop of ANR-BART: fit, choose the most doubtful states, evaluate them, and audit at the end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ml_rel.bart.audit import Trials, choose_audit, failure_chances
from ml_rel.bart.checkpoint import Checkpoint, Position
from ml_rel.bart.forest import Chain, sample_posterior, targets_for
from ml_rel.bart.population import Population, population_size
from ml_rel.bart.rules import Rules
from ml_rel.bart.settings import BartSettings
from ml_rel.bart.stopping import FEW_SURPRISES, Round, reason_to_stop
from ml_rel.bart.surrogate import BartSurrogate
from ml_rel.bart.tuning import best_prior
from opf_rel.compiled import Floats, Ints
from opf_rel.states import Packed, unpack
from sampling.loss_functions.limit_state import LimitState
from sampling.states.draws import draw
from sampling.states.streams import stream

ALL_EVALUATED, OUT_OF_EVALUATIONS = "every state evaluated", "max_evaluations reached"
_POPULATION, _FIRST_SET, _TUNING, _FIT, _AUDIT = range(5)  # the keys of the random streams
_MOST_GROWTH = 10  # of the population in one step, as an estimate from few failures may be far too low


class _Scores(NamedTuple):
    """A fitted surrogate's view of the population."""

    rules: Rules
    chain: Chain
    mean: Floats
    fails: np.ndarray  # the truth where it is known
    ranked: Ints  # the rows outside the training set, most doubtful first
    round: Round


@dataclass
class Learner:
    """One run. Every round is a function of its `Position`, so a resumed run gives the same result."""

    limit: LimitState
    settings: BartSettings
    seed: int
    cov: float
    first_size: int
    max_samples: int
    max_evaluations: float
    given: Population | None
    checkpoint: Checkpoint | None
    report: Callable[[Round], object]

    @cached_property
    def batch_size(self) -> int:
        return max(round(self.settings.batch_share * self.first_size), 1)

    @cached_property
    def learning_limit(self) -> float:
        """The evaluations that learning may use, which leaves the audit its share."""
        return float(np.floor(self.max_evaluations * (1 - self.settings.audit_share)))

    def run(self, position: Position) -> tuple[BartSurrogate, tuple[Round, ...], str]:
        """Learn from `position` on. Returns the surrogate, the history, and why it stopped."""
        population = self.population(position.sizes)
        if not len(position.forecasts):
            rows = population.choose(self.first_size, stream(self.seed, _FIRST_SET))
            self._evaluate(population.states[rows], position)
            position = position.trained_on(len(rows))
        while True:
            scores = self._score(population, position)
            self.report(scores.round)
            history = (*position.history, scores.round)
            following = replace(position, history=history, chain=scores.chain)
            room = int(min(self.learning_limit - len(position.forecasts), self.batch_size))
            reason = reason_to_stop(history[position.stage_start :], self.settings)
            reason = ALL_EVALUATED if not len(scores.ranked) else OUT_OF_EVALUATIONS if room <= 0 else reason
            if not reason:
                batch = scores.ranked[:room]
                self._evaluate(population.states[batch], position)
                position = replace(following, forecasts=np.append(position.forecasts, scores.mean[batch]))
            elif room > 0 and (size := self._enlarged_size(scores.round)):
                position = replace(following, sizes=(*position.sizes, size), stage_start=len(history))
                population = self.population(position.sizes)
            else:
                surrogate, is_precise = self._audit(population, position, scores)
                if is_precise or reason != FEW_SURPRISES or surrogate.evaluations >= self.learning_limit:
                    return surrogate, history, reason
                position = replace(following.trained_on(surrogate.evaluations), stage_start=len(history))

    def population(self, sizes: tuple[int, ...]) -> Population:
        parts = (
            draw(self.limit.unavailability, int(size), stream(self.seed, _POPULATION, step))
            for step, size in enumerate(np.diff(sizes, prepend=0))
        )
        return self.given or Population.of(np.concatenate(list(parts)))

    def _enlarged_size(self, last: Round) -> int | None:
        """Stage 9: the size that the estimate calls for, if the population is smaller and may grow."""
        wanted = population_size(last.probability, self.cov) if last.probability else math.inf
        size = int(min(wanted, _MOST_GROWTH * last.samples, self.max_samples))
        return size if size > last.samples and not self.given else None

    def _evaluate(self, states: Packed, position: Position) -> Floats:
        """The losses, a batch at a time, so that an interruption loses one batch at most."""
        for start in range(0, len(states), self.batch_size):
            before = self.limit.evaluations
            self.limit.losses(states[start : start + self.batch_size])
            if self.checkpoint and self.limit.evaluations > before:
                self.checkpoint.save(position, self.limit)
        return self.limit.losses(states)

    def _training_set(self, size: int) -> tuple[Packed, Floats]:
        states, losses = self.limit.evaluated()
        return states[:size], targets_for(losses[:size], self.limit.threshold, self.settings.margin)

    def _score(self, population: Population, position: Position) -> _Scores:
        """Stages 3, 4, 7 and 8: fit the surrogate, and rank the population by U′."""
        number, trained = len(position.history), len(position.forecasts)
        states, targets = self._training_set(trained)
        down = unpack(states, self.limit.components)
        if position.chain and number % self.settings.retune_rounds:
            prior = position.chain.prior
        else:
            prior = best_prior(down, targets, self.settings, stream(self.seed, _TUNING, number))
        rng = stream(self.seed, _FIT, number)
        rules, chain = sample_posterior(down, targets, prior, self.settings, rng, position.chain)

        mean, width = rules.predict(population.states)
        u = np.abs(mean) / np.maximum(width, np.finfo(float).eps * max(np.abs(targets).max(), 1e-100))
        known, fails = population.find(states), mean >= 0
        fails[known] = targets >= 0
        order = np.argsort(u, kind="stable")
        ranked = order[~np.isin(order, known)]

        u_batch = float(u[ranked[: self.batch_size]].mean()) if len(ranked) else math.nan
        u_population = float(np.average(u, weights=population.counts))
        last = position.history[-1] if position.history else None
        newest = slice(last.evaluations if last else 0, trained)
        forecasts = position.forecasts[newest]
        surprises = int(np.sum(((forecasts >= 0) != (targets[newest] >= 0)) & ~np.isnan(forecasts)))
        probability = int(population.counts @ fails) / population.samples
        delta = abs(u_batch - last.u_batch) / u_population if last else math.nan
        row = Round(trained, population.samples, probability, u_batch, u_population, delta, surprises)
        return _Scores(rules, chain, mean, fails, ranked, row)

    def _audit(
        self, population: Population, position: Position, scores: _Scores
    ) -> tuple[BartSurrogate, bool]:
        """The audited surrogate, and whether its mistakes are within the wanted coefficient of variation."""
        trained, ranked, share = len(position.forecasts), scores.ranked, self.settings.audit_share
        size = int(min(math.ceil(trained * share / (1 - share)), self.max_evaluations - trained))
        unknown = population.counts[ranked]
        ranks = choose_audit(unknown, size, stream(self.seed, _AUDIT, len(position.history)))
        failed = self._evaluate(population.states[ranked[ranks]], position) >= self.limit.threshold
        unknown[ranks] = 0

        chosen = np.flatnonzero(~np.isnan(position.forecasts))
        recent = chosen[len(chosen) * 3 // 4 :]
        forecasts, targets = position.forecasts[recent], self._training_set(trained)[1]
        trials = Trials(
            np.append(ranks, np.zeros_like(recent)),
            np.append(scores.fails[ranked[ranks]], forecasts >= 0),
            np.append(failed, targets[recent] >= 0),
        )
        chances = scores.fails.astype(float)
        chances[ranked], stderr = failure_chances(scores.fails[ranked], unknown, trials, trained)
        chances[ranked[ranks]] = failed
        errors = forecasts - targets[recent] if len(recent) else targets - targets.mean()
        surrogate = BartSurrogate(
            self.limit.unavailability,
            self.limit.threshold,
            trained + len(ranks),
            stderr / population.samples,
            population,
            chances,
            scores.rules,
            float(np.sqrt(np.mean(errors**2))),
        )
        return surrogate, stderr <= self.cov * (population.counts @ chances) or not scores.fails.any()
