"""The samples on which sets of candidates are searched, and those on which the finalists are told apart."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from cases.errors import InputError, listing
from cases.grid.system import System
from sampling.engine.progress import progress_bar
from sampling.planning.building.candidates import Candidates
from sampling.planning.building.search import Chosen, Goal, Search, frontier
from sampling.planning.pairing.measures import LEAST_EFFECTIVE_SAMPLES, Measure
from sampling.planning.pairing.snapshots import Snapshots
from sampling.planning.pairing.trials import Mask, Sampled, Trial
from sampling.planning.setting import Setting, capacity_only_helps, doubts, no_risk
from sampling.results.estimate import Z_95, Estimate
from sampling.states.problem import Problem
from sampling.states.streams import PLANNING, stream

_SEARCH_S, _BUILD_S = 90.0, 0.025  # nominal: for the whole search, and to set up one system
_SEARCH_SAMPLES, _SEARCH_COV = 12_000, 0.05
_FINALISTS, _CURVE_POINTS, _ALL_WORTH_TRYING = 8, 16, 300
_FIRST, _SECOND, _FINAL, _FRESH = range(11, 15)  # keys of the samples


class Planner:
    def __init__(
        self, setting: Setting, system: System, offered: Candidates, goal: Goal, metric: str
    ) -> None:
        self._setting, self._offered, self._goal, self.metric = setting, offered, goal, metric
        prepared, timeline = setting.prepared(system), setting.timeline(offered.everything)
        setting.prepared(offered.everything)  # refuses stores among them, if the method cannot follow time
        self.problem = lru_cache(2 * _FINALISTS)(
            lambda chosen: setting.problem(*offered.quickly(chosen, prepared, timeline))
        )
        self.base: Problem = self.problem(frozenset())
        self._costs = offered.table["cost"].to_numpy()
        # What may bring a loss where there was none: a line draws flows to itself, and a store takes charge.
        may_harm = offered.table["kind"].isin(["branch", "storage"]) | (not capacity_only_helps(self.base))
        self._may_harm = frozenset(np.flatnonzero(may_harm).tolist())

    def measure(self, trial: Trial, chosen: Chosen) -> Measure:
        return trial.measure(self.problem(chosen), self.metric)

    def search(self, most_sets: int | None) -> tuple[Search, bool]:
        """Each plan leaves other risks, so a second sample is drawn to suit the best set of the first."""
        setting, everything = self._setting, frozenset(range(len(self._costs)))
        trial = self._search_trial([frozenset(), everything], _FIRST)
        most = most_sets or int(
            np.clip(_SEARCH_S / (_BUILD_S + trial.samples * trial.sample_s), 4 * len(everything), 3000)
        )
        with progress_bar("Searching", most, "sets", setting.run.progress) as bar:
            count = 0

            def may_go_on() -> bool:
                nonlocal count
                count += 1
                bar.update()
                return count <= most and not setting.run.is_out_of_time

            search = Search(self._costs, self._goal, _Reusing(self, trial, self._may_harm), may_go_on)
            if self._goal.meets(search.risks[frozenset()] * 1.5):
                return search, False
            search.start()
            if isinstance(trial, Snapshots):
                earlier, trial = search, self._search_trial([frozenset(), search.best], _SECOND)
                search = Search(self._costs, self._goal, _Reusing(self, trial, self._may_harm), may_go_on)
                count = min(count, most - 2 * _CURVE_POINTS)
                search.try_each(
                    [earlier.best, *_spread(frontier(earlier.risks, earlier.cost), 2 * _CURVE_POINTS - 1)]
                )
            if sets := search.affordable(min(most - count, _ALL_WORTH_TRYING if most_sets is None else most)):
                search.try_each(sets)
                return search, all(each in search.risks for each in sets)
            search.improve(stream(setting.run.seed, PLANNING, _FIRST))
        return search, False

    def _search_trial(self, sources: list[Chosen], key: int) -> Trial:
        setting, problems = self._setting, [self.problem(each) for each in dict.fromkeys(sources)]
        run = replace(setting.run, samples=None, max_samples=setting.run.samples or setting.run.max_samples)
        if setting.method.name in ("sequential", "convolution"):
            trial = setting.trial(problems, key, run)
        else:  # whatever the method, hundreds of sets need samples that are spent on losses
            trial = setting.snapshots(problems, key, run)
        if isinstance(trial, Sampled):
            trial.first_samples = min(trial.first_samples, _SEARCH_SAMPLES)

        def find() -> tuple[Measure, float]:
            risk = self.measure(trial, frozenset())
            return risk, risk.stderr / (max(run.cov, _SEARCH_COV) * risk.value) if risk.value else math.inf

        if not trial.settle(find)[0].value:
            raise no_risk(self.base.system, trial.samples, "there is nothing to reinforce")
        return trial

    def choose(self, search: Search) -> tuple[Trial, Chosen, str | None]:
        """The best of the finalists, on a sample large enough to tell them apart."""
        setting, goal = self._setting, self._goal
        finalists = sorted(search.risks, key=search.rank)[:_FINALISTS]
        if goal.standard is not None:  # the error of the search may have put a set on either side of it
            sets = frontier(search.risks, search.cost)
            place = sum(not goal.meets(search.risks[each]) for each in sets)
            finalists = [*finalists[: _FINALISTS // 2], *sets[max(place - 3, 0) : place + 3]]
        finalists = [each for each in dict.fromkeys(finalists) if goal.affords(search.cost(each))]
        sources = [self.problem(each) for each in dict.fromkeys([search.best, frozenset()])]
        trial = setting.trial(sources, _FINAL)

        def find() -> tuple[tuple[Chosen, Measure], float]:
            risks = {each: self.measure(trial, each) for each in finalists}
            best = min(risks, key=lambda each: (*goal.rank(search.cost(each), risks[each].value), len(each)))
            if risks[best].effective_samples < LEAST_EFFECTIVE_SAMPLES and risks[best].value:
                return (best, risks[best]), math.inf
            rival = Measure.known(goal.standard) if goal.standard else risks[best]
            gaps = [risk - rival for risk in risks.values()]
            # A rival is settled when it is clearly on one side, or too close to matter.
            wanted = [
                max(abs(gap.value) / Z_95, setting.run.cov * rival.value / (1 if goal.standard else 3))
                for gap in gaps
            ]
            return (best, risks[best]), max(
                gap.stderr / (each or 1.0) for gap, each in zip(gaps, wanted, strict=True)
            )

        (best, risk), stop = trial.settle(find)
        if goal.standard is not None and not goal.meets(risk.value):
            names = listing(self._offered.table.index[sorted(best)]) or "nothing"
            within = f" within the budget of {goal.budget:,.10g}" if math.isfinite(goal.budget) else ""
            raise InputError(
                f"No set of these candidates was found to meet {self.metric.upper()} {goal.standard:g} "
                f"{setting.unit}{within}. The best, {names}, leaves {risk.estimate(setting.unit)}. "
                "marginal_value shows where more would help."
            )
        return trial, best, stop

    def confirm(self, best: Chosen) -> tuple[Estimate, tuple[str, ...]]:
        """The plan's risk, on samples that have played no part so far, and any doubts about it."""
        setting, trial = self._setting, self._setting.trial([self.problem(best)], _FRESH)

        def find() -> tuple[Measure, float]:
            risk = self.measure(trial, best)
            if risk.effective_samples < LEAST_EFFECTIVE_SAMPLES:
                return risk, math.inf if risk.value else 0.0
            return risk, risk.stderr / (setting.run.cov * risk.value or 1.0)

        risk, stop = trial.settle(find)
        unseen = f"With the plan, no loss was seen in {trial.samples:,} samples." if trial.samples else None
        return risk.estimate(setting.unit), doubts(trial, stop, None if risk.value else unseen)

    def steps(self, trial: Trial, best: Chosen) -> pd.DataFrame:
        with_all = self.measure(trial, best)
        rises = [self.measure(trial, best - {each}) - with_all for each in sorted(best)]
        table = self._offered.table.iloc[sorted(best)][["kind", "what", "cost"]]
        return table.assign(
            rise_without=[each.value for each in rises], stderr=[each.stderr for each in rises]
        )

    def curve(self, trial: Trial, search: Search, best: Chosen) -> pd.DataFrame:
        reach = 2 * max(search.cost(best), self._goal.budget if math.isfinite(self._goal.budget) else 0)
        sets = [
            each for each in frontier(search.risks, search.cost) if search.cost(each) <= (reach or math.inf)
        ]
        risks = {
            each: self.measure(trial, each) for each in [best, frozenset(), *_spread(sets, _CURVE_POINTS)]
        }
        kept = {best, *frontier({each: risk.value for each, risk in risks.items()}, search.cost)}
        names = self._offered.table.index
        rows = [
            (
                search.cost(each),
                risks[each].value,
                risks[each].stderr,
                names[sorted(each)].tolist(),
                each == best,
            )
            for each in sorted(kept, key=lambda each: (search.cost(each), sorted(each)))
        ]
        return pd.DataFrame(rows, columns=["cost", "risk", "stderr", "chosen", "is_plan"])


class _Reusing:
    """A set's risk. A sample that a smaller set serves is not solved again, unless what is added may harm."""

    def __init__(self, planner: Planner, trial: Trial, may_harm: Chosen) -> None:
        self._planner, self._trial, self._may_harm = planner, trial, may_harm
        self._lost: dict[Chosen, list[tuple[Chosen, np.ndarray]]] = {}

    def __call__(self, chosen: Chosen) -> float:
        trial, problem = self._trial, self._planner.problem(chosen)
        if not isinstance(trial, Sampled):
            return self._planner.measure(trial, chosen).value
        alike = self._lost.setdefault(chosen & self._may_harm, [])
        smaller = [lost for each, lost in alike if each <= chosen]
        within: Mask = np.ones(trial.samples, dtype=bool)
        if smaller:
            within = np.unpackbits(np.bitwise_and.reduce(smaller), count=trial.samples).view(bool)
        risk = trial.measure(problem, self._planner.metric, within)
        alike.append((chosen, np.packbits(risk.terms > 0)))
        return risk.value


def _spread(sets: list[Chosen], most: int) -> list[Chosen]:
    return [sets[place] for place in np.unique(np.linspace(0, len(sets) - 1, most).round().astype(int))]
