"""A network in the forms that other tools read."""
