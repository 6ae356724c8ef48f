"""Marginal values where there are no duals: each thing is made a little larger, on the same samples."""

from collections.abc import Callable

import numpy as np

from cases.grid.changes import with_higher_ratings, with_tables
from opf_rel.ac.base import AcModel
from opf_rel.compiled import Floats
from sampling.engine.progress import progress_bar
from sampling.planning.marginal.sums import ValueSums
from sampling.planning.pairing.measures import LEAST_EFFECTIVE_SAMPLES, Measure
from sampling.planning.pairing.trials import Trial
from sampling.planning.setting import Setting, capacity_only_helps, no_risk
from sampling.planning.variants import shares_of, with_firm_units
from sampling.states.problem import Problem

_STEP_MW, _ROUGH_STEP = 0.01, 0.02  # the second is a share of the mean loss, for models that are less exact


class Steps:
    def __init__(self, setting: Setting, problem: Problem, trial: Trial) -> None:
        self._setting, self._problem, self._trial = setting, problem, trial
        self._system, self._timeline = problem.system, problem.uncertainty.timeline
        self._only_helps = capacity_only_helps(problem)

    def settle(self) -> str | None:
        """Sample until a MW spread over the buses has the error asked for."""

        def find() -> tuple[None, float]:
            self._start()
            if self._base.effective_samples < LEAST_EFFECTIVE_SAMPLES:
                return None, np.inf
            firm = Measure(self._firm(shares_of(self._system)))
            return None, firm.stderr / (self._setting.run.cov * abs(firm.value) or 1.0)

        _, stop = self._trial.settle(find)
        if not self._base.value:
            raise no_risk(self._system, self._trial.samples, "no MW has any value")
        return stop

    def sums(self) -> ValueSums:
        system, sums = self._system, ValueSums(self._system)
        arrays, samples = system.arrays, len(self._base.terms)
        buses, links = len(arrays.pd_mw), len(arrays.tap) + len(arrays.dc_from_bus)
        kept = np.flatnonzero(self._base.terms) if self._only_helps else np.arange(samples)
        has_network = self._problem.model.name != "copperplate"
        firm = self._firm(sums.share)
        is_one_bus = not has_network and not len(system.events.of_kind("bus_fault"))
        with progress_bar(
            "Valuing", buses + links + len(arrays.pmax_mw), "steps", self._setting.run.progress
        ) as bar:

            def each(fall: Callable[[int], Floats], count: int) -> Floats:
                falls = np.zeros((len(kept), count))
                for place in range(count):
                    falls[:, place] = fall(place)[kept]
                    bar.update()
                return falls

            values = {
                "buses": each(
                    lambda bus: firm if is_one_bus else self._firm(1.0 * (np.arange(buses) == bus)), buses
                ),
                "links": each(self._link, links) if has_network else np.zeros((len(kept), links)),
                "units": each(self._unit, len(arrays.pmax_mw)),
            }
        weight = np.full(len(kept), 1 / samples)
        sums.add(weight, weight**2, firm[kept], **values)
        return sums

    def _start(self) -> None:
        self._base = self._trial.measure(self._problem, "eens")
        self.step_mw = _STEP_MW
        if isinstance(self._problem.model, AcModel) and self._base.value:
            mean_mw = self._base.value / self._trial.measure(self._problem, "lole").value
            self.step_mw = float(f"{_ROUGH_STEP * mean_mw:.1g}")

    def _fall(self, larger: Problem) -> Floats:
        within = self._base.terms > 0 if self._only_helps else None
        return (self._base.terms - self._trial.measure(larger, "eens", within).terms) / self.step_mw

    def _firm(self, share: Floats) -> Floats:
        return self._fall(with_firm_units(self._setting, self._problem, share)(self.step_mw))

    def _link(self, link: int) -> Floats:
        system, arrays = self._system, self._system.arrays
        more_mw = np.zeros(len(arrays.tap) + len(arrays.dc_from_bus))
        more_mw[link] = self.step_mw
        return self._fall(self._setting.problem(with_higher_ratings(system, more_mw), self._timeline))

    def _unit(self, unit: int) -> Floats:
        units, states = self._system.generators, self._system.unit_states
        name, pmax_mw = units.index[unit], self._system.arrays.pmax_mw[unit]
        units.loc[name, "pmax_mw"] += self.step_mw
        states.loc[states["name"] == name, "available_mw"] *= 1 + self.step_mw / (pmax_mw or 1.0)
        larger = with_tables(self._system, generators=units, unit_states=states)
        return self._fall(self._setting.problem(larger, self._timeline))
