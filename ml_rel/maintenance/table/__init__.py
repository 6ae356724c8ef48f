"""The indices under every maintenance outage, by simulation."""
