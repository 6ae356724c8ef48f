"""What a run adds up: sums, weighted states, and the indices with their errors."""
