"""A number with its error and its unit."""

import html
import math
import numbers
from dataclasses import dataclass, replace
from typing import SupportsFloat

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
    error supports are printed. Arithmetic with a plain number keeps the error; a product drops the unit.
    `<`, `>` and `round` look at the value alone, so use `high` to be sure that a standard is met.

    >>> edns = Estimate.from_stderr(14.70153, 0.0312, "MW")
    >>> edns, edns * 24, edns < 15, round(edns, 1)
    (14.70 ± 0.03 MW, 352.8 ± 0.7, True, 14.7)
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
        return Estimate(value, abs(stderr), min(low, high), max(low, high), unit, self.kind)

    def __mul__(self, factor: float) -> "Estimate":
        return self.scaled(_plain(factor), "")

    def __truediv__(self, divisor: float) -> "Estimate":
        return self.scaled(1 / _plain(divisor), "")

    def __rtruediv__(self, dividend: float) -> "Estimate":
        low = 1 / self.high if self.low >= 0 or self.high < 0 else -math.inf
        high = 1 / self.low if self.low > 0 or self.high < 0 else math.inf
        return Estimate(1 / self.value, self.stderr / self.value**2, low, high, "", self.kind) * dividend

    def __add__(self, amount: float) -> "Estimate":
        amount = _plain(amount)
        return replace(self, value=self.value + amount, low=self.low + amount, high=self.high + amount)

    def __sub__(self, amount: float) -> "Estimate":
        return self + -_plain(amount)

    def __rsub__(self, amount: float) -> "Estimate":
        return -self + amount

    def __neg__(self) -> "Estimate":
        return self.scaled(-1, self.unit)

    __rmul__, __radd__ = __mul__, __add__

    def __lt__(self, other: SupportsFloat) -> bool:
        return self.value < float(other)

    def __le__(self, other: SupportsFloat) -> bool:
        return self.value <= float(other)

    def __gt__(self, other: SupportsFloat) -> bool:
        return self.value > float(other)

    def __ge__(self, other: SupportsFloat) -> bool:
        return self.value >= float(other)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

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
            return f"< {float(f'{self.high:.2g}'):g}"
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


def _plain(number: object) -> float:
    if not isinstance(number, numbers.Real):
        raise TypeError(
            f"An Estimate combines only with a plain number, not with {number!r}: errors may be linked. "
            "Use .value, or compare() for the difference between two systems."
        )
    return float(number)
