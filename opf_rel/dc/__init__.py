"""The DC and copperplate models. docs/models.md explains the three stages that a state may pass."""
