"""Reliability while branches are out for maintenance: a table of all outages, and predictors of it."""
