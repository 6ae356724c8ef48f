"""Which states to look at, and the indices: samplers, searches, `assess` and `Study`."""
