"""How the SVM's bound on its generalisation risk falls with the size of the training set."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cases.errors import InputError

CLOSE_ENOUGH = 1.25  # the suggested size's bound, over the bound with every outage


@dataclass(frozen=True)
class RiskBound:
    """The term W of Zhu and Singh's equation 16: how far the true risk may exceed the training risk.

    W(m) = r²/(mλ) + (2r²/λ + M) √(ln(1/δ) / 2m), where r is `radius`, λ is `penalty`, M is `loss` and δ is
    1 − `confidence`. `outages` is how many there are in all. The constants are estimated as in the paper,
    so W guides the choice of a training size and guarantees nothing. With the paper's own figures:

    >>> from ml_rel import RiskBound
    >>> bound = RiskBound(radius=13.22, penalty=1.8367, loss=0.7329, confidence=0.9, outages=696)
    >>> round(float(bound.excess_risk(400)), 2), bound.suggested_size
    (10.49, 450)
    """

    radius: float
    penalty: float
    loss: float
    confidence: float
    outages: int

    def excess_risk(self, size: ArrayLike) -> NDArray[np.float64]:
        """W for training sets of these sizes."""
        sizes = np.asarray(size, dtype=float)
        if not (sizes >= 1).all():
            raise InputError("size counts training outages, so it must be at least 1.")
        stability = self.radius**2 / self.penalty
        return stability / sizes + (2 * stability + self.loss) * np.sqrt(
            -math.log1p(-self.confidence) / (2 * sizes)
        )

    @property
    def suggested_size(self) -> int:
        """The smallest training set whose W is within 25 % of that with every outage."""
        excess = self.excess_risk(np.arange(1, self.outages + 1))
        return int(np.argmax(excess <= CLOSE_ENOUGH * excess[-1])) + 1
