"""What one more MW is worth, at each bus and on each branch."""
