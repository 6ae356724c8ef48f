"""The commands that learn from few solves, or from many outages at once."""
