"""A planner's questions: causes, rankings, explanations, and how far to trust them."""
