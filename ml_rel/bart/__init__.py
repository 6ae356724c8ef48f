"""Active learning of a limit state with Bayesian additive regression trees (BART)."""
