"""A number with its error and its unit."""

import html
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv

Z_95 = 1.959963984540054
_SKEWED_COV = 0.1


def interval(value: ArrayLike, stderr: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A 95 % interval for a mean that cannot be negative.

    It is the normal one, unless so few events are behind the mean that it is skewed. Then it is the exact
    Poisson interval for the count that has the same relative error.
    """
    value, stderr = np.asarray(value, dtype=float), np.asarray(stderr, dtype=float)
    is_skewed = (stderr > _SKEWED_COV * value) & (value > 0) & np.isfinite(stderr)
    events = np.divide(value, stderr, out=np.ones_like(value), where=is_skewed) ** 2
    low = np.where(is_skewed, value * gammaincinv(events, 0.025) / events, value - Z_95 * stderr)
    high = np.where(is_skewed, value * gammaincinv(events + 1, 0.975) / events, value + Z_95 * stderr)
    return low.clip(min=0), high


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error, and the range `low`..`high`.

    `kind` says what the range is: a 95 % "interval", hard "bounds", or "exact". Only the digits that the
    error supports are printed.

    >>> Estimate.from_stderr(14.70153, 0.0312, "MW")
    14.70 ± 0.03 MW
    """

    value: float
    stderr: float
    low: float
    high: float
    unit: str = ""
    kind: str = "interval"

    @classmethod
    def from_stderr(cls, value: float, stderr: float, unit: str = "", most: float = math.inf) -> "Estimate":
        """A 95 % interval, kept between 0 and `most`."""
        value, stderr = min(float(value), most), float(stderr)
        low, high = interval(value, stderr)
        return cls(value, stderr, float(low), min(float(high), most), unit)

    @classmethod
    def from_bounds(cls, low: float, high: float, unit: str = "") -> "Estimate":
        """Hard bounds. The value is the lower one: what has been found for certain."""
        return cls(float(low), 0.0, float(low), float(high), unit, "exact" if high <= low else "bounds")

    @property
    def cov(self) -> float:
        """The coefficient of variation, stderr / value; infinite for a value of 0 that is not exact."""
        if self.value:
            return self.stderr / abs(self.value)
        return math.inf if self.high else 0.0

    def scaled(self, factor: float, unit: str) -> "Estimate":
        """The same estimate in another unit."""
        value, stderr, low, high = (each * factor for each in (self.value, self.stderr, self.low, self.high))
        return Estimate(value, stderr, low, high, unit, self.kind)

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        return f"{self._digits()} {self.unit}".rstrip()

    def _repr_html_(self) -> str:
        title = f"{self.kind}: {self.low:.6g} to {self.high:.6g}"
        return f'<span title="{title}">{html.escape(repr(self))}</span>'

    def _digits(self) -> str:
        if self.kind == "bounds":
            size = max(abs(self.low), abs(self.high))
            gap = (self.high - self.low) / size if math.isfinite(size) else 1.0
            digits = min(max(2 - math.floor(math.log10(gap)), 4), 9)
            return f"{self.low:.{digits}g} to {self.high:.{digits}g}"
        if self.value == 0 and self.high > 0 and self.low < 0 and not self.stderr:
            return f"0 (within {self.high:.2g})"
        if self.value == 0 and self.high > 0 and self.low >= 0:
            return f"< {self.high:.2g}"
        if not 0 < self.stderr < math.inf:
            return f"{self.value:.7g}"
        # One digit of the error, or two where the first would be a 1 or a 2.
        last = math.floor(math.log10(self.stderr / 2.95))
        magnitude = math.floor(math.log10(max(abs(self.value), self.stderr)))
        exponent = magnitude if magnitude < -4 or magnitude > 8 else 0
        decimals = max(exponent - last, 0)
        value, error = (round(each, -last) / 10**exponent for each in (self.value, self.stderr))
        text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
        return f"({text})e{exponent}" if exponent else text
