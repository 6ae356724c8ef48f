"""What a run of active learning leaves behind, to be asked again without evaluating anything."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtr

from cases.errors import InputError, ReliabilityWarning, counted, whole_number
from cases.saved import StrPath, read_saved, write_saved
from ml_rel.bart.population import Population
from ml_rel.bart.rules import Rules
from opf_rel.compiled import Floats
from opf_rel.states import Packed, checked_down, pack, unpack
from sampling.loss_functions.limit_state import checked_unavailability, none_seen
from sampling.results.estimate import Estimate
from sampling.states.draws import draw
from sampling.states.streams import stream

_KIND, _VERSION = "BART surrogate", 1
_FEWEST_FAILURES = 30  # effective ones in the reweighted population
_WIDTH_IN_DEVIATIONS = 3.29  # of a normal 90 % interval
_ERROR_FREEDOM = 5  # the surrogate's errors have heavy tails
_BLOCK = 1 << 15


@dataclass(frozen=True, eq=False, repr=False)
class BartSurrogate:
    """The learnt limit state, and the population that it was learnt on. `anr_bart` makes it.

    >>> import ml_rel
    >>> quick = ml_rel.BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> result = ml_rel.anr_bart(lambda down: down.sum(axis=1), [0.1] * 8, 4, settings=quick)
    >>> result.surrogate.predict([[1, 1, 1, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0, 0, 0]])
    array([ True, False])
    """

    unavailability: Floats
    threshold: float
    evaluations: int
    misclassification_stderr: float  # what the mistakes left in the population add to the probability's error
    _population: Population
    _chances: Floats  # of failure, for each state of the population; 0 or 1 where it was evaluated
    _rules: Rules
    _noise: float  # the root mean square error of the rules on states that they had not seen

    def predict(self, down: ArrayLike) -> NDArray[np.bool_]:
        """Whether each state fails. For a state that was evaluated, this is the truth."""
        return self._judge(pack(checked_down(down, len(self.unavailability))))[0]

    def probability(self, unavailability: ArrayLike, *, samples: int = 200_000, seed: int = 0) -> Estimate:
        """The probability of failure under other unavailabilities, with no new evaluation.

        Near the unavailabilities of the run, its audited population is reweighted. Further away the trees
        classify `samples` fresh states, with a warning, and every state in doubt counts towards the error.
        """
        wanted, samples = self._checked(unavailability), whole_number("samples", samples)
        ours = self.unavailability
        changed = wanted != ours
        ratios = np.ones((2, len(ours)))
        ratios[:, changed] = (1 - wanted[changed]) / (1 - ours[changed]), wanted[changed] / ours[changed]
        log_mean_square_weight = np.log((1 - wanted) * ratios[0] + wanted * ratios[1]).sum()
        effective_failures = (self._population.counts @ self._chances) * math.exp(-log_mean_square_weight)
        if effective_failures >= _FEWEST_FAILURES or not changed.any():
            return self._reweighted(ratios)
        warnings.warn(
            "The population says little about these unavailabilities, so the answer rests on the trees "
            "alone. Run anr_bart under them for one that is audited.",
            ReliabilityWarning,
            stacklevel=2,
        )
        return self._extrapolated(Population.of(draw(wanted, samples, stream(seed))))

    def save(self, path: StrPath) -> None:
        """Write a file that `load_surrogate` opens. Neither needs stochtree."""
        header = {
            "threshold": self.threshold,
            "evaluations": self.evaluations,
            "misclassification_stderr": self.misclassification_stderr,
            "noise": self._noise,
        }
        arrays = {"unavailability": self.unavailability, "chances": self._chances}
        write_saved(path, _KIND, _VERSION, header, arrays | vars(self._population) | vars(self._rules))

    def __repr__(self) -> str:
        return (
            f"<BartSurrogate of loss ≥ {self.threshold:g}: {counted(len(self.unavailability), 'component')}, "
            f"{counted(self.evaluations, 'evaluation')}>"
        )

    def _checked(self, unavailability: ArrayLike) -> Floats:
        wanted, ours = checked_unavailability(unavailability), self.unavailability
        if len(wanted) != len(ours):
            raise InputError(
                f"unavailability must have {len(ours)} values, as in the run, not {len(wanted)}."
            )
        if (wanted != ours).any():
            seen = np.stack(
                [np.bitwise_or.reduce(s) for s in (~self._population.states, self._population.states)]
            )
            unseen = ~unpack(seen, len(ours)) & [wanted < ours, wanted > ours]
            for is_down, position in np.argwhere(unseen)[:1]:
                raise InputError(
                    f"Component {position} was never {'down' if is_down else 'up'} in the run, so its effect "
                    "is unknown. Run anr_bart under the new unavailabilities."
                )
        return wanted

    def _reweighted(self, ratios: Floats) -> Estimate:
        states, counts, samples = self._population.states, self._population.counts, self._population.samples
        blocks = (unpack(states[at : at + _BLOCK], ratios.shape[1]) for at in range(0, len(states), _BLOCK))
        weights = np.concatenate([np.where(down, ratios[1], ratios[0]).prod(axis=1) for down in blocks])
        value = counts @ (weights * self._chances) / samples
        doubt = counts * np.minimum(self._chances, 1 - self._chances)
        misclassification = self.misclassification_stderr * (
            doubt @ weights / doubt.sum() if doubt.any() else 0
        )
        if not (self._chances == 1).any():
            # Without a failure to learn from, the evaluated states are no better than a crude sample.
            return none_seen(self.evaluations if doubt.any() else samples)
        sampling_variance = max(counts @ (weights**2 * self._chances) / samples - value**2, 0) / samples
        stderr = math.hypot(math.sqrt(sampling_variance), misclassification)
        return Estimate.from_stderr(value, stderr, most=1)

    def _extrapolated(self, fresh: Population) -> Estimate:
        fails, doubt = self._judge(fresh.states)
        value, in_doubt = (float(fresh.counts @ each) / fresh.samples for each in (fails, doubt))
        # The trees' mistakes tend to one side, so they add up instead of averaging out.
        sampling_variance = max(value * (1 - value), 1 / fresh.samples) / fresh.samples
        return Estimate.from_stderr(value, math.hypot(math.sqrt(sampling_variance), in_doubt), most=1)

    def _judge(self, states: Packed) -> tuple[NDArray[np.bool_], Floats]:
        """Whether each state fails, and the chance that this is wrong."""
        mean, width = self._rules.predict(states)
        deviation = np.maximum(np.hypot(self._noise, width / _WIDTH_IN_DEVIATIONS), np.finfo(float).tiny)
        rows = self._population.find(states)
        chances = np.where(rows >= 0, self._chances[rows], stdtr(_ERROR_FREEDOM, mean / deviation))
        return chances >= 0.5, np.minimum(chances, 1 - chances)


def load_surrogate(path: StrPath) -> BartSurrogate:
    """Open a file written by `BartSurrogate.save`.

    >>> import ml_rel, tempfile
    >>> quick = ml_rel.BartSettings(trees=20, k=2, q=0.85, nu=3)
    >>> result = ml_rel.anr_bart(lambda down: down.sum(axis=1), [0.2] * 6, 4, settings=quick)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.surrogate.save(f"{folder}/surrogate.zip")
    ...     load_surrogate(f"{folder}/surrogate.zip").probability([0.15] * 6)
    0.00...
    """
    with read_saved(path, _KIND, _VERSION) as (_, header, arrays):
        return _rebuild(header, arrays)


def _rebuild(header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> BartSurrogate:
    unavailability = checked_unavailability(arrays["unavailability"])
    return BartSurrogate(
        unavailability,
        float(header["threshold"]),
        int(header["evaluations"]),
        float(header["misclassification_stderr"]),
        Population(arrays["states"], arrays["counts"]),
        arrays["chances"],
        Rules.from_arrays(arrays, len(unavailability)),
        float(header["noise"]),
    )
