"""Predictors that learn the indices from a table of outages."""
