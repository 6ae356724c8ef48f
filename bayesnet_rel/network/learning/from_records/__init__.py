"""Learning from a user's own records and outage logs."""
