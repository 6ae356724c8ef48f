"""The commands that say what a change is worth, and what to build."""
