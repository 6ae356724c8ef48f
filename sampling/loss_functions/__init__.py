"""Failure as a loss function with a threshold, and subset simulation of it."""
