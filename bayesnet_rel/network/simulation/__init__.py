"""Solving further states: for `learn`, and to answer a question by simulation under its evidence."""
