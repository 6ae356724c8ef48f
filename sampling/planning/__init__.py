"""From causes to decisions: what a change is worth, and what to build."""
