"""What a network is made of: variables, tree-shaped tables, evidence and weighted records."""
