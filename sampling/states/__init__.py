"""States and what they shed: drawing them, telling them apart, and asking the model."""
