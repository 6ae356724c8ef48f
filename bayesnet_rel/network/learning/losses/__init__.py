"""The tables of the losses: failure modes and their trees, or the layered form."""
