"""The search for bottlenecks: by the shape of the grid, by stress, and from the prices of a loss."""
