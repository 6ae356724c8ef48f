"""Self-organising maps that classify and cluster states."""
