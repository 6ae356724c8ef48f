"""The true answers. RBTS is enumerated. The others are sampled, and kept so that a run can resume."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, logit, logsumexp

import bayesnet_rel as br

_BATCH = 100_000
_MOST_ENUMERATED, _MOST_IN_FOURS = 20, 100
_CUT_SHARE, _CUTS_A_BUS = 0.3, 12
_COV = 0.008


class Reference:
    def __init__(self, case: str, load: float, folder: Path, samples: int) -> None:
        self.system, self.load, self._samples = br.load_case(case), load, samples
        self._model, self._prior = br.DcOpf(self.system), self.system.unavailability.to_numpy()
        self._path = folder / f"{case}-{load}.json"
        self._known = json.loads(self._path.read_text()) if self._path.exists() else {}
        self._is_small = len(self._prior) <= _MOST_ENUMERATED

    def lolp(self, changes: dict[str, float]) -> tuple[float, float]:
        """With these unavailabilities, and its standard error: by `assess` on the changed system."""
        if self._is_small:
            down, lost = self._every_state
            prior = np.array([changes.get(*each) for each in self.system.unavailability.items()])
            logs = np.log(np.c_[prior, 1 - prior].clip(min=1e-300))
            return float(np.exp(down @ (logs[:, 0] - logs[:, 1]) + logs[:, 1].sum()) @ lost.any(axis=1)), 0.0

        def assessed() -> list[float]:
            system = self.system.without(*(name for name, value in changes.items() if value == 1))
            tables = {"generators": system.generators, "branches": system.branches}
            for title, table in tables.items():
                rates = [changes.get(name, system.unavailability[name]) for name in table.index]
                tables[title] = table.assign(
                    forced_outage_rate=rates, mttf_h=None, mttr_h=None, failure_rate_per_yr=None
                )
            settings = {"load": self.load, "shedding": "priority", "frequency": False, "seed": 1}
            study = br.assess(system.replace(**tables), samples=40_000, **settings)
            if study.lolp.cov > _COV:
                more = min(40_000 * (study.lolp.cov / _COV) ** 2, 4e5)
                study = study.refine(samples=int(more))
            return [study.lolp.value, study.lolp.stderr]

        return tuple(self._kept(json.dumps(changes), assessed))

    def causes(self) -> dict[str, Any]:
        """By bus: `lolp`, whether three outages `can_lose` it, and the `posterior`s with their `stderr`."""
        found = self._kept(f"causes from {self._samples} in two passes", self._causes)
        return {name: np.array(values) for name, values in found.items()}

    def _kept(self, key: str, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
            self._path.with_suffix(".part").write_text(json.dumps(self._known))
            self._path.with_suffix(".part").replace(self._path)
        return self._known[key]

    def _lost(self, down: np.ndarray) -> np.ndarray:
        return self._model.curtail(down, self.load) > 1e-4

    @cached_property
    def _every_state(self) -> tuple[np.ndarray, np.ndarray]:
        """Those that lose load."""
        down = (np.arange(1 << len(self._prior))[:, None] >> np.arange(len(self._prior))) & 1 > 0
        lost = self._lost(down)
        return down[lost.any(axis=1)].astype(float), lost[lost.any(axis=1)]

    def _small_cuts(self) -> list[list[tuple[int, ...]]]:
        """By bus: every minimal set of up to three outages that loses it, or four on a small grid."""
        count, cuts = len(self._prior), [set() for _ in self.system.buses.index]
        for size in range(1, 5 if count <= _MOST_IN_FOURS else 4):
            sets = itertools.combinations(range(count), size)
            while len(batch := np.array(list(itertools.islice(sets, _BATCH)))):
                down = np.zeros((len(batch), count), dtype=bool)
                np.put_along_axis(down, batch, True, axis=1)
                for row, bus in zip(*self._lost(down).nonzero(), strict=True):
                    members = batch[row].tolist()
                    smaller = (
                        each for less in range(1, size) for each in itertools.combinations(members, less)
                    )
                    if cuts[bus].isdisjoint(smaller):
                        cuts[bus].add(tuple(members))
        return [sorted(each) for each in cuts]

    def _draws(
        self, cuts: list[list[tuple[int, ...]]], fitted: np.ndarray, samples: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Losses with their weights, from a fixed mixture: small cuts forced, and a grid of tilts.

        Each row of `fitted` is one more tilt.
        """
        prior, rng = self._prior, np.random.default_rng(samples)
        size = np.pad(self.system.arrays.pmax_mw, (0, len(self.system.branches)))
        spare = size.sum() - self.load * self.system.arrays.pd_mw.sum()
        slopes = np.linspace(0, 0.05, 2000)
        short = slopes[np.argmax(expit(logit(prior) + slopes[:, None] * size) @ size > spare)]
        tilts = np.array(
            [
                np.where(
                    size > 0, expit(logit(prior) + share * short * size), prior + more / (size == 0).sum()
                )
                for share, more in itertools.product((0, 0.4, 0.7, 1, 1.2), (0, 1, 2))
            ]
        )
        tilts, sets, share = np.r_[tilts, fitted.clip(prior + 0.3 / len(prior), 0.9)], [], []
        for own in filter(None, cuts):
            chance = np.array([prior[list(each)].prod() ** 0.7 for each in own])
            likeliest = np.argsort(-chance)[:_CUTS_A_BUS]
            sets += [own[each] for each in likeliest]
            share += list(chance[likeliest] / chance[likeliest].sum())
        members = np.zeros((len(sets), len(prior)), dtype=bool)
        for row, each in enumerate(sets):
            members[row, list(each)] = True
        share = np.array(share) / sum(share)
        lift, forced = share / np.exp(members @ np.log(prior)), int(_CUT_SHARE * _BATCH)
        up = np.log1p(-tilts) - np.log1p(-prior)
        for _ in range(samples // _BATCH):
            tilt = np.r_[np.zeros(forced, dtype=int), rng.integers(len(tilts), size=_BATCH - forced)]
            down = rng.random((_BATCH, len(prior))) < tilts[tilt]
            down[:forced] |= members[rng.choice(len(sets), forced, p=share)]
            lost = self._lost(down)
            down, lost = down[lost.any(axis=1)], lost[lost.any(axis=1)]
            down, by_component = down.astype(float), down.T.copy()
            ratio = np.exp(logsumexp(down @ (np.log(tilts / prior) - up).T + up.sum(axis=1), axis=1))
            density = (1 - _CUT_SHARE) * ratio / len(tilts)
            for each, more in zip(sets, _CUT_SHARE * lift, strict=True):
                density[by_component[list(each)].all(axis=0)] += more
            yield down, lost, 1 / density / samples

    def _causes(self) -> dict[str, Any]:
        cuts, prior = self._small_cuts(), self._prior
        if self._is_small:
            down, lost = self._every_state
            found = self._summed([(down, lost, np.exp(down @ logit(prior) + np.log1p(-prior).sum()))])
        else:  # a first pass gives each bus a tilt of its own
            first = self._summed(self._draws(cuts, np.zeros((0, len(prior))), self._samples // 5))
            fitted = np.array(first["posterior"])[np.array(first["lolp"]) > 1e-300]
            found = self._summed(self._draws(cuts, fitted, self._samples))
        return found | {"can_lose": [*(any(len(each) <= 3 for each in own) for own in cuts), True]}

    def _summed(self, batches: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> dict[str, Any]:
        sums = 0
        for down, lost, weight in batches:
            lost = np.c_[lost, np.ones(len(lost))]  # the last column is a loss anywhere
            terms = (lost * weight[:, None] ** power for power in (1, 2))
            sums = sums + np.array([np.c_[(down.T @ each).T, each.sum(axis=0)] for each in terms])
        lolp, spread = sums[:, :, -1:].clip(min=1e-300)
        posterior = sums[0, :, :-1] / lolp
        variance = (sums[1, :, :-1] * (1 - 2 * posterior) + spread * posterior**2) * (not self._is_small)
        return {
            "lolp": lolp.ravel().tolist(),
            "posterior": posterior.tolist(),
            "stderr": (np.sqrt(variance.clip(min=0)) / lolp).tolist(),
        }
