"""Population searches for the most probable states that lose load."""
