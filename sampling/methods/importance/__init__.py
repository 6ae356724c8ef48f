"""Importance sampling from a mixture that covers every way of failing that a search finds."""
