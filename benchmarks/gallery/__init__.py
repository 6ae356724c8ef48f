"""Generated systems with exact answers, on which importance sampling is judged."""
