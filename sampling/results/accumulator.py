"""The mergeable accumulator behind every sampled index."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse import csr_array

from opf_rel.compiled import Floats

LOST, MW, CROSSINGS = range(3)  # the quantities; crossings are per hour
SYSTEM = -1  # the column after the buses'


@dataclass(frozen=True)
class Sums:
    """Sums over samples of weight × quantity, as (quantities, buses + 1)."""

    samples: int
    first: Floats
    second: Floats  # of the squares
    lost_by_crossings: Floats  # of the products, for the error of their ratio
    largest: Floats  # the largest single term of the system's LOST and MW
    unsolved: Floats  # the part of the system's LOST and MW that stands for solver failures

    @classmethod
    def zero(cls, buses: int) -> "Sums":
        first, second = np.zeros((2, 3, buses + 1))
        return cls(0, first, second, np.zeros(buses + 1), np.zeros(2), np.zeros(2))

    @classmethod
    def of(
        cls,
        samples: int,
        quantities: tuple[csr_array, csr_array, csr_array],
        weight: Floats,
        weight_sq: Floats,
        crossings_weight_sq: Floats,
        largest_weight: Floats,
        unsolved: Floats,
    ) -> "Sums":
        """From quantities as (rows, buses + 1), each row standing for one or more weighted samples."""
        lost, shed_mw, crossings = quantities
        squared_weights = (weight_sq, weight_sq, crossings_weight_sq)
        is_system = np.arange(lost.shape[1]) == lost.shape[1] - 1
        return cls(
            samples,
            np.array([weight @ each for each in quantities]),
            np.array([w @ each.power(2) for w, each in zip(squared_weights, quantities, strict=True)]),
            weight_sq @ lost.multiply(crossings),
            np.array([np.max(largest_weight * (each @ is_system), initial=0) for each in (lost, shed_mw)]),
            unsolved,
        )

    def __add__(self, other: "Sums") -> "Sums":
        added = {each.name: getattr(self, each.name) + getattr(other, each.name) for each in fields(self)}
        added["largest"] = np.maximum(self.largest, other.largest)
        return Sums(**added)

    @property
    def mean(self) -> Floats:
        return self.first / max(self.samples, 1)

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self._covariance(self.second, self.first**2).clip(min=0))

    @property
    def duration_stderr_h(self) -> Floats:
        """The error of LOST / CROSSINGS, to first order; NaN where nothing crosses."""
        lost, _, crossings = self.mean
        covariance = self._covariance(self.lost_by_crossings, self.first[LOST] * self.first[CROSSINGS])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = lost / crossings
            variance = self.stderr[LOST] ** 2 - 2 * ratio * covariance + (ratio * self.stderr[CROSSINGS]) ** 2
            return np.sqrt(variance.clip(min=0)) / crossings

    @property
    def effective_samples(self) -> float:
        """How many equally weighted samples with loss would tell as much (Kish)."""
        squares = self.second[LOST, SYSTEM]
        return float(self.first[LOST, SYSTEM] ** 2 / squares) if squares else 0.0

    @property
    def largest_shares(self) -> Floats:
        """The largest share that one sample has in LOLP, and in EDNS."""
        total = self.first[:CROSSINGS, SYSTEM]
        return np.divide(self.largest, total, out=np.zeros(2), where=total > 0)

    def _covariance(self, products: Floats, product_of_sums: Floats) -> Floats:
        """Of two means. A single sample says nothing of the spread, so its error is as large as itself."""
        if self.samples < 2:
            return products
        return (products - product_of_sums / self.samples) / (self.samples * (self.samples - 1.0))
