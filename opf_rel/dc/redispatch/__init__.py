"""The least shedding when the first dispatch overloads a branch, as a linear programme around it."""
