"""What a state costs: copperplate, DC and AC curtailment, shedding rules and cascades."""
