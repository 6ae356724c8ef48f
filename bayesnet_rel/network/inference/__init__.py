"""Exact probabilities, from decision diagrams."""
