"""Means of samples, corrected by how far some controls' means fell from their known values."""

import numpy as np

from opf_rel.compiled import Floats

_LEAST_EFFECTIVE_SAMPLES = 100  # of a control or a quantity; with fewer, a fit only explains noise


class Regression:
    """`controls` is (samples, controls), and `means` holds their exact means."""

    def __init__(self, controls: Floats, means: Floats) -> None:
        self._used = np.flatnonzero(_is_common(controls))
        mean = controls[:, self._used].mean(axis=0)
        self._centred, self._excess = controls[:, self._used] - mean, mean - means[self._used]
        products = self._centred.T @ self._centred
        size = np.sqrt(np.outer(*[products.diagonal().clip(min=1e-12 * len(controls) * mean**2)] * 2))
        self._inverse = np.linalg.pinv(products / size, 1e-9, hermitian=True) / size
        self._leverage = ((self._centred @ self._inverse) * self._centred).sum(axis=1).clip(max=0.9)
        self._controls = len(means)

    def fit(self, values: Floats) -> tuple[float, Floats, Floats]:
        """The corrected mean, each control's slope, and what is left of each sample.

        A sample's rest is taken from the fit without it, or a few large ones would hide their own error.
        """
        slopes, mean = np.zeros(self._controls), float(values.mean())
        rest = values - mean
        if len(self._used) and _is_common(values):
            fitted = self._inverse @ (self._centred.T @ rest)
            if (corrected := mean - float(fitted @ self._excess)) > 0:
                slopes[self._used] = fitted
                return corrected, slopes, (rest - self._centred @ fitted) / (1 - self._leverage)
        return mean, slopes, rest

    def mean(self, values: Floats) -> tuple[float, float]:
        """With its standard error."""
        mean, slopes, rest = self.fit(values)
        return mean, float(np.sqrt(variance_of_mean(values, slopes, rest)))


def variance_of_mean(values: Floats, slopes: Floats, rest: Floats) -> float:
    """However well the controls fit, they may fail on a sample not yet drawn: one such is allowed for."""
    if len(values) < 2:
        return float(values @ values)
    unseen = (values.sum() / np.count_nonzero(values)) ** 2 if slopes.any() else 0.0
    return float(rest @ rest + unseen) / (len(values) * (len(values) - 1.0))


def _is_common(values: Floats) -> np.ndarray:
    return values.sum(axis=0) ** 2 > _LEAST_EFFECTIVE_SAMPLES * (values**2).sum(axis=0)
