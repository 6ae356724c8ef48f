"""From weighted records to a network's structure and tables."""
