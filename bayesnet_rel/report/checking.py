"""The network's validation, on fresh samples where they are quick to draw."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesnet_rel.network import Network
from cases.errors import InputError
from sampling.study import Study

_QUICK_MODELS = ("copperplate", "transport", "dc")
_QUICK_BUSES = 300
_QUICK_WORK = 2e7  # states solved × buses
_LEAST_SHARE = 0.1  # of the study's samples; fewer would test little


class Check(NamedTuple):
    table: pd.DataFrame
    against: Study
    is_fresh: bool


def check(study: Study, network: Network, fresh: Study | None) -> Check:
    against = fresh or _quick_repeat(study) or study
    is_fresh = against.seed != study.seed and np.isfinite(against.effective_samples)
    return Check(network.validate(against), against, bool(is_fresh))


def _quick_repeat(study: Study) -> Study | None:
    buses = len(study.system.arrays.pd_mw)
    share = min(_QUICK_WORK / max(study.evaluations * buses, 1), 1)
    is_quick = study.model in _QUICK_MODELS and buses <= _QUICK_BUSES and share >= _LEAST_SHARE
    if is_quick and np.isfinite(study.effective_samples):
        with suppress(InputError):  # a saved study lacks its user's own method
            repeat = study.repeat(seed=study.seed + 1, samples=max(round(share * study.samples), 1))
            return repeat if repeat.lolp.value else None
    return None
