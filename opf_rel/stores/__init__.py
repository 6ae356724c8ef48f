"""Storage and demand response: their dispatch in one hour, and their way through a period."""
