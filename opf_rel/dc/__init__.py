"""The DC and copperplate models. docs/method/models.md explains the three stages that a state may pass."""
