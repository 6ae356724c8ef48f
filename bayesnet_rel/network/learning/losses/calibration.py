"""Bring P(LOL) back to the study's estimate, where the modes put it clearly outside.

That happens on large grids. Many of their causes are never drawn, which leaves the modes short; and losses
without a clear cause come together with other modes more often than independent modes can.
"""

import numpy as np

from bayesnet_rel.network.inference.exact import Inference
from bayesnet_rel.network.learning.losses.modes import OTHER_LOSS
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.trees import Mode, scaled
from sampling.results.estimate import Estimate

_CLOSE_ENOUGH = 0.005  # of P(LOL)
_LEAST_SCALE = 0.25


def calibrated(
    inference: Inference,
    prior: Floats,
    lolp: Estimate,
    mean_shed_mw: float,
    name: str = "Loss of unseen cause",
) -> Inference:
    """The same modes if their P(LOL) is within three standard errors, or the hard bounds, of `lolp`."""
    try:
        exact = _lolp(inference, prior)
    except TooLargeError:
        return inference
    centre = lolp.value if lolp.stderr > 0 else (lolp.low + lolp.high) / 2
    reach = np.nanmax([3 * lolp.stderr, (lolp.high - lolp.low) / 2, _CLOSE_ENOUGH * centre])
    if not abs(exact - centre) > reach:
        return inference
    # The nearer the miss, the likelier that the samples are at fault and the modes are right.
    target = min(centre + reach**2 / (exact - centre), 1.0)
    variables, modes = inference.variables, inference.modes
    if exact < target:
        leak = Mode(name, (target - exact) / (1 - exact), {}, mean_shed_mw)
        return Inference(variables, [*modes, leak])
    if not any(mode.name == OTHER_LOSS for mode in modes):
        return inference

    def thinned(scale: float) -> Inference:
        return Inference(
            variables, [_rarer(mode, scale) if mode.name == OTHER_LOSS else mode for mode in modes]
        )

    lowest = thinned(_LEAST_SCALE)
    if (floor := _lolp(lowest, prior)) >= target:
        return lowest
    return thinned(float(np.interp(target, [floor, exact], [_LEAST_SCALE, 1])))


def _lolp(inference: Inference, prior: Floats) -> float:
    return float(inference.likelihood(Evidence(lost={ANYWHERE: True}), prior))


def _rarer(mode: Mode, scale: float) -> Mode:
    """The mode occurs less often and takes more when it does, so that its buses are lost as often."""
    takes = {bus: scaled(tree, 1 / scale) for bus, tree in mode.takes.items()}
    return mode._replace(
        occurs=scaled(mode.occurs, scale), takes=takes, shed_mw=scaled(mode.shed_mw, 1 / scale, np.inf)
    )
