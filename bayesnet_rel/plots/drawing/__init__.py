"""What the plots and the report draw with. Nothing here is public."""
