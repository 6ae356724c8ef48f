"""What to build: the candidates, the search among their sets, and the plan."""
