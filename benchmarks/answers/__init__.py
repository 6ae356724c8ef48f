"""The network's answers to an operator's questions, against simulations that share none of its code."""
