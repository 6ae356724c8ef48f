"""What all methods run on: the method protocol, batches, stopping, bounds and workers."""
