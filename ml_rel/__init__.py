"""Surrogates: BART active learning and maintenance predictors."""
