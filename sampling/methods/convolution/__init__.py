"""Exact generation-only indices, from the distribution of the available capacity."""

from sampling.methods.convolution.method import Convolution

__all__ = ["Convolution"]
