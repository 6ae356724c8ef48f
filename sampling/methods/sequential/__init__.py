"""Chronological simulation. docs/method/chronological.md explains its stages."""

from sampling.methods.sequential.method import Sequential

__all__ = ["Sequential"]
